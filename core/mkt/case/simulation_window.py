"""One window of a rolling-horizon simulation, as the hook `mkt_carry` sees it before it is cleared."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.case import Case, case_data

# The hours in state of a unit that has been on, or off, indefinitely.
INDEFINITE_H = 1e6


@dataclass(frozen=True)
class Past:
    """The binding intervals of the previous window, without its look-ahead.

    Intervals count from that window's start.
    """

    case: Case
    """The previous window's case as its rules prepared it, look-ahead included."""
    schedule: xr.DataArray
    """Cleared MW over (resource, interval, product), with 0 for no award."""
    on: xr.DataArray
    """Commitment status over (resource, interval); 1 for a resource that has no status."""
    table: Callable[[str], pd.DataFrame]
    """Returns a result table of the previous window by name; an empty table if there is none."""

    def hours_in_state(self, on: xr.DataArray, initial: xr.DataArray) -> xr.DataArray:
        """Return the hours on (positive) or off (negative) at the end of the status series `on`.

        `initial` is the same quantity before the first interval, as in `initial_status_h`.
        """
        last = on.isel(interval=-1, drop=True)
        last_change = on["interval"].where(on != last).max("interval")
        earlier = abs(initial).fillna(INDEFINITE_H).where(initial.isnull() | ((initial > 0) == (last == 1)), 0)
        hours = (on.sizes["interval"] - last_change.fillna(0)) * self.case.horizon.hours + earlier.where(
            last_change.isnull(), 0
        )
        return (2 * last - 1) * hours.clip(max=INDEFINITE_H).round(9)


@dataclass(frozen=True)
class Window:
    """One window of a rolling-horizon simulation. Rules edit its tables to carry over the initial conditions."""

    case: Case
    """The window's case before any carry-over, with its intervals numbered from 1."""
    whole: Case
    """The case of the whole simulation, from which the window is cut."""
    offset: int
    """The number of intervals of `whole` before the window."""
    past: Past | None
    """The previous window; None for the first window."""
    day_ahead: xr.DataArray | None
    """In a real-time window: the day-ahead schedule in MW over (resource, interval, product). Otherwise None."""
    memory: dict[str, Any]
    """State that rules pass from one window to the next."""
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def replace(self, table: str, rows: pd.DataFrame) -> None:
        """Replace one of the window's tables."""
        self._tables[table] = rows

    def set(self, table: str, column: str, values: xr.DataArray) -> None:
        """Set a column to `values`, an array over the table's key. NaN gives a blank, and missing rows are added."""
        key = list(case_data(self.case).contents.schemas[table].key)
        if set(values.dims) != set(key):
            raise ValueError(f"values for {table} must lie over {', '.join(key)}")
        rows = self._tables[table] if table in self._tables else self.case.table(table)
        new = values.reset_coords(drop=True).to_dataframe(column, key).reset_index().dropna()
        at = pd.MultiIndex.from_frame(new[key]).get_indexer(pd.MultiIndex.from_frame(rows[key]))
        rows = rows.assign(**{column: np.append(new[column].to_numpy(), np.nan)[at]})
        self._tables[table] = pd.concat([rows, new[~np.isin(np.arange(len(new)), at)]])
