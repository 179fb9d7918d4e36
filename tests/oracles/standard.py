"""An independent MILP of the standard market, one row at a time with no tightening. Imports nothing from mkt."""

from math import inf

from oracles import rows
from oracles.grid import Grid
from oracles.lp import Linear, Program, total
from oracles.resources import Resource, Storage

PENALTIES = {"shortfall": 10000, "surplus": 10000, "branch": 5000, "reserve": 1000}
BUILT_IN = {
    "reg_up": {"direction": "up", "minutes": 5},
    "reg_down": {"direction": "down", "minutes": 5},
    "spin": {"direction": "up", "minutes": 10},
    "non_spin": {"direction": "up", "minutes": 10},
    "flex_up": {"direction": "up", "minutes": 15},
    "flex_down": {"direction": "down", "minutes": 15},
}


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
        self.flow = {}  # (branch or link, t)
        self.demand = {}  # (bus, t): MW
        self.required = {}  # (product, region, t): its own MW

        self.resources = {
            row["resource"]: (Storage if row.get("kind") == "storage" else Resource)(self, row)
            for row in case["resources"]
        }
        for t in self.intervals:
            self.add_balance(Grid(self, t), t)
            self.add_requirements(t)
        self.objective = self.cost + self.penalty_cost

    def solve(self, bounds=None, without=None, relaxed=False):
        return self.program.minimise(self.objective, bounds, without, relaxed)

    def fix_commitment(self, on):
        """Return bounds that fix each status to `on[resource, t]`."""
        return {name: (on[name[1:]],) * 2 for name in self.program.binaries if name[0] == "on"}

    def fix_directions(self, mw):
        """Return bounds that fix the direction of storage and links to the sign of `mw[name, t]`, or to idle at 0."""
        signs = {"discharge": 1, "charge": -1, "forward": 1, "back": -1}
        ways = [name for name in self.program.binaries if name[0] in signs]
        return {name: (int(signs[name[0]] * mw[name[1:]] > 1e-7),) * 2 for name in ways}

    def with_more_demand(self, bus, t, more):
        mw = self.demand[bus, t] + more
        return {("demand", bus, t): (mw, mw), ("sheddable", bus, t): (max(mw, 0),) * 2}

    def with_more_required(self, product, region, t, more):
        """Return bounds that ask for more in a region, and so also in each region around it."""
        return {("more required", product, region, t): (more, more)}

    def parameter(self, name, value):
        """Return an input as a fixed variable, so that a later solve can move it."""
        return self.program.variable(name, value, value)

    def violation(self, penalty, *where, price=None):
        """Return a slack, and charge for it. `price` replaces the setting."""
        curve = rows.setting(self.case, f"penalty.{penalty}", PENALTIES[penalty]) if price is None else price
        if curve in ("hard", inf):
            curve = []
        elif not isinstance(curve, list):
            curve = [(inf, curve)]
        mw, cost = self.program.steps((penalty, *where), [(float(end), price) for end, price in curve])
        self.penalty_cost += self.hours * cost
        return mw

    def add_balance(self, grid, t):
        lossy = rows.setting(self.case, "losses.method", "none") == "fixed_share"
        share = rows.setting(self.case, "losses.share", 0.02) if lossy else 0
        for bus in rows.buses(self.case):
            mw = self.demand[bus, t] = rows.demand(self.case, bus, t)
            shed = self.violation("shortfall", bus, t)
            sheddable = self.parameter(("sheddable", bus, t), max(mw, 0))
            self.program.require(("shed no more than demand", bus, t), shed <= sheddable)
            arriving = grid.arriving[bus] + shed - self.violation("surplus", bus, t) - share * max(mw, 0)
            for row in self.case["resources"]:
                if rows.bus_of(row) == bus:
                    arriving += self.energy[row["resource"], t]
            self.program.require(("balance", bus, t), arriving == self.parameter(("demand", bus, t), mw))

    def listed(self, table, t):
        """Return the rows that hold in `t`, by product and region."""
        found = {}
        for row in self.case.get(table, []):
            found.setdefault((row["product"], row.get("region", "system")), []).append(row)
        return {where: current for where, given in found.items() if (current := rows.in_interval(given, t))}

    def add_requirements(self, t):
        own, more, short = {}, {}, {}
        for where, (row,) in self.listed("requirements", t).items():
            self.required[*where, t] = own[where] = row["mw"]
            given = [
                other
                for other in self.case["requirements"]
                if (other["product"], other.get("region", "system")) == where
            ]
            short[where] = self.violation("reserve", *where, t, price=rows.changed({}, given, "penalty", t))
        for where, curve in self.listed("demand_curves", t).items():
            bought, value = self.program.steps(
                ("bought", *where, t), sorted((row["up_to_mw"], row["price"]) for row in curve)
            )
            self.cost -= self.hours * value
            self.required.setdefault((*where, t), 0)
            own[where] = own.get(where, 0) + bought
        for where in own:
            more[where] = self.parameter(("more required", *where, t), 0)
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
            if (product, region) not in short and any(
                (other, region) in self.listed("requirements", t) for other in meeting
            ):
                short[product, region] = self.violation("reserve", product, region, t)
            self.program.require(("requirement", product, region, t), held + short.get((product, region), 0) >= need)

    def counts_toward(self, product, lower_quality):
        while product not in (None, lower_quality):
            product = self.products[product].get("counts_toward")
        return product == lower_quality

    def within(self, inner, outer):
        return all(self.in_region(bus, outer) for bus in rows.buses(self.case) if self.in_region(bus, inner))

    def in_region(self, bus, region):
        zones = [row["zone"] for row in rows.select(self.case, "buses", bus=bus) if "zone" in row]
        members = rows.select(self.case, "regions", region=region)
        return region in ("system", *zones) or any(row.get("bus") == bus or row.get("zone") in zones for row in members)
