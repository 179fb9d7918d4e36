"""The prices and schedules that a calculation starts from: a participant's, or those of a clearing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, award_prices, names_where
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Fleet, Floats
from mkt_ieso_eop.settings import ontario

ByProduct = dict[str, Floats]


@dataclass(frozen=True)
class Given:
    """Arrays over (resource, interval), with NaN for a blank."""

    fleet: Fleet
    price: ByProduct
    schedule: ByProduct
    day_ahead: ByProduct
    metered: Floats
    regulation_down: xr.DataArray
    regulation_up: xr.DataArray
    left_off: xr.DataArray
    """Where a clearing did not commit a non-quick start resource, which then gives no more reserve than its award."""
    violations: bool

    @property
    def products(self) -> list[str]:
        return list(self.price)

    @property
    def classes(self) -> list[str]:
        return self.products[1:]


def by_product(fleet: Fleet, table: str, column: str, dim: str) -> ByProduct:
    """Return a column of a table over (`dim`, interval) for each product."""
    rows, labels, found = fleet.case.table(table), fleet.case.labels(dim), {}
    for product, name in fleet.names.items():
        own = rows[(rows["product"] == name) & rows[column].notna()]
        at, interval = labels.get_indexer(pd.Index(own[dim])), own["interval"].to_numpy(dtype=float)
        values, always = own[column].to_numpy(dtype=float), np.isnan(interval)
        found[product] = np.full((len(labels), fleet.case.horizon.count), np.nan)
        found[product][at[always]] = values[always, None]
        found[product][at[~always], interval[~always].astype(int) - 1] = values[~always]
    return found


def of_participant(case: Case, price: ByProduct) -> Given:
    fleet = Fleet.of(case)
    schedule = by_product(fleet, "ieso_schedules", "mw", "resource")
    for product in fleet.classes:
        implied = np.isnan(schedule[product]) & ~np.isnan(schedule[ENERGY])
        if names := names_where(fleet.labelled(implied & (fleet.offered[product].to_numpy() > 0)).any("interval")):
            case.assume(f"ieso_schedules.mw = 0 for {product} where only energy has a schedule: {names}")
        schedule[product] = np.where(implied, 0.0, schedule[product])
    if names := names_where(fleet.labelled(np.isnan(schedule[ENERGY])).any("interval") & fleet.active):
        case.assume(
            f"Where it has no schedule, ties go to the lowest point and any minimum loading point holds: {names}"
        )
    regulation = fleet.limit("regulation_mw").fillna(0)
    return _given(fleet, price, schedule, regulation, regulation, fleet.labelled(fleet.cells(False)), violations=False)


def of_clearing(
    case: Case,
    lmp: xr.DataArray,
    product_prices: xr.DataArray,
    energy: xr.DataArray,
    awards: xr.DataArray,
    penalty: float,
) -> Given:
    fleet, for_awards = Fleet.of(case), award_prices(case, product_prices)
    price = {ENERGY: fleet.cells(lmp.sel(bus=case.fleet.bus))}
    schedule = {ENERGY: fleet.cells(energy * case.fleet.sign).clip(min=0)}
    for product in fleet.classes:
        if np.isnan(own := fleet.cells(for_awards.sel(product=fleet.names[product]))).all():
            case.assume(f"{product} has no operating points, because the run gives {fleet.names[product]} no price")
        else:
            price[product], schedule[product] = own, fleet.cells(awards.sel(product=fleet.names[product])).clip(min=0)
    down, up = (
        fleet.limit("regulation_mw").fillna(awards.where(awards["product"].isin([way, "regulation"]), 0).sum("product"))
        for way in ("reg_down", "reg_up")
    )
    left_off = fleet.labelled(schedule[ENERGY] < NEAR_MW) & (fleet.minimum > 0)
    if fleet.classes and left_off.any():
        case.assume("A non-quick start resource that the run leaves off can give no more reserve than it was awarded")
    return _given(fleet, price, schedule, down, up, left_off, violations=penalty > 1e-6)


def _given(
    fleet: Fleet,
    price: ByProduct,
    schedule: ByProduct,
    down: xr.DataArray,
    up: xr.DataArray,
    left_off: xr.DataArray,
    *,
    violations: bool,
) -> Given:
    day_ahead, metered = (
        by_product(fleet, "ieso_schedules", name, "resource") for name in ("day_ahead_mw", "metered_mw")
    )
    said = ontario(fleet.case).violations
    return Given(
        fleet, price, schedule, day_ahead, metered[ENERGY], down, up, left_off, violations if said is None else said
    )
