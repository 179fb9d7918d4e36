"""The state that the case format itself has columns for, carried from one window into the next."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case
from mkt.case.messages import names_where
from mkt.case.window import Past, Window
from mkt.run.result import Result
from mkt.studies.simulation.day_ahead_schedule import Plan
from mkt.studies.simulation.slices import energy_within, rationed

NOISE = 1e-6


def past_of(case: Case, result: Result, kept: int) -> Past:
    """Return what a window leaves to the next. `case` is the window's, prepared."""
    data = result.dataset.isel(interval=slice(kept)).reset_coords()
    products = pd.Index(["energy", *case.labels("product")], name="product", dtype=object)
    schedule = data["schedule"].reindex(product=products).fillna(0)
    on = data["on"].fillna(1) if "on" in data else xr.ones_like(data["cost"])

    def table(name: str) -> pd.DataFrame:
        rows = result.table(name) if name in result.tables else pd.DataFrame()
        return rows[~(rows["interval"] > kept)] if "interval" in rows else rows

    return Past(case, schedule, on, table)


def carry(window: Window, limits: pd.DataFrame, plan: Plan | None) -> None:
    """Carry output, status, stored energy and the energy used. `limits` are the whole case's energy limits."""
    if window.past:
        _carry_output(window, window.past)
    if window.case.fleet.is_storage.any():
        _carry_storage(window, plan)
    if len(limits):
        _carry_energy(window, limits, plan)


def _clean(values: xr.DataArray) -> xr.DataArray:
    """An output that the solver left a hair beyond a limit could make the next window infeasible."""
    return values.round(4).where(abs(values - values.round(4)) < NOISE, values) + 0.0


def _carry_output(window: Window, past: Past) -> None:
    """A resource that the last window lacked keeps its own initial state."""
    fleet, own = past.case.fleet, partial(window.case.array, "resources")
    energy = past.schedule.sel(product="energy", drop=True)
    # A rule may let a unit that is off produce, at a penalty. Its ramp then counts from that output.
    on = past.on.where(abs(energy) <= NOISE, 1.0)
    hours = past.hours_in_state(on, fleet.initial_hours.where(fleet.has_status)).reindex_like(own("initial_mw"))
    output = _clean(energy.isel(interval=-1, drop=True) * fleet.sign).reindex_like(hours)
    has_status = (window.whole.fleet.has_status | fleet.has_status.reindex_like(hours, fill_value=False)) | (hours < 0)
    window.set("resources", "initial_mw", output.where(~(hours < 0), 0).fillna(own("initial_mw")))
    window.set(
        "resources", "initial_status_h", hours.where(has_status).where(output.notnull(), own("initial_status_h"))
    )


def _carry_storage(window: Window, plan: Plan | None) -> None:
    case, own = window.case, partial(window.case.array, "resources")
    lowest = case.fleet.by_interval("min_mwh", 0.0).isel(interval=0, drop=True)
    cyclic = own("cyclic", False) & case.fleet.is_storage
    level = own("initial_mwh").fillna(lowest.where(~cyclic)).where(case.fleet.is_storage)
    if window.past and len(rows := window.past.table("storage")):
        by_resource = rows.groupby("resource")
        began, ended = (
            _over(level, part) for part in (by_resource["start_mwh"].first(), by_resource["end_mwh"].last())
        )
        window.memory.setdefault("core.first_level", began)
        level = _clean(ended).clip(min=0).fillna(level)
        window.set("resources", "initial_mwh", level)
    first = window.memory.get("core.first_level", level).reindex_like(level)
    # A cycle whose level is still free closes within this window, and then has a level to return to.
    window.set("resources", "cyclic", (1.0 * (cyclic & first.isnull())).where(cyclic))
    least, most = (own(f"final_{end}_mwh").where(~cyclic | first.isnull(), first) for end in ("min", "max"))
    end = window.offset + case.horizon.count
    if end < (plan.count if plan else window.whole.horizon.count):
        least, most = _on_the_way(window, plan, first, least, most)
        least, most = _within_reach(case, level, least, most)
    window.set("resources", "final_min_mwh", least)
    window.set("resources", "final_max_mwh", most)


def _over(like: xr.DataArray, values: "pd.Series[float]") -> xr.DataArray:
    return like.copy(data=values.reindex(like.get_index("resource")).to_numpy(dtype=float))


def _on_the_way(
    window: Window, plan: Plan | None, first: xr.DataArray, least: xr.DataArray, most: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the levels between which a window must end, for the simulation to end between `least` and `most`."""
    end = window.offset + window.case.horizon.count
    if plan:
        window.whole.assume(
            "Each real-time window ends with no less stored energy than the day-ahead schedule has then"
        )
        planned = plan.level(end).where(window.case.fleet.is_storage)
        return planned.fillna(least), planned.where(most.notnull()).fillna(most)
    if names := names_where(least.notnull() | most.notnull()):
        window.whole.assume(f"Each window ends at the final level, or evenly on the way from the initial one: {names}")
    ahead = 1 - end / window.whole.horizon.count
    return least - ahead * (least - first).clip(min=0).fillna(0), most + ahead * (first - most).clip(min=0).fillna(0)


def _within_reach(
    case: Case, level: xr.DataArray, least: xr.DataArray, most: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """These levels are ours and not the user's, so they must not be what makes a window infeasible."""
    fleet, hours = case.fleet, case.horizon.hours
    kept = ((1 - fleet.by_interval("self_discharge_per_h", 0.0)) ** hours).values
    gain = fleet.max_charge_mw * fleet.by_interval("charge_efficiency", 1.0) * (fleet.fixed_status != 0)
    gain = (gain + case.array("availability", "inflow_mw", 0.0)).values * hours
    drain = (fleet.max_mw * (fleet.fixed_status != 0) / fleet.by_interval("discharge_efficiency", 1.0)).values * hours
    size, floor = fleet.by_interval("energy_mwh").values, fleet.by_interval("min_mwh", 0.0).values
    highest = lowest = level.to_numpy()
    for at in range(case.horizon.count):
        highest = np.fmin(highest * kept[:, at] + gain[:, at], size[:, at])
        lowest = np.fmax(lowest * kept[:, at] - drain[:, at], floor[:, at])
    return least.clip(0, level.copy(data=highest)).round(8), most.clip(min=level.copy(data=lowest)).round(8)


def _carry_energy(window: Window, limits: pd.DataFrame, plan: Plan | None) -> None:
    whole, count = window.whole, window.case.horizon.count
    used = np.zeros(len(limits))
    if window.offset and window.past:
        energy = window.past.schedule.sel(product="energy").to_numpy()
        used = window.memory["core.energy_used"] + energy_within(whole, limits, energy, window.offset - energy.shape[1])
    window.memory["core.energy_used"] = used
    end, later = window.offset + count, None
    if (spanning := (limits["first"] <= end) & (limits["last"] > end)).any():
        how = "what the day-ahead schedule uses later" if plan else "an even share of what is left"
        whole.assume(f"Of an energy limit that outlasts a window, the later intervals keep {how}")
        if plan:
            planned = plan.values("schedule", end, int(limits["last"][spanning].max()) - end).sel(product="energy")
            later = energy_within(whole, limits, planned.fillna(0).to_numpy(), end)
    window.replace("energy_limits", rationed(whole, limits, window.offset, count, used, later))
