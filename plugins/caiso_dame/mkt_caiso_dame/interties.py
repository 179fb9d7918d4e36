"""Intertie transmission corridor (ITC) and intertie scheduling limit (ISL) constraints (3.10).

Energy schedules in opposite directions net. Capacity awards net neither with energy nor with each other.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Prices, Quantity, Rule, Solution, faulty_rows, refuse
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission
from mkt_caiso_dame.products import UPWARD_SERVICES, MarketOrAudit, at_resources, award, offered_mw
from mkt_caiso_dame.settings import DRAFT

PRODUCTS = {"import": (*UPWARD_SERVICES, "flex_up"), "export": ("reg_down", "flex_down")}
SIGN = {"import": 1.0, "export": -1.0}
CONSTRAINTS = tuple(f"intertie_{direction}{part}" for direction in SIGN for part in ("", "_capacity"))


class Interties(Rule):
    """In each direction, net energy plus capacity awards is within the intertie limit, and so are the awards alone."""

    id = "caiso_dame.interties"
    clause = f"{DRAFT}, 3.10"
    formula = r"\max(0, \sum EN) + \sum (ASU + FRU) \le UFL,\ LFL \le \min(0, \sum EN) - \sum (RD + FRD)"
    needs = ("core.dispatch", "reserve_offers", PricingRun.id)
    reads = ("caiso_interties", "caiso_intertie_members")
    settings = TRANSMISSION_SETTINGS
    rows = CONSTRAINTS

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_errors(case))

    def mkt_constraints(self, market: Market) -> None:
        # 3.10, summed over an intertie's members, with EN negative for an export:
        #   intertie_import            EN + RU + SR + NR + FRU <= UFL
        #   intertie_import_capacity        RU + SR + NR + FRU <= UFL
        #   intertie_export           -EN + RD + FRD <= -LFL
        #   intertie_export_capacity        RD + FRD <= -LFL
        for name, mw, limit in _constraint_terms(market):
            market.add_constraints(name, mw.sum("resource") <= limit)
            soften_as_transmission(market, name)

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset | pd.DataFrame]:
        if (case := solution.case).labels("intertie").empty:
            return {}
        use = _use_by_member(
            case, solution.value("energy"), lambda products: solution.awards.sel(product=list(products)).sum("product")
        )
        use = {name: mw.sum("resource") for name, mw in use.items()}
        duals = {name: solution.duals(name, use["import_mw"]) for name in CONSTRAINTS}
        for name, mw, _ in _constraint_terms(solution.market):
            prices.pay(mw * -duals[name])
        return {"caiso_intertie_use": xr.Dataset(use), "caiso_intertie_prices": _member_prices(case, prices, duals)}

    def mkt_checks(self, audit: Audit) -> None:
        if (case := audit.case).labels("intertie").empty:
            return
        for name, mw, limit in _constraint_terms(audit):
            soften_as_transmission(audit, name)
            dual = audit.limit(name, mw.sum("resource"), upper=limit, where=limit < np.inf)
            audit.pay(mw * dual)
            congested = (_members(case) & (dual != 0)).any("intertie")
            audit.hold(up=congested, down=congested)
            audit.held_awards = audit.held_awards | congested
        for column, mw in _use_by_member(case, audit.energy, lambda products: award(audit, *products)).items():
            published = audit.table("caiso_intertie_use", column, ["intertie", "interval"])
            audit.equal("interties", f"caiso_intertie_use.csv's {column}", published, mw.sum("resource"))


def _members(case: Case) -> xr.DataArray:
    return case.array("caiso_intertie_members", "resource", None).notnull()


def _use_by_member(case: Case, energy: Quantity, awards: Callable[[tuple[str, ...]], Quantity]) -> dict[str, Quantity]:
    """Return each member's term in the four sums of 3.10, keyed by the columns of `caiso_intertie_use`."""
    members = 1.0 * _members(case)
    use: dict[str, Quantity] = {}
    for direction, products in PRODUCTS.items():
        capacity = awards(products) * members
        use[f"{direction}_mw"] = energy * (SIGN[direction] * members) + capacity
        use[f"{direction}_capacity_mw"] = capacity
    return use


def _constraint_terms(source: MarketOrAudit) -> Iterator[tuple[str, Quantity, xr.DataArray]]:
    """Yield each constraint's name, its members' terms and its limit. Capacity alone is limited only if offered."""
    if (case := source.case).labels("intertie").empty:
        return
    use = _use_by_member(case, source["energy"], lambda products: award(source, *products))
    for direction, products in PRODUCTS.items():
        limit = case.array("caiso_interties", f"{direction}_limit_mw", np.inf)
        yield f"intertie_{direction}", use[f"{direction}_mw"], limit
        if (offers := (_members(case) & (offered_mw(case, *products) > 0)).any("resource")).any():
            yield f"intertie_{direction}_capacity", use[f"{direction}_capacity_mw"], limit.where(offers, np.inf)


def _member_prices(case: Case, prices: Prices, duals: dict[str, xr.DataArray]) -> pd.DataFrame:
    """Return each member's LMP and product prices, net of its interties' shadow prices."""
    members = _members(case)
    shadow = {name.removeprefix("intertie_"): (dual * members).sum("intertie") for name, dual in duals.items()}
    # A resource gets a product's price in the smallest region around it that has one.
    size = case.regions.sum("bus").where(at_resources(case, case.regions) & prices.product.notnull())
    regional = prices.product.where(size == size.min("region")).max("region")
    net = {"energy": at_resources(case, prices.lmp) - shadow["import"] + shadow["export"]}
    for direction, products in PRODUCTS.items():
        for product in products:
            price = regional.sel(product=product, drop=True) - shadow[direction] - shadow[f"{direction}_capacity"]
            net[product] = price.where(offered_mw(case, product) > 0)
    table = xr.Dataset(net).where(members.any("intertie")).to_dataarray("product", name="price")
    return table.to_dataframe(dim_order=["resource", "product", "interval"]).dropna().reset_index()


def _input_errors(case: Case) -> Iterator[str]:
    members, limits = case.table("caiso_intertie_members"), case.table("caiso_interties")
    kind = case.fleet.kind.to_series()[members["resource"]]
    advice = "'{resource}' is neither an import nor an export, and only those are scheduled on an intertie (3.10)."
    yield from faulty_rows(case, "caiso_intertie_members", ~kind.isin(list(SIGN)), "resource", advice)
    advice = "'{intertie}' has no rows in caiso_intertie_members (3.10). Add them."
    yield from faulty_rows(case, "caiso_interties", ~limits["intertie"].isin(members["intertie"]), "intertie", advice)
