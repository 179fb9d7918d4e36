"""Who may give each product, and at what prices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, format_names, names_where
from mkt_caiso_dame.hours import hourly
from mkt_caiso_dame.products import FLEX, RESERVES, award, nothing, offered, service
from mkt_caiso_dame.settings import DRAFT, caiso, keys

VIRTUAL = ("virtual_supply", "virtual_demand")


def _bars(case: Case, product: str) -> Iterator[tuple[xr.DataArray, str]]:
    fleet = case.fleet
    yield fleet.kind.isin(VIRTUAL), "it is virtual (1.3)"
    if product in RESERVES:
        yield fleet.kind == "export", "it is an export (3.10)"
    else:
        yield hourly(case), "it is hourly (3.4)"
        yield ~fleet.price_taker & (fleet.offered_mw <= fleet.offer_floor), "it has no energy offer (3.4)"


def allowed(case: Case, product: str) -> xr.DataArray:
    """Return the most that each resource may be awarded, over (resource, interval)."""
    mw = nothing(case) + service(case, product, "certified_mw", np.inf)
    for barred, _ in _bars(case, product):
        mw = mw.where(~barred, 0)
    return mw


class Eligibility(Rule):
    """Only physical resources give products, each within its certification. Flexible ramp needs an energy bid."""

    id = "caiso_dame.eligibility"
    clause = f"{DRAFT}, 1.3, 3.4, 3.7 and 3.10"
    formula = r"0 \le award_{it} \le \min(bid_{it}, certified_i)"
    needs = ("reserve_offers",)
    reads = ("caiso_services.certified_mw", "resources.hourly")

    def mkt_prepare(self, case: Case) -> None:
        rows, offers = case.table("caiso_services"), case.table("offers")
        key = ["resource", "product"]
        used = pd.MultiIndex.from_frame(rows[key]).isin(pd.MultiIndex.from_frame(offers[key])) & rows["product"].isin(
            RESERVES
        )
        if len(idle := rows[rows["certified_mw"].notna() & ~used & ~rows["product"].isin(FLEX)]):
            case.warn(
                f"caiso_services.certified_mw of {format_names(idle['resource'].unique())} limits no offer of a reserve."
            )
        for product in (*RESERVES, *FLEX):
            for barred, why in _bars(case, product) if (offering := offered(case, product) > 0).any() else ():
                if names := names_where((offering & barred).any("interval")):
                    case.warn(f"{names} cannot give {product} where {why}.")

    def mkt_constraints(self, market: Market) -> None:
        for product, most, where in _limits(market.case):
            market.add_constraints(f"{product}_certified", award(market, product) <= most, where=where)

    def mkt_checks(self, audit: Audit) -> None:
        for product, most, where in _limits(audit.case):
            binds = audit.at_most("awards", f"{product} against its certification", award(audit, product), most)
            audit.held_awards = audit.held_awards | (binds & where & (audit.awards["product"] == product))


def _limits(case: Case) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    for product in (*RESERVES, *FLEX):
        if (offer := offered(case, product)).any() and (where := offer > (most := allowed(case, product))).any():
            yield product, most, where


class BidLimits(Rule):
    """An offer that the market would not accept gets a warning, since the pricing run's figures assume that none is."""

    id = "caiso_dame.bid_limits"
    clause = f"{DRAFT}, 3"
    formula = r"\underline\pi \le ENP \le \bar\pi,\ 0 \le RUP, RDP, SRP, NRP \le \bar\pi^{AS}"
    settings = keys("bids", "energy_floor energy_cap reserve_cap")

    def mkt_prepare(self, case: Case) -> None:
        rows, bids = case.table("offers"), caiso(case).bids
        for products, low, high in ((("energy",), bids.energy_floor, bids.energy_cap), (RESERVES, 0, bids.reserve_cap)):
            beyond = rows[rows["product"].isin(products) & ~rows["price"].between(low, high)]
            if len(beyond):
                case.warn(
                    f"Offers of {format_names(beyond['product'].unique())} from {format_names(beyond['resource'].unique())} lie "
                    f"outside California's limits of {low:g} to {high:g}. They are used as they are."
                )
