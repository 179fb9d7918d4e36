"""Ramp rates that vary with output (4.2.3, 4.2.4), and how far they let a resource move in one interval."""

import numpy as np
import pandas as pd

from mkt_ieso_eop.fleet import Floats, IesoFleet


def ramp_up_from(mw: Floats, ends: Floats, rates: Floats, minutes: float, through: bool) -> Floats:
    """Return the MW reached by ramping up from `mw`. The ranges lie along the first axis, and the last has no end.

    With `through` the rate changes at each break point. Otherwise the starting range's rate holds throughout.
    """
    minutes_left = np.full(mw.shape, minutes)
    for end, rate in zip(ends, rates, strict=True):
        moving = (mw < end) & (minutes_left > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where(np.isfinite(end) & through, (end - mw) / rate, np.inf)
            mw = np.where(moving, np.where(needed <= minutes_left, end, mw + rate * minutes_left), mw)
        minutes_left = np.where(moving, (minutes_left - needed).clip(min=0), minutes_left)
    return mw


def ramp_rate_ranges(fleet: IesoFleet) -> tuple[Floats, Floats, Floats]:
    """Return each range's upper break point, ramp-up rate and ramp-down rate, over (range, resource, interval)."""
    case = fleet.case
    rows = case.table("ieso_ramp_rates").sort_values("up_to_mw")
    own = rows.groupby(["resource", "interval"], dropna=False)
    rank, last = own.cumcount().to_numpy(), own.cumcount(ascending=False).to_numpy() == 0
    # Position 0 on the last axis holds the rows whose interval is blank.
    values = np.full((3, rank.max(initial=0) + 1, len(case.labels("resource")), case.horizon.count + 1), np.nan)
    default_rates = [
        np.where(fleet.intertie, np.inf, case.array("resources", f"ramp_{way}_mw_per_min", np.inf))
        for way in ("up", "down")
    ]
    values[:, 0, :, 0] = np.full(values.shape[2], np.inf), *default_rates
    at = case.labels("resource").get_indexer(pd.Index(rows["resource"])), rows["interval"].fillna(0).to_numpy(dtype=int)
    values[:, rank, *at] = np.where(last, np.inf, rows["up_to_mw"]), rows["up_mw_per_min"], rows["down_mw_per_min"]
    ends, up, down = np.where(np.isnan(values[0, 0, :, 1:]), values[..., :1], values[..., 1:])
    return np.where(np.isnan(ends), np.inf, ends), up, down
