"""The day-ahead schedule, resampled to real-time intervals."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case
from mkt.errors import InputError
from mkt.results.tables import extra_tables
from mkt.run.result import Result


def real_time_intervals_per_day_ahead(day_ahead_minutes: float, real_time_minutes: float) -> int:
    """Return the number of real-time intervals in one day-ahead interval."""
    ratio = day_ahead_minutes / real_time_minutes
    if not math.isclose(ratio, round(ratio)):
        raise InputError(
            f"A day-ahead interval lasts {day_ahead_minutes:g} minutes, and a real-time one {real_time_minutes:g}. "
            "The day-ahead interval must be a whole multiple of the real-time interval."
        )
    return round(ratio)


@dataclass(frozen=True)
class DayAheadSchedule:
    """A day-ahead result over a real-time case's resources, from the case's first interval to the simulation's end."""

    result: Result
    case: Case
    offset: int
    """The number of real-time intervals of the simulation that precede the case."""

    @property
    def ratio(self) -> int:
        return real_time_intervals_per_day_ahead(
            self.result.summary["settings"]["time.minutes"], self.case.horizon.minutes
        )

    @property
    def count(self) -> int:
        return self.result.dataset.sizes["interval"] * self.ratio - self.offset

    def values(self, variable: str, first: int = 0, count: int | None = None) -> xr.DataArray:
        """Return a result variable in the `count` intervals after `first`; NaN for a resource that is not in it."""
        count = self.count - first if count is None else count
        picked = self.result.dataset[variable].isel(interval=(self.offset + first + np.arange(count)) // self.ratio)
        picked = picked.reset_coords(drop=True).assign_coords(interval=np.arange(1, count + 1))
        return picked.reindex(resource=self.case.labels("resource"))

    def stored_mwh(self, intervals: int) -> xr.DataArray:
        """Return the stored MWh after `intervals` real-time intervals, interpolated within a day-ahead interval."""
        resources = self.case.labels("resource")
        if "storage" not in self.result.tables:
            return xr.DataArray(np.full(len(resources), np.nan), coords=[resources])
        position = (self.offset + intervals) / self.ratio
        rows, number = extra_tables(self.result)["storage"], max(math.ceil(position), 1)
        rows = rows[rows["interval"] == number].set_index("resource")
        level: pd.Series[float] = rows["end_mwh"] + (rows["start_mwh"] - rows["end_mwh"]) * (number - position)
        return xr.DataArray(level.reindex(resources).to_numpy(), coords=[resources])
