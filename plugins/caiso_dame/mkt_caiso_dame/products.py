"""The draft's products, and their awards in a model or in an audit."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity

UPWARD = ("reg_up", "spin", "non_spin")
"""From the best to the least."""
REGULATION = ("reg_up", "reg_down")
RESERVES = (*UPWARD, "reg_down")
FLEX = ("flex_up", "flex_down")
MILEAGE = {"reg_up": "mileage_up", "reg_down": "mileage_down"}
AT_LIMIT_MW = 1e-4

Source: TypeAlias = Market | Audit


def offered(case: Case, *products: str) -> xr.DataArray:
    """Return the MW offered of some products together, over (resource, interval)."""
    ends = [case.offers(product)["to_mw"].to_numpy()[:, -1] for product in products]
    return case.fleet.upper.copy(data=np.sum(ends, axis=0))


def nothing(case: Case) -> xr.DataArray:
    """Return 0 over (resource, interval)."""
    return xr.zeros_like(case.fleet.upper)


def award(source: Source, *products: str) -> Quantity:
    """Return the awards of some products together, over (resource, interval); zeros if nobody offers them."""
    every = source.get("award")
    return total(source.case, (_of_product(every, product) for product in products))


def online(source: Source, *products: str) -> Quantity:
    """Return the part of those awards that is held by resources that are on."""
    if isinstance(source, Audit):
        return award(source, *products) * source.on
    parts = [source.get(f"offline_{product}") for product in products]
    parts += [_of_product(source.get("offline_award"), product) for product in products]
    return total(source.case, [award(source, *products), *(-part for part in parts if part is not None)])


def _of_product(every: Quantity | None, product: str) -> Quantity | None:
    return every.sel(product=product, drop=True) if every is not None and product in every.indexes["product"] else None


def total(case: Case, parts: Iterable[Quantity | None]) -> Quantity:
    """Add up the parts that there are."""
    first, *others = [part for part in parts if part is not None] or [nothing(case)]
    return sum(others, first)


def service(case: Case, product: str, column: str, default: float = np.nan) -> xr.DataArray:
    """Return a column of `caiso_services` for one product, over `resource`."""
    return case.array("caiso_services", column, default).sel(product=product, drop=True)


def required(case: Case, product: str) -> xr.DataArray:
    """Return a product's own requirement over (region, interval); NaN where there is none."""
    return case.array("requirements", "mw").sel(product=product, drop=True)


def with_terms(case: Case, column: str, values: Mapping[str, Any]) -> Case:
    """Return a case in which some products have these values in a column of `products`."""
    rows = case.table("products").set_index("product")
    if not (changed := {name: value for name, value in values.items() if rows[column].get(name) != value}):
        return case
    built_in = case.products["minutes"].to_series()[[name for name in changed if name not in rows.index]]
    rows = pd.concat([rows, built_in.to_frame("minutes")]).astype({column: object})
    rows.loc[list(changed), column] = list(changed.values())
    return case.replace(products=rows.rename_axis("product").reset_index())


def free_offers(product: str, mw: xr.DataArray) -> pd.DataFrame:
    """Return rows that offer a product at 0, for the resources whose `mw` is above 0."""
    rows = mw.to_series().rename("up_to_mw").reset_index()
    return rows[rows["up_to_mw"] > 0].assign(product=product, price=0.0)
