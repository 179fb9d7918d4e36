"""The CSV files of an RTS-GMLC folder, with errors that name the file, row and column."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mkt.case.cells import NumberStyle, keyword, parse_name
from mkt.case.schema import MAX_MAGNITUDE
from mkt.case.source import Notes
from mkt.errors import InputError, suggest
from mkt.formats.tabular.table_files import read_table

NOT_GIVEN = ("", "na", "nan")


def locate(folder: Path, relative: str) -> Path | None:
    """Follow a path in any letter case: the published pointers say HYDRO where the folder is Hydro."""
    for part in filter(None, re.split(r"[/\\]", relative)):
        if not (folder / part).exists():
            alike = [path.name for path in folder.glob("*") if path.name.lower() == part.lower()]
            if len(alike) != 1:
                return None
            part = alike[0]
        folder /= part
    return folder


class CsvFile:
    """One table. Headers are matched in any letter case."""

    def __init__(self, path: Path, notes: Notes) -> None:
        raw = read_table(path, notes)
        self.name, self.cells, self.notes = path.name, raw.cells, notes
        self._positions = {keyword(header): at for at, header in enumerate(self.cells.columns)}
        for at, header in enumerate(self.cells.columns):
            if self._positions[keyword(header)] != at:
                raise InputError(f"{self.name}, header: column {header} appears twice. Keep one.")
        self._texts = self.cells.to_numpy()
        self.style = NumberStyle(set(self._texts.ravel()), decimal_comma_likely=raw.decimal_comma_likely)

    def __contains__(self, column: str) -> bool:
        return keyword(column) in self._positions

    def __iter__(self) -> Iterator["Record"]:
        return (Record(self, at) for at in range(len(self.cells)))

    def by_name(self, column: str) -> dict[str, "Record"]:
        """Return the rows by the name that each has in a column."""
        named: dict[str, Record] = {}
        for record in self:
            if named.setdefault(name := record.text(column), record) is not record:
                raise record.fault(column, f"an earlier row is '{name}' too. Rename or delete one.")
        return named

    def column(self, column: str) -> NDArray[np.object_]:
        """Return the cells of a column, as typed."""
        if column not in self:
            hint = suggest(column, self.cells.columns)
            raise InputError(f"{self.name}, header: column {column} is missing. Add it. {hint}")
        return self._texts[:, self._positions[keyword(column)]]

    def numbers(self, column: str, positions: NDArray[np.intp], minimum: float = -MAX_MAGNITUDE) -> NDArray[np.float64]:
        """Return the numbers in some rows of a column."""
        codes, _ = pd.factorize(self.column(column)[positions])
        first_rows = positions[np.unique(codes, return_index=True)[1]]
        return np.array([Record(self, at).number(column, minimum) for at in first_rows], dtype=float)[codes]


@dataclass(frozen=True)
class Record:
    """One row of a file."""

    file: CsvFile
    position: int

    @property
    def row(self) -> int:
        """The row's number in the file."""
        return int(self.file.cells.index[self.position])

    def fault(self, column: str, advice: str) -> InputError:
        """Return an error that names a cell of this row."""
        return InputError(f"{self.file.name}, row {self.row}, column {column}: {advice}")

    def has(self, column: str) -> bool:
        """Tell whether the column exists and this row gives it."""
        return column in self.file and self._cell(column).lower() not in NOT_GIVEN

    def text(self, column: str) -> str:
        """Return a cell that must not be blank."""
        if not (text := self._cell(column)):
            raise self.fault(column, "the cell is blank. Give a value.")
        return text

    def one_of(self, column: str, known: Collection[str], noun: str) -> str:
        """Return a name that another file defines."""
        if (name := self.text(column)) not in known:
            raise self.fault(column, f"there is no {noun} '{name}'. {suggest(name, known)}")
        return name

    def listed(self, column: str) -> list[str]:
        """Return the names of a list such as (1,2,3)."""
        return [name.strip() for name in self.text(column).strip("()").split(",") if name.strip()]

    def number(self, column: str, minimum: float = -MAX_MAGNITUDE, maximum: float = MAX_MAGNITUDE) -> float:
        """Return a number within a range."""
        text = self.text(column)
        try:
            number = self.file.style.parse(text)
        except ValueError as error:
            reason = "is not a number: write digits only" if "not a number" in str(error) else error
            raise self.fault(column, f"'{text}' {reason}.") from None
        if not minimum <= number <= maximum:
            wanted = f"of at most {maximum:g}" if number > maximum else f"from {minimum:g}"
            raise self.fault(column, f"{text} cannot be used. Give a number {wanted}.")
        return number

    def optional(self, column: str, default: float = math.nan, minimum: float = -MAX_MAGNITUDE) -> float:
        """Return a number, or else `default`, which is recorded as an assumption."""
        if self.has(column):
            return self.number(column, minimum)
        self.file.notes.assume(
            f"{self.file.name}, {column} = {'none' if math.isnan(default) else f'{default:g}'} where it is not given"
        )
        return default

    def _cell(self, column: str) -> str:
        # pandas writes bus 101 as 101.0 once its column has held a blank.
        return re.sub(r"^(\d+)\.0$", r"\1", parse_name(self.file.column(column)[self.position]))


@dataclass(frozen=True)
class SourceFolder:
    """The folder that holds gen.csv."""

    path: Path
    notes: Notes

    def optional(self, name: str) -> CsvFile | None:
        """Read a file if it is there."""
        path = locate(self.path, name)
        return CsvFile(path, self.notes) if path else None

    def required(self, name: str) -> CsvFile:
        """Read a file that must be there, and have rows."""
        if (file := self.optional(name)) is None or file.cells.empty:
            raise InputError(f"{self.path / name} is missing or empty. Copy it from RTS-GMLC's SourceData folder.")
        return file
