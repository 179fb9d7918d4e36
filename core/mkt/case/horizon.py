"""The time horizon: intervals, their start times, time zones and daylight saving time."""

import contextlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.cells import parse_name
from mkt.case.dates import AmbiguousDateError, parse_moment
from mkt.case.settings import Time
from mkt.case.source import Notes
from mkt.errors import InputError
from mkt.input_limits import MAX_INTERVALS

MIN_YEAR, MAX_YEAR = 1700, 2200
WHOLE_NUMBER = re.compile(r"[+-]?\d+([.,]0{0,2})?")

IntervalCell = int | pd.Timestamp


@dataclass(frozen=True)
class Horizon:
    """The time horizon: `count` intervals of equal length, numbered from 1."""

    minutes: float
    """Length of one interval in minutes."""
    count: int
    """Number of intervals."""
    start: pd.Timestamp | None = None
    """Start time of the first interval; None if the case has no dates."""

    @property
    def hours(self) -> float:
        """Length of one interval in hours."""
        return self.minutes / 60

    @cached_property
    def intervals(self) -> pd.Index:
        """The labels of the `interval` dimension."""
        return pd.Index(np.arange(1, self.count + 1), name="interval")

    @property
    def starts(self) -> pd.DatetimeIndex | None:
        """The start time of each interval; None if the case has no dates."""
        if self.start is None:
            return None
        return pd.date_range(self.start, periods=self.count, freq=pd.Timedelta(minutes=self.minutes))

    def covering(self, hours: xr.DataArray) -> xr.DataArray:
        """Convert durations in hours to numbers of intervals, rounding up."""
        return hours.copy(data=np.ceil(hours.to_numpy() / self.hours - 1e-9))


def parse_interval(cell: object, day_first: bool | None) -> IntervalCell:
    """Read an interval's number or its start time."""
    text = parse_name(cell)
    if WHOLE_NUMBER.fullmatch(text):
        number = int(re.split("[.,]", text)[0])
        if not 1 <= number <= MAX_INTERVALS:
            raise ValueError(f"is not an interval: they are numbered from 1 to at most {MAX_INTERVALS:,}")
        return number
    try:
        return pd.Timestamp(parse_moment(text, day_first=day_first))
    except AmbiguousDateError:
        raise
    except ValueError:
        raise ValueError("is not an interval: give its number from 1, or its start as 2026-03-29 06:00") from None


def _to_timezone(timestamp: pd.Timestamp, timezone: str | None) -> pd.Timestamp:
    if not MIN_YEAR <= timestamp.year <= MAX_YEAR:
        raise ValueError(f"lies outside the years {MIN_YEAR} to {MAX_YEAR}: correct its year")
    if timezone is None:
        return timestamp
    if timestamp.tzinfo is not None:
        return timestamp.tz_convert(timezone)
    try:
        return timestamp.tz_localize(timezone)
    except ValueError:
        raise ValueError(
            f"is skipped or repeated when the clocks change in {timezone}: add its UTC offset, as in 02:00+01:00"
        ) from None


class Clock:
    """Converts the `interval` cells of a case, which may be timestamps, to interval numbers."""

    def __init__(self, time: Time, cells: Iterable[IntervalCell], notes: Notes) -> None:
        self._time = time
        timestamps = [cell for cell in cells if isinstance(cell, pd.Timestamp)]
        try:
            self.start = self._start_time(timestamps)
        except ValueError as error:
            raise InputError(f"The start of the horizon {error}.") from None
        if self.start is not None and time.start is None:
            notes.assume(f"time.start = {self.start}, the earliest time in the tables")

    def _start_time(self, timestamps: list[pd.Timestamp]) -> pd.Timestamp | None:
        if self._time.start is not None:
            return _to_timezone(pd.Timestamp(self._time.start), self._time.timezone)
        # Times with and without a UTC offset cannot be compared. `number` reports those that differ from the first.
        comparable = [
            timestamp for timestamp in timestamps if (timestamp.tzinfo is None) == (timestamps[0].tzinfo is None)
        ]
        if self._time.timezone:
            comparable = []
            for timestamp in timestamps:
                with contextlib.suppress(ValueError):
                    comparable.append(_to_timezone(timestamp, self._time.timezone))
        return (
            min(comparable)
            if comparable
            else next((_to_timezone(timestamp, self._time.timezone) for timestamp in timestamps), None)
        )

    def number(self, cell: IntervalCell) -> int:
        """Return the number of an interval; it is below 1 for a time before the start."""
        if not isinstance(cell, pd.Timestamp):
            return cell
        assert self.start is not None
        timestamp = _to_timezone(cell, self._time.timezone)
        if (timestamp.tzinfo is None) != (self.start.tzinfo is None):
            raise ValueError("mixes times with and without a UTC offset: set time.timezone")
        steps = (timestamp - self.start).total_seconds() / 60 / self._time.minutes
        if not math.isclose(steps, round(steps), abs_tol=1e-6):
            raise ValueError(
                f"does not start an interval of {self._time.minutes:g} minutes from {self.start}: "
                "set time.minutes and time.start to match"
            )
        return round(steps) + 1

    def horizon(self, last_in_tables: int, notes: Notes) -> Horizon:
        """Return the horizon that the settings give, or else one that ends at the last interval in the tables."""
        count = self._time.intervals or self._intervals_in_days() or max(last_in_tables, 1)
        if count > MAX_INTERVALS:
            raise InputError(f"The horizon has {count:,} intervals; the maximum is {MAX_INTERVALS:,}. Shorten it.")
        if self.start is not None and self.start.year + count * self._time.minutes / 525_600 > MAX_YEAR + 1:
            raise InputError("The horizon ends beyond the calendar. Check time.start and time.minutes.")
        if not (self._time.intervals or self._time.days):
            notes.assume(f"time.intervals = {count}, from the tables")
        return Horizon(self._time.minutes, count, self.start)

    def _intervals_in_days(self) -> int:
        days = self._time.days or 0
        minutes = days * 1440.0
        if days and self.start is not None and self._time.timezone:
            wall = self.start.tz_localize(None) + pd.Timedelta(days=days)
            end = wall.tz_localize(self._time.timezone, ambiguous=True, nonexistent="shift_forward")
            minutes = (end - self.start).total_seconds() / 60
        count = minutes / self._time.minutes
        if not math.isclose(count, round(count)):
            raise InputError(
                f"time.days = {days} is not a whole number of intervals of {self._time.minutes:g} minutes: "
                "give time.intervals instead."
            )
        return round(count)


def day_numbers(horizon: Horizon) -> np.ndarray:
    """Return the local day, from 0, in which each interval starts. Without dates, days are 24-hour periods."""
    if horizon.starts is None:
        return (np.arange(horizon.count) * horizon.minutes / (24 * 60) + 1e-9).astype(np.intp)
    return pd.factorize(horizon.starts.tz_localize(None).normalize())[0]
