"""Bound propagation: tighten each column's bounds from the rows' minimum and maximum activities, as presolve does."""

import numpy as np
import scipy.sparse as sparse

from mkt.model.terms import Floats

MIN_IMPROVEMENT = 1e-7


def implied_bounds(
    rows: sparse.csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Tighten the columns' bounds once by each row."""
    row, column, weight = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.indices, rows.data
    ends = np.sort([weight * lower[column], weight * upper[column]], axis=0)

    def residual_activity(terms: Floats, infinity: float) -> Floats:
        infinite = np.isinf(terms)
        finite = np.where(infinite, 0.0, terms)
        rest = np.bincount(row, finite, rows.shape[0])[row] - finite
        return np.where(np.bincount(row, infinite, rows.shape[0])[row] > infinite, infinity, rest)

    low, high = np.sort(
        [
            (row_lower[row] - residual_activity(ends[1], np.inf)) / weight,
            (row_upper[row] - residual_activity(ends[0], -np.inf)) / weight,
        ],
        axis=0,
    )
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, column, np.where(low > lower[column] + MIN_IMPROVEMENT, low, -np.inf))
    np.minimum.at(new_upper, column, np.where(high < upper[column] - MIN_IMPROVEMENT, high, np.inf))
    # Crossed bounds are left to the solver, which finds either that the rows are infeasible or that the crossing is
    # noise.
    crossed = new_lower > new_upper
    new_lower[crossed] = new_upper[crossed] = np.clip(new_upper, lower, upper)[crossed]
    return new_lower, new_upper


def propagate(
    rows: sparse.csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats, max_sweeps: int
) -> tuple[Floats, Floats]:
    """Tighten bounds to a fixed point. Each sweep visits only the rows whose columns changed in the last sweep."""
    by_column, active = sparse.csr_array(rows.T), np.arange(rows.shape[0])
    for _ in range(max_sweeps):
        tighter = implied_bounds(rows[active], row_lower[active], row_upper[active], lower, upper)
        moved = np.flatnonzero((tighter[0] != lower) | (tighter[1] != upper))
        lower, upper = tighter
        if not len(active := np.unique(by_column[moved].indices)):
            break
    return lower, upper
