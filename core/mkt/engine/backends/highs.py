"""LPs and MILPs in a persistent HiGHS instance, so that a re-solve after lazy constraints is warm-started."""

import enum
import math
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import highspy
import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.quadratic import tangent_segments
from mkt.errors import NoScheduleError
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

ModelStatus = highspy.HighsModelStatus
T = TypeVar("T")
SECONDS_TO_CANCEL = 3.0
MANY_ROWS = 100_000


class PresolveRule(enum.IntFlag):
    """Bits of HiGHS's option `presolve_rule_off`, for which highspy has no names.

    They follow `PresolveRuleType` in HiGHS's `lp_data/HConst.h`. A test compares them with the list in HiGHS's log.
    """

    DEPENDENT_EQUATIONS = 1 << 10
    DEPENDENT_FREE_COLUMNS = 1 << 11
    AGGREGATOR = 1 << 12
    PARALLEL_ROWS_AND_COLUMNS = 1 << 13
    SPARSIFY = 1 << 14


class SolveStatus(enum.Enum):
    """How a solve ended. `STOPPED` covers time and node limits, the objective target and an interrupt."""

    OPTIMAL = enum.auto()
    STOPPED = enum.auto()
    INFEASIBLE = enum.auto()


LIMIT_REACHED = (
    ModelStatus.kTimeLimit,
    ModelStatus.kObjectiveTarget,
    ModelStatus.kSolutionLimit,
    ModelStatus.kInterrupt,
)


def _release(highs: Any, cancelled: threading.Event) -> None:
    if not cancelled.is_set():  # A cancelled solve may still be running.
        highs.clear()


def run_in_threads(jobs: Sequence[Callable[[], T]], cancelled: threading.Event) -> list[T]:
    """Run each job on a new thread, so that Ctrl-C reaches Python and each job may set HiGHS's thread count."""
    futures: list[Future[T]] = [Future() for _ in jobs]

    def work(job: Callable[[], T], future: Future[T]) -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)
        highspy.Highs.resetGlobalScheduler(False)

    workers = [threading.Thread(target=work, args=pair, daemon=True) for pair in zip(jobs, futures, strict=True)]
    for worker in workers:
        worker.start()
    try:
        for worker in workers:
            worker.join()
    except KeyboardInterrupt:
        cancelled.set()
        wait(futures, SECONDS_TO_CANCEL)
        raise
    return [future.result() for future in futures]


class HighsSolver:
    """A problem loaded into HiGHS, with each quadratic cost replaced by an outer approximation.

    `points` has one row for each quadratic column: its tangent points, ascending from its lower bound to its upper.
    """

    def __init__(
        self, problem: Problem, points: Floats | None = None, *, integer: bool = False, threads: int = 1
    ) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._cancelled = cancelled = threading.Event()
        self._integer = integer
        self.set(output_flag=False, threads=threads, parallel="on" if threads > 1 and integer else "choose")
        # This presolve rule removes nothing from a network model, and on a large one takes ten times as long as the
        # solve.
        self.set(presolve_rule_off=int(PresolveRule.DEPENDENT_EQUATIONS))
        self.problem = problem
        self._columns, self._rows = np.zeros(0, np.int32), np.zeros(0, np.int32)
        self.extend(problem)
        self._check(self._highs.changeObjectiveOffset(problem.offset))
        if integer:
            columns = np.flatnonzero(problem.integer).astype(np.int32)
            self._check(
                self._highs.changeColsIntegrality(
                    len(columns), columns, np.full(len(columns), int(highspy.HighsVarType.kInteger), np.uint8)
                )
            )
        self.quadratic = np.flatnonzero(problem.slope)
        self._segments: np.ndarray = np.zeros((0, 0), np.int32)
        self._links: np.ndarray = np.zeros(0, np.int32)
        if len(self.quadratic) and points is not None:
            self._add_segments(points)
        for callback in (self._highs.cbMipInterrupt, self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt() if cancelled.is_set() else None)
        # The solver and its callbacks refer to each other, so its memory would wait for Python's next collection.
        weakref.finalize(self, _release, self._highs, cancelled).atexit = False

    def set(self, **options: Any) -> None:
        """Set options of HiGHS."""
        for name, value in options.items():
            self._check(self._highs.setOptionValue(name, value))

    def limit_presolve(self) -> None:
        """Turn off the presolve rules in `PresolveRule` if the problem is large.

        Call this when most variables are fixed: substitutions in long rows would then take longer than the solve.
        """
        if len(self._rows) >= MANY_ROWS:
            self.set(presolve_rule_off=sum(PresolveRule))

    def disable_cost_perturbation(self) -> None:
        """Keep re-solves near the current basis. Perturbed costs would move them among alternative optima."""
        self.set(dual_simplex_cost_perturbation_multiplier=0.0)

    def prefer_branching(self) -> None:
        """Turn off sub-MIP heuristics, restarts, strong branching and cuts at nodes.

        Where node LPs are quick, these take ten times as long as plain branch and bound.
        """
        heuristics = ("rins", "rens", "feasibility_jump", "root_reduced_cost")
        self.set(**{f"mip_heuristic_run_{name}": False for name in heuristics})
        self.set(mip_allow_restart=False, mip_pscost_minreliable=0, mip_allow_cut_separation_at_nodes=False)

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise NoScheduleError("The solver refused the model. Look for numbers of extreme size in the case.")

    def extend(self, problem: Problem) -> None:
        """Add the columns and rows that `problem` has gained, and update the row bounds that have changed."""
        width, height = len(self._columns), len(self._rows)
        added = self._add_columns(problem.cost[width:], problem.lower[width:], problem.upper[width:])
        self._columns = np.append(self._columns, added)
        rows = problem.matrix[height:] if height else problem.matrix
        rows = sparse.csr_array(
            (rows.data, self._columns[rows.indices], rows.indptr), (rows.shape[0], self._highs.getNumCol())
        )
        self._rows = np.append(self._rows, self._add_rows(rows, problem.row_lower[height:], problem.row_upper[height:]))
        before, lower, upper = self.problem, problem.row_lower[:height], problem.row_upper[:height]
        moved = np.flatnonzero((lower != before.row_lower[:height]) | (upper != before.row_upper[:height]))
        if len(moved):
            self._check(self._highs.changeRowsBounds(len(moved), self._rows[moved], lower[moved], upper[moved]))
        self.problem = problem

    def _add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> np.ndarray:
        first, none = self._highs.getNumCol(), np.zeros(0, np.int32)
        self._check(self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0)))
        return np.arange(first, first + len(cost), dtype=np.int32)

    def _add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> np.ndarray:
        first = self._highs.getNumRow()
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._check(self._highs.addRows(len(lower), lower, upper, rows.nnz, starts, columns, rows.data))
        return np.arange(first, first + len(lower), dtype=np.int32)

    def _add_segments(self, points: Floats) -> None:
        """Set each quadratic column equal to a sum of segments, which carry the quadratic part of its cost."""
        zeros = np.zeros(points.size)
        self._segments = self._add_columns(zeros, zeros, zeros).reshape(points.shape)
        columns = np.column_stack([self.quadratic, self._segments])
        signs = np.tile([1.0, *[-1.0] * points.shape[1]], len(points))
        links = sparse.csr_array((signs, columns.ravel(), np.arange(0, columns.size + 1, columns.shape[1])))
        self._links = self._add_rows(links, points[:, 0].copy(), points[:, 0].copy())
        slope = self.problem.slope[self.quadratic]
        self._check(self._highs.changeObjectiveOffset(self.problem.offset + slope @ points[:, 0] ** 2 / 2))
        self.move_tangents(points)

    def move_tangents(self, points: Floats) -> None:
        """Move the tangents to new points. The number of points stays the same."""
        segments, (widths, prices) = (
            self._segments.ravel(),
            tangent_segments(self.problem.slope[self.quadratic], points),
        )
        self._check(self._highs.changeColsBounds(len(segments), segments, np.zeros(len(segments)), widths.ravel()))
        self._check(self._highs.changeColsCost(len(segments), segments, prices.ravel()))

    def change_columns(self, columns: Ints, cost: Floats, lower: Floats, upper: Floats) -> None:
        """Give some columns new costs and bounds."""
        self._check(self._highs.changeColsBounds(len(columns), self._columns[columns], lower, upper))
        self._check(self._highs.changeColsCost(len(columns), self._columns[columns], cost))

    def set_mip_start(self, x: Floats) -> None:
        """Give the integer values of `x` as a MIP start. HiGHS computes the continuous values."""
        columns = np.flatnonzero(self.problem.integer)
        self._highs.setSolution(len(columns), self._columns[columns], x[columns].round())

    def set_mip_callback(self, report: Callable[[float, float], bool]) -> None:
        """Call `report(incumbent objective, dual bound)` during branch and bound, and stop if it returns true."""

        def on_interrupt_check(event: Any) -> None:
            if report(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound):
                event.interrupt()

        self._highs.cbMipInterrupt.subscribe(on_interrupt_check)

    def solve(self, seconds: float = math.inf) -> SolveStatus:
        """Solve, for at most `seconds`."""
        if seconds <= 0:
            return SolveStatus.STOPPED
        # HiGHS's run time accumulates over LP solves, but restarts for each MILP solve.
        self.set(time_limit=seconds + (0 if self._integer else self._highs.getRunTime()))
        status = self._run()
        if status not in (ModelStatus.kOptimal, *LIMIT_REACHED) and not (
            self._integer and status == ModelStatus.kInfeasible
        ):
            # A warm start can end in numerical trouble, and presolve cannot tell infeasible from unbounded.
            self._highs.clearSolver()
            self.set(presolve="off" if status == ModelStatus.kUnboundedOrInfeasible else "choose")
            status = self._run()
        if status in (ModelStatus.kOptimal, ModelStatus.kInfeasible, *LIMIT_REACHED):
            return {ModelStatus.kOptimal: SolveStatus.OPTIMAL, ModelStatus.kInfeasible: SolveStatus.INFEASIBLE}.get(
                status, SolveStatus.STOPPED
            )
        raise NoScheduleError(f"The solver gave up, with the status '{self._highs.modelStatusToString(status)}'.")

    def _run(self) -> Any:
        run_in_threads([self._highs.run], self._cancelled)
        return self._highs.getModelStatus()

    @property
    def has_solution(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    @property
    def objective(self) -> float:
        return float(self._highs.getInfo().objective_function_value)

    @property
    def bound(self) -> float:
        """The MILP's dual bound, which is valid even if the solve was stopped."""
        info = self._highs.getInfo()
        return float(info.mip_dual_bound) if info.valid and info.mip_node_count >= 0 else -math.inf

    @property
    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)[self._columns]

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)[self._rows]

    def basis(self) -> tuple[Bools, Bools]:
        """Return which columns and rows are basic, counting a quadratic column and its segments as one column."""
        _, basic = self._highs.getBasicVariables()
        columns, rows = np.zeros(self._highs.getNumCol(), bool), np.zeros(self._highs.getNumRow(), bool)
        # getBasicVariables gives column j as j, and row i as -1 - i.
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = True
        columns[self.quadratic] &= columns[self._segments].any(axis=1) | rows[self._links]
        return columns[self._columns], rows[self._rows]
