"""The clock hour and the trading day in which each interval starts."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case


def _padded_starts(case: Case) -> pd.DatetimeIndex:
    """Return the start times of intervals 0 to T + 1: the horizon, and one interval on each side."""
    start, length = case.horizon.start or pd.Timestamp(0), pd.Timedelta(minutes=case.horizon.minutes)
    return pd.date_range(start - length, periods=case.horizon.count + 2, freq=length)


def _by_interval(case: Case, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, coords=[case.horizon.intervals])


def hour_number(case: Case) -> xr.DataArray:
    """Number the clock hours in which intervals start. The hour of the interval before the horizon is 0."""
    first = _padded_starts(case)[0]
    minutes = first.minute + first.second / 60 + case.horizon.minutes * case.horizon.intervals.to_numpy()
    return _by_interval(case, np.floor(minutes / 60 + 1e-9).astype(int))


def starts_an_hour(case: Case) -> xr.DataArray:
    """Return which intervals are the first to start in their clock hour."""
    hour = hour_number(case)
    return hour != hour.shift(interval=1, fill_value=0)


def clock_hour(case: Case) -> xr.DataArray:
    """Return the local hour, from 0 to 23, in which each interval starts."""
    return _by_interval(case, _padded_starts(case)[1:-1].hour.to_numpy())


def trading_date(case: Case) -> np.ndarray:
    """Return the date on which each interval starts."""
    return np.asarray(_padded_starts(case)[1:-1].date)


def in_trading_day(case: Case) -> xr.DataArray:
    """Return whether each interval starts in each trading day, over (day, interval)."""
    number, day = _day_numbers(case)
    return day == _by_interval(case, number[1:-1])


def is_complete_day(case: Case) -> xr.DataArray:
    """Return whether the horizon covers all of each trading day, over `day`."""
    number, day = _day_numbers(case)
    complete: xr.DataArray = (day != number[0]) & (day != number[-1])
    return complete


def _day_numbers(case: Case) -> tuple[np.ndarray, xr.DataArray]:
    """Return the day number of each of `_padded_starts`, and the labels of `day`."""
    number = pd.factorize(_padded_starts(case).date)[0]
    return number, xr.DataArray(pd.Index(np.unique(number[1:-1]), name="day"))
