"""Security-constrained economic dispatch (SCED): no commitment, and one interval at a time with no look-ahead."""

from typing import Any

import pandas as pd
import xarray as xr

from mkt.plugin import Case, Clear, Clearing, names_where
from mkt_ercot.dispatch_limits import MIN_RESPONSIBILITY_MW
from mkt_ercot.markets import ScedRule
from mkt_ercot.sced_commitment import commit_units
from mkt_ercot.settings import METHODOLOGY, ercot_settings

RAMPS = ("ramp_up_mw_per_min", "ramp_down_mw_per_min")


class Sced(ScedRule):
    """Each interval is dispatched from the last one's base points. A unit commitment first fills any open statuses."""

    id = "ercot.real_time_dispatch"
    clause = f"{METHODOLOGY}, 4.2 and Appendix 1"
    formula = r"\min \text{cost}_t \text{ given } p_{r,t-1} \text{ and } u_{rt}, \text{ for } t = 1, 2, \dots"
    before = ("ercot.two_step_mitigation", "ercot.proxy_curves", "commitment", "reserve_offers")
    reads = ("ercot_statuses",)
    settings = ("ercot.market", "ercot.version", "ercot.most_planned_intervals")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        case = _with_commitment(case, clear)
        if names := names_where(case.fleet.is_storage):
            case.assume(
                f"Storage follows its offers with no look-ahead, but stays able to reach its end level: {names}"
            )
        return clear(case, name="dispatch", sequential=True)

    def mkt_prepare(self, case: Case) -> Case:
        tables = _fixed_statuses(case) | _without_ancillary_services(case) | _without_storage_ramps(case)
        return case.replace(**tables) if tables else case


def _with_commitment(case: Case, clear: Clear) -> Case:
    """Fill `ercot_statuses` and `ercot_responsibilities` from a unit commitment, where the case lacks them."""
    open_status = case.fleet.fixed_status.isnull() & case.table("ercot_statuses").empty
    needs_responsibilities = _services_precede_sced(case) and case.table("ercot_responsibilities").empty
    if not (open_status.any() or needs_responsibilities):
        return case
    on, awards = commit_units(case, clear)
    tables: dict[str, Any] = {}
    if open_status.any():
        tables["ercot_statuses"] = _to_rows(on.where(open_status), "status")
    if needs_responsibilities:
        tables["ercot_responsibilities"] = _to_rows((awards * on).where(awards * on > MIN_RESPONSIBILITY_MW), "mw")
    case.assume(f"The standard market, run first, gives {' and '.join(tables)}")
    return case.replace(**tables)


def _fixed_statuses(case: Case) -> dict[str, Any]:
    """Return `availability` with the commitment's statuses fixed, and its starts allowed."""
    if (statuses := case.table("ercot_statuses")).empty:
        return {}
    rows = case.table("availability").merge(statuses, "outer", ["resource", "interval"], suffixes=("", "_committed"))
    committed = rows.pop("status_committed").astype(float)
    status, may_start = rows["status"].fillna(committed), rows["may_start"].fillna(1 + 0 * committed)
    return {"availability": rows.assign(status=status, may_start=may_start)}


def _without_ancillary_services(case: Case) -> dict[str, Any]:
    """Return the tables with no ancillary service offers or requirements, in the versions without co-optimisation."""
    if not _services_precede_sced(case):
        return {}
    case.assume("Without co-optimisation, SCED buys and prices no ancillary services: it respects responsibilities")
    offers, emptied = (
        case.table("offers"),
        {name: case.table(name).iloc[:0] for name in ("requirements", "demand_curves")},
    )
    return {"offers": offers[~offers["product"].isin(case.labels("product"))]} | emptied


def _without_storage_ramps(case: Case) -> dict[str, Any]:
    """Return `resources` without the ramp rates of storage, where they could bind."""
    fleet, resources = case.fleet, case.table("resources")
    ramp_mw = fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) * case.horizon.minutes
    ramp_limited = fleet.is_storage & (ramp_mw < (fleet.upper - fleet.lower).max("interval"))
    if not (names := names_where(ramp_limited)):
        return {}
    case.warn(f"SCED ignores the ramps of storage, which could be empty before it has ramped down: {names}")
    return {"resources": resources.assign(**{ramp: resources[ramp].mask(ramp_limited.to_numpy()) for ramp in RAMPS})}


def _services_precede_sced(case: Case) -> bool:
    """Tell whether the case requires ancillary services, and the version buys them before SCED rather than in it."""
    required = len(case.table("requirements")) or len(case.table("demand_curves"))
    return bool(required) and not ercot_settings(case).version_data.co_optimised


def _to_rows(values: xr.DataArray, column: str) -> pd.DataFrame:
    return values.to_series().dropna().rename(column).reset_index()
