"""A case's validated tables as cached, labelled arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.curves import stack_curves
from mkt.case.validation import Schemas, ValidatedTables
from mkt.errors import InputError, suggest
from mkt.input_limits import check_array


class TableArrays:
    """Cases with the same raw tables, schemas and time settings share an instance, so its arrays are read-only."""

    def __init__(self, valid: ValidatedTables, schemas: Schemas) -> None:
        self.valid, self.schemas, self.horizon = valid, schemas, valid.horizon
        self._columns: dict[tuple[str, str], np.ndarray] = {}
        self._positions: dict[str, list[np.ndarray]] = {}
        self._templates: dict[tuple[str, ...], xr.DataArray] = {}
        self._arrays: dict[tuple[str, str, str], xr.DataArray] = {}
        self._offers: dict[str, xr.Dataset] = {}

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table; the index holds the row numbers of its file."""
        if name not in self.schemas:
            raise InputError(f"There is no table '{name}'. {suggest(name, self.schemas)}")
        return self.valid.tables[name].copy(deep=False)

    def labels(self, dimension: str) -> pd.Index:
        if dimension not in self.valid.labels:
            raise KeyError(f"there is no dimension '{dimension}'. {suggest(dimension, self.valid.labels)}")
        return self.valid.labels[dimension]

    def cell(self, table: str, row: object, column: str) -> str:
        """Return a cell's location, for a message."""
        return self.valid.raw_tables[table].at(row, column)

    def column(self, table: str, column: str) -> np.ndarray:
        """Return a column as a flat array, in row order."""
        if (table, column) not in self._columns:
            self._columns[table, column] = self.valid.tables[table][column].to_numpy()
        return self._columns[table, column]

    def labelled(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        """Wrap values in a DataArray. All share the same index objects, so xarray aligns them without comparing."""
        return self._template(dims).copy(deep=False, data=values)

    def _template(self, dims: tuple[str, ...]) -> xr.DataArray:
        if dims not in self._templates:
            indexes = [self.valid.labels[dim] for dim in dims]
            blank = np.broadcast_to(False, [len(index) for index in indexes])
            if len(dims) == 1:
                self._templates[dims] = xr.DataArray(blank, coords=indexes)
            else:
                axes = {dim: self._template((dim,)) for dim in dims}
                coords = {dim: axis.coords.variables[dim] for dim, axis in axes.items()}
                shared = xr.Coordinates(coords, {dim: axis.xindexes[dim] for dim, axis in axes.items()})
                self._templates[dims] = xr.DataArray(blank, coords=shared, dims=dims)
        return self._templates[dims]

    def array(self, table: str, column: str, default: Any = np.nan) -> xr.DataArray:
        """Return the result of `values` as a labelled array."""
        key = table, column, repr(default)
        if key not in self._arrays:
            self._arrays[key] = self.labelled(self.values(table, column, default), *self.schemas[table].key)
            self._arrays[key].name = column
        return self._arrays[key]

    def values(self, table: str, column: str, default: Any = np.nan) -> np.ndarray:
        """Return a column over the table's key, with `default` wherever it is not given."""
        key, cells = self.schemas[table].key, self.column(table, column)
        shape = [len(self.valid.labels[dim]) for dim in key]
        check_array(f"{table}.{column}", dict(zip(key, shape, strict=True)))
        values = np.full(shape, default, bool if isinstance(default, bool) else cells.dtype)
        if (given := pd.notna(cells)).any():
            positions = dict(zip(key, self._row_positions(table), strict=True))
            all_intervals = positions["interval"] < 0 if "interval" in key else np.zeros(len(cells), bool)
            if (rows := given & all_intervals).any():
                others = tuple(at[rows] for dim, at in positions.items() if dim != "interval")
                np.moveaxis(values, key.index("interval"), -1)[others] = cells[rows, None]
            rows = given & ~all_intervals
            values[tuple(at[rows] for at in positions.values())] = cells[rows]
        values.flags.writeable = False
        return values

    def _row_positions(self, table: str) -> list[np.ndarray]:
        """Return each row's position along each dimension of the key; -1 for a blank."""
        if table not in self._positions:
            columns = {dim: self.column(table, dim) for dim in self.schemas[table].key}
            self._positions[table] = [
                self.valid.labels[dim].get_indexer(pd.Index(cells, dtype=cells.dtype)) for dim, cells in columns.items()
            ]
        return self._positions[table]

    def offer_curves(self, product: str, floor: xr.DataArray | None = None) -> xr.Dataset:
        """Return a product's offer curves, which start at `floor` MW, or at 0 MW if `floor` is None."""
        if product not in self._offers:
            rows = self.valid.tables["offers"][self.column("offers", "product") == product]
            self._offers[product] = stack_curves(rows, [self.valid.labels["resource"]], self.horizon, floor)
        return self._offers[product]
