"""A case's sheets as plain values, which mean the same in every format that mkt writes."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.cells import NumberStyle, keyword, parse_name
from mkt.case.columns import base_type, is_blank, typed_table
from mkt.case.schema import Table
from mkt.case.source import Notes, RawTable
from mkt.errors import InputError
from mkt.formats.tabular.text import COMMENT, TOTAL

Cell = str | float | bool | None
# As 1,234 or 1.234: decimals or thousands, by the evidence of the table's other numbers.
EITHER_WAY = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
COMMA_IN_NUMBER = re.compile(r",\d")


@dataclass(frozen=True)
class PlainTable:
    """The columns that the source gave. None is blank."""

    header: list[str]
    rows: list[tuple[Cell, ...]]

    def grid(self) -> list[tuple[Cell, ...]]:
        """Return the header and the rows; moved right, if a name would pass for a comment or a sum."""
        rows = [tuple(self.header), *self.rows]
        if any(isinstance(first := row[0], str) and (COMMENT.match(first) or TOTAL.fullmatch(first)) for row in rows):
            return [(None, *row) for row in rows]
        return rows

    def texts(self, of_text: Callable[[str], str] = str) -> list[list[str]]:
        """Return the grid as text. `of_text` changes each cell that is no finite number."""
        # A comma in a column that no active pack knows may later be taken as the table's decimal mark.
        wary = any(isinstance(cell, str) and COMMA_IN_NUMBER.search(cell) for row in self.rows for cell in row)
        return [[_text(cell, of_text, wary=wary) for cell in row] for row in self.grid()]


def _text(cell: Cell, of_text: Callable[[str], str], *, wary: bool) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float) and math.isfinite(cell):
        text = repr(cell + 0.0).removesuffix(".0")
        return f"{text}0" if wary and EITHER_WAY.fullmatch(text) else text
    return "" if cell is None else of_text(str(cell))


def plain_tables(
    sheets: Mapping[str, RawTable], schemas: Mapping[str, type[Table]], notes: Notes
) -> dict[str, PlainTable]:
    """Return every table that has a header, those of `schemas` first. Guesses at numbers are added to `notes`."""
    names = [name for name in schemas if name in sheets] + sorted(set(sheets) - set(schemas))
    return {name: _plain(sheets[name], schemas.get(name), notes) for name in names if len(sheets[name].cells.columns)}


def _plain(sheet: RawTable, schema: type[Table] | None, notes: Notes) -> PlainTable:
    given = [sheet.cells.iloc[:, at] for at in range(sheet.cells.shape[1])]
    header = [parse_name(name) for name in sheet.cells.columns]
    fields = _fields(header, schema)
    columns = _known(sheet, schema, fields, notes) if schema else {}
    numeric = [at for at in columns if schema and base_type(schema.model_fields[fields[at]].annotation) is float]
    unknown = {at: column for at, column in enumerate(given) if at not in columns}
    evidence = _Evidence(_texts(given[at] for at in numeric), _texts(unknown.values()), sheet.decimal_comma_likely)
    columns |= {at: _unknown(column, evidence, sheet, notes) for at, column in unknown.items()}
    cells = [
        [None if blank else value for value, blank in zip(columns[at], is_blank(column).tolist(), strict=True)]
        for at, column in enumerate(given)
    ]
    header = [keyword(name) if keyword(name) == fields.get(at) else name for at, name in enumerate(header)]
    return PlainTable(header, [row for row in zip(*cells, strict=True) if any(cell is not None for cell in row)])


def _fields(header: list[str], schema: type[Table] | None) -> dict[int, str]:
    """Tell, by position, the field of the schema that each column holds."""
    if schema is None:
        return {}
    fields = {at: keyword(name) for at, name in enumerate(header) if keyword(name) in schema.model_fields}
    if schema.wide and set(fields.values()) <= {"interval"}:
        return {at: fields.get(at, schema.wide[1]) for at in range(len(header))}
    return fields


def _known(sheet: RawTable, schema: type[Table], fields: dict[int, str], notes: Notes) -> dict[int, list[Cell]]:
    found = Notes()
    typed, count = typed_table(sheet, schema, found), len(sheet.cells)
    # The other assumptions are defaults, which the copy will assume afresh.
    notes.assumptions += [text for text in found.assumptions if text.startswith(f"{sheet.origin}: ")]
    columns: dict[int, list[Cell]] = {}
    starts: dict[str, int] = {}
    for at, field in fields.items():
        # The columns of a wide table come back end to end.
        start = starts[field] = starts.get(field, -count) + count
        values = typed[field].iloc[start : start + count].tolist()
        kind = base_type(schema.model_fields[field].annotation)
        if field == "interval":
            values = [float(value) if isinstance(value, int) else str(value) for value in values]
        columns[at] = [bool(value) for value in values] if kind is bool else values
    return columns


@dataclass(frozen=True)
class _Evidence:
    """The texts of a table that show its decimal mark: those that are surely numbers, and those that may be."""

    sure: list[str]
    possible: list[str]
    comma_likely: bool

    def styles(self, own: list[str]) -> list[NumberStyle]:
        """Return the style of the table if only one unknown column holds numbers, and if all do."""
        return [NumberStyle(self.sure + more, decimal_comma_likely=self.comma_likely) for more in (own, self.possible)]


def _texts(columns: Iterable["pd.Series[Any]"]) -> list[str]:
    cells = (cell for column in columns if column.dtype.kind == "O" for cell in column.unique())
    return [cell for cell in cells if isinstance(cell, str) and cell.strip()]


def _unknown(column: "pd.Series[Any]", evidence: _Evidence, sheet: RawTable, notes: Notes) -> list[Cell]:
    """Keep a column whose type is not known, so that it means the same as names or as numbers."""
    own = _texts([column])
    doubtful = [text for text in own if EITHER_WAY.fullmatch(text)]
    settled: dict[str, float] = {}
    if doubtful and all(text in doubtful or _reading(text, _NO_STYLE) is not None for text in own):
        styles = evidence.styles(own)
        for text in (text for text in doubtful if any(_reading(text, style) is not None for style in _BOTH_STYLES)):
            number, other = (_reading(text, style) for style in styles)
            place = sheet.at(column.index[column.tolist().index(text)], str(column.name))
            if number is None or number != other:
                raise InputError(
                    f"{place}: '{text}' may be thousands or decimals, and no active pack knows the column. "
                    "Write it without a thousands mark, or with a fourth decimal; or give its pack in --plugins."
                )
            if parse_name(number) != text.strip() and not settled:
                notes.assume(f"{place}: {text} is {number:g}, going by the other numbers")
            settled[text] = number
    return [settled[cell] if isinstance(cell, str) and cell in settled else _as_found(cell) for cell in column.tolist()]


_NO_STYLE = NumberStyle([], decimal_comma_likely=False)
_BOTH_STYLES = (_NO_STYLE, NumberStyle(["0,5"], decimal_comma_likely=True))


def _reading(text: str, style: NumberStyle) -> float | None:
    try:
        return style.parse(text)
    except ValueError:
        return None


def _as_found(cell: object) -> Cell:
    """Return a number only where it would read as the same name too."""
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    text = parse_name(cell)
    with suppress(ValueError):
        if parse_name(number := float(text)) == text and np.isfinite(number):
            return number
    return text
