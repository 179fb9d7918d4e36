"""A Lagrangian bound and an incumbent for a large SCUC, where column generation is faster than the LP relaxation."""

import numpy as np

from mkt.engine.decomposition.column_generation import ColumnGeneration, ColumnGenerationError
from mkt.engine.decomposition.master_relaxation import MasterRelaxation
from mkt.engine.decomposition.merit_order import merit_order_prices
from mkt.engine.options import HIGHS
from mkt.engine.sced.dispatch import RELAXATION, SolveTask
from mkt.engine.scuc.commitment import CommitmentSolver
from mkt.model.built import BuiltModel
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.terms import Floats

# A smaller LP relaxation is solved directly in about a second.
MIN_COLUMNS = 25_000
# Iterations grow with the number of coupling rows, and the master solution is nearly integral only if there are about
# as many units as coupling rows.
MAX_ROWS_PER_UNIT = 2
MAX_ITERATIONS = 200
MAX_DIVES = 3
# Convergence tolerances as shares of the MIP gap: first with relaxed subproblems, then with integral ones.
FIRST_GAP_SHARE, FINAL_GAP_SHARE = 0.5, 0.1
MIN_TOLERANCE = 1e-5


def run_column_generation(
    scuc: CommitmentSolver, task: SolveTask, model: BuiltModel, mip_start: Floats | None
) -> Floats | None:
    """Give `scuc` a Lagrangian bound and an incumbent.

    Return the master solution, or None if the SCUC must solve its own LP relaxation.
    """
    program = task.program
    if (ownership := structure_if_worthwhile(model)) is None:
        return None
    prices, balances = np.zeros(program.height), program.of_rows(lambda block: block.part == "energy")
    guess = merit_order_prices(model.case) * model.case.horizon.hours
    prices[balances] = guess[program.intervals(of_rows=True)[balances] - 1]
    task.options.progress("column generation", None)
    try:
        return _bound_and_dive(scuc, task, ColumnGeneration(task, ownership, prices), mip_start)
    except ColumnGenerationError:
        return None


def structure_if_worthwhile(model: BuiltModel) -> Ownership | None:
    """Return the model's block structure if column generation should be faster than its LP, or else None."""
    program = model.program
    if program.width < MIN_COLUMNS or program.slope.any():
        return None
    ownership = model.ownership()
    units = np.unique(ownership.of_columns[program.free_decisions])
    few_rows = (ownership.of_rows == SYSTEM).sum() <= MAX_ROWS_PER_UNIT * len(units)
    return ownership if few_rows and SYSTEM not in units else None


def _bound_and_dive(
    scuc: CommitmentSolver, task: SolveTask, decomposition: ColumnGeneration, mip_start: Floats | None
) -> Floats | None:
    options, relaxed = task.options, None

    def converge(share: float) -> bool:
        tolerance = max(share * options.gap, MIN_TOLERANCE)
        return decomposition.converge_with_lazy_rows(tolerance, MAX_ITERATIONS, RELAXATION)

    converge(FIRST_GAP_SHARE)
    decomposition.integral = True
    for _ in range(MAX_DIVES):
        decomposition.restart()
        if not converge(FINAL_GAP_SHARE):
            break
        scuc.bound, revision = max(scuc.bound, decomposition.bound), task.program.revision
        relaxed = decomposition.master.solution()
        if options.solver != HIGHS:
            break
        if mip_start is not None and scuc.incumbent is None:
            scuc.evaluate(mip_start)
        if not scuc.mip_gap_met:
            scuc.dive(MasterRelaxation(decomposition))
        # Repeat the dive only if its schedules added lazy constraints.
        if scuc.mip_gap_met or task.program.revision == revision:
            break
    return relaxed
