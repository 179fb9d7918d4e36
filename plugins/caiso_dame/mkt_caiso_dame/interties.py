"""Limits on intertie schedules, in which energy nets and capacity does not."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Prices, Quantity, Rule, Solution, faulty_rows, refuse
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, relax_limits
from mkt_caiso_dame.products import UPWARD, Source, award, offered
from mkt_caiso_dame.settings import DRAFT

PRODUCTS = {"import": (*UPWARD, "flex_up"), "export": ("reg_down", "flex_down")}
SIGN = {"import": 1.0, "export": -1.0}
ROWS = tuple(f"intertie_{way}{part}" for way in SIGN for part in ("", "_capacity"))


class Interties(Rule):
    """Each way, net energy with the capacity awards fits the limit, and so do the awards alone."""

    id = "caiso_dame.interties"
    clause = f"{DRAFT}, 3.10"
    formula = r"\max(0, \sum EN) + \sum (ASU + FRU) \le UFL,\ LFL \le \min(0, \sum EN) - \sum (RD + FRD)"
    needs = ("core.dispatch", "reserve_offers", PricingRun.id)
    reads = ("caiso_interties", "caiso_intertie_members")
    settings = TRANSMISSION_SETTINGS
    rows = ROWS

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))

    def mkt_constraints(self, market: Market) -> None:
        for name, mw, limit in _limits(market):
            market.add_constraints(name, mw.sum("resource") <= limit)
            relax_limits(market, name)

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset | pd.DataFrame]:
        if (case := solution.case).labels("intertie").empty:
            return {}
        use = _use(
            case, solution.value("energy"), lambda products: solution.awards.sel(product=list(products)).sum("product")
        )
        use = {name: mw.sum("resource") for name, mw in use.items()}
        duals = {name: solution.duals(name, use["import_mw"]) for name in ROWS}
        for name, mw, _ in _limits(solution.market):
            prices.pay(mw * -duals[name])
        return {"caiso_intertie_use": xr.Dataset(use), "caiso_intertie_prices": _member_prices(case, prices, duals)}

    def mkt_checks(self, audit: Audit) -> None:
        if (case := audit.case).labels("intertie").empty:
            return
        for name, mw, limit in _limits(audit):
            relax_limits(audit, name)
            dual = audit.limit(name, mw.sum("resource"), upper=limit, where=limit < np.inf)
            audit.pay(mw * dual)
            priced = (_members(case) & (dual != 0)).any("intertie")
            audit.hold(up=priced, down=priced)
            audit.held_awards = audit.held_awards | priced
        for column, mw in _use(case, audit.energy, lambda products: award(audit, *products)).items():
            audit.equal(
                "interties",
                f"caiso_intertie_use.csv's {column}",
                audit.table("caiso_intertie_use", column, ["intertie", "interval"]),
                mw.sum("resource"),
            )


def _members(case: Case) -> xr.DataArray:
    return case.array("caiso_intertie_members", "resource", None).notnull()


def _use(case: Case, mw: Quantity, awards: Callable[[tuple[str, ...]], Quantity]) -> dict[str, Quantity]:
    """Return what each member uses of each limit."""
    members = 1.0 * _members(case)
    use: dict[str, Quantity] = {}
    for way, products in PRODUCTS.items():
        held = awards(products) * members
        use |= {f"{way}_mw": mw * (SIGN[way] * members) + held, f"{way}_capacity_mw": held}
    return use


def _limits(source: Source) -> Iterator[tuple[str, Quantity, xr.DataArray]]:
    if (case := source.case).labels("intertie").empty:
        return
    use = _use(case, source["energy"], lambda products: award(source, *products))
    for way, products in PRODUCTS.items():
        limit = case.array("caiso_interties", f"{way}_limit_mw", np.inf)
        yield f"intertie_{way}", use[f"{way}_mw"], limit
        if (offers := (_members(case) & (offered(case, *products) > 0)).any("resource")).any():
            yield f"intertie_{way}_capacity", use[f"{way}_capacity_mw"], limit.where(offers, np.inf)


def _member_prices(case: Case, prices: Prices, duals: dict[str, xr.DataArray]) -> pd.DataFrame:
    members = _members(case)
    own = {name: (dual * members).sum("intertie") for name, dual in duals.items()}
    # A resource gets the price of the smallest region around it that has one.
    size = case.regions.sum("bus").where(
        case.regions.sel(bus=case.fleet.bus).drop_vars("bus") & prices.product.notnull()
    )
    local = prices.product.where(size == size.min("region")).max("region")
    found = {
        "energy": prices.lmp.sel(bus=case.fleet.bus).drop_vars("bus") - own["intertie_import"] + own["intertie_export"]
    }
    for way, products in PRODUCTS.items():
        for product in products:
            price = local.sel(product=product, drop=True) - own[f"intertie_{way}"] - own[f"intertie_{way}_capacity"]
            found[product] = price.where(offered(case, product) > 0)
    table = xr.Dataset(found).where(members.any("intertie")).to_dataarray("product", name="price")
    return table.to_dataframe(dim_order=["resource", "product", "interval"]).dropna().reset_index()


def _problems(case: Case) -> Iterator[str]:
    members, limits = case.table("caiso_intertie_members"), case.table("caiso_interties")
    kind = case.fleet.kind.to_series()[members["resource"]]
    advice = "'{resource}' is neither an import nor an export, and only those are scheduled on an intertie (3.10)."
    yield from faulty_rows(case, "caiso_intertie_members", ~kind.isin(list(SIGN)), "resource", advice)
    advice = "'{intertie}' has no rows in caiso_intertie_members (3.10). Add them."
    yield from faulty_rows(case, "caiso_interties", ~limits["intertie"].isin(members["intertie"]), "intertie", advice)
