"""Clauses D.14 to D.21 of Appendix 6D for one period, in the rulebook's own variables.

The program minimises minus NetBenefit. A row's name begins with its clause, and a variable's with the rulebook's name.
"""

from collections import defaultdict
from itertools import combinations
from math import inf, radians

from oracles.lp import Linear, Program, total
from oracles.sg_mce_inputs import first, size
from oracles.sg_mce_services import Services

FREE = {"LineFlow", "NodeAngle", "NodeNetInjection", "CurtailedLoad"}
BINARY = {"MSLSelector", "ReserveEligibilitySwitch", "RegulationEligibilitySwitch", "LoadEnergyReserveSelector"}
FACILITY_VIOLATIONS = {
    "Reserve": "D.21.5.1",
    "Regulation": "D.21.5.2",
    "Ramp": "D.21.5.3",
    "MultiUnit": "D.21.5.4",
    "LineFlow": "D.21.5.5",
    "MSL": "D.21.5.6",
}


class Model(Services):
    """`curves` holds the loss points in force. `counterfactual` reprices the restricted bids, as D.22A.2 says."""

    def __init__(self, inputs, curves, counterfactual=False):
        self.inputs, self.curves, self.counterfactual = inputs, curves, counterfactual
        self.program = Program()
        self.cost = Linear()
        self.priced = {}  # The row whose dual is the price, by bus or product.
        self.purchases = defaultdict(list)  # By node: (purchase, whether it is an export).
        self.slacks = defaultdict(list)  # By facility and kind of violation.
        self.violations = {}  # The blocks of each violation group.
        self.penalties = Linear()

        self.generation()
        self.purchase()
        self.lines()
        self.multi_units()
        self.nodes()
        self.regulation()
        for c in inputs.classes:
            self.reserve_supply(c)
            self.risk(c)
            self.reserve_balance(c)
        self.load_response()
        self.ramping()
        self.security()
        self.facility_violations()
        self.tie_slack = self.ties()
        self.row("D.21.8", (), self.v("ViolationPenalties") >= self.penalties)
        self.cost += self.v("ViolationPenalties")  # D.14

    def v(self, *name):
        """A variable, made at its first mention."""
        if name in self.program.bounds:
            return Linear({name: 1.0})
        if name[0] in BINARY:
            return self.program.binary(name)
        return self.program.variable(name, -inf if name[0] in FREE else 0.0)

    def row(self, clause, index, row):
        self.program.require((clause, *index), row)

    def perturbation(self, key, row):
        """A variable fixed at 0, which adds to the requirement of a priced row when its bounds are moved."""
        self.priced[key] = row
        return self.program.variable(("Perturbation", key), 0.0, 0.0)

    def slack(self, facility, kind, *name):
        self.slacks[facility, kind].append(self.v(*name))
        return self.v(*name)

    def blocks(self, clause, name, blocks):
        """Return the sum of the blocks, each held to its size, and the sum of block x price."""
        taken = [self.v(*name, j) for j in range(len(blocks))]
        for j, (mw, _) in enumerate(blocks):
            if mw < inf:
                self.row(clause, (*name, j), taken[j] <= mw)
        return total(taken), total(price * block for block, (_, price) in zip(taken, blocks, strict=True))

    def violation_group(self, clause, y, steps, violation):
        blocks, penalties = self.blocks("D.21.7", ("ViolationGroupBlock", *y), steps)
        self.row(clause, y, blocks >= violation)
        self.violations[y] = blocks
        self.penalties += penalties

    def award(self, name, product):
        """RawReserve or Regulation, which is 0 with no offer."""
        if (name, product) not in self.inputs.offers:
            return Linear()
        return self.v("Regulation", name) if product == "regulation" else self.v("RawReserve", name, product)

    def generation(self):
        inputs, v = self.inputs, self.v
        for g in inputs.generators:
            blocks, cost = self.blocks("D.15.1.1", ("GenerationBlock", g, "energy"), inputs.offers[g, "energy"])
            self.cost += cost  # D.14
            mw = v("Generation", g)
            self.row("D.15.1.2", (g,), mw == blocks)
            if msl := inputs.resources[g].min_mw:
                on = v("MSLSelector", g)
                self.row("D.15.1.3.1", (g,), mw - inputs.big_m(g) * on - self.slack(g, "MSL", "ExcessMSL", g) <= 0)
                self.row("D.15.1.3.2", (g,), mw - msl * on + self.slack(g, "MSL", "DeficitMSL", g) >= 0)

    def purchase(self):
        inputs, v = self.inputs, self.v
        exports = inputs.of_kind("export")
        bids = {("demand", n): [(mw, inputs.setting("energy.load_bid"))] for n, mw in inputs.demand.items()}
        bids |= {p: inputs.offers[p, "energy"] for p in inputs.bidders}
        for p, bid in bids.items():
            if self.counterfactual and p in inputs.restricted:  # D.22A.2
                bid = [(mw, 10 * inputs.setting("energy.voll")) for mw, _ in bid]
            blocks, value = self.blocks("D.15.2.1", ("PurchaseBlock", p), bid)
            self.cost -= value  # D.14
            mw = v("Purchase", p)
            self.row("D.15.2.2", (p,), mw == blocks)
            if p not in inputs.restricted:
                self.purchases[inputs.resources[p].bus if p in inputs.resources else p[1]].append((mw, p in exports))
                continue
            nodes = inputs.load_nodes(p)
            for n, proportion in nodes.items():
                self.row("D.15.3.1", (p, n), v("NodalPurchase", p, n) <= proportion * size(bid))
                self.purchases[n].append((v("NodalPurchase", p, n), False))
            self.row("D.15.3.2", (p,), mw == total(v("NodalPurchase", p, n) for n in nodes))
            self.row("D.15.3.3", (p,), v("CurtailedLoad", p) == min(inputs.end_range(p)[1], size(bid)) - mw)
        self.row("D.15.2.3", (), v("TotalPurchase") == total(v("Purchase", p) for p in bids if p not in exports))

    def lines(self):
        inputs, v = self.inputs, self.v
        rerun = inputs.setting("lines.rerun")
        self.row("D.16.2.4", (), v("NodeAngle", inputs.buses[0]) == 0)
        for k, line in inputs.branches.items():
            flow, slacks = v("LineFlow", k), []
            angle = v("NodeAngle", line.from_bus) - v("NodeAngle", line.to_bus)
            if line.reactance == 0:  # An artificial line of type 3.
                self.row("D.16.2.3", (k,), angle == 0)
                continue
            admittance = 100 / (line.reactance * first(line.tap, 1))
            self.row("D.16.2.3", (k,), flow == admittance * (angle - radians(line.shift_deg or 0)))
            if line.limit_mw is not None and (line.connects or not rerun):
                slacks += [v("ExcessLineFlowReverse", k), v("ExcessLineFlowForward", k)]
                reverse = -first(line.reverse_limit_mw, line.limit_mw)
                self.row("D.16.4.1" if rerun else "D.16.2.1", (k,), flow + slacks[0] >= reverse)
                self.row("D.16.4.2" if rerun else "D.16.2.2", (k,), flow - slacks[1] <= line.limit_mw)
            if k in self.curves:
                points = [(v("Weight", k, j), mw, loss) for j, (mw, loss) in enumerate(self.curves[k])]
                deficit, excess = v("DeficitWLineFlow", k), v("ExcessWLineFlow", k)
                slacks += [deficit, excess]
                self.row("D.16.3.1", (k,), flow == total(mw * weight for weight, mw, _ in points) + deficit - excess)
                self.row("D.16.3.2", (k,), v("LineLoss", k) == total(loss * weight for weight, _, loss in points))
                self.row("D.16.3.3", (k,), total(weight for weight, _, _ in points) == 1)
            if line.connects:  # An artificial line of type 2.
                self.slacks[line.connects, "LineFlow"] += slacks
            else:  # D.16.4.3 chooses the clause.
                clause = "D.21.2" if rerun else "D.21.1"
                self.violation_group(clause, ("line", k), inputs.penalty("line"), total(slacks))

    def multi_units(self):
        """Each connected unit is an artificial line of type 1, from its facility's own node to its bus."""
        inputs = self.inputs
        for unit in inputs.units:
            flow = self.program.variable(("LineFlow", unit.unit), 0.0)
            if unit.max_mw is not None:
                excess = self.slack(unit.resource, "LineFlow", "ExcessLineFlowForward", unit.unit)
                clause = "D.16.4.2" if inputs.setting("lines.rerun") else "D.16.2.2"
                self.row(clause, (unit.unit,), flow - excess <= unit.max_mw)
        for g in inputs.generators:
            for s, weights in inputs.unit_ratios(g).items():
                deficit, excess = (self.slack(g, "MultiUnit", name, s) for name in ("DeficitMulti", "ExcessMulti"))
                flows = total(weight * self.v("LineFlow", k) for k, weight in weights.items())
                self.row("D.20.2.1", (s,), flows + deficit - excess == 0)

    def nodes(self):
        inputs, v = self.inputs, self.v
        own = {unit.resource: ("facility", unit.resource) for unit in inputs.units}
        ends = {k: (line.from_bus, line.to_bus) for k, line in inputs.branches.items()}
        ends |= {unit.unit: (own[unit.resource], unit.bus) for unit in inputs.units}
        self.shortfall, self.surplus = {}, {}
        for n in [*inputs.buses, *own.values()]:
            leaving = total(v("LineFlow", k) for k in ends if ends[k][0] == n)
            arriving = total(v("LineFlow", k) for k in ends if ends[k][1] == n)
            losses = total(v("LineLoss", k) for k in self.curves if n in ends[k])
            self.row("D.16.1.1", (n,), v("NodeNetInjection", n) == leaving - arriving + 0.5 * losses)
            net = total(v("Generation", g) for g in inputs.generators if own.get(g, inputs.resources[g].bus) == n)
            if n in inputs.buses:
                self.shortfall[n], short = self.blocks("D.16.1.3", ("DeficitGeneration", n), inputs.penalty("deficit"))
                self.surplus[n], spilled = self.blocks("D.16.1.4", ("ExcessGeneration", n), inputs.penalty("excess"))
                self.cost += short + spilled  # D.14
                net += self.shortfall[n] - self.surplus[n] - total(mw for mw, _ in self.purchases[n])
                net -= self.perturbation(n, ("D.16.1.2", n))
            self.row("D.16.1.2", (n,), v("NodeNetInjection", n) == net)

    def ramping(self):
        inputs = self.inputs
        ramped = [("D.19.1", "Generation", g) for g in inputs.of_kind("generator")]
        for section, variable, name in ramped + [("D.19.3", "Purchase", p) for p in inputs.restricted]:
            mw, (low, high) = self.v(variable, name), inputs.end_range(name)
            if high < inf:
                self.row(f"{section}.1", (name,), mw - self.slack(name, "Ramp", "ExcessUpRamp", name) <= high)
            if low > -inf:
                self.row(f"{section}.2", (name,), mw + self.slack(name, "Ramp", "ExcessDownRamp", name) >= low)

    def security(self):
        """An interface's minimum is one security constraint, and its maximum another with every sign reversed."""
        inputs, v = self.inputs, self.v
        variables = {"branch": "LineFlow", "bus": "NodeNetInjection", "resource": "Generation"}
        for limits in inputs.rows("interfaces", "interface"):
            weighted = total(
                first(term.weight, 1) * v(variable, term[column])
                for term in inputs.rows("interface_terms")
                for column, variable in variables.items()
                if term.interface == limits.interface and term.get(column)
            )
            for sign, limit in ((1, limits.min_mw), (-1, limits.max_mw)):
                if limit is not None:
                    s = (limits.interface, sign)
                    self.row("D.20.1.1", s, sign * weighted + v("DeficitSecurity", *s) >= sign * limit)
                    deficit = v("DeficitSecurity", *s)
                    self.violation_group("D.21.6", ("security", *s), inputs.penalty("security"), deficit)

    def facility_violations(self):
        steps = self.inputs.penalty("facility")
        for g in self.inputs.generators:
            parts = {kind: self.v(f"Facility{kind}Violation", g) for kind in FACILITY_VIOLATIONS}
            for kind, clause in FACILITY_VIOLATIONS.items():
                self.row(clause, (g,), parts[kind] == total(self.slacks[g, kind]))
            self.violation_group("D.21.5", ("facility", g), steps, total(parts.values()))
        for p in self.inputs.restricted:
            violation = self.v("FacilityRampViolation", p)
            self.row("D.21.5A.1", (p,), violation == total(self.slacks[p, "Ramp"]))
            self.violation_group("D.21.5A", ("facility", p), steps, violation)

    def ties(self):
        """Return the sum of the slacks, which D.20A.4 multiplies by the penalty factor."""
        inputs, slacks = self.inputs, []
        kinds = [("D.20A.1", "GenerationBlock", "energy", inputs.generators)]
        kinds += [("D.20A.2", "RawReserveBlock", c, inputs.offering(c)) for c in inputs.classes]
        kinds += [("D.20A.3", "RegulationBlock", "regulation", inputs.offering("regulation"))]
        for clause, variable, product, names in kinds:
            blocks = [
                (name, price, 1 / mw * self.v(variable, name, product, j))
                for name in names
                for j, (mw, price) in enumerate(inputs.offers[name, product])
            ]
            for (one, price, fraction), (other, other_price, other_fraction) in combinations(blocks, 2):
                if one != other and price == other_price:
                    o = (product, one, other, price)
                    slacks += [self.v("TieBreakSlack1", *o), self.v("TieBreakSlack2", *o)]
                    self.row(clause, o, fraction - other_fraction == slacks[-2] - slacks[-1])
        return total(slacks)
