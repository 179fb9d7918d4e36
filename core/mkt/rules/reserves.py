"""Reserve products: their offers, what a resource can deliver, and what each region requires."""

import numpy as np
import xarray as xr

from mkt.plugin import Case, InputError, Market, Rule
from mkt.rules.blocks import add_blocks, out_of_order


class ReserveOffers(Rule):
    """Products clear in blocks, and take up the capacity and ramp that energy leaves."""

    id = "core.reserve_offers"
    formula = r"a_{rjt} = \sum_k q_{rjkt},\ H_{rt} = \sum_{j \uparrow} a_{rjt},\ F_{rt} = \sum_{j \downarrow} a_{rjt}"
    slots = ("reserve_offers",)
    needs = ("capacity",)
    reads = ("offers", "products.direction", "products.ramp_share")

    def mkt_prepare(self, case: Case) -> None:
        if problems := list(out_of_order(case, case.table("offers")["product"] != "energy", 1.0, 0.0)):
            raise InputError(*problems)

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        products = case.labels("product")
        offered = products[products.isin(case.table("offers")["product"].unique())]
        if offered.empty:
            return
        curves = xr.concat([case.offers(product) for product in offered], offered, join="outer", fill_value=0)
        award = add_blocks(market, "reserve_blocks", curves).sum("block")
        market.define("award", award)
        market.define("reserve_offered", curves["to_mw"].max("block"))
        market.supply.add(award)
        terms = case.products.sel(product=offered)
        market.headroom.add(award, where=terms["up"])
        market.footroom.add(award, where=~terms["up"])
        if terms["ramp_share"].any():
            ramping = award * terms["ramp_share"]
            market.ramp_up.add(ramping, where=terms["up"])
            market.ramp_down.add(ramping, where=~terms["up"])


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
        fleet, terms = market.case.fleet, market.case.products.sel(product=award.indexes["product"])
        for name, ours, ramp in (("up", terms["up"], fleet.rise), ("down", ~terms["up"], fleet.fall)):
            times = np.unique(terms["minutes"][ours & np.isfinite(terms["minutes"])])
            within = xr.DataArray(times, coords={"within_minutes": times})
            due = 1.0 * (ours & (terms["minutes"] <= within))
            reach = ramp.where(np.isfinite(ramp)) * within
            if (tight := (market["reserve_offered"] * due).sum("product") > reach).any():
                limit = (award * due).sum("product") <= market["on"] * reach.fillna(0)
                market.add_constraints(f"delivery_{name}", limit, where=tight)


class Requirements(Rule):
    """Each region holds its requirement of a product, on top of that of the products that count toward it."""

    id = "core.requirements"
    formula = r"\sum_{r \in g} \sum_{i \to j} a_{rit} \ge \sum_{i \to j} R_{igt}"
    slots = ("requirements",)
    reads = ("requirements", "products.counts_toward")
    rows = ("requirement",)

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        if case.table("requirements").empty:
            return
        required = case.array("requirements", "mw")
        nested = (required.fillna(0).rename(product="provider") * case.products["meets"]).sum("provider")
        market.supply.require("requirement", nested.transpose(*required.dims), where=required.notnull())
