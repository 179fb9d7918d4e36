"""Singapore's ancillary services (primary reserve, contingency reserve, regulation): their products and data.

A service is active if the case offers or requires its product. Arrays over `product` hold active services only.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Expression, InputError, Market, Quantity, faulty_rows, format_names, refuse, suggest
from mkt_sg_mce.settings import setting_keys, sg_settings

RESERVE_CLASSES = ("primary", "contingency")
REGULATION = ("regulation",)
SERVICES = (*RESERVE_CLASSES, *REGULATION)
DEFAULT_PRODUCTS = {
    "primary": ("primary",),
    "contingency": ("contingency", "spin"),
    "regulation": ("regulation", "reg_up"),
}
PRODUCT_SETTINGS = setting_keys("primary contingency regulation", "product")


def _product_of_service(case: Case) -> dict[str, str]:
    """Return the product of each service that the case offers or requires."""
    used = {*case.table("offers")["product"].unique(), *case.table("requirements")["product"].unique()}
    configured = {service: getattr(sg_settings(case), service).product for service in SERVICES}
    refuse(_setting_errors(case, configured))
    found = {}
    for service, product in configured.items():
        defaults = [name for name in DEFAULT_PRODUCTS[service] if name in used and name not in configured.values()]
        if product is None and defaults:
            case.assume(f"sg_mce.{service}.product = {(product := defaults[0])}")
        if product in used:
            found[service] = product
    if down := [product for product in found.values() if not case.products["up"].sel(product=product)]:
        raise InputError(
            f"Singapore's reserve and regulation need products of direction up, but {format_names(down)} is down."
        )
    return found


def _setting_errors(case: Case, configured: dict[str, str | None]) -> Iterator[str]:
    known = case.labels("product")
    for service, product in configured.items():
        setting = f"Setting sg_mce.{service}.product = {product!r}"
        if product not in (None, "none", *known):
            yield f"{setting}: the case has no such product. {suggest(str(product), known)}"
        elif product not in (None, "none") and list(configured.values()).count(product) > 1:
            yield f"{setting}: another service has that product too. Give each its own."


def products(case: Case, services: Sequence[str]) -> pd.Index:
    """Return the products of those services that are active."""
    mapping = case.derived(_product_of_service)
    return pd.Index([mapping[service] for service in services if service in mapping], name="product", dtype=object)


def active_sections(case: Case, services: Sequence[str]) -> dict[str, Any]:
    """Return the settings section of each of those services that is active."""
    active = case.derived(_product_of_service)
    return {service: getattr(sg_settings(case), service) for service in services if service in active}


def service_setting(case: Case, services: Sequence[str], name: str) -> xr.DataArray:
    """Return a setting over `product`; NaN where it is not given."""
    values = np.array([getattr(section, name) for section in active_sections(case, services).values()], dtype=float)
    return xr.DataArray(values, coords=[products(case, services)])


def standing_data(case: Case, services: Sequence[str], column: str) -> xr.DataArray:
    """Return a column of `sg_standing` over (resource, product)."""
    return case.array("sg_standing", column).sel(product=products(case, services))


def derated_capacity(case: Case) -> xr.DataArray:
    """Return the capacity of each supplier where `availability` lowers it; elsewhere infinity."""
    fleet = case.fleet
    rated = case.array("resources", "max_mw").fillna(fleet.offered_mw.max("interval"))
    return fleet.upper.where((fleet.sign > 0) & (case.array("availability", "max_mw") < rated), np.inf)


def requirement_mw(case: Case, services: Sequence[str]) -> xr.DataArray:
    """Return the system-wide requirement, MinimumRisk or RegulationRequirement, over (product, interval)."""
    mw = case.array("requirements", "mw", 0.0)
    return mw.sel(product=products(case, services), region="system", drop=True)


def offered_mw(case: Case, services: Sequence[str]) -> xr.DataArray:
    """Return the MW offered over (product, resource, interval)."""
    names = products(case, services)
    ends = [case.offers(product)["to_mw"].isel(block=-1).to_numpy() for product in names]
    labels = [names, case.labels("resource"), case.horizon.intervals]
    return xr.DataArray(np.reshape(ends, [len(index) for index in labels]), coords=labels)


def awards(source: Market | Audit, services: Sequence[str]) -> Quantity:
    """Return RawReserve or Regulation over (product, resource, interval)."""
    names = products(source.case, services)
    if (award := source.get("award")) is None:
        zero: Expression = source["energy"] * xr.DataArray(np.zeros(len(names)), coords=[names])
        return zero
    awarded: Expression = award.reindex(product=names).fillna(0)
    return awarded


def claim_requirement(case: Case, services: Sequence[str]) -> Case:
    """Take the services' system-wide requirement from the standard rules. Drop its demand curves and substitution."""
    names = products(case, services)
    curves, product_rows, requirements = case.table("demand_curves"), case.table("products"), case.table("requirements")
    tables: dict[str, Any] = {}
    if (has_curve := curves["product"].isin(names) & (curves["region"] == "system")).any():
        listed = format_names(curves["product"][has_curve].unique())
        case.warn(f"The demand curve of {listed} is not used: Singapore has shortfall tranches.")
        tables["demand_curves"] = curves[~has_curve]
    if (linked := product_rows["counts_toward"].isin(names)).any():
        listed = format_names(product_rows["product"][linked])
        case.warn(f"{listed} does not count toward another product: Singapore's services have no substitution.")
        tables["products"] = product_rows.assign(counts_toward=product_rows["counts_toward"].mask(linked))
    requirements = requirements[requirements["product"].isin(names)]
    system_wide = requirements["region"] == "system"
    if len(penalised := requirements["product"][system_wide & requirements["penalty"].notna()].unique()):
        case.warn(f"requirements.penalty of {format_names(penalised)} is not used: Singapore has shortfall tranches.")
    if len(regional := requirements["product"][~system_wide].unique()):
        case.assume(f"Regional requirements of {format_names(regional)} hold too, under the standard rules")
    return (case.replace(**tables) if tables else case).claiming("requirement", list(names))


def claim_capacity(case: Case, services: Sequence[str]) -> Case:
    """Take the services' headroom and ramp limits from the standard rules."""
    names = products(case, services)
    if len(names) and np.isfinite(case.fleet.ramp_up_rate).any():
        case.assume(
            f"Ramp rates limit {format_names(names)} only through sg_standing.max_response_mw, not products.minutes"
        )
    return case.claiming("capacity", list(names))


def warn_of_unused_standing_data(case: Case, column: str, used: "pd.Series[bool]", reason: str) -> None:
    """Warn of the cells of a column of `sg_standing` that are given but have no effect."""
    unused = case.table("sg_standing")[column].notna() & ~used
    if notes := list(faulty_rows(case, "sg_standing", unused, column, "{resource}")):
        case.warn(f"Not used, because {reason}: {format_names(notes)}.")
