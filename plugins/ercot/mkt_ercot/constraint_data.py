"""The data of a case's transmission constraints: their voltages, and their rows of `ercot_caps`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Contingencies, format_names, names_where
from mkt_ercot.settings import ercot_settings

BASE_CASE = "base"
FORWARD, REVERSE = 1, -1
# A forward flow violates a row's upper bound, and a reverse flow its lower bound.
SIDE_BY_DIRECTION: dict[int, Any] = {FORWARD: "over", REVERSE: "under"}


def branch_kv(case: Case, branches: "pd.Series[str]") -> np.ndarray:
    """Return the voltage of each branch, or `ercot.default_kv` where its buses have none."""
    return _given_kv(case).fillna(ercot_settings(case).default_kv).to_series()[branches].to_numpy()


def warn_of_missing_voltages(case: Case, clause: str) -> None:
    """Warn once, naming the branches that take the default voltage."""
    if names := names_where(_given_kv(case).isnull()):
        case.warn(
            f"Branch {names} has no voltage, and is taken as {ercot_settings(case).default_kv:g} kV ({clause}). "
            "Give buses.kv."
        )


def _given_kv(case: Case) -> xr.DataArray:
    """A transformer has the voltage of its higher side."""
    kv = case.array("buses", "kv")
    start, end = (kv.sel(bus=case.array("branches", column)).drop_vars("bus") for column in ("from_bus", "to_bus"))
    return start.copy(data=np.fmax(start.to_numpy(), end.to_numpy()))


def lookup_ercot_caps(case: Case, rows: pd.DataFrame, column: str, direction: int | None = None) -> np.ndarray:
    """Return a column of `ercot_caps` for each constraint in `rows`: its most specific match, or NaN."""
    table = case.table("ercot_caps").dropna(subset=column)
    element = rows["branch"] if "branch" in rows else rows["interface"]
    contingency = rows.get("contingency", BASE_CASE)
    forward = rows.get("direction", direction) == FORWARD
    values = np.full(len(rows), np.nan)
    specificity = 2 * table["contingency"].notna() + table["direction"].notna()
    for row in table.iloc[np.argsort(specificity.to_numpy(), kind="stable")].to_dict("records"):
        matches = element == row["element"]
        matches &= pd.isna(row["contingency"]) or contingency == row["contingency"]
        matches &= pd.isna(row["direction"]) or forward == (row["direction"] == "forward")
        values[matches.to_numpy()] = row[column]
    return values


def warn_of_unknown_constraints(case: Case) -> None:
    """A cap table may cover more of the grid than a case does, so a name that the case lacks is no error."""
    table = case.table("ercot_caps")
    elements = table["element"].isin([*case.labels("branch"), *case.labels("interface")])
    contingencies = table["contingency"].isna() | table["contingency"].isin([BASE_CASE, *Contingencies.of(case).names])
    if len(unknown := table.index[~(elements & contingencies)]):
        case.warn(
            f"ercot_caps, row {format_names(unknown)}: the case has no such element or contingency, so it is not used."
        )
