"""A resource's economic, regulating and capacity limits."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, names_where, refuse
from mkt_caiso_dame.products import AT_LIMIT_MW, REGULATION, RESERVES, offered, online
from mkt_caiso_dame.settings import DRAFT

COLUMNS = ("economic_min_mw", "capacity_limit_mw", "regulation_min_mw", "regulation_max_mw")


def reading(*columns: str) -> tuple[str, ...]:
    """Name some limits in both tables that may give them."""
    return tuple(f"{table}.{column}" for table in ("resources", "availability") for column in columns)


def _signed(case: Case, least: xr.DataArray, most: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Turn a range in the resource's own direction into injections, within its operating limits."""
    fleet = case.fleet
    low, high = least.where(fleet.sign > 0, -most), most.where(fleet.sign > 0, -least)
    return low.fillna(-np.inf).clip(min=fleet.lower), high.fillna(np.inf).clip(max=fleet.upper)


def _bid_mw(case: Case) -> xr.DataArray:
    """Return the end of each resource's energy bid, in its own direction."""
    fleet = case.fleet
    return fleet.offered_mw.clip(min=fleet.min_mw).clip(max=fleet.max_mw).where(~fleet.price_taker, fleet.max_mw)


def economic_range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return LEL and UEL as injections, over (resource, interval)."""
    low, high = _signed(case, case.fleet.by_interval("economic_min_mw"), _bid_mw(case))
    bids_to_charge = (charge := offered(case, "charge")).any("interval")
    return low.clip(min=-charge.where(bids_to_charge, np.inf)), high


def capacity_limit(case: Case) -> xr.DataArray:
    """Return the lesser of CL and UOL."""
    return case.fleet.by_interval("capacity_limit_mw", np.inf).clip(max=case.fleet.upper)


def _regulating_range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    low, high = _signed(case, *(case.fleet.by_interval(f"regulation_{end}_mw") for end in ("min", "max")))
    return low, high.clip(max=capacity_limit(case))


def most(case: Case, product: str) -> xr.DataArray:
    """Return a bound on each award of a reserve while the resource is on."""
    return offered(case, product).clip(max=(case.fleet.upper - case.fleet.lower).clip(min=0))


class CapacityLimits(Rule):
    """A resource that holds reserve stays under its capacity limit, and one that regulates within its range."""

    id = "caiso_dame.capacity_limits"
    clause = f"{DRAFT}, 3.1 and 3.12"
    formula = r"LOL' + RD + FRD \le EN \le UOL' - RU - SR - NR - FRU,\ LEL \le EN"
    needs = ("core.dispatch", "commitment", "reserve_offers")
    reads = reading(*COLUMNS)

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))
        fleet = case.fleet
        if names := names_where(
            ((fleet.by_interval(COLUMNS[0]) > fleet.min_mw) & fleet.fixed_status.isnull()).any("interval")
        ):
            case.assume(f"A self-schedule holds only while the unit is on; must_run would keep it on: {names}")
        for columns, products in ((COLUMNS[1:2], RESERVES), (COLUMNS[2:], REGULATION)):
            offers = offered(case, *products).any("interval")
            for column in columns:
                given = case.fleet.by_interval(column).notnull().any("interval")
                if names := names_where(offers & ~given):
                    case.assume(f"resources.{column} = the operating limit: {names}")
                if names := names_where(given & ~offers):
                    case.warn(f"{column} of {names} is not used: there is no offer that it limits.")

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, energy, on = market.case, market.case.fleet, market["energy"], market["on"]
        if (scheduled := fleet.by_interval("economic_min_mw").notnull()).any():
            least = fleet.by_interval("economic_min_mw", 0.0)
            market.add_constraints("self_schedule", energy * fleet.sign - on * least >= 0, where=scheduled)
        capacity, (low, high) = capacity_limit(case), _regulating_range(case)
        _switch(market, "holding", RESERVES, capacity < fleet.upper, fleet.lower, capacity)
        _switch(market, "regulating", REGULATION, (low > fleet.lower) | (high < capacity), low, high)

    def mkt_checks(self, audit: Audit) -> None:
        case, fleet = audit.case, audit.case.fleet
        least = audit.on * fleet.by_interval("economic_min_mw")
        binds = audit.at_least("limits", "energy against its self-schedule", audit.energy * fleet.sign, least)
        audit.hold(up=binds & (fleet.sign < 0), down=binds & (fleet.sign > 0))
        top, bottom = audit.energy + audit.used["headroom"], audit.energy - audit.used["footroom"]
        for what, products, (low, high) in (
            ("holds reserve", RESERVES, (fleet.lower, capacity_limit(case))),
            ("regulates", REGULATION, _regulating_range(case)),
        ):
            giving = online(audit, *products) > AT_LIMIT_MW
            audit.at_most("limits", f"energy with upward awards, while it {what},", top.where(giving), high)
            audit.at_least("limits", f"energy less downward awards, while it {what},", bottom.where(giving), low)
            audit.hold(up=abs(top - high) < AT_LIMIT_MW, down=abs(bottom - low) < AT_LIMIT_MW)


def _switch(
    market: Market, name: str, products: tuple[str, ...], narrower: xr.DataArray, low: xr.DataArray, high: xr.DataArray
) -> None:
    """Let a resource give some products only within a range."""
    case, fleet, energy, on = market.case, market.case.fleet, market["energy"], market["on"]
    if not (where := narrower & (offered(case, *products) > 0)).any():
        return
    giving = market.add_indicators(name, where)
    for product in products:
        limit = online(market, product) - giving * most(case, product) <= 0
        market.add_constraints(f"{product}_while_{name}", limit, where=where & (offered(case, product) > 0))
    above, below = fleet.upper - high, low - fleet.lower
    market.headroom.limit(f"{name}_maximum", energy + giving * above <= on * fleet.upper, where=where & (above > 0))
    market.footroom.limit(f"{name}_minimum", energy - giving * below >= on * fleet.lower, where=where & (below > 0))


def _problems(case: Case) -> Iterator[str]:
    fleet, bid = case.fleet, _bid_mw(case)
    least, capacity, low, high = (fleet.by_interval(column) for column in COLUMNS)
    rated = case.array("resources", "max_mw").fillna(np.inf).clip(min=fleet.max_mw)
    running, floor = fleet.fixed_status != 0, fleet.lower.where(fleet.sign > 0, fleet.min_mw)
    for wrong, column, advice in (
        (least < floor.min("interval"), COLUMNS[0], "is below its min_mw (3.12)"),
        (running & (least > bid), COLUMNS[0], "is above the end of its energy offer, or its max_mw (3.12)"),
        (capacity.notnull() & (fleet.sign < 0), COLUMNS[1], "is given, but it withdraws (3.1)"),
        (capacity > rated, COLUMNS[1], "is above its max_mw (3.1)"),
        ((capacity < bid) & (fleet.sign > 0), COLUMNS[1], "is below the end of its energy offer (3.1)"),
        (low > high, COLUMNS[3], "is below its regulation_min_mw (3.12)"),
        (low > rated, COLUMNS[2], "is above its max_mw (3.12)"),
        (high < floor.min("interval"), COLUMNS[3], "is below its min_mw (3.12)"),
    ):
        text = f"{column} of '{{resource}}' {advice}. Correct it here, or in availability."
        yield from faulty_rows(case, "resources", wrong.any("interval"), column, text)
