"""Reserve from units that are off, but can start in time."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, window
from mkt.rules.commitment import still_held
from mkt.rules.reserves import due_within


class OfflineReserve(Rule):
    """A unit that is off and free to start gives what it could reach by a product's deadline."""

    id = "core.offline_reserve"
    formula = r"\sum_{j:\, m_j \le m} o_{rjt} \le \min(\bar P_{rt}, \underline P_{rt} + (m - S_r) R_r) (1 - u_{rt})"
    slots = ("offline_reserve",)
    needs = ("reserve_offers", "commitment")
    reads = ("resources.start_minutes", "products.offline", "availability.may_start")

    def mkt_variables(self, market: Market) -> None:
        if (award := market.get("award")) is None:
            return
        terms = market.case.products.sel(product=award.indexes["product"])
        if (able := _able(market.case, terms) & (market["reserve_offered"] > 0)).any():
            offline = market.add_variables("offline_award", where=able)
            market.add_constraints("offline_part", offline <= award, where=able)
            # What is held offline takes nothing from the room of a unit that is on.
            market.headroom.add(-offline)
            market.ramp_up.add(offline * -terms["ramp_share"])

    def mkt_constraints(self, market: Market) -> None:
        if (offline := market.get("offline_award")) is None:
            return
        case = market.case
        terms = case.products.sel(product=offline.indexes["product"])
        rest = case.horizon.covering(case.array("resources", "min_down_h", 0.0))
        free = 1 - still_held(case, "down") - market["on"] - window(market["stop"], rest)
        within, due = due_within(terms, terms["up"] & terms["offline"], endless=True)
        limit = (offline * due).sum("product") <= free * _reach(case, within)
        market.add_constraints("offline_reach", limit, where=_able(case, terms).any("product"))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        terms = audit.case.products
        audit.named["offline_award"] = offline = audit.awards.where(_able(audit.case, terms) & (audit.on == 0), 0)
        audit.used["headroom"] -= offline.sum("product")
        audit.used["ramp_up"] -= (offline * terms["ramp_share"]).sum("product")

    def mkt_checks(self, audit: Audit) -> None:
        case, terms, offline = audit.case, audit.case.products, audit.named["offline_award"]
        if offline.any():
            within, due = due_within(terms, terms["up"] & terms["offline"], endless=True)
            hours_off = audit.hours_in_state.where(audit.switched == 0, 0)
            free = hours_off >= case.array("resources", "min_down_h", 0.0) - 1e-9
            audit.at_most("offline reserve", "the award", (offline * due).sum("product"), free * _reach(case, within))


def _able(case: Case, terms: xr.Dataset) -> xr.DataArray:
    quick = case.array("resources", "start_minutes") <= terms["minutes"]
    startable = (case.fleet.fixed_status != 0) | case.array("availability", "may_start", False)
    ours = ~case.claimed("capacity").sel(product=terms["product"])
    return quick & terms["up"] & terms["offline"] & ours & case.fleet.committable & startable


def _reach(case: Case, within: xr.DataArray) -> xr.DataArray:
    fleet, spare = case.fleet, within - case.array("resources", "start_minutes")
    ramped = (fleet.ramp_up_rate * spare).fillna(np.inf).where(spare >= 0, 0)
    return (fleet.min_mw + ramped).clip(max=fleet.max_mw).where((spare >= 0) & (fleet.max_mw >= fleet.min_mw), 0)
