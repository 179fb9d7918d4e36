"""Small random cases for the standard market, as plain rows.

Every fourth seed has round numbers, so that demand lands exactly on steps and limits. The others have no two
numbers alike, so that their schedules are unique as a rule.
"""

import random

KINDS = ["generator"] * 6 + ["load", "load", "import", "export", "virtual_supply", "virtual_demand"]
WITHDRAWING = ("load", "export", "virtual_demand")
LADDERS = [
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
    return Draw(seed).case


class Draw:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.round = is_round(seed)
        self.hard = (None, "branch", "reserve", None, "surplus", None, "shortfall")[seed % 7]
        self.minutes = (15, 30, 60)[seed % 3]
        self.hours = self.minutes / 60
        self.intervals = range(1, rng.randint(3, 6) + 1)
        self.buses = [f"bus{number}" for number in range(rng.randint(3, 5))]
        self.case = {"settings": {"time.minutes": self.minutes, "time.intervals": len(self.intervals)}}
        self.products = []
        self.capacity = 0
        self.draw_settings()
        self.draw_network()
        if self.chance(0.75):
            self.draw_requirements()
        for number in range(rng.randint(4, 7)):
            self.draw_resource(f"unit{number}", "generator" if number < 3 else rng.choice(KINDS))
        self.draw_demand()
        if seed % 5 == 0 and len(self.case["resources"]) < 7:
            self.draw_leaver()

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
        # Each ladder runs from the best product to the least.
        ladders = rng.choice(LADDERS)
        nested = self.chance(0.7)
        self.add("regions", region="pocket", zone="south")
        self.add("regions", region="pocket", bus="bus0")
        for ladder in ladders:
            for product, lesser in zip(ladder, [*ladder[1:], None], strict=True):
                self.products.append(product)
                row = {}
                if nested and lesser:
                    row["counts_toward"] = lesser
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

    def draw_curve(self, name, most, prices, falling=False, **cells):
        ends = sorted({most, *(self.number(0.25 * most, 0.9 * most) for _ in range(self.rng.randint(0, 2)))} - {0})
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
        most = self.number(30, 60) if withdraws else self.number(50, 130)
        self.capacity += 0 if withdraws else most
        prices = (30, 130) if withdraws else rng.choice([(-10, 40), (20, 60), (50, 110)])
        self.draw_curve(name, most, prices, withdraws)
        if self.chance(0.3):
            self.draw_curve(
                name, most + rng.choice([-10, 0, 10]), (5, 140), withdraws, interval=rng.choice(self.intervals)
            )
        if self.chance(0.4):
            row["max_mw"] = most + rng.choice([-10, 10])
        if not kind.startswith("virtual"):
            self.draw_reserve_offers(name)
        for column in ("ramp_up_mw_per_min", "ramp_down_mw_per_min"):
            if self.chance(0.65):
                row[column] = self.number(8, 40) / self.minutes

        if kind == "generator" and self.chance(0.85):
            self.draw_commitment(row, most)
        elif kind != "generator" and self.chance(0.35):
            row |= {"min_mw": self.number(4, 10, 5), "initial_mw": self.number(10, most - 15, 5)}
        elif self.chance(0.6):
            row["initial_mw"] = rng.choice([0, self.number(5, most - 15, 5)])
        if self.chance(0.25):
            self.add("availability", resource=name, interval=self.intervals[-1], max_mw=self.number(0.5 * most, most))

    def draw_commitment(self, row, most):
        rng, name = self.rng, row["resource"]
        least = row["min_mw"] = self.number(0.2 * most, 0.5 * most)
        optional = {
            "must_run": (0.12, True),
            "min_load_cost": (0.5, self.number(10 * least, 90 * least)),
            "startup_cost": (0.6, self.number(50, 600) * self.hours),
            "min_up_h": (0.75, self.duration()),
            "min_down_h": (0.5, self.duration()),
            "startup_mw": (0.45, least + self.number(0, 0.4 * most)),
            "shutdown_mw": (0.45, least + self.number(0, 0.4 * most)),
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
            self.number(rng.choice([least, 0.6 * most]), most - 13, 5),
        )
        on, off = {"initial_status_h": hours}, {"initial_status_h": -hours}
        running, stopped = {"initial_mw": mw}, {"initial_mw": 0}
        initial = rng.choice([{}, on, on | running, on | running, running, off, off, off | stopped, stopped])
        row |= initial
        if row.get("must_run") and initial.get("initial_status_h", 0) < 0:
            row.pop("min_down_h", None)

        if self.chance(0.45):
            change = rng.choice([{"status": True}, {"status": False}, {"min_mw": least + 5}, {"min_mw": least / 2}])
            self.add("availability", resource=name, interval=rng.choice(self.intervals[1:-1]), **change)

    def draw_leaver(self):
        """Add a dear unit that would stop at once, but starts too far above its minimum."""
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
