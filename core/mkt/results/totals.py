"""The totals in `summary.json`: cost by rule, penalties, and the settlement balance."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from mkt.formats.rounding import rounded, rounded_or_blank
from mkt.settlement.ledger import AMOUNTS
from mkt.settlement.revenue import RENTS


def totals(dataset: xr.Dataset, frames: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return the summary's `cost_by_rule`, `penalties` and `settlement`."""
    balance = {name: dataset[name].to_numpy().sum() for name in ("load_energy_payment", *RENTS)}
    balance |= {name: frames["settlement"][name].to_numpy().sum() for name in AMOUNTS}
    paid = sum(balance[name] for name in ("load_energy_payment", "product_revenue", "other_revenue", "make_whole"))
    by_rule = zip(dataset["rule"].to_numpy(), dataset["rule_cost"].to_numpy().sum(axis=1), strict=True)
    return {
        "cost_by_rule": {rule: rounded(cost) for rule, cost in by_rule},
        "penalties": _penalties_paid(frames["penalties"]) if "penalties" in frames else [],
        "settlement": {name: rounded_or_blank(amount) for name, amount in {"load_payment": paid, **balance}.items()},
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
