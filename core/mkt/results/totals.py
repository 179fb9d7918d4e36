"""The sums of a result's ledger: each resource's account, and the figures of the summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.formats.tabular.table_files import DECIMALS
from mkt.model.terms import Floats, Ints
from mkt.settlement.revenue import KEPT, REVENUES

# Amounts below this are the solver's tolerances.
NOTHING = 1e-6
AMOUNTS = ("revenue", "cost", "make_whole", "lost_opportunity", *REVENUES)


def rounded(amount: float) -> float:
    """Drop the solver's noise, and the sign of a zero."""
    return round(float(amount), DECIMALS) + 0.0


def rounded_or_blank(amount: float) -> float | None:
    """JSON has no NaN."""
    return None if np.isnan(amount) else rounded(amount)


def make_whole(loss: Floats, about: pd.DataFrame, periods: Ints) -> Floats:
    """Sum a loss over (resource, interval) for the periods in which it is one. A group's goes to its first."""
    first = pd.Index(about["resource"]).get_indexer(pd.Index(about["group"].fillna(about["resource"])))
    summed = np.zeros((len(first), periods.max() + 1))
    np.add.at(summed, (first[:, None], periods[None, :]), loss)
    return np.asarray(np.where(summed <= NOTHING, 0, summed).sum(axis=1))


def accounts(ledger: xr.Dataset, about: pd.DataFrame, periods: Ints) -> pd.DataFrame:
    """Return `settlement.csv` with no lost opportunity. `about` has its columns of text, and `periods` count from 0."""
    parts = {name: ledger[name].to_numpy() for name in ("cost", *REVENUES)}
    parts["revenue"] = np.sum([parts[name] for name in REVENUES], axis=0)
    amounts = {name: part.sum(axis=1) for name, part in parts.items()}
    amounts["make_whole"] = make_whole(parts["cost"] - parts["revenue"], about, periods)
    table = pd.DataFrame(amounts).reindex(columns=list(AMOUNTS))
    return pd.concat([about[["resource"]], table, about.drop(columns="resource")], axis="columns")


def totals(dataset: xr.Dataset, frames: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return the summary's `cost_by_rule`, `penalties` and `settlement`."""
    books = {name: dataset[name].to_numpy().sum() for name in ("load_energy_payment", *KEPT)}
    books |= {name: frames["settlement"][name].to_numpy().sum() for name in AMOUNTS}
    paid = sum(books[name] for name in ("load_energy_payment", "product_revenue", "other_revenue", "make_whole"))
    by_rule = zip(dataset["rule"].to_numpy(), dataset["rule_cost"].to_numpy().sum(axis=1), strict=True)
    return {
        "cost_by_rule": {rule: rounded(cost) for rule, cost in by_rule},
        "penalties": _penalties_paid(frames["penalties"]) if "penalties" in frames else [],
        "settlement": {name: rounded_or_blank(amount) for name, amount in {"load_payment": paid, **books}.items()},
    }


def _penalties_paid(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "rule": rule,
            "violation": name,
            "elements": rows["element"].dropna().unique().tolist(),
            "intervals": rows["interval"].nunique(),
            "most_mw": rounded(rows.groupby("interval", dropna=False)["mw"].sum().max()),
            "cost": rounded(rows["cost"].sum()),
        }
        for (rule, name), rows in table.groupby(["rule", "violation"])
    ]
