"""Charts of what resources offered, did and earned."""

import re

import numpy as np
import pandas as pd

from mkt.charts import drawing
from mkt.charts.drawing import (
    ALARM,
    COLOURS,
    INK,
    Chart,
    Trace,
    chart,
    label,
    numbers,
    steps,
    time_axis,
    titled,
)
from mkt.results.metrics import NOTICEABLE, mean_price
from mkt.results.tables import ResultTables, causes_of

SUPPLYING = ("generator", "import", "virtual_supply")
FUEL_COLOURS = {
    "coal|lignite": "#55585c",
    "gas|^ng$": "#e8853a",
    "oil|diesel": "#8c5a3c",
    "nuclear": "#8e6bbf",
    "hydro|water": "#2a74b5",
    "wind": "#79c0dd",
    "sun|solar|^pv$": "#f2cb3d",
    "storage|battery": "#2fa37c",
}
OTHER_COLOURS = ("#cc79a7", "#9fb3a0", "#1b4f72", "#b8b000", "#c9b79c")
# Beyond this, the stack's blocks are narrower than a pixel.
MAX_BLOCKS = 1500


def _energy(result: ResultTables) -> np.ndarray:
    return result.dataset["schedule"].sel(product="energy").to_numpy()


def fuels(result: ResultTables) -> np.ndarray:
    """Return each resource's fuel, or else its kind; or in a small fleet with no fuels, its name."""
    rows = result.table("settlement")
    by_name = rows["fuel"].isna().all() and len(rows) < len(COLOURS)
    names = rows["resource"] if by_name else rows["fuel"].fillna(rows["kind"].str.replace("_", " "))
    largest = pd.Series(np.abs(_energy(result)).sum(axis=1)).groupby(names.to_numpy()).sum().nlargest(len(COLOURS) - 1)
    return names.where(names.isin(largest.index) | (names.nunique() <= len(COLOURS)), "all others").to_numpy()


def _colours(names: np.ndarray) -> dict[str, str]:
    """A fuel has its customary colour, unless another of its kind has taken that."""
    chosen: dict[str, str] = {}
    for name in pd.unique(names):
        usual = [colour for words, colour in FUEL_COLOURS.items() if re.search(words, name, re.IGNORECASE)]
        chosen[name] = next(colour for colour in (*usual, *OTHER_COLOURS, *COLOURS) if colour not in chosen.values())
    return chosen


def dispatch(result: ResultTables) -> Chart:
    """Output by fuel, with withdrawals below zero, against the fixed demand."""
    (placed, axis), mw, fuel = time_axis(result), _energy(result), fuels(result)

    def area(name: str, values: np.ndarray, colour: str, **more: object) -> Trace:
        stack = "in" if values.sum() > 0 else "out"
        return steps(
            name, values, placed, stackgroup=stack, fillcolor=colour, line={"width": 0, "color": colour}, **more
        )

    traces = []
    # The steadiest lie at the bottom, where they do not shake the rest.
    for name, colour in sorted(_colours(fuel).items(), key=lambda one: _unsteadiness(mw[fuel == one[0]].sum(axis=0))):
        parts = (mw[fuel == name].clip(*ends).sum(axis=0) for ends in ((0, np.inf), (-np.inf, 0)))
        for at, part in enumerate(part for part in parts if np.abs(part).max() > NOTICEABLE):
            traces.append(area(name, part, colour, legendgroup=label(name), showlegend=at == 0))
    for name, sign in (("shortage", 1), ("surplus", -1)):
        if (part := (sign * result.dataset["shed"]).clip(min=0).sum("bus").to_numpy()).max() > NOTICEABLE:
            traces.append(area(name, sign * part, ALARM))
    traces.append(steps("fixed demand", result.dataset["demand"].sum("bus"), placed, line={"color": INK}))
    return chart(traces, axis, titled("MW"), hovermode="x unified", height=400)


def _unsteadiness(mw: np.ndarray) -> float:
    return float(mw.std() / (abs(mw.mean()) + NOTICEABLE))


def _blocks(result: ResultTables, position: int) -> pd.DataFrame:
    """Return what the suppliers that are on offer above their minimum, in merit order, and where each block starts."""
    causes, rows, data = causes_of(result), result.table("settlement"), result.dataset
    on = rows["kind"].isin(SUPPLYING).to_numpy() & (data["on"].values[:, position] != 0 if "on" in data else True)
    lower, upper = (causes[name][:, position].clip(min=0) * on for name in ("lower", "upper"))
    blocks = causes.blocks(position)
    # One with no offer gives all that it has for nothing.
    free = np.setdiff1d(np.arange(len(rows)), blocks["resource"])
    blocks = pd.concat([blocks, pd.DataFrame({"resource": free, "to_mw": upper[free]})]).fillna(0.0)
    start, end = (
        blocks[edge].clip(lower[blocks["resource"]], upper[blocks["resource"]]) for edge in ("from_mw", "to_mw")
    )
    along = ((start + end) / 2 - blocks["from_mw"]) / (blocks["to_mw"] - blocks["from_mw"])
    price = blocks["from_price"] + along * (blocks["to_price"] - blocks["from_price"])
    stack = blocks.assign(mw=end - start, price=price).query(f"mw > {NOTICEABLE}").sort_values("price", kind="stable")
    return stack.assign(start=lower.sum() + stack["mw"].cumsum() - stack["mw"])


def offer_stack(result: ResultTables, position: int) -> Chart | None:
    """The merit order, with what its resources made and the mean price."""
    if (stack := _blocks(result, position)).empty:
        return None
    fuel, rows, traces = fuels(result), result.table("settlement"), []
    for name, colour in _colours(fuel).items() if len(stack) <= MAX_BLOCKS else ():
        if len(own := stack[fuel[stack["resource"]] == name]):
            bars = {key: numbers(own[column]) for key, column in (("x", "start"), ("y", "price"), ("width", "mw"))}
            names = [label(one) for one in rows["resource"].to_numpy()[own["resource"]]]
            hover = {"hovertext": names, "hovertemplate": "%{hovertext}: %{width:,.1f} MW at %{y:,.2f}<extra></extra>"}
            traces.append({"type": "bar", "name": label(name), "offset": 0, "marker": {"color": colour}} | bars | hover)
    edges = np.append(stack["start"], stack["start"].iloc[-1] + stack["mw"].iloc[-1])
    traces.append(steps("offers", stack["price"], {"x": numbers(edges)}, line={"color": INK, "width": 1}))
    made = _energy(result)[rows["kind"].isin(SUPPLYING), position].sum()
    point = {"x": numbers([made]), "y": numbers([mean_price(result)[position]]), "mode": "markers", "type": "scatter"}
    traces.append(point | {"name": "cleared", "marker": {"color": ALARM, "size": 11, "symbol": "diamond"}})
    return chart(traces, titled("MW, counted on from the minimums"), titled("Offer per MWh"), barmode="overlay")


def commitment(result: ResultTables) -> Chart | None:
    """The status of each unit; in a large fleet, of the largest that switch."""
    if "on" not in result.dataset or np.isnan(on := result.dataset["on"].to_numpy()).all():
        return None
    units = np.flatnonzero(~np.isnan(on).all(axis=1))
    by_interest = np.lexsort((-causes_of(result)["upper"][units].max(axis=1), np.ptp(on[units], axis=1) == 0))
    shown = units[by_interest[: drawing.rows_that_fit(result)]]
    shown = shown[np.argsort(-on[shown].sum(axis=1), kind="stable")]
    look = {"colorscale": [[0, "#eef1f4"], [1, COLOURS[0]]], "zmin": 0, "zmax": 1, "showscale": False}
    names = result.dataset.get_index("resource")[shown]
    return drawing.heat_map(result, names, on[shown], **look, hovertemplate="%{y}: %{z}<extra></extra>")


def awards(result: ResultTables) -> Chart | None:
    """A line for the total of each product."""
    (placed, axis), total = time_axis(result), result.dataset["schedule"].sum("resource").drop_sel(product="energy")
    traces = [steps(product, total.sel(product=product), placed) for product in total["product"].values]
    return chart(traces, axis, titled("MW awarded", rangemode="tozero"), hovermode="x") if traces else None


def settlement(result: ResultTables) -> Chart:
    """Revenue, cost and make-whole payments, by fuel. A blank among them leaves their sum blank."""
    columns = {"revenue": "Revenue", "cost": "Cost", "make_whole": "Make-whole"}
    sums = result.table("settlement")[list(columns)].groupby(fuels(result), sort=False).sum(skipna=False)
    names = [label(name) for name in sums.index]
    traces = [{"type": "bar", "name": name, "x": names, "y": numbers(sums[column])} for column, name in columns.items()]
    return chart(traces, drawing.named_axis(), titled("Over the horizon"))
