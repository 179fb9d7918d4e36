"""Who pays and is paid what, from published prices and quantities. Settlement and its audit both reckon with this."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case, case_data
from mkt.model.terms import Floats, Ints, spread
from mkt.network.grid import Grid

NOTHING_MW = 1e-6
REVENUES = ("energy_revenue", "product_revenue", "other_revenue")
KEPT = ("congestion_rent", "loss_surplus", "adjustment", "spill")
"""What load pays and no resource gets."""
PRICE_COLUMNS = ("lmp", "energy", "congestion", "loss")


def energy_prices(case: Case, lmp: xr.DataArray) -> Floats:
    """Return the price at each resource's bus, over (resource, interval)."""
    return np.asarray(spread(lmp, case.demand)[_bus_of_resources(case)])


def _bus_of_resources(case: Case) -> Ints:
    return case.labels("bus").get_indexer(pd.Index(case.fleet.bus.to_numpy()))


def award_prices(case: Case, published: xr.DataArray) -> xr.DataArray:
    """Return what an award earns over (product, resource, interval): what each region around it adds to the price.

    Where regions nest, that is the price of the smallest. It is NaN if none of them has a price.
    """
    buses, prices = case.regions.to_numpy(), published.transpose("region", "product", "interval").to_numpy()
    adds = np.zeros(prices.shape)
    for region in np.argsort(-buses.sum(axis=1), kind="stable"):
        around = ~(buses[region] & ~buses).any(axis=1)
        adds[region] = np.nan_to_num(prices[region] - adds[around].sum(axis=0))
    inside = 1.0 * buses[:, _bus_of_resources(case)]
    price, priced = (np.einsum("gr,gpt->prt", inside, values) for values in (adds, 1.0 * ~np.isnan(prices)))
    return case_data(case).contents.labelled(np.where(priced > 0, price, np.nan), "product", "resource", "interval")


def revenues(
    case: Case, at_bus: Floats, for_awards: Floats, energy: xr.DataArray, awards: xr.DataArray
) -> dict[str, Floats]:
    """Return what is earned over (resource, interval), given `energy_prices` and `award_prices`."""
    held = awards.transpose("product", "resource", "interval").to_numpy()
    return {
        "energy_revenue": worth(at_bus, spread(energy, case.fleet.upper), case.horizon.hours),
        "product_revenue": worth(np.nan_to_num(for_awards), held, case.horizon.hours).sum(axis=0),
    }


def worth(price: Floats, mw: Floats, hours: float) -> Floats:
    """A blank price leaves the amount blank, unless nothing is traded at it."""
    return np.where(np.isnan(price) & (np.abs(mw) <= NOTHING_MW), 0, price * mw) * hours


def shed_demand(case: Case, injection: xr.DataArray, slack: xr.DataArray) -> Floats:
    """Return what is shed over (bus, interval), or if negative spilled.

    `slack` is what penalties pay for at each bus. An island's mismatch is spread over its demand.
    """
    grid = Grid.of(case)
    return np.asarray(spread(slack, case.demand) - grid.reference.to_numpy() * grid.island_total(injection).to_numpy())


def load_payment_and_rents(case: Case, prices: xr.Dataset, energy: xr.DataArray, shed: Floats) -> dict[str, Floats]:
    """Return by interval what fixed demand pays for energy, and where the part that resources do not get comes from."""
    demand = case.demand
    served, spilled = demand.to_numpy() - shed.clip(min=0), (-shed).clip(min=0)
    withdrawn = served + spilled - Grid.of(case).at_buses(energy, case.fleet.bus).to_numpy()
    lmp, at_reference, congestion, loss = (spread(prices[name], demand) for name in PRICE_COLUMNS)
    figures = {
        "load_energy_payment": (lmp, served),
        "congestion_rent": (congestion, withdrawn),
        "loss_surplus": (at_reference + loss, withdrawn),
        "adjustment": (lmp - at_reference - congestion - loss, withdrawn),
        "spill": (-lmp, spilled),
    }
    return {name: worth(price, mw, case.horizon.hours).sum(axis=0) for name, (price, mw) in figures.items()}
