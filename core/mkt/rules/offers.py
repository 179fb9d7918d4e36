"""What energy costs, or is worth to a bidder."""

import numpy as np
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Expression,
    Grid,
    Market,
    Rule,
    area_under,
    clip_curves,
    curves_through,
    join_curves,
    names_where,
    price_at,
    refuse,
)
from mkt.rules.blocks import out_of_order
from mkt.rules.capacity import lost_at_switch

# A sloped block of a unit that can be off is cut up, so that a half-on unit cannot use only the cheap half.
SLOPED_PIECES = 4
# An audit reads an offer this far to either side of the schedule, and lets its price differ by this much.
NUDGE_MW = 1e-4
CONTENT_WITHIN = 1e-3


class EnergyOffers(Rule):
    """Energy above the minimum clears in blocks, flat or sloped; the minimum itself is paid for by the hour online."""

    id = "core.energy_offers"
    formula = (
        r"|p_{rt}| = \underline P_{rt} u_{rt} + \sum_k q_{rkt},\ q_{rkt} \le Q_{rkt} u_{rt},\ "
        r"\text{cost } M_{rt} u_{rt} + \sum_k (c_{rkt} q_{rkt} + s_{rkt} q_{rkt}^2 / 2)"
    )
    slots = ("offers",)
    needs = ("core.dispatch", "commitment", "capacity")
    reads = ("offers", "resources.min_load_cost", "availability.min_load_cost")

    def mkt_prepare(self, case: Case) -> None:
        rows, fleet = case.table("offers"), case.fleet
        sign, least = (
            part.to_series()[rows["resource"]].to_numpy() for part in (fleet.sign, fleet.min_mw.min("interval"))
        )
        refuse(out_of_order(case, rows["product"] == "energy", sign, least))
        sized = ((fleet.max_mw > 0) | (fleet.min_mw < 0)).any("interval")
        if names := names_where(fleet.price_taker & sized & ~fleet.is_storage):
            case.warn(f"{names}: no offer is given, so the whole range is priced at 0.")
        if names := names_where(fleet.price_taker & ~sized & case.array("resources", "max_mw").isnull()):
            case.warn(f"{names}: neither an offer nor max_mw is given, so the output is 0.")

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, on = market.case, market.case.fleet, market["on"]
        stray = market.get("output_while_off")
        least, cost_at_least, curves = _offered(case, soft=stray is not None)
        market.add_cost(on * cost_at_least)
        above_least = market["energy"] * fleet.sign - on * least
        if (charge := market.get("charge")) is not None:
            above_least = above_least + charge
        elif names := names_where(fleet.is_storage):
            refuse([f"{names}: no active rule gives storage its charge. Keep core.storage, or remove the resource."])
        # One flat price over the whole range needs no blocks, and most resources of a large case have just that.
        wide = curves["to_mw"] > curves["from_mw"]
        first, last = curves["from_price"].where(wide), curves["to_price"].where(wide)
        price = first.fillna(np.inf).min("block")
        one_price = (~wide | ((first == price) & (last == price))).all("block")
        flat = fleet.price_taker | (one_price & (fleet.offered_mw >= fleet.max_mw))
        market.add_cost(above_least * (fleet.sign * price.where(wide.any("block"), 0)), where=flat)
        curves = _cut_sloped(curves, fleet.committable)
        market.define_lazily("energy_by_block", lambda: _by_block(market, curves, least, above_least, flat))
        if flat.all():
            return

        blocks = market.add_blocks("energy_blocks", curves, fleet.sign, where=~flat)
        market.add_constraints("energy_blocks", above_least == blocks.sum("block"), where=~flat)
        width = curves["to_mw"] - curves["from_mw"]
        if (switched := fleet.committable & ~flat & (width > 0)).any():
            after_start, before_stop = (
                (curves["to_mw"] - market.get(cap, np.inf)).clip(0, width) for cap in ("startup_mw", "shutdown_mw")
            )
            lost = lost_at_switch(market, after_start, before_stop) - (0.0 if stray is None else stray)
            market.add_constraints("blocks_while_on", blocks - on * width + lost <= 0, where=switched)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        fleet, mw = audit.case.fleet, _own_mw(audit)
        least, cost_at_least, curves = _offered(audit.case, soft="output_while_off" in audit.named)
        audit.named["energy_curves"] = curves
        audit.add_cost(audit.on * cost_at_least)
        audit.add_cost(fleet.sign * (area_under(curves, mw) - area_under(curves, audit.on * least)))
        offered = fleet.offered_mw.clip(min=audit.on * fleet.min_mw)
        audit.at_most("limits", "energy against its offer", mw.where(~fleet.price_taker), offered)

    def mkt_checks(self, audit: Audit) -> None:
        if audit.complete and audit.of_schedule:
            audit.last(lambda: _check_content(audit))


def _offered(case: Case, *, soft: bool) -> tuple[xr.DataArray, xr.DataArray, xr.Dataset]:
    """Return the MW that being on makes certain, their cost, and the offers from there up.

    Under a soft minimum, the MW below it have blocks too. Whatever those leave of its cost is paid for being on.
    """
    fleet, offered = case.fleet, case.offers()
    lump = fleet.by_interval("min_load_cost")
    cost = lump.fillna(fleet.sign * area_under(offered, fleet.min_mw))
    above = clip_curves(offered, fleet.min_mw, fleet.max_mw.clip(min=fleet.min_mw))
    if not (soft and fleet.committable.any()):
        return fleet.min_mw, cost, above
    least = fleet.min_mw.where(~fleet.committable, 0)
    # Blocks need a rising curve. Where the offer gives none below the minimum, its next price is carried down.
    falls = (offered["from_price"] < offered["to_price"].shift(block=1)) | (offered["to_price"] < offered["from_price"])
    start = least.where((lump.isnull() & ~falls.any("block")) | fleet.price_taker, fleet.min_mw)
    price = above["from_price"].where(above["to_mw"] > above["from_mw"], np.inf).min("block")
    price = price.where(np.isfinite(price), 0)
    carried = curves_through((least, price), (start, price))
    curves = join_curves(carried, clip_curves(offered, start, fleet.max_mw.clip(min=fleet.min_mw)))
    return least, cost - area_under(curves, fleet.min_mw).where(fleet.committable, 0), curves


def _by_block(
    market: Market, curves: xr.Dataset, least: xr.DataArray, above_least: Expression, flat: xr.DataArray
) -> tuple[Expression, xr.Dataset]:
    """Return the MW cleared in each block of the offers and bids, and those blocks."""
    case, fleet = market.case, market.case.fleet
    below = clip_curves(case.offers(), 0, least.where(fleet.by_interval("min_load_cost").isnull(), 0).clip(min=0))
    unpriced = curves_through((0, 0), (fleet.max_mw.where(fleet.price_taker, 0), 0))
    joined = join_curves(curves, below, unpriced)
    width, part = joined["to_mw"] - joined["from_mw"], joined["block"] - curves.sizes["block"]
    is_below, is_unpriced = (part > 0) & (part <= below.sizes["block"]), part > below.sizes["block"]
    span = width.where(part <= 0, 0).sum("block")
    share = (width / span.where(span > 0)).where(flat & (part <= 0)).fillna(0)
    of_unpriced = 1.0 * (is_unpriced & fleet.price_taker)
    cleared = above_least * (share + of_unpriced) + market["on"] * (width.where(is_below, 0) + least * of_unpriced)
    if (blocks := market.get("energy_blocks")) is not None:
        cleared = cleared + blocks.reindex(block=joined["block"]).fillna(0)
    return cleared, joined


def _own_mw(audit: Audit) -> xr.DataArray:
    """The MW along each resource's energy offer or bid."""
    return audit.energy.where(~audit.case.fleet.is_storage, audit.energy.clip(min=0)) * audit.case.fleet.sign


def _check_content(audit: Audit) -> None:
    """No resource that is free to move would earn more by doing so."""
    case, fleet, offered, mw = audit.case, audit.case.fleet, audit.named["energy_curves"], _own_mw(audit)
    price = (audit.prices["lmp"] - audit.prices["adjustment"]).sel(bus=fleet.bus).drop_vars("bus")
    free = []
    for way, held, words in ((1, audit.held_up, "more"), (-1, audit.held_down, "less")):
        asked = price_at(offered, mw + way * fleet.sign * NUDGE_MW).where(~fleet.price_taker, 0).where(~held)
        audit.never(
            "dispatch-price consistency",
            way * (price - asked) > CONTENT_WITHIN,
            f"at its price it would rather inject {words}",
        )
        free.append(asked.notnull())
    grid = Grid.of(case)
    movable = grid.island_total(grid.at_buses(1.0 * (free[0] & free[1]), fleet.bus)) > 0
    audit.never(
        "dispatch-price consistency",
        movable & audit.prices["lmp"].isnull(),
        "the price is blank, though a resource can move",
    )


def _cut_sloped(curves: xr.Dataset, resources: xr.DataArray) -> xr.Dataset:
    """Cut each sloped block of these resources into equal pieces."""
    cut = resources & (curves["to_price"] != curves["from_price"]) & (curves["to_mw"] > curves["from_mw"])
    if not cut.any():
        return curves
    size = (curves["to_mw"] - curves["from_mw"]) / (1 + (SLOPED_PIECES - 1) * cut)
    edges = [(curves["from_mw"] + size * piece).clip(max=curves["to_mw"]) for piece in range(SLOPED_PIECES)]
    pieces = [clip_curves(curves, low, high) for low, high in zip(edges, [*edges[1:], curves["to_mw"]], strict=True)]
    return join_curves(*pieces)
