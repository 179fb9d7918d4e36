"""Clear a built market: find the schedule, prove its gap, and price it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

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
from mkt.model.market import Market
from mkt.model.solution import Clearing, Solution
from mkt.model.terms import Floats, Ints

AddRows = Callable[[Solution], bool]
MAX_TIE_BREAKS = 20


@dataclass(frozen=True)
class Manner:
    """Whether intervals are cleared together or one by one, and then from whose earlier intervals."""

    sequential: bool = False
    after: Clearing | None = None
    fixed_commitment: Clearing | None = None
    mip_start: Clearing | None = None


@dataclass(frozen=True)
class Proof:
    """What a search has shown about its schedule. One that needed no search is optimal."""

    bound: float = math.inf
    step_error: float = 0.0
    doubtful_penalties: bool = False


def clear(market: Market, separate: AddRows, correct: AddRows, options: Options, manner: Manner) -> Clearing:
    """Solve and price a market. `separate` adds the rows that a trial violates, `correct` any for a schedule."""
    program = market._builder.program
    task = Task(program, lambda x, stage: separate(Solution(market, x, stage=stage)), options)
    if (program.lower > program.upper).any():
        raise NoScheduleError(diagnose(task))

    def outdated(point: Point) -> bool:
        return correct(Solution(market, point.x, stage=point.stage))

    owners = market._builder.owners.grouped(market._builder.owners.of_columns(program))
    if options.solver != HIGHS:
        market.case.assume(f"{options.solver} chooses the integers, if there are any; HiGHS dispatches and prices")
    commitment, hint = (_commitment(market, other) for other in (manner.fixed_commitment, manner.mip_start))
    options.stop.has_schedule = commitment is not None and not manner.sequential
    fixed = np.flatnonzero(program.integer & ~program.indicator)
    open_bounds = program.lower[fixed], program.upper[fixed]
    if commitment is not None:
        program.lower[fixed] = program.upper[fixed] = commitment[fixed].round()
    if manner.sequential:
        after = manner.after
        history = _matching_values(market, after.solution, after.solution._x) if after else np.zeros(0)
        found, proof = _sequential(task, Sequence(task, market._builder.constant_cost, history, owners), outdated)
    else:
        found, proof = _together(task, market, owners, outdated, commitment, hint)
    if not isinstance(found, Point):
        raise NoScheduleError(diagnose(task) if found is Outcome.INFEASIBLE else _out_of_time(options))
    options.stop.has_schedule = True
    options.progress("pricing", None)
    program.lower[fixed], program.upper[fixed] = open_bounds
    solution, prices, pricing = price(task, market, found)
    if proof.doubtful_penalties:
        market.case.warn(
            "The schedule pays penalties that a better one may avoid, and they set prices. Try a smaller gap."
        )
    bound = min(proof.bound, found.objective)
    if manner.fixed_commitment and commitment is not None:
        bound -= manner.fixed_commitment.objective - manner.fixed_commitment.bound
    optimal = relative_gap(found.objective, bound) <= max(options.gap, MIN_GAP)
    if manner.fixed_commitment and manner.fixed_commitment.optimal and commitment is not None and not optimal:
        market.case.warn(
            "The commitment was found within the gap asked, but that amount is a larger share of the published pass's "
            "objective, so the status is 'feasible'. Ask for a smaller gap to prove more."
        )
    return Clearing(solution, prices, found.objective, bound, optimal, proof.step_error, pricing)


def _commitment(market: Market, other: Clearing | None) -> Floats | None:
    """Return the values of another pass, if it has all this market's integers."""
    if other is None:
        return None
    values = _matching_values(market, other.solution, other.solution._commitment)
    return None if np.isnan(values[market._builder.program.integer]).any() else values


def _together(
    task: Task,
    market: Market,
    owners: Ints,
    outdated: Callable[[Point], bool],
    commitment: Floats | None,
    hint: Floats | None,
) -> tuple[Point | Outcome, Proof]:
    """Clear all intervals at once, again for as long as a rule corrects the schedule that would be published."""
    proof, found = Proof(), None
    while True:
        if commitment is not None:
            task.options.progress("dispatching", None)
            found = dispatch(task, commitment)
        elif not task.program.undecided:
            task.options.progress("dispatching", None)
            found = dispatch(task, task.program.lower, timed=found is None)
        else:
            search = Search(task, owners)
            outcome = search.run(hint, guide(search, task, market, hint))
            if outcome is Outcome.STOPPED and isinstance(found, Point):
                found = dispatch(task, found.commitment)
            else:
                found, proof = outcome, Proof(search.bound, search.step_error, search.doubtful_penalties)
        found = _untied(task, found, market.case)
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


def _matching_values(market: Market, other: Solution, x: Floats) -> Floats:
    """Return another solution's values for the variables that both markets have, and NaN for the rest."""
    program = market._builder.program
    theirs = {block.name: block for block in other._program.columns if not block.penalty}
    values = np.full(program.width, np.nan)
    for block in program.columns:
        if block.name in theirs and not block.penalty and block.cells.mask.equals(theirs[block.name].cells.mask):
            values[block.span] = x[theirs[block.name].span]
    return values


def _out_of_time(options: Options) -> str:
    if options.time_limit is None:
        return "The search ended without a schedule. Look for numbers of extreme size in the case."
    return f"No schedule was found within the time limit of {options.time_limit:g} s. Raise it."
