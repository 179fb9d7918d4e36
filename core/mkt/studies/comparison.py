"""`mkt.compare`: the metrics, profits, rules and settings of several results, side by side."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.errors import InputError
from mkt.results.metrics import compute_metrics, profits
from mkt.run.result import Result, load

ResultOrFolder = Result | str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    """Several results side by side, as `mkt.compare` returns them. Each table has one column per result."""

    figures: pd.DataFrame
    """One row per metric: production cost, LMPs, load payment, uplift, unserved energy and congestion rent."""
    profits: pd.DataFrame
    """One row per resource: revenue + make-whole payment - cost."""
    rules: pd.DataFrame
    """One row per rule that is active in only some of the results: True where it is active."""
    settings: pd.DataFrame
    """One row per setting, solver option or version that differs; None where a result does not use it."""
    warnings: list[str]
    """Reasons other than market design for which the results may differ, such as demand or the MIP gap."""
    results: Mapping[str, Result]
    """The results, by name."""

    def gains(self, name: str) -> "pd.Series[float]":
        """Return each resource's change in profit from the first result to result `name`, in ascending order.

        The row `(fixed demand)` is the fall in the load payment. Changes below 0.005 are left out.
        """
        entries = pd.concat([-self.figures.loc[["load_payment"]].set_axis(["(fixed demand)"]), self.profits])
        change = (entries[name] - entries.iloc[:, 0]).sort_values(kind="stable")
        return change[change.abs() >= 0.005]

    def to_dict(self) -> dict[str, Any]:
        """Return what `mkt compare --json` prints."""
        tables = {name: getattr(self, name) for name in ("figures", "profits", "rules", "settings")}
        plain = {name: json.loads(table.to_json(orient="index", double_precision=8)) for name, table in tables.items()}
        return {"results": list(self.results), **plain, "warnings": self.warnings}

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        tables = (self.figures.round(2), self.rules, self.settings)
        return f"<ul>{warnings}</ul>" + "".join(table.to_html() for table in tables if len(table))


def compare(results: Iterable[ResultOrFolder] | Mapping[str, ResultOrFolder]) -> Comparison:
    """Compare two or more results or result folders. Pass a mapping to name them. The first is the baseline."""
    given = [results] if isinstance(results, str | os.PathLike | Result) else results
    named = dict(given) if isinstance(given, Mapping) else _name_results(list(given))
    if len(named) < 2:
        raise InputError("Give at least two results to compare.")
    loaded = {name: result if isinstance(result, Result) else load(result) for name, result in named.items()}
    table = pd.DataFrame({name: compute_metrics(result) for name, result in loaded.items()})
    profit_table = pd.concat({name: profits(result) for name, result in loaded.items()}, axis="columns", sort=False)
    rules = _differing_rows({name: dict.fromkeys(result.summary["rules"], True) for name, result in loaded.items()})
    settings = _differing_rows({name: _run_settings(result.summary) for name, result in loaded.items()})
    return Comparison(
        table, profit_table, rules.notna(), settings, list(_comparability_warnings(loaded, table)), loaded
    )


def _name_results(results: list[ResultOrFolder]) -> dict[str, ResultOrFolder]:
    """Name each result by its folder; by its path, and then a number, where names collide."""
    names = ["result" if isinstance(result, Result) else Path(result).resolve().name for result in results]
    names = [
        os.fspath(result) if names.count(name) > 1 and not isinstance(result, Result) else name
        for name, result in zip(names, results, strict=True)
    ]
    return {
        f"{name} {number}" if names.count(name) > 1 else name: result
        for number, (name, result) in enumerate(zip(names, results, strict=True), 1)
    }


def _run_settings(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a result's case name, settings, solver options and versions as one flat mapping."""
    rolling = {key: summary.get("simulation", {}).get(key) for key in ("step", "look_ahead")}
    groups = {"option": summary["options"] | rolling, "version": summary["versions"]}
    others = {f"{group} {key}": value for group, values in groups.items() for key, value in values.items()}
    return {"case": summary["case"], **summary["settings"], **others}


def _differing_rows(values: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    keys = dict.fromkeys(key for entries in values.values() for key in entries)
    rows = {key: [entries.get(key) for entries in values.values()] for key in keys}
    rows = {key: row for key, row in rows.items() if any(value != row[0] for value in row)}
    return pd.DataFrame(list(rows.values()), list(rows), list(values), dtype=object)


def _comparability_warnings(results: Mapping[str, Result], table: pd.DataFrame) -> Iterator[str]:
    (first, base), *others = results.items()
    for name, result in others:
        pair = base, result
        mwh = [float(each.dataset["demand"].sum()) * each.summary["settings"]["time.minutes"] for each in pair]
        if table[name]["hours"] != table[first]["hours"] or not np.isclose(*mwh):
            yield f"{name} and {first} differ in their horizon or their demand, and not only in their rules."
        if set(result.dataset.get_index("resource")) != set(base.dataset.get_index("resource")):
            yield f"{name} and {first} do not have the same resources."
        objectives = np.array([each.summary["objective"] for each in pair])
        gap_amount = np.max(np.abs(objectives) * table.loc["gap", [first, name]].to_numpy(dtype=float))
        if 0.005 < abs(objectives[1] - objectives[0]) <= gap_amount:
            yield f"The objectives of {name} and {first} differ by less than their MIP gaps. Use a smaller gap."
