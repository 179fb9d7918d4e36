"""A result's CSV files as labelled arrays. Malformed content is reported as a fault, and raises no error."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.cells import keyword
from mkt.case.source import RawTable
from mkt.errors import InputError
from mkt.formats.tabular.table_files import parse_numbers, read_result_table

TEXT_COLUMNS = ("rule", "constraint", "element", "contingency")


class ResultFiles:
    """Reads the tables of a result folder, and reports what is wrong with their form."""

    def __init__(self, folder: Path, fault: Callable[[str], None]) -> None:
        self._folder = folder
        self._fault = fault
        self._read: dict[str, RawTable] = {}

    def _raw_table(self, name: str) -> RawTable:
        if name not in self._read:
            try:
                raw = read_result_table(self._folder / f"{name}.csv")
                cells = raw.cells.rename(columns=keyword)
                self._read[name] = replace(raw, cells=cells.loc[:, ~cells.columns.duplicated()])
            except InputError as error:
                self._fault(str(error))
                self._read[name] = RawTable.of(name, [])
        return self._read[name]

    def table(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        """Return a table as text, with at least these columns."""
        table = self._raw_table(name).cells
        if missing := [column for column in columns if column not in table]:
            if len(table.columns):
                self._fault(f"{name}.csv has no column {', '.join(missing)}")
            return pd.DataFrame(columns=list(dict.fromkeys(columns)), dtype=str)
        return table

    def numbers(self, name: str, cells: "pd.Series[str]") -> np.ndarray:
        """Return a column as numbers, with NaN for a blank."""
        values = parse_numbers(self._raw_table(name), str(cells.name)) if len(cells) else np.zeros(0)
        if (bad := ~np.isfinite(values) & (cells.to_numpy(dtype=object) != "")).any():
            at = int(bad.argmax())
            self._fault(f"{name}.csv, row {cells.index[at]}, column {cells.name}: '{cells.iloc[at]}' is no number")
        return np.where(bad, np.nan, values)

    def array(self, name: str, column: str, indexes: Sequence[pd.Index]) -> xr.DataArray:
        """Return a column over the given labels, with NaN where it has no value."""
        table = self.table(name, [*(str(index.name) for index in indexes), column])
        where = np.array([index.astype(str).get_indexer(pd.Index(table[str(index.name)])) for index in indexes])
        known = (where >= 0).all(axis=0)
        if not known.all():
            self._fault(f"{name}.csv, row {table.index[int(known.argmin())]}: it names what the case does not have")
        cell = np.ravel_multi_index(tuple(where + 1), [len(index) + 1 for index in indexes])
        if (repeated := pd.Index(cell).duplicated() & known).any():
            self._fault(f"{name}.csv, row {table.index[repeated.argmax()]}: it repeats an earlier row's labels")
        values = np.full([len(index) for index in indexes], np.nan)
        values[tuple(where[:, known])] = self.numbers(name, table[column])[known]
        return xr.DataArray(values, coords=list(indexes))

    def constraints(self) -> pd.DataFrame:
        """Return `constraints.csv`, typed."""
        numeric = ("interval", "shadow_price", "violation")
        table = self.table("constraints", TEXT_COLUMNS + numeric)
        texts = table[list(TEXT_COLUMNS)].astype(str).reset_index(drop=True)
        return texts.assign(**{name: self.numbers("constraints", table[name]) for name in numeric})
