"""What each group of resources would have gained by its best response to the published prices."""

from dataclasses import replace

import numpy as np

from mkt.engine.decomposition.self_scheduling import Choosing
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Floats


def lost_opportunity_cost(
    program: Program, ownership: Ownership, x: Floats, net_cost: Floats, held: Bools, threads: int
) -> Floats:
    """Return, for each column, what it costs at the schedule `x` beyond what it does in the best response.

    `net_cost` is each column's cost less its earnings. Those `held` do not move. NaN marks a profit with no limit.
    """
    net_cost, owned = np.where(program.penalty, 0.0, net_cost), ownership.of_columns != SYSTEM
    problem = replace(_around(program, x, held), cost=net_cost)
    choosing = Choosing(problem, ownership.limiting_rows(problem), program.indicator, threads)
    best = np.where(owned, choosing.best_point(owned), x)
    return (net_cost + problem.slope * (x + best) / 2) * (x - best)


def _around(program: Program, x: Floats, held: Bools) -> Problem:
    """A resource may break its own limits as far as its schedule does, for nothing, and no further."""
    problem = program.problem()
    activity = problem.matrix @ x
    whole = np.where(problem.integer, x.round(), x)
    return replace(
        problem,
        lower=np.where(held, x, np.minimum(problem.lower, whole)),
        upper=np.where(held | program.penalty, x, np.maximum(problem.upper, whole)),
        row_lower=np.where(activity < problem.row_lower - 1e-7, activity, problem.row_lower),
        row_upper=np.where(activity > problem.row_upper + 1e-7, activity, problem.row_upper),
    )
