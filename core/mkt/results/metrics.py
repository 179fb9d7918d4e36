"""The headline figures of a result, by which results are compared."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from mkt.results.tables import ResultTables

NOTICEABLE = 1e-4
PRODUCT_PRICE = "price_of_"


@dataclass(frozen=True)
class Figure:
    label: str
    over_runs: Literal["sum", "max", "min", "by_load", "by_hours"] = "sum"
    """How the figures of several days make one."""


FIGURES = {
    "cost": Figure("Cost"),
    "penalty_cost": Figure("Penalties"),
    "load_payment": Figure("Load pays"),
    "product_payment": Figure("  for products"),
    "make_whole": Figure("  for make-whole (uplift)"),
    "lost_opportunity": Figure("Lost opportunity"),
    "mean_price": Figure("Mean price per MWh", "by_load"),
    "highest_price": Figure("  highest", "max"),
    "lowest_price": Figure("  lowest", "min"),
    "load_mwh": Figure("Load, MWh"),
    "shortage_mwh": Figure("Shortage, MWh"),
    "shortage_hours": Figure("  hours"),
    "surplus_mwh": Figure("Surplus, MWh"),
    "congestion_rent": Figure("Congestion rent"),
    "congested_hours": Figure("  hours"),
    "hours": Figure("Hours"),
    "gap": Figure("Gap", "max"),
}


def figure(name: str) -> Figure:
    """Describe a figure, that of a product's price included."""
    return FIGURES.get(name) or Figure(f"Mean price of {name.removeprefix(PRODUCT_PRICE)}", "by_hours")


def load(result: ResultTables) -> xr.DataArray:
    """Return the MW of fixed demand and of the loads that cleared, over (bus, interval)."""
    data, resources = result.dataset, result.table("settlement")
    mw = data["demand"].clip(min=0).transpose("bus", "interval").copy()
    loads = (resources["kind"] == "load").to_numpy()
    taken = -data["schedule"].sel(product="energy").to_numpy()[loads]
    np.add.at(mw.values, data.get_index("bus").get_indexer(pd.Index(resources["bus"][loads])), taken)
    return mw


def mean_price(result: ResultTables) -> xr.DataArray:
    """Return the price that load meets in each interval; with no load, the plain mean."""
    lmp, weight = result.dataset["lmp"], load(result)
    return lmp.weighted(weight.where(weight.sum("bus") > 0, 1.0)).mean("bus").reset_coords(drop=True)


def product_prices(result: ResultTables) -> pd.DataFrame:
    """Return a row for each product and region, named in words. A region with the system's prices is left out."""
    prices, rows = result.dataset["product_price"].transpose("product", "region", "interval"), {}
    for product, by_region in zip(prices["product"].values, prices.values, strict=True):
        own = dict(zip(prices["region"].values, by_region, strict=True))
        for region, values in own.items():
            if region == "system" or not np.array_equal(values, own.get("system", ()), equal_nan=True):
                rows[product if region == "system" else f"{product} in {region}"] = values
    return pd.DataFrame(rows).T.dropna(how="all")


def profits(result: ResultTables) -> "pd.Series[float]":
    """Return each resource's revenue and make-whole payment, less its cost."""
    rows = result.table("settlement").set_index("resource")
    return rows["revenue"] + rows["make_whole"] - rows["cost"]


def figures(result: ResultTables) -> dict[str, float]:
    """Return each of `FIGURES`, and the mean price of each product; NaN for one that is blank."""
    summary, data, books = result.summary, result.dataset, result.summary["settlement"]
    hours, mw = summary["settings"]["time.minutes"] / 60, load(result).sum("bus")
    short, congested = data["shed"].clip(min=0).sum("bus"), abs(data["lmp_congestion"]) > NOTICEABLE
    found = {
        **{name: summary[name] for name in ("cost", "penalty_cost")},
        **{name: books[name] for name in ("load_payment", "make_whole", "lost_opportunity", "congestion_rent")},
        "product_payment": books["product_revenue"],
        "mean_price": mean_price(result).weighted(mw if mw.any() else xr.ones_like(mw)).mean(),
        "highest_price": data["lmp"].to_series().max(),
        "lowest_price": data["lmp"].to_series().min(),
        "load_mwh": mw.sum() * hours,
        "shortage_mwh": short.where(short > NOTICEABLE).sum() * hours,
        "shortage_hours": (short > NOTICEABLE).sum() * hours,
        "surplus_mwh": -data["shed"].where(data["shed"] < -NOTICEABLE).sum() * hours,
        "congested_hours": congested.any("bus").sum() * hours,
        "hours": data.sizes["interval"] * hours,
        "gap": summary["simulation"]["worst_gap"] if "simulation" in summary else summary["gap"],
    }
    standard = {name: np.nan if found[name] is None else float(found[name]) + 0.0 for name in FIGURES}
    by_product = result.table("product_prices").groupby("product", sort=False)["price"].mean()
    return standard | {f"{PRODUCT_PRICE}{product}": float(price) for product, price in by_product.items()}


def combined(runs: pd.DataFrame) -> "pd.Series[float]":
    """Return the figures of several runs together, given a column for each figure. A blank in a sum leaves it blank."""

    def one(name: str) -> float:
        column, how = runs[name].to_numpy(dtype=float), figure(name).over_runs
        if how in ("sum", "max", "min"):
            return float(getattr(np, how)(column))
        weight = runs["load_mwh" if how == "by_load" and runs["load_mwh"].sum() > 0 else "hours"].to_numpy(dtype=float)
        weight = np.where(np.isnan(column), 0, weight)
        return float(np.nan_to_num(column) @ weight / weight.sum()) if weight.sum() > 0 else np.nan

    return pd.Series({name: one(name) for name in map(str, runs)})


def shown(name: str, value: float) -> str:
    """Write a figure for people."""
    return "-" if np.isnan(value) else f"{value:.3%}" if name == "gap" else f"{round(value, 2) + 0.0:,.2f}"


def as_rows(table: pd.DataFrame) -> list[list[str]]:
    """Write out a table that has a row for each figure, with its labels, and the gap last."""
    names = [*(name for name in table.index if name != "gap"), "gap"]
    return [[figure(name).label, *(shown(name, value) for value in table.loc[name].to_numpy())] for name in names]
