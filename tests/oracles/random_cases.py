"""Small random cases for the standard market, as plain rows.

Every fourth seed has round numbers, so that demand lands exactly on steps and limits. The others have no two
numbers alike, so that their schedules are unique as a rule. Seeds from `FIRST_FULL_SEED` add security, links,
losses, storage, energy limits, demand curves and offline reserve.
"""

import random
from math import inf

FIRST_FULL_SEED = 100
KINDS = ["generator"] * 6 + ["load", "load", "import", "export", "virtual_supply", "virtual_demand"]
WITHDRAWING = ("load", "export", "virtual_demand")
CASCADES = [
    [["reg_up", "spin", "non_spin"]],
    [["reg_up", "spin"], ["reg_down"]],
    [["spin", "slow"], ["flex_down"]],
    [["flex_up"], ["reg_down", "flex_down"]],
]
DELIVERY = {
    "reg_up": {"minutes": 5},
    "reg_down": {"minutes": 5},
    "spin": {"minutes": 10},
    "non_spin": {"minutes": 30},
    "flex_up": {"minutes": 15},
    "flex_down": {"minutes": 20},
    "slow": {"direction": "up"},
}


def is_round(seed):
    return seed % 4 == 3


def random_case(seed):
    return (BasicCase if seed < FIRST_FULL_SEED else FullCase)(seed).case


class BasicCase:
    max_intervals, max_resources = 6, 7

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.round = is_round(seed)
        self.hard = (None, "branch", "reserve", None, "surplus", None, "shortfall")[seed % 7]
        self.minutes = (15, 30, 60)[seed % 3]
        self.hours = self.minutes / 60
        self.intervals = range(1, rng.randint(3, self.max_intervals) + 1)
        self.buses = [f"bus{number}" for number in range(rng.randint(3, 5))]
        self.case = {"settings": {"time.minutes": self.minutes, "time.intervals": len(self.intervals)}}
        self.products = []
        self.capacity = 0
        self.draw_settings()
        self.draw_network()
        if self.chance(0.75):
            self.draw_requirements()
        for number in range(rng.randint(4, self.max_resources)):
            self.draw_resource(f"unit{number}", "generator" if number < 3 else rng.choice(KINDS))
        self.draw_demand()
        if seed % 5 == 0 and len(self.case["resources"]) < 7:
            self.draw_unit_ramping_to_shutdown()

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, low, high, step=10):
        value = self.rng.uniform(low, high)
        return step * round(value / step) if self.round else value

    def duration(self):
        """Hours that span one to four intervals, not always whole."""
        return self.hours * self.rng.choice([1, 1.25, 2, 2.5, 3, 3.5, 4])

    def add(self, table, **row):
        self.case.setdefault(table, []).append(row)
        return row

    def draw_settings(self):
        settings = self.case["settings"]
        for name, price in ("shortfall", 400), ("surplus", 150), ("branch", 120), ("reserve", 90):
            form = "hard" if name == self.hard else self.rng.choice(["default", "price", "price", "curve", "curve"])
            if form == "price":
                settings[f"penalty.{name}"] = self.number(0.6 * price, 2 * price)
            elif form == "curve":
                ends = [self.number(3, 7, 5), self.number(10, 20), self.rng.choice(["inf", "inf", 500])]
                prices = [self.number(low * price, 1.5 * low * price) for low in (0.3, 0.8, 2)]
                settings[f"penalty.{name}"] = [list(step) for step in zip(ends, prices, strict=True)]
            elif form == "hard":
                settings[f"penalty.{name}"] = "hard"
        if self.chance(0.3):
            settings["ramping.holds_at_switch"] = True

    def draw_network(self):
        rng = self.rng
        for number, bus in enumerate(self.buses):
            self.add("buses", bus=bus, zone=("north", "south")[number % 2])
        split = len(self.buses) - (rng.randint(1, len(self.buses) - 2) if self.chance(0.25) else 0)
        mainland, island = self.buses[:split], self.buses[split:]
        ends = [(bus, rng.choice(part[:n])) for part in (mainland, island) for n, bus in enumerate(part) if n]
        ends += [rng.sample(mainland, 2) for _ in range(rng.randint(1, 2))]
        for number, pair in enumerate(ends):
            start, end = rng.sample(pair, 2)
            reactance = self.number(0.06, 0.3, 0.1)
            row = self.add("branches", branch=f"line{number}", from_bus=start, to_bus=end, reactance=reactance)
            if self.chance(0.6):
                row["limit_mw"] = self.number(15, 40 if self.hard == "branch" else 80)
            if not self.round and self.chance(0.3):
                row["tap"] = rng.uniform(0.85, 1.15)
            if not self.round and self.chance(0.25):
                row["shift_deg"] = rng.uniform(-3, 3)
        if self.chance(0.3):
            self.add("branches", branch="open", from_bus="bus0", to_bus=self.buses[-1], reactance=0.1, in_service=False)

    def draw_requirements(self):
        rng = self.rng
        # Each cascade runs from the highest quality of reserve to the lowest.
        cascades = rng.choice(CASCADES)
        nested = self.chance(0.7)
        self.add("regions", region="pocket", zone="south")
        self.add("regions", region="pocket", bus="bus0")
        for cascade in cascades:
            for product, lower_quality in zip(cascade, [*cascade[1:], None], strict=True):
                self.products.append(product)
                row = {}
                if nested and lower_quality:
                    row["counts_toward"] = lower_quality
                if self.chance(0.4):
                    row["ramp_share"] = rng.choice([0.5, 1])
                if row or product == "slow":
                    self.add("products", product=product, **DELIVERY[product], **row)
                for region in rng.choice([["system"], ["system"], ["system", "north"], ["pocket"]]):
                    if self.chance(0.85):
                        self.add("requirements", product=product, region=region, mw=self.number(3, 16, 5))
                    if self.chance(0.4):
                        t = rng.choice(self.intervals)
                        self.add("requirements", product=product, region=region, interval=t, mw=self.number(5, 30, 5))

    def draw_curve(self, name, max_mw, prices, falling=False, **cells):
        ends = sorted(
            {max_mw, *(self.number(0.25 * max_mw, 0.9 * max_mw) for _ in range(self.rng.randint(0, 2)))} - {0}
        )
        drawn = sorted((self.number(*prices, 5) for _ in ends), reverse=falling)
        for end, price in zip(ends, drawn, strict=True):
            self.add("offers", resource=name, up_to_mw=end, price=price, **cells)

    def draw_reserve_offers(self, name):
        for product in self.products:
            if self.chance(0.7):
                self.draw_curve(name, self.number(10, 35), (3, 25), product=product)
                if self.chance(0.1):
                    self.draw_curve(name, self.number(10, 35), (3, 25), product=product, interval=2)

    def draw_resource(self, name, kind):
        rng, withdraws = self.rng, kind in WITHDRAWING
        row = self.add("resources", resource=name, bus=rng.choice(self.buses), kind=kind)
        max_mw = self.number(30, 60) if withdraws else self.number(50, 130)
        self.capacity += 0 if withdraws else max_mw
        prices = (30, 130) if withdraws else rng.choice([(-10, 40), (20, 60), (50, 110)])
        self.draw_curve(name, max_mw, prices, withdraws)
        if self.chance(0.3):
            self.draw_curve(
                name, max_mw + rng.choice([-10, 0, 10]), (5, 140), withdraws, interval=rng.choice(self.intervals)
            )
        if self.chance(0.4):
            row["max_mw"] = max_mw + rng.choice([-10, 10])
        if not kind.startswith("virtual"):
            self.draw_reserve_offers(name)
        for column in ("ramp_up_mw_per_min", "ramp_down_mw_per_min"):
            if self.chance(0.65):
                row[column] = self.number(8, 40) / self.minutes

        if kind == "generator" and self.chance(0.85):
            self.draw_commitment(row, max_mw)
        elif kind != "generator" and self.chance(0.35):
            row |= {"min_mw": self.number(4, 10, 5), "initial_mw": self.number(10, max_mw - 15, 5)}
        elif self.chance(0.6):
            row["initial_mw"] = rng.choice([0, self.number(5, max_mw - 15, 5)])
        if self.chance(0.25):
            self.add(
                "availability", resource=name, interval=self.intervals[-1], max_mw=self.number(0.5 * max_mw, max_mw)
            )

    def draw_commitment(self, row, max_mw):
        rng, name = self.rng, row["resource"]
        min_mw = row["min_mw"] = self.number(0.2 * max_mw, 0.5 * max_mw)
        optional = {
            "must_run": (0.12, True),
            "min_load_cost": (0.5, self.number(10 * min_mw, 90 * min_mw)),
            "startup_cost": (0.6, self.number(50, 600) * self.hours),
            "min_up_h": (0.75, self.duration()),
            "min_down_h": (0.5, self.duration()),
            "startup_mw": (0.45, min_mw + self.number(0, 0.4 * max_mw)),
            "shutdown_mw": (0.45, min_mw + self.number(0, 0.4 * max_mw)),
        }
        row |= {column: value for column, (probability, value) in optional.items() if self.chance(probability)}
        if self.chance(0.45):
            row.pop("startup_cost", None)
            cost, offline_h = 0, 0
            for _ in range(rng.randint(2, 3)):
                cost += self.number(20, 250) * self.hours
                offline_h += self.hours * rng.choice([0.75, 1, 1, 1.5, 2])
                self.add("startup_costs", resource=name, offline_h=offline_h, cost=cost)

        hours, mw = (
            self.hours * rng.choice([0.5, 1, 1, 2, 6]),
            self.number(rng.choice([min_mw, 0.6 * max_mw]), max_mw - 13, 5),
        )
        on, off = {"initial_status_h": hours}, {"initial_status_h": -hours}
        running, stopped = {"initial_mw": mw}, {"initial_mw": 0}
        initial = rng.choice([{}, on, on | running, on | running, running, off, off, off | stopped, stopped])
        row |= initial
        if row.get("must_run") and initial.get("initial_status_h", 0) < 0:
            row.pop("min_down_h", None)

        if self.chance(0.45):
            change = rng.choice([{"status": True}, {"status": False}, {"min_mw": min_mw + 5}, {"min_mw": min_mw / 2}])
            self.add("availability", resource=name, interval=rng.choice(self.intervals[1:-1]), **change)

    def draw_unit_ramping_to_shutdown(self):
        """Add an expensive unit that would stop at once, but starts too far above its minimum."""
        ramp = self.number(15, 22) / self.minutes
        cells = {"min_mw": 10, "initial_mw": 35, "ramp_down_mw_per_min": ramp, "min_load_cost": self.number(3e3, 6e3)}
        self.add("resources", resource="leaver", bus=self.rng.choice(self.buses), kind="generator", **cells)
        self.draw_curve("leaver", 40, (300, 600))

    def draw_demand(self):
        rng = self.rng
        loaded = rng.sample(self.buses, rng.randint(2, len(self.buses)))
        weights = {bus: rng.uniform(1, 3) for bus in loaded}
        for t in self.intervals:
            load = self.capacity * rng.choice(
                [0.1, 0.2, 0.35, 0.5, 0.6, 0.75] if t > 1 else [0.1, 0.1, 0.15, 0.2, 0.5, 0.7]
            )
            for bus, weight in weights.items():
                mw = load * weight / sum(weights.values())
                # The first interval's rows are the standing ones, which the others override.
                self.add("demand", bus=bus, mw=self.number(0.8 * mw, 1.2 * mw), **({"interval": t} if t > 1 else {}))
        for bus in self.buses:
            if bus not in loaded and self.chance(0.25):
                self.add("demand", bus=bus, mw=-self.number(5, 15))


class FullCase(BasicCase):
    max_intervals, max_resources = 4, 5

    def __init__(self, seed):
        super().__init__(seed)
        self.draw_branch_details()
        for number in range(self.rng.choice([0, 1, 1, 2])):
            self.draw_link(f"link{number}")
        self.draw_product_details()
        self.draw_resource_details()
        if self.offline:
            self.draw_quick_start()
        for number in range(self.rng.choice([1, 1, 2])):
            self.draw_storage(f"store{number}")
        self.draw_contingencies()
        if self.chance(0.6):
            self.draw_interface()
        if self.chance(0.4):
            self.case["settings"] |= {"losses.method": "fixed_share"} | self.draw_optional(
                {"losses.share": (0.7, 0.05)}
            )

    def draw_optional(self, optional):
        """Choose from `{column: (probability, value)}`."""
        return {column: value for column, (probability, value) in optional.items() if self.chance(probability)}

    def any_of(self, table, column):
        return self.rng.choice(self.case[table])[column]

    def any_interval(self):
        return self.rng.choice(self.intervals)

    def draw_branch_details(self):
        rng = self.rng
        if self.chance(0.7):
            start, end = rng.sample(self.buses, 2)
            self.add("branches", branch="tie", from_bus=start, to_bus=end, reactance=0.2, limit_mw=self.number(25, 60))
        for row in self.case["branches"]:
            emergency = row.get("limit_mw", 30) + self.number(6, 20)
            row |= self.draw_optional(
                {"emergency_limit_mw": (0.4, emergency), "penalty": (0.25, rng.choice([inf, self.number(20, 90)]))}
            )
            if self.chance(0.5):
                change = rng.choice(
                    [
                        {"in_service": not row.get("in_service", True)},
                        {"limit_mw": self.number(10, 30)},
                        {"emergency_limit_mw": self.number(15, 40)},
                    ]
                )
                self.add("branch_availability", branch=row["branch"], interval=self.any_interval(), **change)

    def draw_link(self, name):
        start, end = self.rng.sample(self.buses, 2)
        optional = {
            "min_mw": (0.5, self.rng.choice([0, -5, -10, 5])),
            "efficiency": (0.7, 0.8 if self.round else self.rng.uniform(0.8, 0.98)),
            "price": (0.5, self.number(1, 6, 1)),
        }
        self.add(
            "dc_links",
            link=name,
            from_bus=start,
            to_bus=end,
            max_mw=self.number(10, 30),
            **self.draw_optional(optional),
        )

    def draw_product_details(self):
        rng, self.offline = self.rng, []
        for product in self.products:
            listed = [row for row in self.case.get("products", []) if row["product"] == product]
            row = listed[0] if listed else self.add("products", product=product, **DELIVERY[product])
            row |= self.draw_optional({"sustain_minutes": (0.5, rng.choice([15, 30, 120]))})
            if not product.endswith("down"):
                row |= self.draw_optional({"offline": (0.25, False) if product == "non_spin" else (0.7, True)})
                self.offline.append(product)
            if self.chance(0.45):
                region = rng.choice(["system", "system", "north"])
                for when in [{}, {"interval": self.any_interval()}][: rng.randint(1, 2)]:
                    for end, price in (self.number(3, 7, 5), self.number(20, 26, 5)), (15, self.number(8, 17, 5)):
                        self.add("demand_curves", product=product, region=region, up_to_mw=end, price=price, **when)
        for row in self.case.get("requirements", []):
            row |= self.draw_optional(
                {"penalty": (0.35, rng.choice([inf, self.number(28, 35, 5), self.number(30, 70)]))}
            )

    def draw_resource_details(self):
        for row in self.case["resources"]:
            row |= self.draw_optional({"participation": (0.3, self.rng.choice([0, self.number(20, 200)]))})
            if row["kind"] == "generator":
                row |= self.draw_optional({"shutdown_cost": (0.4, self.number(30, 300) * self.hours)})
                row |= self.draw_optional({"start_minutes": (0.6, self.rng.choice([0, 5, 8, 12]))})
            if self.chance(0.3):
                first, last = sorted(self.rng.sample(self.intervals, 2))
                window = self.draw_optional({"first": (0.6, first), "last": (0.6, last)})
                hours = self.hours * (window.get("last", self.intervals[-1]) - window.get("first", 1) + 1)
                limit = self.rng.choice(
                    [{"min_mwh": self.number(8, 15) * hours}, {"max_mwh": self.number(25, 45) * hours}]
                )
                self.add("energy_limits", resource=row["resource"], **window, **limit)

    def draw_quick_start(self):
        """Add an expensive unit whose reserve is cheap, so that it gives offline reserve."""
        rng = self.rng
        optional = {
            "ramp_up_mw_per_min": (0.7, self.number(0.3, 1.2, 0.5)),
            "min_down_h": (0.8, self.hours * rng.choice([1, 1.5, 2])),
            "initial_status_h": (0.85, self.hours * rng.choice([1, 1, -0.5, -1, -6])),
        }
        cells = {"min_mw": 5, "min_load_cost": self.number(1500, 3000), "start_minutes": rng.choice([3, 5, 8, 12])}
        self.add("resources", resource="quick", bus="bus0", kind="generator", **cells, **self.draw_optional(optional))
        self.draw_curve("quick", self.number(10, 20), (200, 300))
        for product in self.offline:
            self.add("offers", resource="quick", product=product, up_to_mw=25, price=self.number(1, 3, 1))

    def draw_storage(self, name):
        rng, max_mw = self.rng, self.number(15, 40)
        size = max_mw * self.hours * rng.choice([1, 1.5, 3])
        efficiencies = [0.8, 0.5] if self.round else [rng.uniform(0.7, 0.97) for _ in range(2)]
        optional = {
            "max_charge_mw": (0.5, self.number(10, 30)),
            "min_charge_mw": (0.25, self.number(6, 10)),
            "min_discharge_mw": (0.25, self.number(8, 14)),
            "min_mwh": (0.4, 0.1 * size),
            "initial_mwh": (0.7, rng.choice([0.3, 0.5, 0.9]) * size),
            "charge_efficiency": (0.8, efficiencies[0]),
            "discharge_efficiency": (0.7, efficiencies[1]),
            "self_discharge_per_h": (0.4, rng.choice([0.02, 0.1])),
            "ramp_up_mw_per_min": (0.25, self.number(15, 40) / self.minutes),
            "ramp_down_mw_per_min": (0.25, self.number(15, 40) / self.minutes),
            "participation": (0.3, self.number(20, 200)),
        }
        end = rng.choice([{}, {"cyclic": True}, {"final_min_mwh": 0.6 * size}, {"final_max_mwh": 0.25 * size}])
        cells = {"max_mw": max_mw, "energy_mwh": size, **self.draw_optional(optional), **end}
        self.add("resources", resource=name, bus=rng.choice(self.buses), kind="storage", **cells)
        if self.chance(0.6):
            self.draw_curve(name, max_mw, (15, 45))
        if self.chance(0.5):
            self.draw_curve(name, cells.get("max_charge_mw", max_mw), (0, 30), falling=True, product="charge")
        self.draw_reserve_offers(name)
        if self.chance(0.35):
            self.add("availability", resource=name, inflow_mw=self.number(5, 30))
        if self.chance(0.5):
            changes = {
                "energy_mwh": 0.7 * size,
                "min_mwh": 0.2 * size,
                "max_charge_mw": 10,
                "discharge_efficiency": 0.6,
            }
            self.add(
                "availability",
                resource=name,
                interval=self.any_interval(),
                **dict(rng.sample(list(changes.items()), 2)),
            )

    def draw_contingencies(self):
        rng = self.rng
        which = rng.choice(["listed", "listed", "listed", "listed", "all", "all", "none"])
        self.case["settings"] |= {"network.contingencies": which} | self.draw_optional(
            {"network.emergency_limits": (0.15, False)}
        )
        shapes = [(1, 0), (1, 0), (0, 1), (0, 1), (2, 0), (1, 1), (0, 2)]
        for number, counts in enumerate(rng.sample(shapes, rng.randint(2, 4))):
            for table, column, count in zip(("branches", "resources"), ("branch", "resource"), counts, strict=True):
                for row in rng.sample(self.case[table], count):
                    self.add("contingencies", contingency=f"event{number}", **{column: row[column]})

    def draw_interface(self):
        for when in [{}, {"interval": self.any_interval()}][: self.rng.randint(1, 2)]:
            self.add("interfaces", interface="cut", min_mw=-self.number(5, 25), max_mw=self.number(5, 35), **when)
        for table, column in ("branches", "branch"), ("dc_links", "link"), ("resources", "resource"):
            if table in self.case and (table == "branches" or self.chance(0.6)):
                weight = self.draw_optional({"weight": (0.6, self.rng.choice([-1, -0.5, 0.5]))})
                self.add("interface_terms", interface="cut", **{column: self.any_of(table, column)}, **weight)
