"""Convex hull pricing by Dantzig-Wolfe column generation.

The duals of the converged master maximise the Lagrangian bound, and so minimise total lost opportunity cost.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from mkt.engine.decomposition.column_generation import ColumnGeneration, ColumnGenerationError
from mkt.engine.options import relative_gap
from mkt.engine.pricing.duals import ChosenDuals, last_mw_duals
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.solved import PricingRun
from mkt.model.terms import Bools

MAX_ITERATIONS = 1000
MAX_DUAL_TRIALS = 40


def master_duals(
    task: SolveTask,
    model: BuiltModel,
    schedule: DispatchSolution,
    perturbations: Callable[[sparse.csr_array], sparse.csc_array],
    *,
    integral: bool,
) -> tuple[ChosenDuals, PricingRun]:
    """Run column generation to `pricing.tolerance`, and return the master's duals.

    With `integral` subproblems these are convex hull prices. Otherwise they are the duals of the LP relaxation.
    """
    case, program = model.case, task.program
    tolerance, stage = case.settings.pricing.tolerance, next(task.stages)
    try:
        ownership = model.ownership()
        decomposition = ColumnGeneration(task, ownership, schedule.duals, schedule.commitment)
        if integral:
            # Relaxed subproblems are faster, and bring the duals close to their optimum.
            decomposition.converge(max(tolerance, 1e-3), MAX_ITERATIONS)
            decomposition.integral = True
            decomposition.restart()
        converged = decomposition.converge_with_lazy_rows(tolerance, MAX_ITERATIONS, stage)
        objective, bound, best = decomposition.master.objective, decomposition.bound, decomposition.best_prices
        less_demand = perturbations(program.problem().matrix)
        slack = tolerance * max(abs(objective), 1.0)
        found = _last_mw_master_duals(decomposition, less_demand, program.penalty, slack) if converged else None
    except ColumnGenerationError:
        raise NoScheduleError(
            f"No {case.settings.pricing.method} prices were found: some resource's profit has no limit, or the case "
            "has numbers of extreme size. Use pricing.method = fixed."
        ) from None
    if found is not None:
        return found[0], PricingRun(objective, relative_gap(objective, objective - found[1]))
    if converged:
        case.warn("These prices are within pricing.tolerance, but on a step they may not be those of the last MW.")
    else:
        objective = objective if decomposition.feasible else schedule.objective
        case.warn(f"Pricing stopped at a gap of {relative_gap(objective, bound):.2g}, short of pricing.tolerance.")
    chosen = ChosenDuals(np.pad(best, (0, program.height - len(best))), np.zeros(less_demand.shape[1], bool))
    return chosen, PricingRun(objective, relative_gap(objective, bound))


def _last_mw_master_duals(
    decomposition: ColumnGeneration, perturbations: sparse.csc_array, penalty: Bools, slack: float
) -> tuple[ChosenDuals, float] | None:
    """Return the master's last-MW duals and their Lagrangian gap, or None if they do not converge.

    The restricted master may have a price step that columns not yet generated would fill. Artificial variables stand in
    for those columns until none is left to generate. Only then may a penalty or a hard limit reverse a perturbation.
    """
    master, found = decomposition.master, None
    decomposition.open_boxes()
    perturbations = sparse.csc_array(perturbations.tocsr()[master.coupling])
    perturbations = sparse.csc_array(
        (perturbations.data, perturbations.indices, perturbations.indptr), (len(master.duals), perturbations.shape[1])
    )
    artificial = np.arange(2 * len(master.boxed))
    for avoid_penalties, no_artificials in ((False, False), (True, False), (True, True)):
        for _ in range(MAX_DUAL_TRIALS):
            problem = (
                master.problem().fixing(artificial, np.zeros(len(artificial))) if no_artificials else master.problem()
            )
            avoided = np.pad(penalty[master.explicit], (0, len(master.pool)))
            avoided = np.append(artificial >= 0, avoided) & avoid_penalties
            chosen = last_mw_duals(problem, master.x, master.duals, perturbations, avoided)
            saving, prices = decomposition.try_duals(chosen.duals), decomposition.prices
            decomposition.solve_master()
            if saving <= slack:
                found = ChosenDuals(prices, chosen.undefined), saving
                break
        else:
            return None
    return found
