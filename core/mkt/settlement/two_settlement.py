"""Two-settlement: day-ahead quantities settle at day-ahead prices, and real-time deviations at real-time prices."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.horizon import Horizon, day_numbers
from mkt.formats.rounding import round_table, rounded_or_blank
from mkt.model.terms import Floats
from mkt.settlement.revenue import REVENUES, payment
from mkt.settlement.uplift import make_whole

PAYMENTS = ("day_ahead_revenue", "real_time_energy", "real_time_products")


class SettledMarket(Protocol):
    """The result of the day-ahead market, or of real time."""

    dataset: xr.Dataset

    def table(self, name: str) -> pd.DataFrame: ...


def two_settlement(
    day_ahead: SettledMarket, real_time: SettledMarket, horizon: Horizon
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return each resource's account, and the totals. `horizon` is that of real time."""
    about = pd.concat([result.table("settlement")[["resource", "group", "bus"]] for result in (real_time, day_ahead)])
    about = about.drop_duplicates("resource").reset_index(drop=True)
    planned, actual = _align(day_ahead, real_time, about)
    hours, ratio = horizon.hours, horizon.count // day_ahead.dataset.sizes["interval"]
    energy = {
        name: data["schedule"].sel(product="energy").fillna(0).to_numpy()
        for name, data in (("day_ahead", planned), ("real_time", actual))
    }
    resource_lmp = actual["lmp"].sel(bus=about["bus"].to_numpy()).to_numpy()
    amounts = {
        "day_ahead_revenue": np.sum([planned[name].to_numpy() for name in REVENUES], axis=0) / ratio,
        "real_time_energy": payment(resource_lmp, energy["real_time"] - energy["day_ahead"], hours),
        "real_time_products": _product_deviations(planned, actual) * hours,
    }
    amounts |= {"revenue": np.sum(list(amounts.values()), axis=0), "cost": actual["cost"].to_numpy()}
    sums = {f"{name}_mwh": mw.sum(axis=1) * hours for name, mw in energy.items()}
    sums |= {name: part.sum(axis=1) for name, part in amounts.items()}
    # A resource bears the cost of its own deviations. Real-time uplift covers only units that real time commits.
    started = (actual["on"] == 1) & (planned["on"] != 1) if "on" in actual and "on" in planned else xr.DataArray(False)
    loss = np.where(started, amounts["cost"] - amounts["revenue"], 0.0)
    day_ahead_uplift = (
        day_ahead.table("settlement").set_index("resource")["make_whole"].reindex(about["resource"], fill_value=0.0)
    )
    sums["make_whole"] = day_ahead_uplift.to_numpy() + make_whole(loss, about, day_numbers(horizon))
    table = pd.DataFrame({"resource": about["resource"], **sums})
    table["profit"] = table["revenue"] + table["make_whole"] - table["cost"]
    return round_table(table), _totals(day_ahead, planned, actual, table, hours)


def _align(day_ahead: SettledMarket, real_time: SettledMarket, about: pd.DataFrame) -> tuple[xr.Dataset, xr.Dataset]:
    """Return both datasets over the real-time intervals. A missing resource or bus gets zero amounts."""
    planned, actual = (result.dataset.reset_coords() for result in (day_ahead, real_time))
    count = actual.sizes["interval"]
    planned = planned[[name for name in ("schedule", "on", "demand", "shed", *REVENUES) if name in planned]]
    planned = planned.isel(interval=np.arange(count) // (count // planned.sizes["interval"]))
    labels = {
        "resource": about["resource"].to_numpy(dtype=object),
        "bus": actual.get_index("bus"),
        "product": planned.get_index("product").union(actual.get_index("product"), sort=False),
    }
    zeros = dict.fromkeys(("demand", "shed", "cost", *REVENUES), 0.0)
    return planned.assign_coords(interval=actual["interval"]).reindex(labels, fill_value=zeros), actual.reindex(
        labels, fill_value=zeros
    )


def _product_deviations(planned: xr.Dataset, actual: xr.Dataset) -> Floats:
    """Return the real-time settlement per hour of award deviations. With no real-time price it is 0."""
    change = actual["schedule"].fillna(0) - planned["schedule"].fillna(0)
    return np.asarray((change * actual["award_price"].fillna(0)).sum("product").transpose("resource", "interval"))


def _totals(
    day_ahead: SettledMarket, planned: xr.Dataset, actual: xr.Dataset, table: pd.DataFrame, hours: float
) -> dict[str, Any]:
    served = [(data["demand"] - data["shed"].clip(min=0)).to_numpy() for data in (planned, actual)]
    totals = {
        "load_day_ahead": day_ahead.dataset["load_energy_payment"].to_numpy().sum(),
        "load_real_time": payment(actual["lmp"].to_numpy(), served[1] - served[0], hours).sum(),
        **{name: table[name].to_numpy().sum() for name in (*PAYMENTS, "revenue", "cost", "make_whole")},
    }
    non_energy = sum(day_ahead.dataset[name].to_numpy().sum() for name in REVENUES[1:]) + totals["real_time_products"]
    paid = totals["load_day_ahead"] + totals["load_real_time"] + non_energy + totals["make_whole"]
    totals = {"load_payment": paid, **totals, "rent": paid - totals["revenue"] - totals["make_whole"]}
    return {name: rounded_or_blank(amount) for name, amount in totals.items()}
