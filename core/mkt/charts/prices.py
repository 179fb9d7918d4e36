"""Charts of the prices of energy and of products."""

import numpy as np
import pandas as pd

from mkt.charts import drawing
from mkt.charts.drawing import COLOURS, Chart, chart, label, numbers, steps, time_axis, titled
from mkt.results.metrics import mean_price, product_prices
from mkt.results.tables import ResultTables

MAX_LINES = 8


def over_time(result: ResultTables) -> Chart:
    """A line for each bus, or their range and their mean."""
    (placed, axis), lmp = time_axis(result), pd.DataFrame(result.dataset["lmp"].to_pandas())
    if len(lmp) <= MAX_LINES:
        traces = [steps(bus, lmp.iloc[at], placed, meta={"bus": at}) for at, bus in enumerate(lmp.index)]
    else:
        edge = {"width": 1, "color": COLOURS[4]}
        traces = [
            steps("Lowest", lmp.min(), placed, line=edge, meta={}),
            steps("Highest", lmp.max(), placed, line=edge, meta={}, fill="tonexty", fillcolor="rgba(86,180,233,0.2)"),
            steps("Mean, weighted by load", mean_price(result), placed, line={"color": COLOURS[0]}, meta={}),
        ]
    return chart(traces, axis, titled("Price per MWh"), hovermode="closest", hoverdistance=-1)


def by_bus(result: ResultTables) -> Chart | None:
    """A heat map; or, of one interval, the buses from the dearest to the cheapest."""
    lmp, buses = result.dataset["lmp"].to_numpy(), result.dataset.get_index("bus")
    if len(buses) == 1 or np.isnan(lmp).all():
        return None
    mean = pd.DataFrame(lmp).mean(axis="columns").to_numpy()
    if lmp.shape[1] > 1:
        shown = drawing.spread(mean, drawing.rows_that_fit(result))
        return drawing.heat_map(
            result,
            buses[shown],
            lmp[shown],
            colorscale=drawing.heat_scale(lmp[shown]),
            colorbar={"thickness": 10, "title": {"text": "Per MWh"}},
            hovertemplate="%{y}: %{z:,.2f} per MWh<extra></extra>",
            meta={"rows": shown.tolist()},
        )
    order = drawing.spread(mean, len(buses))
    trace: drawing.Trace = {"y": numbers(mean[order]), "meta": {"points": order.tolist()}}
    names = [label(bus) for bus in buses[order]]
    if len(order) <= drawing.MAX_ROWS:
        trace |= {"type": "bar", "x": names, "hovertemplate": "%{x}: %{y:,.2f} per MWh<extra></extra>"}
        return chart([trace], drawing.named_axis(), titled("Price per MWh"), showlegend=False)
    trace |= {"type": "scatter", "mode": "lines", "x0": 1, "dx": 1, "text": names}
    trace["hovertemplate"] = "%{text}: %{y:,.2f} per MWh<extra></extra>"
    return chart([trace], titled("Buses, from the dearest"), titled("Price per MWh"), showlegend=False)


def of_products(result: ResultTables) -> Chart | None:
    """A line for each product in each region."""
    placed, axis = time_axis(result)
    traces = [steps(name, prices, placed) for name, prices in product_prices(result).iterrows()]
    return chart(traces, axis, titled("Price per MW and hour"), hovermode="x") if traces else None
