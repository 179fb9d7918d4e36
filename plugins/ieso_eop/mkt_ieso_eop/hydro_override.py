"""Clause 2.4.24: when the day-ahead EOP of a hydroelectric cascade is set to its day-ahead schedule.

A blank limit is NaN, which fails every comparison, so a condition counts only where its limit is given.
"""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, InputError, faulty_rows
from mkt_ieso_eop.calculation import Calculation
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW, Bools, dispatch_days


def eop_is_schedule(calculation: Calculation) -> Bools:
    """Tell where 2.4.24 applies. It applies to a whole cascade and dispatch day at once."""
    fleet, no_violations = calculation.fleet, not calculation.inputs.violations  # 2.4.24.1
    schedule = fleet.to_xarray(calculation.inputs.schedule[ENERGY])  # ASDG
    hourly = _hourly_conditions(calculation, schedule) & fleet.to_xarray(calculation.linked)
    daily = _max_starts_binds(calculation.case, schedule) | _shared_energy_limit_binds(calculation, schedule)
    any_condition = calculation.extend_to_cascades(fleet.to_numpy(hourly | daily))  # 2.4.24.2
    forced_on, forced_off = _override_column(calculation)
    return np.asarray((calculation.cascade_day >= 0) & (forced_on | (no_violations & any_condition & ~forced_off)))


def _hourly_conditions(calculation: Calculation, schedule: xr.DataArray) -> xr.DataArray:
    limit = calculation.fleet.limit
    for_l, for_u = (_by_resource(calculation.case, "ieso_forbidden_regions", end) for end in ("from_mw", "to_mw"))
    return (
        (schedule - limit("must_run_mw") <= TOLERANCE_MW)  # 2.4.24.2.1 a
        | (schedule - limit("min_hourly_mw") <= TOLERANCE_MW)  # 2.4.24.2.1 b
        | ((schedule >= for_l - TOLERANCE_MW) & (schedule <= for_u + TOLERANCE_MW)).any("i")  # 2.4.24.2.1 c
        | (abs(schedule - limit("reliability_mw")) > TOLERANCE_MW)  # 2.4.24.2.3
        | (abs(schedule - limit("seal_fixed_mw")) <= TOLERANCE_MW)  # 2.4.24.2.4, fixed
        | (schedule - limit("seal_min_mw") <= TOLERANCE_MW)  # 2.4.24.2.4, minimum
        | (schedule - limit("seal_max_mw") >= -TOLERANCE_MW)  # 2.4.24.2.4, maximum
    )


def _max_starts_binds(case: Case, schedule: xr.DataArray) -> xr.DataArray:
    """2.4.24.2.2, first condition. With no `initial_mw`, the first interval has no start."""
    start_mw = _by_resource(case, "ieso_start_levels", "mw") - TOLERANCE_MW
    previous = schedule.shift(interval=1).where(schedule["interval"] > 1, case.fleet.initial_mw)
    starts = ((previous < start_mw) & (schedule >= start_mw)).sum("i")  # IHE, 2.2.40
    return _cumsum_by_day(case, starts) >= case.array("resources", "max_starts")


def _shared_energy_limit_binds(calculation: Calculation, schedule: xr.DataArray) -> xr.DataArray:
    """2.4.24.2.2, second and third condition: a forebay's MaxSDEL and MinSDEL."""
    case, settings, inputs = calculation.case, calculation.settings, calculation.inputs
    min_sdel, max_sdel = case.array("ieso_forebays", "min_mwh"), case.array("ieso_forebays", "max_mwh")
    in_forebay = case.array("resources", "forebay", None) == max_sdel["forebay"]

    def forebay_total(mw: xr.DataArray) -> xr.DataArray:
        return mw.where(in_forebay, 0).sum("resource", skipna=False)

    energy = _cumsum_by_day(case, forebay_total(schedule) * case.horizon.hours)
    conversion = {"10S": settings.conversion_10, "10N": settings.conversion_10, "30R": settings.conversion_30}
    reserve = sum(conversion[j] * forebay_total(inputs.fleet.to_xarray(inputs.schedule[j])) for j in inputs.classes)
    at_maximum = energy + reserve >= max_sdel - TOLERANCE_MW
    at_minimum = (energy <= min_sdel + TOLERANCE_MW) & _ends_whole_day(case)
    return ((at_maximum | at_minimum) & in_forebay).any("forebay")


def _by_resource(case: Case, table: str, column: str) -> xr.DataArray:
    """Return a column over (resource, i), where i numbers a resource's rows. NaN follows its last row."""
    rows, resources = case.table(table), case.labels("resource")
    i = rows.groupby("resource").cumcount().to_numpy(dtype=int)
    values = np.full((len(resources), i.max(initial=0) + 1), np.nan)
    values[resources.get_indexer(pd.Index(rows["resource"])), i] = rows[column].to_numpy(dtype=float)
    return xr.DataArray(values, dims=("resource", "i"), coords={"resource": resources})


def _cumsum_by_day(case: Case, values: xr.DataArray) -> xr.DataArray:
    """Return the running total over intervals, which restarts each dispatch day."""
    values = values.transpose("interval", ...)
    return values.copy(
        data=pd.DataFrame(values.to_numpy()).groupby(dispatch_days(case)).cumsum(skipna=False).to_numpy()
    )


def _ends_whole_day(case: Case) -> xr.DataArray:
    """Mark the last interval of each dispatch day that the case covers in full. Warn if a partial day matters."""
    days = dispatch_days(case)
    whole = (np.bincount(days) * case.horizon.hours > 24 - 1e-6)[days]
    limits = case.table("ieso_forebays")[["min_mwh", "max_mwh"]], case.table("resources")["max_starts"]
    if any(values.notna().to_numpy().any() for values in limits) and not whole.all():
        case.warn("In a part of a day, 2.4.24.2.2 counts only the case's starts and energy, and min_mwh is not tested.")
    return xr.DataArray(np.append(np.diff(days) > 0, True) & whole, coords=[case.horizon.intervals])


def _override_column(calculation: Calculation) -> tuple[Bools, Bools]:
    """Return the cascades for which `ieso_forebays.override` is true, and those for which it is false."""
    case, nowhere = calculation.case, calculation.fleet.to_numpy(False)
    override = case.array("ieso_forebays", "override").to_series().reindex(case.table("resources")["forebay"])
    on, off = (calculation.extend_to_cascades(nowhere | (override.to_numpy() == value)[:, None]) for value in (1, 0))
    if (clash := on & off & (calculation.cascade_day >= 0)).any():
        forebays = override.iloc[np.flatnonzero(clash.any(axis=1))].dropna().index
        wrong = case.table("ieso_forebays")["forebay"].isin(forebays)
        raise InputError(*faulty_rows(case, "ieso_forebays", wrong, "override", "linked forebays must agree on it."))
    return on, off
