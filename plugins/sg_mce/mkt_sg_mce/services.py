"""Which of a case's products are the two classes of reserve and regulation, and the data that go with them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Expression, InputError, Market, Quantity, faulty_rows, format_names, refuse, suggest
from mkt_sg_mce.settings import keys, sg

CLASSES = ("primary", "contingency")
REGULATION = ("regulation",)
USUAL_NAMES = {"primary": ("primary",), "contingency": ("contingency", "spin"), "regulation": ("regulation", "reg_up")}
PRODUCT_SETTINGS = keys("primary contingency regulation", "product")


def _mapping(case: Case) -> dict[str, str]:
    """Return the product of each service that the case offers or requires."""
    used = {*case.table("offers")["product"].unique(), *case.table("requirements")["product"].unique()}
    given = {service: getattr(sg(case), service).product for service in USUAL_NAMES}
    refuse(_problems(case, given))
    found = {}
    for service, product in given.items():
        usual = [name for name in USUAL_NAMES[service] if name in used and name not in given.values()]
        if product is None and usual:
            case.assume(f"sg_mce.{service}.product = {(product := usual[0])}")
        if product in used:
            found[service] = product
    if down := [product for product in found.values() if not case.products["up"].sel(product=product)]:
        raise InputError(
            f"Singapore's reserve and regulation need products of direction up, but {format_names(down)} is down."
        )
    return found


def _problems(case: Case, given: dict[str, str | None]) -> Iterator[str]:
    known = case.labels("product")
    for service, product in given.items():
        setting = f"Setting sg_mce.{service}.product = {product!r}"
        if product not in (None, "none", *known):
            yield f"{setting}: the case has no such product. {suggest(str(product), known)}"
        elif product not in (None, "none") and list(given.values()).count(product) > 1:
            yield f"{setting}: another service has that product too. Give each its own."


def products(case: Case, services: Sequence[str]) -> pd.Index:
    """Return the products of those services that are active."""
    mapping = case.derived(_mapping)
    return pd.Index([mapping[service] for service in services if service in mapping], name="product", dtype=object)


def sections(case: Case, services: Sequence[str]) -> list[Any]:
    """Return the settings of those services that are active."""
    return [getattr(sg(case), service) for service in services if service in case.derived(_mapping)]


def setting(case: Case, services: Sequence[str], name: str) -> xr.DataArray:
    """Return a setting over `product`; NaN where it is not given."""
    values = np.array([getattr(section, name) for section in sections(case, services)], dtype=float)
    return xr.DataArray(values, coords=[products(case, services)])


def standing(case: Case, services: Sequence[str], column: str) -> xr.DataArray:
    """Return a column of `sg_standing` over (resource, product)."""
    return case.array("sg_standing", column).sel(product=products(case, services))


def derated(case: Case) -> xr.DataArray:
    """Return the capacity of each supplier where `availability` lowers it; elsewhere infinity."""
    fleet = case.fleet
    rated = case.array("resources", "max_mw").fillna(fleet.offered_mw.max("interval"))
    return fleet.upper.where((fleet.sign > 0) & (case.array("availability", "max_mw") < rated), np.inf)


def required(case: Case, services: Sequence[str]) -> xr.DataArray:
    """Return the system's requirement over (product, interval)."""
    mw = case.array("requirements", "mw", 0.0)
    return mw.sel(product=products(case, services), region="system", drop=True)


def offered(case: Case, services: Sequence[str]) -> xr.DataArray:
    """Return the MW offered over (product, resource, interval)."""
    names = products(case, services)
    ends = [case.offers(product)["to_mw"].isel(block=-1).to_numpy() for product in names]
    labels = [names, case.labels("resource"), case.horizon.intervals]
    return xr.DataArray(np.reshape(ends, [len(index) for index in labels]), coords=labels)


def awards(source: Market | Audit, services: Sequence[str]) -> Quantity:
    """Return the raw awards over (product, resource, interval)."""
    names = products(source.case, services)
    if (award := source.get("award")) is None:
        nothing: Expression = source["energy"] * xr.DataArray(np.zeros(len(names)), coords=[names])
        return nothing
    held: Expression = award.reindex(product=names).fillna(0)
    return held


def take_requirement(case: Case, services: Sequence[str]) -> Case:
    """Claim the system-wide requirement of some services, and set aside what the case says that they cannot follow."""
    names = products(case, services)
    curves, links, needs = case.table("demand_curves"), case.table("products"), case.table("requirements")
    tables: dict[str, Any] = {}
    if (ours := curves["product"].isin(names) & (curves["region"] == "system")).any():
        case.warn(
            f"The demand curve of {format_names(curves['product'][ours].unique())} is not used: Singapore has tranches."
        )
        tables["demand_curves"] = curves[~ours]
    if (linked := links["counts_toward"].isin(names)).any():
        case.warn(
            f"{format_names(links['product'][linked])} does not count toward another: Singapore's services stand alone."
        )
        tables["products"] = links.assign(counts_toward=links["counts_toward"].mask(linked))
    priced = needs["product"].isin(names) & (needs["region"] == "system") & needs["penalty"].notna()
    if priced.any():
        case.warn(
            f"requirements.penalty of {format_names(needs['product'][priced].unique())} gives way to the tranches."
        )
    if (zonal := needs["product"].isin(names) & (needs["region"] != "system")).any():
        case.assume(f"Regional requirements of {format_names(needs['product'][zonal].unique())} hold too, as standard")
    return (case.replace(**tables) if tables else case).claiming("requirement", list(names))


def take_capacity(case: Case, services: Sequence[str]) -> Case:
    """Claim the decision of how much of some services a facility has room for."""
    names = products(case, services)
    if len(names) and np.isfinite(case.fleet.ramp_up_rate).any():
        case.assume(
            f"Ramp rates limit {format_names(names)} only through sg_standing.max_response_mw, not products.minutes"
        )
    return case.claiming("capacity", list(names))


def warn_of_idle(case: Case, column: str, used: "pd.Series[bool]", why: str) -> None:
    """Warn of the cells of a column of `sg_standing` that are given but have no effect."""
    idle = case.table("sg_standing")[column].notna() & ~used
    if notes := list(faulty_rows(case, "sg_standing", idle, column, "{resource}")):
        case.warn(f"Not used, because {why}: {format_names(notes)}.")
