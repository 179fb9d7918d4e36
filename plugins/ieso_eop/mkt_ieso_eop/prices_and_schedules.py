"""The prices and schedules that a calculation starts from: a participant's, or those of a clearing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, award_prices, names_where
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW, Floats, IesoFleet
from mkt_ieso_eop.settings import ieso_settings

ByProduct = dict[str, Floats]


@dataclass(frozen=True)
class PricesAndSchedules:
    """Arrays over (resource, interval), with NaN for a blank."""

    fleet: IesoFleet
    price: ByProduct
    schedule: ByProduct
    day_ahead: ByProduct
    metered: Floats
    regulation_down: xr.DataArray
    regulation_up: xr.DataArray
    uncommitted: xr.DataArray
    """Where a clearing did not commit a non-quick start resource, whose reserve is then limited to its award."""
    violations: bool
    """Whether the day-ahead run violated any constraint (2.4.24.1)."""

    @property
    def products(self) -> list[str]:
        return list(self.price)

    @property
    def classes(self) -> list[str]:
        return self.products[1:]


def by_product(fleet: IesoFleet, table: str, column: str, dim: str) -> ByProduct:
    """Return a column of a table over (`dim`, interval) for each product."""
    rows, labels, found = fleet.case.table(table), fleet.case.labels(dim), {}
    for product, name in fleet.case_product.items():
        own = rows[(rows["product"] == name) & rows[column].notna()]
        at, interval = labels.get_indexer(pd.Index(own[dim])), own["interval"].to_numpy(dtype=float)
        values, always = own[column].to_numpy(dtype=float), np.isnan(interval)
        found[product] = np.full((len(labels), fleet.case.horizon.count), np.nan)
        found[product][at[always]] = values[always, None]
        found[product][at[~always], interval[~always].astype(int) - 1] = values[~always]
    return found


def from_participant(case: Case, price: ByProduct) -> PricesAndSchedules:
    """Combine published prices with the schedules of `ieso_schedules`."""
    fleet = IesoFleet.of(case)
    schedule = by_product(fleet, "ieso_schedules", "mw", "resource")
    for product in fleet.classes:
        implied = np.isnan(schedule[product]) & ~np.isnan(schedule[ENERGY])
        if names := names_where(fleet.to_xarray(implied & (fleet.offered[product].to_numpy() > 0)).any("interval")):
            case.assume(f"ieso_schedules.mw = 0 for {product} where only energy has a schedule: {names}")
        schedule[product] = np.where(implied, 0.0, schedule[product])
    if names := names_where(fleet.to_xarray(np.isnan(schedule[ENERGY])).any("interval") & fleet.has_eop):
        case.assume(f"With no schedule, ties go to the lowest EOP and any minimum loading point applies: {names}")
    regulation = fleet.limit("regulation_mw").fillna(0)
    return _with_settlement_data(
        fleet, price, schedule, regulation, regulation, fleet.to_xarray(fleet.to_numpy(False)), violations=False
    )


def from_clearing(
    case: Case,
    lmp: xr.DataArray,
    product_prices: xr.DataArray,
    energy: xr.DataArray,
    awards: xr.DataArray,
    penalty: float,
) -> PricesAndSchedules:
    """Take prices, schedules and regulation awards from a clearing. `penalty` is its total penalty cost."""
    fleet, reserve_prices = IesoFleet.of(case), award_prices(case, product_prices)
    price = {ENERGY: fleet.to_numpy(lmp.sel(bus=case.fleet.bus))}
    schedule = {ENERGY: fleet.to_numpy(energy * case.fleet.sign).clip(min=0)}
    for product in fleet.classes:
        if np.isnan(own := fleet.to_numpy(reserve_prices.sel(product=fleet.case_product[product]))).all():
            case.assume(
                f"{product} has no operating points, because the run gives {fleet.case_product[product]} no price"
            )
        else:
            price[product], schedule[product] = (
                own,
                fleet.to_numpy(awards.sel(product=fleet.case_product[product])).clip(min=0),
            )
    down, up = (
        fleet.limit("regulation_mw").fillna(awards.where(awards["product"].isin([way, "regulation"]), 0).sum("product"))
        for way in ("reg_down", "reg_up")
    )
    uncommitted = fleet.to_xarray(schedule[ENERGY] < TOLERANCE_MW) & (fleet.mlp > 0)
    if fleet.classes and uncommitted.any():
        case.assume(
            "A non-quick start resource that the run does not commit provides no more reserve than it was awarded"
        )
    return _with_settlement_data(fleet, price, schedule, down, up, uncommitted, violations=penalty > 1e-6)


def _with_settlement_data(
    fleet: IesoFleet,
    price: ByProduct,
    schedule: ByProduct,
    down: xr.DataArray,
    up: xr.DataArray,
    uncommitted: xr.DataArray,
    *,
    violations: bool,
) -> PricesAndSchedules:
    """Add the day-ahead and metered MW that the make-whole payments need."""
    day_ahead, metered = (
        by_product(fleet, "ieso_schedules", name, "resource") for name in ("day_ahead_mw", "metered_mw")
    )
    setting = ieso_settings(fleet.case).violations
    return PricesAndSchedules(
        fleet,
        price,
        schedule,
        day_ahead,
        metered[ENERGY],
        down,
        up,
        uncommitted,
        violations if setting is None else setting,
    )
