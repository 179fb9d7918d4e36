"""Production cost and bid value: piecewise-linear or quadratic offer curves, and the cost at minimum load."""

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
from mkt.rules.capacity import startup_shutdown_derate
from mkt.rules.monotonicity import monotonicity_problems

# Splitting a committable unit's sloped block tightens the LP relaxation: at u = 0.5 it cannot use only the cheap half.
SLOPED_PIECES = 4
# The audit reads an offer this far to either side of the schedule, and lets the LMP differ from it by this much.
PERTURBATION_MW = 1e-4
PRICE_TOLERANCE = 1e-3


class EnergyOffers(Rule):
    """Energy above Pmin clears in offer blocks, flat or sloped. The minimum-load cost is paid for each hour online.

    p is injection, and sigma is -1 for a bid and else 1; storage has its discharge in place of p. u, v and w are on,
    start-up and shut-down. q is the MW cleared in block k, which has width Q, starting price c and slope s. M is
    `min_load_cost` (no-load cost included), or else the area under the offer up to Pmin. A and B are the parts of a
    block above `startup_mw` and `shutdown_mw`; with a minimum up time of one interval, (B - A)+ replaces B.
    Sloped blocks and bids are mkt's additions.
    """

    id = "core.energy_offers"
    clause = "Knueven et al. 2020, production cost (43)-(46)"
    formula = (
        r"\sigma_r p_{rt} = P^{\min}_{rt} u_{rt} + \sum_k q_{rkt},\quad "
        r"0 \le q_{rkt} \le Q_{rkt} u_{rt} - A_{rkt} v_{rt} - B_{rkt} w_{r,t+1},\quad "
        r"\text{cost } M_{rt} u_{rt} + \sigma_r \sum_k (c_{rkt} q_{rkt} + s_{rkt} q_{rkt}^2 / 2)"
    )
    slots = ("offers",)
    needs = ("core.dispatch", "commitment", "capacity")
    reads = ("offers", "resources.min_load_cost", "availability.min_load_cost")

    def mkt_prepare(self, case: Case) -> None:
        rows, fleet = case.table("offers"), case.fleet
        sign, min_mw = (
            part.to_series()[rows["resource"]].to_numpy() for part in (fleet.sign, fleet.min_mw.min("interval"))
        )
        refuse(monotonicity_problems(case, rows["product"] == "energy", sign, min_mw))
        has_range = ((fleet.max_mw > 0) | (fleet.min_mw < 0)).any("interval")
        if names := names_where(fleet.price_taker & has_range & ~fleet.is_storage):
            case.warn(f"{names}: no offer is given, so the whole range is priced at 0.")
        if names := names_where(fleet.price_taker & ~has_range & case.array("resources", "max_mw").isnull()):
            case.warn(f"{names}: neither an offer nor max_mw is given, so the output is 0.")

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, on = market.case, market.case.fleet, market["on"]
        # Defined by a pack whose generation limits are soft.
        output_while_off = market.get("output_while_off")
        min_mw, min_load_cost, curves = _cost_curves(case, soft_minimum=output_while_off is not None)
        market.add_cost(on * min_load_cost)
        above_min = market["energy"] * fleet.sign - on * min_mw
        if (charge := market.get("charge")) is not None:
            above_min = above_min + charge
        elif names := names_where(fleet.is_storage):
            refuse([f"{names}: no active rule gives storage its charge. Keep core.storage, or remove the resource."])

        # One flat price over the whole range needs no block variables, and most resources of a large case have that.
        flat, flat_price = _single_price(case, curves)
        market.add_cost(above_min * (fleet.sign * flat_price), where=flat)
        curves = _split_sloped_blocks(curves, fleet.committable)
        market.define_lazily("energy_by_block", lambda: _cleared_by_block(market, curves, min_mw, above_min, flat))
        if flat.all():
            return

        # Equations (43)-(44).
        blocks = market.add_blocks("energy_blocks", curves, fleet.sign, where=~flat)
        market.add_constraints("energy_blocks", above_min == blocks.sum("block"), where=~flat)
        # Equation (46).
        width = curves["to_mw"] - curves["from_mw"]
        if (committable := fleet.committable & ~flat & (width > 0)).any():
            at_start, at_stop = (
                (curves["to_mw"] - market.get(cap, np.inf)).clip(0, width) for cap in ("startup_mw", "shutdown_mw")
            )
            derate = startup_shutdown_derate(market, at_start, at_stop)
            derate = derate - (0.0 if output_while_off is None else output_while_off)
            market.add_constraints("blocks_while_on", blocks - on * width + derate <= 0, where=committable)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        fleet, mw = audit.case.fleet, _mw_on_curve(audit)
        min_mw, min_load_cost, curves = _cost_curves(audit.case, soft_minimum="output_while_off" in audit.named)
        audit.named["energy_curves"] = curves
        audit.add_cost(audit.on * min_load_cost)
        audit.add_cost(fleet.sign * (area_under(curves, mw) - area_under(curves, audit.on * min_mw)))
        offered = fleet.offered_mw.clip(min=audit.on * fleet.min_mw)
        audit.at_most("limits", "energy against its offer", mw.where(~fleet.price_taker), offered)

    def mkt_checks(self, audit: Audit) -> None:
        if audit.complete and audit.of_schedule:
            audit.last(lambda: _check_dispatch_price_consistency(audit))


def _cost_curves(case: Case, *, soft_minimum: bool) -> tuple[xr.DataArray, xr.DataArray, xr.Dataset]:
    """Return Pmin, the minimum-load cost M, and the offer curves from Pmin to Pmax.

    If a pack lets output violate Pmin, a committable unit's curve starts at 0 MW instead, and M is the no-load cost:
    the minimum-load cost less the area under the curve up to Pmin.
    """
    fleet, offered = case.fleet, case.offers()
    given_cost = fleet.by_interval("min_load_cost")
    cost = given_cost.fillna(fleet.sign * area_under(offered, fleet.min_mw))
    above = clip_curves(offered, fleet.min_mw, fleet.max_mw.clip(min=fleet.min_mw))
    if not (soft_minimum and fleet.committable.any()):
        return fleet.min_mw, cost, above
    min_mw = fleet.min_mw.where(~fleet.committable, 0)
    # Blocks need a rising curve. Where the offer gives none below Pmin, the first price above Pmin is extended down.
    falls = (offered["from_price"] < offered["to_price"].shift(block=1)) | (offered["to_price"] < offered["from_price"])
    start = min_mw.where((given_cost.isnull() & ~falls.any("block")) | fleet.price_taker, fleet.min_mw)
    price = above["from_price"].where(above["to_mw"] > above["from_mw"], np.inf).min("block")
    price = price.where(np.isfinite(price), 0)
    extension = curves_through((min_mw, price), (start, price))
    curves = join_curves(extension, clip_curves(offered, start, fleet.max_mw.clip(min=fleet.min_mw)))
    return min_mw, cost - area_under(curves, fleet.min_mw).where(fleet.committable, 0), curves


def _single_price(case: Case, curves: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return where one flat price covers a resource's whole range, and that price."""
    fleet, has_width = case.fleet, curves["to_mw"] > curves["from_mw"]
    from_price, to_price = curves["from_price"].where(has_width), curves["to_price"].where(has_width)
    price = from_price.fillna(np.inf).min("block")
    one_price = (~has_width | ((from_price == price) & (to_price == price))).all("block")
    flat = fleet.price_taker | (one_price & (fleet.offered_mw >= fleet.max_mw))
    return flat, price.where(has_width.any("block"), 0)


def _cleared_by_block(
    market: Market, curves: xr.Dataset, min_mw: xr.DataArray, above_min: Expression, flat: xr.DataArray
) -> tuple[Expression, xr.Dataset]:
    """Return the MW cleared in each block of the offers and bids, and those blocks."""
    case, fleet = market.case, market.case.fleet
    below = clip_curves(case.offers(), 0, min_mw.where(fleet.by_interval("min_load_cost").isnull(), 0).clip(min=0))
    unpriced = curves_through((0, 0), (fleet.max_mw.where(fleet.price_taker, 0), 0))
    joined = join_curves(curves, below, unpriced)
    width, part = joined["to_mw"] - joined["from_mw"], joined["block"] - curves.sizes["block"]
    is_below, is_unpriced = (part > 0) & (part <= below.sizes["block"]), part > below.sizes["block"]
    span = width.where(part <= 0, 0).sum("block")
    share = (width / span.where(span > 0)).where(flat & (part <= 0)).fillna(0)
    of_unpriced = 1.0 * (is_unpriced & fleet.price_taker)
    cleared = above_min * (share + of_unpriced) + market["on"] * (width.where(is_below, 0) + min_mw * of_unpriced)
    if (blocks := market.get("energy_blocks")) is not None:
        cleared = cleared + blocks.reindex(block=joined["block"]).fillna(0)
    return cleared, joined


def _mw_on_curve(audit: Audit) -> xr.DataArray:
    """Return each resource's position on its offer or bid: output, consumption, or the discharge of storage."""
    return audit.energy.where(~audit.case.fleet.is_storage, audit.energy.clip(min=0)) * audit.case.fleet.sign


def _check_dispatch_price_consistency(audit: Audit) -> None:
    """Check that no unconstrained resource would earn more at its LMP by moving from its schedule."""
    case, fleet, offered, mw = audit.case, audit.case.fleet, audit.named["energy_curves"], _mw_on_curve(audit)
    price = (audit.prices["lmp"] - audit.prices["adjustment"]).sel(bus=fleet.bus).drop_vars("bus")
    free = []
    for direction, held, words in ((1, audit.held_up, "more"), (-1, audit.held_down, "less")):
        offer_price = (
            price_at(offered, mw + direction * fleet.sign * PERTURBATION_MW).where(~fleet.price_taker, 0).where(~held)
        )
        audit.never(
            "dispatch-price consistency",
            direction * (price - offer_price) > PRICE_TOLERANCE,
            f"at its LMP it would profit from injecting {words}",
        )
        free.append(offer_price.notnull())
    grid = Grid.of(case)
    movable = grid.island_total(grid.at_buses(1.0 * (free[0] & free[1]), fleet.bus)) > 0
    audit.never(
        "dispatch-price consistency",
        movable & audit.prices["lmp"].isnull(),
        "the price is blank, though a resource can move",
    )


def _split_sloped_blocks(curves: xr.Dataset, resources: xr.DataArray) -> xr.Dataset:
    """Split each sloped block of these resources into equal pieces."""
    cut = resources & (curves["to_price"] != curves["from_price"]) & (curves["to_mw"] > curves["from_mw"])
    if not cut.any():
        return curves
    size = (curves["to_mw"] - curves["from_mw"]) / (1 + (SLOPED_PIECES - 1) * cut)
    edges = [(curves["from_mw"] + size * piece).clip(max=curves["to_mw"]) for piece in range(SLOPED_PIECES)]
    pieces = [clip_curves(curves, low, high) for low, high in zip(edges, [*edges[1:], curves["to_mw"]], strict=True)]
    return join_curves(*pieces)
