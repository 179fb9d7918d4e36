"""Clear a built market: find the schedule, prove its gap, and price it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mkt.case.case import Case
from mkt.engine.backends.highs import Outcome
from mkt.engine.decomposition.scuc_bound import guide
from mkt.engine.diagnosis import diagnose
from mkt.engine.options import HIGHS, Options, relative_gap
from mkt.engine.pricing.lmp import price
from mkt.engine.sced.dispatch import Point, Task, dispatch
from mkt.engine.sced.tie_breaking import break_ties
from mkt.engine.scuc.commitment import MIN_GAP, Search
from mkt.engine.sequential.horizon import Sequence
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.prices import Prices
from mkt.model.solved import ClearedModel, SolvedModel
from mkt.model.terms import Expression, Floats, Ints

AddRows = Callable[[Floats, int], bool]
"""Lets rules change rows in view of a point of some stage, and tells whether any did."""
MAX_TIE_BREAKS = 20


@dataclass(frozen=True)
class PassOptions:
    """Whether intervals are cleared together or one by one, and then from whose earlier intervals."""

    sequential: bool = False
    after: ClearedModel | None = None
    fixed_commitment: ClearedModel | None = None
    mip_start: ClearedModel | None = None


@dataclass(frozen=True)
class Proof:
    """What a search has shown about its schedule. One that needed no search is optimal."""

    bound: float = math.inf
    step_error: float = 0.0
    doubtful_penalties: bool = False


def clear(
    model: BuiltModel, separate: AddRows, correct: AddRows, options: Options, pass_options: PassOptions
) -> ClearedModel:
    """Solve and price a market. `separate` adds the rows that a trial violates, `correct` any for a schedule."""
    program = model.program
    task = Task(program, separate, options)
    if (program.lower > program.upper).any():
        raise NoScheduleError(diagnose(task))

    def outdated(point: Point) -> bool:
        return correct(point.x, point.stage)

    owners = model.owners.grouped(model.owners.of_columns(program))
    if options.solver != HIGHS:
        model.case.assume(f"{options.solver} chooses the integers, if there are any; HiGHS dispatches and prices")
    commitment, hint = (_commitment(model, other) for other in (pass_options.fixed_commitment, pass_options.mip_start))
    options.stop.has_schedule = commitment is not None and not pass_options.sequential
    fixed = np.flatnonzero(program.integer & ~program.indicator)
    open_bounds = program.lower[fixed], program.upper[fixed]
    if commitment is not None:
        program.lower[fixed] = program.upper[fixed] = commitment[fixed].round()
    if pass_options.sequential:
        after = pass_options.after
        history = _matching_values(model, after.solved, after.solved.x) if after else np.zeros(0)
        found, proof = _sequential(task, Sequence(task, model.constant_cost, history, owners), outdated)
    else:
        found, proof = _together(task, model, owners, outdated, commitment, hint)
    if not isinstance(found, Point):
        raise NoScheduleError(diagnose(task) if found is Outcome.INFEASIBLE else _out_of_time(options))
    options.stop.has_schedule = True
    options.progress("pricing", None)
    width = len(found.x)
    problem = found.choices or replace(found.problem, lower=program.lower[:width], upper=program.upper[:width])
    program.lower, program.upper = program.lower.copy(), program.upper.copy()
    program.lower[fixed], program.upper[fixed] = open_bounds
    solved, prices, pricing = price(task, model, found)
    if proof.doubtful_penalties:
        model.case.warn(
            "The schedule pays penalties that a better one may avoid, and they set prices. Try a smaller gap."
        )
    bound = min(proof.bound, found.objective)
    if pass_options.fixed_commitment and commitment is not None:
        bound -= pass_options.fixed_commitment.objective - pass_options.fixed_commitment.bound
    optimal = relative_gap(found.objective, bound) <= max(options.gap, MIN_GAP)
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
    figures = found.objective, bound, optimal, proof.step_error
    return ClearedModel(solved, problem, *figures, pricing, Prices(**prices, _payments=payments), payments)


def _commitment(model: BuiltModel, other: ClearedModel | None) -> Floats | None:
    """Return the values of another pass, if it has all this market's integers."""
    if other is None:
        return None
    values = _matching_values(model, other.solved, other.solved.commitment)
    return None if np.isnan(values[model.program.integer]).any() else values


def _together(
    task: Task,
    model: BuiltModel,
    owners: Ints,
    outdated: Callable[[Point], bool],
    commitment: Floats | None,
    hint: Floats | None,
) -> tuple[Point | Outcome, Proof]:
    """Clear all intervals at once, again for as long as a rule corrects the schedule that would be published."""
    proof, found = Proof(), None
    while True:
        if commitment is not None:
            task.options.progress("dispatch", None)
            found = dispatch(task, commitment)
        elif not task.program.undecided:
            task.options.progress("dispatch", None)
            found = dispatch(task, task.program.lower, timed=found is None)
        else:
            search = Search(task, owners)
            outcome = search.run(hint, guide(search, task, model, hint))
            if outcome is Outcome.STOPPED and isinstance(found, Point):
                found = dispatch(task, found.commitment)
            else:
                found, proof = outcome, Proof(search.bound, search.step_error, search.doubtful_penalties)
        found = _untied(task, found, model.case)
        if not isinstance(found, Point) or not outdated(found):
            return found, proof


def _untied(task: Task, found: Point | Outcome, case: Case) -> Point | Outcome:
    """Break ties. That moves the schedule, which may then violate rows that are not in the program yet."""
    for _ in range(MAX_TIE_BREAKS):
        if not (task.program.ties and isinstance(found, Point)):
            return found
        found = break_ties(task, found)
        if not task.separate(found.x, found.stage) and found.revision == task.program.revision:
            return found
        found = dispatch(task, found.commitment)
    case.warn("Ties are left as the solver found them: each attempt to break them ran into further limits.")
    return found


def _sequential(task: Task, sequence: Sequence, outdated: Callable[[Point], bool]) -> tuple[Point | Outcome, Proof]:
    found = sequence.run(outdated)
    if found is Outcome.INFEASIBLE:
        raise NoScheduleError(f"Interval {sequence.failed} cannot be cleared from where it starts. {diagnose(task)}")
    if not isinstance(found, Point):
        return found, Proof()
    return found, Proof(found.objective - sequence.unproved, 0.0, sequence.doubtful_penalties)


def _matching_values(model: BuiltModel, other: SolvedModel, x: Floats) -> Floats:
    """Return another solution's values for the variables that both markets have, and NaN for the rest."""
    program = model.program
    theirs = {block.name: block for block in other.program.columns if not block.penalty}
    values = np.full(program.width, np.nan)
    for block in program.columns:
        if block.name in theirs and not block.penalty and block.cells.mask.equals(theirs[block.name].cells.mask):
            values[block.span] = x[theirs[block.name].span]
    return values


def _out_of_time(options: Options) -> str:
    if options.time_limit is None:
        return "The search ended without a schedule. Look for numbers of extreme size in the case."
    return f"No schedule was found within the time limit of {options.time_limit:g} s. Raise it."
