"""Non-spinning reserve and flexible ramp up from fast-start units that are offline (3.4, 3.8 and 3.12)."""

import xarray as xr

from mkt.plugin import Audit, Case, Market, window
from mkt_caiso_dame.capacity_limits import capacity_limit
from mkt_caiso_dame.products import award, offered_mw, sum_terms
from mkt_caiso_dame.ramp_capability import RAMP_RATE_READS, ramp_capability

OFFLINE_READS = ("resources.start_minutes", "availability.may_start", *RAMP_RATE_READS)
OFFLINE_PRODUCTS = ["non_spin", "flex_up"]


def can_start_within(case: Case, minutes: float) -> xr.DataArray:
    """Return where a unit is available to start, with a start-up time (SUT) of at most `minutes`."""
    fleet = case.fleet
    available = (fleet.fixed_status != 0) | case.array("availability", "may_start", False)
    fast_start = case.array("resources", "start_minutes") <= minutes
    return available & fleet.committable & fast_start & (fleet.upper >= fleet.lower)


def allows_offline(case: Case, product: str) -> bool:
    """Return whether an offline unit may provide a product. It may unless `products.offline` is false."""
    return bool(case.array("products", "offline").sel(product=product) != 0)


def offline_capability(case: Case, minutes: float) -> xr.DataArray:
    """Return LOL + RRU(LOL, minutes - SUT), not capped at UOL; 0 for a unit that cannot start in time."""
    lol, ramping_minutes = case.fleet.lower, minutes - case.array("resources", "start_minutes", minutes)
    return (lol + ramp_capability(case, "up", lol, ramping_minutes)).where(can_start_within(case, minutes), 0)


def add_offline_award(market: Market, product: str, max_mw: xr.DataArray) -> None:
    """Add the offline part of an award: at most `max_mw` once the minimum down time has passed, and otherwise 0."""
    case = market.case
    if (where := (max_mw > 0) & (offered_mw(case, product) > 0)).any():
        offline = market.add_variables(f"offline_{product}", where=where)
        market.add_constraints(f"offline_{product}_part", offline - award(market, product) <= 0, where=where)
        min_down = case.horizon.covering(case.array("resources", "min_down_h", 0.0))
        can_start = 1 - market["held_down"] - market["on"] - window(market["stop"], min_down)
        market.add_constraints(f"offline_{product}_reach", offline - can_start * max_mw <= 0, where=where)


def add_offline_capacity(market: Market) -> None:
    """Add NR + FRU <= UOL' for offline units (3.12), with other packs' offline products. A second call adds nothing."""
    others = market.get("offline_award")
    awards = [market.get(f"offline_{product}") for product in OFFLINE_PRODUCTS]
    awards.append(None if others is None else others.sum("product"))
    if sum(part is not None for part in awards) > 1 and market.added("offline_capacity").empty:
        case, capacity = market.case, capacity_limit(market.case).clip(min=0)
        where = case.fleet.committable & case.array("resources", "start_minutes").notnull()
        limit = sum_terms(case, awards) + market["on"] * capacity <= capacity
        market.add_constraints("offline_capacity", limit, where=where)


def check_offline_awards(audit: Audit) -> None:
    """Audit the minimum down time of `add_offline_award`, and the constraint of `add_offline_capacity`."""
    case, offline, check = audit.case, audit.on == 0, "offline reserve"
    hours_off = audit.hours_in_state.where(audit.switched == 0, 0)
    in_min_down = offline & (hours_off < case.array("resources", "min_down_h", 0.0) - 1e-9)
    awards = audit.awards.sel(product=OFFLINE_PRODUCTS)
    audit.at_most(check, "the award within the minimum down time", awards.where(in_min_down), 0)
    others = audit.named.get("offline_award", 0 * audit.awards).drop_sel(product=OFFLINE_PRODUCTS).sum("product")
    total = award(audit, *OFFLINE_PRODUCTS) + others
    audit.at_most(check, "the total offline award", total.where(offline), capacity_limit(case).clip(min=0))
