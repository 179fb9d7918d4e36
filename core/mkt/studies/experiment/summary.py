"""The figures of an experiment's runs, as one table and as one dataset."""

import datetime
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mkt.formats.rounding import DECIMALS
from mkt.results.folder import PIECES
from mkt.results.metrics import FIGURES, PRODUCT_PRICE, combined, figures, mean_price, profits
from mkt.run.result import Result
from mkt.studies.experiment.jobs import Point
from mkt.studies.experiment.study_file import Study

TEXTS = ("status", "reason", "folder")


@dataclass(frozen=True)
class Finding:
    """What is kept in memory of one run."""

    name: str
    status: str
    reason: str | None = None
    figures: dict[str, float] = field(default_factory=dict)
    series: dict[str, "pd.Series[float]"] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    seconds: float = 0.0

    @classmethod
    def of(cls, name: str, result: Result) -> Self:
        series = {"price": mean_price(result).to_series(), "profit": profits(result)}
        summary = result.summary
        return cls(
            name, summary["status"], None, figures(result), series, summary["warnings"], summary["timings"]["total"]
        )


def _axes(study: Study) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {"design": list(study.designs), "case": list(study.cases), "day": study.days}
    return {dim: labels for dim, labels in axes.items() if labels} | {
        key: _labels(values) for key, values in study.sweep.items()
    }


def _labels(values: list[Any]) -> list[Any]:
    """Numbers stay numbers. A curve, or a mixture, becomes text."""
    if all(type(value) in (int, float) for value in values):
        return values
    return [value if isinstance(value, str) else json.dumps(value, default=str) for value in values]


def _place(study: Study, point: Point) -> dict[str, Any]:
    swept = {key: _labels(values)[at] for (key, values), at in zip(study.sweep.items(), point.swept, strict=True)}
    return {"design": point.design, "case": point.case, **({"day": point.day} if study.days else {}), **swept}


def title(study: Study, point: Point) -> str:
    """Name a run for people."""
    place = _place(study, point)
    return ", ".join(f"{key} = {label}" if key in study.sweep else str(label) for key, label in place.items())


def as_table(study: Study, points: Sequence[Point], findings: Sequence[Finding]) -> pd.DataFrame:
    """Return a row for each run, and a column for each figure."""
    rows = [
        _place(study, point)
        | {"status": one.status, **dict.fromkeys(FIGURES, np.nan), **one.figures, "reason": one.reason}
        | {"folder": f"{PIECES['experiment']}/{one.name}" if one.reason is None else None}
        for point, one in zip(points, findings, strict=True)
    ]
    table = pd.DataFrame(rows)
    return table[[*(name for name in table if name not in TEXTS[1:]), *TEXTS[1:]]]


def days_together(runs: pd.DataFrame, dimensions: Sequence[str]) -> tuple[list[str], pd.DataFrame]:
    """Return what else varies, and a column of figures for each of its values. A failed run leaves its column blank."""
    names = [str(name) for name in runs if name in FIGURES or str(name).startswith(PRODUCT_PRICE)]
    varied = [dim for dim in dimensions if dim == "design" or (dim != "day" and runs[dim].nunique() > 1)]
    columns = {
        ", ".join(map(str, labels)): combined(rows[names]) if rows["reason"].isna().all() else pd.Series(np.nan, names)
        for labels, rows in runs.groupby(varied, sort=False)
    }
    return varied, pd.DataFrame(columns)


def as_dataset(study: Study, points: Sequence[Point], findings: Sequence[Finding]) -> xr.Dataset:
    """Return the figures over the study's dimensions, with each run's prices by interval and profits by resource."""
    axes, table = _axes(study), as_table(study, points, findings)
    shape = [len(labels) for labels in axes.values()]
    at = tuple(pd.Index(labels).get_indexer(pd.Index(table[dim])) for dim, labels in axes.items())
    order = np.argsort(np.ravel_multi_index(at, shape))

    def laid_out(rows: "pd.Series[Any] | pd.DataFrame", *further: str) -> xr.Variable:
        values = rows.to_numpy(dtype=object if isinstance(rows, pd.Series) and rows.name in TEXTS else float)[order]
        return xr.Variable([*axes, *further], values.reshape(*shape, *values.shape[1:]))

    data = {name: laid_out(table[name].fillna("")) for name in TEXTS} | {
        name: laid_out(table[name]) for name in FIGURES
    }
    products = table[[name for name in table if str(name).startswith(PRODUCT_PRICE)]]
    wider = {
        ("product_price", "product"): products.rename(columns=lambda name: name.removeprefix(PRODUCT_PRICE)),
        ("price", "interval"): pd.DataFrame([dict(one.series.get("price", {})) for one in findings], table.index),
        ("profit", "resource"): pd.DataFrame([dict(one.series.get("profit", {})) for one in findings], table.index),
    }
    data |= {name: laid_out(rows, dim).round(DECIMALS) for (name, dim), rows in wider.items() if rows.shape[1]}
    labels = axes | {dim: list(rows.columns) for (_, dim), rows in wider.items() if rows.shape[1]}
    return xr.Dataset(data, {dim: _coordinate(values) for dim, values in labels.items()})


def _coordinate(labels: list[Any]) -> np.ndarray:
    if isinstance(labels[0], datetime.date):
        return np.array(labels, "datetime64[s]")
    return np.array(labels, object if isinstance(labels[0], str) else None)
