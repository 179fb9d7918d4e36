"""Security-constrained economic dispatch (SCED) of a fixed commitment, and the loop that adds lazy constraints."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.backends.quadratic import TangentRefinement, solve_kkt
from mkt.engine.options import Options
from mkt.engine.sced.indicators import round_indicators
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Floats, Ints
from mkt.model.tie_breaking import Ties

MAX_REFINEMENTS = 60
RELAXATION = 0


@dataclass(frozen=True)
class SolveTask:
    """A program to solve, with its options and its lazy-constraint callback.

    `add_lazy_rows(x, stage)` adds the rows that `x` violates, and returns whether any row changed. A stage numbers one
    solve: `RELAXATION` for relaxations, and a new number from `stages` for each dispatch.
    """

    program: Program
    add_lazy_rows: Callable[[Floats, int], bool]
    options: Options
    stages: Iterator[int] = field(default_factory=lambda: itertools.count(RELAXATION + 1))


@dataclass(frozen=True)
class DispatchSolution:
    """An optimal economic dispatch, with its duals."""

    x: Floats
    duals: Floats
    objective: float
    commitment: Floats
    """`x`, with the indicators that were left free rounded."""
    problem: Problem
    """The continuous problem that was solved."""
    stage: int
    revision: int
    """The `Program.revision` for which the dispatch is optimal."""
    unfixed_problem: Problem | None = None
    """The problem before its integers were fixed, if that is not the current program."""
    relaxed_duals: Floats | None = None
    """The duals with every indicator relaxed, if fixing some cost nothing. They prove the indicators optimal."""


def standalone_task(problem: Problem, indicator: Bools | None = None, ties: Ties | None = None) -> SolveTask:
    """Return a task that solves a problem with no rules or lazy constraints to a MIP gap of 0."""
    none = np.zeros(len(problem.cost), bool)
    program = Program.of(problem, none if indicator is None else indicator, none, ties or Ties.none())
    return SolveTask(program, lambda x, stage: False, Options(gap=0.0))


def solve_with_lazy_rows(
    task: SolveTask, solver: HighsSolver, problem: Callable[[], Problem], stage: int, *, timed: bool
) -> SolveStatus:
    """Solve the LP and add the violated lazy constraints, until none is violated."""
    while (status := solver.solve(task.options.seconds_left if timed else math.inf)) is SolveStatus.OPTIMAL:
        if not task.add_lazy_rows(solver.x, stage):
            break
        solver.extend(problem())
        if stage != RELAXATION:
            solver.disable_cost_perturbation()
    return status


def dispatch(task: SolveTask, commitment: Floats, *, timed: bool = False) -> DispatchSolution | SolveStatus:
    """Solve the SCED with the integers fixed as in `commitment`.

    An indicator is fixed only if it would otherwise be fractional.
    """
    program = task.program
    fixed = np.flatnonzero(program.integer & ~program.indicator)
    relaxed: DispatchSolution | None = None
    while isinstance(point := _solve_exactly(task, fixed, commitment[fixed].round(), timed=timed), DispatchSolution):
        rounded, fractional = round_indicators(program.problem(), point.x, program.indicator & program.integer)
        if not len(to_fix := np.setdiff1d(np.flatnonzero(fractional), fixed)):
            duals = None if relaxed is None else _duals_if_still_optimal(relaxed, point)
            return replace(point, commitment=rounded, relaxed_duals=duals)
        fixed, relaxed = np.union1d(fixed, to_fix), relaxed or point
    return point


def _duals_if_still_optimal(relaxed: DispatchSolution, point: DispatchSolution) -> Floats | None:
    """Return the relaxation's duals if `point` costs no more, and no row that they price has been withdrawn."""
    duals = np.pad(relaxed.duals, (0, len(point.duals) - len(relaxed.duals)))
    withdrawn = np.isinf(point.problem.row_lower) & np.isinf(point.problem.row_upper)
    same_cost = point.objective <= relaxed.objective + cost_tolerance(relaxed)
    return duals if same_cost and not duals[withdrawn].any() else None


def cost_tolerance(point: DispatchSolution) -> float:
    """Return the difference in cost that is within the solver's tolerances."""
    return 1e-6 + 1e-11 * abs(point.objective)


def _solve_exactly(task: SolveTask, fixed: Ints, values: Floats, *, timed: bool) -> DispatchSolution | SolveStatus:
    """Solve with some columns fixed. Refine the tangents of quadratic costs until the solution is exact."""

    def problem() -> Problem:
        return task.program.problem().fixing(fixed, values)

    stage, first = next(task.stages), problem()
    tangents = TangentRefinement(first)
    solver = HighsSolver(first, tangents.points, threads=task.options.threads)
    if len(fixed):
        solver.limit_presolve()
    for rounds in itertools.count():
        if (status := solve_with_lazy_rows(task, solver, problem, stage, timed=timed)) is not SolveStatus.OPTIMAL:
            return status
        x, duals = solver.x, solver.duals
        if not len(solver.quadratic) or tangents.converged or rounds == MAX_REFINEMENTS:
            break
        if kkt_solution := solve_kkt(solver.problem, x, *solver.basis()):
            if not task.add_lazy_rows(kkt_solution[0], stage):
                x, duals = kkt_solution
                break
            solver.extend(problem())
        solver.move_tangents(tangents.around(x[solver.quadratic]))
    return DispatchSolution(x, duals, solver.problem.objective(x), x, solver.problem, stage, task.program.revision)
