"""Start-up costs by time offline (hot, warm and cold starts), and shut-down costs."""

import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, window
from mkt.rules.unit_commitment import may_start_or_stop


class StartupCosts(Rule):
    """The start-up cost rises with the time offline, from hot to cold. A shut-down may have a cost too.

    v and w are start-up and shut-down. C^SU is the cost of a cold start and C^SD of a shut-down, each per event. delta
    chooses a warmer tier k, which costs C_k and applies from L_k intervals offline. I is 1 where the time offline
    since before the horizon falls in tier k. mkt has no variable for the coldest tier, and credits the others' savings.
    """

    id = "core.startup_costs"
    clause = "Morales-Espana et al. 2013, start-up costs (2)-(3)"
    formula = (
        r"\text{cost } C^{SU}_r v_{rt} - \sum_k (C^{SU}_r - C_{rk}) \delta_{rkt} + C^{SD}_r w_{rt},\quad "
        r"0 \le \delta_{rkt} \le I_{rkt} + \sum_{L_{rk} \le i < L_{r,k+1}} w_{r,t-i},\quad "
        r"\sum_k \delta_{rkt} \le v_{rt}"
    )
    slots = ("startup_costs",)
    needs = ("commitment",)
    reads = ("resources.startup_cost", "resources.shutdown_cost", "startup_costs")

    def mkt_constraints(self, market: Market) -> None:
        if market.case.table("startup_costs").empty:
            return
        tiers = market.case.derived(_startup_tiers)
        first_lag, lags = _shutdown_window(market, tiers)
        initially_in_tier = _initially_in_tier(market.case, tiers)
        possible = may_start_or_stop(market) & (tiers["saving"] > 0) & ((lags > 0) | initially_in_tier)

        warm = market.add_variables("warm_start", upper=1, where=possible)  # delta
        stopped = window(market["stop"], lags, first_lag)
        market.add_constraints("warm_start_after_stop", warm - stopped <= 1.0 * initially_in_tier, where=possible)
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
            tiers = case.derived(_startup_tiers)
            reached = tiers["cost"].where(audit.hours_in_state + 1e-9 >= tiers["from_h"])
            audit.add_event_cost(starts * reached.fillna(0).max("tier"))


def _shutdown_window(market: Market, tiers: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return L_k and L_{k+1} - L_k: how many intervals ago a shut-down puts a start in tier k, and for how many."""
    horizon = market.case.horizon
    first_lag = horizon.covering(tiers["from_h"]).clip(min=market.get("min_down", 1))
    return first_lag.fillna(0), (horizon.covering(tiers["to_h"]) - first_lag).clip(min=0).fillna(0)


def _initially_in_tier(case: Case, tiers: xr.Dataset) -> xr.DataArray:
    """Return I: where a unit that has been off since before the horizon would start in each tier."""
    hours_off = (xr.DataArray(case.horizon.intervals) - 1) * case.horizon.hours - case.fleet.initial_hours + 1e-9
    return (case.fleet.initial_hours < 0) & (hours_off >= tiers["from_h"]) & (hours_off < tiers["to_h"])


def _startup_tiers(case: Case) -> xr.Dataset:
    """Over (resource, tier): the hours off that each tier spans, its cost, and what it saves on the coldest start."""
    rows = case.table("startup_costs").reset_index(drop=True).sort_values("offline_h")
    own = rows.groupby("resource")
    rows = rows.assign(tier=own.cumcount() + 1, to_h=own["offline_h"].shift(-1))
    rows = rows.assign(
        saving=own["cost"].transform("max") - rows["cost"], from_h=rows["offline_h"] * (rows["tier"] > 1)
    )
    tiers = rows.set_index(["resource", "tier"])[["from_h", "to_h", "cost", "saving"]].to_xarray()
    return tiers.reindex(resource=case.labels("resource"))
