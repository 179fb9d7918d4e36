"""Charts of the resources: dispatch by fuel, the offer stack, unit commitment, awards and settlement."""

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
    escape_label,
    json_numbers,
    numeric_axis,
    step_line,
    time_axis,
)
from mkt.results.metrics import TOLERANCE, load_weighted_lmp
from mkt.results.tables import ResultTables, price_formation_of

SUPPLY_KINDS = ("generator", "import", "virtual_supply")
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
    """Return each resource's legend group: its fuel, or else its kind; in a small fleet with no fuels, its name."""
    rows = result.table("settlement")
    by_name = rows["fuel"].isna().all() and len(rows) < len(COLOURS)
    names = rows["resource"] if by_name else rows["fuel"].fillna(rows["kind"].str.replace("_", " "))
    largest = pd.Series(np.abs(_energy(result)).sum(axis=1)).groupby(names.to_numpy()).sum().nlargest(len(COLOURS) - 1)
    return names.where(names.isin(largest.index) | (names.nunique() <= len(COLOURS)), "all others").to_numpy()


def _colours(names: np.ndarray) -> dict[str, str]:
    """Give each fuel its customary colour, unless an earlier fuel already has that colour."""
    chosen: dict[str, str] = {}
    for name in pd.unique(names):
        usual = [colour for words, colour in FUEL_COLOURS.items() if re.search(words, name, re.IGNORECASE)]
        chosen[name] = next(colour for colour in (*usual, *OTHER_COLOURS, *COLOURS) if colour not in chosen.values())
    return chosen


def dispatch(result: ResultTables) -> Chart:
    """Stacked output by fuel against fixed demand. Withdrawals are below zero."""
    (x_steps, axis), mw, fuel = time_axis(result), _energy(result), fuels(result)

    def area(name: str, values: np.ndarray, colour: str, **more: object) -> Trace:
        stack = "in" if values.sum() > 0 else "out"
        return step_line(
            name, values, x_steps, stackgroup=stack, fillcolor=colour, line={"width": 0, "color": colour}, **more
        )

    traces = []
    # Baseload goes at the bottom, so that its band does not distort the bands above.
    for name, colour in sorted(_colours(fuel).items(), key=lambda one: _variability(mw[fuel == one[0]].sum(axis=0))):
        parts = (mw[fuel == name].clip(*ends).sum(axis=0) for ends in ((0, np.inf), (-np.inf, 0)))
        for at, part in enumerate(part for part in parts if np.abs(part).max() > TOLERANCE):
            traces.append(area(name, part, colour, legendgroup=escape_label(name), showlegend=at == 0))
    for name, sign in (("shortage", 1), ("surplus", -1)):
        if (part := (sign * result.dataset["shed"]).clip(min=0).sum("bus").to_numpy()).max() > TOLERANCE:
            traces.append(area(name, sign * part, ALARM))
    traces.append(step_line("fixed demand", result.dataset["demand"].sum("bus"), x_steps, line={"color": INK}))
    return chart(traces, axis, numeric_axis("MW"), hovermode="x unified", height=400)


def _variability(mw: np.ndarray) -> float:
    return float(mw.std() / (abs(mw.mean()) + TOLERANCE))


def _merit_order(result: ResultTables, position: int) -> pd.DataFrame:
    """Return the online suppliers' offer blocks above minimum output, in merit order, with each block's start MW."""
    causes, rows, data = price_formation_of(result), result.table("settlement"), result.dataset
    on = rows["kind"].isin(SUPPLY_KINDS).to_numpy() & (data["on"].values[:, position] != 0 if "on" in data else True)
    lower, upper = (causes[name][:, position].clip(min=0) * on for name in ("lower", "upper"))
    blocks = causes.blocks(position)
    # A resource with no offer is a price taker: its whole capacity is at a price of 0.
    price_takers = np.setdiff1d(np.arange(len(rows)), blocks["resource"])
    blocks = pd.concat([blocks, pd.DataFrame({"resource": price_takers, "to_mw": upper[price_takers]})]).fillna(0.0)
    start, end = (
        blocks[edge].clip(lower[blocks["resource"]], upper[blocks["resource"]]) for edge in ("from_mw", "to_mw")
    )
    along = ((start + end) / 2 - blocks["from_mw"]) / (blocks["to_mw"] - blocks["from_mw"])
    price = blocks["from_price"] + along * (blocks["to_price"] - blocks["from_price"])
    stack = blocks.assign(mw=end - start, price=price).query(f"mw > {TOLERANCE}").sort_values("price", kind="stable")
    return stack.assign(start=lower.sum() + stack["mw"].cumsum() - stack["mw"])


def offer_stack(result: ResultTables, position: int) -> Chart | None:
    """The merit-order curve, with a marker at the cleared MW and the load-weighted LMP."""
    if (stack := _merit_order(result, position)).empty:
        return None
    fuel, rows, traces = fuels(result), result.table("settlement"), []
    for name, colour in _colours(fuel).items() if len(stack) <= MAX_BLOCKS else ():
        if len(blocks := stack[fuel[stack["resource"]] == name]):
            bars = {
                key: json_numbers(blocks[column]) for key, column in (("x", "start"), ("y", "price"), ("width", "mw"))
            }
            names = [escape_label(one) for one in rows["resource"].to_numpy()[blocks["resource"]]]
            hover = {"hovertext": names, "hovertemplate": "%{hovertext}: %{width:,.1f} MW at %{y:,.2f}<extra></extra>"}
            traces.append(
                {"type": "bar", "name": escape_label(name), "offset": 0, "marker": {"color": colour}} | bars | hover
            )
    edges = np.append(stack["start"], stack["start"].iloc[-1] + stack["mw"].iloc[-1])
    traces.append(step_line("offers", stack["price"], {"x": json_numbers(edges)}, line={"color": INK, "width": 1}))
    cleared_mw = _energy(result)[rows["kind"].isin(SUPPLY_KINDS), position].sum()
    point = {
        "x": json_numbers([cleared_mw]),
        "y": json_numbers([load_weighted_lmp(result)[position]]),
        "mode": "markers",
        "type": "scatter",
    }
    traces.append(point | {"name": "cleared", "marker": {"color": ALARM, "size": 11, "symbol": "diamond"}})
    return chart(
        traces,
        numeric_axis("Cumulative MW, from the total minimum output"),
        numeric_axis("Offer per MWh"),
        barmode="overlay",
    )


def commitment(result: ResultTables) -> Chart | None:
    """A heat map of on/off status. A large fleet shows its largest units, those that start or stop first."""
    if "on" not in result.dataset or np.isnan(on := result.dataset["on"].to_numpy()).all():
        return None
    units = np.flatnonzero(~np.isnan(on).all(axis=1))
    by_interest = np.lexsort((-price_formation_of(result)["upper"][units].max(axis=1), np.ptp(on[units], axis=1) == 0))
    shown = units[by_interest[: drawing.rows_that_fit(result)]]
    shown = shown[np.argsort(-on[shown].sum(axis=1), kind="stable")]
    style = {"colorscale": [[0, "#eef1f4"], [1, COLOURS[0]]], "zmin": 0, "zmax": 1, "showscale": False}
    names = result.dataset.get_index("resource")[shown]
    return drawing.heat_map(result, names, on[shown], **style, hovertemplate="%{y}: %{z}<extra></extra>")


def awards(result: ResultTables) -> Chart | None:
    """The total MW awarded of each ancillary service."""
    (x_steps, axis), total = time_axis(result), result.dataset["schedule"].sum("resource").drop_sel(product="energy")
    traces = [step_line(product, total.sel(product=product), x_steps) for product in total["product"].values]
    return chart(traces, axis, numeric_axis("MW awarded", rangemode="tozero"), hovermode="x") if traces else None


def settlement(result: ResultTables) -> Chart:
    """Revenue, cost and make-whole payments by fuel. A sum that includes a blank is blank."""
    columns = {"revenue": "Revenue", "cost": "Cost", "make_whole": "Make-whole"}
    sums = result.table("settlement")[list(columns)].groupby(fuels(result), sort=False).sum(skipna=False)
    names = [escape_label(name) for name in sums.index]
    traces = [
        {"type": "bar", "name": name, "x": names, "y": json_numbers(sums[column])} for column, name in columns.items()
    ]
    return chart(traces, drawing.category_axis(), numeric_axis("Over the horizon"))
