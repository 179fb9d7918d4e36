"""Clear one pass: unit commitment (SCUC), economic dispatch (SCED), tie-breaking and the pricing run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mkt.case.case import Case
from mkt.engine.backends.highs import SolveStatus
from mkt.engine.decomposition.scuc_bound import run_column_generation
from mkt.engine.diagnosis import diagnose
from mkt.engine.options import HIGHS, Options, relative_gap
from mkt.engine.pricing.market_prices import compute_prices
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask, dispatch
from mkt.engine.sced.indicator_milp import optimise_indicators
from mkt.engine.sced.tie_breaking import break_ties
from mkt.engine.scuc.commitment import MIN_GAP, CommitmentSolver
from mkt.engine.sequential.horizon import SequentialClearing
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.prices import Prices
from mkt.model.solved import ClearedModel, SolvedModel
from mkt.model.terms import Expression, Floats, Ints

AddRows = Callable[[Floats, int], bool]
"""Takes a solution and its stage, lets rules add or withdraw rows, and returns whether any rule did."""
MAX_TIE_BREAKS = 20


@dataclass(frozen=True)
class PassOptions:
    """How one pass is cleared. The fields are the arguments of the same names of `Clear.__call__`."""

    sequential: bool = False
    after: ClearedModel | None = None
    fixed_commitment: ClearedModel | None = None
    mip_start: ClearedModel | None = None


@dataclass(frozen=True)
class SolveQuality:
    """The SCUC's lower bound and caveats. The defaults suit a pass with no SCUC, whose dispatch is optimal."""

    bound: float = math.inf
    step_error: float = 0.0
    avoidable_penalties: bool = False
    unproved_indicators: bool = False

    def warn(self, case: Case) -> None:
        if self.avoidable_penalties:
            case.warn(
                "The schedule pays penalties that a better one may avoid, and they set prices. Try a smaller gap."
            )
        if self.unproved_indicators:
            case.warn(
                "The dispatch is not proved the cheapest for its commitment: the choice of modes, such as whether "
                "storage charges or discharges, stopped at its limit of nodes or time. A cheaper dispatch could have "
                "other prices."
            )


def clear(
    model: BuiltModel, add_lazy_rows: AddRows, correct: AddRows, options: Options, pass_options: PassOptions
) -> ClearedModel:
    """Solve and price a market.

    `add_lazy_rows` adds the lazy constraints, such as branch and N-1 limits, that a trial solution violates. `correct`
    lets rules change rows in view of the final schedule, which is then solved again.
    """
    program = model.program
    task = SolveTask(program, add_lazy_rows, options)
    if (program.lower > program.upper).any():
        raise NoScheduleError(diagnose(task))

    def apply_corrections(point: DispatchSolution) -> bool:
        return correct(point.x, point.stage)

    owners = model.owners.grouped(model.owners.of_columns(program))
    if options.solver != HIGHS:
        model.case.assume(f"{options.solver} chooses the integers, if there are any; HiGHS dispatches and prices")
    commitment, mip_start = (
        _commitment_of(model, other) for other in (pass_options.fixed_commitment, pass_options.mip_start)
    )
    options.stop.has_schedule = commitment is not None and not pass_options.sequential
    fixed = np.flatnonzero(program.integer & ~program.indicator)
    original_bounds = program.lower[fixed], program.upper[fixed]
    if commitment is not None:
        program.lower[fixed] = program.upper[fixed] = commitment[fixed].round()
    if pass_options.sequential:
        after = pass_options.after
        history = _matching_values(model, after.solved, after.solved.x) if after else np.zeros(0)
        solution, quality = _clear_sequentially(
            task, SequentialClearing(task, model.constant_cost, history, owners), apply_corrections
        )
    else:
        solution, quality = _clear_multi_interval(task, model, owners, apply_corrections, commitment, mip_start)
    if not isinstance(solution, DispatchSolution):
        raise NoScheduleError(diagnose(task) if solution is SolveStatus.INFEASIBLE else _no_schedule_message(options))
    options.stop.has_schedule = True
    options.progress("pricing", None)
    width = len(solution.x)
    problem = solution.unfixed_problem or replace(
        solution.problem, lower=program.lower[:width], upper=program.upper[:width]
    )
    program.lower, program.upper = program.lower.copy(), program.upper.copy()
    program.lower[fixed], program.upper[fixed] = original_bounds
    solved, prices, pricing = compute_prices(task, model, solution)
    quality.warn(model.case)
    bound = min(quality.bound, solution.objective)
    if pass_options.fixed_commitment and commitment is not None:
        bound -= pass_options.fixed_commitment.objective - pass_options.fixed_commitment.bound
    optimal = relative_gap(solution.objective, bound) <= max(options.gap, MIN_GAP)
    if (
        pass_options.fixed_commitment
        and pass_options.fixed_commitment.optimal
        and commitment is not None
        and not optimal
    ):
        model.case.warn(
            "The commitment was found within the gap asked, but that amount is a larger share of the published pass's "
            "objective, so the status is 'feasible'. Ask for a smaller gap to prove more."
        )
    payments: list[Expression] = []
    figures = solution.objective, bound, optimal, quality.step_error
    return ClearedModel(solved, problem, *figures, pricing, Prices(**prices, _payments=payments), payments)


def _commitment_of(model: BuiltModel, other: ClearedModel | None) -> Floats | None:
    """Return another pass's solution on this model's columns, or None if it lacks any integer variable."""
    if other is None:
        return None
    values = _matching_values(model, other.solved, other.solved.commitment)
    return None if np.isnan(values[model.program.integer]).any() else values


def _clear_multi_interval(
    task: SolveTask,
    model: BuiltModel,
    owners: Ints,
    apply_corrections: Callable[[DispatchSolution], bool],
    commitment: Floats | None,
    mip_start: Floats | None,
) -> tuple[DispatchSolution | SolveStatus, SolveQuality]:
    """Solve all intervals as one problem. Repeat for as long as a rule corrects the resulting schedule."""
    quality, solution = SolveQuality(), None
    while True:
        if commitment is not None:
            task.options.progress("dispatch", None)
            solution = dispatch(task, commitment)
        elif not task.program.has_free_integers:
            task.options.progress("dispatch", None)
            solution = dispatch(task, task.program.lower, timed=solution is None)
        else:
            scuc = CommitmentSolver(task, owners)
            status = scuc.run(mip_start, run_column_generation(scuc, task, model, mip_start))
            if status is SolveStatus.STOPPED and isinstance(solution, DispatchSolution):
                solution = dispatch(task, solution.commitment)
            else:
                solution, quality = status, SolveQuality(scuc.bound, scuc.step_error, scuc.avoidable_penalties)
        if isinstance(solution, DispatchSolution) and not _is_proved_optimal(solution, quality):
            solution, proved = optimise_indicators(task, solution)
            quality = replace(quality, unproved_indicators=not proved)
        solution = _break_ties_with_lazy_rows(task, solution, model.case)
        if not isinstance(solution, DispatchSolution) or not apply_corrections(solution):
            return solution, quality


def _is_proved_optimal(solution: DispatchSolution, quality: SolveQuality) -> bool:
    return math.isfinite(quality.bound) and relative_gap(solution.objective, quality.bound) <= MIN_GAP


def _break_ties_with_lazy_rows(
    task: SolveTask, solution: DispatchSolution | SolveStatus, case: Case
) -> DispatchSolution | SolveStatus:
    """Break ties. The new dispatch may violate lazy constraints, and is then solved again with them."""
    for _ in range(MAX_TIE_BREAKS):
        if not (task.program.ties and isinstance(solution, DispatchSolution)):
            return solution
        solution = break_ties(task, solution)
        if not task.add_lazy_rows(solution.x, solution.stage) and solution.revision == task.program.revision:
            return solution
        solution = dispatch(task, solution.commitment)
    case.warn("Ties are left as the solver found them: each attempt to break them ran into further limits.")
    return solution


def _clear_sequentially(
    task: SolveTask, clearing: SequentialClearing, apply_corrections: Callable[[DispatchSolution], bool]
) -> tuple[DispatchSolution | SolveStatus, SolveQuality]:
    solution = clearing.run(apply_corrections)
    if solution is SolveStatus.INFEASIBLE:
        raise NoScheduleError(f"Interval {clearing.failed} cannot be cleared from where it starts. {diagnose(task)}")
    if not isinstance(solution, DispatchSolution):
        return solution, SolveQuality()
    return solution, SolveQuality(
        solution.objective - clearing.absolute_gap, 0.0, clearing.avoidable_penalties, clearing.unproved_indicators
    )


def _matching_values(model: BuiltModel, other: SolvedModel, x: Floats) -> Floats:
    """Return another solution's values for the variables that both models have, and NaN for the others."""
    program = model.program
    theirs = {block.name: block for block in other.program.columns if not block.penalty}
    values = np.full(program.width, np.nan)
    for block in program.columns:
        if block.name in theirs and not block.penalty and block.cells.mask.equals(theirs[block.name].cells.mask):
            values[block.span] = x[theirs[block.name].span]
    return values


def _no_schedule_message(options: Options) -> str:
    if options.time_limit is None:
        return "The unit commitment ended without a schedule. Look for numbers of extreme size in the case."
    return f"No schedule was found within the time limit of {options.time_limit:g} s. Raise it."
