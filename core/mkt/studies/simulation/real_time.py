"""Real-time dispatch: the actual values, under the commitment that the day-ahead market chose."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case, case_data
from mkt.case.editing import overriding
from mkt.case.horizon import Horizon
from mkt.case.messages import names_where
from mkt.case.settings import overridden
from mkt.case.source import RawTable, SeriesSource, Source, with_settings, with_tables
from mkt.errors import InputError, format_names
from mkt.formats.native.plain_settings import plain_settings
from mkt.packs.design_file import DesignName, DesignSpec
from mkt.run.preparation import Location, Run, selected, source_of
from mkt.run.result import Result
from mkt.studies.durations import Duration
from mkt.studies.simulation.day_ahead_schedule import Plan, intervals_in_one
from mkt.studies.simulation.rolling import REAL_TIME, Rolling, Span, spans
from mkt.studies.simulation.slices import part_of

VIRTUAL = ("virtual_supply", "virtual_demand")


@dataclass(frozen=True, kw_only=True)
class RealTime:
    """How a simulation dispatches in real time."""

    actual: Case | Location | Sequence[Case | Location] = ()
    """One case for the whole horizon, or one for each run. By default, the day-ahead case."""
    design: DesignName | None = None
    """By default, the standard market."""
    step: str | None = None
    """By default an hour; or one interval, if each run has its own case."""
    look_ahead: str | None = None
    """By default an hour. A run that has its own case looks to the end of that."""
    starts: str = "0h"
    """A generator whose start and minimum run each take no longer than this may also be started."""

    @property
    def cases(self) -> list[Case | Location]:
        return [self.actual] if isinstance(self.actual, Case | str | os.PathLike) else list(self.actual)


class Actual:
    """The real-time cases, checked before anything is cleared."""

    def __init__(self, asked: RealTime, case: Case | Source | Location, day_ahead: Run, spec: DesignSpec) -> None:
        self._horizon = day_ahead.given.horizon
        cases: list[Case | Source | Location] = [*asked.cases]
        # The day-ahead clock chooses the same stretch of the same case.
        clock = {
            key: value
            for key, value in case_data(day_ahead.given).source.settings.items()
            if key in ("time.start", "time.timezone")
        }
        self._runs = [
            _read(
                one,
                replace(spec, settings=overridden({} if cases else clock, spec.settings)),
                day_ahead.given,
                alone=len(cases) < 2,
            )
            for one in cases or [case]
        ]
        own = self._runs[0].given.horizon
        self._count = self._horizon.count * intervals_in_one(self._horizon.minutes, own.minutes)
        hour = f"{math.ceil(60 / own.minutes - 1e-9) * own.minutes:g}min"
        self.step = Duration.parse(asked.step or (f"{own.minutes:g}min" if len(cases) > 1 else hour), "real-time step")
        self.look_ahead = Duration.parse(asked.look_ahead or hour, "real-time look-ahead")
        self.starts = Duration.parse(asked.starts, "longest real-time start")
        given = {key: value for key, value in plain_settings(spec.settings).items() if key != "format"}
        self.record = {"starts": self.starts.text, "actual_cases": len(cases), "settings": given}
        """What an audit needs to make the same windows."""
        if len(cases) > 1:
            self._check_runs(asked)
        else:
            self._runs = [self._covering(self._runs[0])]
        self.windows = len(self._spans(self._runs, [None] * len(self._runs)))
        for run in self._runs:
            _check_names(run.given, day_ahead.given)
        if not cases and not isinstance(case_data(self._runs[0].given).source, SeriesSource):
            self._runs[0].given.warn("No actual values are given, so real time meets the day-ahead forecast exactly.")

    def _check_runs(self, asked: RealTime) -> None:
        if asked.look_ahead is not None:
            raise InputError("Each real-time run has its own case, and looks to the end of it. Give no look-ahead.")
        first = self._runs[0].given
        step = self.step.intervals(first.horizon, least=1)
        if (needed := math.ceil(self._count / step)) != len(self._runs):
            raise InputError(
                f"At a real-time step of {self.step.text}, the day-ahead horizon has {needed} runs, and "
                f"{len(self._runs)} actual cases are given. Give one for each run, or one for them all."
            )
        for number, case in enumerate(run.given for run in self._runs):
            own, before = case.horizon, number * step
            if own.minutes != first.horizon.minutes or not case.labels("resource").equals(first.labels("resource")):
                raise InputError(f"{case.name} and {first.name} must have the same resources and length of interval.")
            if _offset(own, self._horizon) not in (None, -before):
                raise InputError(
                    f"{case.name} starts at {own.start}, and not with run {number + 1}. Check the order and the step."
                )
            if own.count < min(step, self._count - before):
                raise InputError(
                    f"{case.name} is shorter than the real-time step of {self.step.text}. Shorten the step."
                )

    def _covering(self, run: Run) -> Run:
        own = run.given.horizon
        offset = _offset(own, self._horizon) or 0
        if offset < 0 or offset + self._count > own.count:
            raise InputError(
                f"{run.given.name} has {_stretch(own)}, and the day-ahead case {_stretch(self._horizon)}. "
                "Give actual values for all of that, or shorten the simulation with --set time.days=N."
            )
        return run if own.count == self._count else Run(part_of(run.given, offset, self._count), run.selection, {})

    def _spans(self, runs: Sequence[Run], plans: Sequence[Plan | None]) -> list[Span]:
        if len(runs) == 1:
            return spans(runs[0], self.step, self.look_ahead, plans[0])
        step = self.step.intervals(runs[0].given.horizon)
        left = [self._count - number * step for number in range(len(runs))]
        return [
            Span(run, 0, min(run.given.horizon.count, most), min(step, most), plan)
            for run, plan, most in zip(runs, plans, left, strict=True)
        ]

    def following(self, day_ahead: Result) -> Rolling:
        """Return the real-time windows that follow a day-ahead schedule."""
        step = self.step.intervals(self._runs[0].given.horizon)
        plans = [Plan(day_ahead, run.given, number * step) for number, run in enumerate(self._runs)]
        runs = [
            Run(_committed(plan, self.starts), run.selection, {}) for run, plan in zip(self._runs, plans, strict=True)
        ]
        return Rolling(REAL_TIME, self._spans(runs, plans))


def _read(case: Case | Source | Location, spec: DesignSpec, day_ahead: Case, *, alone: bool) -> Run:
    selection, horizon = selected(spec), day_ahead.horizon
    source = source_of(case, spec.settings, selection)
    if source.reread and alone and horizon.start is not None:
        minutes = float(source.settings.get("time.minutes", 60))
        window = {
            "time.series": spec.settings.get("time.series", "real_time"),
            "time.start": horizon.start.isoformat(sep=" "),
            "time.intervals": horizon.count * intervals_in_one(horizon.minutes, minutes),
        }
        zone = day_ahead.settings.time.timezone
        source = with_settings(source, window | ({"time.timezone": zone} if zone else {}))
    return Run(source, selection, {})


def _offset(own: Horizon, day_ahead: Horizon) -> int | None:
    """Return how many of its intervals come before the day-ahead start; None unless both have a clock."""
    if own.start is None or day_ahead.start is None:
        return None
    if (own.start.tzinfo is None) != (day_ahead.start.tzinfo is None):
        raise InputError("Only one of the day-ahead and the actual case has a time zone. Give both time.timezone.")
    count = (day_ahead.start - own.start).total_seconds() / 60 / own.minutes
    if not math.isclose(count, round(count), abs_tol=1e-6):
        raise InputError(
            f"No actual interval starts at {day_ahead.start}, as the day-ahead case does. Check time.start."
        )
    return round(count)


def _stretch(horizon: Horizon) -> str:
    return f"{horizon.count} intervals of {horizon.minutes:g} minutes" + (
        f" from {horizon.start}" if horizon.start else ""
    )


def _check_names(actual: Case, day_ahead: Case) -> None:
    if len(missing := day_ahead.labels("bus").difference(actual.labels("bus"))):
        raise InputError(
            f"The actual case {actual.name} lacks bus {format_names(missing)}, so that has no real-time price. Add it."
        )
    physical = day_ahead.labels("resource")[~day_ahead.fleet.kind.isin(VIRTUAL).to_numpy()]
    if len(absent := physical.difference(actual.labels("resource"))):
        actual.warn(f"The actual case lacks {format_names(absent)}: in real time that is at 0 MW.")
    if len(new := actual.labels("resource").difference(day_ahead.labels("resource"))):
        actual.warn(f"The day-ahead case lacks {format_names(new)}: real time chooses any status for that.")


def _committed(plan: Plan, starts: Duration) -> Source:
    """Return the actual case with the day-ahead statuses. A status that it fixes itself, such as an outage, wins."""
    case, fleet = plan.case, plan.case.fleet
    planned = plan.values("on")
    own = fleet.fixed_status.where(fleet.max_mw >= fleet.min_mw, 0.0).where(~fleet.kind.isin(VIRTUAL), 0.0)
    quick = _quick(case, starts)
    status = own.reindex_like(planned).fillna(planned.where(~quick | (planned == 1)))
    cap, initial_cap = _caps_before_stops(case, status)
    ours = status.reindex_like(own).where(fleet.fixed_status.isnull() | fleet.kind.isin(VIRTUAL))
    columns = {
        "status": ours,
        "may_start": (1 + 0 * ours).where((ours == 0) & own.isnull()),
        "output_cap_mw": cap.where(~(cap > case.array("availability", "output_cap_mw"))),
    }
    departs = (status.fillna(2) != planned).where(planned.notnull(), False).any("interval")
    resources, notes = _resources(plan, departs, quick, initial_cap)
    raw_tables = {
        "resources": RawTable(case_data(case).contents.valid.raw_tables["resources"].origin, resources),
        "availability": RawTable.of(
            case_data(case).contents.valid.raw_tables["availability"].origin,
            overriding(case.table("availability"), xr.Dataset(columns)),
        ),
    }
    source = with_tables(replace(case_data(case).source, reread=None), raw_tables)
    return replace(
        source, assumptions=(*case_data(case).notes.assumptions, *notes), warnings=tuple(case_data(case).notes.warnings)
    )


def _quick(case: Case, starts: Duration) -> xr.DataArray:
    slowest = case.array("resources", "start_minutes", 0.0).clip(min=60 * case.array("resources", "min_up_h", 0.0))
    return (slowest <= starts.minutes) & (starts.minutes > 0) & case.fleet.fixed_status.isnull().any("interval")


def _caps_before_stops(case: Case, status: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the most output from which each stop can still be made, in each interval and before the first.

    A window may end before a stop comes into its view. Its ramps alone would then leave the unit too high.
    """
    fleet, count = case.fleet, case.horizon.count
    number = np.arange(1.0, status.sizes["interval"] + 1)
    next_off = np.minimum.accumulate(np.where(status.values == 0, number, np.inf)[:, ::-1], axis=1)[:, ::-1]
    # From the interval before the horizon, how many more each has before its last one on.
    spare = np.column_stack([next_off, np.full(len(next_off), np.inf)])[:, : count + 1] - np.arange(1, count + 2)
    ramp, given = (
        (fleet.ramp_down_rate * case.horizon.minutes).values[:, None],
        case.array("resources", "shutdown_mw").values[:, None],
    )
    by_ramp = fleet.min_mw.values.max(axis=1, keepdims=True) + ramp
    last = (
        np.fmin(given, by_ramp) if case.settings.ramping.holds_at_switch else np.where(np.isnan(given), by_ramp, given)
    )
    cap = last + np.where(spare > 0, ramp, 0) * np.where(spare > 0, spare, 1)
    cap = np.where(np.isfinite(spare) & (fleet.kind.values == "generator")[:, None], cap, np.inf)
    within = fleet.upper.copy(data=cap[:, 1:])
    binds = (within < fleet.upper) & (within >= fleet.lower) & (status.reindex_like(within) != 0)
    return within.where(binds), fleet.initial_mw.copy(data=cap[:, 0])


def _resources(
    plan: Plan, departs: xr.DataArray, quick: xr.DataArray, cap: xr.DataArray
) -> tuple[pd.DataFrame, list[str]]:
    case, rows = plan.case, plan.case.table("resources")
    notes = ["Real time keeps the day-ahead statuses, and virtual bids are at 0 MW in it"]
    if names := names_where(quick):
        notes.append(f"Real time may also start {names}")
    for column, dropped in (("min_up_h", departs & ~quick), ("min_down_h", departs)):
        if names := names_where(dropped & (case.array("resources", column) > 0)):
            notes.append(f"resources.{column} does not hold where real time may depart from the plan: {names}")
            rows[column] = rows[column].mask(dropped.to_numpy())
    if plan.offset == 0 and (names := names_where(high := case.fleet.initial_mw > cap)):
        notes.append(f"resources.initial_mw is lowered, so that the first stop is within reach: {names}")
        rows["initial_mw"] = rows["initial_mw"].mask(high.to_numpy(), cap.to_numpy())
    free = rows["initial_mwh"].isna() & (rows["cyclic"] == 1)
    return rows.assign(initial_mwh=rows["initial_mwh"].mask(free, plan.level(0).to_numpy())), notes
