"""The pricing run: the problem whose duals are the prices, as chosen by `pricing.method`.

- `fixed`: the SCED with the commitment fixed, except for integers that rules relax (fast-start pricing)
- `relaxed`: the LP relaxation of the SCUC
- `convex_hull`: the Dantzig-Wolfe master (convex hull pricing)
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.decomposition.scuc_bound import structure_if_worthwhile
from mkt.engine.interrupt import Stop
from mkt.engine.pricing.convex_hull import master_duals
from mkt.engine.pricing.duals import ChosenDuals, last_mw_duals
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask, dispatch
from mkt.engine.sced.indicator_milp import optimise_indicators, with_last_mw_indicators
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.program import Problem
from mkt.model.solved import PricingOptimum, PricingRun

Perturbations = Callable[[sparse.csr_array], sparse.csc_array]
"""Takes the constraint matrix, and returns the effect of less demand on its rows, a column per perturbation."""


def pricing_duals(
    task: SolveTask, model: BuiltModel, schedule: DispatchSolution, perturbations: Perturbations
) -> tuple[ChosenDuals, PricingRun]:
    """Return the duals of the last MW under the case's pricing method."""
    program, method = task.program, model.case.settings.pricing.method
    unfixed_problem = schedule.unfixed_problem or program.problem()
    problem = unfixed_problem if method != "fixed" else _partial_relaxation(task, unfixed_problem, schedule)
    if problem is None or not (problem.integer & (problem.lower < problem.upper)).any():
        return _duals_of_dispatch(task, schedule, perturbations, of_schedule=True)
    task = replace(task, options=replace(task.options, time_limit=None, stop=Stop()))
    with program.substituted(problem):
        if method == "convex_hull" or (method == "relaxed" and structure_if_worthwhile(model) is not None):
            return master_duals(task, model, schedule, perturbations, integral=method == "convex_hull")
        # In fast-start pricing, an indicator is still fixed if the dispatch would leave it fractional.
        program.integer = program.indicator & (method == "fixed")
        relaxed = dispatch(task, schedule.commitment)
        if isinstance(relaxed, DispatchSolution):
            relaxed, _ = optimise_indicators(task, relaxed)
        if not isinstance(relaxed, DispatchSolution):
            raise NoScheduleError("The pricing run has no solution. Use pricing.method = fixed, with no fast start.")
        return _duals_of_dispatch(task, relaxed, perturbations, of_schedule=False)


def _duals_of_dispatch(
    task: SolveTask, point: DispatchSolution, perturbations: Perturbations, *, of_schedule: bool
) -> tuple[ChosenDuals, PricingRun]:
    less_demand = perturbations(point.problem.matrix)
    # The last perturbation eases requirements, not demand.
    point = with_last_mw_indicators(task, point, np.asarray(less_demand[:, :-1].sum(axis=1), float))
    chosen = last_mw_duals(point.problem, point.x, point.duals, less_demand, task.program.penalty)
    assert chosen.sensitivity is not None
    return chosen, PricingRun(
        point.objective, 0.0, of_schedule, PricingOptimum(point.problem, point.x, chosen.sensitivity)
    )


def _partial_relaxation(task: SolveTask, unfixed_problem: Problem, schedule: DispatchSolution) -> Problem | None:
    """Fix the integers, except those given to `Market.relax_in_pricing`. Return None if all are fixed."""
    decided, scheduled = unfixed_problem.integer & ~task.program.indicator, schedule.commitment.round()
    lower, upper = (np.where(decided, scheduled, bound) for bound in (unfixed_problem.lower, unfixed_problem.upper))
    for columns, may_rise in task.program.relaxed_in_pricing:
        lower[columns] = unfixed_problem.lower[columns]
        if may_rise:
            upper[columns] = unfixed_problem.upper[columns]
    return replace(unfixed_problem, lower=lower, upper=upper) if (decided & (lower < upper)).any() else None
