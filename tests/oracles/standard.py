"""The standard market, written one row at a time in its plainest form. Imports nothing from mkt.

A resource's `level` is its output, or its consumption if it withdraws. Reserve that would raise the level is
upward reserve for a supplier and downward reserve for a withdrawer. Interval 0 is the state before the horizon.
"""

from math import ceil, inf, radians

from oracles import rows
from oracles.lp import Linear, Program, total

WITHDRAWING = ("load", "export", "virtual_demand")
PENALTIES = {"shortfall": 10000, "surplus": 10000, "branch": 5000, "reserve": 1000}
BUILT_IN = {
    "reg_up": {"direction": "up", "minutes": 5},
    "reg_down": {"direction": "down", "minutes": 5},
    "spin": {"direction": "up", "minutes": 10},
    "non_spin": {"direction": "up", "minutes": 10},
    "flex_up": {"direction": "up", "minutes": 15},
    "flex_down": {"direction": "down", "minutes": 15},
}
COMMITMENT_COLUMNS = ("startup_cost", "min_load_cost", "min_up_h", "min_down_h", "startup_mw", "shutdown_mw")
BIG_MW = 1000  # More than any resource's range and reserve together.
TINY_H = 1e-9


class Market:
    """The program of one case. The case must give `time.intervals`."""

    def __init__(self, case):
        self.case = case
        self.minutes = rows.setting(case, "time.minutes", 60)
        self.hours = self.minutes / 60
        self.intervals = range(1, case["settings"]["time.intervals"] + 1)
        self.products = dict(BUILT_IN)
        for row in case.get("products", []):
            self.products[row["product"]] = {"direction": BUILT_IN.get(row["product"], {}).get("direction")} | row

        self.program = Program()
        self.cost = Linear()
        self.penalty_cost = Linear()
        self.energy = {}  # (resource, t), signed
        self.award = {}  # (resource, product, t)
        self.flow = {}  # (branch, t)
        self.demand = {}  # (bus, t): MW
        self.required = {}  # (product, region, t): its own MW

        for row in case["resources"]:
            Resource(self, row)
        for t in self.intervals:
            self.add_branches(t)
            self.add_balance(t)
            self.add_requirements(t)
        self.objective = self.cost + self.penalty_cost

    def solve(self, bounds=None, without=None):
        return self.program.minimise(self.objective, bounds, without)

    def with_statuses(self, on):
        """Return bounds that fix each status to `on[resource, t]`."""
        return {name: (on[name[1:]],) * 2 for name in self.program.binaries}

    def with_more_demand(self, bus, t, more):
        mw = self.demand[bus, t] + more
        return {("demand", bus, t): (mw, mw), ("sheddable", bus, t): (max(mw, 0),) * 2}

    def with_more_required(self, product, region, t, more):
        """Return bounds that ask for more in a region, and so also in each region around it."""
        return {("more required", product, region, t): (more, more)}

    def given(self, name, value):
        """Return an input as a fixed variable, so that a later solve can move it."""
        return self.program.variable(name, value, value)

    def violation(self, penalty, *where):
        """Return a slack, and charge for it."""
        curve = rows.setting(self.case, f"penalty.{penalty}", PENALTIES[penalty])
        if curve == "hard":
            curve = []
        elif not isinstance(curve, list):
            curve = [(inf, curve)]
        mw, cost = self.program.steps((penalty, *where), [(float(end), price) for end, price in curve])
        self.penalty_cost += self.hours * cost
        return mw

    def add_branches(self, t):
        # Radians times the base of 100 MVA.
        angle = {bus: self.program.variable(("angle", bus, t), -inf, inf) for bus in rows.buses(self.case)}
        for row in rows.branches_in_service(self.case):
            at = (row["branch"], t)
            flow = self.flow[at] = self.program.variable(("flow", *at), -inf, inf)
            across = angle[row["from_bus"]] - angle[row["to_bus"]] - 100 * radians(row.get("shift_deg", 0))
            self.program.require(("flow follows angles", *at), row["reactance"] * row.get("tap", 1) * flow == across)
            if "limit_mw" in row:
                limit = row["limit_mw"] + self.violation("branch", *at)
                self.program.require(("forward limit", *at), flow <= limit)
                self.program.require(("reverse limit", *at), -1 * flow <= limit)

    def add_balance(self, t):
        for bus in rows.buses(self.case):
            mw = self.demand[bus, t] = rows.demand(self.case, bus, t)
            shed = self.violation("shortfall", bus, t)
            sheddable = self.given(("sheddable", bus, t), max(mw, 0))
            self.program.require(("shed no more than demand", bus, t), shed <= sheddable)
            arriving = shed - self.violation("surplus", bus, t)
            for row in self.case["resources"]:
                if rows.bus_of(row) == bus:
                    arriving += self.energy[row["resource"], t]
            for row in rows.branches_in_service(self.case):
                if row["to_bus"] == bus:
                    arriving += self.flow[row["branch"], t]
                if row["from_bus"] == bus:
                    arriving -= self.flow[row["branch"], t]
            self.program.require(("balance", bus, t), arriving == self.given(("demand", bus, t), mw))

    def add_requirements(self, t):
        listed = {}
        for row in self.case.get("requirements", []):
            listed.setdefault((row["product"], row.get("region", "system")), []).append(row)
        own, more = {}, {}
        for (product, region), candidates in listed.items():
            for row in rows.in_interval(candidates, t):
                self.required[product, region, t] = own[product, region] = row["mw"]
                more[product, region] = self.given(("more required", product, region, t), 0)
        for product, region in own:
            meeting = [other for other in self.products if self.counts_toward(other, product)]
            need = total(own.get((other, region), 0) for other in meeting)
            need += total(mw for (other, inner), mw in more.items() if other in meeting and self.within(inner, region))
            held = total(
                self.award.get((row["resource"], other, t), 0)
                for row in self.case["resources"]
                if self.in_region(rows.bus_of(row), region)
                for other in meeting
            )
            short = self.violation("reserve", product, region, t)
            self.program.require(("requirement", product, region, t), held + short >= need)

    def counts_toward(self, product, lesser):
        while product not in (None, lesser):
            product = self.products[product].get("counts_toward")
        return product == lesser

    def within(self, inner, outer):
        return all(self.in_region(bus, outer) for bus in rows.buses(self.case) if self.in_region(bus, inner))

    def in_region(self, bus, region):
        zones = [row["zone"] for row in rows.select(self.case, "buses", bus=bus) if "zone" in row]
        members = rows.select(self.case, "regions", region=region)
        return region in ("system", *zones) or any(row.get("bus") == bus or row.get("zone") in zones for row in members)


class Resource:
    """Adds one resource's variables, rows and costs to a market."""

    def __init__(self, market, row):
        self.market, self.row, self.name = market, row, row["resource"]
        self.sign = -1 if row.get("kind") in WITHDRAWING else 1
        self.raising, self.lowering = ("up", "down") if self.sign > 0 else ("down", "up")
        self.rate = {
            self.raising: row.get("ramp_up_mw_per_min", inf),
            self.lowering: row.get("ramp_down_mw_per_min", inf),
        }
        self.tiers = sorted(
            (tier["offline_h"], tier["cost"]) for tier in rows.select(market.case, "startup_costs", resource=self.name)
        )
        self.has_status = row.get("kind", "generator") == "generator" and (
            bool(self.tiers)
            or any(column in row for column in COMMITMENT_COLUMNS)
            or any(
                self.available("min_mw", t, 0) > 0 or self.available("status", t) is not None for t in market.intervals
            )
        )
        self.on, self.level = {}, {}
        self.set_initial_state()
        for t in market.intervals:
            self.add_status(t)
            self.add_energy(t)
            self.add_reserve(t)
        for t in market.intervals:
            self.add_ramps(t)
            if self.has_status and t - 1 in self.on:
                self.add_minimum_times(t)
                self.add_startup_cost(t)
                self.add_startup_cap(t)
                self.add_shutdown_cap(t)

    def require(self, rule, where, row):
        self.market.program.require((rule, self.name, where), row)

    def available(self, column, t, default=None):
        given = [row for row in rows.select(self.market.case, "availability", resource=self.name) if column in row]
        return [*rows.in_interval(given, t), self.row][0].get(column, default)

    def awards(self, direction, t):
        """Return `[(product's row, award), ...]`."""
        return [
            (product, self.market.award[self.name, name, t])
            for name, product in self.market.products.items()
            if product["direction"] == direction and (self.name, name, t) in self.market.award
        ]

    def reserve(self, direction, t):
        return total(award for _, award in self.awards(direction, t))

    def reserve_against_ramp(self, direction, t):
        return total(product.get("ramp_share", 0) * award for product, award in self.awards(direction, t))

    def set_initial_state(self):
        """Fill interval 0 of `on` and `level` with what is known of them."""
        mw, self.initial_h = self.row.get("initial_mw"), self.row.get("initial_status_h")
        if self.initial_h is None and mw is not None:
            self.initial_h = inf if mw > 0 else -inf
        if self.initial_h is None:
            return
        self.on[0] = Linear(constant=int(self.initial_h > 0 or not self.has_status))
        if self.initial_h < 0:
            self.level[0] = Linear()
        elif mw is not None:
            self.level[0] = Linear(constant=mw)

    def add_status(self, t):
        if not self.has_status:
            self.on[t] = Linear(constant=1)
            return
        self.on[t] = self.market.program.binary(("on", self.name, t))
        if (status := self.available("status", t)) is not None:
            self.require("fixed on" if status else "fixed off", t, self.on[t] == int(status))
        elif self.row.get("must_run"):
            self.require("must run", t, self.on[t] == 1)

    def add_energy(self, t):
        market, least = self.market, self.available("min_mw", t, 0)
        blocks = rows.offer(market.case, self.name, "energy", t)
        if "min_load_cost" in self.row:
            above = [(end - least, price) for end, price in blocks if end > least]
            mw, cost = market.program.steps(("energy", self.name, t), above)
            mw += least * self.on[t]
            market.cost += market.hours * self.row["min_load_cost"] * self.on[t]
        else:
            mw, cost = market.program.steps(("energy", self.name, t), blocks)
        market.cost += market.hours * self.sign * cost
        market.energy[self.name, t] = self.sign * mw
        self.level[t] = mw
        self.require("minimum", t, mw >= least * self.on[t])
        self.require("maximum", t, mw <= self.most(t) * self.on[t])

    def most(self, t):
        blocks = rows.offer(self.market.case, self.name, "energy", t)
        return self.available("max_mw", t, blocks[-1][0] if blocks else 0)

    def add_reserve(self, t):
        market = self.market
        for product in market.products:
            if blocks := rows.offer(market.case, self.name, product, t):
                mw, cost = market.program.steps(("award", self.name, product, t), blocks)
                market.award[self.name, product, t] = mw
                market.cost += market.hours * cost
        who = "supplier" if self.sign > 0 else "withdrawer"
        offline = BIG_MW * (1 - self.on[t])
        room = {
            self.raising: self.most(t) - self.level[t],
            self.lowering: self.level[t] - self.available("min_mw", t, 0),
        }
        for direction in ("up", "down"):
            if not (awards := self.awards(direction, t)):
                continue
            held = self.reserve(direction, t)
            self.require("reserve only online", (direction, t), held <= BIG_MW * self.on[t])
            self.require(f"{who}'s room {direction}", t, held <= room[direction] + offline)
            if self.rate[direction] < inf:
                for minutes in sorted({product["minutes"] for product, _ in awards if "minutes" in product}):
                    due = total(award for product, award in awards if product.get("minutes", inf) <= minutes)
                    self.require(f"{who}'s delivery {direction}", (minutes, t), due <= self.rate[direction] * minutes)

    def add_ramps(self, t):
        """Limit the move into `t` if the resource is on at both ends. Awards are those of `t`."""
        if t - 1 not in self.level:
            return
        not_both_on = BIG_MW * (2 - self.on[t - 1] - self.on[t])
        rise = self.level[t] - self.level[t - 1]
        for rule, direction, move in ("ramp up", self.raising, rise), ("ramp down", self.lowering, -1 * rise):
            if self.rate[direction] < inf:
                used = move + self.reserve_against_ramp(direction, t)
                limit = self.rate[direction] * self.market.minutes
                self.require(rule if t > 1 else f"initial {rule}", t, used <= limit + not_both_on)

    def add_minimum_times(self, t):
        hours, on = self.market.hours, self.on
        up_h, down_h = self.row.get("min_up_h", 0), self.row.get("min_down_h", 0)
        for later in self.market.intervals:
            if t < later < t + ceil(up_h / hours - TINY_H):
                self.require("minimum up", (t, later), on[later] >= on[t] - on[t - 1])
            if t < later < t + ceil(down_h / hours - TINY_H):
                self.require("minimum down", (t, later), 1 - on[later] >= on[t - 1] - on[t])
        if self.initial_h is not None:
            so_far = abs(self.initial_h) + (t - 1) * hours + TINY_H
            if self.initial_h > 0 and so_far < up_h:
                self.require("initial minimum up", t, on[t] == 1)
            if self.initial_h < 0 and so_far < down_h:
                self.require("initial minimum down", t, on[t] == 0)

    def add_startup_cost(self, t):
        """Charge at least each tier's cost unless the unit ran too lately for it.

        A unit that is off in a free first interval has been off for ever.
        """
        market = self.market
        paid = market.program.variable(("start-up cost", self.name, t))
        market.cost += paid
        tiers = self.tiers or [(0, self.row.get("startup_cost", 0))]
        self.require("start-up cost", t, paid >= tiers[0][1] * (self.on[t] - self.on[t - 1]))
        off_before = inf if self.initial_h is None else max(-self.initial_h, 0)
        for offline_h, cost in tiers[1:]:
            if off_before + (t - 1) * market.hours + TINY_H >= offline_h:
                lately = [s for s in self.on if s < t and (t - 1 - s) * market.hours + TINY_H < offline_h]
                cold = self.on[t] - total(self.on[s] for s in lately)
                self.require("colder start", (offline_h, t), paid >= cost * cold)

    def ramp_caps_switch(self, column, direction):
        holds = column not in self.row or rows.setting(self.market.case, "ramping.holds_at_switch", False)
        return holds and self.rate[direction] < inf

    def add_startup_cap(self, t):
        no_start = BIG_MW * (1 - self.on[t] + self.on[t - 1])
        if "startup_mw" in self.row:
            used = self.level[t] + self.reserve(self.raising, t)
            self.require("start-up cap", t, used <= self.row["startup_mw"] + no_start)
        if self.ramp_caps_switch("startup_mw", self.raising):
            cap = self.available("min_mw", t, 0) + self.rate[self.raising] * self.market.minutes
            used = self.level[t] + self.reserve_against_ramp(self.raising, t)
            self.require("start-up ramp", t, used <= cap + no_start)

    def add_shutdown_cap(self, t):
        """Cap `t - 1` if the unit is off in `t`. The move is into `t`, where it holds no award to count against it."""
        if t - 1 not in self.level:
            return
        no_stop = BIG_MW * (1 - self.on[t - 1] + self.on[t])
        when = "" if t > 1 else "initial "
        if "shutdown_mw" in self.row:
            used = self.level[t - 1] + self.reserve(self.raising, t - 1)
            self.require(f"{when}shut-down cap", t, used <= self.row["shutdown_mw"] + no_stop)
        if self.ramp_caps_switch("shutdown_mw", self.lowering):
            cap = self.available("min_mw", t - 1, 0) + self.rate[self.lowering] * self.market.minutes
            self.require(f"{when}shut-down ramp", t, self.level[t - 1] <= cap + no_stop)
