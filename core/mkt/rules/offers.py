"""What energy costs, or is worth to a bidder."""

import numpy as np
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Grid,
    InputError,
    Market,
    Rule,
    area_under,
    clip_curves,
    join_curves,
    named,
    price_at,
)
from mkt.rules.blocks import add_blocks, out_of_order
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
        if problems := list(out_of_order(case, rows["product"] == "energy", sign, least)):
            raise InputError(*problems)
        sized = ((fleet.max_mw > 0) | (fleet.min_mw < 0)).any("interval")
        if names := named(fleet.price_taker & sized & ~fleet.stores):
            case.warn(f"{names}: no offer is given, so the whole range is priced at 0.")
        if names := named(fleet.price_taker & ~sized & case.array("resources", "max_mw").isnull()):
            case.warn(f"{names}: neither an offer nor max_mw is given, so the output is 0.")

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, on = market.case, market.case.fleet, market["on"]
        offered = case.offers()
        market.add_cost(on * _cost_at_minimum(case, offered))

        curves = clip_curves(offered, fleet.min_mw, fleet.max_mw.clip(min=fleet.min_mw))
        above_minimum = market["energy"] * fleet.sign - on * fleet.min_mw
        if (charge := market.get("charge")) is not None:
            above_minimum = above_minimum + charge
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

    def mkt_tally(self, audit: Audit) -> None:
        case, fleet, offered = audit.case, audit.case.fleet, audit.case.offers()
        mw, least = _own_mw(audit), audit.on * fleet.min_mw
        audit.add_cost(audit.on * _cost_at_minimum(case, offered))
        audit.add_cost(fleet.sign * (area_under(offered, mw) - area_under(offered, least)))
        audit.at_most(
            "limits", "energy against its offer", mw.where(~fleet.price_taker), fleet.offered_mw.clip(min=least)
        )

    def mkt_checks(self, audit: Audit) -> None:
        if audit.complete:
            audit.last(lambda: _check_content(audit))


def _cost_at_minimum(case: Case, offered: xr.Dataset) -> xr.DataArray:
    fleet = case.fleet
    return fleet.by_interval("min_load_cost").fillna(fleet.sign * area_under(offered, fleet.min_mw))


def _own_mw(audit: Audit) -> xr.DataArray:
    """The MW along each resource's energy offer or bid."""
    return audit.energy.where(~audit.case.fleet.stores, audit.energy.clip(min=0)) * audit.case.fleet.sign


def _check_content(audit: Audit) -> None:
    """No resource that is free to move would earn more by doing so."""
    case, fleet, offered, mw = audit.case, audit.case.fleet, audit.case.offers(), _own_mw(audit)
    price = (audit.prices["lmp"] - audit.prices["adjustment"]).sel(bus=fleet.bus).drop_vars("bus")
    free = []
    for way, held, words in ((1, audit.held_up, "more"), (-1, audit.held_down, "less")):
        asked = price_at(offered, mw + way * fleet.sign * NUDGE_MW).where(~fleet.price_taker, 0).where(~held)
        audit.never(
            "contentment", way * (price - asked) > CONTENT_WITHIN, f"at its price it would rather inject {words}"
        )
        free.append(asked.notnull())
    grid = Grid.of(case)
    movable = grid.island_total(grid.at_buses(1.0 * (free[0] & free[1]), fleet.bus)) > 0
    audit.never("contentment", movable & audit.prices["lmp"].isnull(), "the price is blank, though a resource can move")


def _cut_sloped(curves: xr.Dataset, resources: xr.DataArray) -> xr.Dataset:
    """Cut each sloped block of these resources into equal pieces."""
    cut = resources & (curves["to_price"] != curves["from_price"]) & (curves["to_mw"] > curves["from_mw"])
    if not cut.any():
        return curves
    size = (curves["to_mw"] - curves["from_mw"]) / (1 + (SLOPED_PIECES - 1) * cut)
    edges = [(curves["from_mw"] + size * piece).clip(max=curves["to_mw"]) for piece in range(SLOPED_PIECES)]
    pieces = [clip_curves(curves, low, high) for low, high in zip(edges, [*edges[1:], curves["to_mw"]], strict=True)]
    return join_curves(*pieces)
