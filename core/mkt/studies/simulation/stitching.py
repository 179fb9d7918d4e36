"""Join the binding intervals of a market's windows into one result for the whole horizon."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.horizon import day_numbers
from mkt.errors import format_names
from mkt.formats.rounding import round_table, rounded
from mkt.results.folder import FORMAT
from mkt.results.layouts import LAYOUTS
from mkt.results.price_formation import PriceFormation
from mkt.results.tables import extra_tables, price_formation_of
from mkt.results.totals import totals
from mkt.run.result import Result
from mkt.settlement.ledger import AMOUNTS, settlement_table
from mkt.studies.simulation.rolling import RollingHorizon


def stitch_windows(market: RollingHorizon, results: Iterable[Result]) -> Result:
    """Join the windows' results one at a time, dropping each window's advisory intervals."""
    datasets, summaries, causes, before = [], [], [], 0
    parts: dict[str, dict[int, pd.DataFrame]] = {}
    for number, (span, result) in enumerate(zip(market.spans, results, strict=True), 1):
        binding = result.dataset.isel(interval=slice(span.binding)).drop_vars("start", errors="ignore")
        datasets.append(binding.assign_coords(interval=binding["interval"] + before).copy(deep=True))
        for name, rows in extra_tables(result).items():
            if name != "settlement" or number == 1:
                parts.setdefault(name, {})[number] = _binding_rows(rows, span.binding, before)
        causes.append(price_formation_of(result).first(span.binding))
        summaries.append(result.summary)
        before += span.binding
    dataset = _concat_datasets(market, datasets)
    about = parts["settlement"][1].drop(columns=list(AMOUNTS))
    frames = {name: _concat_tables(rows) for name, rows in parts.items()}
    frames["settlement"] = round_table(settlement_table(dataset, about, day_numbers(market.horizon)))
    return Result(_summary(market, summaries, dataset, frames), dataset, frames, PriceFormation.joined(causes))


def _binding_rows(rows: pd.DataFrame, binding: int, before: int) -> pd.DataFrame:
    """Return a table's rows in the binding intervals, renumbered from the start of the simulation."""
    if "interval" not in rows:
        return rows
    rows = rows[~(rows["interval"] > binding)].drop(columns="start", errors="ignore")
    return rows.assign(interval=rows["interval"] + before)


def _concat_tables(parts: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """Concatenate a table. If it has no `interval` and differs between windows, it gains a `window` column."""
    first, *others = parts.values()
    if "interval" in first:
        return pd.concat([rows for rows in parts.values() if len(rows)] or [first], ignore_index=True)
    if all(first.equals(other) for other in others):
        return first
    return pd.concat(parts, names=["window"]).reset_index(level=0).reset_index(drop=True)


def _concat_datasets(market: RollingHorizon, parts: list[xr.Dataset]) -> xr.Dataset:
    """Concatenate the datasets. A product, rule or variable may occur in only some windows."""
    labels: dict[Any, dict[Any, None]] = {}
    for dim, index in (item for part in parts for item in part.indexes.items() if item[0] != "interval"):
        labels.setdefault(dim, {}).update(dict.fromkeys(index))
    indexes = {dim: pd.Index(list(names), dtype=object) for dim, names in labels.items()}
    aligned = [part.reindex({dim: index for dim, index in indexes.items() if dim in part.dims}) for part in parts]
    dataset = xr.concat(aligned, "interval", data_vars="all", coords="minimal", compat="override", join="override")
    dataset["rule_cost"] = dataset["rule_cost"].fillna(0)
    if "lmp_adjustment" in dataset:
        dataset["lmp_adjustment"] = dataset["lmp_adjustment"].fillna(0 * dataset["lmp"])
    if "on" in dataset:
        has_status = market.run.case.fleet.has_status | dataset["on"].notnull().any("interval")
        dataset["on"] = dataset["on"].fillna(1).where(has_status)
    if (starts := market.horizon.starts) is not None:
        dataset = dataset.assign_coords(start=("interval", np.array([start.isoformat() for start in starts], object)))
    return dataset


def _summary(
    market: RollingHorizon, windows: list[dict[str, Any]], dataset: xr.Dataset, frames: dict[str, pd.DataFrame]
) -> dict[str, Any]:
    cost, penalty = (float(dataset[name].sum()) for name in ("rule_cost", "penalty_cost"))
    about = market.run.describe()
    about["size"]["interval"] = market.horizon.count
    about["design"]["derived"] = list(dict.fromkeys(name for window in windows for name in window["design"]["derived"]))
    assumptions = (text for window in windows for text in window["assumptions"] if not text.startswith("time."))
    about["assumptions"] = list(dict.fromkeys([*about["assumptions"], *assumptions]))
    about["warnings"] = [*about["warnings"], *_window_warnings(windows, about["warnings"])]
    return {
        "format": FORMAT,
        "case": about["case"],
        "interrupted": False,
        "status": "optimal" if all(window["status"] == "optimal" for window in windows) else "feasible",
        "cost": rounded(cost),
        "penalty_cost": rounded(penalty),
        "objective": rounded(cost + penalty),
        # The sum of the windows' MILP bounds is not a bound for the whole horizon.
        "bound": None,
        "gap": None,
        "pricing": {
            "method": windows[0]["pricing"]["method"],
            "of_schedule": all(window["pricing"]["of_schedule"] for window in windows),
        },
        **totals(dataset, frames),
        **about,
        "options": windows[0]["options"],
        "timings": {"total": round(sum(window["timings"]["total"] for window in windows), 3)},
        "simulation": {"market": market.name, "worst_gap": max(window["gap"] for window in windows)},
        "tables": [*LAYOUTS, *frames],
    }


def _window_warnings(windows: list[dict[str, Any]], known: list[str]) -> list[str]:
    """Return each warning that is not `known`, with the numbers of the windows that raised it."""
    where: dict[str, list[int]] = {}
    for number, summary in enumerate(windows, 1):
        for text in (text for text in summary["warnings"] if text not in known):
            where.setdefault(text, []).append(number)
    return [f"In window {format_names(numbers)}: {text}" for text, numbers in where.items()]
