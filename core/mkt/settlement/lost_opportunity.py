"""Lost opportunity cost: the profit from self-scheduling at the published prices, less the profit as scheduled."""

from dataclasses import replace

import numpy as np

from mkt.engine.decomposition.self_scheduling import SelfSchedulingProblem
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Floats


def lost_opportunity_cost(
    program: Program, ownership: Ownership, x: Floats, net_cost: Floats, fixed: Bools, threads: int
) -> Floats:
    """Return each column's net cost at the schedule `x`, less its net cost in the self-scheduling subproblem.

    `net_cost` is each column's cost less its revenue. The `fixed` columns stay at `x`. NaN marks an unbounded profit.
    """
    net_cost, owned = np.where(program.penalty, 0.0, net_cost), ownership.of_columns != SYSTEM
    problem = replace(_widened_to_schedule(program, x, fixed), cost=net_cost)
    self_scheduling = SelfSchedulingProblem(problem, ownership.limiting_rows(problem), program.indicator, threads)
    self_schedule = np.where(owned, self_scheduling.solve(owned), x)
    return (net_cost + problem.slope * (x + self_schedule) / 2) * (x - self_schedule)


def _widened_to_schedule(program: Program, x: Floats, fixed: Bools) -> Problem:
    """Return the problem with its limits widened to contain `x`.

    A resource may violate its own limits, with no penalty, as far as its schedule does and no further.
    """
    problem = program.problem()
    activity = problem.matrix @ x
    rounded = np.where(problem.integer, x.round(), x)
    return replace(
        problem,
        lower=np.where(fixed, x, np.minimum(problem.lower, rounded)),
        upper=np.where(fixed | program.penalty, x, np.maximum(problem.upper, rounded)),
        row_lower=np.where(activity < problem.row_lower - 1e-7, activity, problem.row_lower),
        row_upper=np.where(activity > problem.row_upper + 1e-7, activity, problem.row_upper),
    )
