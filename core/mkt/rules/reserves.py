"""Reserve products: their offers, and what a resource can deliver."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, area_under, names_where, price_at, refuse
from mkt.rules.blocks import out_of_order


class ReserveOffers(Rule):
    """Products clear in blocks, and take up the capacity and ramp that energy leaves."""

    id = "core.reserve_offers"
    formula = r"a_{rjt} = \sum_k q_{rjkt},\ H_{rt} = \sum_{j \uparrow} a_{rjt},\ F_{rt} = \sum_{j \downarrow} a_{rjt}"
    slots = ("reserve_offers",)
    needs = ("capacity",)
    reads = ("offers", "products.direction", "products.ramp_share", "products.sustain_minutes")

    def mkt_prepare(self, case: Case) -> None:
        refuse(out_of_order(case, case.table("offers")["product"].isin(case.labels("product")), 1.0, 0.0))
        rows, products = case.table("offers"), case.labels("product")
        stored = rows.loc[rows["resource"].isin(case.labels("resource")[case.fleet.is_storage.to_numpy()]), "product"]
        if names := names_where(case.array("products", "sustain_minutes").isnull() & products.isin(stored)):
            case.assume(f"products.sustain_minutes = 60: {names}")
        built_in = case.products["minutes"].to_series()[
            products.isin(rows["product"]) & ~products.isin(case.table("products")["product"])
        ]
        for product, minutes in built_in.items():
            case.assume(f"products.minutes = {minutes:g} for {product}")

    def mkt_variables(self, market: Market) -> None:
        if (curves := _curves(market.case)) is None:
            return
        blocks = market.add_blocks("reserve_blocks", curves)
        market.define("award_by_block", (blocks, curves))
        award = blocks.sum("block")
        market.define("award", award)
        market.define("reserve_offered", curves["to_mw"].max("block"))
        market.supply.add(award)
        for room, share in _shares(market.case, curves.get_index("product")).items():
            if share.any():
                getattr(market, room).add(award * share)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        curves = _curves(audit.case)
        offered = 0.0 if curves is None else curves["to_mw"].max("block").reindex_like(audit.awards, fill_value=0)
        audit.at_least("awards", "the award", audit.awards, 0.0)
        if audit.complete:
            # A product that a rule brings along may be awarded with no offer.
            unoffered = ~audit.awards["product"].isin([] if curves is None else curves["product"])
            own = audit.case.claimed("capacity") & audit.case.claimed("requirement") & unoffered
            audit.at_most("awards", "the award", audit.awards.where(~own), offered)
        if curves is not None:
            award = audit.awards.sel(product=curves["product"])
            audit.add_cost(area_under(curves, award))
            for room, share in _shares(audit.case, curves.get_index("product")).items():
                audit.used[room] += (award * share).sum("product")

    def mkt_checks(self, audit: Audit) -> None:
        def check_paid() -> None:
            if (curves := _curves(audit.case)) is not None and "product_price" in audit.named:
                award = audit.awards.sel(product=curves["product"])
                unpaid = price_at(curves, award - 1e-4) > audit.named["product_price"] + 1e-3
                unpaid &= ~audit.tied_awards.sel(product=curves["product"])
                audit.never("dispatch-price consistency", unpaid, "it holds an award that it offered above the price")
                up = audit.case.products["up"].sel(product=curves["product"])
                held = audit.held_up.where(up, audit.held_down) | audit.held_awards.sel(product=curves["product"])
                held = held | (audit.case.claimed("capacity") | audit.case.claimed("requirement")).sel(
                    product=up["product"]
                )
                wanting = price_at(curves, award + 1e-4) < audit.named["product_price"] - 1e-3
                audit.never(
                    "dispatch-price consistency",
                    wanting & ~held,
                    "it has room for an award that it offered below the price",
                )

        audit.last(check_paid)


def _curves(case: Case) -> xr.Dataset | None:
    products = case.labels("product")
    offered = products[products.isin(case.table("offers")["product"].unique())]
    if offered.empty:
        return None
    return xr.concat([case.offers(product) for product in offered], offered, join="outer", fill_value=0)


def _shares(case: Case, products: pd.Index) -> dict[str, xr.DataArray]:
    """Return how much of each room a MW of each product takes."""
    terms = case.products.sel(product=products)
    up, down, hours = 1.0 * terms["up"], 1.0 * ~terms["up"], case.fleet.is_storage * terms["sustain_minutes"] / 60
    ours = ~case.claimed("capacity").sel(product=products)
    return {
        "headroom": up * ours,
        "footroom": down * ours,
        "ramp_up": up * ours * terms["ramp_share"],
        "ramp_down": down * ours * terms["ramp_share"],
        "stored_energy": up * hours,
        "storage_space": down * hours,
    }


class ReserveDelivery(Rule):
    """What a resource must deliver within some minutes, of all products together, is no more than it can ramp."""

    id = "core.reserve_delivery"
    formula = r"\sum_{j:\, m_j \le m} a_{rjt} \le m\, R_r u_{rt} \text{ in each direction}"
    slots = ("reserve_delivery",)
    needs = ("reserve_offers", "commitment")
    reads = ("products.minutes", "resources.ramp_up_mw_per_min", "resources.ramp_down_mw_per_min")

    def mkt_constraints(self, market: Market) -> None:
        if (award := market.get("award")) is None:
            return
        online = award - market.get("offline_award", 0)
        for way, due, reach in _deadlines(market.case, award.indexes["product"]):
            if (tight := (market["reserve_offered"] * due).sum("product") > reach).any():
                limit = (online * due).sum("product") <= market["on"] * reach.where(np.isfinite(reach), 0)
                market.add_constraints(f"delivery_{way}", limit, where=tight)

    def mkt_checks(self, audit: Audit) -> None:
        online = audit.awards - audit.named.get("offline_award", 0)
        for way, due, reach in _deadlines(audit.case, audit.case.labels("product")):
            binds = audit.at_most("delivery", f"what it must deliver {way}ward", (online * due).sum("product"), reach)
            audit.held_awards = audit.held_awards | binds.any("within_minutes")


def due_within(terms: xr.Dataset, chosen: xr.DataArray, *, endless: bool = False) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the distinct deadlines of the chosen products, and 1 for each of them that is due by each deadline."""
    times = np.unique(terms["minutes"][chosen & (endless | np.isfinite(terms["minutes"]))])
    within = xr.DataArray(times, coords={"within_minutes": times})
    return within, 1.0 * (chosen & (terms["minutes"] <= within))


def _deadlines(case: Case, products: pd.Index) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    terms = case.products.sel(product=products)
    for way, chosen, ramp in (
        ("up", terms["up"], case.fleet.ramp_up_rate),
        ("down", ~terms["up"], case.fleet.ramp_down_rate),
    ):
        within, due = due_within(terms, chosen & ~case.claimed("capacity").sel(product=products))
        yield way, due, (ramp * within).fillna(np.inf)
