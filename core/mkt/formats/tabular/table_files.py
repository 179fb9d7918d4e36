"""Read and write a file that holds one table. Cases, packs and results all use these functions."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.cells import NumberStyle
from mkt.case.source import Notes, RawTable
from mkt.errors import InputError
from mkt.formats.atomic_writes import write_atomically
from mkt.formats.rounding import DECIMALS
from mkt.formats.tabular import xlsx
from mkt.formats.tabular.text import escape_formula, parse_table, read_bytes

HEAD_BYTES, HEAD_LINES = 16_384, 20


def read_table(path: Path, notes: Notes) -> RawTable:
    """Read a delimited text file, or a workbook of one sheet, as a `RawTable` of text cells.

    The encoding, delimiter and header row are detected. `notes` receives the assumptions and warnings.
    """
    data = read_bytes(path)
    return xlsx.only_table(data, path.name, notes) if xlsx.recognises(data) else parse_table(data, path.name, notes)


def read_result_table(path: Path) -> RawTable:
    """Read a result table that mkt wrote, and that a spreadsheet may have saved again."""
    return parse_table(read_bytes(path), path.name, Notes(), as_written=True)


def parse_numbers(raw: RawTable, column: str) -> np.ndarray:
    """Parse a column of a raw table as floats, with NaN for cells that are not numbers."""
    codes, texts = pd.factorize(raw.cells[column].to_numpy())
    style, numbers = NumberStyle(texts, decimal_comma_likely=raw.decimal_comma_likely), np.full(len(texts), np.nan)
    for at, text in enumerate(texts):
        with contextlib.suppress(ValueError):
            numbers[at] = style.parse(text)
    return numbers[codes]


def first_lines(path: Path) -> list[str]:
    """Return the first 20 non-blank lines of a table file, by which a reader can recognise its format.

    Any title is included. An unreadable file gives an empty list, never an exception.
    """
    with contextlib.suppress(OSError, ValueError, InputError):
        # Opening a pipe would wait for its writer.
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES)
            if head.startswith(xlsx.ZIP_FILE):
                return xlsx.first_lines(read_bytes(path), path.name, HEAD_LINES)
            # Without its zero bytes, UTF-16 reads as ASCII.
            lines = (line.decode("ascii", "ignore") for line in head.replace(b"\0", b"").splitlines())
            return [line for line in lines if line.strip()][:HEAD_LINES]
    return []


def table_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, with text escaped so that a spreadsheet cannot read it as a formula."""
    cells = pd.DataFrame({at: _texts(table.iloc[:, at]) for at in range(table.shape[1])}, dtype=object)
    return cells.to_csv(index=False, header=[escape_formula(str(name)) for name in table.columns], lineterminator="\n")


def _texts(column: "pd.Series[Any]") -> np.ndarray:
    """Format a column as text. Each distinct value is formatted once, since most repeat."""
    codes, distinct = pd.factorize(column)
    return np.array([*map(_text, distinct.tolist()), ""], object)[codes]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{round(cell, DECIMALS) + 0.0:.{DECIMALS}f}".rstrip("0").rstrip(".")
    return escape_formula(cell) if isinstance(cell, str) else str(cell)


def write_table(table: pd.DataFrame, path: Path | None = None) -> None:
    """Write a table atomically as a CSV file, or print it if `path` is None.

    Text is escaped so that a spreadsheet cannot read it as a formula.
    """
    if path is None:
        sys.stdout.write(table_text(table))
    else:
        write_atomically(path, table_text(table).encode())
