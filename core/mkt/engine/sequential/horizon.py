"""Clear the intervals one after another, each from where the last one ended, out of one model of them all.

An interval sees no later costs or demand. It does keep each resource able to meet its own later limits, such as a stop
or an end level, because bounds are first propagated along the resources' own rows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.sced.dispatch import Point, Task
from mkt.engine.sequential.bound_propagation import implied_bounds, propagate
from mkt.engine.sequential.interval import Columns, Solved, solve_interval
from mkt.model.program import Problem, Program
from mkt.model.terms import Floats, Ints

SETTLED = 1e-9


class Sequence:
    """`history`, where it is not NaN, holds the values that later intervals start from in place of this run's own."""

    def __init__(self, task: Task, constant_cost: Floats, history: Floats, owners: Ints) -> None:
        self._task, self._history, self._owners = task, history, owners
        self._constant_cost, self._count = constant_cost, len(constant_cost)
        program, problem = task.program, task.program.problem()
        own = np.flatnonzero(~program.of_rows(lambda block: block.system or block.elastic))
        rows = problem.matrix[own], problem.row_lower[own], problem.row_upper[own]
        self._lower, self._upper = propagate(*rows, problem.lower, problem.upper, most_sweeps=4 * self._count + 10)
        self._solved: dict[int, tuple[bytes, Solved]] = {}
        self.failed = 0
        """The interval that could not be cleared."""

    @property
    def unproved(self) -> float:
        """The most by which better schedules of the intervals, each from the start that it had, could cost less."""
        return sum(solved.unproved for _, solved in self._solved.values())

    @property
    def doubtful_penalties(self) -> bool:
        return any(solved.doubtful_penalties for _, solved in self._solved.values())

    def run(self, outdated: Callable[[Point], bool]) -> Point | Outcome:
        """Go through the horizon, and again for as long as that shows rows to be missing."""
        stage = next(self._task.stages)
        while isinstance(point := self._sweep(stage), Point):
            if not (self._task.separate(point.x, stage) or outdated(point)):
                break
        return point

    def _sweep(self, stage: int) -> Point | Outcome:
        whole = _Split(self._task.program, self._lower, self._upper, self._constant_cost)
        x, duals = whole.lower.copy(), np.zeros(len(whole.row_lower))
        lower, upper = whole.lower.copy(), whole.upper.copy()
        past = np.pad(self._history, (0, len(x) - len(self._history)), constant_values=np.nan)
        for interval in range(1, self._count + 1):
            self._task.options.progress(f"interval {interval} of {self._count}", None)
            columns, rows, problem = whole.window(interval)
            point = self._solve(interval, problem, whole, columns, rows)
            if not isinstance(point, Point):
                self.failed = interval
                return point
            x[columns], duals[rows] = point.x, point.duals
            lower[columns], upper[columns] = problem.lower, problem.upper
            whole.settle(columns, rows, point.problem, np.where(np.isnan(past[columns]), point.x, past[columns]))
        problem = whole.decoupled()
        choices = replace(problem, lower=lower, upper=upper)
        return Point(x, duals, problem.objective(x), x, problem, stage, self._task.program.revision, choices)

    def _solve(self, interval: int, problem: Problem, whole: "_Split", columns: Ints, rows: Ints) -> Point | Outcome:
        """Most intervals are the same as in the sweep before, and are not solved again."""
        parts = problem.lower, problem.upper, problem.row_lower, problem.row_upper, rows, *whole.ties.costs[:, columns]
        key = np.concatenate(parts).round(9).tobytes()
        if self._solved.get(interval, (None,))[0] != key:
            if self._task.options.seconds_left <= 0:
                return Outcome.STOPPED
            found = self._optimum(problem, whole, columns)
            if found is Outcome.INFEASIBLE and whole.elastic[rows].any():
                found = self._optimum(_given_way(problem, whole.elastic[rows]), whole, columns)
            if not isinstance(found, Solved):
                return found
            self._solved[interval] = key, found
        return self._solved[interval][1].point

    def _optimum(self, problem: Problem, whole: "_Split", columns: Ints) -> Solved | Outcome:
        if not len(columns):
            held = (problem.row_lower <= 1e-6).all() and (problem.row_upper >= -1e-6).all()
            nothing = Point(problem.cost, np.zeros(len(problem.row_lower)), 0.0, problem.cost, problem, 0, 0)
            return Solved(nothing) if held else Outcome.INFEASIBLE
        program = self._task.program
        owners = np.pad(self._owners, (0, program.width - len(self._owners)), constant_values=-1)
        known = program.indicator[columns], program.penalty[columns], owners[columns]
        return solve_interval(problem, Columns(*known, whole.ties.within(columns, whole.lower)), self._task.options)


def _given_way(problem: Problem, elastic: np.ndarray) -> Problem:
    """Move the bounds of the rows that yield by the least that makes the problem feasible."""
    session = Session(problem.elastic(elastic, np.ones(len(elastic))), integer=bool(problem.integer.any()))
    if session.solve() is not Outcome.OPTIMAL:
        return problem
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    under, over = session.x[len(problem.cost) :].reshape(2, -1)
    lower[elastic] -= under
    upper[elastic] += over
    return replace(problem, row_lower=lower, row_upper=upper)


class _Split:
    """A program by interval. A row belongs to the last interval in which it has a free column."""

    def __init__(self, program: Program, lower: Floats, upper: Floats, constant_cost: Floats) -> None:
        self._whole = whole = program.problem()
        self.lower, self.upper = (
            np.append(lower, whole.lower[len(lower) :]),
            np.append(upper, whole.upper[len(upper) :]),
        )
        self.free = self.upper - self.lower > SETTLED
        self.upper[~self.free] = self.lower[~self.free]
        self.elastic = program.of_rows(lambda block: block.elastic)
        self.ties = program.ties.widened(program.width)
        self._interval = program.intervals()
        settled = np.where(self.free, 0.0, self.lower)
        # A gap is a share of all that an interval costs.
        settled_cost = (whole.cost + whole.slope * settled / 2) * settled
        self._offset = constant_cost + np.bincount(self._interval - 1, settled_cost, len(constant_cost))
        # What is fixed from the start, or settled since, is moved into the rows' bounds.
        constant = whole.matrix @ settled
        self.row_lower, self.row_upper = whole.row_lower - constant, whole.row_upper - constant
        entries = sparse.csr_array(whole.matrix @ sparse.diags_array(1.0 * self.free))
        entries.eliminate_zeros()
        self._last = np.maximum(program.intervals(of_rows=True) * (np.diff(entries.indptr) == 0), 1)
        row = np.repeat(np.arange(len(constant)), np.diff(entries.indptr))
        np.maximum.at(self._last, row, self._interval[entries.indices])
        self._rows, self._columns = entries, sparse.csr_array(entries.T)
        empty = np.diff(entries.indptr) == 0
        withdrawn = np.isinf(whole.row_lower) & np.isinf(whole.row_upper)
        self._needed = (~empty & ~withdrawn) | (self.row_lower > 1e-6) | (self.row_upper < -1e-6)
        self._bounds = [
            self.lower.copy(),
            self.upper.copy(),
            np.full(len(constant), -np.inf),
            np.full(len(constant), np.inf),
        ]
        self._open = [np.where(self.free, self.lower, 0.0), np.where(self.free, self.upper, 0.0)]

    def window(self, interval: int) -> tuple[Ints, Ints, Problem]:
        """Return one interval's columns, rows and problem."""
        columns = np.flatnonzero(self.free & (self._interval == interval))
        rows = np.flatnonzero(self._needed & (self._last == interval))
        touched = np.unique(self._columns[columns].indices)
        later = touched[(self._last[touched] > interval) & ~self.elastic[touched]]
        near, ahead = _compact(self._rows[later], columns)
        tight = implied_bounds(
            ahead, self.row_lower[later], self.row_upper[later], *(bound[near] for bound in self._open)
        )
        lower, upper = (bound[np.searchsorted(near, columns)] for bound in tight)
        whole, matrix = self._whole, _select(self._rows[rows], columns)
        parts = whole.cost[columns], whole.slope[columns], lower, upper, whole.integer[columns]
        return (
            columns,
            rows,
            Problem(*parts, matrix, self.row_lower[rows], self.row_upper[rows], self._offset[interval - 1]),
        )

    def settle(self, columns: Ints, rows: Ints, solved: Problem, values: Floats) -> None:
        """Record the problem that an interval solved, and move its values into later rows' bounds."""
        used = solved.lower, solved.upper, solved.row_lower, solved.row_upper
        for bounds, at, own in zip(self._bounds, (columns, columns, rows, rows), used, strict=True):
            bounds[at] = own
        entries = self._columns[columns]
        moved = entries.data * np.repeat(values, np.diff(entries.indptr))
        for bounds in (self.row_lower, self.row_upper):
            np.subtract.at(bounds, entries.indices, moved)
        self._open[0][columns] = self._open[1][columns] = 0.0

    def decoupled(self) -> Problem:
        """Return the intervals' problems side by side, in the shape of the whole, for pricing."""
        entries = self._rows.tocoo()
        own = self._interval[entries.col] == self._last[entries.row]
        matrix = sparse.csr_array((entries.data[own], (entries.row[own], entries.col[own])), shape=entries.shape)
        lower, upper, row_lower, row_upper = self._bounds
        return replace(self._whole, lower=lower, upper=upper, matrix=matrix, row_lower=row_lower, row_upper=row_upper)


def _compact(rows: sparse.csr_array, columns: Ints) -> tuple[Ints, sparse.csr_array]:
    """Return the columns that some rows use, with `columns`, and the rows over those alone."""
    near = np.union1d(rows.indices, columns)
    return near, sparse.csr_array(
        (rows.data, np.searchsorted(near, rows.indices), rows.indptr), (rows.shape[0], len(near))
    )


def _select(rows: sparse.csr_array, columns: Ints) -> sparse.csr_array:
    """Pick columns, at a cost that does not grow with the width of the whole program."""
    near, compact = _compact(rows, columns)
    return compact[:, np.searchsorted(near, columns)]
