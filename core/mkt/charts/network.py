"""A picture of the network. Cases have no coordinates, so buses are placed by the number of branches between them."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import shortest_path

from mkt.charts import drawing
from mkt.charts.drawing import ALARM, Chart, Trace, chart, label, numbers
from mkt.explanation.explanation import money
from mkt.results.metrics import NOTICEABLE
from mkt.results.tables import ResultTables, causes_of

PIVOTS = 40
# Refining the places takes the square of the buses, and a browser slows down with each marker.
MAX_REFINED, MAX_MARKERS, MAX_LABELLED = 400, 1200, 30


def picture(result: ResultTables, position: int) -> Chart | None:
    """Buses coloured by their price, and branches marked where they have a shadow price."""
    branches, buses = causes_of(result).about["branches"], result.dataset.get_index("bus")
    if not branches:
        return None
    ends, lmp = np.array(list(branches.values())), result.dataset["lmp"].values[:, position]
    at, worth = places(ends, len(buses)), _shadow_prices(result, position)
    congested = np.flatnonzero([name in worth for name in branches])
    names = np.array(list(branches), object)[congested]
    shown = np.union1d(drawing.spread(lmp, MAX_MARKERS), ends[congested].ravel())
    marker = {
        "size": 14 if len(buses) <= MAX_LABELLED else 10 if len(buses) <= MAX_REFINED else 5,
        "color": numbers(lmp[shown]),
        "colorscale": drawing.heat_scale(lmp[shown]),
        "colorbar": {"thickness": 10, "title": {"text": "Per MWh"}},
        "showscale": bool(np.ptp(np.nan_to_num(lmp[shown])) > 0.005),
        "line": {"width": 0.5, "color": drawing.INK},
    }
    prices = [f"{label(buses[bus])}: {'blank' if np.isnan(lmp[bus]) else money(lmp[bus])}" for bus in shown]
    nodes = _points(at[shown], prices) | {"marker": marker, "meta": {"points": shown.tolist(), "interval": position}}
    if len(buses) <= MAX_LABELLED:
        nodes |= {"mode": "markers+text", "textposition": "top center", "cliponaxis": False}
    limits = _points(
        at[ends[congested]].mean(axis=1), [f"{label(name)}: shadow price {money(worth[name])}" for name in names]
    )
    traces = [
        _lines(at[ends], "Branch", {"color": "#b8c2cc", "width": 1.5 if len(buses) <= MAX_REFINED else 0.5}),
        _lines(at[ends[congested]], "Congested", {"color": ALARM, "width": 4}),
        limits | {"marker": {"color": ALARM, "size": 4}},
        nodes,
    ]
    margin = {"l": 40, "r": 40, "t": 10, "b": 10}
    return chart(traces, {"visible": False}, {"visible": False}, height=320 if len(buses) <= 10 else 520, margin=margin)


def _shadow_prices(result: ResultTables, position: int) -> dict[str, float]:
    """Return each congested branch's, with those after contingencies."""
    found = dict(
        zip(result.dataset["branch"].values, result.dataset["flow_shadow_price"].values[:, position], strict=True)
    )
    rows = result.table("constraints").query(f"interval == {position + 1} and constraint == 'contingency_flow'")
    for name, price in rows.groupby("element")["shadow_price"].sum().items():
        found[name] = np.fmax(found.get(name, 0.0), abs(price))
    return {name: float(price) for name, price in found.items() if price > NOTICEABLE}


def _points(at: np.ndarray, texts: list[str]) -> Trace:
    x, y = numbers(at.T, 3)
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
    x, y = numbers(np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T, 3)
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": line, "hoverinfo": "skip"}


def places(ends: np.ndarray, count: int) -> np.ndarray:
    """Return two coordinates for each bus, by multidimensional scaling of its distances from a few far-flung ones."""
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))

    def hops(sources: np.ndarray) -> np.ndarray:
        found = shortest_path(graph, directed=False, unweighted=True, indices=sources)
        return np.where(np.isfinite(found), found, found[np.isfinite(found)].max() + 1)

    apart = hops(ends[0, :1])
    while len(apart) < min(PIVOTS, count):
        apart = np.vstack([apart, hops(apart.min(axis=0).argmax(keepdims=True))])
    squared = apart**2 - (apart**2).mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(squared - squared.mean(axis=0), full_matrices=False)
    at = axes[:2].T * np.sqrt(sizes[:2])
    at = at / np.abs(at).max() * apart.max() / 2
    return _refined(at, hops(np.arange(count))) if count <= MAX_REFINED else np.asarray(at)


def _refined(at: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Move each bus to where all the others would have it. This parts the twins that scaling leaves on one spot."""
    at = at + np.random.default_rng(0).normal(0, 0.05, at.shape)
    weight = np.divide(1, apart**2, out=np.zeros_like(apart), where=apart > 0)[..., None]
    for _ in range(80):
        away = at[:, None] - at[None]
        wanted = at[None] + apart[..., None] * away / np.linalg.norm(away, axis=2, keepdims=True).clip(min=1e-9)
        at = (at + (weight * wanted).sum(axis=1) / weight.sum(axis=1)) / 2
    return np.asarray(at)
