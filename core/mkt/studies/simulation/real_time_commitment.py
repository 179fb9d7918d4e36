"""Fix the day-ahead unit commitment in a real-time case, except for outages and fast-start units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case, case_data
from mkt.case.messages import names_where
from mkt.case.overrides import overriding
from mkt.case.source import RawTable, Source, with_tables
from mkt.studies.durations import Duration
from mkt.studies.simulation.day_ahead_schedule import DayAheadSchedule

VIRTUAL_KINDS = ("virtual_supply", "virtual_demand")


def with_day_ahead_commitment(da_schedule: DayAheadSchedule, starts: Duration) -> Source:
    """Return the actual case with the day-ahead commitment. A status that the case fixes, such as an outage, wins."""
    case, fleet = da_schedule.case, da_schedule.case.fleet
    day_ahead_on = da_schedule.values("on")
    virtual = fleet.kind.isin(VIRTUAL_KINDS)
    fixed_status = fleet.fixed_status.where(fleet.max_mw >= fleet.min_mw, 0.0).where(~virtual, 0.0)
    fast_start = _fast_start_units(case, starts)
    status = fixed_status.reindex_like(day_ahead_on).fillna(day_ahead_on.where(~fast_start | (day_ahead_on == 1)))
    cap, initial_cap = _shutdown_ramp_caps(case, status)
    imposed = status.reindex_like(fixed_status).where(fleet.fixed_status.isnull() | virtual)
    columns = {
        "status": imposed,
        "may_start": (1 + 0 * imposed).where((imposed == 0) & fixed_status.isnull()),
        "output_cap_mw": cap.where(~(cap > case.array("availability", "output_cap_mw"))),
    }
    deviates = (status.fillna(2) != day_ahead_on).where(day_ahead_on.notnull(), False).any("interval")
    resources, notes = _real_time_resources(da_schedule, deviates, fast_start, initial_cap)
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


def _fast_start_units(case: Case, starts: Duration) -> xr.DataArray:
    """Return which units real time may commit: start-up time and minimum up time are each at most `starts`."""
    slowest = case.array("resources", "start_minutes", 0.0).clip(min=60 * case.array("resources", "min_up_h", 0.0))
    return (slowest <= starts.minutes) & (starts.minutes > 0) & case.fleet.fixed_status.isnull().any("interval")


def _shutdown_ramp_caps(case: Case, status: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the maximum MW from which each unit can ramp to its next shutdown: by interval, and initially.

    cap = (maximum MW in the last online interval) + (ramp-down MW per interval) * (intervals until then). Without the
    cap, a window that ends before the shutdown could leave the unit too high to shut down in time.
    """
    fleet, count = case.fleet, case.horizon.count
    number = np.arange(1.0, status.sizes["interval"] + 1)
    next_off = np.minimum.accumulate(np.where(status.values == 0, number, np.inf)[:, ::-1], axis=1)[:, ::-1]
    next_off = np.column_stack([next_off, np.full(len(next_off), np.inf)])[:, : count + 1]
    # Intervals until the last online interval. Column 0 is the interval before the horizon.
    intervals_left = next_off - np.arange(1, count + 2)
    ramp = (fleet.ramp_down_rate * case.horizon.minutes).values[:, None]
    shutdown_mw = case.array("resources", "shutdown_mw").values[:, None]
    by_ramp = fleet.min_mw.values.max(axis=1, keepdims=True) + ramp
    if case.settings.ramping.holds_at_switch:
        last_mw = np.fmin(shutdown_mw, by_ramp)
    else:
        last_mw = np.where(np.isnan(shutdown_mw), by_ramp, shutdown_mw)
    cap = last_mw + np.where(intervals_left > 0, ramp, 0) * np.where(intervals_left > 0, intervals_left, 1)
    cap = np.where(np.isfinite(intervals_left) & (fleet.kind.values == "generator")[:, None], cap, np.inf)
    within = fleet.upper.copy(data=cap[:, 1:])
    binds = (within < fleet.upper) & (within >= fleet.lower) & (status.reindex_like(within) != 0)
    return within.where(binds), fleet.initial_mw.copy(data=cap[:, 0])


def _real_time_resources(
    da_schedule: DayAheadSchedule, deviates: xr.DataArray, fast_start: xr.DataArray, cap: xr.DataArray
) -> tuple[pd.DataFrame, list[str]]:
    """Return the real-time `resources` table, and the assumptions that were made in deriving it."""
    case, rows = da_schedule.case, da_schedule.case.table("resources")
    notes = ["Real time keeps the day-ahead commitment, and holds virtual bids at 0 MW"]
    if names := names_where(fast_start):
        notes.append(f"Real time may also commit the fast-start units {names}")
    for column, dropped in (("min_up_h", deviates & ~fast_start), ("min_down_h", deviates)):
        if names := names_where(dropped & (case.array("resources", column) > 0)):
            notes.append(f"resources.{column} is ignored where the real-time commitment may differ: {names}")
            rows[column] = rows[column].mask(dropped.to_numpy())
    if da_schedule.offset == 0 and (names := names_where(high := case.fleet.initial_mw > cap)):
        notes.append(f"resources.initial_mw is lowered, so that the unit can ramp to its first shutdown: {names}")
        rows["initial_mw"] = rows["initial_mw"].mask(high.to_numpy(), cap.to_numpy())
    free = rows["initial_mwh"].isna() & (rows["cyclic"] == 1)
    return rows.assign(initial_mwh=rows["initial_mwh"].mask(free, da_schedule.stored_mwh(0).to_numpy())), notes
