"""Resource capacity constraints (3.12): the economic, regulating and capacity limits."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, names_where, refuse
from mkt_caiso_dame.products import ANCILLARY_SERVICES, REGULATION, TOLERANCE_MW, offered_mw, online_award
from mkt_caiso_dame.settings import DRAFT

LEL, CL, LRL, URL = COLUMNS = ("economic_min_mw", "capacity_limit_mw", "regulation_min_mw", "regulation_max_mw")


def limit_reads(*columns: str) -> tuple[str, ...]:
    """Return a rule's `reads` for limits that either `resources` or `availability` may give."""
    return tuple(f"{table}.{column}" for table in ("resources", "availability") for column in columns)


class CapacityLimits(Rule):
    """An ancillary service award narrows the operating range to CL, and a regulation award to LRL and URL."""

    id = "caiso_dame.capacity_limits"
    clause = f"{DRAFT}, 3.1 and 3.12"
    formula = r"LOL' + RD + FRD \le EN \le UOL' - RU - SR - NR - FRU,\ u\, LEL \le EN"
    needs = ("core.dispatch", "commitment", "reserve_offers")
    reads = limit_reads(*COLUMNS)

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_errors(case))
        fleet = case.fleet
        may_stop = (fleet.by_interval(LEL) > fleet.min_mw) & fleet.fixed_status.isnull()
        if names := names_where(may_stop.any("interval")):
            case.assume(f"A self-schedule applies only while the unit is online; must_run would commit it: {names}")
        for column, products in ((CL, ANCILLARY_SERVICES), (LRL, REGULATION), (URL, REGULATION)):
            offers = offered_mw(case, *products).any("interval")
            given = fleet.by_interval(column).notnull().any("interval")
            if names := names_where(offers & ~given):
                case.assume(f"resources.{column} = the operating limit: {names}")
            if names := names_where(given & ~offers):
                case.warn(f"{column} of {names} is not used: there is no offer that it limits.")

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, energy, on = market.case, market.case.fleet, market["energy"], market["on"]
        lol, uol, cl = fleet.lower, fleet.upper, capacity_limit(case)
        # 3.12:  LEL <= EN
        if (self_scheduled := fleet.by_interval(LEL).notnull()).any():
            lel = fleet.by_interval(LEL, 0.0)
            market.add_constraints("self_schedule", energy * fleet.sign >= on * lel, where=self_scheduled)
        # 3.12, with any ancillary service:  LOL' = LOL, UOL' = min(UOL, CL)
        _add_range_if_awarded(market, "holding", ANCILLARY_SERVICES, lol, cl, where=cl < uol)
        # 3.12, with regulation:  LOL' = max(LOL, LRL), UOL' = min(UOL, URL, CL)
        low, high = _regulating_range(case)
        _add_range_if_awarded(market, "regulating", REGULATION, low, high, where=(low > lol) | (high < cl))

    def mkt_checks(self, audit: Audit) -> None:
        case, fleet = audit.case, audit.case.fleet
        lel = audit.on * fleet.by_interval(LEL)
        binds = audit.at_least("limits", "energy against its self-schedule", audit.energy * fleet.sign, lel)
        audit.hold(up=binds & (fleet.sign < 0), down=binds & (fleet.sign > 0))
        top, bottom = audit.energy + audit.used["headroom"], audit.energy - audit.used["footroom"]
        for what, products, (low, high) in (
            ("an ancillary service", ANCILLARY_SERVICES, (fleet.lower, capacity_limit(case))),
            ("regulation", REGULATION, _regulating_range(case)),
        ):
            awarded = online_award(audit, *products) > TOLERANCE_MW
            audit.at_most("limits", f"energy plus upward awards, while it provides {what},", top.where(awarded), high)
            audit.at_least(
                "limits", f"energy less downward awards, while it provides {what},", bottom.where(awarded), low
            )
            audit.hold(up=abs(top - high) < TOLERANCE_MW, down=abs(bottom - low) < TOLERANCE_MW)


def _add_range_if_awarded(
    market: Market, name: str, products: tuple[str, ...], low: xr.DataArray, high: xr.DataArray, where: xr.DataArray
) -> None:
    """Add low + downward awards <= EN <= high - upward awards, for a resource with an award of any of `products`."""
    case, lol, uol = market.case, market.case.fleet.lower, market.case.fleet.upper
    if not (where := where & (offered_mw(case, *products) > 0)).any():
        return
    energy, on, awarded = market["energy"], market["on"], market.add_indicators(name, where)
    for product in products:
        indicator = online_award(market, product) <= awarded * max_online_award(case, product)
        market.add_constraints(f"{product}_while_{name}", indicator, where=where & (offered_mw(case, product) > 0))
    market.headroom.limit(f"{name}_maximum", energy + awarded * (uol - high) <= on * uol, where=where & (high < uol))
    market.footroom.limit(f"{name}_minimum", energy - awarded * (low - lol) >= on * lol, where=where & (low > lol))


def economic_range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return LEL and UEL as injections, over (resource, interval)."""
    lel, uel = _as_injections(case, case.fleet.by_interval(LEL), _energy_bid_mw(case))
    bids_to_charge = (charge := offered_mw(case, "charge")).any("interval")
    return lel.clip(min=-charge.where(bids_to_charge, np.inf)), uel


def capacity_limit(case: Case) -> xr.DataArray:
    """Return min(CL, UOL)."""
    return case.fleet.by_interval(CL, np.inf).clip(max=case.fleet.upper)


def max_online_award(case: Case, product: str) -> xr.DataArray:
    """Return min(capacity bid, UOL - LOL), an upper bound on an online resource's award."""
    return offered_mw(case, product).clip(max=(case.fleet.upper - case.fleet.lower).clip(min=0))


def _regulating_range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    low, high = _as_injections(case, case.fleet.by_interval(LRL), case.fleet.by_interval(URL))
    return low, high.clip(max=capacity_limit(case))


def _as_injections(case: Case, min_mw: xr.DataArray, max_mw: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a range as injections within LOL and UOL. A load's 10 to 50 MW become -50 to -10."""
    fleet = case.fleet
    low, high = min_mw.where(fleet.sign > 0, -max_mw), max_mw.where(fleet.sign > 0, -min_mw)
    return low.fillna(-np.inf).clip(min=fleet.lower), high.fillna(np.inf).clip(max=fleet.upper)


def _energy_bid_mw(case: Case) -> xr.DataArray:
    """Return the MW at the end of each energy bid, positive for a load too."""
    fleet = case.fleet
    return fleet.offered_mw.clip(min=fleet.min_mw).clip(max=fleet.max_mw).where(~fleet.price_taker, fleet.max_mw)


def _input_errors(case: Case) -> Iterator[str]:
    fleet, uel = case.fleet, _energy_bid_mw(case)
    lel, cl, lrl, url = (fleet.by_interval(column) for column in COLUMNS)
    rated = case.array("resources", "max_mw").fillna(np.inf).clip(min=fleet.max_mw)
    available, lol = fleet.fixed_status != 0, fleet.lower.where(fleet.sign > 0, fleet.min_mw).min("interval")
    for wrong, column, advice in (
        (lel < lol, LEL, "is below its min_mw (3.12)"),
        (available & (lel > uel), LEL, "is above the end of its energy offer, or its max_mw (3.12)"),
        (cl.notnull() & (fleet.sign < 0), CL, "is given, but it withdraws (3.1)"),
        (cl > rated, CL, "is above its max_mw (3.1)"),
        ((cl < uel) & (fleet.sign > 0), CL, "is below the end of its energy offer (3.1)"),
        (lrl > url, URL, "is below its regulation_min_mw (3.12)"),
        (lrl > rated, LRL, "is above its max_mw (3.12)"),
        (url < lol, URL, "is below its min_mw (3.12)"),
    ):
        text = f"{column} of '{{resource}}' {advice}. Correct it here, or in availability."
        yield from faulty_rows(case, "resources", wrong.any("interval"), column, text)
