"""Results side by side."""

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
from mkt.results.metrics import figures, profits
from mkt.run.result import Result, load

Given = Result | str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    """Each table has a column for each result. Get one from `mkt.compare`."""

    figures: pd.DataFrame
    """Cost, prices, payments, shortage and congestion."""
    profits: pd.DataFrame
    """Of each resource: revenue and make-whole payment, less cost."""
    rules: pd.DataFrame
    """Whether each rule is active, for the rules that differ."""
    settings: pd.DataFrame
    """The settings, options and versions that differ; None where a result has no use for one."""
    warnings: list[str]
    """Why a difference may not be the design's doing."""
    results: Mapping[str, Result]

    def gains(self, name: str) -> "pd.Series[float]":
        """Return what each resource, and the fixed demand, gains from the first result to this one, least first."""
        own = pd.concat([-self.figures.loc[["load_payment"]].set_axis(["(fixed demand)"]), self.profits])
        change = (own[name] - own.iloc[:, 0]).sort_values(kind="stable")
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


def compare(results: Iterable[Given] | Mapping[str, Given]) -> Comparison:
    """Compare two or more results or result folders. A mapping gives them names."""
    given = [results] if isinstance(results, str | os.PathLike | Result) else results
    named = dict(given) if isinstance(given, Mapping) else _named(list(given))
    if len(named) < 2:
        raise InputError("Give at least two results to compare.")
    loaded = {name: one if isinstance(one, Result) else load(one) for name, one in named.items()}
    table = pd.DataFrame({name: figures(result) for name, result in loaded.items()})
    gains = pd.concat({name: profits(result) for name, result in loaded.items()}, axis="columns", sort=False)
    rules = _differing({name: dict.fromkeys(result.summary["rules"], True) for name, result in loaded.items()})
    settings = _differing({name: _chosen(result.summary) for name, result in loaded.items()})
    return Comparison(table, gains, rules.notna(), settings, list(_warnings(loaded, table)), loaded)


def _named(results: list[Given]) -> dict[str, Given]:
    """Name a result by its folder, and as much of its path as tells it from the others."""
    names = ["result" if isinstance(one, Result) else Path(one).resolve().name for one in results]
    names = [
        os.fspath(one) if names.count(name) > 1 and not isinstance(one, Result) else name
        for name, one in zip(names, results, strict=True)
    ]
    return {
        f"{name} {number}" if names.count(name) > 1 else name: one
        for number, (name, one) in enumerate(zip(names, results, strict=True), 1)
    }


def _chosen(summary: Mapping[str, Any]) -> dict[str, Any]:
    rolling = {key: summary.get("simulation", {}).get(key) for key in ("step", "look_ahead")}
    groups = {"option": summary["options"] | rolling, "version": summary["versions"]}
    others = {f"{group} {key}": value for group, values in groups.items() for key, value in values.items()}
    return {"case": summary["case"], **summary["settings"], **others}


def _differing(values: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    keys = dict.fromkeys(key for own in values.values() for key in own)
    rows = {key: [own.get(key) for own in values.values()] for key in keys}
    rows = {key: row for key, row in rows.items() if any(value != row[0] for value in row)}
    return pd.DataFrame(list(rows.values()), list(rows), list(values), dtype=object)


def _warnings(results: Mapping[str, Result], table: pd.DataFrame) -> Iterator[str]:
    (first, base), *others = results.items()
    for name, result in others:
        mwh = [float(one.dataset["demand"].sum()) * one.summary["settings"]["time.minutes"] for one in (base, result)]
        if table[name]["hours"] != table[first]["hours"] or not np.isclose(*mwh):
            yield f"{name} and {first} differ in their horizon or their demand, and not only in their rules."
        if set(result.dataset.get_index("resource")) != set(base.dataset.get_index("resource")):
            yield f"{name} and {first} do not have the same resources."
        objectives = np.array([one.summary["objective"] for one in (base, result)])
        unproved = np.max(np.abs(objectives) * table.loc["gap", [first, name]].to_numpy(dtype=float))
        if 0.005 < abs(objectives[1] - objectives[0]) <= unproved:
            yield f"The objectives of {name} and {first} differ by less than their gaps. Solve both with a smaller gap."
