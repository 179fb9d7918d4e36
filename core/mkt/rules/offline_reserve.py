"""Offline (non-spinning) reserve from quick-start units."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, window
from mkt.rules.reserves import due_within
from mkt.rules.unit_commitment import initial_min_time


class OfflineReserve(Rule):
    """An offline unit past its minimum down time gives the reserve that it can reach within the response time.

    o is the offline part of the award a. It takes no headroom or ramp. m_j is the product's response time and T the
    unit's `start_minutes`; there is a row for each response time m >= T. RR is the ramp rate in MW per minute, u the
    status and w shut-down. DT is the minimum down time, and D0 is 1 while one from before the horizon still runs.
    """

    id = "core.offline_reserve"
    clause = "CAISO DAME draft 2019, 3.8, offline non-spinning reserve"
    formula = (
        r"0 \le o_{rjt} \le a_{rjt},\quad \sum_{j:\, m_j \le m} o_{rjt} \le "
        r"\min(P^{\max}_{rt}, P^{\min}_{rt} + (m - T_r) RR_r) (1 - u_{rt} - D^0_{rt} - \sum_{i=0}^{DT_r-1} w_{r,t-i})"
    )
    slots = ("offline_reserve",)
    needs = ("reserve_offers", "commitment")
    reads = ("resources.start_minutes", "products.offline", "availability.may_start")

    def mkt_variables(self, market: Market) -> None:
        if (award := market.get("award")) is None:
            return
        attributes = market.case.products.sel(product=award.indexes["product"])
        if (eligible := _is_eligible(market.case, attributes) & (market["reserve_offered"] > 0)).any():
            offline = market.add_variables("offline_award", where=eligible)
            market.add_constraints("offline_part", offline <= award, where=eligible)
            # `core.reserve_offers` counts the whole award against headroom and ramp, so take the offline part out.
            market.headroom.add(-offline)
            market.ramp_up.add(offline * -attributes["ramp_share"])

    def mkt_constraints(self, market: Market) -> None:
        if (offline := market.get("offline_award")) is None:
            return
        case = market.case
        attributes = case.products.sel(product=offline.indexes["product"])
        min_down = case.horizon.covering(case.array("resources", "min_down_h", 0.0))
        can_start = 1 - initial_min_time(case, "down") - market["on"] - window(market["stop"], min_down)
        within, due = due_within(attributes, attributes["up"] & attributes["offline"], include_unlimited=True)
        limit = (offline * due).sum("product") <= can_start * _offline_capability(case, within)
        market.add_constraints("offline_reach", limit, where=_is_eligible(case, attributes).any("product"))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        attributes = audit.case.products
        offline = audit.awards.where(_is_eligible(audit.case, attributes) & (audit.on == 0), 0)
        audit.named["offline_award"] = offline
        audit.used["headroom"] -= offline.sum("product")
        audit.used["ramp_up"] -= (offline * attributes["ramp_share"]).sum("product")

    def mkt_checks(self, audit: Audit) -> None:
        case, attributes, offline = audit.case, audit.case.products, audit.named["offline_award"]
        if offline.any():
            within, due = due_within(attributes, attributes["up"] & attributes["offline"], include_unlimited=True)
            hours_off = audit.hours_in_state.where(audit.switched == 0, 0)
            can_start = hours_off >= case.array("resources", "min_down_h", 0.0) - 1e-9
            capability = can_start * _offline_capability(case, within)
            audit.at_most("offline reserve", "the award", (offline * due).sum("product"), capability)


def _is_eligible(case: Case, attributes: xr.Dataset) -> xr.DataArray:
    """Where a unit can start within the response time of an upward product that may be held offline."""
    quick = case.array("resources", "start_minutes") <= attributes["minutes"]
    startable = (case.fleet.fixed_status != 0) | case.array("availability", "may_start", False)
    unclaimed = ~case.claimed("capacity").sel(product=attributes["product"])
    return quick & attributes["up"] & attributes["offline"] & unclaimed & case.fleet.committable & startable


def _offline_capability(case: Case, within: xr.DataArray) -> xr.DataArray:
    """Return min(Pmax, Pmin + (m - T) RR) for each response time m, or 0 if the unit cannot start by then."""
    fleet, ramp_minutes = case.fleet, within - case.array("resources", "start_minutes")
    ramped = (fleet.ramp_up_rate * ramp_minutes).fillna(np.inf).where(ramp_minutes >= 0, 0)
    return (fleet.min_mw + ramped).clip(max=fleet.max_mw).where((ramp_minutes >= 0) & (fleet.max_mw >= fleet.min_mw), 0)
