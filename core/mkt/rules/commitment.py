"""Starts and stops, in the three-variable form whose minimum times are the convex hull (Rajan and Takriti, 2005)."""

import numpy as np
import xarray as xr

from mkt.plugin import Case, Market, Rule, Solution, named, previous, window


class Commitment(Rule):
    """A generator is on or off, and stays so for its minimum times, counting the hours before the horizon."""

    id = "core.commitment"
    formula = (
        r"u_{rt} - u_{r,t-1} = v_{rt} - w_{rt},\ "
        r"\sum_{i<UT_r} v_{r,t-i} \le u_{rt},\ \sum_{i<DT_r} w_{r,t-i} \le 1 - u_{rt}"
    )
    slots = ("commitment",)
    reads = (
        "resources.must_run",
        "resources.min_up_h",
        "resources.min_down_h",
        "resources.initial_mw",
        "resources.initial_status_h",
        "availability.status",
    )

    def mkt_prepare(self, case: Case) -> None:
        fleet = case.fleet
        if names := named(fleet.switches & fleet.initial_hours.isnull()):
            case.assume(f"No initial state, so no start is counted in the first interval: {names}")
        if names := named(fleet.switches & (abs(fleet.initial_hours) == np.inf)):
            case.assume(f"Long on if initial_mw is above 0, and long off if it is 0: {names}")
        for column in ("min_up_h", "min_down_h"):
            hours = case.array("resources", column, 0.0)
            if names := named(fleet.switches & (case.horizon.covering(hours) * case.horizon.hours > hours + 1e-9)):
                case.assume(f"resources.{column} is rounded up to whole intervals: {names}")

    def mkt_variables(self, market: Market) -> None:
        case, fleet = market.case, market.case.fleet
        fixed = fleet.fixed_status
        market.add_variables("on", fixed.fillna(0), fixed.fillna(1), where=fleet.switches, otherwise=1, integer=True)
        market.add_variables("start", upper=1, where=_may_change(case))
        market.add_variables("stop", upper=1, where=_may_change(case))
        for way in ("up", "down"):
            hours = case.array("resources", f"min_{way}_h", 0.0)
            market.define(f"min_{way}", case.horizon.covering(hours).clip(min=1))

    def mkt_constraints(self, market: Market) -> None:
        case, fleet = market.case, market.case.fleet
        if not fleet.switches.any():
            return
        on, start, stop = market["on"], market["start"], market["stop"]
        was_on = 1.0 * (fleet.initial_hours > 0)
        market.add_constraints("switching", on - previous(on, was_on) == start - stop, where=_may_change(case))
        held_on = _held(case, "min_up_h", fleet.initial_hours)
        held_off = _held(case, "min_down_h", -fleet.initial_hours)
        market.add_constraints("min_up", window(start, market["min_up"]) - on <= -held_on, where=fleet.switches)
        market.add_constraints("min_down", window(stop, market["min_down"]) + on <= 1 - held_off, where=fleet.switches)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        on = solution.value("on").round().where(solution.case.fleet.has_status)
        return {"commitment": xr.Dataset({"on": on})}


def _intervals(case: Case) -> xr.DataArray:
    return xr.DataArray(case.horizon.intervals)


def _may_change(case: Case) -> xr.DataArray:
    """Where a start or stop can be counted: not into a first interval that has no state before it."""
    return case.fleet.switches & (case.fleet.initial_hours.notnull() | (_intervals(case) > 1))


def _held(case: Case, column: str, hours_so_far: xr.DataArray) -> xr.DataArray:
    """1 in the intervals for which a minimum time that began before the horizon still runs."""
    left = case.horizon.covering(case.array("resources", column, 0.0) - hours_so_far)
    return 1.0 * ((hours_so_far > 0) & (_intervals(case) <= left))


class StartupCosts(Rule):
    """A start costs the more, the longer the generator has been off."""

    id = "core.startup_costs"
    formula = (
        r"C_r v_{rt} - \sum_k (C_r - C_{rk}) \delta_{rkt},\ "
        r"\sum_k \delta_{rkt} \le v_{rt},\ \delta_{rkt} \le \sum_{L_{rk} \le i < L_{r,k+1}} w_{r,t-i}"
    )
    slots = ("startup_costs",)
    needs = ("commitment",)
    reads = ("resources.startup_cost", "startup_costs")

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        if case.table("startup_costs").empty:
            return
        tiers = case.derived(_tiers)
        first_lag = case.horizon.covering(tiers["from_h"]).clip(min=market.get("min_down", 1))
        lags = (case.horizon.covering(tiers["to_h"]) - first_lag).clip(min=0).fillna(0)
        hours_off = (_intervals(case) - 1) * case.horizon.hours - case.fleet.initial_hours + 1e-9
        since_before = (case.fleet.initial_hours < 0) & (hours_off >= tiers["from_h"]) & (hours_off < tiers["to_h"])
        possible = _may_change(case) & (tiers["saving"] > 0) & ((lags > 0) | since_before)

        warm = market.add_variables("warm_start", upper=1, where=possible)
        stopped = window(market["stop"], lags, first_lag.fillna(0))
        market.add_constraints("warm_start_after_stop", warm - stopped <= 1.0 * since_before, where=possible)
        market.add_constraints("one_warm_start", warm.sum("tier") <= market["start"], where=possible.any("tier"))
        market.add_lump_cost(warm * -tiers["saving"].fillna(0))

    def mkt_objective(self, market: Market) -> None:
        case = market.case
        if case.fleet.switches.any():
            coldest = case.table("startup_costs").groupby("resource")["cost"].max().reindex(case.labels("resource"))
            cost = case.array("resources", "startup_cost").fillna(coldest.to_numpy()).fillna(0)
            market.add_lump_cost(market["start"] * cost)


def _tiers(case: Case) -> xr.Dataset:
    """Over (resource, tier): the hours off that each tier spans, and what it saves on the coldest start."""
    rows = case.table("startup_costs").reset_index(drop=True).sort_values("offline_h")
    own = rows.groupby("resource")
    rows = rows.assign(tier=own.cumcount() + 1, to_h=own["offline_h"].shift(-1))
    rows = rows.assign(
        saving=own["cost"].transform("max") - rows["cost"], from_h=rows["offline_h"] * (rows["tier"] > 1)
    )
    tiers = rows.set_index(["resource", "tier"])[["from_h", "to_h", "saving"]].to_xarray()
    return tiers.reindex(resource=case.labels("resource"))
