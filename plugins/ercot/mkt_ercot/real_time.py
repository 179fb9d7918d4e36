"""Real-time dispatch: it commits nothing, and clears each interval from the last one's base points."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Clear, Clearing, names_where
from mkt_ercot.dispatch_limits import HELD_MW, PlannedLimits
from mkt_ercot.markets import RealTimeRule
from mkt_ercot.settings import METHODOLOGY, ercot

# The commitment is the standard market's, but it must see the ranges that the dispatch will.
KEPT_WHILE_PLANNING = ("ercot.proxy_curves", "ercot.dispatch_limits")
RAMPS = ("ramp_up_mw_per_min", "ramp_down_mw_per_min")


class RealTimeDispatch(RealTimeRule):
    """Intervals clear one by one. Statuses and responsibilities that the case lacks come from a standard run."""

    id = "ercot.real_time_dispatch"
    clause = f"{METHODOLOGY}, 4.2 and Appendix 1"
    formula = r"\min \text{cost}_t \text{ given } p_{r,t-1} \text{ and } u_{rt}, \text{ for } t = 1, 2, \dots"
    before = ("ercot.two_step_mitigation", "ercot.proxy_curves", "commitment", "reserve_offers")
    reads = ("ercot_statuses",)
    settings = ("ercot.market", "ercot.version", "ercot.most_planned_intervals")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        fleet = case.fleet
        open_status = fleet.fixed_status.isnull() & case.table("ercot_statuses").empty
        to_assign = (
            _buys_services(case) and not ercot(case).rules.co_optimised and case.table("ercot_responsibilities").empty
        )
        if open_status.any() or to_assign:
            on, awards = _plan(case, clear)
            planned: dict[str, Any] = (
                {"ercot_statuses": _rows(on.where(open_status), "status")} if open_status.any() else {}
            )
            if to_assign:
                planned["ercot_responsibilities"] = _rows((awards * on).where(awards * on > HELD_MW), "mw")
            case.assume(f"The standard market, run first, gives {' and '.join(planned)}")
            case = case.replace(**planned)
        if names := names_where(fleet.is_storage):
            case.assume(
                f"Storage follows its offers with no look ahead, but stays able to reach its end level: {names}"
            )
        return clear(case, name="dispatch", sequential=True)

    def mkt_prepare(self, case: Case) -> Case:
        tables: dict[str, Any] = {}
        if len(statuses := case.table("ercot_statuses")):
            rows = case.table("availability").merge(
                statuses, "outer", ["resource", "interval"], suffixes=("", "_planned")
            )
            planned = rows.pop("status_planned").astype(float)
            tables["availability"] = rows.assign(
                status=rows["status"].fillna(planned), may_start=rows["may_start"].fillna(1 + 0 * planned)
            )
        if _buys_services(case) and not ercot(case).rules.co_optimised:
            case.assume(
                "Before co-optimisation, real-time dispatch buys and prices no services: it holds responsibilities"
            )
            offers = case.table("offers")
            tables["offers"] = offers[~offers["product"].isin(case.labels("product"))]
            tables |= {name: case.table(name).iloc[:0] for name in ("requirements", "demand_curves")}
        fleet = case.fleet
        slow = fleet.is_storage & (
            fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) * case.horizon.minutes
            < (fleet.upper - fleet.lower).max("interval")
        )
        if names := names_where(slow):
            case.warn(
                f"Real-time dispatch ignores the ramps of storage, which could run dry before it slowed down: {names}"
            )
            resources = case.table("resources")
            tables["resources"] = resources.assign(**{ramp: resources[ramp].mask(slow.to_numpy()) for ramp in RAMPS})
        return case.replace(**tables) if tables else case


def _buys_services(case: Case) -> bool:
    return bool(len(case.table("requirements")) or len(case.table("demand_curves")))


def _rows(values: xr.DataArray, column: str) -> pd.DataFrame:
    return values.to_series().dropna().rename(column).reset_index()


def _plan(case: Case, clear: Clear) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the standard market's statuses and awards for each interval."""
    span = _span(case)
    block = (case.horizon.intervals.to_numpy() - 1) // span
    without = [rule for rule in clear.rules if rule.startswith("ercot.") and rule not in KEPT_WHILE_PLANNING]
    if case.array("resources", "offer_from_mw").notnull().any():
        # The floor price under a partial curve only holds a unit up once it is on. It is no reason to start it.
        case = case.replace(resources=case.table("resources").assign(offer_from_mw=np.nan))
    planned = _by_hour(case, block, span) if span > 1 else case
    solution = clear(planned, name="commitment", without=without, adding=[PlannedLimits]).solution
    on, awards = (
        values.isel(interval=block).assign_coords(interval=case.horizon.intervals)
        # A product that some rule adds is that rule's to buy again in real time.
        for values in (solution.value("on").round(), solution.awards.sel(product=case.labels("product")))
    )
    return on, awards


def _span(case: Case) -> int:
    """Return how many intervals are committed as one: an hour's, unless that could contradict the case."""
    fleet, per_hour = case.fleet, int(60 // case.horizon.minutes)
    fine_grained = (
        case.array("availability", "status").notnull().any()
        or (fleet.max_mw < fleet.min_mw).any()
        or len(case.table("energy_limits"))
    )
    return 1 if fine_grained or case.horizon.count <= ercot(case).most_planned_intervals else max(per_hour, 1)


def _by_hour(case: Case, block: np.ndarray, span: int) -> Case:
    """Let each hour be its interval of highest demand, and let a unit stop only from where the short ramp allows."""
    case.assume(f"Statuses are chosen for {span} intervals at a time, for the one with the highest demand")
    fleet, resources = case.fleet, case.table("resources")
    peaks = case.demand.sum("bus").to_series().groupby(block).idxmax().tolist()
    by_ramp = (fleet.min_mw.min("interval") + fleet.ramp_down_rate * case.horizon.minutes).where(fleet.committable)
    given = resources["shutdown_mw"]
    last = (
        np.fmin(given, by_ramp)
        if case.settings.ramping.holds_at_switch
        else given.where(given.notna(), by_ramp.to_numpy())
    )
    return case.sampled(peaks, span * case.horizon.minutes).replace(resources=resources.assign(shutdown_mw=last))
