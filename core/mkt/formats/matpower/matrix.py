"""The matrices of a MATPOWER case, with their columns under MATPOWER's own names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mkt.case.source import RawTable
from mkt.errors import InputError
from mkt.formats.matpower.mfile import Struct

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The columns that are read, numbered from 1 as in MATPOWER's manual.
COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "QD": 4, "GS": 5, "BS": 6, "BUS_AREA": 7, "BASE_KV": 10},
    "gen": {"GEN_BUS": 1, "QG": 3, "VG": 6, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_R": 3, "BR_X": 4, "BR_B": 5, "RATE_A": 6, "RATE_C": 8, "TAP": 9}
    | {"SHIFT": 10, "BR_STATUS": 11, "ANGMIN": 12, "ANGMAX": 13},
    "gencost": {"MODEL": 1, "NCOST": 4},
}
OPTIONAL = ("ANGMIN", "ANGMAX")
# A DC optimal power flow (DC OPF) does not read these, so missing values in them are not an error.
AC_ONLY = ("QD", "BS", "QG", "VG", "BR_B")
MAY_BE_INFINITE = ("PMAX", "PMIN", "RATE_A", "RATE_C", "ANGMIN", "ANGMAX")


@dataclass(frozen=True)
class Matrix:
    """One of `bus`, `gen`, `branch` and `gencost`."""

    origin: str
    columns: dict[str, int]
    values: Floats

    @classmethod
    def of(cls, struct: Struct, field: str) -> "Matrix":
        """Read a matrix, and check that each column in use holds numbers."""
        origin, columns, values = struct.origin(field), COLUMNS[field], struct.matrix(field)
        needed = max(number for name, number in columns.items() if name not in OPTIONAL)
        width = values.shape[1]
        if len(values) and width < needed:
            lacking = next(name for name, number in columns.items() if number > width)
            raise InputError(f"{origin} has {width} columns and needs {needed}. Add those from {lacking} on.")
        matrix = cls(origin, columns, np.pad(values, ((0, 0), (0, max(max(columns.values()) - width, 0)))))
        for name in (name for name in columns if name not in AC_ONLY):
            wrong = np.isnan(matrix[name]) if name in MAY_BE_INFINITE else ~np.isfinite(matrix[name])
            matrix.refuse(wrong, name, "{} cannot be used here. Give a number.")
        return matrix

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, self.columns[column] - 1]

    def refuse(self, wrong: Mask, column: str, advice: str) -> None:
        """Raise if `wrong` is true in any row. Braces in `advice` take the cell's value."""
        if wrong.any():
            place = f"column {self.columns[column]} ({column})"
            raise InputError(
                *(
                    f"{self.origin}, row {at + 1}, {place}: {advice.format(f'{self[column][at]:.12g}')}"
                    for at in np.flatnonzero(wrong)
                )
            )

    def raw_table(self, columns: dict[str, Any], rows: Mask | None = None) -> RawTable:
        """Build a raw table with this matrix's row numbers, leaving out columns that are entirely blank."""
        cells = pd.DataFrame(columns, index=pd.RangeIndex(1, len(self) + 1))
        return RawTable(self.origin, (cells if rows is None else cells[rows]).dropna(axis="columns", how="all"))
