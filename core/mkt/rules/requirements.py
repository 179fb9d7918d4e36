"""What each region needs of each product, and what it will pay for more."""

import xarray as xr

from mkt.plugin import Audit, Case, InputError, Market, Rule, Solution, area_under, faulty_rows, price_at
from mkt.rules.blocks import wrong_way

DIMS = ["product", "region", "interval"]


class Requirements(Rule):
    """Each region holds what it requires and buys of a product, on top of the products that count toward it."""

    id = "core.requirements"
    formula = r"\sum_{r \in g} \sum_{i \to j} a_{rit} \ge \sum_{i \to j} (R_{igt} + \sum_k b_{igkt})"
    slots = ("requirements",)
    reads = ("requirements.mw", "demand_curves", "products.counts_toward")
    rows = ("requirement",)

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("demand_curves")
        rising = wrong_way(rows, DIMS, -1.0, rows["up_to_mw"] > 0)
        problems = list(
            faulty_rows(case, "demand_curves", rising, "price", "it rises to {price:g}, but must not rise with MW.")
        )
        repeated = rows.duplicated([*DIMS, "up_to_mw"])
        problems += faulty_rows(case, "demand_curves", repeated, "up_to_mw", "it is a running total, and must rise.")
        if problems:
            raise InputError(*problems)

    def mkt_constraints(self, market: Market) -> None:
        case, bought = market.case, None
        if case.table("requirements").empty and case.table("demand_curves").empty:
            return
        if len(case.table("demand_curves")):
            market.define("bought", market.add_blocks("demand_blocks", case.curves("demand_curves"), -1.0).sum("block"))
            bought = (market["bought"].rename(product="provider") * (1.0 * case.products["meets"])).sum("provider")
        required = _nested(case, case.array("requirements", "mw", 0.0))
        market.supply.require("requirement", required, plus=bought, where=_wanted(case))

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if solution.market.get("bought") is None:
            return {}
        return {"purchases": xr.Dataset({"mw": solution.value("bought").where(_curve_mw(solution.case) > 0)})}

    def mkt_checks(self, audit: Audit) -> None:
        case, wanted = audit.case, _wanted(audit.case)
        need = case.array("requirements", "mw", 0.0)
        if len(case.table("demand_curves")):
            bought = audit.table("purchases", "mw", DIMS).fillna(0)
            audit.at_least("requirement", "the purchase", bought, 0.0)
            audit.at_most("requirement", "the purchase", bought, _curve_mw(case))
            audit.add_cost(-area_under(case.curves("demand_curves"), bought))
            need = need + bought
        inside = 1.0 * case.regions.sel(bus=case.fleet.bus).drop_vars("bus")
        held = _nested(case, xr.dot(audit.awards, inside, dim="resource"))
        duals = audit.limit("requirement", held, lower=_nested(case, need), where=wanted)
        if audit.complete and audit.of_schedule:
            _check_product_prices(audit, duals + audit.product_duals, inside)


def _check_product_prices(audit: Audit, duals: xr.DataArray, inside: xr.DataArray) -> None:
    case = audit.case
    own = (duals * case.products["meets"]).sum("product").rename(provider="product")
    around = ~(case.regions.rename(region="inner") & ~case.regions).any("bus")
    expected = (own * around).sum("region").rename(inner="region")
    expected = expected.clip(audit.lowest_product_price, audit.highest_product_price)
    needed = _claimed(case) | (_wanted(case) & ((expected != 0) | (case.array("requirements", "mw", 1.0) > 1e-6)))
    published = audit.table("product_prices", "price", DIMS)
    audit.equal("product prices", "the price", published, expected.where(published.notnull() | needed))
    if len(case.table("demand_curves")):
        curves, bought = case.curves("demand_curves"), audit.table("purchases", "mw", DIMS).fillna(0)
        wrong = (price_at(curves, bought + 1e-4) > own + 1e-3) | (price_at(curves, bought - 1e-4) < own - 1e-3)
        audit.never("dispatch-price consistency", wrong, "at this price the demand curve would buy another amount")
    audit.named["product_price"] = xr.dot(own, inside, dim="region")


def _nested(case: Case, mw: xr.DataArray) -> xr.DataArray:
    """Add to each product's MW those of the products that count toward it."""
    return (mw.rename(product="provider") * case.products["meets"]).sum("provider").transpose(*DIMS)


def has_requirement(case: Case) -> xr.DataArray:
    """Where a product is required, itself or through one that counts toward it."""
    required = case.array("requirements", "mw")
    return required.notnull() | (_nested(case, required.fillna(0)) > 0)


def _curve_mw(case: Case) -> xr.DataArray:
    return case.curves("demand_curves")["to_mw"].max("block")


def _wanted(case: Case) -> xr.DataArray:
    required = case.array("requirements", "mw").notnull()
    wanted = required | (_curve_mw(case) > 0) if len(case.table("demand_curves")) else required
    return wanted & ~_claimed(case)


def _claimed(case: Case) -> xr.DataArray:
    return case.claimed("requirement") & (xr.DataArray(case.labels("region")) == "system")
