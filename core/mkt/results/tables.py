"""The data of a result. Explanations and charts read `ResultTables`, and `mkt.Result` adds them as methods."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mkt.errors import InputError, suggest
from mkt.formats.atomic_writes import replacing
from mkt.results.folder import check_target, kind_of, write_result
from mkt.results.layouts import LAYOUTS, as_frame, view
from mkt.results.price_formation import PriceFormation


class ResultTables:
    """A summary, the standard tables as one dataset, the other tables as frames, and the data for explanations."""

    def __init__(
        self, summary: dict[str, Any], dataset: xr.Dataset, frames: Mapping[str, pd.DataFrame], causes: PriceFormation
    ) -> None:
        self.summary = summary
        """The contents of `summary.json`."""
        self.dataset = dataset
        """All the standard tables as one dataset, as in `result.nc`."""
        self._frames, self._causes = dict(frames), causes

    @property
    def prices(self) -> xr.Dataset:
        """The LMP (`lmp`) and its energy, congestion and loss components, over (bus, interval)."""
        return view(self.dataset, "prices")

    @property
    def schedule(self) -> xr.Dataset:
        """The dispatch and the ancillary service awards: `mw` over (resource, interval, product)."""
        return view(self.dataset, "schedule")

    @property
    def commitment(self) -> xr.Dataset:
        """The unit commitment: `on` over (resource, interval); NaN for a resource that has no status."""
        return view(self.dataset, "commitment")

    @property
    def product_prices(self) -> xr.Dataset:
        """The ancillary service prices: `price` over (product, region, interval)."""
        return view(self.dataset, "product_prices")

    @property
    def flows(self) -> xr.Dataset:
        """The branch flows: `mw`, `limit_mw` and `shadow_price` over (branch, interval)."""
        return view(self.dataset, "flows")

    @property
    def tables(self) -> list[str]:
        """The names of the tables, including those that packs add."""
        return [*LAYOUTS, *self._frames]

    def table(self, name: str) -> pd.DataFrame:
        """Return a table with the rows and columns of its CSV file."""
        if name not in self.tables:
            raise InputError(f"The result has no table '{name}'. {suggest(name, self.tables)}")
        frame = as_frame(self.dataset, name) if name in LAYOUTS else self._frames[name].copy()
        if "start" in self.dataset.coords and "interval" in frame and "start" not in frame:
            starts = self.dataset["start"].to_series().reindex(frame["interval"]).to_numpy()
            frame.insert(frame.columns.tolist().index("interval") + 1, "start", starts)
        return frame

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a result folder atomically. An earlier result is replaced; a folder with other files is refused."""
        check_target(Path(folder), kind_of(self.summary))
        with replacing(Path(folder)) as scratch:
            write_files(self, scratch)


def write_files(result: ResultTables, folder: Path) -> None:
    """Write a result's files into a folder that exists."""
    tables = ((name, result.table(name)) for name in result.tables)
    write_result(folder, result.summary, tables, result.dataset, extra_tables(result), price_formation_of(result))


def extra_tables(result: ResultTables) -> dict[str, pd.DataFrame]:
    """Return the tables that are not in the dataset, without copying them."""
    return result._frames  # noqa: SLF001


def price_formation_of(result: ResultTables) -> PriceFormation:
    """Return the data that a result stores for its explanations."""
    return result._causes  # noqa: SLF001
