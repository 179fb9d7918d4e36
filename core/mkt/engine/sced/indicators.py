"""Indicators: binaries with no cost that only select which limits apply, such as whether a battery is charging.

Fixing an indicator needlessly would rule out some redispatch, and so distort prices. No two indicators share a row.
"""

import numpy as np

from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

TOLERANCE = 1e-6


def round_indicators(
    problem: Problem, x: Floats, indicator: Bools, prefer: Floats | None = None
) -> tuple[Floats, Bools]:
    """Round each indicator whose rows then still hold. Return the point and a mask of the other indicators.

    Where both values hold, it takes the nearer, or that in `prefer`.
    """
    columns = np.flatnonzero(indicator)
    x, fractional = x.copy(), np.zeros(len(x), bool)
    if not len(columns):
        return x, fractional
    entries = problem.matrix[:, columns].tocoo()
    activity = (problem.matrix @ x)[entries.row]

    def fits(value: Floats) -> Bools:
        moved = activity + entries.data * (value - x[columns])[entries.col]
        violated = (moved < problem.row_lower[entries.row] - TOLERANCE) | (
            moved > problem.row_upper[entries.row] + TOLERANCE
        )
        return np.asarray(np.bincount(entries.col, violated, minlength=len(columns)) == 0)

    nearer = (x if prefer is None else prefer)[columns].round()
    near_fits, far_fits = fits(nearer), fits(1 - nearer)
    fractional[columns] = ~near_fits & ~far_fits
    x[columns] = np.where(near_fits, nearer, np.where(far_fits, 1 - nearer, x[columns]))
    return x, fractional
