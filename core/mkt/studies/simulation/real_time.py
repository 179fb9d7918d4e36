"""The real-time market of a simulation: its options, and the cases of actual values that it dispatches."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mkt.case.case import Case, case_data
from mkt.case.horizon import Horizon
from mkt.case.settings import merge_settings
from mkt.case.source import SeriesSource, Source, with_settings
from mkt.errors import InputError, format_names
from mkt.formats.native.plain_settings import plain_settings
from mkt.packs.design_file import DesignName, DesignSpec
from mkt.run.preparation import Location, Run, select_design, source_of
from mkt.run.result import Result
from mkt.studies.durations import Duration
from mkt.studies.simulation.case_slicing import standalone_slice
from mkt.studies.simulation.day_ahead_schedule import DayAheadSchedule, real_time_intervals_per_day_ahead
from mkt.studies.simulation.real_time_commitment import VIRTUAL_KINDS, with_day_ahead_commitment
from mkt.studies.simulation.rolling import REAL_TIME, RollingHorizon, WindowSpan, split_into_windows


@dataclass(frozen=True, kw_only=True)
class RealTime:
    """Options for the real-time economic dispatch (SCED) that follows the day-ahead market in `mkt.simulate`."""

    actual: Case | Location | Sequence[Case | Location] = ()
    """Actual demand and availability: one case for the whole horizon, or one case for each real-time run. By default,
    the day-ahead case."""
    design: DesignName | None = None
    """The design of the real-time market. By default, the standard market."""
    step: str | None = None
    """The binding part of each real-time run, such as `"15min"`. By default one hour, or one interval if each run has
    its own case."""
    look_ahead: str | None = None
    """The advisory part of each run, after the step. By default one hour. A run that has its own case looks ahead to
    the end of that case."""
    starts: str = "0h"
    """Real time may commit a fast-start unit whose start-up time and minimum up time are each at most this long. By
    default, real time commits no units."""

    @property
    def cases(self) -> list[Case | Location]:
        """`actual` as a list."""
        return [self.actual] if isinstance(self.actual, Case | str | os.PathLike) else list(self.actual)


class RealTimeCases:
    """The cases of actual values, read and validated before any market is cleared."""

    def __init__(self, options: RealTime, case: Case | Source | Location, day_ahead: Run, spec: DesignSpec) -> None:
        self._horizon = day_ahead.given.horizon
        cases: list[Case | Source | Location] = [*options.cases]
        # With no actual case, real time reads the day-ahead case again, and must start at the same time.
        clock = {
            key: value
            for key, value in case_data(day_ahead.given).source.settings.items()
            if key in ("time.start", "time.timezone")
        }
        self._runs = [
            _read_actual(
                one,
                replace(spec, settings=merge_settings({} if cases else clock, spec.settings)),
                day_ahead.given,
                single_case=len(cases) < 2,
            )
            for one in cases or [case]
        ]
        actual = self._runs[0].given.horizon
        self._count = self._horizon.count * real_time_intervals_per_day_ahead(self._horizon.minutes, actual.minutes)
        hour = f"{math.ceil(60 / actual.minutes - 1e-9) * actual.minutes:g}min"
        self.step = Duration.parse(
            options.step or (f"{actual.minutes:g}min" if len(cases) > 1 else hour), "real-time step"
        )
        self.look_ahead = Duration.parse(options.look_ahead or hour, "real-time look-ahead")
        self.starts = Duration.parse(options.starts, "longest real-time start")
        given = {key: value for key, value in plain_settings(spec.settings).items() if key != "format"}
        self.summary_entries = {"starts": self.starts.text, "actual_cases": len(cases), "settings": given}
        """The entries of `summary.json` from which `mkt verify` rebuilds the real-time windows."""
        if len(cases) > 1:
            self._check_runs(options)
        else:
            self._runs = [self._cut_to_horizon(self._runs[0])]
        self.window_count = len(self._spans(self._runs, [None] * len(self._runs)))
        for run in self._runs:
            _check_names(run.given, day_ahead.given)
        if not cases and not isinstance(case_data(self._runs[0].given).source, SeriesSource):
            self._runs[0].given.warn("No actual values are given, so real time meets the day-ahead forecast exactly.")

    def _check_runs(self, options: RealTime) -> None:
        if options.look_ahead is not None:
            raise InputError(
                "Each real-time run has its own case, and looks ahead to that case's end. Give no look-ahead."
            )
        first = self._runs[0].given
        step = self.step.intervals(first.horizon, minimum=1)
        if (needed := math.ceil(self._count / step)) != len(self._runs):
            raise InputError(
                f"At a real-time step of {self.step.text}, the day-ahead horizon has {needed} runs, and "
                f"{len(self._runs)} actual cases are given. Give one for each run, or one for the whole horizon."
            )
        for number, case in enumerate(run.given for run in self._runs):
            actual, before = case.horizon, number * step
            if actual.minutes != first.horizon.minutes or not case.labels("resource").equals(first.labels("resource")):
                raise InputError(f"{case.name} and {first.name} must have the same resources and length of interval.")
            if _start_offset(actual, self._horizon) not in (None, -before):
                raise InputError(
                    f"{case.name} starts at {actual.start}, not with run {number + 1}. Check the order and the step."
                )
            if actual.count < min(step, self._count - before):
                raise InputError(
                    f"{case.name} is shorter than the real-time step of {self.step.text}. Shorten the step."
                )

    def _cut_to_horizon(self, run: Run) -> Run:
        """Return a run cut to the day-ahead horizon, which its case must cover."""
        actual = run.given.horizon
        offset = _start_offset(actual, self._horizon) or 0
        if offset < 0 or offset + self._count > actual.count:
            raise InputError(
                f"{run.given.name} has {_describe_horizon(actual)}, "
                f"and the day-ahead case {_describe_horizon(self._horizon)}. "
                "Give actual values for the whole horizon, or shorten it with --set time.days=N."
            )
        if actual.count == self._count:
            return run
        return Run(standalone_slice(run.given, offset, self._count), run.selection, {})

    def _spans(self, runs: Sequence[Run], da_schedules: Sequence[DayAheadSchedule | None]) -> list[WindowSpan]:
        if len(runs) == 1:
            return split_into_windows(runs[0], self.step, self.look_ahead, da_schedules[0])
        step = self.step.intervals(runs[0].given.horizon)
        left = [self._count - number * step for number in range(len(runs))]
        return [
            WindowSpan(run, 0, min(run.given.horizon.count, remaining), min(step, remaining), da_schedule)
            for run, da_schedule, remaining in zip(runs, da_schedules, left, strict=True)
        ]

    def rolling_horizon(self, day_ahead: Result) -> RollingHorizon:
        """Return the real-time windows, with the commitment fixed to that of a day-ahead result."""
        step = self.step.intervals(self._runs[0].given.horizon)
        da_schedules = [DayAheadSchedule(day_ahead, run.given, number * step) for number, run in enumerate(self._runs)]
        runs = [
            Run(with_day_ahead_commitment(da_schedule, self.starts), run.selection, {})
            for run, da_schedule in zip(self._runs, da_schedules, strict=True)
        ]
        return RollingHorizon(REAL_TIME, self._spans(runs, da_schedules))


def _read_actual(case: Case | Source | Location, spec: DesignSpec, day_ahead: Case, *, single_case: bool) -> Run:
    """Read an actual case. A source of time series, such as RTS-GMLC, is read over the day-ahead horizon."""
    selection, horizon = select_design(spec), day_ahead.horizon
    source = source_of(case, spec.settings, selection)
    if source.reread and single_case and horizon.start is not None:
        minutes = float(source.settings.get("time.minutes", 60))
        window = {
            "time.series": spec.settings.get("time.series", "real_time"),
            "time.start": horizon.start.isoformat(sep=" "),
            "time.intervals": horizon.count * real_time_intervals_per_day_ahead(horizon.minutes, minutes),
        }
        zone = day_ahead.settings.time.timezone
        source = with_settings(source, window | ({"time.timezone": zone} if zone else {}))
    return Run(source, selection, {})


def _start_offset(actual: Horizon, day_ahead: Horizon) -> int | None:
    """Return the number of actual intervals before the day-ahead start; None unless both cases have a start time."""
    if actual.start is None or day_ahead.start is None:
        return None
    if (actual.start.tzinfo is None) != (day_ahead.start.tzinfo is None):
        raise InputError("Only one of the day-ahead and the actual case has a time zone. Give both time.timezone.")
    count = (day_ahead.start - actual.start).total_seconds() / 60 / actual.minutes
    if not math.isclose(count, round(count), abs_tol=1e-6):
        raise InputError(
            f"No actual interval starts at {day_ahead.start}, as the day-ahead case does. Check time.start."
        )
    return round(count)


def _describe_horizon(horizon: Horizon) -> str:
    start = f" from {horizon.start}" if horizon.start else ""
    return f"{horizon.count} intervals of {horizon.minutes:g} minutes{start}"


def _check_names(actual: Case, day_ahead: Case) -> None:
    if len(missing := day_ahead.labels("bus").difference(actual.labels("bus"))):
        raise InputError(
            f"The actual case {actual.name} lacks bus {format_names(missing)}, which needs a real-time price. Add it."
        )
    physical = day_ahead.labels("resource")[~day_ahead.fleet.kind.isin(VIRTUAL_KINDS).to_numpy()]
    if len(absent := physical.difference(actual.labels("resource"))):
        actual.warn(f"The actual case lacks {format_names(absent)}, whose real-time output is therefore 0 MW.")
    if len(new := actual.labels("resource").difference(day_ahead.labels("resource"))):
        actual.warn(f"The day-ahead case lacks {format_names(new)}, whose commitment real time chooses.")
