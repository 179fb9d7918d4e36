"""Initial conditions of a window, from the previous window: output, status, state of charge and energy used.

Only state that has a column in the case format is carried here. A pack carries its own state in `mkt_carry`.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case
from mkt.case.messages import names_where
from mkt.case.simulation_window import Past, Window
from mkt.run.result import Result
from mkt.studies.simulation.case_slicing import energy_toward_limits, prorate_energy_limits
from mkt.studies.simulation.day_ahead_schedule import DayAheadSchedule

SOLVER_NOISE = 1e-6


def past_for_next_window(case: Case, result: Result, binding: int) -> Past:
    """Return a window's binding intervals as the `Past` of the next window. `case` is the window's prepared case."""
    data = result.dataset.isel(interval=slice(binding)).reset_coords()
    products = pd.Index(["energy", *case.labels("product")], name="product", dtype=object)
    schedule = data["schedule"].reindex(product=products).fillna(0)
    on = data["on"].fillna(1) if "on" in data else xr.ones_like(data["cost"])

    def table(name: str) -> pd.DataFrame:
        rows = result.table(name) if name in result.tables else pd.DataFrame()
        return rows[~(rows["interval"] > binding)] if "interval" in rows else rows

    return Past(case, schedule, on, table)


def carry_over_state(window: Window, limits: pd.DataFrame, da_schedule: DayAheadSchedule | None) -> None:
    """Set a window's initial conditions and energy limits. `limits` are the energy limits of the whole case."""
    if window.past:
        _carry_output_and_status(window, window.past)
    if window.case.fleet.is_storage.any():
        _carry_storage(window, da_schedule)
    if len(limits):
        _carry_energy_limits(window, limits, da_schedule)


def _remove_noise(values: xr.DataArray) -> xr.DataArray:
    """Remove solver noise. An initial output slightly beyond a limit could make the next window infeasible."""
    return values.round(4).where(abs(values - values.round(4)) < SOLVER_NOISE, values) + 0.0


def _carry_output_and_status(window: Window, past: Past) -> None:
    """Set `initial_mw` and `initial_status_h`. A resource that the previous window lacked keeps its input values."""
    fleet, resource_column = past.case.fleet, partial(window.case.array, "resources")
    energy = past.schedule.sel(product="energy", drop=True)
    # A rule may let an offline unit produce at a penalty. The next window must then ramp from that output.
    on = past.on.where(abs(energy) <= SOLVER_NOISE, 1.0)
    hours = past.hours_in_state(on, fleet.initial_hours.where(fleet.has_status))
    hours = hours.reindex_like(resource_column("initial_mw"))
    output = _remove_noise(energy.isel(interval=-1, drop=True) * fleet.sign).reindex_like(hours)
    has_status = (window.whole.fleet.has_status | fleet.has_status.reindex_like(hours, fill_value=False)) | (hours < 0)
    window.set("resources", "initial_mw", output.where(~(hours < 0), 0).fillna(resource_column("initial_mw")))
    window.set(
        "resources",
        "initial_status_h",
        hours.where(has_status).where(output.notnull(), resource_column("initial_status_h")),
    )


def _carry_storage(window: Window, da_schedule: DayAheadSchedule | None) -> None:
    """Set each storage resource's initial state of charge, and the bounds on its final state of charge."""
    case, resource_column = window.case, partial(window.case.array, "resources")
    lowest = case.fleet.by_interval("min_mwh", 0.0).isel(interval=0, drop=True)
    cyclic = resource_column("cyclic", False) & case.fleet.is_storage
    level = resource_column("initial_mwh").fillna(lowest.where(~cyclic)).where(case.fleet.is_storage)
    if window.past and len(rows := window.past.table("storage")):
        by_resource = rows.groupby("resource")
        start_level, end_level = (
            _by_resource(level, part) for part in (by_resource["start_mwh"].first(), by_resource["end_mwh"].last())
        )
        window.memory.setdefault("core.first_level", start_level)
        level = _remove_noise(end_level).clip(min=0).fillna(level)
        window.set("resources", "initial_mwh", level)
    first_level = window.memory.get("core.first_level", level).reindex_like(level)
    # A cyclic resource with no initial level stays cyclic in this window, which fixes the level it must return to.
    window.set("resources", "cyclic", (1.0 * (cyclic & first_level.isnull())).where(cyclic))
    final_min, final_max = (
        resource_column(f"final_{end}_mwh").where(~cyclic | first_level.isnull(), first_level) for end in ("min", "max")
    )
    end = window.offset + case.horizon.count
    if end < (da_schedule.count if da_schedule else window.whole.horizon.count):
        final_min, final_max = _interim_level_bounds(window, da_schedule, first_level, final_min, final_max)
        final_min, final_max = _clip_to_reachable_levels(case, level, final_min, final_max)
    window.set("resources", "final_min_mwh", final_min)
    window.set("resources", "final_max_mwh", final_max)


def _by_resource(like: xr.DataArray, values: "pd.Series[float]") -> xr.DataArray:
    return like.copy(data=values.reindex(like.get_index("resource")).to_numpy(dtype=float))


def _interim_level_bounds(
    window: Window,
    da_schedule: DayAheadSchedule | None,
    first_level: xr.DataArray,
    final_min: xr.DataArray,
    final_max: xr.DataArray,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the bounds on the state of charge at the end of a window that is not the last.

    `final_min` and `final_max` hold at the end of the simulation. In real time the bounds follow the day-ahead
    schedule. Otherwise they are interpolated linearly from the level at the start of the simulation, `first_level`.
    """
    end = window.offset + window.case.horizon.count
    if da_schedule:
        window.whole.assume(
            "Each real-time window ends with no less stored energy than the day-ahead schedule has then"
        )
        scheduled = da_schedule.stored_mwh(end).where(window.case.fleet.is_storage)
        return scheduled.fillna(final_min), scheduled.where(final_max.notnull()).fillna(final_max)
    if names := names_where(final_min.notnull() | final_max.notnull()):
        window.whole.assume(
            f"Each window's final stored energy is interpolated from the initial to the final level: {names}"
        )
    share_remaining = 1 - end / window.whole.horizon.count
    rise = (final_min - first_level).clip(min=0).fillna(0)
    fall = (first_level - final_max).clip(min=0).fillna(0)
    return final_min - share_remaining * rise, final_max + share_remaining * fall


def _clip_to_reachable_levels(
    case: Case, level: xr.DataArray, final_min: xr.DataArray, final_max: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Relax the interim bounds to the levels that full charging or full discharging can reach.

    The bounds are not the user's input, so they must never make a window infeasible.
    """
    fleet, hours = case.fleet, case.horizon.hours
    retention = ((1 - fleet.by_interval("self_discharge_per_h", 0.0)) ** hours).values
    charge_mw = fleet.max_charge_mw * fleet.by_interval("charge_efficiency", 1.0) * (fleet.fixed_status != 0)
    charge_mw = charge_mw + case.array("availability", "inflow_mw", 0.0)
    discharge_mw = fleet.max_mw * (fleet.fixed_status != 0) / fleet.by_interval("discharge_efficiency", 1.0)
    gain_mwh, drain_mwh = charge_mw.values * hours, discharge_mw.values * hours
    max_mwh, min_mwh = fleet.by_interval("energy_mwh").values, fleet.by_interval("min_mwh", 0.0).values
    highest = lowest = level.to_numpy()
    for at in range(case.horizon.count):
        highest = np.fmin(highest * retention[:, at] + gain_mwh[:, at], max_mwh[:, at])
        lowest = np.fmax(lowest * retention[:, at] - drain_mwh[:, at], min_mwh[:, at])
    return final_min.clip(0, level.copy(data=highest)).round(8), final_max.clip(min=level.copy(data=lowest)).round(8)


def _carry_energy_limits(window: Window, limits: pd.DataFrame, da_schedule: DayAheadSchedule | None) -> None:
    """Give a window its share of each energy limit, less the MWh that earlier windows used."""
    whole, count = window.whole, window.case.horizon.count
    used = np.zeros(len(limits))
    if window.offset and window.past:
        energy = window.past.schedule.sel(product="energy").to_numpy()
        previous = energy_toward_limits(whole, limits, energy, window.offset - energy.shape[1])
        used = window.memory["core.energy_used"] + previous
    window.memory["core.energy_used"] = used
    end, reserved = window.offset + count, None
    if (spanning := (limits["first"] <= end) & (limits["last"] > end)).any():
        share = "their day-ahead energy" if da_schedule else "a pro rata share of the remainder"
        whole.assume(f"Where an energy limit extends beyond a window, the later intervals keep {share}")
        if da_schedule:
            later_intervals = int(limits["last"][spanning].max()) - end
            scheduled = da_schedule.values("schedule", end, later_intervals).sel(product="energy")
            reserved = energy_toward_limits(whole, limits, scheduled.fillna(0).to_numpy(), end)
    window.replace("energy_limits", prorate_energy_limits(whole, limits, window.offset, count, used, reserved))
