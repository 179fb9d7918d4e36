"""The time series of RTS-GMLC, resampled to the window that the time settings select."""

import math
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mkt.case.cells import keyword
from mkt.case.horizon import Clock, Horizon
from mkt.case.settings import Settings, Time, parse_settings
from mkt.case.source import Notes
from mkt.errors import InputError, format_names
from mkt.formats.rts_gmlc.csv_files import CsvFile, Record, SourceFolder, locate

Values = NDArray[np.float64]

DAY_S = 86400
# The smallest daylight saving shift of any time zone.
CLOCK_STEP_S = 1800
DATE = ("Year", "Month", "Day")


class SeriesFile:
    """A file with a row for each period, or with a row for each day and a column for each period."""

    def __init__(self, path: Path, period_s: int, notes: Notes) -> None:
        self.file = CsvFile(path, notes)
        if self.file.cells.empty:
            raise InputError(f"{path.name} has no rows. Copy it from RTS-GMLC's timeseries_data_files folder.")
        self._period_s = period_s
        self._by_day = "Period" not in self.file and str(min(DAY_S // period_s, 24)) in self.file
        self._starts = pd.Index(self._days() * DAY_S + self._times_of_day())
        if self._starts.has_duplicates:
            repeated = Record(self.file, int(self._starts.duplicated().argmax()))
            raise repeated.fault("Day" if self._by_day else "Period", "an earlier row has the same time. Keep one.")
        self.first = pd.Timestamp(self._starts.min(), unit="s")
        self.end = pd.Timestamp(self._starts.max() + (DAY_S if self._by_day else period_s), unit="s")

    def _integers(self, column: str, maximum: int, advice: str) -> NDArray[np.int64]:
        numbers = self.file.numbers(column, np.arange(len(self.file.cells)))
        if (wrong := (numbers % 1 != 0) | (numbers < 1) | (numbers > maximum)).any():
            raise Record(self.file, int(wrong.argmax())).fault(
                column, f"give a whole number from 1 to {maximum}{advice}."
            )
        return numbers.astype(np.int64)

    def _days(self) -> NDArray[np.int64]:
        year, month, day = (
            self._integers(name, maximum, "") for name, maximum in zip(DATE, (2200, 12, 31), strict=True)
        )
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        if (wrong := (dates.astype("datetime64[M]") != months) | (year < 1700)).any():
            raise Record(self.file, int(wrong.argmax())).fault("Day", "there is no such date. Correct it.")
        return np.asarray(dates.astype(np.int64))

    def _times_of_day(self) -> NDArray[np.int64] | int:
        periods, advice = DAY_S // self._period_s, ", or correct Period_Resolution in simulation_objects.csv"
        if not self._by_day:
            return (self._integers("Period", periods, advice) - 1) * self._period_s
        if str(periods + 1) in self.file:
            raise InputError(f"{self.file.name}, header, column {periods + 1}: give {periods} periods a day{advice}.")
        return 0

    def missing_time_error(self, moment: pd.Timestamp) -> InputError:
        """Return the error for a time that the file lacks."""
        span = f"{self.first:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M}"
        inside = self.first <= moment < self.end
        return InputError(
            f"{self.file.name} runs from {span}, and has no row for {moment:%Y-%m-%d %H:%M}. "
            f"{'Add the row, or choose' if inside else 'Choose'} a window within the data by time.start and time.days."
        )

    def values(self, column: str, seconds: NDArray[np.int64], minimum: float) -> Values:
        """Return the values in force at some times of the data's clock."""
        starts = seconds - seconds % (DAY_S if self._by_day else self._period_s)
        positions = self._starts.get_indexer(pd.Index(starts))
        if (positions < 0).any():
            raise self.missing_time_error(pd.Timestamp(seconds[positions.argmin()], unit="s"))
        if not self._by_day:
            return self.file.numbers(column, positions, minimum)
        periods, values = (seconds - starts) // self._period_s + 1, np.empty(len(seconds))
        for period in np.unique(periods):
            values[periods == period] = self.file.numbers(str(period), positions[periods == period], minimum)
        return values


class TimeSeries:
    """The series that timeseries_pointers.csv lists. A file is opened only when one of its series is requested."""

    def __init__(self, folder: SourceFolder, period_s: Callable[[str], int], settings: Mapping[str, Any]) -> None:
        """`period_s` gives the seconds in a period of DAY_AHEAD or REAL_TIME."""
        self._folder, self._period_s, self._notes = folder, cache(period_s), folder.notes
        self._files: dict[Path, SeriesFile] = {}
        self._day_ahead_fallbacks: set[str] = set()
        file = folder.required("timeseries_pointers.csv")
        self.name = (_time(settings).series or "day_ahead").upper()
        self._pointers = _pointers(file, "day_ahead")
        if not self._pointers:
            raise InputError(f"{file.name}, column Simulation: no row is DAY_AHEAD. Point at the day-ahead series.")
        if self.name == "REAL_TIME":
            # Copies of the data often lack the large real-time files.
            real_time = _pointers(file, "real_time").items()
            self._pointers |= {key: row for key, row in real_time if locate(folder.path, row.text("Data File"))}
        self._unused = dict(self._pointers)
        loads = [pointer for (_, _, parameter), pointer in self._pointers.items() if parameter == "mw_load"]
        calendar = self._file((loads or list(self._pointers.values()))[0])
        self.settings = _with_window(settings, calendar, self._notes)
        self.horizon = _horizon(self.settings, calendar, self._notes)
        _note_resampling(self.horizon, self.name, self._period_s(self.name) / 60, self._notes)

    def get(self, category: str, name: str, parameter: str, *, column: str = "", minimum: float = 0) -> Values | None:
        """Return a series' mean over each interval, or None if it has no pointer. `column` is an alternative header."""
        self.skip(category, name, parameter)
        if (pointer := self._pointers.get((keyword(category), name, keyword(parameter)))) is None:
            return None
        series, (seconds, interval, share) = self._file(pointer), self._pieces
        if keyword(pointer.text("Simulation")) != self.name.lower():
            self._day_ahead_fallbacks.add(series.file.name)
        values = series.values(column if column and name not in series.file else name, seconds, minimum)
        return np.bincount(interval, values * share).round(9).astype(float)

    def skip(self, category: str, name: str, parameter: str) -> None:
        """Mark a series as one that the run does not need."""
        self._unused.pop((keyword(category), name, keyword(parameter)), None)

    def check_all_used(self) -> None:
        """Reject any series that was never read, since it could change the result, and warn of day-ahead fallbacks."""
        if self._day_ahead_fallbacks:
            files = format_names(sorted(self._day_ahead_fallbacks), 8)
            self._notes.warn(f"There is no real-time series in place of {files}, so the day-ahead series is used.")
        for pointer in self._unused.values():
            what = f"{pointer.text('Parameter')} of {pointer.text('Category')} '{pointer.text('Object')}'"
            advice = "Correct the Object or Parameter if either is misspelt, or delete the row."
            raise pointer.fault("Object", f"mkt has no use for a series of {what}. {advice}")

    def _file(self, pointer: Record) -> SeriesFile:
        named = pointer.text("Data File")
        if (path := locate(self._folder.path, named)) is None:
            raise pointer.fault("Data File", f"{named} does not exist, and the run needs it. Add it, or correct this.")
        if path not in self._files:
            self._files[path] = SeriesFile(
                path, self._period_s(keyword(pointer.text("Simulation")).upper()), self._notes
            )
        return self._files[path]

    @cached_property
    def _pieces(self) -> tuple[NDArray[np.int64], NDArray[np.intp], Values]:
        """The window split at all interval and period boundaries: each piece's local time, interval and weight."""
        start, length = self.horizon.start, self.horizon.minutes * 60
        assert start is not None
        edges = (np.arange(self.horizon.count + 1) * length).round(6)
        step = math.gcd(self._period_s("DAY_AHEAD"), self._period_s(self.name), CLOCK_STEP_S)
        cuts = np.union1d(edges, np.arange(-start.tz_localize(None).timestamp() % step, edges[-1], step).round(6))
        clock = (start + pd.to_timedelta(cuts[:-1], unit="s")).tz_localize(None)
        seconds = clock.round("ms").to_numpy().astype("datetime64[s]").astype(np.int64)
        interval = np.searchsorted(edges, cuts[:-1], side="right") - 1
        return seconds, interval, np.diff(cuts) / np.diff(edges)[interval]


def _pointers(file: CsvFile, series: str) -> dict[tuple[str, str, str], Record]:
    pointers: dict[tuple[str, str, str], Record] = {}
    for record in file:
        if (simulation := keyword(record.text("Simulation"))) not in ("day_ahead", "real_time"):
            raise record.fault("Simulation", "give DAY_AHEAD or REAL_TIME.")
        key = (keyword(record.text("Category")), record.text("Object"), keyword(record.text("Parameter")))
        if simulation == series and pointers.setdefault(key, record) is not record:
            raise record.fault("Object", "an earlier row points at the same series. Keep one.")
    return pointers


def _with_window(settings: Mapping[str, Any], calendar: SeriesFile, notes: Notes) -> dict[str, Any]:
    chosen = dict(settings)
    if chosen.get("time.start") is None:
        chosen["time.start"] = f"{calendar.first:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
        notes.warn(f"The window starts where the data do, on {chosen['time.start']}. Choose a day with time.start.")
    if chosen.get("time.days") is None and chosen.get("time.intervals") is None:
        chosen["time.days"] = 1
        notes.assume("time.days = 1")
    return chosen


def _time(settings: Mapping[str, Any]) -> Time:
    return parse_settings({key: value for key, value in settings.items() if key.startswith("time.")}, Settings).time


def _horizon(settings: Mapping[str, Any], calendar: SeriesFile, notes: Notes) -> Horizon:
    time = _time(settings)
    start = pd.Timestamp(str(time.start)).tz_localize(None)
    # A rough check, so that an absurd window is never allocated. Each file later checks the window exactly.
    if not calendar.first - pd.Timedelta(days=2) < start < calendar.end + pd.Timedelta(days=2):
        raise calendar.missing_time_error(start)
    days = time.days or (time.intervals or 0) * time.minutes / 1440
    if days > (calendar.end - start).days + 4:
        raise calendar.missing_time_error(calendar.end)
    return Clock(time, (), notes).horizon(1, notes)


def _note_resampling(horizon: Horizon, series: str, period_minutes: float, notes: Notes) -> None:
    notes.assume(f"The {series} series are used, in MW as they stand: Scaling Factor is their peak, not a multiplier")
    assert horizon.start is not None
    if horizon.minutes != period_minutes or horizon.start.tz_localize(None).timestamp() % (period_minutes * 60):
        notes.assume(
            f"Each value of a series holds for its {period_minutes:g} minutes, and an interval takes the mean over its "
            f"own {horizon.minutes:g}, so energy is preserved"
        )
    if horizon.start.tzinfo is not None:
        notes.assume(
            f"The series follow the local clock of {horizon.start.tzinfo}: an hour that the clocks skip is not used, "
            "and one that they repeat is used twice"
        )
