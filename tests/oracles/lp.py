"""A small builder of linear and mixed-integer programs with named variables, solved by SciPy."""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array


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
    """Minimises. A name is a tuple; a row's name begins with its rule."""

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

        `bounds` replaces some, `without` names a rule to leave out, and `relaxed` lets binaries be fractions.
        """
        bounds = self.bounds | (bounds or {})
        assert len(bounds) == len(self.bounds)
        free = {name for name in self.binaries if bounds[name][0] != bounds[name][1] and not relaxed}
        if without not in self._matrices:
            self._matrices[without] = self._matrix(False, without), self._matrix(True, without)
        (less, a_ub, b_ub), (equal, a_eq, b_eq) = self._matrices[without]
        found = linprog(
            [objective.terms.get(name, 0.0) for name in bounds],
            a_ub,
            b_ub,
            a_eq,
            b_eq,
            list(bounds.values()),
            integrality=[name in free for name in bounds] if free else None,
            options={"mip_rel_gap": 0},
        )
        if found.status == 2:
            return None
        assert found.status == 0, found.message
        values = dict(zip(bounds, found.x.tolist(), strict=True))
        if free:
            # Solving again with whole numbers takes the integrality tolerance out of the answer.
            return self.minimise(objective, bounds | {name: (round(values[name]),) * 2 for name in free}, without)
        duals = dict(zip(less + equal, found.ineqlin.marginals.tolist() + found.eqlin.marginals.tolist(), strict=True))
        return Solution(found.fun + objective.constant, values, duals)

    def _matrix(self, equality, without):
        names = [name for name, row in self.rows.items() if row.equality == equality and name[0] != without]
        column = {name: number for number, name in enumerate(self.bounds)}
        matrix = np.zeros((len(names), len(column)))
        for number, name in enumerate(names):
            for variable, coefficient in self.rows[name].left.terms.items():
                matrix[number, column[variable]] = coefficient
        return names, csr_array(matrix), np.array([-self.rows[name].left.constant for name in names])
