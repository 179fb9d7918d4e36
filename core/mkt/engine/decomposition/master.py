"""The restricted master problem of a Dantzig-Wolfe decomposition (Dantzig and Wolfe, 1960).

The master finds the cheapest convex combination of each subproblem's columns that meets the coupling rows. Its duals
are the next prices. Unstabilised duals oscillate, so box-step stabilisation keeps each within a radius of a centre: a
row may be met by artificial variables that are priced at the two edges of its box.
"""

import math
import threading
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import run_in_threads
from mkt.engine.backends.simplex import WarmStartedLP
from mkt.engine.decomposition.subproblems import Subproblem
from mkt.engine.sced.dispatch import DispatchSolution, dispatch, standalone_task
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

TOLERANCE = 1e-7


@dataclass(frozen=True)
class Column:
    """A column of the master: one schedule `x` of one subproblem."""

    subproblem: int
    x: Floats


class RestrictedMaster:
    """The restricted master LP.

    Its rows are the coupling rows, then one convexity row for each subproblem. Its variables are the artificial ones,
    the `explicit` ones that belong to no subproblem, then the weights of the generated columns.

    A column is stored as its difference from the subproblem's first column. Schedules differ in few intervals, so the
    differences are far sparser.
    """

    def __init__(
        self, full: Problem, subproblems: list[Subproblem], coupling: Ints, explicit: Ints, first: list[Floats]
    ) -> None:
        self._full, self._subproblems, self.coupling, self.explicit = full, subproblems, coupling, explicit
        self._by_column = sparse.csr_array(full.matrix[coupling].T)
        self._terms = [_entries(self._by_column, subproblem.columns) for subproblem in subproblems]
        self.boxed = np.unique(np.concatenate([np.zeros(0, np.intp), *(rows for rows, _, _ in self._terms)]))
        """The coupling rows that involve a subproblem. Only their duals are stabilised."""
        self._first_x = first
        first_entries = [self._coefficients(at, x) for at, x in enumerate(first)]
        self._first_coefficients = _stack_columns(first_entries, len(coupling))
        self.size = np.array([np.abs(coefficients).max(initial=0) for _, coefficients in first_entries])
        """Each subproblem's largest coefficient in a coupling row, in its first column or a difference from it."""
        self.pool: list[Column] = []
        self._of_subproblem: list[list[int]] = [[] for _ in subproblems]
        self._costs: list[Floats] = []
        self._matrices: list[sparse.csc_array] = []
        self._edges = np.zeros(2 * len(self.boxed))
        self._first = len(self._edges) + len(explicit)
        self._lp = WarmStartedLP(self.problem())
        self._quadratic = bool(full.slope[explicit].any())
        self.objective, self.x = math.inf, np.zeros(self._first)
        self.set_duals(np.append(np.zeros(len(coupling)), np.full(len(subproblems), np.inf)))
        self.add([Column(at, x) for at, x in enumerate(first)])

    def set_duals(self, duals: Floats) -> None:
        """Replace the master's duals."""
        self.duals, self.prices = duals, duals[: len(self.coupling)]
        self.convexity_duals = duals[len(self.coupling) :] - self._first_coefficients.T @ self.prices
        """Each convexity row's dual. A schedule with a lower net cost has a negative reduced cost."""

    @property
    def at_edge(self) -> Bools:
        """Which boxed rows use an artificial variable, so that their dual is at the edge of its box."""
        return np.asarray(self.x[: len(self._edges)].reshape(2, -1).sum(axis=0) > TOLERANCE)

    @property
    def weights(self) -> Floats:
        return np.pad(self.x[self._first :], (0, len(self.pool) + self._first - len(self.x)))

    def problem(self) -> Problem:
        """Return the master with its current columns and boxes."""
        full, coupling, explicit, count = self._full, self.coupling, self.explicit, len(self._subproblems)
        identity = sparse.eye_array(len(coupling), format="csc")[:, self.boxed]
        first = sparse.csc_array(sparse.hstack([identity, -identity, self._by_column[explicit].T]))
        first = sparse.csc_array((first.data, first.indices, first.indptr), (len(coupling) + count, first.shape[1]))

        def pad(values: Floats, otherwise: float) -> Floats:
            return np.pad(values[explicit], (len(self._edges), len(self.pool)), constant_values=otherwise)

        cost = np.concatenate([self._edges, full.cost[explicit], *self._costs])
        first_activity = self._first_coefficients @ np.ones(count)
        return Problem(
            *(cost, pad(full.slope, 0), pad(full.lower, 0), pad(full.upper, np.inf)),
            np.zeros(len(cost), bool),
            sparse.csr_array(sparse.hstack([first, *self._matrices])),
            np.append(full.row_lower[coupling] - first_activity, np.ones(count)),
            np.append(full.row_upper[coupling] - first_activity, np.ones(count)),
            full.offset,
        )

    def add(self, columns: list[Column]) -> None:
        if not columns:
            return
        entries = []
        for column in columns:
            at = column.subproblem
            rows, coefficients = self._coefficients(at, column.x - self._first_x[at])
            entries.append((np.append(rows, len(self.coupling) + at), np.append(coefficients, 1.0)))
            self.size[at] = np.abs(coefficients).max(initial=self.size[at])
            self._of_subproblem[at].append(len(self.pool))
            self.pool.append(column)
        self._matrices.append(_stack_columns(entries, len(self.duals)))
        self._costs.append(np.array([self._subproblems[new.subproblem].problem.objective(new.x) for new in columns]))
        self._lp.add_columns(self._costs[-1], self._matrices[-1])

    def _coefficients(self, at: int, x: Floats) -> tuple[Ints, Floats]:
        """Return the coupling rows in which a subproblem's schedule `x` is non-zero, and its coefficients there."""
        row, column, weight = self._terms[at]
        coefficients = np.bincount(row, weight * x[column])
        used = np.flatnonzero(np.abs(coefficients) > 1e-9)
        return used, coefficients[used].astype(float)

    def best_columns(self, max_unused: int) -> list[Column]:
        """Return the columns in use, by falling weight, then up to `max_unused` others by rising reduced cost."""
        costs = np.concatenate([np.zeros(0), *self._costs])
        reduced = costs - np.concatenate([np.zeros(0), *(columns.T @ self.duals for columns in self._matrices)])
        order = np.lexsort((reduced, -self.weights))[: np.count_nonzero(self.weights) + max_unused]
        return [self.pool[at] for at in order.tolist()]

    def apply_bounds(self, at: int) -> None:
        """Fix at 0 the weights of a subproblem's columns that violate the current bounds of its integers."""
        subproblem, own = self._subproblems[at], np.array(self._of_subproblem[at])
        values = np.array([self.pool[index].x[subproblem.integers] for index in own])
        fits = ((values >= subproblem.lower - 1e-6) & (values <= subproblem.upper + 1e-6)).all(axis=1)
        self._lp.set_bounds(self._first + own, np.zeros(len(own)), np.where(fits, np.inf, 0))
        self.convexity_duals[at] = np.inf

    def solve(self, centre: Floats, radius: Floats) -> bool:
        """Solve with each boxed dual within `radius` of its `centre`. Return whether there is an optimum."""
        self._edges = np.append(centre + radius, radius - centre)
        if self._quadratic:
            if not isinstance(point := dispatch(standalone_task(self.problem()), np.zeros(0)), DispatchSolution):
                return False
            self.objective, self.x = point.objective, point.x
            self.set_duals(point.duals)
            return True
        self._lp.set_costs(self._edges)
        if not math.isfinite(objective := run_in_threads([self._lp.solve], threading.Event())[0]):
            return False
        self.objective, self.x = objective, self._lp.x
        self.set_duals(self._lp.duals)
        return True

    def solution(self) -> Floats:
        """Return the master solution in the variables of the full problem: the weighted sum of the columns."""
        x, weights = np.zeros(len(self._full.cost)), self.weights
        x[self.explicit] = self.x[len(self._edges) : self._first]
        for at in np.flatnonzero(weights > 0).tolist():
            x[self._subproblems[self.pool[at].subproblem].columns] += weights[at] * self.pool[at].x
        return x


def _entries(by_column: sparse.csr_array, columns: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the row, the position in `columns`, and the coefficient of each non-zero of some columns."""
    starts, counts = by_column.indptr[columns], by_column.indptr[columns + 1] - by_column.indptr[columns]
    place = np.repeat(np.arange(len(columns)), counts)
    at = np.arange(len(place)) + (starts - counts.cumsum() + counts)[place]
    return by_column.indices[at].astype(np.intp), place, by_column.data[at]


def _stack_columns(columns: list[tuple[Ints, Floats]], height: int) -> sparse.csc_array:
    """Build a sparse matrix from each column's (rows, values)."""
    rows = np.concatenate([np.zeros(0, np.intp), *(at for at, _ in columns)])
    values = np.concatenate([np.zeros(0), *(own for _, own in columns)])
    starts = np.cumsum([0, *(len(at) for at, _ in columns)])
    return sparse.csc_array((values, rows, starts), shape=(height, len(columns)))
