"""Audit `settlement.csv` and the books in `summary.json`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from mkt.model.books import network_books, revenues

if TYPE_CHECKING:
    from mkt.audit.audit import Audit

CHECK = "settlement"
REVENUES = ("energy_revenue", "product_revenue", "other_revenue")
COLUMNS = (*REVENUES, "revenue", "cost", "make_whole", "lost_opportunity")
KEPT = ("congestion_rent", "loss_surplus", "adjustment", "spill")


def check_settlement(audit: "Audit", books: Mapping[str, float | None], *, every_rule: bool) -> None:
    """Unless `every_rule` has an audit, costs, other revenue and the demand that was served are taken on trust."""
    case, columns = audit.case, {name: audit.table(CHECK, name, ["resource"]) for name in COLUMNS}
    table, lmp = {name: column.to_numpy() for name, column in columns.items()}, audit.prices["lmp"]
    # A quantity in a file is rounded, and so is its worth, by more the higher the price.
    noise = 0.005 + 1e-7 * case.horizon.count * case.horizon.hours * np.nan_to_num(np.abs(lmp.to_numpy())).max()
    first = case.labels("resource").get_indexer(pd.Index(audit.words(CHECK, "group", "resource").to_numpy()))
    group = np.where(first < 0, np.arange(len(first)), first)
    product = audit.table("product_prices", "price", ["product", "region", "interval"])
    expected = revenues(case, lmp, product, audit.energy, audit.awards)
    expected["revenue"] = np.sum([table[name] for name in REVENUES], axis=0)
    expected["make_whole"] = np.bincount(group, table["cost"] - table["revenue"], len(group)).clip(min=0.0) * 1.0
    if every_rule:
        # What a linked group spends as a whole is on the row of its first resource.
        expected |= {"cost": np.where(first < 0, audit._own_cost, table["cost"]), "other_revenue": audit._paid}
    for name, amount in expected.items():
        audit.equal(CHECK, f"settlement.csv's {name}", columns[name], columns[name].copy(data=amount), noise)
    audit.at_least(CHECK, "the lost opportunity", columns["lost_opportunity"], 0.0)
    totals = {name: float(column.sum()) for name, column in table.items()}
    if every_rule:
        totals |= network_books(case, audit.prices, audit.energy, audit.injection, audit.shed)
    _check_books(audit, books, totals, noise * (len(case.labels("bus")) + len(group)) ** 0.5)


def _check_books(audit: "Audit", books: Mapping[str, float | None], totals: Mapping[str, float], noise: float) -> None:
    def booked(*names: str) -> float:
        return float(np.array([books.get(name) for name in names], float).sum())

    paid, spent = booked("load_payment"), booked("revenue", "make_whole", *KEPT)
    pairs = {f"summary.json's {name}": (booked(name), amount) for name, amount in totals.items()}
    pairs["what load pays"] = paid, booked("load_energy_payment", *REVENUES[1:], "make_whole")
    if not np.isnan(spent):
        pairs["what is paid out or kept"] = spent, paid
    for what, (found, due) in pairs.items():
        audit.equal("books", what, xr.DataArray(found), due, noise)
