"""The outcome of a run."""

import os
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from mkt.errors import InputError, suggest
from mkt.explanation.explanation import Explanation
from mkt.formats.saving import replacing
from mkt.results import folder as storage
from mkt.results.causes import Causes
from mkt.results.layouts import LAYOUTS, as_frame, view

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Result:
    """A schedule with its prices. Get one from `mkt.solve` or `mkt.load`."""

    def __init__(
        self, summary: dict[str, Any], dataset: xr.Dataset, frames: Mapping[str, pd.DataFrame], causes: Causes
    ) -> None:
        self.summary = summary
        """What `summary.json` holds."""
        self.dataset = dataset
        """All the standard tables as one dataset, as in `result.nc`."""
        self._frames, self._causes = dict(frames), causes

    @property
    def prices(self) -> xr.Dataset:
        """`lmp` and its parts, over (bus, interval)."""
        return view(self.dataset, "prices")

    @property
    def schedule(self) -> xr.Dataset:
        """`mw` over (resource, interval, product)."""
        return view(self.dataset, "schedule")

    @property
    def commitment(self) -> xr.Dataset:
        """`on` over (resource, interval); NaN for a resource that has no status."""
        return view(self.dataset, "commitment")

    @property
    def product_prices(self) -> xr.Dataset:
        """`price` over (product, region, interval)."""
        return view(self.dataset, "product_prices")

    @property
    def flows(self) -> xr.Dataset:
        """`mw`, `limit_mw` and `shadow_price` over (branch, interval)."""
        return view(self.dataset, "flows")

    @property
    def tables(self) -> list[str]:
        """The names of the tables, those of packs included."""
        return [*LAYOUTS, *self._frames]

    def table(self, name: str) -> pd.DataFrame:
        """Return a table as its CSV file has it."""
        if name not in self.tables:
            raise InputError(f"The result has no table '{name}'. {suggest(name, self.tables)}")
        frame = as_frame(self.dataset, name) if name in LAYOUTS else self._frames[name].copy()
        if "start" in self.dataset.coords and "interval" in frame and "start" not in frame:
            starts = self.dataset["start"].to_series().reindex(frame["interval"]).to_numpy()
            frame.insert(frame.columns.tolist().index("interval") + 1, "start", starts)
        return frame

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
        from mkt.explanation.questions import answer

        return answer(self, bus, product, region, resource, interval)

    def plot(self, chart: str = "prices", *, interval: int | str | None = None) -> "Figure":
        """Return a chart of the report, as a plotly figure that shows in a notebook.

        They are `prices`, `bus_prices`, `dispatch`, `offer_stack`, `commitment`, `product_prices`, `awards`, `network`
        and `settlement`. `offer_stack` and `network` show one `interval`: by default, that of the highest price.
        """
        from plotly.graph_objects import Figure

        from mkt.charts import chart_of

        if (found := chart_of(self, chart, interval)) is None:
            raise InputError(f"This result has nothing to show in the chart '{chart}'.")
        return Figure(found)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a result folder, whole or not at all. It replaces an earlier result, and nothing else."""
        storage.check_target(Path(folder), storage.kind_of(self.summary))
        with replacing(Path(folder)) as scratch:
            self._write(scratch)

    def _write(self, folder: Path) -> None:
        tables = ((name, self.table(name)) for name in self.tables)
        storage.write_result(folder, self.summary, tables, self.dataset, self._frames, self._causes)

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
    return Result(*storage.read_result(Path(folder)))
