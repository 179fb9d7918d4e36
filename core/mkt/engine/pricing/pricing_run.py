"""Which problem's duals are the prices: the dispatch, a relaxation, or the convex hull."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.decomposition.scuc_bound import decomposable
from mkt.engine.interrupt import Stop
from mkt.engine.pricing.convex_hull import mixture_duals
from mkt.engine.pricing.duals import ChosenDuals, last_mw_duals
from mkt.engine.sced.dispatch import Point, Task, dispatch
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.program import Problem
from mkt.model.solved import PricedPoint, PricingRun

Moves = Callable[[sparse.csr_array], sparse.csc_array]
"""Gives what less demand does to the rows of the program, whose matrix it is passed."""


def pricing_duals(task: Task, model: BuiltModel, schedule: Point, moves: Moves) -> tuple[ChosenDuals, PricingRun]:
    """Return the duals of the last MW under the case's pricing method."""
    program, method = task.program, model.case.settings.pricing.method
    choices = schedule.choices or program.problem()
    problem = choices if method != "fixed" else _with_some_freed(task, choices, schedule)
    if problem is None or not (problem.integer & (problem.lower < problem.upper)).any():
        return _of_point(task, schedule, moves, of_schedule=True)
    task = replace(task, options=replace(task.options, time_limit=None, stop=Stop()))
    with program.restated(problem):
        if method == "convex_hull" or (method == "relaxed" and decomposable(model) is not None):
            return mixture_duals(task, model, schedule, moves, exact=method == "convex_hull")
        # Where only some statuses are freed, indicators are still fixed if the dispatch would split them.
        program.integer = program.indicator & (method == "fixed")
        if not isinstance(relaxed := dispatch(task, schedule.commitment), Point):
            raise NoScheduleError("The pricing run has no solution. Use pricing.method = fixed, with no fast start.")
        return _of_point(task, relaxed, moves, of_schedule=False)


def _of_point(task: Task, point: Point, moves: Moves, *, of_schedule: bool) -> tuple[ChosenDuals, PricingRun]:
    chosen = last_mw_duals(point.problem, point.x, point.duals, moves(point.problem.matrix), task.program.penalty)
    assert chosen.response is not None
    return chosen, PricingRun(point.objective, 0.0, of_schedule, PricedPoint(point.problem, point.x, chosen.response))


def _with_some_freed(task: Task, choices: Problem, schedule: Point) -> Problem | None:
    """Fix the integers that no rule has freed; None if that is all of them."""
    decided, scheduled = choices.integer & ~task.program.indicator, schedule.commitment.round()
    lower, upper = (np.where(decided, scheduled, bound) for bound in (choices.lower, choices.upper))
    for columns, may_rise in task.program.relaxed_in_pricing:
        lower[columns] = choices.lower[columns]
        if may_rise:
            upper[columns] = choices.upper[columns]
    return replace(choices, lower=lower, upper=upper) if (decided & (lower < upper)).any() else None
