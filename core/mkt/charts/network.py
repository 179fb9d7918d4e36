"""A one-line diagram of the network. Cases have no coordinates, so buses are laid out by graph distance."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import shortest_path

from mkt.charts import drawing
from mkt.charts.drawing import ALARM, Chart, Trace, chart, escape_label, json_numbers
from mkt.explanation.explanation import format_money
from mkt.results.metrics import TOLERANCE
from mkt.results.tables import ResultTables, price_formation_of

PIVOTS = 40
# Refining the layout is quadratic in the number of buses, and a browser slows down with each marker.
MAX_REFINED, MAX_MARKERS, MAX_LABELLED = 400, 1200, 30


def one_line_diagram(result: ResultTables, position: int) -> Chart | None:
    """Buses coloured by LMP, with the congested branches highlighted."""
    branches, buses = price_formation_of(result).about["branches"], result.dataset.get_index("bus")
    if not branches:
        return None
    ends, lmp = np.array(list(branches.values())), result.dataset["lmp"].values[:, position]
    xy, shadow_prices = bus_layout(ends, len(buses)), _shadow_prices(result, position)
    congested = np.flatnonzero([name in shadow_prices for name in branches])
    names = np.array(list(branches), object)[congested]
    shown = np.union1d(drawing.sample_by_rank(lmp, MAX_MARKERS), ends[congested].ravel())
    marker = {
        "size": 14 if len(buses) <= MAX_LABELLED else 10 if len(buses) <= MAX_REFINED else 5,
        "color": json_numbers(lmp[shown]),
        "colorscale": drawing.heat_scale(lmp[shown]),
        "colorbar": {"thickness": 10, "title": {"text": "Per MWh"}},
        "showscale": bool(np.ptp(np.nan_to_num(lmp[shown])) > 0.005),
        "line": {"width": 0.5, "color": drawing.INK},
    }
    prices = [
        f"{escape_label(buses[bus])}: {'blank' if np.isnan(lmp[bus]) else format_money(lmp[bus])}" for bus in shown
    ]
    nodes = _points(xy[shown], prices) | {"marker": marker, "meta": {"points": shown.tolist(), "interval": position}}
    if len(buses) <= MAX_LABELLED:
        nodes |= {"mode": "markers+text", "textposition": "top center", "cliponaxis": False}
    limits = _points(
        xy[ends[congested]].mean(axis=1),
        [f"{escape_label(name)}: shadow price {format_money(shadow_prices[name])}" for name in names],
    )
    traces = [
        _lines(xy[ends], "Branch", {"color": "#b8c2cc", "width": 1.5 if len(buses) <= MAX_REFINED else 0.5}),
        _lines(xy[ends[congested]], "Congested", {"color": ALARM, "width": 4}),
        limits | {"marker": {"color": ALARM, "size": 4}},
        nodes,
    ]
    margin = {"l": 40, "r": 40, "t": 10, "b": 10}
    return chart(traces, {"visible": False}, {"visible": False}, height=320 if len(buses) <= 10 else 520, margin=margin)


def _shadow_prices(result: ResultTables, position: int) -> dict[str, float]:
    """Return the shadow price of each congested branch, including its N-1 contingency constraints."""
    values = dict(
        zip(result.dataset["branch"].values, result.dataset["flow_shadow_price"].values[:, position], strict=True)
    )
    rows = result.table("constraints").query(f"interval == {position + 1} and constraint == 'contingency_flow'")
    for name, price in rows.groupby("element")["shadow_price"].sum().items():
        values[name] = np.fmax(values.get(name, 0.0), abs(price))
    return {name: float(price) for name, price in values.items() if price > TOLERANCE}


def _points(xy: np.ndarray, texts: list[str]) -> Trace:
    x, y = json_numbers(xy.T, 3)
    return {
        "type": "scatter",
        "mode": "markers",
        "x": x,
        "y": y,
        "text": texts,
        "hoverinfo": "text",
        "showlegend": False,
    }


def _lines(ends: np.ndarray, name: str, line: dict[str, object]) -> Trace:
    x, y = json_numbers(np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T, 3)
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": line, "hoverinfo": "skip"}


def bus_layout(ends: np.ndarray, count: int) -> np.ndarray:
    """Return (x, y) of each bus, by pivot multidimensional scaling of hop distances."""
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))

    def hops(sources: np.ndarray) -> np.ndarray:
        values = shortest_path(graph, directed=False, unweighted=True, indices=sources)
        return np.where(np.isfinite(values), values, values[np.isfinite(values)].max() + 1)

    distance = hops(ends[0, :1])
    while len(distance) < min(PIVOTS, count):
        distance = np.vstack([distance, hops(distance.min(axis=0).argmax(keepdims=True))])
    squared = distance**2 - (distance**2).mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(squared - squared.mean(axis=0), full_matrices=False)
    xy = axes[:2].T * np.sqrt(sizes[:2])
    xy = xy / np.abs(xy).max() * distance.max() / 2
    return _refine_layout(xy, hops(np.arange(count))) if count <= MAX_REFINED else np.asarray(xy)


def _refine_layout(xy: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Refine a layout by stress majorisation. This separates the buses that scaling puts on the same point."""
    xy = xy + np.random.default_rng(0).normal(0, 0.05, xy.shape)
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)[..., None]
    for _ in range(80):
        away = xy[:, None] - xy[None]
        wanted = xy[None] + distance[..., None] * away / np.linalg.norm(away, axis=2, keepdims=True).clip(min=1e-9)
        xy = (xy + (weight * wanted).sum(axis=1) / weight.sum(axis=1)) / 2
    return np.asarray(xy)
