"""Charts of LMPs and of ancillary service prices."""

import numpy as np
import pandas as pd

from mkt.charts import drawing
from mkt.charts.drawing import COLOURS, Chart, chart, escape_label, json_numbers, numeric_axis, step_line, time_axis
from mkt.results.metrics import load_weighted_lmp, product_prices
from mkt.results.tables import ResultTables

MAX_LINES = 8


def lmp_over_time(result: ResultTables) -> Chart:
    """The LMP at each bus; for many buses, the range of LMPs and their load-weighted mean."""
    (x_steps, axis), lmp = time_axis(result), pd.DataFrame(result.dataset["lmp"].to_pandas())
    if len(lmp) <= MAX_LINES:
        traces = [step_line(bus, lmp.iloc[at], x_steps, meta={"bus": at}) for at, bus in enumerate(lmp.index)]
    else:
        edge = {"width": 1, "color": COLOURS[4]}
        traces = [
            step_line("Lowest", lmp.min(), x_steps, line=edge, meta={}),
            step_line(
                "Highest", lmp.max(), x_steps, line=edge, meta={}, fill="tonexty", fillcolor="rgba(86,180,233,0.2)"
            ),
            step_line("Load-weighted mean", load_weighted_lmp(result), x_steps, line={"color": COLOURS[0]}, meta={}),
        ]
    return chart(traces, axis, numeric_axis("LMP per MWh"), hovermode="closest", hoverdistance=-1)


def lmp_by_bus(result: ResultTables) -> Chart | None:
    """A heat map of LMPs; for a single interval, the buses in descending order of LMP."""
    lmp, buses = result.dataset["lmp"].to_numpy(), result.dataset.get_index("bus")
    if len(buses) == 1 or np.isnan(lmp).all():
        return None
    mean = pd.DataFrame(lmp).mean(axis="columns").to_numpy()
    if lmp.shape[1] > 1:
        shown = drawing.sample_by_rank(mean, drawing.rows_that_fit(result))
        return drawing.heat_map(
            result,
            buses[shown],
            lmp[shown],
            colorscale=drawing.heat_scale(lmp[shown]),
            colorbar={"thickness": 10, "title": {"text": "Per MWh"}},
            hovertemplate="%{y}: %{z:,.2f} per MWh<extra></extra>",
            meta={"rows": shown.tolist()},
        )
    order = drawing.sample_by_rank(mean, len(buses))
    trace: drawing.Trace = {"y": json_numbers(mean[order]), "meta": {"points": order.tolist()}}
    names = [escape_label(bus) for bus in buses[order]]
    if len(order) <= drawing.MAX_ROWS:
        trace |= {"type": "bar", "x": names, "hovertemplate": "%{x}: %{y:,.2f} per MWh<extra></extra>"}
        return chart([trace], drawing.category_axis(), numeric_axis("LMP per MWh"), showlegend=False)
    trace |= {"type": "scatter", "mode": "lines", "x0": 1, "dx": 1, "text": names}
    trace["hovertemplate"] = "%{text}: %{y:,.2f} per MWh<extra></extra>"
    return chart([trace], numeric_axis("Buses, by descending LMP"), numeric_axis("LMP per MWh"), showlegend=False)


def product_prices_over_time(result: ResultTables) -> Chart | None:
    """A line for each product in each region."""
    x_steps, axis = time_axis(result)
    traces = [step_line(name, prices, x_steps) for name, prices in product_prices(result).iterrows()]
    return chart(traces, axis, numeric_axis("Price per MW and hour"), hovermode="x") if traces else None
