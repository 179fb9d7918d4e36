"""Revenues, load payments and congestion rent, from published prices and quantities. The audit uses these too."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case, case_data
from mkt.model.terms import Floats, Ints, broadcast_to_grid
from mkt.network.grid import Grid

ZERO_MW = 1e-6
REVENUES = ("energy_revenue", "product_revenue", "other_revenue")
RENTS = ("congestion_rent", "loss_surplus", "adjustment", "spill")
"""The parts of load's energy payment that no resource receives."""
PRICE_COLUMNS = ("lmp", "energy", "congestion", "loss")


def energy_prices(case: Case, lmp: xr.DataArray) -> Floats:
    """Return the LMP at each resource's bus, over (resource, interval)."""
    return np.asarray(broadcast_to_grid(lmp, case.demand)[_bus_of_resources(case)])


def _bus_of_resources(case: Case) -> Ints:
    return case.labels("bus").get_indexer(pd.Index(case.fleet.bus.to_numpy()))


def award_prices(case: Case, published: xr.DataArray) -> xr.DataArray:
    """Return the price that an ancillary service award earns, over (product, resource, interval).

    It is the sum of the price increments of all regions that contain the resource. Where regions are nested, that is
    the price of the smallest. It is NaN if none of those regions has a price.
    """
    buses, prices = case.regions.to_numpy(), published.transpose("region", "product", "interval").to_numpy()
    increment = np.zeros(prices.shape)
    for region in np.argsort(-buses.sum(axis=1), kind="stable"):
        enclosing = ~(buses[region] & ~buses).any(axis=1)
        increment[region] = np.nan_to_num(prices[region] - increment[enclosing].sum(axis=0))
    inside = 1.0 * buses[:, _bus_of_resources(case)]
    price, priced = (np.einsum("gr,gpt->prt", inside, values) for values in (increment, 1.0 * ~np.isnan(prices)))
    return case_data(case).contents.labelled(np.where(priced > 0, price, np.nan), "product", "resource", "interval")


def revenues(
    case: Case, resource_lmp: Floats, award_price: Floats, energy: xr.DataArray, awards: xr.DataArray
) -> dict[str, Floats]:
    """Return energy and ancillary service revenue over (resource, interval).

    The prices are those of `energy_prices` and `award_prices`.
    """
    award_mw = awards.transpose("product", "resource", "interval").to_numpy()
    return {
        "energy_revenue": payment(resource_lmp, broadcast_to_grid(energy, case.fleet.upper), case.horizon.hours),
        "product_revenue": payment(np.nan_to_num(award_price), award_mw, case.horizon.hours).sum(axis=0),
    }


def payment(price: Floats, mw: Floats, hours: float) -> Floats:
    """Return price * MW * hours. A NaN price gives NaN, or 0 if the quantity is 0."""
    return np.where(np.isnan(price) & (np.abs(mw) <= ZERO_MW), 0, price * mw) * hours


def shed_demand(case: Case, injection: xr.DataArray, slack: xr.DataArray) -> Floats:
    """Return the MW of load shed over (bus, interval). Negative values are spilled energy.

    `slack` is the penalised injection at each bus. An island's imbalance is spread over its demand.
    """
    grid = Grid.of(case)
    return np.asarray(
        broadcast_to_grid(slack, case.demand) - grid.reference.to_numpy() * grid.island_total(injection).to_numpy()
    )


def load_payment_and_rents(case: Case, prices: xr.Dataset, energy: xr.DataArray, shed: Floats) -> dict[str, Floats]:
    """Return, by interval, fixed demand's energy payment and each of the `RENTS`."""
    demand = case.demand
    served, spilled = demand.to_numpy() - shed.clip(min=0), (-shed).clip(min=0)
    withdrawn = served + spilled - Grid.of(case).at_buses(energy, case.fleet.bus).to_numpy()
    lmp, at_reference, congestion, loss = (broadcast_to_grid(prices[name], demand) for name in PRICE_COLUMNS)
    figures = {
        "load_energy_payment": (lmp, served),
        "congestion_rent": (congestion, withdrawn),
        "loss_surplus": (at_reference + loss, withdrawn),
        "adjustment": (lmp - at_reference - congestion - loss, withdrawn),
        "spill": (-lmp, spilled),
    }
    return {name: payment(price, mw, case.horizon.hours).sum(axis=0) for name, (price, mw) in figures.items()}
