"""Which resources are eligible and certified for each product, and the bid floors and caps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, format_names, names_where
from mkt_caiso_dame.hourly import is_hourly
from mkt_caiso_dame.products import ANCILLARY_SERVICES, FLEX, award, offered_mw, service_column, zeros
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys

VIRTUAL = ("virtual_supply", "virtual_demand")


def _exclusions(case: Case, product: str) -> Iterator[tuple[xr.DataArray, str]]:
    """Yield each set of resources that is not eligible for a product, with the reason."""
    fleet = case.fleet
    yield fleet.kind.isin(VIRTUAL), "it is virtual (1.3)"
    if product in ANCILLARY_SERVICES:
        yield fleet.kind == "export", "it is an export (3.10)"
    else:
        yield is_hourly(case), "it is hourly (3.4)"
        yield ~fleet.price_taker & (fleet.offered_mw <= fleet.offer_floor), "it has no energy offer (3.4)"


def eligible_mw(case: Case, product: str) -> xr.DataArray:
    """Return the certified MW, or 0 where the resource is not eligible, over (resource, interval)."""
    mw = zeros(case) + service_column(case, product, "certified_mw", np.inf)
    for excluded, _ in _exclusions(case, product):
        mw = mw.where(~excluded, 0)
    return mw


class Eligibility(Rule):
    """Only physical resources provide capacity products, up to their certified MW. FRU and FRD need an energy bid."""

    id = "caiso_dame.eligibility"
    clause = f"{DRAFT}, 1.3, 3.4, 3.7 and 3.10"
    formula = r"0 \le award_{it} \le \min(bid_{it}, certified_i)"
    needs = ("reserve_offers",)
    reads = ("caiso_services.certified_mw", "resources.hourly")

    def mkt_prepare(self, case: Case) -> None:
        rows, offers, key = case.table("caiso_services"), case.table("offers"), ["resource", "product"]
        has_offer = pd.MultiIndex.from_frame(rows[key]).isin(pd.MultiIndex.from_frame(offers[key]))
        used = (has_offer & rows["product"].isin(ANCILLARY_SERVICES)) | rows["product"].isin(FLEX)
        if len(unused := rows[rows["certified_mw"].notna() & ~used]):
            names = format_names(unused["resource"].unique())
            case.warn(f"caiso_services.certified_mw of {names} limits no ancillary service offer.")
        for product in (*ANCILLARY_SERVICES, *FLEX):
            if (offering := offered_mw(case, product) > 0).any():
                for excluded, reason in _exclusions(case, product):
                    if names := names_where((offering & excluded).any("interval")):
                        case.warn(f"{names} cannot provide {product} where {reason}.")

    def mkt_constraints(self, market: Market) -> None:
        for product, max_mw, where in _limits_below_offers(market.case):
            market.add_constraints(f"{product}_certified", award(market, product) <= max_mw, where=where)

    def mkt_checks(self, audit: Audit) -> None:
        for product, max_mw, where in _limits_below_offers(audit.case):
            binds = audit.at_most("awards", f"{product} against its certification", award(audit, product), max_mw)
            audit.held_awards = audit.held_awards | (binds & where & (audit.awards["product"] == product))


def _limits_below_offers(case: Case) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    """Yield each product whose offers exceed `eligible_mw`, that limit, and where they exceed it."""
    for product in (*ANCILLARY_SERVICES, *FLEX):
        offer = offered_mw(case, product)
        if offer.any() and (where := offer > (max_mw := eligible_mw(case, product))).any():
            yield product, max_mw, where


class BidLimits(Rule):
    """A bid outside the floor or cap gets a warning, because the pricing run's administrative prices assume none."""

    id = "caiso_dame.bid_limits"
    clause = f"Not in {DRAFT}"
    formula = r"\underline\pi \le ENP \le \bar\pi,\ 0 \le RUP, RDP, SRP, NRP \le \bar\pi^{AS}"
    settings = setting_keys("bids", "energy_floor energy_cap reserve_cap")

    def mkt_prepare(self, case: Case) -> None:
        rows, bids = case.table("offers"), caiso_settings(case).bids
        for products, floor, cap in (
            (("energy",), bids.energy_floor, bids.energy_cap),
            (ANCILLARY_SERVICES, 0, bids.reserve_cap),
        ):
            if len(outside := rows[rows["product"].isin(products) & ~rows["price"].between(floor, cap)]):
                what, who = (format_names(outside[column].unique()) for column in ("product", "resource"))
                case.warn(
                    f"Offers of {what} from {who} lie outside CAISO's limits of {floor:g} to {cap:g}. "
                    "They are used as they are."
                )
