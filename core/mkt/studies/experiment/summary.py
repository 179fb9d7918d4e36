"""The metrics of an experiment's runs, as a table (`runs.csv`) and as a dataset (`experiment.nc`)."""

import datetime
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from mkt.formats.rounding import DECIMALS
from mkt.results.folder import CHECKPOINT_FOLDERS
from mkt.results.metrics import (
    METRICS,
    PRODUCT_PRICE_PREFIX,
    aggregate_metrics,
    compute_metrics,
    load_weighted_lmp,
    profits,
)
from mkt.run.result import Result
from mkt.studies.experiment.jobs import SweepPoint
from mkt.studies.experiment.study_file import Study

TEXT_COLUMNS = ("status", "reason", "folder")


@dataclass(frozen=True)
class RunSummary:
    """The metrics of one run, which stay in memory while its full result is on disk."""

    name: str
    status: str
    reason: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    series: dict[str, "pd.Series[float]"] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    seconds: float = 0.0

    @classmethod
    def of(cls, name: str, result: Result) -> Self:
        series = {"price": load_weighted_lmp(result).to_series(), "profit": profits(result)}
        summary = result.summary
        return cls(
            name,
            summary["status"],
            None,
            compute_metrics(result),
            series,
            summary["warnings"],
            summary["timings"]["total"],
        )


def _axes(study: Study) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {"design": list(study.designs), "case": list(study.cases), "day": study.days}
    return {dim: labels for dim, labels in axes.items() if labels} | {
        key: _labels(values) for key, values in study.sweep.items()
    }


def _labels(values: list[Any]) -> list[Any]:
    """Return the coordinate labels of swept values: the numbers themselves, or text if any value is not a number."""
    if all(type(value) in (int, float) for value in values):
        return values
    return [value if isinstance(value, str) else json.dumps(value, default=str) for value in values]


def _coordinates(study: Study, point: SweepPoint) -> dict[str, Any]:
    swept = {key: _labels(values)[at] for (key, values), at in zip(study.sweep.items(), point.swept, strict=True)}
    return {"design": point.design, "case": point.case, **({"day": point.day} if study.days else {}), **swept}


def run_label(study: Study, point: SweepPoint) -> str:
    """Return the label of a run in messages."""
    coordinates = _coordinates(study, point)
    return ", ".join(f"{key} = {label}" if key in study.sweep else str(label) for key, label in coordinates.items())


def runs_table(study: Study, points: Sequence[SweepPoint], run_summaries: Sequence[RunSummary]) -> pd.DataFrame:
    """Return a row for each run, and a column for each metric."""
    rows = [
        _coordinates(study, point)
        | {"status": run.status, **dict.fromkeys(METRICS, np.nan), **run.metrics, "reason": run.reason}
        | {"folder": f"{CHECKPOINT_FOLDERS['experiment']}/{run.name}" if run.reason is None else None}
        for point, run in zip(points, run_summaries, strict=True)
    ]
    table = pd.DataFrame(rows)
    return table[[*(name for name in table if name not in TEXT_COLUMNS[1:]), *TEXT_COLUMNS[1:]]]


def aggregate_days(runs: pd.DataFrame, dimensions: Sequence[str]) -> tuple[list[str], pd.DataFrame]:
    """Return the dimensions other than `day` that vary, and the metrics of each combination over all days.

    A combination with a failed run has a column of NaN.
    """
    names = [str(name) for name in runs if name in METRICS or str(name).startswith(PRODUCT_PRICE_PREFIX)]
    varied = [dim for dim in dimensions if dim == "design" or (dim != "day" and runs[dim].nunique() > 1)]
    columns = {
        ", ".join(map(str, labels)): aggregate_metrics(rows[names])
        if rows["reason"].isna().all()
        else pd.Series(np.nan, names)
        for labels, rows in runs.groupby(varied, sort=False)
    }
    return varied, pd.DataFrame(columns)


def runs_dataset(study: Study, points: Sequence[SweepPoint], run_summaries: Sequence[RunSummary]) -> xr.Dataset:
    """Return the metrics over the study's dimensions, with mean LMPs by interval and profits by resource."""
    axes, table = _axes(study), runs_table(study, points, run_summaries)
    shape = [len(labels) for labels in axes.values()]
    at = tuple(pd.Index(labels).get_indexer(pd.Index(table[dim])) for dim, labels in axes.items())
    order = np.argsort(np.ravel_multi_index(at, shape))

    def to_variable(rows: "pd.Series[Any] | pd.DataFrame", *extra_dims: str) -> xr.Variable:
        values = rows.to_numpy(dtype=object if isinstance(rows, pd.Series) and rows.name in TEXT_COLUMNS else float)[
            order
        ]
        return xr.Variable([*axes, *extra_dims], values.reshape(*shape, *values.shape[1:]))

    data = {name: to_variable(table[name].fillna("")) for name in TEXT_COLUMNS} | {
        name: to_variable(table[name]) for name in METRICS
    }
    products = table[[name for name in table if str(name).startswith(PRODUCT_PRICE_PREFIX)]]
    with_extra_dim = {
        ("product_price", "product"): products.rename(columns=lambda name: name.removeprefix(PRODUCT_PRICE_PREFIX)),
        ("price", "interval"): pd.DataFrame([dict(run.series.get("price", {})) for run in run_summaries], table.index),
        ("profit", "resource"): pd.DataFrame(
            [dict(run.series.get("profit", {})) for run in run_summaries], table.index
        ),
    }
    data |= {
        name: to_variable(rows, dim).round(DECIMALS) for (name, dim), rows in with_extra_dim.items() if rows.shape[1]
    }
    labels = axes | {dim: list(rows.columns) for (_, dim), rows in with_extra_dim.items() if rows.shape[1]}
    return xr.Dataset(data, {dim: _coordinate(values) for dim, values in labels.items()})


def _coordinate(labels: list[Any]) -> np.ndarray:
    if isinstance(labels[0], datetime.date):
        return np.array(labels, "datetime64[s]")
    return np.array(labels, object if isinstance(labels[0], str) else None)
