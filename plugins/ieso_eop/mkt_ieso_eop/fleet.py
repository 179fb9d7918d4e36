"""A case's resources in the appendix's terms: their kinds, reserve classes and laminations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mkt.plugin import Case, clip_curves, curves_through, join_curves, refuse, suggest
from mkt_ieso_eop.settings import ontario

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

ENERGY = "energy"
CLASSES = ("10S", "10N", "30R")
USUAL_NAMES = {"10S": ("10S", "spin", "contingency"), "10N": ("10N", "ecrs", "non_spin"), "30R": ("30R", "non_spin")}
EASTERN_STANDARD = "Etc/GMT+5"
NEAR_MW = 1e-6


class Fleet:
    """Masks over `resource`, and arrays over (resource, interval) for energy and each class that is offered."""

    def __init__(self, case: Case) -> None:
        self.case, standard = case, case.fleet
        self.generator = (standard.kind == "generator") & (standard.min_mw >= 0).all("interval")
        self.load, self.intertie = standard.kind == "load", standard.kind.isin(["import", "export"])
        self.active = self.generator | self.load | self.intertie
        self.dispatchable_mw = case.array("ieso_pseudo_units", "dispatchable_mw")
        self.pseudo = self.dispatchable_mw.notnull()
        flag = case.array("resources", "non_quick_start")
        usual = (standard.min_mw > 0).any("interval")
        self.non_quick = self.generator & (self.pseudo | (flag == 1) | (flag.isnull() & usual))
        self.minimum = standard.min_mw.where(self.non_quick, 0)
        self.derate = standard.max_mw.where(standard.fixed_status != 0, 0)
        self.names = {ENERGY: ENERGY} | _classes(case)
        """The case's product for each of the appendix's."""
        self.curves = {product: case.offers(name) for product, name in self.names.items()} | {ENERGY: self._energy()}
        self.offered = {
            product: curves["to_mw"].max("block").where(self.may_offer(product), 0).transpose("resource", "interval")
            for product, curves in self.curves.items()
        }
        self.duct_mw = (self.offered[ENERGY] - self.minimum - self.dispatchable_mw).clip(min=0)
        self.max_dr = self.limit("max_dr_mw").fillna(self.dispatchable_mw).where(self.pseudo)
        self.max_df = self.limit("max_df_mw").fillna(self.duct_mw).where(self.pseudo)
        self.usable_dr = self.max_dr.clip(max=self.dispatchable_mw)
        self.curves[ENERGY] = self._without_derated_region(self.curves[ENERGY])
        self.extent = {
            name: self.cells((own["to_mw"] - own["from_mw"]).sum("block")) for name, own in self.curves.items()
        }

    @staticmethod
    def of(case: Case) -> "Fleet":
        return case.derived(Fleet)

    @property
    def classes(self) -> list[str]:
        return [product for product in CLASSES if product in self.names]

    def limit(self, column: str) -> xr.DataArray:
        """Return a column of `ieso_limits`, with NaN for a blank."""
        return self.case.array("ieso_limits", column)

    def may_offer(self, product: str) -> xr.DataArray:
        return self.active & ~self.intertie if product == "10S" else self.active

    def sign(self, product: str) -> xr.DataArray:
        """Return -1 where a higher price means less profit."""
        return self.case.fleet.sign if product == ENERGY else abs(self.case.fleet.sign)

    def cells(self, values: xr.DataArray | float) -> np.ndarray:
        """Return values as a plain array over (resource, interval)."""
        shape = self.minimum.shape
        if not isinstance(values, xr.DataArray):
            return np.broadcast_to(values, shape)
        sizes = dict(self.minimum.sizes)
        return np.asarray(values.variable.set_dims(sizes))  # type: ignore[no-untyped-call]

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        return self.minimum.copy(deep=False, data=values)

    def place(self, resource: int, interval: int) -> str:
        return f"'{self.case.labels('resource')[resource]}', interval {interval + 1}"

    def _energy(self) -> xr.Dataset:
        standard, curves = self.case.fleet, self.case.offers()
        if standard.price_taker.any():
            curves = join_curves(curves, curves_through((0, 0), (standard.max_mw.where(standard.price_taker, 0), 0)))
        lump = standard.by_interval("min_load_cost").where(self.minimum > 0)
        if lump.notnull().any():
            edge, price = self.minimum.where(lump.notnull(), 0), (lump / self.minimum).fillna(0)
            curves = join_curves(clip_curves(curves, edge, np.inf), curves_through((0, price), (edge, price)))
        return curves

    def _without_derated_region(self, curves: xr.Dataset) -> xr.Dataset:
        """Duct firing follows at once on what is left of the dispatchable region."""
        gap = (self.dispatchable_mw - self.usable_dr).fillna(0)
        if not (gap > 0).any():
            return curves
        kept = (self.minimum + self.usable_dr).fillna(self.offered[ENERGY])
        beyond = clip_curves(curves, kept + gap, np.inf)
        beyond = beyond.assign(from_mw=beyond["from_mw"] - gap, to_mw=beyond["to_mw"] - gap)
        return join_curves(clip_curves(curves, 0, kept), beyond)


def _classes(case: Case) -> dict[str, str]:
    """Return the case's product for each reserve class that is offered."""
    offered, minutes = set(case.table("offers")["product"].unique()), case.products["minutes"].to_series()
    given = {name: getattr(ontario(case), f"product_{name.lower()}") for name in CLASSES}
    refuse(_mapping_problems(case, given))
    found: dict[str, str] = {}
    for name, product in given.items():
        free = [usual for usual in USUAL_NAMES[name] if usual in offered - {*given.values(), *found.values()}]
        free = [usual for usual in free if (name, usual) != ("10N", "non_spin") or minutes[usual] <= 10]
        if product is None and free and (product := free[0]) != name:
            case.assume(f"ieso_eop.product_{name.lower()} = {product}")
        if product in offered:
            found[name] = product
    return found


def _mapping_problems(case: Case, given: dict[str, str | None]) -> Iterator[str]:
    known = case.labels("product")
    for name, product in given.items():
        if product is None or product == "none":
            continue
        setting = f"Setting ieso_eop.product_{name.lower()} = {product!r}"
        if product not in known:
            yield f"{setting}: the case has no such product. {suggest(product, known)}"
        elif list(given.values()).count(product) > 1:
            yield f"{setting}: another class has that product too. Give each its own."
        elif not case.products["up"].sel(product=product):
            yield f"{setting}: operating reserve is upward, and this product is not."


def standard_starts(case: Case) -> pd.DatetimeIndex:
    """Return when each interval starts, in Eastern Standard Time. A case with no clock starts at some midnight."""
    if (starts := case.horizon.starts) is None:
        return pd.date_range("2000-01-01", periods=case.horizon.count, freq=pd.Timedelta(minutes=case.horizon.minutes))
    return starts if starts.tz is None else starts.tz_convert(EASTERN_STANDARD).tz_localize(None)


def dispatch_days(case: Case) -> NDArray[np.intp]:
    """Number each interval's dispatch day from 0."""
    return pd.factorize(standard_starts(case).normalize())[0]
