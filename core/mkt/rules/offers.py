"""What energy costs, or is worth to a bidder."""

import numpy as np
import xarray as xr

from mkt.plugin import Case, InputError, Market, Rule, area_under, clip_curves
from mkt.rules.blocks import add_blocks, out_of_order
from mkt.rules.capacity import lost_at_switch

# A sloped block of a unit that can be off is cut up, so that a half-on unit cannot use only the cheap half.
SLOPED_PIECES = 4


class EnergyOffers(Rule):
    """Energy above the minimum clears in blocks, flat or sloped; the minimum itself is paid for by the hour online."""

    id = "core.energy_offers"
    formula = (
        r"|p_{rt}| = \underline P_{rt} u_{rt} + \sum_k q_{rkt},\ q_{rkt} \le Q_{rkt} u_{rt},\ "
        r"\text{cost } M_{rt} u_{rt} + \sum_k (c_{rkt} q_{rkt} + s_{rkt} q_{rkt}^2 / 2)"
    )
    slots = ("offers",)
    needs = ("core.dispatch", "commitment", "capacity")
    reads = ("offers", "resources.min_load_cost")

    def mkt_prepare(self, case: Case) -> None:
        rows, fleet = case.table("offers"), case.fleet
        sign, least = (
            part.to_series()[rows["resource"]].to_numpy() for part in (fleet.sign, fleet.min_mw.min("interval"))
        )
        if problems := list(out_of_order(case, rows["product"] == "energy", sign, least)):
            raise InputError(*problems)

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, on = market.case, market.case.fleet, market["on"]
        offered = case.offers()
        at_minimum = case.array("resources", "min_load_cost").fillna(fleet.sign * area_under(offered, fleet.min_mw))
        market.add_cost(on * at_minimum)

        curves = clip_curves(offered, fleet.min_mw, fleet.max_mw.clip(min=fleet.min_mw))
        above_minimum = market["energy"] * fleet.sign - on * fleet.min_mw
        # One flat price over the whole range needs no blocks, and most resources of a large case have just that.
        wide = curves["to_mw"] > curves["from_mw"]
        first, last = curves["from_price"].where(wide), curves["to_price"].where(wide)
        price = first.fillna(np.inf).min("block")
        one_price = (~wide | ((first == price) & (last == price))).all("block")
        flat = fleet.price_taker | (one_price & (fleet.offered_mw >= fleet.max_mw))
        market.add_cost(above_minimum * (fleet.sign * price.where(wide.any("block"), 0)), where=flat)
        if flat.all():
            return

        curves = _cut_sloped(curves, fleet.switches)
        blocks = add_blocks(market, "energy_blocks", curves, fleet.sign, where=~flat)
        market.add_constraints("energy_blocks", above_minimum == blocks.sum("block"), where=~flat)
        width = curves["to_mw"] - curves["from_mw"]
        if (switched := fleet.switches & ~flat & (width > 0)).any():
            after_start, before_stop = (
                (curves["to_mw"] - market.get(cap, np.inf)).clip(0, width) for cap in ("startup_mw", "shutdown_mw")
            )
            lost = lost_at_switch(market, after_start, before_stop)
            market.add_constraints("blocks_while_on", blocks - on * width + lost <= 0, where=switched)


def _cut_sloped(curves: xr.Dataset, resources: xr.DataArray) -> xr.Dataset:
    """Cut each sloped block of these resources into equal pieces."""
    cut = resources & (curves["to_price"] != curves["from_price"]) & (curves["to_mw"] > curves["from_mw"])
    if not cut.any():
        return curves
    size = (curves["to_mw"] - curves["from_mw"]) / (1 + (SLOPED_PIECES - 1) * cut)
    edges = [(curves["from_mw"] + size * piece).clip(max=curves["to_mw"]) for piece in range(SLOPED_PIECES)]
    pieces = [clip_curves(curves, low, high) for low, high in zip(edges, [*edges[1:], curves["to_mw"]], strict=True)]
    joined = xr.concat(pieces, "block")
    return joined.assign_coords(block=np.arange(1, joined.sizes["block"] + 1))
