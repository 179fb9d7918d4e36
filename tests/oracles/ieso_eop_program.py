"""A linear program over laminations, with lexicographic objectives."""

from math import inf

import highspy

from oracles.ieso_eop_inputs import PRODUCTS
from oracles.lp import Linear, Solution, total

TOLERANCE = 1e-6


class Program:
    """The variables of 2.3.1, 3.3.1 and 4.3.1 for some units, within the bounds of 2.4.2, 3.4.2 and 4.4.2."""

    def __init__(self, calculation, units):
        self.calculation, self.units = calculation, units
        self.upper = {}
        self.rows = []  # (clause, row)
        self.disjunction = [[]]  # Lists of such rows, of which one must hold.
        self.objectives = []  # To minimise, in order of priority.
        self.solution = None
        self.taken = {
            (unit, product): [
                (self.variable((unit, product, number), each.mw), each)
                for number, each in enumerate(unit.laminations.get(product, ()))
            ]
            for unit in units
            for product in PRODUCTS
        }

    def variable(self, name, upper=inf):
        self.upper[name] = upper
        return Linear({name: 1.0})

    def mw(self, unit, product):
        return total(x for x, _ in self.taken[unit, product])

    def region(self, unit, region):
        return total(x for x, each in self.taken[unit, "energy"] if each.region == region)

    def profit(self, unit, product):
        return total(each.margin * x for x, each in self.taken[unit, product])

    def require(self, clause, *rows):
        self.rows += [(clause, row) for row in rows if row.left.constant != -inf]

    def add_objectives(self, joint):
        """Add the objectives, as one sum or in turn (E7), each followed by the choice among its optima (E8)."""
        for products in [PRODUCTS] if joint else [[product] for product in PRODUCTS]:
            self.objectives.append(
                -1 * total(self.profit(unit, product) for unit in self.units for product in products)
            )
            self.objectives += [total(self._distance(unit, product) for unit in self.units) for product in products]
        # Where regions are offered at one price, the lower fills first.
        self.objectives.append(total(self.region(unit, "DR") + 2 * self.region(unit, "DF") for unit in self.units))

    def _distance(self, unit, product):
        mw, schedule = self.mw(unit, product), unit.schedule(product)
        if schedule is None or unit.option["ties"] == "lowest" or not mw.terms:
            return mw
        distance = self.variable((unit, product, "distance"))
        self.require("ties", distance >= mw - schedule, distance >= schedule - mw)
        return distance

    def solve(self, without=None):
        """Return the best solution, leaving out the rows of the clause `without`."""
        best = None
        for extra in self.disjunction:
            found = self._solve_lexicographically([row for clause, row in self.rows + extra if clause != without])
            if found and (best is None or self.better(found, best)):
                best = found
        assert best, f"the limits of {[(unit.name, unit.t) for unit in self.units]} conflict"
        return best

    def better(self, one, other):
        gaps = (one.value(objective) - other.value(objective) for objective in self.objectives)
        return next((gap < 0 for gap in gaps if abs(gap) > TOLERANCE), False)

    def _solve_lexicographically(self, rows):
        column = {name: number for number, name in enumerate(self.upper)}
        optimum, values, highs = 0.0, [], highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.addVars(len(column), [0.0] * len(column), list(self.upper.values()))

        def add(terms, low, high):
            highs.addRow(low, high, len(terms), [column[name] for name in terms], list(terms.values()))

        for row in rows:
            add(row.left.terms, -row.left.constant if row.equality else -inf, -row.left.constant)
        for objective in (objective for objective in self.objectives if objective.terms):
            highs.changeColsCost(
                len(column), list(column.values()), [objective.terms.get(name, 0.0) for name in column]
            )
            highs.run()
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kInfeasible:
                assert highs.getNumRow() == len(rows), "an optimum cannot be held"
                return None
            assert status == highspy.HighsModelStatus.kOptimal, status
            values, optimum = highs.getSolution().col_value, highs.getObjectiveValue()
            add(objective.terms, -inf, optimum)
        return Solution(optimum, dict(zip(column, values, strict=True)), {})

    def allows(self, point):
        """Whether a `Solution` within the bounds meets the clauses."""

        def holds(row):
            return (abs(point.value(row.left)) if row.equality else point.value(row.left)) <= 1e-9

        return any(
            all(holds(row) for clause, row in self.rows + extra if clause != "ties") for extra in self.disjunction
        )

    def binding(self, among):
        """Return those of the clauses `among` without which there would be a better point."""
        rows = self.rows + self.disjunction[0]
        tight = {clause for clause, row in rows if clause in among and self.solution.value(row.left) > -TOLERANCE}
        return {clause for clause in tight if self.better(self.solve(without=clause), self.solution)}
