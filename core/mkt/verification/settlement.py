"""Audit `settlement.csv` and the settlement balance in `summary.json`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from mkt.checks.audit import Audit, AuditState
from mkt.settlement.revenue import (
    RENTS,
    REVENUES,
    award_prices,
    energy_prices,
    load_payment_and_rents,
    revenues,
    shed_demand,
)

CHECK = "settlement"
COLUMNS = (*REVENUES, "revenue", "cost", "make_whole", "lost_opportunity")


def check_settlement(audit: Audit, state: AuditState) -> None:
    """Recompute revenues and uplift, and check the settlement balance.

    Unless every rule has an audit, the reported costs, other revenue and served demand are trusted.
    """
    case, columns = audit.case, {name: audit.table(CHECK, name, ["resource"]) for name in COLUMNS}
    table, lmp = {name: column.to_numpy() for name, column in columns.items()}, audit.prices["lmp"]
    # Quantities in files are rounded, so the error in a payment grows with the price.
    tolerance = 0.005 + 1e-7 * case.horizon.count * case.horizon.hours * np.nan_to_num(np.abs(lmp.to_numpy())).max()
    first = case.labels("resource").get_indexer(pd.Index(audit.words(CHECK, "group", "resource").to_numpy()))
    group = np.where(first < 0, np.arange(len(first)), first)
    product = audit.table("product_prices", "price", ["product", "region", "interval"])
    earned = revenues(
        case, energy_prices(case, lmp), award_prices(case, product).to_numpy(), audit.energy, audit.awards
    )
    expected = {name: amounts.sum(axis=1) for name, amounts in earned.items()}
    expected["revenue"] = np.sum([table[name] for name in REVENUES], axis=0)
    loss = np.bincount(group, table["cost"] - table["revenue"], len(group)).clip(min=0.0).astype(float)
    # A simulation computes uplift day by day, so one day's profit does not offset another day's loss.
    expected["make_whole"] = np.maximum(loss, table["make_whole"]) if audit.of_windows else loss
    if audit.complete:
        # A linked group's shared costs are on the row of its first resource.
        expected |= {
            "cost": np.where(first < 0, state.resource_cost, table["cost"]),
            "other_revenue": state.other_revenue,
        }
    for name, amount in expected.items():
        audit.equal(CHECK, f"settlement.csv's {name}", columns[name], columns[name].copy(data=amount), tolerance)
    audit.at_least(CHECK, "the lost opportunity", columns["lost_opportunity"], 0.0)
    totals = {name: float(column.sum()) for name, column in table.items()}
    if audit.complete:
        rents = load_payment_and_rents(case, audit.prices, audit.energy, shed_demand(case, audit.injection, audit.shed))
        totals |= {name: float(amounts.sum()) for name, amounts in rents.items()}
    _check_balance(
        audit, state.summary["settlement"], totals, tolerance * (len(case.labels("bus")) + len(group)) ** 0.5
    )


def _check_balance(
    audit: Audit, reported: Mapping[str, float | None], totals: Mapping[str, float], tolerance: float
) -> None:
    """Check revenue adequacy: load payment = resources' revenue + uplift + rents."""

    def total_of(*names: str) -> float:
        return float(np.array([reported.get(name) for name in names], float).sum())

    paid, spent = total_of("load_payment"), total_of("revenue", "make_whole", *RENTS)
    pairs = {f"summary.json's {name}": (total_of(name), amount) for name, amount in totals.items()}
    pairs["what load pays"] = paid, total_of("load_energy_payment", *REVENUES[1:], "make_whole")
    if not np.isnan(spent):
        pairs["what is paid out or kept"] = spent, paid
    for what, (found, due) in pairs.items():
        audit.equal("settlement balance", what, xr.DataArray(found), due, tolerance)
