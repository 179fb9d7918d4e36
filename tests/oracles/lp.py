"""A small builder of linear and mixed-integer programs with named variables, solved by HiGHS."""

import warnings
from dataclasses import dataclass
from math import inf

import highspy
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

# Primal heuristics only find an incumbent sooner. On programs this small they take most of the solve time.
NO_HEURISTICS = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


class Linear:
    """A constant plus a coefficient for each variable's name. Comparing two gives a `Row`."""

    def __init__(self, terms=(), constant=0.0):
        self.terms = dict(terms)
        self.constant = constant

    def __add__(self, other):
        if not isinstance(other, Linear):
            return Linear(self.terms, self.constant + other)
        terms = dict(self.terms)
        for name, coefficient in other.terms.items():
            terms[name] = terms.get(name, 0.0) + coefficient
        return Linear(terms, self.constant + other.constant)

    def __mul__(self, factor):
        return Linear({name: factor * coefficient for name, coefficient in self.terms.items()}, factor * self.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other):
        return self + -1 * other

    def __rsub__(self, other):
        return -1 * self + other

    def __le__(self, other):
        return Row(self - other, equality=False)

    def __ge__(self, other):
        return Row(other - self, equality=False)

    def __eq__(self, other):
        return Row(self - other, equality=True)


def total(items):
    """Add up, giving a `Linear` even when there is nothing to add."""
    return sum(items, Linear())


@dataclass(eq=False)
class Row:
    """`left <= 0`, or `left == 0`."""

    left: Linear
    equality: bool


@dataclass
class Solution:
    objective: float
    values: dict
    duals: dict  # By row name: the objective's change for one more of `b` in `a == b` or `a <= b`. Only for an LP.

    def value(self, expression):
        return expression.constant + sum(factor * self.values[name] for name, factor in expression.terms.items())


class Program:
    """An LP or MILP to minimise. A name is a tuple; a row's name begins with its rule."""

    def __init__(self):
        self.bounds = {}
        self.binaries = []
        self.rows = {}
        self._matrices = {}

    def variable(self, name, low=0.0, high=inf):
        assert name not in self.bounds, name
        self.bounds[name] = (low, high)
        self._matrices.clear()
        return Linear({name: 1.0})

    def binary(self, name):
        self.binaries.append(name)
        return self.variable(name, 0, 1)

    def steps(self, name, curve):
        """Return the MW taken from `[(up_to_mw, price), ...]`, and their cost an hour. Each step prices its own MW."""
        mw, cost, start = Linear(), Linear(), 0.0
        for number, (end, price) in enumerate(curve):
            taken = self.variable((*name, number), 0, end - start)
            mw, cost, start = mw + taken, cost + price * taken, end
        return mw, cost

    def require(self, name, row):
        assert name not in self.rows, name
        self.rows[name] = row
        self._matrices.clear()

    def rules(self):
        return {name[0] for name in self.rows}

    def minimise(self, objective, bounds=None, without=None, relaxed=False):
        """Return the optimum, or None if there is none.

        `bounds` overrides some bounds, `without` names a rule to leave out, and `relaxed` solves the LP relaxation.
        """
        bounds = self.bounds | (bounds or {})
        assert len(bounds) == len(self.bounds)
        free = {name for name in self.binaries if bounds[name][0] != bounds[name][1] and not relaxed}
        if without not in self._matrices:
            self._matrices[without] = self._matrix(without)
        names, rows = self._matrices[without]
        cost = np.array([objective.terms.get(name, 0.0) for name in bounds])
        column_bounds = Bounds(*np.array(list(bounds.values()), float).T)
        if free:
            found = solve_milp(
                cost, constraints=rows, bounds=column_bounds, integrality=[name in free for name in bounds]
            )
            if not found.success:
                return None
            # Solving again with the integers fixed takes the integrality tolerance out of the answer.
            integral = {name: (round(value),) * 2 for name, value in zip(bounds, found.x, strict=True) if name in free}
            return self.minimise(objective, bounds | integral, without)
        if not (found := solve_lp(cost, rows, column_bounds)):
            return None
        optimum = float(cost @ found.col_value) + objective.constant
        return Solution(
            optimum, dict(zip(bounds, found.col_value, strict=True)), dict(zip(names, found.row_dual, strict=True))
        )

    def _matrix(self, without):
        rows = {name: row for name, row in self.rows.items() if name[0] != without}
        column = {name: number for number, name in enumerate(self.bounds)}
        matrix = np.zeros((len(rows), len(column)))
        for number, row in enumerate(rows.values()):
            for variable, coefficient in row.left.terms.items():
                matrix[number, column[variable]] = coefficient
        right = np.array([-row.left.constant for row in rows.values()])
        left = np.where([row.equality for row in rows.values()], right, -inf)
        return list(rows), LinearConstraint(csr_array(matrix), left, right)


def solve_milp(cost, presolve=True, **program):
    """Solve a mixed-integer program, or prove it infeasible, with SciPy's own build of HiGHS, which is not mkt's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")
        found = milp(cost, options={"mip_rel_gap": 0, "presolve": presolve, **NO_HEURISTICS}, **program)
    assert found.status in (0, 2), found.message
    return found


def solve_lp(cost, rows, column_bounds):
    """Return a linear program's solution, or None if it has none. SciPy's wrapper takes longer than the solve."""
    highs, matrix = highspy.Highs(), rows.A
    highs.silent()
    highs.addVars(len(cost), column_bounds.lb, column_bounds.ub)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    added = highs.addRows(len(rows.ub), rows.lb, rows.ub, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    assert added != highspy.HighsStatus.kError
    highs.run()
    if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kInfeasible:
        return None
    assert status == highspy.HighsModelStatus.kOptimal, status
    return highs.getSolution()
