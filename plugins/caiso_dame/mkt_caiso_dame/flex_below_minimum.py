"""Flexible ramping down below the lower operating limit (LOL), from a unit that can be shut down (3.12)."""

import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, window
from mkt_caiso_dame.capacity_limits import economic_range
from mkt_caiso_dame.flexible_ramp import FlexibleRamp
from mkt_caiso_dame.products import (
    ANCILLARY_SERVICES,
    SERVICES_BY_DIRECTION,
    TOLERANCE_MW,
    Direction,
    award,
    offered_mw,
    online_award,
)
from mkt_caiso_dame.ramp_capability import SERVICE_MINUTES, max_ramp_capability
from mkt_caiso_dame.settings import DRAFT


class FlexBelowMinimum(Rule):
    """A unit that can be shut down, and has no ancillary service award, can provide FRD all the way to 0 MW."""

    id = "caiso_dame.flex_below_minimum"
    clause = f"{DRAFT}, 3.12"
    formula = (
        r"(1 - s) LOL + FRD \le EN,\ s = 1 \Rightarrow RU + RD + SR + NR = 0,\ s_t + \sum_{k < UT} v_{t-k} \le u_t"
    )
    needs = (FlexibleRamp.id,)

    def mkt_constraints(self, market: Market) -> None:
        case, on = market.case, market["on"]
        if not (where := _eligible_to_stop(case) & (market["held_up"] == 0)).any():
            return
        may_stop = market.add_indicators("may_stop", where)  # The draft's s.
        frd_below_lol = market.add_variables("flex_below_minimum", where=where)

        # 3.12:  (1 - s) LOL + FRD <= EN. The part of FRD below LOL needs no footroom, and is at most s LOL.
        market.footroom.add(-frd_below_lol)
        market.add_constraints("below_if_stoppable", frd_below_lol - may_stop * case.fleet.lower <= 0, where=where)
        market.add_constraints("below_is_flex", frd_below_lol - award(market, "flex_down") <= 0, where=where)

        # 3.12:  s = 1 only if the unit is online and past its minimum up time,
        market.add_constraints("may_stop", may_stop + window(market["start"], market["min_up"]) <= on, where=where)
        # and has no ancillary service award.
        for direction, products in SERVICES_BY_DIRECTION.items():
            big_m = _max_total_award(case, direction)
            if (offers := where & (big_m > 0)).any():
                limit = online_award(market, *products) + (may_stop - on) * big_m <= 0
                market.add_constraints(f"no_reserve_{direction}_if_stoppable", limit, where=offers)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case = audit.case
        past_min_up = (audit.switched == 0) & (audit.hours_in_state >= case.array("resources", "min_up_h", 0.0) - 1e-9)
        may_stop = _eligible_to_stop(case) & past_min_up & (online_award(audit, *ANCILLARY_SERVICES) < TOLERANCE_MW)
        frd_below_lol = online_award(audit, "flex_down").clip(max=case.fleet.lower).where(may_stop, 0)
        audit.used["footroom"] = audit.used["footroom"] - frd_below_lol


def _eligible_to_stop(case: Case) -> xr.DataArray:
    """Return where a unit offers FRD, has LEL = LOL > 0 and a free commitment, and is not a configuration."""
    fleet = case.fleet
    free = fleet.committable & fleet.fixed_status.isnull() & case.array("resources", "plant", None).isnull()
    return free & (fleet.lower > 0) & (economic_range(case)[0] <= fleet.lower) & (offered_mw(case, "flex_down") > 0)


def _max_total_award(case: Case, direction: Direction) -> xr.DataArray:
    """Return an upper bound on one direction's ancillary service awards."""
    products = SERVICES_BY_DIRECTION[direction]
    bound = offered_mw(case, *products).clip(max=case.fleet.upper - case.fleet.lower)
    # The ten-minute limit of 3.8 is certain to apply only if the standard rules do not keep these products.
    if case.claimed("capacity").sel(product=list(products)).all():
        return bound.clip(max=max_ramp_capability(case, direction, SERVICE_MINUTES))
    return bound
