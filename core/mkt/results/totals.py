"""The sums of a result's ledger: each resource's account, and the figures of the summary."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mkt.formats.rounding import rounded, rounded_or_blank
from mkt.settlement.ledger import AMOUNTS
from mkt.settlement.revenue import KEPT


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
