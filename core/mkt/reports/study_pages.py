"""The report pages of a comparison and of an experiment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mkt.charts.drawing import (
    ALARM,
    COLOURS,
    Chart,
    category_axis,
    chart,
    escape_label,
    json_numbers,
    numeric_axis,
    step_line,
    time_axis,
)
from mkt.explanation.formatting import format_setting
from mkt.reports.page import ChartPanel, Page, Part, TextTable
from mkt.reports.result_page import setting_rows
from mkt.results.metrics import describe_metric, format_metric, format_metrics_table, load_weighted_lmp
from mkt.studies.comparison import Comparison
from mkt.studies.experiment.run import Experiment
from mkt.studies.experiment.summary import aggregate_days

MAX_NAMED, MAX_HEADLINES = 20, 6
BY_DAY = ("mean_price", "cost", "shortage_mwh")


def comparison_page(compared: Comparison) -> Page:
    """Lay out results side by side."""
    names = list(compared.results)
    warnings = [f"{name}: {text}" for name, result in compared.results.items() for text in result.summary["warnings"]]
    rules = compared.rules.map(lambda active: "active" if active else "").reset_index(names="rule")
    sections = {
        "Metrics": [_metrics_table(compared.figures)],
        "Prices": _mean_prices(compared),
        "Changes in profit": [
            ChartPanel(f"From {names[0]} to {name}", _profit_change_chart(compared.gains(name))) for name in names[1:]
        ],
        "What differs": [
            TextTable.of("Rules", rules),
            TextTable.of("Settings", compared.settings.map(format_setting).reset_index(names="setting")),
        ],
    }
    about = f"{len(names)} results side by side. Money is in the case's currency."
    return Page(" against ".join(names), about, _headline(compared.figures), compared.warnings + warnings, sections)


def _headline(table: pd.DataFrame) -> list[tuple[str, str, str]]:
    return [
        (str(name), format_metric("", own["mean_price"]), f"mean LMP per MWh; cost {format_metric('', own['cost'])}")
        for name, own in table.iloc[:, :MAX_HEADLINES].items()
    ]


def _metrics_table(table: pd.DataFrame) -> TextTable:
    return TextTable("", ["", *table.columns], format_metrics_table(table), [False, *[True] * len(table.columns)])


def _mean_prices(compared: Comparison) -> Iterator[Part]:
    """Plot each result's mean LMP. Results with different start times are aligned by hours from their start."""
    axes = [time_axis(result) for result in compared.results.values()]
    if not all(isinstance(x_steps["x0"], str) and x_steps["x0"] == axes[0][0]["x0"] for x_steps, _ in axes):
        hours = (result.summary["settings"]["time.minutes"] / 60 for result in compared.results.values())
        axes = [({"x0": 0, "dx": length}, numeric_axis("Hours from the start")) for length in hours]
    traces = [
        step_line(name, load_weighted_lmp(result), x_steps)
        for (name, result), (x_steps, _) in zip(compared.results.items(), axes, strict=True)
    ]
    yield ChartPanel("Load-weighted mean LMP", chart(traces, axes[0][1], numeric_axis("LMP per MWh"), hovermode="x"))


def _profit_change_chart(change: "pd.Series[float]") -> Chart | None:
    if (change := change[change.abs().nlargest(MAX_NAMED).index].sort_values()).empty:
        return None
    bars = {"type": "bar", "orientation": "h", "x": json_numbers(change), "y": list(map(escape_label, change.index))}
    style = {"marker": {"color": np.where(change > 0, COLOURS[0], ALARM).tolist()}}
    return chart(
        [bars | style], numeric_axis("Gain"), category_axis(dtick=1), showlegend=False, height=80 + 22 * len(change)
    )


def experiment_page(done: Experiment) -> Page:
    """Lay out an experiment: each design's metrics over all days, then by day, then by run."""
    about, runs = done.summary["experiment"], done.runs
    varied, table = aggregate_days(runs, about["dimensions"])
    designs = [[name, *(", ".join(flags) for flags in own.values())] for name, own in about["designs"].items()]
    sections = {
        "Metrics": [_metrics_table(table)],
        "Prices": _price_duration_curves(done, varied),
        "By day": [_by_day(runs, varied, name) for name in BY_DAY if "day" in runs and runs["day"].nunique() > 1],
        "Runs": [TextTable.of("", runs.dropna(axis="columns", how="all"), file="runs.csv")],
        "Designs": [
            TextTable("", ["design", "plugins", "without", "prefer"], designs),
            TextTable("Versions", [], setting_rows(done.summary["versions"]), folded=True),
        ],
    }
    warnings = [f"{run['run']} failed: {run['reason']}" for run in about["failed"]] + done.summary["warnings"]
    text = f"{about['runs']:,} runs, by {', '.join(about['dimensions'])}. Money is in the case's currency."
    return Page(about["study"], text, _headline(table), warnings, sections)


def _price_duration_curves(done: Experiment, varied: list[str]) -> Iterator[Part]:
    if "price" not in done.dataset:
        return
    prices = done.dataset["price"].to_series().dropna().groupby(varied, sort=False)
    ranked = {labels: np.sort(own.to_numpy())[::-1] for labels, own in prices}
    traces = [
        step_line(", ".join(map(str, labels)), own, {"x0": 0, "dx": 100 / len(own)}) for labels, own in ranked.items()
    ]
    yield ChartPanel(
        "Price duration curve of the mean LMP",
        chart(traces, numeric_axis("% of intervals"), numeric_axis("LMP per MWh")),
    )


def _by_day(runs: pd.DataFrame, varied: list[str], name: str) -> ChartPanel:
    traces = [
        {
            "type": "scatter",
            "name": escape_label(", ".join(map(str, labels))),
            "x": list(map(str, rows["day"])),
            "y": json_numbers(rows[name]),
        }
        for labels, rows in runs.groupby(varied, sort=False)
    ]
    days = category_axis() if runs["day"].nunique() < 15 else {}
    return ChartPanel(
        describe_metric(name).label,
        chart(traces, days, numeric_axis(describe_metric(name).label), hovermode="x", height=300),
    )
