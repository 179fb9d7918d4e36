"""Indicators: binaries with no cost that only say which limits apply, such as whether a battery is charging.

Fixing one that the dispatch does not need fixed would close off responses, and so distort prices. No two share a row.
"""

import numpy as np

from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

TOLERANCE = 1e-6


def round_indicators(problem: Problem, x: Floats, indicator: Bools) -> tuple[Floats, Bools]:
    """Round each indicator that can be rounded with nothing else moving. Return the point, and those that cannot."""
    columns = np.flatnonzero(indicator)
    x, stuck = x.copy(), np.zeros(len(x), bool)
    if not len(columns):
        return x, stuck
    entries = problem.matrix[:, columns].tocoo()
    activity = (problem.matrix @ x)[entries.row]

    def fits(value: Floats) -> Bools:
        moved = activity + entries.data * (value - x[columns])[entries.col]
        broken = (moved < problem.row_lower[entries.row] - TOLERANCE) | (
            moved > problem.row_upper[entries.row] + TOLERANCE
        )
        return np.asarray(np.bincount(entries.col, broken, minlength=len(columns)) == 0)

    nearer = x[columns].round()
    near_fits, far_fits = fits(nearer), fits(1 - nearer)
    stuck[columns] = ~near_fits & ~far_fits
    x[columns] = np.where(near_fits, nearer, np.where(far_fits, 1 - nearer, x[columns]))
    return x, stuck
