"""Bound and guide a large search by decomposition, where that is quicker than its relaxation."""

import numpy as np

from mkt.engine.decomposition.column_generation import Decomposition, StuckError
from mkt.engine.decomposition.master_relaxation import MixedRelaxation
from mkt.engine.decomposition.merit_order import merit_order_prices
from mkt.engine.options import HIGHS
from mkt.engine.sced.dispatch import RELAXATION, Task
from mkt.engine.scuc.commitment import Search
from mkt.model.built import BuiltModel
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.terms import Floats

# A smaller relaxation is solved whole in about a second.
MIN_COLUMNS = 25_000
# The rounds grow with the rows to be priced, and the relaxation is nearly whole only if the units are as many.
MAX_ROWS_PER_UNIT = 2
MAX_ROUNDS = 200
MAX_DIVES = 3
# Shares of the gap: how near to its best the bound is brought with fractional responses, and then with exact ones.
ROUGHLY, CLOSELY = 0.5, 0.1
MIN_TOLERANCE = 1e-5


def guide(search: Search, task: Task, model: BuiltModel, hint: Floats | None) -> Floats | None:
    """Give a search a bound and a schedule. Return a point of the relaxation, or None if it must find its own."""
    program = task.program
    if (ownership := decomposable(model)) is None:
        return None
    prices, balances = np.zeros(program.height), program.of_rows(lambda block: block.part == "energy")
    guess = merit_order_prices(model.case) * model.case.horizon.hours
    prices[balances] = guess[program.intervals(of_rows=True)[balances] - 1]
    task.options.progress("column generation", None)
    try:
        return _bound_and_dive(search, task, Decomposition(task, ownership, prices), hint)
    except StuckError:
        return None


def decomposable(model: BuiltModel) -> Ownership | None:
    """Return the ownership of a market whose relaxation is quicker to solve by decomposition."""
    program = model.program
    if program.width < MIN_COLUMNS or program.slope.any():
        return None
    ownership = model.ownership()
    units = np.unique(ownership.of_columns[program.deciding])
    few_rows = (ownership.of_rows == SYSTEM).sum() <= MAX_ROWS_PER_UNIT * len(units)
    return ownership if few_rows and SYSTEM not in units else None


def _bound_and_dive(search: Search, task: Task, decomposition: Decomposition, hint: Floats | None) -> Floats | None:
    options, relaxed = task.options, None

    def converge(share: float) -> bool:
        tolerance = max(share * options.gap, MIN_TOLERANCE)
        return decomposition.converge_with_lazy_rows(tolerance, MAX_ROUNDS, RELAXATION)

    converge(ROUGHLY)
    decomposition.exact = True
    for _ in range(MAX_DIVES):
        decomposition.restart()
        if not converge(CLOSELY):
            break
        search.bound, revision = max(search.bound, decomposition.bound), task.program.revision
        relaxed = decomposition.master.mixture()
        if options.solver != HIGHS:
            break
        if hint is not None and search.best is None:
            search.evaluate(hint)
        if not search.done:
            search.dive(MixedRelaxation(decomposition))
        # A dive is worth repeating only if its schedules showed that rows were missing.
        if search.done or task.program.revision == revision:
            break
    return relaxed
