"""Solve one period's MILP, and find which parts of its schedule and prices are unique."""

from collections import defaultdict
from functools import cached_property
from random import Random

from oracles.lp import Linear, Program, Row, total

ZERO = 1e-6
PERTURBATION_MW = 1e-4  # MW: well above the solver's tolerance, and too little to reach another block.
TIE_FACTOR = 1e-3
MINIMISED_LAST = {"Risk", "RawReserve", "Regulation", "LineLoss"}
REPORTED = MINIMISED_LAST | {
    "Generation",
    "Purchase",
    "NodalPurchase",
    "LineFlow",
    "DeficitGeneration",
    "ExcessGeneration",
    "DeficitReserve",
    "DeficitRegulation",
}


def among_optima(program, objective, bounds=None):
    """Return the program whose feasible points are the optima of this one, by complementary slackness."""
    found = program.minimise(objective, bounds)
    face, reduced = Program(), defaultdict(float, objective.terms)
    for name, row in program.rows.items():
        dual = found.duals[name]
        face.require(name, Row(row.left, row.equality or abs(dual) > 1e-7))
        for variable, coefficient in row.left.terms.items():
            reduced[variable] -= dual * coefficient
    for name, limits in (program.bounds | (bounds or {})).items():
        face.variable(name, *((found.values[name],) * 2 if abs(reduced[name]) > 1e-7 else limits))
    return face, found


class Optima:
    """A lexicographic optimum: minimum cost, then minimum tie slack, then minimum risk, awards and losses."""

    def __init__(self, model):
        self.model, program = model, model.program
        cheapest = chosen = program.minimise(model.cost)
        if model.tie_slack.terms and program.binaries:
            # A tie may be shared only once some switch is turned, so the switches are chosen with the slack priced.
            chosen = program.minimise(model.cost + TIE_FACTOR * model.tie_slack)
        self.switches = {name: (round(chosen.values[name]),) * 2 for name in program.binaries}
        self.face, self.priced = among_optima(program, model.cost, self.switches)
        assert self.priced.objective < cheapest.objective + 1e-4
        if model.tie_slack.terms:
            self.face, _ = among_optima(self.face, model.tie_slack)  # D.20A.4, as its factor tends to 0
        minimised_last = Linear({name: 1.0 for name in program.bounds if name[0] in MINIMISED_LAST})
        self.face, self.schedule = among_optima(self.face, minimised_last)
        self.prices = self._prices(self.priced)

    def _prices(self, solution):
        # The requirement is on the left of every priced row, so one more MW of it lowers the right side by 1.
        return {key: -solution.duals[row] for key, row in self.model.priced.items()}

    @cached_property
    def other_schedules(self):
        """Alternative optima, such that each reported variable that is not unique differs in at least one."""
        rng, found = Random(0), []
        unmoved = [name for name in self.face.bounds if name[0] in REPORTED]
        while True:
            direction = Linear({name: rng.uniform(-1, 1) for name in unmoved})
            ends = [self.face.minimise(sign * direction) for sign in (1, -1)]
            moved = {name for name in unmoved for end in ends if self.differs(end, name)}
            if not moved:
                return found
            found += ends
            unmoved = [name for name in unmoved if name not in moved]

    def differs(self, other, name):
        return abs(other.values[name] - self.schedule.values[name]) > 10 * ZERO

    def is_determined(self, names):
        return not any(self.differs(other, name) for other in self.other_schedules for name in names)

    @cached_property
    def other_prices(self):
        """Sets of optimal duals that hold both ends of each price's range, or none if every price is unique."""
        rng, found = Random(0), []
        for switches in self._equally_good_switches():
            direction = {key: rng.choice((-1, 1)) * rng.uniform(0.3, 1) for key in self.prices}
            ends = self._perturbed_prices(switches, direction)
            if any(abs(end[key] - price) > 10 * ZERO for end in ends for key, price in self.prices.items()):
                found += [end for key in self.prices for end in self._perturbed_prices(switches, {key: 1})]
        return found

    def _perturbed_prices(self, switches, direction):
        ends = []
        for mw in (PERTURBATION_MW, -PERTURBATION_MW):
            needs = {("Perturbation", key): (mw * share,) * 2 for key, share in direction.items()}
            ends.append(self._prices(self.model.program.minimise(self.model.cost, switches | needs)))
        return ends

    def _equally_good_switches(self):
        """A switch that the schedule leaves free is turned off, which lets prices range furthest.

        A load's selector excludes either curtailment or reserve, so both values are tried.
        """
        found = []
        for selector in (0, 1):
            switches = dict(self.switches)
            for name, (now, _) in self.switches.items():
                wanted = selector if name[0] == "LoadEnergyReserveSelector" else 0
                rows = [row.left for row in self.model.program.rows.values() if name in row.left.terms]
                if all(self.schedule.value(left) + left.terms[name] * (wanted - now) < ZERO for left in rows):
                    switches[name] = (wanted, wanted)
            if switches not in found:
                found.append(switches)
        return found

    def binds(self, clause):
        """Whether NetBenefit would be higher without a clause, the switches staying as they are."""
        if not any(name[0] == clause and abs(dual) > ZERO for name, dual in self.priced.duals.items()):
            return False
        freed = self.model.program.minimise(self.model.cost, self.switches, without=clause)
        return freed.objective < self.priced.objective - 1e-3

    def amount(self, *prefix):
        """The sum of the variables whose names begin so."""
        names = [name for name in self.schedule.values if name[: len(prefix)] == prefix]
        return self.schedule.value(total(Linear({name: 1.0}) for name in names))
