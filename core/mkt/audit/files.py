"""A result's CSV files as labelled arrays. Whatever is malformed is a fault of the result, not an error."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

TEXT_COLUMNS = ("rule", "constraint", "element", "contingency")


class Files:
    """Reads the tables of a result folder, and reports what is wrong with their form."""

    def __init__(self, folder: Path, fault: Callable[[str], None]) -> None:
        self._folder = folder
        self._fault = fault
        self._read: dict[str, pd.DataFrame] = {}

    def table(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        """Return a table as text, with at least these columns."""
        if name not in self._read:
            try:
                self._read[name] = pd.read_csv(
                    self._folder / f"{name}.csv", dtype=str, keep_default_na=False, encoding="utf-8-sig"
                )
            except (OSError, ValueError) as error:
                self._fault(f"{name}.csv cannot be read: {getattr(error, 'strerror', None) or error}")
                self._read[name] = pd.DataFrame()
        table = self._read[name]
        if missing := [column for column in columns if column not in table]:
            if len(table.columns):
                self._fault(f"{name}.csv has no column {', '.join(missing)}")
            return pd.DataFrame(columns=list(dict.fromkeys(columns)), dtype=str)
        return table

    def numbers(self, name: str, cells: "pd.Series[str]") -> np.ndarray:
        """Return a column as numbers, with NaN for a blank."""
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)
        if (bad := ~np.isfinite(values) & (cells.to_numpy(dtype=object, na_value="") != "")).any():
            at = int(bad.argmax())
            self._fault(f"{name}.csv, row {at + 2}, column {cells.name}: '{cells.iloc[at]}' is no number")
        return np.where(bad, np.nan, values)

    def array(self, name: str, column: str, indexes: Sequence[pd.Index]) -> xr.DataArray:
        """Return a column over the given labels, with NaN where it has no value."""
        table = self.table(name, [*(str(index.name) for index in indexes), column])
        where = np.array([index.astype(str).get_indexer(pd.Index(table[str(index.name)])) for index in indexes])
        known = (where >= 0).all(axis=0)
        if not known.all():
            self._fault(f"{name}.csv, row {known.argmin() + 2}: it names what the case does not have")
        cell = np.ravel_multi_index(tuple(where + 1), [len(index) + 1 for index in indexes])
        if (repeated := pd.Index(cell).duplicated() & known).any():
            self._fault(f"{name}.csv, row {repeated.argmax() + 2}: it repeats an earlier row's labels")
        values = np.full([len(index) for index in indexes], np.nan)
        values[tuple(where[:, known])] = self.numbers(name, table[column])[known]
        return xr.DataArray(values, coords=list(indexes))

    def constraints(self) -> pd.DataFrame:
        """Return `constraints.csv`, typed."""
        numeric = ("interval", "shadow_price", "violation")
        table = self.table("constraints", TEXT_COLUMNS + numeric)
        return table[list(TEXT_COLUMNS)].assign(**{name: self.numbers("constraints", table[name]) for name in numeric})
