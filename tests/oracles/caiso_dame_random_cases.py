"""Small random cases of CAISO's day-ahead market. Each seed draws a few of the features."""

from collections import defaultdict
from math import inf
from random import Random

from oracles.caiso_dame_resources import FRD, FRU, MILEAGE, NR, PRODUCTS, RD, RU, SR

CHANCES = {
    "limits": 0.45,
    "preventive": 0.25,
    "corrective": 0.25,
    "nomogram": 0.2,
    "regional requirements": 0.35,
    "regional limits": 0.3,
    "mileage": 0.3,
    "switches": 0.45,
    "sharing": 0.5,
    "ramp rates": 0.2,
    "daily": 0.25,
    "gas": 0.2,
    "online": 0.2,
    "losses": 0.25,
    "shortage": 0.25,
    "mitigation": 0.25,
}
# How many resources each extra adds to the three that every case has.
EXTRAS = {"peaker": 1, "store": 1, "intertie": 2, "plant": 2, "virtuals": 2, "hourly": 1, "load": 1, "thermal": 1}


def random_case(seed):
    return CaseGenerator(seed).case()


class CaseGenerator:
    """Cheap energy lies at the first bus, and demand and expensive energy toward the last."""

    def __init__(self, seed):
        rng = self.rng = Random(seed)
        self.has = {name for name, chance in CHANCES.items() if rng.random() < chance}
        if "mitigation" in self.has:
            self.has = self.has - {"corrective", "nomogram", "regional limits", "shortage"} | {"limits"}
        self.tables, self.minutes = defaultdict(list), rng.choice((15, 15, 15, 15, 30, 60))
        self.intervals = range(1, (rng.randint(5, 8) if self.minutes == 15 else rng.randint(4, 5)) + 1)
        self.scale = 15 / self.minutes  # Keeps ramps binding in longer intervals.
        self.settings = {"time.minutes": self.minutes, "time.intervals": len(self.intervals), "losses.method": "none"}
        if self.chance(0.45):
            self.settings["time.start"] = f"2026-05-12 {rng.choice((6, 23)):02}:{rng.randrange(0, 60, self.minutes):02}"
        self.buses = [f"bus{number}" for number in range(rng.randint(2, 4))]
        self.products = [product for product in PRODUCTS if self.chance(0.65)]
        if "mileage" in self.has:
            self.products = [product for product in PRODUCTS if product in (RU, RD, *self.products)]
        self.unoffered = [product for product in (FRU, FRD) if self.chance(0.1)]

    def case(self):
        self.add_grid()
        self.add_demand()
        self.add_fleet()
        self.add_requirements()
        for feature in CHANCES:
            if feature in self.has and (add := getattr(self, f"add_{feature.replace(' ', '_')}", None)):
                add()
        return {"settings": self.settings, **self.tables}

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def random_subset(self, probability, **cells):
        return {column: cell for column, cell in cells.items() if self.chance(probability)}

    def add(self, table, **cells):
        self.tables[table].append(cells)
        return cells

    def set(self, **settings):
        self.settings |= {f"caiso_dame.{key.replace('__', '.')}": value for key, value in settings.items()}

    def generators(self):
        return [row for row in self.tables["resources"] if row["kind"] == "generator"]

    def add_grid(self):
        for bus in self.buses:
            self.add("buses", bus=bus, zone="west" if bus == "bus0" else "east")
        self.regions = ["west", "east"]
        if len(self.buses) > 2:
            self.regions.append(self.add("regions", region="pocket", bus=self.buses[-1])["region"])
        for number, bus in enumerate(self.buses):
            ends = self.rng.sample([bus, self.buses[number - 1]], 2)
            self.add("branches", branch=f"line{number}", from_bus=ends[0], to_bus=ends[1], reactance=self.number(1, 2))

    def add_demand(self):
        shares = [self.number(0, 0.3), *(self.number(0.2, 0.6) for _ in self.buses[2:]), 1]
        mw, trend = self.number(150, 260), self.rng.choice((-15, 0, 15))
        for t in self.intervals:
            for bus, share in zip(self.buses, shares, strict=True):
                self.add("demand", bus=bus, interval=t, mw=round(mw * share / sum(shares), 3))
            mw = min(max(mw + trend + self.number(-30, 30), self.number(90, 110)), self.number(320, 340))

    def resource(self, name, bus, end, price, products=PRODUCTS, kind="generator", price_factor=1, **cells):
        """Add a resource with two blocks of energy, and offers of some of the products."""
        row = self.add("resources", resource=name, bus=bus, kind=kind, **({"max_mw": end} | cells))
        step = self.number(2, 9) * (-1 if kind in ("load", "export", "virtual_demand") else 1)
        middle = round(end - (end - cells.get("min_mw", 0)) * self.number(0.3, 0.6), 3)
        self.add("offers", resource=name, product="energy", up_to_mw=middle, price=price)
        self.add("offers", resource=name, product="energy", up_to_mw=end, price=round(price + step, 3))
        for product in self.products:
            if product in products and product not in self.unoffered and (price_factor > 1 or self.chance(0.85)):
                mw = 150 if price_factor > 1 else self.number(*((40, 120) if product in (NR, FRU, FRD) else (15, 50)))
                price = round(price_factor * self.number(1, 6), 3)
                self.add("offers", resource=name, product=product, up_to_mw=mw, price=price)
                service = self.random_subset(0.15, certified_mw=self.number(5, 20))
                if cells.get("initial_mw", 0) > 0 and product not in (FRU, FRD):
                    service |= self.random_subset(0.4, initial_mw=self.number(2, 12))
                if "mileage" in self.has and product in (RU, RD):
                    service |= self.random_subset(0.8, mileage_multiplier=self.number(1.5, 4))
                if service:
                    self.add("caiso_services", resource=name, product=product, **service)
        return row

    def rates(self, low, high):
        return {
            f"ramp_{direction}_mw_per_min": round(self.number(low, high) * self.scale, 3)
            for direction in ("up", "down")
        }

    def times(self):
        return self.random_subset(
            0.45, **{f"min_{direction}_h": self.rng.choice((0.5, 1.25, 2, 3)) for direction in ("up", "down")}
        )

    def add_fleet(self):
        first = sum(row["mw"] for row in self.tables["demand"] if row["interval"] == 1)
        start = self.random_subset(0.75, initial_mw=round(min(first * self.number(0.4, 0.7), 140), 3))
        self.resource("base", "bus0", self.number(150, 220), self.number(12, 24), **self.rates(2, 5), **start)
        short = "shortage" in self.has
        end = self.number(10, 70) if short else 400
        self.resource("backstop", self.buses[-1], end, self.number(60, 90), price_factor=self.number(1.5, 6))
        self.add_thermal("steam")
        room = 3
        for name in self.rng.sample(list(EXTRAS), len(EXTRAS)):
            if EXTRAS[name] <= room and not (name == "intertie" and "mitigation" in self.has):
                getattr(self, f"add_{name}")()
                room -= EXTRAS[name]

    def add_thermal(self, name="thermal"):
        minimum, price = self.number(20, 50), self.number(20, 50)
        state = self.rng.choice(
            [
                {
                    "initial_mw": round(minimum + self.number(0, 35), 3),
                    "initial_status_h": self.rng.choice((0.5, 1, 9)),
                },
                {"initial_mw": round(minimum + self.number(10, 50), 3)},
                {"initial_status_h": self.rng.choice((-0.5, -9, -9))},
                {"initial_mw": 0},
                {},
            ]
        )
        cells = {"min_mw": minimum, "min_load_cost": round(minimum * (price + self.number(0, 25)), 3), **state}
        cells |= {"startup_cost": self.number(20, 300), **self.rates(1.5, 5), **self.times()}
        self.resource(name, self.rng.choice(self.buses[1:]), self.number(90, 130), price, **cells)
        if state.get("initial_mw") and self.chance(0.15):
            self.add("availability", resource=name, interval=self.rng.choice(self.intervals[:2]), status=True)

    def add_peaker(self):
        minimum, end = self.number(5, 15), self.number(22, 45)
        cells = {"min_mw": minimum, "min_load_cost": self.number(500, 1200), "startup_cost": self.number(50, 200)}
        cells |= self.rng.choice([{"initial_status_h": -0.25}, {"initial_mw": 0}, {"initial_mw": minimum}])
        cells |= {"start_minutes": self.rng.choice((3, 6, 6, 10, 12)), "max_mw": round(end + self.number(0, 12), 3)}
        cells |= {"ramp_up_mw_per_min": self.number(1, 6), **self.random_subset(0.4, min_down_h=0.75)}
        self.resource(
            "peaker", self.rng.choice(self.buses), end, self.number(55, 80), (NR, FRU), price_factor=0.3, **cells
        )
        if cells.get("initial_mw", 0) == 0 and self.chance(0.2):
            self.add("availability", resource="peaker", status=False, **self.random_subset(0.6, may_start=True))

    def add_store(self):
        size, charge = round(self.number(15, 40) / self.scale**0.5, 3), self.number(20, 40)
        cells = {"energy_mwh": size, "initial_mwh": round(size * self.number(0.2, 0.9), 3), "max_charge_mw": charge}
        cells |= self.random_subset(0.7, charge_efficiency=0.9, discharge_efficiency=0.93, min_mwh=1.5)
        cells |= self.random_subset(0.3, **self.rates(2, 4))
        bus, price = self.rng.choice(self.buses), self.number(20, 45)
        self.resource("store", bus, self.number(25, 45), price, kind="storage", price_factor=0.5, **cells)
        self.add("offers", resource="store", product="charge", up_to_mw=charge, price=round(price - 4.321, 3))
        self.set(**self.random_subset(0.3, sustain_minutes__regulation=30, sustain_minutes__flex=45))

    def add_intertie(self):
        bus = self.rng.choice(self.buses)
        cells = self.random_subset(0.2, hourly=True)
        products = (RU, RD, SR, NR) if cells else PRODUCTS
        self.resource("import", bus, self.number(70, 120), self.number(10, 45), products, "import", 0.4, **cells)
        self.resource("export", bus, self.number(40, 90), self.number(25, 75), (FRU, FRD), "export", 0.4)
        self.add(
            "caiso_interties", intertie="tie", import_limit_mw=self.number(15, 50), export_limit_mw=self.number(5, 25)
        )
        self.add("caiso_interties", intertie="tie", interval=2, import_limit_mw=self.number(5, 30))
        for name in ("import", "export"):
            self.add("caiso_intertie_members", intertie="tie", resource=name)

    def add_plant(self):
        bus, price, small = self.rng.choice(self.buses[1:]), self.number(15, 45), self.number(45, 60)
        ranges = {"single": (self.number(15, 30), small), "double": (round(small + self.number(-10, 25), 3), 130)}
        first = self.rng.choice((None, "single", "single", "double"))
        idling = 70 if first and self.chance(0.4) else 0  # Expensive enough to justify a shutdown.
        for name, (minimum, maximum) in ranges.items():
            cells = {"min_mw": minimum, "min_load_cost": round(minimum * (price + idling + self.number(0, 15)), 3)}
            if name == first:
                cells |= {"initial_mw": round(minimum + self.number(0, 20), 3)}
                cells |= {"initial_status_h": self.rng.choice((0.25, 9, 9))}
            elif first is None:
                cells |= {"initial_status_h": -9}
            cells |= self.random_subset(0.15, min_up_h=2, min_down_h=2) | self.rates(1, 3)
            self.resource(
                name, bus, maximum, round(price + self.number(-3, 3), 3), price_factor=0.6, plant="cc", **cells
            )
        self.add("caiso_plants", plant="cc", **self.times())
        pairs = [(None, "single"), ("single", None), ("single", "double"), ("double", "single")]
        for old, new in pairs + [pair for pair in ((None, "double"), ("double", None)) if self.chance(0.25)]:
            cells = {"from_configuration": old, "to_configuration": new, "cost": self.number(5, 120)}
            cells |= self.random_subset(0.5, minutes=self.rng.choice((15, 20, 45))) | self.random_subset(
                0.1, most_per_day=0
            )
            self.add("caiso_transitions", plant="cc", **{key: cell for key, cell in cells.items() if cell is not None})

    def add_virtuals(self):
        for kind in ("virtual_supply", "virtual_demand"):
            self.resource(kind, self.rng.choice(self.buses), self.number(15, 40), self.number(20, 60), (), kind)

    def add_hourly(self):
        kind, bus = self.rng.choice(("import", "export", "load", "generator")), self.rng.choice(self.buses)
        products = () if kind == "export" else (SR, NR)
        self.resource("block", bus, self.number(40, 90), self.number(25, 55), products, kind, hourly=True)

    def add_load(self):
        bus, cells = self.rng.choice(self.buses), self.random_subset(0.5, **self.rates(1, 3))
        self.resource("pump", bus, self.number(20, 50), self.number(30, 70), kind="load", **cells)

    def add_requirements(self):
        for product in self.products:
            maximum = (25 if product in (RU, RD, SR) else 55) * (1.8 if "shortage" in self.has else 1)
            for t in self.intervals:
                self.add("requirements", product=product, interval=t, mw=self.number(maximum / 4, maximum))

    def add_regional_requirements(self):
        for region in self.regions[1:]:
            for product in self.products:
                if self.chance(0.6):
                    self.add("requirements", product=product, region=region, mw=self.number(5, 22))

    def add_regional_limits(self):
        for region in self.rng.sample(self.regions, 2):
            direction = "export" if region == "west" else "import"
            limits = {"export_limit_mw": self.number(10, 60), "import_limit_mw": self.number(20, 60)}
            cells = self.random_subset(0.5, **limits) | {f"{direction}_limit_mw": self.number(60, 130)}
            flex = {f"{product}_mw": self.number(3, 25) for product in (FRU, FRD) if product in self.products}
            self.add("caiso_regions", region=region, **cells, **self.random_subset(0.6, loss_share=0.03, **flex))

    def add_limits(self):
        for row in self.tables["branches"]:
            if row["branch"] == "line0" or self.chance(0.4):
                row["limit_mw"] = self.number(40, 85)
                row["emergency_limit_mw"] = round(row["limit_mw"] * self.number(1.2, 1.8), 3)

    def add_preventive(self):
        self.add("contingencies", contingency="trip", branch="line1")
        self.tables["branches"][0].setdefault("emergency_limit_mw", self.number(70, 130))

    def add_corrective(self):
        for number in range(self.rng.randint(1, 2)):
            self.add("caiso_corrective_contingencies", corrective=f"fault{number}", branch=f"line{number}")
            self.tables["branches"][1 - number]["corrective_limit_mw"] = self.number(30, 80)
        for row in self.tables["resources"]:
            if not row["kind"].startswith("virtual"):
                row |= self.random_subset(0.8, corrective_price=self.number(0.5, 5))
        self.set(**self.random_subset(0.5, corrective__minutes=12))

    def add_nomogram(self):
        self.add("interfaces", interface="facet", max_mw=self.number(70, 130))
        self.add("interface_terms", interface="facet", resource="base", weight=self.number(0.7, 1))
        self.add("interface_terms", interface="facet", branch="line0", weight=self.number(-0.4, 0.4))

    def add_mileage(self):
        for product, regulation in MILEAGE.items():
            direction = product.removeprefix("mileage_")
            self.add("products", product=product, direction=direction)
            self.add("requirements", product=product, mw=self.number(25, 70))
            self.set(**self.random_subset(0.5, **{f"mileage__{direction}_multiplier": self.number(2, 4)}))
            for name in [row["resource"] for row in self.tables["offers"] if row["product"] == regulation]:
                if self.chance(0.85):
                    self.add("offers", resource=name, product=product, up_to_mw=700, price=self.number(0.1, 2))

    def add_switches(self):
        """UEL stays within CL, as 3.1 has it."""
        for row in self.generators():
            if row["resource"] in ("base", "steam", "thermal", "peaker") and self.chance(0.8):
                minimum, end = row.get("min_mw", 0), row["max_mw"]
                row["max_mw"] = round(end + self.number(10, 25), 3)
                row |= self.random_subset(0.7, capacity_limit_mw=round(end + self.number(0, 6), 3))
                row |= self.random_subset(0.6, regulation_max_mw=round(end * self.number(0.8, 1), 3))
                row |= self.random_subset(0.6, regulation_min_mw=round(minimum + end * self.number(0.05, 0.2), 3))
                if minimum and self.chance(0.3) and row["resource"] != "peaker":
                    self.add("availability", resource=row["resource"], economic_min_mw=round(minimum + 4.5, 3))

    def add_sharing(self):
        for key in ("regulation", "spin", "non_spin", "flex"):
            self.set(**self.random_subset(0.7, **{f"ramp_sharing__{key}": self.number(0.2, 0.95)}))
        for product in self.products:
            for t in self.rng.sample(self.intervals, 2):
                self.add("caiso_ramp_sharing", product=product, interval=t, share=self.number(0.1, 1))

    def add_ramp_rates(self):
        row = self.rng.choice([row for row in self.generators() if row["resource"] in ("base", "steam")])
        del row["ramp_up_mw_per_min"], row["ramp_down_mw_per_min"]
        for share in (self.number(0.5, 0.75), 1):
            rates = {key.removeprefix("ramp_"): rate for key, rate in self.rates(1, 5).items()}
            self.add("caiso_ramp_rates", resource=row["resource"], up_to_mw=round(share * row["max_mw"], 3), **rates)

    def add_daily(self):
        hours = len(self.intervals) * self.minutes / 60
        self.generators()[0]["daily_max_mwh"] = round(hours * self.number(90, 130), 3)
        self.generators()[1] |= self.random_subset(0.3, daily_min_mwh=50)

    def add_gas(self):
        for row in self.generators():
            if row["resource"] != "backstop":
                row |= {"gas_area": "basin", "gas_mmcf_per_mwh": round(self.number(7, 11) / 1000, 6)}
        cells = self.random_subset(0.4, share=round(self.minutes / 1440, 5), scheduled_mmcf=0.03)
        self.add("caiso_gas_areas", gas_area="basin", daily_limit_mmcf=self.number(28, 42), **cells)

    def add_online(self):
        for row in self.generators():
            if "min_mw" in row:
                cells = self.random_subset(0.5, effectiveness=self.number(0.7, 1))
                self.add("caiso_online_members", online_group="local", resource=row["resource"], **cells)
        self.add("caiso_online_groups", online_group="local", interval=self.intervals[-1], mw=self.number(40, 100))

    def add_losses(self):
        self.settings |= {"losses.method": "fixed_share", "losses.share": self.number(0.01, 0.05)}

    def add_shortage(self):
        self.set(**self.random_subset(0.3, pricing__margin_mw=2, pricing__shortfall=[[10, 800], [inf, 1200]]))
        self.set(**self.random_subset(0.3, pricing__non_spin=[[8, 450], [inf, 650]], scheduling__transmission=7000))

    def add_mitigation(self):
        self.set(**self.random_subset(0.5, mitigation__reference_bus="bus0", mitigation__pivotal_suppliers=1))
        owners = {row["resource"]: self.rng.choice("abcd") for row in self.tables["resources"]}
        buyer = self.rng.choice("abcdef")
        for row in self.tables["resources"]:
            row["owner"] = owners["single" if "plant" in row else row["resource"]]
            row |= {"net_buyer": True} if row["owner"] == buyer else {}
        for row in self.generators():
            name = row["resource"]
            price = next(offer["price"] for offer in self.tables["offers"] if offer["resource"] == name)
            row |= self.random_subset(0.85, variable_cost=round(price * self.number(0.5, 1), 3))
            for end, share in ((30, self.number(0.5, 0.7)), (50, self.number(0.7, 1.1))) if self.chance(0.3) else ():
                self.add("caiso_default_bids", resource=name, up_to_mw=end, price=round(price * share, 3))
            for column in ("startup_cost", "min_load_cost"):
                if column in row and self.chance(0.8):
                    row[f"proxy_{column}"] = round(row[column] * self.number(0.4, 0.9), 3)
        for row in self.tables.get("caiso_transitions", []):
            row |= self.random_subset(0.7, proxy_cost=round(row["cost"] * self.number(0.4, 0.9), 3))
