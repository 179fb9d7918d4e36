"""Sequential (myopic) clearing: split a multi-interval model by interval, and solve the intervals in order.

An interval starts from the previous interval's solution and sees no later costs or demand. Bounds are first propagated
along each resource's own rows, so the resource can still meet its later limits, such as a shutdown or a final state of
charge.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask
from mkt.engine.sequential.bound_propagation import implied_bounds, propagate
from mkt.engine.sequential.interval import IntervalColumns, IntervalSolution, solve_interval
from mkt.model.program import Problem, Program
from mkt.model.terms import Floats, Ints

FIXED_TOLERANCE = 1e-9


class SequentialClearing:
    """Clears the intervals in order.

    Where `history` is not NaN, later intervals start from its values in place of this pass's own solution.
    """

    def __init__(self, task: SolveTask, constant_cost: Floats, history: Floats, owners: Ints) -> None:
        self._task, self._history, self._owners = task, history, owners
        self._constant_cost, self._count = constant_cost, len(constant_cost)
        program, problem = task.program, task.program.problem()
        own = np.flatnonzero(~program.of_rows(lambda block: block.system or block.elastic))
        rows = problem.matrix[own], problem.row_lower[own], problem.row_upper[own]
        self._lower, self._upper = propagate(*rows, problem.lower, problem.upper, max_sweeps=4 * self._count + 10)
        self._solved: dict[int, tuple[bytes, IntervalSolution]] = {}
        self.failed = 0
        """The interval that could not be cleared."""

    @property
    def absolute_gap(self) -> float:
        """The sum of the intervals' absolute MIP gaps, each given the interval's initial state."""
        return sum(solved.absolute_gap for _, solved in self._solved.values())

    @property
    def avoidable_penalties(self) -> bool:
        return any(solved.avoidable_penalties for _, solved in self._solved.values())

    @property
    def unproved_indicators(self) -> bool:
        return any(solved.unproved_indicators for _, solved in self._solved.values())

    def run(self, apply_corrections: Callable[[DispatchSolution], bool]) -> DispatchSolution | SolveStatus:
        """Sweep the horizon, and repeat for as long as the solution adds lazy constraints or corrections."""
        stage = next(self._task.stages)
        while isinstance(point := self._sweep(stage), DispatchSolution):
            if not (self._task.add_lazy_rows(point.x, stage) or apply_corrections(point)):
                break
        return point

    def _sweep(self, stage: int) -> DispatchSolution | SolveStatus:
        split = _IntervalSplit(self._task.program, self._lower, self._upper, self._constant_cost)
        x, duals = split.lower.copy(), np.zeros(len(split.row_lower))
        lower, upper = split.lower.copy(), split.upper.copy()
        past = np.pad(self._history, (0, len(x) - len(self._history)), constant_values=np.nan)
        for interval in range(1, self._count + 1):
            self._task.options.progress(f"interval {interval} of {self._count}", None)
            columns, rows, problem = split.interval_problem(interval)
            point = self._solve_or_reuse(interval, problem, split, columns, rows)
            if not isinstance(point, DispatchSolution):
                self.failed = interval
                return point
            x[columns], duals[rows] = point.x, point.duals
            lower[columns], upper[columns] = problem.lower, problem.upper
            split.fix_interval(columns, rows, point.problem, np.where(np.isnan(past[columns]), point.x, past[columns]))
        problem = split.decoupled()
        unfixed_problem = replace(problem, lower=lower, upper=upper)
        return DispatchSolution(
            x, duals, problem.objective(x), x, problem, stage, self._task.program.revision, unfixed_problem
        )

    def _solve_or_reuse(
        self, interval: int, problem: Problem, split: "_IntervalSplit", columns: Ints, rows: Ints
    ) -> DispatchSolution | SolveStatus:
        """Solve one interval, or reuse its solution if the problem is the same as in the previous sweep."""
        parts = problem.lower, problem.upper, problem.row_lower, problem.row_upper, rows, *split.ties.costs[:, columns]
        key = np.concatenate(parts).round(9).tobytes()
        if self._solved.get(interval, (None,))[0] != key:
            if self._task.options.seconds_left <= 0:
                return SolveStatus.STOPPED
            found = self._optimise(problem, split, columns)
            if found is SolveStatus.INFEASIBLE and split.elastic[rows].any():
                found = self._optimise(_relax_elastic_rows(problem, split.elastic[rows]), split, columns)
            if not isinstance(found, IntervalSolution):
                return found
            self._solved[interval] = key, found
        return self._solved[interval][1].point

    def _optimise(self, problem: Problem, split: "_IntervalSplit", columns: Ints) -> IntervalSolution | SolveStatus:
        if not len(columns):
            feasible = (problem.row_lower <= 1e-6).all() and (problem.row_upper >= -1e-6).all()
            empty = DispatchSolution(problem.cost, np.zeros(len(problem.row_lower)), 0.0, problem.cost, problem, 0, 0)
            return IntervalSolution(empty) if feasible else SolveStatus.INFEASIBLE
        program = self._task.program
        owners = np.pad(self._owners, (0, program.width - len(self._owners)), constant_values=-1)
        known = program.indicator[columns], program.penalty[columns], owners[columns]
        return solve_interval(
            problem, IntervalColumns(*known, split.ties.within(columns, split.lower)), self._task.options
        )


def _relax_elastic_rows(problem: Problem, elastic: np.ndarray) -> Problem:
    """Relax the bounds of the elastic rows by the minimum that makes the problem feasible."""
    solver = HighsSolver(problem.elastic(elastic, np.ones(len(elastic))), integer=bool(problem.integer.any()))
    if solver.solve() is not SolveStatus.OPTIMAL:
        return problem
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    under, over = solver.x[len(problem.cost) :].reshape(2, -1)
    lower[elastic] -= under
    upper[elastic] += over
    return replace(problem, row_lower=lower, row_upper=upper)


class _IntervalSplit:
    """A program split by interval. A row belongs to the last interval in which it has a free column."""

    def __init__(self, program: Program, lower: Floats, upper: Floats, constant_cost: Floats) -> None:
        self._full = full = program.problem()
        self.lower, self.upper = (
            np.append(lower, full.lower[len(lower) :]),
            np.append(upper, full.upper[len(upper) :]),
        )
        self.free = self.upper - self.lower > FIXED_TOLERANCE
        self.upper[~self.free] = self.lower[~self.free]
        self.elastic = program.of_rows(lambda block: block.elastic)
        self.ties = program.ties.pad_columns(program.width)
        self._interval = program.intervals()
        fixed_values = np.where(self.free, 0.0, self.lower)
        # The MIP gap is relative to an interval's total cost, so the offset includes the cost of fixed columns.
        fixed_cost = (full.cost + full.slope * fixed_values / 2) * fixed_values
        self._offset = constant_cost + np.bincount(self._interval - 1, fixed_cost, len(constant_cost))
        # Fixed columns are substituted into the row bounds.
        constant = full.matrix @ fixed_values
        self.row_lower, self.row_upper = full.row_lower - constant, full.row_upper - constant
        entries = sparse.csr_array(full.matrix @ sparse.diags_array(1.0 * self.free))
        entries.eliminate_zeros()
        self._last = np.maximum(program.intervals(of_rows=True) * (np.diff(entries.indptr) == 0), 1)
        row = np.repeat(np.arange(len(constant)), np.diff(entries.indptr))
        np.maximum.at(self._last, row, self._interval[entries.indices])
        self._rows, self._columns = entries, sparse.csr_array(entries.T)
        empty = np.diff(entries.indptr) == 0
        withdrawn = np.isinf(full.row_lower) & np.isinf(full.row_upper)
        self._needed = (~empty & ~withdrawn) | (self.row_lower > 1e-6) | (self.row_upper < -1e-6)
        self._bounds = [
            self.lower.copy(),
            self.upper.copy(),
            np.full(len(constant), -np.inf),
            np.full(len(constant), np.inf),
        ]
        self._free_bounds = [np.where(self.free, self.lower, 0.0), np.where(self.free, self.upper, 0.0)]

    def interval_problem(self, interval: int) -> tuple[Ints, Ints, Problem]:
        """Return one interval's columns, rows and problem."""
        columns = np.flatnonzero(self.free & (self._interval == interval))
        rows = np.flatnonzero(self._needed & (self._last == interval))
        touched = np.unique(self._columns[columns].indices)
        later = touched[(self._last[touched] > interval) & ~self.elastic[touched]]
        near, ahead = _compact(self._rows[later], columns)
        tight = implied_bounds(
            ahead, self.row_lower[later], self.row_upper[later], *(bound[near] for bound in self._free_bounds)
        )
        lower, upper = (bound[np.searchsorted(near, columns)] for bound in tight)
        full, matrix = self._full, _select(self._rows[rows], columns)
        parts = full.cost[columns], full.slope[columns], lower, upper, full.integer[columns]
        return (
            columns,
            rows,
            Problem(*parts, matrix, self.row_lower[rows], self.row_upper[rows], self._offset[interval - 1]),
        )

    def fix_interval(self, columns: Ints, rows: Ints, solved: Problem, values: Floats) -> None:
        """Record an interval's solved problem, and substitute its values into the rows of later intervals."""
        used = solved.lower, solved.upper, solved.row_lower, solved.row_upper
        for bounds, at, own in zip(self._bounds, (columns, columns, rows, rows), used, strict=True):
            bounds[at] = own
        entries = self._columns[columns]
        moved = entries.data * np.repeat(values, np.diff(entries.indptr))
        for bounds in (self.row_lower, self.row_upper):
            np.subtract.at(bounds, entries.indices, moved)
        self._free_bounds[0][columns] = self._free_bounds[1][columns] = 0.0

    def decoupled(self) -> Problem:
        """Return the block-diagonal problem of all intervals, in the shape of the full problem, for pricing."""
        entries = self._rows.tocoo()
        own = self._interval[entries.col] == self._last[entries.row]
        matrix = sparse.csr_array((entries.data[own], (entries.row[own], entries.col[own])), shape=entries.shape)
        lower, upper, row_lower, row_upper = self._bounds
        return replace(self._full, lower=lower, upper=upper, matrix=matrix, row_lower=row_lower, row_upper=row_upper)


def _compact(rows: sparse.csr_array, columns: Ints) -> tuple[Ints, sparse.csr_array]:
    """Return the union of `columns` and the columns that `rows` use, and `rows` restricted to that union."""
    near = np.union1d(rows.indices, columns)
    return near, sparse.csr_array(
        (rows.data, np.searchsorted(near, rows.indices), rows.indptr), (rows.shape[0], len(near))
    )


def _select(rows: sparse.csr_array, columns: Ints) -> sparse.csr_array:
    """Select columns, in a time that does not grow with the width of the full program."""
    near, compact = _compact(rows, columns)
    return compact[:, np.searchsorted(near, columns)]
