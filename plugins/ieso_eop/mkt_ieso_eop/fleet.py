"""A case's resources in the appendix's terms: their kinds, reserve classes and laminations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mkt.plugin import Case, clip_curves, curves_through, join_curves, refuse, suggest
from mkt_ieso_eop.settings import ieso_settings

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

ENERGY = "energy"
RESERVE_CLASSES = ("10S", "10N", "30R")
DEFAULT_PRODUCTS = {
    "10S": ("10S", "spin", "contingency"),
    "10N": ("10N", "ecrs", "non_spin"),
    "30R": ("30R", "non_spin"),
}
EASTERN_STANDARD = "Etc/GMT+5"
TOLERANCE_MW = 1e-6


class IesoFleet:
    """Masks over `resource`, and arrays over (resource, interval) for energy and each class that is offered."""

    def __init__(self, case: Case) -> None:
        self.case, standard = case, case.fleet
        self.generator = (standard.kind == "generator") & (standard.min_mw >= 0).all("interval")
        self.load, self.intertie = standard.kind == "load", standard.kind.isin(["import", "export"])
        self.has_eop = self.generator | self.load | self.intertie
        self.dispatchable_mw = case.array("ieso_pseudo_units", "dispatchable_mw")
        """The size of a pseudo-unit's dispatchable region (QDR)."""
        self.pseudo_unit = self.dispatchable_mw.notnull()
        flag = case.array("resources", "non_quick_start")
        default = (standard.min_mw > 0).any("interval")
        self.non_quick_start = self.generator & (self.pseudo_unit | (flag == 1) | (flag.isnull() & default))
        self.mlp = standard.min_mw.where(self.non_quick_start, 0)
        """The minimum loading point (MinQDG); 0 unless the resource is non-quick start."""
        self.derate = standard.max_mw.where(standard.fixed_status != 0, 0)
        self.case_product = {ENERGY: ENERGY} | _map_reserve_classes(case)
        """The case's product name for `energy`, and for each of `10S`, `10N` and `30R` that is offered."""
        self.curves = {product: case.offers(name) for product, name in self.case_product.items()}
        self.curves[ENERGY] = self._energy_curves()
        self.offered = {
            product: curves["to_mw"].max("block").where(self.may_offer(product), 0).transpose("resource", "interval")
            for product, curves in self.curves.items()
        }
        self.duct_mw = (self.offered[ENERGY] - self.mlp - self.dispatchable_mw).clip(min=0)
        """The size of a pseudo-unit's duct firing region."""
        self.max_dr = self.limit("max_dr_mw").fillna(self.dispatchable_mw).where(self.pseudo_unit)
        self.max_df = self.limit("max_df_mw").fillna(self.duct_mw).where(self.pseudo_unit)
        self.usable_dr = self.max_dr.clip(max=self.dispatchable_mw)
        """The dispatchable region, less any derate."""
        self.curves[ENERGY] = self._without_derated_region(self.curves[ENERGY])
        self.priced_mw = {
            name: self.to_numpy((own["to_mw"] - own["from_mw"]).sum("block")) for name, own in self.curves.items()
        }
        """The total width of each product's laminations."""

    @staticmethod
    def of(case: Case) -> "IesoFleet":
        return case.derived(IesoFleet)

    @property
    def classes(self) -> list[str]:
        return [product for product in RESERVE_CLASSES if product in self.case_product]

    def limit(self, column: str) -> xr.DataArray:
        """Return a column of `ieso_limits`, with NaN for a blank."""
        return self.case.array("ieso_limits", column)

    def may_offer(self, product: str) -> xr.DataArray:
        return self.has_eop & ~self.intertie if product == "10S" else self.has_eop

    def sign(self, product: str) -> xr.DataArray:
        """Return -1 where a higher price means less profit."""
        return self.case.fleet.sign if product == ENERGY else abs(self.case.fleet.sign)

    def to_numpy(self, values: xr.DataArray | float) -> np.ndarray:
        """Return values as a plain array over (resource, interval)."""
        shape = self.mlp.shape
        if not isinstance(values, xr.DataArray):
            return np.broadcast_to(values, shape)
        sizes = dict(self.mlp.sizes)
        return np.asarray(values.variable.set_dims(sizes))  # type: ignore[no-untyped-call]

    def to_xarray(self, values: np.ndarray) -> xr.DataArray:
        """Label a plain array over (resource, interval)."""
        return self.mlp.copy(deep=False, data=values)

    def describe(self, resource: int, interval: int) -> str:
        """Name a resource and interval, given by position, for a message."""
        return f"'{self.case.labels('resource')[resource]}', interval {interval + 1}"

    def _energy_curves(self) -> xr.Dataset:
        """Return the energy laminations from 0 MW. Those up to the minimum loading point carry `min_load_cost`."""
        standard, curves = self.case.fleet, self.case.offers()
        if standard.price_taker.any():
            curves = join_curves(curves, curves_through((0, 0), (standard.max_mw.where(standard.price_taker, 0), 0)))
        min_load_cost = standard.by_interval("min_load_cost").where(self.mlp > 0)
        if min_load_cost.notnull().any():
            edge, price = self.mlp.where(min_load_cost.notnull(), 0), (min_load_cost / self.mlp).fillna(0)
            curves = join_curves(clip_curves(curves, edge, np.inf), curves_through((0, price), (edge, price)))
        return curves

    def _without_derated_region(self, curves: xr.Dataset) -> xr.Dataset:
        """Cut the derated part out of the dispatchable region, so that duct firing follows the usable part."""
        gap = (self.dispatchable_mw - self.usable_dr).fillna(0)
        if not (gap > 0).any():
            return curves
        kept = (self.mlp + self.usable_dr).fillna(self.offered[ENERGY])
        beyond = clip_curves(curves, kept + gap, np.inf)
        beyond = beyond.assign(from_mw=beyond["from_mw"] - gap, to_mw=beyond["to_mw"] - gap)
        return join_curves(clip_curves(curves, 0, kept), beyond)


def _map_reserve_classes(case: Case) -> dict[str, str]:
    """Return the case's product for each reserve class that is offered."""
    offered, minutes = set(case.table("offers")["product"].unique()), case.products["minutes"].to_series()
    configured = {name: getattr(ieso_settings(case), f"product_{name.lower()}") for name in RESERVE_CLASSES}
    refuse(_mapping_problems(case, configured))
    found: dict[str, str] = {}
    for name, product in configured.items():
        candidates = [
            default
            for default in DEFAULT_PRODUCTS[name]
            if default in offered - {*configured.values(), *found.values()}
        ]
        candidates = [
            default for default in candidates if (name, default) != ("10N", "non_spin") or minutes[default] <= 10
        ]
        if product is None and candidates and (product := candidates[0]) != name:
            case.assume(f"ieso_eop.product_{name.lower()} = {product}")
        if product in offered:
            found[name] = product
    return found


def _mapping_problems(case: Case, configured: dict[str, str | None]) -> Iterator[str]:
    known = case.labels("product")
    for name, product in configured.items():
        if product is None or product == "none":
            continue
        setting = f"Setting ieso_eop.product_{name.lower()} = {product!r}"
        if product not in known:
            yield f"{setting}: the case has no such product. {suggest(product, known)}"
        elif list(configured.values()).count(product) > 1:
            yield f"{setting}: another class has that product too. Give each its own."
        elif not case.products["up"].sel(product=product):
            yield f"{setting}: operating reserve is upward, and this product is not."


def interval_starts_est(case: Case) -> pd.DatetimeIndex:
    """Return when each interval starts, in Eastern Standard Time. A case with no clock starts at some midnight."""
    if (starts := case.horizon.starts) is None:
        return pd.date_range("2000-01-01", periods=case.horizon.count, freq=pd.Timedelta(minutes=case.horizon.minutes))
    return starts if starts.tz is None else starts.tz_convert(EASTERN_STANDARD).tz_localize(None)


def dispatch_days(case: Case) -> NDArray[np.intp]:
    """Number each interval's dispatch day from 0."""
    return pd.factorize(interval_starts_est(case).normalize())[0]
