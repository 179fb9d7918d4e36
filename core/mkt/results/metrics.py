"""The metrics by which results are compared: production cost, LMPs, load payment, uplift and unserved energy."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from mkt.results.tables import ResultTables

# MW and prices below this are solver noise.
TOLERANCE = 1e-4
PRODUCT_PRICE_PREFIX = "price_of_"


@dataclass(frozen=True)
class Metric:
    """A metric's label, and its aggregation over the runs of an experiment."""

    label: str
    over_runs: Literal["sum", "max", "min", "by_load", "by_hours"] = "sum"
    """`by_load` and `by_hours` are means weighted by each run's MWh of load, or by its hours."""


METRICS = {
    "cost": Metric("Cost"),
    "penalty_cost": Metric("Penalties"),
    "load_payment": Metric("Load pays"),
    "product_payment": Metric("  for ancillary services"),
    "make_whole": Metric("  for make-whole (uplift)"),
    "lost_opportunity": Metric("Lost opportunity cost"),
    "mean_price": Metric("Load-weighted mean LMP", "by_load"),
    "highest_price": Metric("  highest", "max"),
    "lowest_price": Metric("  lowest", "min"),
    "load_mwh": Metric("Load, MWh"),
    "shortage_mwh": Metric("Shortage, MWh"),
    "shortage_hours": Metric("  hours"),
    "surplus_mwh": Metric("Surplus, MWh"),
    "congestion_rent": Metric("Congestion rent"),
    "congested_hours": Metric("  hours"),
    "hours": Metric("Hours"),
    "gap": Metric("MIP gap", "max"),
}


def describe_metric(name: str) -> Metric:
    """Return the entry of `METRICS`, or an entry for a product's mean price."""
    return METRICS.get(name) or Metric(f"Mean price of {name.removeprefix(PRODUCT_PRICE_PREFIX)}", "by_hours")


def load_mw(result: ResultTables) -> xr.DataArray:
    """Return the MW of fixed demand plus cleared demand bids, over (bus, interval)."""
    data, resources = result.dataset, result.table("settlement")
    mw = data["demand"].clip(min=0).transpose("bus", "interval").copy()
    loads = (resources["kind"] == "load").to_numpy()
    withdrawal = -data["schedule"].sel(product="energy").to_numpy()[loads]
    np.add.at(mw.values, data.get_index("bus").get_indexer(pd.Index(resources["bus"][loads])), withdrawal)
    return mw


def load_weighted_lmp(result: ResultTables) -> xr.DataArray:
    """Return the load-weighted mean LMP of each interval; the simple mean in an interval with no load."""
    lmp, weight = result.dataset["lmp"], load_mw(result)
    return lmp.weighted(weight.where(weight.sum("bus") > 0, 1.0)).mean("bus").reset_coords(drop=True)


def product_prices(result: ResultTables) -> pd.DataFrame:
    """Return ancillary service prices, a row per product and region. A region priced like the system is omitted."""
    prices, rows = result.dataset["product_price"].transpose("product", "region", "interval"), {}
    for product, by_region in zip(prices["product"].values, prices.values, strict=True):
        region_prices = dict(zip(prices["region"].values, by_region, strict=True))
        for region, values in region_prices.items():
            if region == "system" or not np.array_equal(values, region_prices.get("system", ()), equal_nan=True):
                rows[product if region == "system" else f"{product} in {region}"] = values
    return pd.DataFrame(rows).T.dropna(how="all")


def profits(result: ResultTables) -> "pd.Series[float]":
    """Return each resource's profit: revenue + make-whole payment - cost."""
    rows = result.table("settlement").set_index("resource")
    return rows["revenue"] + rows["make_whole"] - rows["cost"]


def compute_metrics(result: ResultTables) -> dict[str, float]:
    """Return the value of each of `METRICS`, and each product's mean price; NaN where the result has a blank."""
    summary, data, settlement = result.summary, result.dataset, result.summary["settlement"]
    hours, mw = summary["settings"]["time.minutes"] / 60, load_mw(result).sum("bus")
    short, congested = data["shed"].clip(min=0).sum("bus"), abs(data["lmp_congestion"]) > TOLERANCE
    values = {
        **{name: summary[name] for name in ("cost", "penalty_cost")},
        **{name: settlement[name] for name in ("load_payment", "make_whole", "lost_opportunity", "congestion_rent")},
        "product_payment": settlement["product_revenue"],
        "mean_price": load_weighted_lmp(result).weighted(mw if mw.any() else xr.ones_like(mw)).mean(),
        "highest_price": data["lmp"].to_series().max(),
        "lowest_price": data["lmp"].to_series().min(),
        "load_mwh": mw.sum() * hours,
        "shortage_mwh": short.where(short > TOLERANCE).sum() * hours,
        "shortage_hours": (short > TOLERANCE).sum() * hours,
        "surplus_mwh": -data["shed"].where(data["shed"] < -TOLERANCE).sum() * hours,
        "congested_hours": congested.any("bus").sum() * hours,
        "hours": data.sizes["interval"] * hours,
        "gap": summary["simulation"]["worst_gap"] if "simulation" in summary else summary["gap"],
    }
    standard = {name: np.nan if values[name] is None else float(values[name]) + 0.0 for name in METRICS}
    by_product = result.table("product_prices").groupby("product", sort=False)["price"].mean()
    return standard | {f"{PRODUCT_PRICE_PREFIX}{product}": float(price) for product, price in by_product.items()}


def aggregate_metrics(runs: pd.DataFrame) -> "pd.Series[float]":
    """Aggregate a table of runs (rows) by metrics (columns). A sum that includes a NaN is NaN."""

    def aggregate(name: str) -> float:
        column, how = runs[name].to_numpy(dtype=float), describe_metric(name).over_runs
        if how in ("sum", "max", "min"):
            return float(getattr(np, how)(column))
        weight = runs["load_mwh" if how == "by_load" and runs["load_mwh"].sum() > 0 else "hours"].to_numpy(dtype=float)
        weight = np.where(np.isnan(column), 0, weight)
        return float(np.nan_to_num(column) @ weight / weight.sum()) if weight.sum() > 0 else np.nan

    return pd.Series({name: aggregate(name) for name in map(str, runs)})


def format_metric(name: str, value: float) -> str:
    """Format a metric for display."""
    return "-" if np.isnan(value) else f"{value:.3%}" if name == "gap" else f"{round(value, 2) + 0.0:,.2f}"


def format_metrics_table(table: pd.DataFrame) -> list[list[str]]:
    """Format a table of metrics (rows) as rows of text, each with its label. The MIP gap comes last."""
    names = [*(name for name in table.index if name != "gap"), "gap"]
    return [
        [describe_metric(name).label, *(format_metric(name, value) for value in table.loc[name].to_numpy())]
        for name in names
    ]
