"""What starts and stops cost."""

import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, window
from mkt.rules.commitment import may_change


class StartupCosts(Rule):
    """A start costs the more, the longer the generator has been off. A stop may have a cost too."""

    id = "core.startup_costs"
    formula = (
        r"C_r v_{rt} - \sum_k (C_r - C_{rk}) \delta_{rkt},\ "
        r"\sum_k \delta_{rkt} \le v_{rt},\ \delta_{rkt} \le \sum_{L_{rk} \le i < L_{r,k+1}} w_{r,t-i}"
    )
    slots = ("startup_costs",)
    needs = ("commitment",)
    reads = ("resources.startup_cost", "resources.shutdown_cost", "startup_costs")

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        if case.table("startup_costs").empty:
            return
        tiers = case.derived(_tiers)
        first_lag = case.horizon.covering(tiers["from_h"]).clip(min=market.get("min_down", 1))
        lags = (case.horizon.covering(tiers["to_h"]) - first_lag).clip(min=0).fillna(0)
        hours_off = (xr.DataArray(case.horizon.intervals) - 1) * case.horizon.hours - case.fleet.initial_hours + 1e-9
        since_before = (case.fleet.initial_hours < 0) & (hours_off >= tiers["from_h"]) & (hours_off < tiers["to_h"])
        possible = may_change(market) & (tiers["saving"] > 0) & ((lags > 0) | since_before)

        warm = market.add_variables("warm_start", upper=1, where=possible)
        stopped = window(market["stop"], lags, first_lag.fillna(0))
        market.add_constraints("warm_start_after_stop", warm - stopped <= 1.0 * since_before, where=possible)
        market.add_constraints("one_warm_start", warm.sum("tier") <= market["start"], where=possible.any("tier"))
        market.add_event_cost(warm * -tiers["saving"].fillna(0))

    def mkt_objective(self, market: Market) -> None:
        case = market.case
        if case.fleet.committable.any():
            coldest = case.table("startup_costs").groupby("resource")["cost"].max().reindex(case.labels("resource"))
            cost = case.array("resources", "startup_cost").fillna(coldest.to_numpy()).fillna(0)
            market.add_event_cost(market["start"] * cost)
            market.add_event_cost(market["stop"] * case.array("resources", "shutdown_cost", 0.0))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case, starts = audit.case, audit.switched == 1
        audit.add_event_cost(starts * case.array("resources", "startup_cost", 0.0))
        audit.add_event_cost((audit.switched == -1) * case.array("resources", "shutdown_cost", 0.0))
        if len(case.table("startup_costs")):
            tiers = case.derived(_tiers)
            reached = tiers["cost"].where(audit.hours_in_state + 1e-9 >= tiers["from_h"])
            audit.add_event_cost(starts * reached.fillna(0).max("tier"))


def _tiers(case: Case) -> xr.Dataset:
    """Over (resource, tier): the hours off that each tier spans, its cost, and what it saves on the coldest start."""
    rows = case.table("startup_costs").reset_index(drop=True).sort_values("offline_h")
    own = rows.groupby("resource")
    rows = rows.assign(tier=own.cumcount() + 1, to_h=own["offline_h"].shift(-1))
    rows = rows.assign(
        saving=own["cost"].transform("max") - rows["cost"], from_h=rows["offline_h"] * (rows["tier"] > 1)
    )
    tiers = rows.set_index(["resource", "tier"])[["from_h", "to_h", "cost", "saving"]].to_xarray()
    return tiers.reindex(resource=case.labels("resource"))
