"""What each group of resources would have gained by its best response to the published prices."""

from dataclasses import replace

import numpy as np

from mkt.engine.responses import Responses, number_agents
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Floats, Ints

# What has no integers is solved this many columns at a time: each solve has a fixed cost, and each pivot grows with it.
POOLED_COLUMNS = 1500


def forgone_profit(
    program: Program, ownership: Ownership, x: Floats, net_cost: Floats, held: Bools, threads: int
) -> Floats:
    """Return, for each column, what it costs at the schedule `x` beyond what it does in the best response.

    `net_cost` is each column's cost less its earnings. Those `held` do not move. NaN marks a profit with no limit.
    """
    problem = _around(program, x, held)
    own = ownership.limiting_rows(problem)
    piece = problem.pieces(own)
    choosing = np.bincount(piece, problem.integer & (problem.lower < problem.upper)) > 0
    key = np.where(ownership.of_columns == SYSTEM, SYSTEM, _pooled(np.bincount(piece), choosing)[piece])
    responses = Responses(problem, *number_agents(problem, own, key), program.indicator, threads)
    net_cost, best = np.where(program.penalty, 0.0, net_cost), x.copy()
    answers = responses.at(net_cost, range(len(responses.agents)), exact=True)
    for agent, answer in zip(responses.agents, answers, strict=True):
        best[agent.columns] = np.nan if answer.x is None else answer.x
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


def _pooled(sizes: Ints, alone: Bools) -> Ints:
    pools = np.where(alone, 0, sizes).cumsum() // POOLED_COLUMNS
    return np.asarray(np.where(alone, pools.max() + 1 + np.arange(len(sizes)), pools))
