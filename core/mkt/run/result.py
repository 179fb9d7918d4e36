"""`mkt.Result`: the tables of a run, with their explanations and charts."""

import os
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mkt.charts import build_chart
from mkt.errors import InputError
from mkt.explanation.explanation import Explanation
from mkt.explanation.queries import explain_result
from mkt.results.folder import read_result
from mkt.results.tables import ResultTables

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Result(ResultTables):
    """A schedule with its prices. Get one from `mkt.solve` or `mkt.load`."""

    def explain(
        self,
        *,
        bus: str | None = None,
        product: str | None = None,
        region: str | None = None,
        resource: str | None = None,
        interval: int | str | None = None,
    ) -> Explanation:
        """Explain the price at a `bus`, or that of a `product` in a `region`, or what a `resource` did and earned.

        `interval` is a number or a start time. Without it, a price is explained where it is highest, and a resource
        over the whole horizon.
        """
        return explain_result(self, bus, product, region, resource, interval)

    def plot(self, chart: str = "prices", *, interval: int | str | None = None) -> "Figure":
        """Return a chart of the report, as a plotly figure that shows in a notebook.

        They are `prices`, `bus_prices`, `dispatch`, `offer_stack`, `commitment`, `product_prices`, `awards`, `network`
        and `settlement`. `offer_stack` and `network` show one `interval`: by default, that of the highest price.
        """
        from plotly.graph_objects import Figure

        if (found := build_chart(self, chart, interval)) is None:
            raise InputError(f"This result has nothing to show in the chart '{chart}'.")
        return Figure(found)

    def __repr__(self) -> str:
        return f"<Result of {self.summary['case']!r}: {self.summary['status']}, cost {self.summary['cost']:,.2f}>"

    def _repr_html_(self) -> str:
        figures = {key: self.summary[key] for key in ("status", "cost", "penalty_cost", "objective", "bound", "gap")}
        warnings = "".join(f"<li>{escape(text)}</li>" for text in self.summary["warnings"])
        prices = self.prices["lmp"].transpose("interval", "bus").to_pandas()
        return (
            f"<h4>{escape(self.summary['case'])}</h4>{pd.DataFrame([figures]).to_html(index=False)}<ul>{warnings}</ul>"
            f"<p>Prices per MWh</p>{pd.DataFrame(prices).round(2).to_html(max_rows=24, max_cols=12)}"
            f"<p>Tables: {escape(', '.join(self.tables))}</p>"
        )


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(*read_result(Path(folder)))
