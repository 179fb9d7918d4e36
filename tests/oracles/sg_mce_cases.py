"""Seeded random Singapore cases, as plain tables. Numbers are irregular, so that only the planned ties occur."""

from collections import defaultdict
from math import inf
from random import Random

CLASSES = ("primary", "contingency")
# Seeds take these in turn. Everything else about a case is drawn at random.
STRESSES = (
    "none",
    "energy shortage",
    "reserve shortage",
    "negative prices",
    "tight ramps",
    "congestion",
    "rerun",
    "ties",
    "cheap violations",
    "load response",
)


def random_case(seed):
    """Return the settings and the tables."""
    builder = CaseBuilder(seed)
    return builder.settings, {name: rows for name, rows in builder.tables.items() if rows}


class CaseBuilder:
    def __init__(self, seed):
        self.rng = Random(seed)
        self.u = self.rng.uniform
        self.stress = STRESSES[seed % len(STRESSES)]
        self.intervals = range(1, self.rng.randint(2, 3) + 1)
        self.settings = {"time.minutes": 30, "time.intervals": len(self.intervals)}
        self.tables = defaultdict(list)
        self.capacity = {f"gen{number}": self.u(90, 200) for number in range(self.rng.randint(3, 4))}
        self.loading = self.u(0.9, 1.1) if self.stress == "energy shortage" else self.u(0.35, 0.65)
        self.products = [*CLASSES, "regulation"]
        if self.chance(0.15) and self.stress != "ties":
            self.products = self.rng.sample(self.products, self.rng.randint(0, 2))

        self.network()
        self.demand()
        self.services()
        for name in self.capacity:
            self.generator(name)
        if self.chance(0.5):
            self.multi_unit("gen1")
        self.other_facilities()
        for number in range(self.rng.choice((0, 1, 1, 2))):
            self.security(f"security{number}")
        self.penalties()
        if self.stress == "ties":
            self.ties()
        elif self.products and self.chance(0.2):
            self.free_offer()

    def chance(self, probability, **by_stress):
        return self.rng.random() < by_stress.get(self.stress.replace(" ", "_"), probability)

    def maybe(self, probability, **cells):
        """Keep each cell with that probability."""
        return {column: value for column, value in cells.items() if self.chance(probability)}

    def add(self, table, **cells):
        self.tables[table].append(cells)

    def set(self, section, **values):
        self.settings |= {f"sg_mce.{section}.{key}": value for key, value in values.items()}

    def shares(self, count):
        weights = [self.u(1, 3) for _ in range(count)]
        return [weight / sum(weights) for weight in weights]

    def offer(self, name, product, mw, min_price, max_price, bid=False, **cells):
        count = self.rng.randint(1, 3)
        prices = sorted((self.u(min_price, max_price) for _ in range(count)), reverse=bid)
        ends = [*sorted(self.u(0.15, 0.9) * mw for _ in range(count - 1)), mw]
        for end, price in zip(ends, prices, strict=True):
            self.add("offers", resource=name, product=product, up_to_mw=end, price=price, **cells)

    def network(self):
        """A ring, perhaps with one bus split in two and with gen0 at the end of its own line."""
        u, rng = self.u, self.rng
        split, self.spur = self.chance(0.35), self.chance(0.5, rerun=0.8)
        self.buses = [f"bus{number}" for number in range(rng.randint(3, 5 - split - self.spur))]
        ends = [[bus, self.buses[number - 1]] for number, bus in enumerate(self.buses)]
        if self.chance(0.4):
            ends.append(rng.sample(self.buses, 2))
        if split:
            self.add("branches", branch="coupler", from_bus="bus0", to_bus="twin", reactance=0)
            ends[0][0] = "twin"
            self.buses.append("twin")
        tight = self.stress in ("congestion", "rerun")
        for number, pair in enumerate(ends):
            start, end = rng.sample(pair, 2)
            line = {"reactance": u(0.04, 0.25), **self.maybe(0.15, tap=u(0.92, 1.08), shift_deg=u(-1.5, 1.5))}
            if self.chance(0.93):
                line |= self.rated(u(12, 60) if tight else u(90, 220))
            self.add("branches", branch=f"line{number}", from_bus=start, to_bus=end, **line)
        if self.spur:
            start, end = rng.sample(["spur", rng.choice(self.buses)], 2)
            line = self.rated(self.capacity["gen0"] * (u(0.15, 0.5) if tight else u(0.35, 1.2)))
            self.add("branches", branch="lead", from_bus=start, to_bus=end, reactance=0.02, connects="gen0", **line)
        self.tables["buses"] = [{"bus": bus} for bus in self.buses + ["spur"] * self.spur]
        self.set("lines", **self.maybe(0.5, loss_points=rng.choice((4, 5, 7)), loss_tolerance_mw=u(0.002, 0.05)))
        if self.chance(0, negative_prices=0.35):
            self.set("lines", most_solves=2, loss_tolerance_mw=0.0002)
        if self.stress == "rerun":
            self.set("lines", rerun=True, **self.maybe(0.7, additional_points=rng.choice((2, 4))))

    def rated(self, mw):
        line = {"limit_mw": mw, **self.maybe(0.4, reverse_limit_mw=mw * self.u(0.6, 1.3))}
        if self.chance(0.9):
            line["resistance"] = self.u(0.004, 0.035)
            line |= self.maybe(0.25, fixed_loss_mw=self.u(0.05, 0.5), loss_points=self.rng.choice((3, 6, 11)))
        return line

    def demand(self):
        buses = self.rng.sample(self.buses, self.rng.randint(2, len(self.buses)))
        for bus, share in zip(buses, self.shares(len(buses)), strict=True):
            for t in self.intervals:
                mw = sum(self.capacity.values()) * self.loading * share * self.u(0.75, 1.25)
                self.add("demand", bus=bus, interval=t, mw=mw)

    def services(self):
        u, scale = self.u, 2.5 if self.stress == "reserve shortage" else 1
        for product in self.products:
            self.add("products", product=product, direction="up")
            if product == "regulation":
                for t in self.intervals:
                    self.add("requirements", product=product, interval=t, mw=scale * u(6, 24))
                self.set(product, **self.maybe(0.5, minimum_mw=scale * u(4, 18)))
                self.set(product, **self.maybe(0.2, start_in_range=True, response_seconds=u(15, 120)))
                continue
            if self.chance(0.85):
                self.add("requirements", product=product, mw=scale * u(10, 45))
            if self.chance(0.93, reserve_shortage=0.4):
                self.set(product, risk_factor=u(0.2, 0.55))
            if self.chance(0.6):
                self.set(product, frequency_deviation=u(0.5, 2), load_damping=u(0.01, 0.04))
            self.set(product, **self.maybe(0.5, turbine_damping=u(0.02, 0.1), intertie_contribution=u(0.7, 1.3)))
            self.set(product, **self.maybe(0.4, load_share_max=u(0.1, 0.4), first_tranche_share=u(0.1, 0.4)))
            for group in "AB":
                edge, best = u(10, 40), u(0.8, 1)
                self.add("sg_groups", group=group, product=product, up_to_mw=edge, effectiveness=best)
                last = self.maybe(0.4, up_to_mw=edge + u(10, 40))
                self.add("sg_groups", group=group, product=product, effectiveness=best * u(0.6, 0.95), **last)
        self.set("facilities", **self.maybe(0.15, combined_ramp_seconds=5, ramping_minutes=u(3, 15)))
        self.set("facilities", **self.maybe(0.2, medium_load_share=u(0.6, 0.75), high_load_share=u(0.82, 0.93)))

    def ramps(self, mw, start):
        slowest, fastest = (0.001, 0.006) if self.chance(0.1, tight_ramps=0.7, cheap_violations=0.3) else (0.008, 0.03)
        rates = {f"ramp_{way}_mw_per_min": mw * self.u(slowest, fastest) for way in ("up", "down")}
        row = self.maybe(0.9, **rates)
        if self.chance(0.85):
            row |= {"initial_mw": start, **self.maybe(0.4, prior_schedule_mw=min(mw, start * self.u(0.6, 1.4)))}
        return row

    def generator(self, name):
        u, mw = self.u, self.capacity[name]
        start = mw * (u(0.05, 1) if self.stress == "tight ramps" else min(1, self.loading * u(0.7, 1.3)))
        row = {"bus": "spur" if self.spur and name == "gen0" else self.rng.choice(self.buses), **self.ramps(mw, start)}
        row |= self.maybe(0.5, min_mw=mw * u(0.2, 0.42)) | self.maybe(0.3, max_mw=mw * u(1.01, 1.1), damping=True)
        row |= self.maybe(0.2, risk_generator=False) | self.maybe(0.15, secondary_risk=True)
        row |= self.maybe(0.6, regulation_min_mw=mw * u(0.25, 0.55), regulation_max_mw=mw * u(0.65, 0.98))
        if self.chance(0.7):
            row |= {"low_load_mw": mw * u(0.25, 0.5), "standing_max_mw": mw * u(1, 1.1)}
            row |= self.maybe(0.4, medium_load_mw=mw * u(0.55, 0.7), high_load_mw=mw * u(0.84, 0.95))
        self.add("resources", resource=name, **row)
        prices = (-260, -15) if self.chance(0.03, negative_prices=0.85) else (40, 330)
        self.offer(name, "energy", mw, *prices)
        if self.chance(0.25, ties=0):
            self.offer(name, "energy", mw, *prices, interval=2)
        for product in self.products:
            if not self.chance(0.85, reserve_shortage=0.6, ties=1):
                continue
            if product == "regulation":
                self.offer(name, product, u(6, 22), 3, 60)
                standing = self.maybe(0.5, max_response_mw=u(4, 16)) | self.maybe(0.3, response_ratio=u(0.02, 0.1))
            else:
                self.offer(name, product, mw * u(0.2, 0.5), 1, 45)
                standing = self.reserve_standing(mw, "low_load_mw" in row)
            if standing:
                self.add("sg_standing", resource=name, product=product, **standing)

    def reserve_standing(self, mw, envelope):
        u = self.u
        standing = self.maybe(0.7, group=self.rng.choice("AB"))
        standing |= self.maybe(0.3, effectiveness=u(0.6, 1), response_ratio=u(0.1, 0.4))
        standing |= self.maybe(0.45, reserve_proportion=u(0.25, 0.9), generation_max_mw=mw * u(0.95, 1.15))
        standing |= self.maybe(0.35, max_response_mw=mw * u(0.15, 0.4), combined_proportion=u(0.3, 0.8))
        if envelope and self.chance(0.65):
            medium = mw * u(0.14, 0.28)
            standing["low_load_reserve_mw"] = medium * u(0.85, 1.25)
            standing["medium_load_reserve_mw"] = medium
            standing["high_load_reserve_mw"] = medium * u(0.35, 0.8)
        return standing

    def multi_unit(self, name):
        shares = self.shares(self.rng.randint(2, 3))
        units = [f"{name}_{number}" for number in range(len(shares))]
        apart = len(units) == 3 and self.chance(0.4)
        for unit, share, bus in zip(units, shares, self.rng.sample(self.buses, len(units)), strict=True):
            row = self.maybe(0.5, max_mw=self.capacity[name] * share * self.u(0.5, 1.1))
            connected = not (apart and unit == units[-1])
            self.add("sg_units", unit=unit, resource=name, bus=bus, proportion=share, connected=connected, **row)
        if self.chance(0.4):
            # The first unit is a steam turbine, which follows the others.
            for unit in units[: len(units) - apart]:
                weight = -1 if unit == units[0] else self.u(0.4, 0.7)
                self.add("sg_unit_ratios", ratio="steam", unit=unit, weight=weight)

    def other_facilities(self):
        kinds = ["restricted"] * self.chance(0.7, load_response=1, energy_shortage=1)
        kinds += ["interruptible"] * (self.chance(0.4, load_response=1) and bool(set(CLASSES) & set(self.products)))
        others = self.rng.sample(["import", "export", "restricted", "bidding"], 3)
        kinds += others[: self.rng.randint(1, 7 - len(self.capacity) - len(kinds))]
        for zone in ("east", "west"):
            self.add("sg_load_zones", load_zone=zone, max_response_mw=self.u(10, 45))
        if self.chance(0.3, load_response=0.7):
            self.set("loads", response_max_mw=self.u(12, 45))
        self.set("loads", **self.maybe(0.5, provider_share=self.u(0.2, 0.5), vested_share=self.u(0.1, 0.6)))
        for number, kind in enumerate(kinds):
            name, bus, mw = f"{kind}{number}", self.rng.choice(self.buses), self.u(15, 45)
            if kind in ("import", "export"):
                # The ramp rates of an intertie are there to be ignored.
                row = self.ramps(mw, mw / 2) | (self.maybe(0.3, risk_generator=True) if kind == "import" else {})
                self.add("resources", resource=name, bus=bus, kind=kind, **row)
                self.offer(name, "energy", mw, 60, 400, bid=kind == "export")
            else:
                self.load(name, kind, bus, mw)

    def load(self, name, kind, bus, mw):
        u = self.u
        row = self.maybe(0.75, load_zone=self.rng.choice(("east", "west")))
        if kind == "interruptible":
            row["max_mw"] = mw
        else:
            self.offer(name, "energy", mw, 30, 420, bid=True)
        if kind == "bidding":
            row["restricted"] = False
        if kind == "restricted":
            row |= self.ramps(mw, mw * u(0.2, 1)) | self.maybe(0.6, total_load_mw=mw * u(1.1, 2))
            if self.chance(0.65, negative_prices=0.15):
                buses = self.rng.sample(self.buses, self.rng.randint(2, 3))
                for node, share in zip(buses, self.shares(len(buses)), strict=True):
                    self.add("sg_load_nodes", resource=name, bus=node, proportion=share)
        self.add("resources", resource=name, bus=bus, kind="load", **row)
        for c in CLASSES:
            if c in self.products and (kind == "interruptible" or self.chance(0.35, load_response=0.7)):
                self.offer(name, c, mw * u(0.5, 1), 0.5, 25)
                if self.chance(0.5):
                    self.add("sg_standing", resource=name, product=c, group=self.rng.choice("AB"))

    def security(self, name):
        u, rng = self.u, self.rng
        g = rng.choice(list(self.capacity))
        weight = u(0.6, 1.3)
        terms = self.maybe(0.6, branch=rng.choice(self.tables["branches"])["branch"], bus=rng.choice(self.buses))
        for column, element in terms.items():
            self.add("interface_terms", interface=name, weight=rng.choice((-1, 1)) * u(0.1, 0.5), **{column: element})
        self.add("interface_terms", interface=name, resource=g, weight=weight)
        sides = rng.choice((("min_mw",), ("max_mw",), ("min_mw", "max_mw")))
        for t in self.intervals:
            middle = weight * self.capacity[g] * min(0.9, self.loading) * u(0.7, 1.3)
            limits = {"min_mw": middle - u(1, 20), "max_mw": middle + u(1, 20)}
            self.add("interfaces", interface=name, interval=t, **{side: limits[side] for side in sides})

    def penalties(self):
        u = self.u

        def steps(mw, first_price, last_price):
            return [[mw * u(0.5, 1.5), first_price * u(0.5, 1.5)], [inf, last_price * u(0.9, 1.1)]]

        if self.stress == "cheap violations":
            self.set("penalty", facility=steps(30, 6, 900), security=steps(5, 40, 2000), line=steps(4, 30, 1500))
        elif self.chance(0.35, congestion=0.7, rerun=0.7, tight_ramps=0.6):
            self.set("penalty", facility=steps(5, 900, 90_000), security=steps(5, 700, 28_000))
            self.set("penalty", line=steps(6, 200, 3000), excess=steps(6, 600, 5500))
        if self.chance(0.2, energy_shortage=0.5):
            # Beyond the first step, a deficit may cost more than the load bids.
            self.set("penalty", deficit=steps(8, 3000, self.rng.choice((7000, 70_000))))
        if self.chance(0.15):
            self.set("energy", price_min=-u(50, 200), price_max=u(200, 400), load_bid=u(20_000, 40_000))

    def free_offer(self):
        """One offer costs nothing, so the optimum may leave it free to clear beyond the requirement."""
        name, product = self.rng.choice(list(self.capacity)), self.rng.choice(self.products)
        for row in self.tables["offers"]:
            if (row["resource"], row["product"]) == (name, product):
                row["price"] = 0

    def ties(self):
        """Put the generators' prices on a coarse grid. Losses would break a tie of energy, so most cases have none."""
        grid = {"energy": 110, "primary": 20, "contingency": 20, "regulation": 30}
        for row in self.tables["offers"]:
            if row["resource"] in self.capacity:
                step = grid[row["product"]]
                row["price"] = step * (row["price"] // step + 0.5)
        if self.chance(0.75):
            for line in self.tables["branches"]:
                for column in ("resistance", "fixed_loss_mw", "loss_points"):
                    line.pop(column, None)
            self.tables.pop("sg_load_nodes", None)
