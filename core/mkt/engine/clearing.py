"""Clear a built market: find the schedule, prove its gap, and price it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mkt.engine.diagnosis import diagnose
from mkt.engine.dispatch import Point, Task, dispatch
from mkt.engine.options import Options
from mkt.engine.pricing import price
from mkt.engine.search import Search
from mkt.engine.sequence import Sequence
from mkt.engine.session import Outcome
from mkt.errors import NoScheduleError
from mkt.model.market import Market
from mkt.model.solution import Clearing, Solution
from mkt.model.terms import Floats


@dataclass(frozen=True)
class Manner:
    """Whether intervals are cleared together or one by one, and then from whose earlier intervals."""

    one_by_one: bool = False
    after: Clearing | None = None


def clear(market: Market, separate: Callable[[Solution], bool], options: Options, manner: Manner) -> Clearing:
    """Solve and price a market. `separate` adds the rows that a trial solution violates."""
    program = market._builder.program
    task = Task(program, lambda x, stage: separate(Solution(market, x, stage=stage)), options)
    if (program.lower > program.upper).any():
        raise NoScheduleError(diagnose(task))
    search = None
    if manner.one_by_one:
        found = _one_by_one(task, market, manner.after)
    elif program.undecided:
        search = Search(task, program.owners(market.case.labels("resource")))
        found = search.run()
    else:
        options.progress("dispatching", None)
        found = dispatch(task, program.lower, timed=True)
    if not isinstance(found, Point):
        raise NoScheduleError(diagnose(task) if found is Outcome.INFEASIBLE else _out_of_time(options))
    options.progress("pricing", None)
    solution, prices = price(market, found)
    if search is None:
        return Clearing(solution, prices, found.objective, found.objective)
    if search.doubtful_penalties:
        market.case.warn(
            "The schedule pays penalties that a better one may avoid, and they set prices. Try a smaller gap."
        )
    return Clearing(
        solution, prices, found.objective, min(search.bound, found.objective), search.done, search.step_error
    )


def _one_by_one(task: Task, market: Market, after: Clearing | None) -> Point | Outcome:
    sequence = Sequence(
        task, market.case.horizon.count, _matching_values(market, after.solution) if after else np.zeros(0)
    )
    found = sequence.run()
    if found is Outcome.INFEASIBLE:
        raise NoScheduleError(f"Interval {sequence.failed} cannot be cleared from where it starts. {diagnose(task)}")
    return found


def _matching_values(market: Market, other: Solution) -> Floats:
    """Return another solution's values for the variables that both markets have, and NaN for the rest."""
    program = market._builder.program
    theirs = {block.name: block for block in other._program.columns if not block.penalty}
    values = np.full(program.width, np.nan)
    for block in program.columns:
        if block.name in theirs and not block.penalty and block.cells.mask.equals(theirs[block.name].cells.mask):
            values[block.span] = other._x[theirs[block.name].span]
    return values


def _out_of_time(options: Options) -> str:
    if options.time_limit is None:
        return "The search ended without a schedule. Look for numbers of extreme size in the case."
    return f"No schedule was found within the time limit of {options.time_limit:g} s. Raise it."
