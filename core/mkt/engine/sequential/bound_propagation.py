"""Bounds that rows imply for their columns, given the bounds of the others."""

import numpy as np
import scipy.sparse as sparse

from mkt.model.terms import Floats

WORTHWHILE = 1e-7


def implied_bounds(
    rows: sparse.csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Tighten the columns' bounds once by each row."""
    row, column, weight = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.indices, rows.data
    ends = np.sort([weight * lower[column], weight * upper[column]], axis=0)

    def others(terms: Floats, infinity: float) -> Floats:
        endless = np.isinf(terms)
        finite = np.where(endless, 0.0, terms)
        rest = np.bincount(row, finite, rows.shape[0])[row] - finite
        return np.where(np.bincount(row, endless, rows.shape[0])[row] > endless, infinity, rest)

    low, high = np.sort(
        [(row_lower[row] - others(ends[1], np.inf)) / weight, (row_upper[row] - others(ends[0], -np.inf)) / weight],
        axis=0,
    )
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, column, np.where(low > lower[column] + WORTHWHILE, low, -np.inf))
    np.minimum.at(new_upper, column, np.where(high < upper[column] - WORTHWHILE, high, np.inf))
    # Bounds that cross are left to the solver, which finds the rows behind them infeasible, or the crossing noise.
    crossed = new_lower > new_upper
    new_lower[crossed] = new_upper[crossed] = np.clip(new_upper, lower, upper)[crossed]
    return new_lower, new_upper


def propagate(
    rows: sparse.csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats, most_sweeps: int
) -> tuple[Floats, Floats]:
    """Tighten bounds until they stand. Each sweep looks only at the rows whose columns moved in the last."""
    by_column, active = sparse.csr_array(rows.T), np.arange(rows.shape[0])
    for _ in range(most_sweeps):
        tighter = implied_bounds(rows[active], row_lower[active], row_upper[active], lower, upper)
        moved = np.flatnonzero((tighter[0] != lower) | (tighter[1] != upper))
        lower, upper = tighter
        if not len(active := np.unique(by_column[moved].indices)):
            break
    return lower, upper
