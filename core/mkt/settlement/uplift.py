"""Uplift: the make-whole payment that covers the part of a resource's as-offered cost that its revenue does not."""

import numpy as np
import pandas as pd

from mkt.model.terms import Floats, Ints

# Amounts below this are within the solver's tolerances.
TOLERANCE = 1e-6


def make_whole(loss: Floats, about: pd.DataFrame, periods: Ints) -> Floats:
    """Return each resource's uplift: the sum over periods, such as days, of max(0, cost - revenue).

    `loss` is cost less revenue over (resource, interval). A linked group's uplift goes to its first resource.
    """
    first = pd.Index(about["resource"]).get_indexer(pd.Index(about["group"].fillna(about["resource"])))
    summed = np.zeros((len(first), periods.max() + 1))
    np.add.at(summed, (first[:, None], periods[None, :]), loss)
    return np.asarray(np.where(summed <= TOLERANCE, 0, summed).sum(axis=1))
