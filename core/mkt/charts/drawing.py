"""Building blocks of the charts: colours, axes, step lines, heat maps and escaped labels."""

import datetime
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mkt.results.tables import ResultTables

Chart = dict[str, Any]
Trace = dict[str, Any]
# These can be told apart with the common kinds of colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6b5b95", "#8c6d31", "#b8b000", "#999999")
HEAT = ("#2c5f9e", "#7fb2d6", "#f1e9c6", "#f0a04b", "#b2182b")
INK, RULE, ALARM = "#1f2933", "#e4e7eb", "#c81e1e"
# A heat map has at most this many rows and cells, so that its labels can be read and its page stays small.
MAX_ROWS, MAX_CELLS = 40, 150_000


def escape_label(name: object) -> str:
    """Escape a name. plotly interprets HTML tags in any text, and in a notebook TeX as well."""
    return escape(str(name), quote=False).replace("$", "&#36;")


def json_numbers(values: ArrayLike, decimals: int = 2) -> list[Any]:
    """Return rounded values as nested lists for JSON, with None for NaN and infinity."""
    rounded = np.asarray(values, float).round(decimals) + 0.0
    return list(np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist())


def chart(traces: Iterable[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Chart:
    axis = {"gridcolor": RULE, "zerolinecolor": "#9aa5b1", "automargin": True}
    style = {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "colorway": COLOURS,
        "plot_bgcolor": "white",
        "height": 360,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0, "traceorder": "normal"},
        "showlegend": True,
        "hoverlabel": {"namelength": -1},
    }
    return {"data": list(traces), "layout": style | {"xaxis": axis | x, "yaxis": axis | y} | layout}


def numeric_axis(text: str, **more: Any) -> dict[str, Any]:
    """Return a numeric axis with a title."""
    return {"title": {"text": text, "standoff": 8}, "tickformat": ",~f", "hoverformat": ",.2f", **more}


def category_axis(**more: Any) -> dict[str, Any]:
    """Return a category axis, so that a name such as "101" is not read as a number."""
    return {"type": "category", "showgrid": False, **more}


def time_axis(result: ResultTables) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a trace's `x0` and `dx`, and the time axis. One UTC offset is used, so no local hour occurs twice."""
    count = result.dataset.sizes["interval"]
    if "start" not in result.dataset.coords:
        # Each step is centred on its interval number. Its start, n - 0.5, rounds to n in the hover label.
        ticks = {"dtick": 1} if count < 12 else {}
        return {"x0": 0.5, "dx": 1}, {"title": {"text": "Interval"}, "hoverformat": "d", **ticks}
    first, last = (datetime.datetime.fromisoformat(result.dataset["start"].values[at]) for at in (0, -1))
    step_line = {
        "x0": first.replace(tzinfo=None).isoformat(),
        "dx": result.summary["settings"]["time.minutes"] * 60_000,
    }
    title = {} if first.utcoffset() == last.utcoffset() else {"title": {"text": f"Time at {first.tzname()}"}}
    return step_line, {"type": "date", **title}


def step_line(name: object, values: ArrayLike, x_steps: dict[str, Any], **more: Any) -> Trace:
    """Return a step line, on which each value holds to the end of its interval."""
    rounded = json_numbers(values)
    line = {"shape": "hv", "width": 2} | more.pop("line", {})
    return (
        {"type": "scatter", "mode": "lines", "name": escape_label(name), "y": rounded + rounded[-1:], "line": line}
        | x_steps
        | more
    )


def heat_scale(values: np.ndarray) -> list[list[Any]]:
    """Return a colour scale by quantiles of the distinct values, so that a price spike does not flatten the rest."""
    distinct = np.unique(values[np.isfinite(values)].round(2))
    if len(distinct) < 2:
        return [[0, HEAT[1]], [1, HEAT[1]]]
    marks = np.quantile(distinct, np.linspace(0, 1, len(HEAT)))
    return [[float(at), colour] for at, colour in zip((marks - marks[0]) / np.ptp(marks), HEAT, strict=True)]


def heat_map(result: ResultTables, names: Iterable[object], values: np.ndarray, **more: Any) -> Chart:
    """Return a chart with a row for each name, and a column for each interval."""
    x_steps, axis = time_axis(result)
    if isinstance(x_steps["x0"], str):
        middle = datetime.datetime.fromisoformat(x_steps["x0"]) + datetime.timedelta(milliseconds=x_steps["dx"] / 2)
        x_steps = x_steps | {"x0": middle.isoformat()}
    else:
        x_steps = x_steps | {"x0": 1}
    trace = (
        {"type": "heatmap", "z": json_numbers(values), "y": list(map(escape_label, names)), "ygap": 1} | x_steps | more
    )
    rows = category_axis(autorange="reversed", dtick=1, tickfont={"size": 10})
    return chart([trace], axis | {"showgrid": False}, rows, height=max(200, 80 + 14 * len(values)), showlegend=False)


def rows_that_fit(result: ResultTables) -> int:
    return int(np.clip(MAX_CELLS // result.dataset.sizes["interval"], 5, MAX_ROWS))


def sample_by_rank(values: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of at most `count` values, sampled evenly by rank from the highest to the lowest."""
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    return order if len(order) <= count else order[np.linspace(0, len(order) - 1, count).round().astype(int)]
