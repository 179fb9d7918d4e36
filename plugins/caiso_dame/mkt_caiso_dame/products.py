"""The ancillary services and flexible ramping products: their names, offers, requirements and awards."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity

Direction = Literal["up", "down"]
MarketOrAudit: TypeAlias = Market | Audit
"""A market gives linear expressions and an audit gives arrays, so one formula can serve both."""

UPWARD_SERVICES = ("reg_up", "spin", "non_spin")
"""RU, SR and NR, from the highest quality to the lowest."""
REGULATION = ("reg_up", "reg_down")
ANCILLARY_SERVICES = (*UPWARD_SERVICES, "reg_down")
SERVICES_BY_DIRECTION: dict[Direction, tuple[str, ...]] = {"up": UPWARD_SERVICES, "down": ("reg_down",)}
FLEX = ("flex_up", "flex_down")
"""FRU and FRD."""
MILEAGE = {"reg_up": "mileage_up", "reg_down": "mileage_down"}
SIGN: dict[Direction, int] = {"up": 1, "down": -1}
TOLERANCE_MW = 1e-4


def offered_mw(case: Case, *products: str) -> xr.DataArray:
    """Return the total MW offered of the products, over (resource, interval)."""
    ends = [case.offers(product)["to_mw"].to_numpy()[:, -1] for product in products]
    return case.fleet.upper.copy(data=np.sum(ends, axis=0))


def zeros(case: Case) -> xr.DataArray:
    """Return 0 over (resource, interval)."""
    return xr.zeros_like(case.fleet.upper)


def at_resources(case: Case, by_bus: xr.DataArray) -> xr.DataArray:
    """Give each resource the value at its bus."""
    return by_bus.sel(bus=case.fleet.bus).drop_vars("bus")


def award(source: MarketOrAudit, *products: str) -> Quantity:
    """Return the total award of the products, over (resource, interval); zeros if nobody offers them."""
    awards = source.get("award")
    return sum_terms(source.case, (_select_product(awards, product) for product in products))


def online_award(source: MarketOrAudit, *products: str) -> Quantity:
    """Return the total award of the products where the resource is online, and 0 where it is offline."""
    if isinstance(source, Audit):
        return award(source, *products) * source.on
    offline = [source.get(f"offline_{product}") for product in products]
    offline += [_select_product(source.get("offline_award"), product) for product in products]
    return sum_terms(source.case, [award(source, *products), *(-part for part in offline if part is not None)])


def _select_product(awards: Quantity | None, product: str) -> Quantity | None:
    if awards is None or product not in awards.indexes["product"]:
        return None
    return awards.sel(product=product, drop=True)


def sum_terms(case: Case, terms: Iterable[Quantity | None]) -> Quantity:
    """Add up the terms that are not None. An empty sum is 0 over (resource, interval)."""
    first, *others = [term for term in terms if term is not None] or [zeros(case)]
    return sum(others, first)


def service_column(case: Case, product: str, column: str, default: float = np.nan) -> xr.DataArray:
    """Return a column of `caiso_services` for one product, over `resource`."""
    return case.array("caiso_services", column, default).sel(product=product, drop=True)


def initial_award(case: Case, product: str) -> xr.DataArray:
    """Return the award in the interval before the horizon, over `resource`."""
    return service_column(case, product, "initial_mw", 0.0)


def requirement(case: Case, product: str) -> xr.DataArray:
    """Return a product's requirement before cascading, over (region, interval); NaN where there is none."""
    return case.array("requirements", "mw").sel(product=product, drop=True)


def with_product_column(case: Case, column: str, values: Mapping[str, Any]) -> Case:
    """Return the case with a column of `products` set to `values`, which are keyed by product."""
    rows = case.table("products").set_index("product")
    if not (changed := {name: value for name, value in values.items() if rows[column].get(name) != value}):
        return case
    built_in = case.products["minutes"].to_series()[[name for name in changed if name not in rows.index]]
    rows = pd.concat([rows, built_in.to_frame("minutes")]).astype({column: object})
    rows.loc[list(changed), column] = list(changed.values())
    return case.replace(products=rows.rename_axis("product").reset_index())


def zero_price_offers(product: str, mw: xr.DataArray) -> pd.DataFrame:
    """Return rows of `offers` at a price of 0, for the resources whose `mw` is positive."""
    rows = mw.to_series().rename("up_to_mw").reset_index()
    return rows[rows["up_to_mw"] > 0].assign(product=product, price=0.0)
