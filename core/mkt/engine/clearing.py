"""Clear a built market: find the schedule, prove its gap, and price it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mkt.engine.diagnosis import diagnose
from mkt.engine.dispatch import Point, Task, dispatch
from mkt.engine.options import Options
from mkt.engine.pricing import price
from mkt.engine.search import Search
from mkt.engine.session import Outcome
from mkt.errors import NoScheduleError
from mkt.model.market import Market
from mkt.model.solution import Prices, Solution


@dataclass(frozen=True)
class Clearing:
    solution: Solution
    prices: Prices
    objective: float
    bound: float
    optimal: bool
    step_error: float = 0.0


def clear(market: Market, separate: Callable[[Solution], bool], options: Options) -> Clearing:
    """Solve and price a market. `separate` adds the rows that a trial solution violates."""
    program = market._builder.program
    task = Task(program, lambda x, stage: separate(Solution(market, x, stage=stage)), options)
    if (program.lower > program.upper).any():
        raise NoScheduleError(diagnose(task))
    if (program.integer & (program.lower < program.upper)).any():
        search = Search(task, program.owners(market.case.labels("resource")))
        search.run()
        found = search.best or (Outcome.INFEASIBLE if search.infeasible else Outcome.STOPPED)
        if search.doubtful_penalties:
            market.case.warn(
                "The schedule pays penalties that a better one may avoid, and they set prices. Try a smaller gap."
            )
        bound, optimal, step_error = search.bound, search.done, search.step_error
    else:
        options.progress("dispatching", None)
        found = dispatch(task, program.lower, timed=True)
        bound, optimal, step_error = math.inf, True, 0.0
    if not isinstance(found, Point):
        raise NoScheduleError(diagnose(task) if found is Outcome.INFEASIBLE else _out_of_time(options))
    options.progress("pricing", None)
    return Clearing(*price(market, found), found.objective, min(bound, found.objective), optimal, step_error)


def _out_of_time(options: Options) -> str:
    if options.time_limit is None:
        return "The search ended without a schedule. Look for numbers of extreme size in the case."
    return f"No schedule was found within the time limit of {options.time_limit:g} s. Raise it."
