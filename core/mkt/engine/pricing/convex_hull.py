"""Prices of the best mixture of the resources' schedules. They leave the least lost opportunity of any prices."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from mkt.engine.decomposition.column_generation import Decomposition, StuckError
from mkt.engine.options import relative_gap
from mkt.engine.pricing.duals import ChosenDuals, last_mw_duals
from mkt.engine.sced.dispatch import Point, Task
from mkt.errors import NoScheduleError
from mkt.model.built import BuiltModel
from mkt.model.solved import PricingRun
from mkt.model.terms import Bools

MAX_ROUNDS = 1000
MAX_REFUTATIONS = 40


def mixture_duals(
    task: Task,
    model: BuiltModel,
    schedule: Point,
    moves: Callable[[sparse.csr_array], sparse.csc_array],
    *,
    exact: bool,
) -> tuple[ChosenDuals, PricingRun]:
    """Decompose to the case's tolerance. Without `exact` responses, that solves the relaxation."""
    case, program = model.case, task.program
    tolerance, stage = case.settings.pricing.tolerance, next(task.stages)
    try:
        ownership = model.ownership()
        decomposition = Decomposition(task, ownership, schedule.duals, schedule.commitment)
        if exact:
            # Fractional responses are quicker, and bring the prices most of the way.
            decomposition.converge(max(tolerance, 1e-3), MAX_ROUNDS)
            decomposition.exact = True
            decomposition.restart()
        converged = decomposition.converge_with_lazy_rows(tolerance, MAX_ROUNDS, stage)
        objective, bound, best = decomposition.master.objective, decomposition.bound, decomposition.best_prices
        less_demand = moves(program.problem().matrix)
        slack = tolerance * max(abs(objective), 1.0)
        found = _last_mw(decomposition, less_demand, program.penalty, slack) if converged else None
    except StuckError:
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


def _last_mw(
    decomposition: Decomposition, moves: sparse.csc_array, penalty: Bools, slack: float
) -> tuple[ChosenDuals, float] | None:
    """Return the duals of the last MW, and the most that any responses could save at them.

    The master knows only some schedules, so it may see a step that the others would fill. Artificial amounts
    stand in for those until none is left to find, and only then does a penalty or a hard limit turn a move round.
    """
    master, found = decomposition.master, None
    decomposition.open_boxes()
    moves = sparse.csc_array(moves.tocsr()[master.shared])
    moves = sparse.csc_array((moves.data, moves.indices, moves.indptr), (len(master.duals), moves.shape[1]))
    artificial = np.arange(2 * len(master.boxed))
    for turning, unaided in ((False, False), (True, False), (True, True)):
        for _ in range(MAX_REFUTATIONS):
            problem = master.problem().fixing(artificial, np.zeros(len(artificial))) if unaided else master.problem()
            unpaid = np.pad(penalty[master.explicit], (0, len(master.proposals)))
            unpaid = np.append(artificial >= 0, unpaid) & turning
            chosen = last_mw_duals(problem, master.x, master.duals, moves, unpaid)
            saving, prices = decomposition.refute(chosen.duals), decomposition.prices
            decomposition.mix()
            if saving <= slack:
                found = ChosenDuals(prices, chosen.undefined), saving
                break
        else:
            return None
    return found
