"""The pages of a comparison and of an experiment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mkt.charts.drawing import (
    ALARM,
    COLOURS,
    Chart,
    chart,
    label,
    named_axis,
    numbers,
    steps,
    time_axis,
    titled,
)
from mkt.explanation.wording import setting
from mkt.reports.page import Grid, Page, Part, Picture
from mkt.reports.result_page import pairs
from mkt.results.metrics import as_rows, figure, mean_price, shown
from mkt.studies.comparison import Comparison
from mkt.studies.experiment.run import Experiment
from mkt.studies.experiment.summary import days_together

MAX_NAMED, MAX_HEADLINES = 20, 6
BY_DAY = ("mean_price", "cost", "shortage_mwh")


def comparison_page(compared: Comparison) -> Page:
    """Lay out results side by side."""
    names = list(compared.results)
    warnings = [f"{name}: {text}" for name, result in compared.results.items() for text in result.summary["warnings"]]
    rules = compared.rules.map(lambda active: "active" if active else "").reset_index(names="rule")
    sections = {
        "Figures": [_figures(compared.figures)],
        "Prices": _mean_prices(compared),
        "Who gains": [Picture(f"From {names[0]} to {name}", _gains(compared.gains(name))) for name in names[1:]],
        "What differs": [
            Grid.of("Rules", rules),
            Grid.of("Settings", compared.settings.map(setting).reset_index(names="setting")),
        ],
    }
    about = f"{len(names)} results side by side. Money is in the case's currency."
    return Page(" against ".join(names), about, _headline(compared.figures), compared.warnings + warnings, sections)


def _headline(table: pd.DataFrame) -> list[tuple[str, str, str]]:
    return [
        (str(name), shown("", own["mean_price"]), f"mean price per MWh; cost {shown('', own['cost'])}")
        for name, own in table.iloc[:, :MAX_HEADLINES].items()
    ]


def _figures(table: pd.DataFrame) -> Grid:
    return Grid("", ["", *table.columns], as_rows(table), [False, *[True] * len(table.columns)])


def _mean_prices(compared: Comparison) -> Iterator[Part]:
    """Results of other times than the first's are laid over it, by the hours since each began."""
    axes = [time_axis(result) for result in compared.results.values()]
    if not all(isinstance(placed["x0"], str) and placed["x0"] == axes[0][0]["x0"] for placed, _ in axes):
        hours = (result.summary["settings"]["time.minutes"] / 60 for result in compared.results.values())
        axes = [({"x0": 0, "dx": length}, titled("Hours from the start")) for length in hours]
    traces = [
        steps(name, mean_price(result), placed)
        for (name, result), (placed, _) in zip(compared.results.items(), axes, strict=True)
    ]
    yield Picture("Mean price, weighted by load", chart(traces, axes[0][1], titled("Price per MWh"), hovermode="x"))


def _gains(change: "pd.Series[float]") -> Chart | None:
    if (change := change[change.abs().nlargest(MAX_NAMED).index].sort_values()).empty:
        return None
    bars = {"type": "bar", "orientation": "h", "x": numbers(change), "y": list(map(label, change.index))}
    look = {"marker": {"color": np.where(change > 0, COLOURS[0], ALARM).tolist()}}
    return chart([bars | look], titled("Gain"), named_axis(dtick=1), showlegend=False, height=80 + 22 * len(change))


def experiment_page(done: Experiment) -> Page:
    """Lay out an experiment: each design with its days together, then day by day, then each run."""
    about, runs = done.summary["experiment"], done.runs
    varied, table = days_together(runs, about["dimensions"])
    designs = [[name, *(", ".join(flags) for flags in own.values())] for name, own in about["designs"].items()]
    sections = {
        "Figures": [_figures(table)],
        "Prices": _by_interval(done, varied),
        "By day": [_by_day(runs, varied, name) for name in BY_DAY if "day" in runs and runs["day"].nunique() > 1],
        "Runs": [Grid.of("", runs.dropna(axis="columns", how="all"), file="runs.csv")],
        "Designs": [
            Grid("", ["design", "plugins", "without", "prefer"], designs),
            Grid("Versions", [], pairs(done.summary["versions"]), folded=True),
        ],
    }
    warnings = [f"{run['run']} failed: {run['reason']}" for run in about["failed"]] + done.summary["warnings"]
    text = f"{about['runs']:,} runs, by {', '.join(about['dimensions'])}. Money is in the case's currency."
    return Page(about["study"], text, _headline(table), warnings, sections)


def _by_interval(done: Experiment, varied: list[str]) -> Iterator[Part]:
    if "price" not in done.dataset:
        return
    prices = done.dataset["price"].to_series().dropna().groupby(varied, sort=False)
    ranked = {labels: np.sort(own.to_numpy())[::-1] for labels, own in prices}
    traces = [
        steps(", ".join(map(str, labels)), own, {"x0": 0, "dx": 100 / len(own)}) for labels, own in ranked.items()
    ]
    yield Picture(
        "How often the mean price is exceeded", chart(traces, titled("% of intervals"), titled("Price per MWh"))
    )


def _by_day(runs: pd.DataFrame, varied: list[str], name: str) -> Picture:
    traces = [
        {
            "type": "scatter",
            "name": label(", ".join(map(str, labels))),
            "x": list(map(str, rows["day"])),
            "y": numbers(rows[name]),
        }
        for labels, rows in runs.groupby(varied, sort=False)
    ]
    days = named_axis() if runs["day"].nunique() < 15 else {}
    return Picture(figure(name).label, chart(traces, days, titled(figure(name).label), hovermode="x", height=300))
