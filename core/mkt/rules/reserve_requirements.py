"""Ancillary service requirements by region, and operating reserve demand curves (ORDCs)."""

import xarray as xr

from mkt.plugin import Audit, Case, InputError, Market, Rule, Solution, area_under, faulty_rows, price_at
from mkt.rules.monotonicity import non_monotonic

DIMS = ["product", "region", "interval"]


class ReserveRequirements(Rule):
    """Each region meets its reserve requirements and demand curves. Higher-quality products cascade to lower ones.

    a is a resource's award, and i -> j are the products that count toward j, itself included. R is the requirement of
    region g. d is the MW bought in block k of a demand curve, which has width Q, starting price c and slope s. Demand
    curves are mkt's addition. A product's price is the sum of the duals of all the rows that its award counts in.
    """

    id = "core.requirements"
    clause = "CAISO DAME draft 2019, 3.6, cascaded reserve requirements"
    formula = (
        r"\sum_{r \in g} \sum_{i \to j} a_{rit} \ge \sum_{i \to j} (R_{igt} + \sum_k d_{igkt}),\quad "
        r"0 \le d_{jgkt} \le Q_{jgkt},\quad \text{cost } -\sum_k (c_{jgkt} d_{jgkt} + s_{jgkt} d_{jgkt}^2 / 2)"
    )
    slots = ("requirements",)
    reads = ("requirements.mw", "demand_curves", "products.counts_toward")
    rows = ("requirement",)

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("demand_curves")
        rising = non_monotonic(rows, DIMS, -1.0, rows["up_to_mw"] > 0)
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
        required = _cascade(case, case.array("requirements", "mw", 0.0))
        market.supply.require("requirement", required, plus=bought, where=_has_constraint(case))

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if solution.market.get("bought") is None:
            return {}
        return {"purchases": xr.Dataset({"mw": solution.value("bought").where(_demand_curve_mw(solution.case) > 0)})}

    def mkt_checks(self, audit: Audit) -> None:
        case, has_constraint = audit.case, _has_constraint(audit.case)
        need = case.array("requirements", "mw", 0.0)
        if len(case.table("demand_curves")):
            bought = audit.table("purchases", "mw", DIMS).fillna(0)
            audit.at_least("requirement", "the purchase", bought, 0.0)
            audit.at_most("requirement", "the purchase", bought, _demand_curve_mw(case))
            audit.add_cost(-area_under(case.curves("demand_curves"), bought))
            need = need + bought
        inside = 1.0 * case.regions.sel(bus=case.fleet.bus).drop_vars("bus")
        awarded = _cascade(case, xr.dot(audit.awards, inside, dim="resource"))
        duals = audit.limit("requirement", awarded, lower=_cascade(case, need), where=has_constraint)
        if audit.complete and audit.of_schedule:
            _check_product_prices(audit, duals + audit.product_duals, inside)


def _check_product_prices(audit: Audit, duals: xr.DataArray, inside: xr.DataArray) -> None:
    """Check that each price is the sum of the duals of the products that it meets and the regions around it."""
    case = audit.case
    cascaded_dual = (duals * case.products["meets"]).sum("product").rename(provider="product")
    encloses = ~(case.regions.rename(region="inner") & ~case.regions).any("bus")
    expected = (cascaded_dual * encloses).sum("region").rename(inner="region")
    expected = expected.clip(audit.lowest_product_price, audit.highest_product_price)
    needed = _claimed_by_pack(case) | (
        _has_constraint(case) & ((expected != 0) | (case.array("requirements", "mw", 1.0) > 1e-6))
    )
    published = audit.table("product_prices", "price", DIMS)
    audit.equal("product prices", "the price", published, expected.where(published.notnull() | needed))
    if len(case.table("demand_curves")):
        curves, bought = case.curves("demand_curves"), audit.table("purchases", "mw", DIMS).fillna(0)
        wrong = (price_at(curves, bought + 1e-4) > cascaded_dual + 1e-3) | (
            price_at(curves, bought - 1e-4) < cascaded_dual - 1e-3
        )
        audit.never("dispatch-price consistency", wrong, "at this price the demand curve would buy another amount")
    audit.named["product_price"] = xr.dot(cascaded_dual, inside, dim="region")


def _cascade(case: Case, mw: xr.DataArray) -> xr.DataArray:
    """Add to each product's MW those of the products that count toward it."""
    return (mw.rename(product="provider") * case.products["meets"]).sum("provider").transpose(*DIMS)


def has_requirement(case: Case) -> xr.DataArray:
    """Where a product is required, directly or through a product that counts toward it."""
    required = case.array("requirements", "mw")
    return required.notnull() | (_cascade(case, required.fillna(0)) > 0)


def _demand_curve_mw(case: Case) -> xr.DataArray:
    return case.curves("demand_curves")["to_mw"].max("block")


def _has_constraint(case: Case) -> xr.DataArray:
    """Where this rule has a row: a requirement or a demand curve that no pack has claimed."""
    required = case.array("requirements", "mw").notnull()
    has_constraint = required | (_demand_curve_mw(case) > 0) if len(case.table("demand_curves")) else required
    return has_constraint & ~_claimed_by_pack(case)


def _claimed_by_pack(case: Case) -> xr.DataArray:
    return case.claimed("requirement") & (xr.DataArray(case.labels("region")) == "system")
