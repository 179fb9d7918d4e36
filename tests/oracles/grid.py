"""The standard market's network in B-theta form, with its own angles for each contingency. Imports nothing from mkt."""

from math import inf, radians

from oracles import rows
from oracles.lp import total


class Grid:
    """Adds one interval's branches, DC links, interfaces and contingencies to a market."""

    def __init__(self, market, t):
        self.market, self.case, self.program, self.t = market, market.case, market.program, t
        self.buses = rows.buses(self.case)
        self.branches = [row for row in self.case.get("branches", []) if self.available(row, "in_service", True)]
        self.flow = self.power_flow("flow follows angles", self.branches)
        for row in self.branches:
            name = row["branch"]
            market.flow[name, t] = self.flow[name]
            if (limit := self.available(row, "limit_mw")) is not None:
                limit += market.violation("branch", name, t, price=row.get("penalty"))
                self.program.require(("forward limit", name, t), self.flow[name] <= limit)
                self.program.require(("reverse limit", name, t), -1 * self.flow[name] <= limit)
        self.arriving = {bus: self.inflow(bus, self.flow) for bus in self.buses}
        for row in self.case.get("dc_links", []):
            self.add_link(row)
        for name in dict.fromkeys(row["interface"] for row in self.case.get("interfaces", [])):
            self.add_interface(name)
        self.worst_overload = {}
        for name, (branches, resources) in self.contingencies().items():
            self.add_contingency(name, branches, resources)

    def available(self, row, column, default=None):
        changes = rows.select(self.case, "branch_availability", branch=row["branch"])
        return rows.changed(row, changes, column, self.t, default)

    def power_flow(self, rule, branches, *event):
        """Return each branch's flow. Angles are radians times the base of 100 MVA."""
        angle = {bus: self.program.variable(("angle", bus, self.t, *event), -inf, inf) for bus in self.buses}
        flows = {}
        for row in branches:
            at = (row["branch"], self.t, *event)
            flow = flows[row["branch"]] = self.program.variable(("flow", *at), -inf, inf)
            across = angle[row["from_bus"]] - angle[row["to_bus"]] - 100 * radians(row.get("shift_deg", 0))
            self.program.require((rule, *at), row["reactance"] * row.get("tap", 1) * flow == across)
        return flows

    def inflow(self, bus, flows):
        return total(
            ((row["to_bus"] == bus) - (row["from_bus"] == bus)) * flows[row["branch"]]
            for row in self.branches
            if row["branch"] in flows
        )

    def add_link(self, row):
        at, efficiency = (row["link"], self.t), row.get("efficiency", 1)
        min_mw, max_mw = row.get("min_mw", -row["max_mw"]), row["max_mw"]
        forward, back = self.program.variable(("sent forward", *at)), self.program.variable(("sent back", *at))
        is_forward, is_back = self.program.binary(("forward", *at)), self.program.binary(("back", *at))
        self.program.require(("link's forward limit", *at), forward <= max(max_mw, 0) * is_forward)
        self.program.require(("link's reverse limit", *at), back <= max(-min_mw, 0) * is_back)
        self.program.require(("one way at a time", *at), is_forward + is_back <= 1)
        if min_mw > 0:
            self.program.require(("link's least flow", *at), forward >= min_mw)
        if max_mw < 0:
            self.program.require(("link's least flow", *at), back >= -max_mw)
        self.market.flow[at] = forward - back
        self.market.cost += self.market.hours * row.get("price", 0) * (forward + back)
        self.arriving[row["from_bus"]] += efficiency * back - forward
        self.arriving[row["to_bus"]] += efficiency * forward - back

    def add_interface(self, name):
        market, t = self.market, self.t

        def term(row):
            if "resource" in row:
                return market.energy[row["resource"], t]
            return market.flow.get((row.get("branch") or row["link"], t), 0)

        mw = total(
            row.get("weight", 1) * term(row) for row in rows.select(self.case, "interface_terms", interface=name)
        )
        for row in rows.in_interval(rows.select(self.case, "interfaces", interface=name), t):
            overload = market.violation("branch", "interface", name, t)
            if "max_mw" in row:
                self.program.require(("interface maximum", name, t), mw <= row["max_mw"] + overload)
            if "min_mw" in row:
                self.program.require(("interface minimum", name, t), mw >= row["min_mw"] - overload)

    def contingencies(self):
        """Return the names of the branches and of the resources that each contingency takes out."""
        which, lost = rows.setting(self.case, "network.contingencies", "listed"), {}
        for row in self.case.get("contingencies", []) if which != "none" else []:
            branches, resources = lost.setdefault(row["contingency"], ([], []))
            if "branch" in row:
                branches.append(row["branch"])
            if "resource" in row:
                resources.append(row["resource"])
        for row in self.branches if which == "all" else []:
            if ([row["branch"]], []) not in lost.values():
                lost["loss of", row["branch"]] = ([row["branch"]], [])
        return lost

    def island(self, bus, branches):
        reached = {bus}
        for _ in self.buses:
            for row in branches:
                if reached & (ends := {row["from_bus"], row["to_bus"]}):
                    reached |= ends
        return reached

    def generator_pickup(self, lost):
        """Return how each bus's injection changes when resources are lost, or None with no unit to pick up."""
        resources, change = self.market.resources, dict.fromkeys(self.buses, 0)
        for name in lost:
            mw, bus = self.market.energy[name, self.t], rows.bus_of(resources[name].row)
            island = self.island(bus, self.branches)
            others = [
                other for other in resources.values() if other.name not in lost and rows.bus_of(other.row) in island
            ]
            weight = sum(other.participation(self.t) for other in others)
            if weight == 0:
                return None
            change[bus] -= mw
            for other in others:
                change[rows.bus_of(other.row)] += other.participation(self.t) / weight * mw
        return change

    def add_contingency(self, name, branches, resources):
        left, t = [row for row in self.branches if row["branch"] not in branches], self.t
        no_event = left == self.branches and not resources
        splits = any(self.island(bus, left) != self.island(bus, self.branches) for bus in self.buses)
        if no_event or splits or (change := self.generator_pickup(resources)) is None:
            return
        flows = self.power_flow("flow follows angles after a loss", left, name)
        for bus in self.buses:
            balanced = self.inflow(bus, flows) + change[bus] == self.inflow(bus, self.flow)
            self.program.require(("balance after a loss", bus, t, name), balanced)
        for row in left:
            branch, limit = row["branch"], self.available(row, "limit_mw")
            if rows.setting(self.case, "network.emergency_limits", True):
                limit = self.available(row, "emergency_limit_mw", limit)
            if limit is not None:
                if branch not in self.worst_overload:
                    self.worst_overload[branch] = self.market.violation(
                        "branch", "worst", branch, t, price=row.get("penalty")
                    )
                limit += self.worst_overload[branch]
                self.program.require(("forward emergency limit", branch, t, name), flows[branch] <= limit)
                self.program.require(("reverse emergency limit", branch, t, name), -1 * flows[branch] <= limit)
