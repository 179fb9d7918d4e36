"""One window of a simulation, as a rule sees it before it is cleared."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case, case_data

# A status that has lasted for as long as anyone knows.
LONG_H = 1e6


@dataclass(frozen=True)
class Past:
    """The window before, as far as it was kept: its look-ahead is gone. Intervals count from its own start."""

    case: Case
    """As its rules prepared it, look-ahead included."""
    schedule: xr.DataArray
    """MW over (resource, interval, product), with 0 for no award."""
    on: xr.DataArray
    """Status over (resource, interval); 1 for a resource that has none."""
    table: Callable[[str], pd.DataFrame]
    """Gives a table of its result by name; an empty one if it has none."""

    def hours_in_state(self, on: xr.DataArray, initial: xr.DataArray) -> xr.DataArray:
        """Return the hours for which something has been on at the end, or if negative off. `initial` is the same."""
        last = on.isel(interval=-1, drop=True)
        since = on["interval"].where(on != last).max("interval")
        earlier = abs(initial).fillna(LONG_H).where(initial.isnull() | ((initial > 0) == (last == 1)), 0)
        hours = (on.sizes["interval"] - since.fillna(0)) * self.case.horizon.hours + earlier.where(since.isnull(), 0)
        return (2 * last - 1) * hours.clip(max=LONG_H).round(9)


@dataclass(frozen=True)
class Window:
    """Rules change its tables, so that it starts where the last window ended."""

    case: Case
    """Its own intervals, numbered from 1, with the input as it was given."""
    whole: Case
    """The case that it is cut from."""
    offset: int
    """How many intervals of `whole` come before it."""
    past: Past | None
    """None for the first window."""
    day_ahead: xr.DataArray | None
    """In real time: the day-ahead MW over its (resource, interval, product)."""
    memory: dict[str, Any]
    """Whatever rules put here, the next window finds."""
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def replace(self, table: str, rows: pd.DataFrame) -> None:
        """Replace a table."""
        self._tables[table] = rows

    def set(self, table: str, column: str, values: xr.DataArray) -> None:
        """Give a column these values, which lie over the table's key. NaN is blank. Missing rows are added."""
        key = list(case_data(self.case).contents.schemas[table].key)
        if set(values.dims) != set(key):
            raise ValueError(f"values for {table} must lie over {', '.join(key)}")
        rows = self._tables[table] if table in self._tables else self.case.table(table)
        new = values.reset_coords(drop=True).to_dataframe(column, key).reset_index().dropna()
        at = pd.MultiIndex.from_frame(new[key]).get_indexer(pd.MultiIndex.from_frame(rows[key]))
        rows = rows.assign(**{column: np.append(new[column].to_numpy(), np.nan)[at]})
        self._tables[table] = pd.concat([rows, new[~np.isin(np.arange(len(new)), at)]])
