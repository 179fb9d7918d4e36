"""2.4.24: when the day-ahead point of linked forebays is their schedule. A test counts only if its limit is given."""

import numpy as np
import pandas as pd

from mkt.plugin import InputError, faulty_rows
from mkt_ieso_eop.calculation import Calculation
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Bools, dispatch_days


def overrides(calculation: Calculation) -> Bools:
    """Return the cells of each cascade and day for which the schedule stands."""
    case, fleet = calculation.case, calculation.fleet
    met = (_hourly_tests(calculation) & calculation.linked) | _start_test(calculation) | _shared_tests(calculation)
    said = case.array("ieso_forebays", "override").to_series().reindex(case.table("resources")["forebay"])
    forced, barred = (
        calculation.together(fleet.cells(False) | (said.to_numpy() == value)[:, None]) for value in (1, 0)
    )
    if (clash := forced & barred & (calculation.group >= 0)).any():
        wrong = case.table("ieso_forebays")["forebay"].isin(said.iloc[np.flatnonzero(clash.any(axis=1))].dropna().index)
        raise InputError(*faulty_rows(case, "ieso_forebays", wrong, "override", "linked forebays must agree on it."))
    tested = calculation.together(met) & (not calculation.given.violations)
    return np.asarray((calculation.group >= 0) & (forced | (tested & ~barred)))


def _hourly_tests(calculation: Calculation) -> Bools:
    """2.4.24.2.1, 2.4.24.2.3 and 2.4.24.2.4."""
    fleet, mw = calculation.fleet, calculation.given.schedule[ENERGY]

    def above(column: str) -> np.ndarray:
        return np.asarray(mw - fleet.cells(fleet.limit(column)))

    met = np.any([above(name) <= NEAR_MW for name in ("must_run_mw", "min_hourly_mw", "seal_min_mw")], axis=0)
    met |= (above("seal_max_mw") >= -NEAR_MW) | (np.abs(above("seal_fixed_mw")) <= NEAR_MW)
    met |= np.abs(above("reliability_mw")) > NEAR_MW
    regions = fleet.case.table("ieso_forbidden_regions")
    at = fleet.case.labels("resource").get_indexer(pd.Index(regions["resource"]))
    low, high = (regions[[end]].to_numpy(dtype=float) for end in ("from_mw", "to_mw"))
    np.logical_or.at(met, at, (mw[at] >= low - NEAR_MW) & (mw[at] <= high + NEAR_MW))
    return np.asarray(met)


def _so_far_today(calculation: Calculation, values: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values.T).groupby(dispatch_days(calculation.case)).cumsum(skipna=False).to_numpy().T


def _start_test(calculation: Calculation) -> Bools:
    """The first part of 2.4.24.2.2. With no `initial_mw`, the first interval has no start."""
    case, mw = calculation.case, calculation.given.schedule[ENERGY]
    before = np.column_stack([case.fleet.initial_mw.to_numpy(), mw[:, :-1]])
    levels, starts = case.table("ieso_start_levels"), np.zeros(mw.shape)
    at, level = case.labels("resource").get_indexer(pd.Index(levels["resource"])), levels[["mw"]].to_numpy(dtype=float)
    np.add.at(starts, at, (before[at] < level - NEAR_MW) & (mw[at] >= level - NEAR_MW))
    most = case.array("resources", "max_starts").to_numpy()[:, None]
    return np.asarray(_so_far_today(calculation, starts) >= most)


def _shared_tests(calculation: Calculation) -> Bools:
    """The rest of 2.4.24.2.2: a forebay's shared daily limits."""
    case, settings, schedule = calculation.case, calculation.settings, calculation.given.schedule
    members = case.labels("forebay").to_numpy()[:, None] == case.array("resources", "forebay", None).to_numpy()

    def of_forebays(mw: np.ndarray) -> np.ndarray:
        return np.array([mw[own].sum(axis=0) for own in members])

    used = _so_far_today(calculation, of_forebays(schedule[ENERGY]) * case.horizon.hours)
    conversion = {"10S": settings.conversion_10, "10N": settings.conversion_10, "30R": settings.conversion_30}
    held = sum(conversion[product] * of_forebays(schedule[product]) for product in calculation.given.classes)
    least, most = (case.array("ieso_forebays", f"{end}_mwh").to_numpy()[:, None] for end in ("min", "max"))
    days = dispatch_days(case)
    whole = (np.bincount(days) * case.horizon.hours > 24 - 1e-6)[days]
    daily = np.isfinite([least, most]).any() or case.table("resources")["max_starts"].notna().any()
    if daily and not whole.all():
        case.warn("In a part of a day, 2.4.24.2.2 counts only the case's starts and energy, and min_mwh is not tested.")
    day_ends = np.append(np.diff(days) > 0, True) & whole
    met = (used + held >= most - NEAR_MW) | (day_ends & (used <= least + NEAR_MW))
    return np.asarray(members.T @ met)
