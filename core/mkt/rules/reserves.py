"""Reserves (ancillary services) co-optimised with energy: their offers, and their ramp capability."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, area_under, names_where, price_at, refuse
from mkt.rules.monotonicity import monotonicity_problems


class ReserveOffers(Rule):
    """Reserve offers clear in blocks, and awards share each resource's capacity and ramp with its energy.

    a is the award of product j, and q the MW cleared in block k, which has width Q, starting price c and slope s.
    Upward awards take headroom R^up in `core.capacity`, ramp S^up in `core.ramping` by their `ramp_share` alpha, and
    stored energy E^up in `core.storage` for their `sustain_minutes`, tau hours. Downward awards do likewise.
    """

    id = "core.reserve_offers"
    clause = "CAISO DAME draft 2019, 3.7, 3.11 and 3.12, reserve awards"
    formula = (
        r"a_{rjt} = \sum_k q_{rjkt},\quad 0 \le q_{rjkt} \le Q_{rjkt},\quad "
        r"\text{cost } \sum_k (c_{rjkt} q_{rjkt} + s_{rjkt} q_{rjkt}^2 / 2),\quad "
        r"R^x_{rt} = \sum_{j \in x} a_{rjt},\quad S^x_{rt} = \sum_{j \in x} \alpha_j a_{rjt},\quad "
        r"E^x_{rt} = \sum_{j \in x} \tau_j a_{rjt} \text{ for } x \in \{up, dn\}"
    )
    slots = ("reserve_offers",)
    needs = ("capacity",)
    reads = ("offers", "products.direction", "products.ramp_share", "products.sustain_minutes")

    def mkt_prepare(self, case: Case) -> None:
        refuse(monotonicity_problems(case, case.table("offers")["product"].isin(case.labels("product")), 1.0, 0.0))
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
        if (curves := _offer_curves(market.case)) is None:
            return
        blocks = market.add_blocks("reserve_blocks", curves)
        market.define("award_by_block", (blocks, curves))
        award = blocks.sum("block")
        market.define("award", award)
        market.define("reserve_offered", curves["to_mw"].max("block"))
        market.supply.add(award)
        for shared_sum, share in _usage_per_mw(market.case, curves.get_index("product")).items():
            if share.any():
                getattr(market, shared_sum).add(award * share)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        curves = _offer_curves(audit.case)
        offered = 0.0 if curves is None else curves["to_mw"].max("block").reindex_like(audit.awards, fill_value=0)
        audit.at_least("awards", "the award", audit.awards, 0.0)
        if audit.complete:
            # A pack's own product may be awarded with no offer.
            unoffered = ~audit.awards["product"].isin([] if curves is None else curves["product"])
            pack_product = audit.case.claimed("capacity") & audit.case.claimed("requirement") & unoffered
            audit.at_most("awards", "the award", audit.awards.where(~pack_product), offered)
        if curves is not None:
            award = audit.awards.sel(product=curves["product"])
            audit.add_cost(area_under(curves, award))
            for shared_sum, share in _usage_per_mw(audit.case, curves.get_index("product")).items():
                audit.used[shared_sum] += (award * share).sum("product")

    def mkt_checks(self, audit: Audit) -> None:
        audit.last(lambda: _check_award_price_consistency(audit))


def _check_award_price_consistency(audit: Audit) -> None:
    """Check that no award is offered above its price, and that no unconstrained offer below the price is left."""
    case, check = audit.case, "dispatch-price consistency"
    if (curves := _offer_curves(case)) is None or "product_price" not in audit.named:
        return
    offered, price = {"product": curves["product"]}, audit.named["product_price"]
    award = audit.awards.sel(offered)
    above_price = (price_at(curves, award - 1e-4) > price + 1e-3) & ~audit.tied_awards.sel(offered)
    audit.never(check, above_price, "it holds an award that it offered above the price")

    constrained = audit.held_up.where(case.products["up"].sel(offered), audit.held_down)
    constrained = constrained | audit.held_awards.sel(offered)
    constrained = constrained | (case.claimed("capacity") | case.claimed("requirement")).sel(offered)
    below_price = price_at(curves, award + 1e-4) < price - 1e-3
    audit.never(check, below_price & ~constrained, "it has spare capacity for an award that it offered below the price")


def _offer_curves(case: Case) -> xr.Dataset | None:
    products = case.labels("product")
    offered = products[products.isin(case.table("offers")["product"].unique())]
    if offered.empty:
        return None
    return xr.concat([case.offers(product) for product in offered], offered, join="outer", fill_value=0)


def _usage_per_mw(case: Case, products: pd.Index) -> dict[str, xr.DataArray]:
    """Return what 1 MW of each product adds to each shared sum of the market."""
    attributes = case.products.sel(product=products)
    up, down, hours = (
        1.0 * attributes["up"],
        1.0 * ~attributes["up"],
        case.fleet.is_storage * attributes["sustain_minutes"] / 60,
    )
    unclaimed = ~case.claimed("capacity").sel(product=products)
    return {
        "headroom": up * unclaimed,
        "footroom": down * unclaimed,
        "ramp_up": up * unclaimed * attributes["ramp_share"],
        "ramp_down": down * unclaimed * attributes["ramp_share"],
        "stored_energy": up * hours,
        "storage_space": down * hours,
    }


class ReserveDelivery(Rule):
    """The online reserves due within a response time, all products together, are at most the ramp in that time.

    a is the award of product j, o its offline part, and m_j its response time in minutes. RR is the ramp rate in MW per
    minute in direction x, and u the status. There is a row for each response time m, where CAISO has 10 minutes alone.
    """

    id = "core.reserve_delivery"
    clause = "CAISO DAME draft 2019, 3.8, reserve ramp capability"
    formula = r"\sum_{j \in x:\, m_j \le m} (a_{rjt} - o_{rjt}) \le m\, RR^x_r u_{rt} \text{ for } x \in \{up, dn\}"
    slots = ("reserve_delivery",)
    needs = ("reserve_offers", "commitment")
    reads = ("products.minutes", "resources.ramp_up_mw_per_min", "resources.ramp_down_mw_per_min")

    def mkt_constraints(self, market: Market) -> None:
        if (award := market.get("award")) is None:
            return
        online = award - market.get("offline_award", 0)
        for direction, due, capability in _ramp_capability(market.case, award.indexes["product"]):
            if (can_bind := (market["reserve_offered"] * due).sum("product") > capability).any():
                limit = (online * due).sum("product") <= market["on"] * capability.where(np.isfinite(capability), 0)
                market.add_constraints(f"delivery_{direction}", limit, where=can_bind)

    def mkt_checks(self, audit: Audit) -> None:
        online = audit.awards - audit.named.get("offline_award", 0)
        for direction, due, capability in _ramp_capability(audit.case, audit.case.labels("product")):
            binds = audit.at_most(
                "delivery", f"what it must deliver {direction}ward", (online * due).sum("product"), capability
            )
            audit.held_awards = audit.held_awards | binds.any("within_minutes")


def due_within(
    attributes: xr.Dataset, chosen: xr.DataArray, *, include_unlimited: bool = False
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the distinct response times m of the chosen products, and 1 for each chosen product with m_j <= m."""
    times = np.unique(attributes["minutes"][chosen & (include_unlimited | np.isfinite(attributes["minutes"]))])
    within = xr.DataArray(times, coords={"within_minutes": times})
    return within, 1.0 * (chosen & (attributes["minutes"] <= within))


def _ramp_capability(case: Case, products: pd.Index) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    """Yield each direction, the products due within each response time m, and the MW of ramp in that time."""
    attributes = case.products.sel(product=products)
    for direction, chosen, ramp in (
        ("up", attributes["up"], case.fleet.ramp_up_rate),
        ("down", ~attributes["up"], case.fleet.ramp_down_rate),
    ):
        within, due = due_within(attributes, chosen & ~case.claimed("capacity").sel(product=products))
        yield direction, due, (ramp * within).fillna(np.inf)
