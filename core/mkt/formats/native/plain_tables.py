"""Convert a case's raw tables to plain values that mean the same in every output format."""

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
# Matches 1,234 or 1.234, in which only the table's other numbers show whether the mark is decimal or thousands.
AMBIGUOUS_MARK = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
COMMA_IN_NUMBER = re.compile(r",\d")


@dataclass(frozen=True)
class PlainTable:
    """A table with only the columns that the source gave. None is a blank cell."""

    header: list[str]
    rows: list[tuple[Cell, ...]]

    def grid(self) -> list[tuple[Cell, ...]]:
        """Return the header and rows, shifted one column right if a name would be read as a comment or a total."""
        rows = [tuple(self.header), *self.rows]
        if any(isinstance(first := row[0], str) and (COMMENT.match(first) or TOTAL.fullmatch(first)) for row in rows):
            return [(None, *row) for row in rows]
        return rows

    def texts(self, of_text: Callable[[str], str] = str) -> list[list[str]]:
        """Return the grid as text. `of_text` is applied to each cell that is not a finite number, boolean or blank."""
        # A comma in a column of an inactive pack may later be read as the table's decimal mark, so 1.234 is written
        # 1.2340.
        pad_decimals = any(isinstance(cell, str) and COMMA_IN_NUMBER.search(cell) for row in self.rows for cell in row)
        return [[_text(cell, of_text, pad_decimals=pad_decimals) for cell in row] for row in self.grid()]


def _text(cell: Cell, of_text: Callable[[str], str], *, pad_decimals: bool) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float) and math.isfinite(cell):
        text = repr(cell + 0.0).removesuffix(".0")
        return f"{text}0" if pad_decimals and AMBIGUOUS_MARK.fullmatch(text) else text
    return "" if cell is None else of_text(str(cell))


def plain_tables(
    raw_tables: Mapping[str, RawTable], schemas: Mapping[str, type[Table]], notes: Notes
) -> dict[str, PlainTable]:
    """Return every table that has a header, those in `schemas` first. Inferred decimal marks are added to `notes`."""
    names = [name for name in schemas if name in raw_tables] + sorted(set(raw_tables) - set(schemas))
    return {
        name: _plain_table(raw_tables[name], schemas.get(name), notes)
        for name in names
        if len(raw_tables[name].cells.columns)
    }


def _plain_table(raw: RawTable, schema: type[Table] | None, notes: Notes) -> PlainTable:
    given = [raw.cells.iloc[:, at] for at in range(raw.cells.shape[1])]
    header = [parse_name(name) for name in raw.cells.columns]
    fields = _fields(header, schema)
    columns = _known_columns(raw, schema, fields, notes) if schema else {}
    numeric = [at for at in columns if schema and base_type(schema.model_fields[fields[at]].annotation) is float]
    unknown = {at: column for at, column in enumerate(given) if at not in columns}
    evidence = _DecimalMarkEvidence(
        _texts(given[at] for at in numeric), _texts(unknown.values()), raw.decimal_comma_likely
    )
    columns |= {at: _unknown_column(column, evidence, raw, notes) for at, column in unknown.items()}
    cells = [
        [None if blank else value for value, blank in zip(columns[at], is_blank(column).tolist(), strict=True)]
        for at, column in enumerate(given)
    ]
    header = [keyword(name) if keyword(name) == fields.get(at) else name for at, name in enumerate(header)]
    return PlainTable(header, [row for row in zip(*cells, strict=True) if any(cell is not None for cell in row)])


def _fields(header: list[str], schema: type[Table] | None) -> dict[int, str]:
    """Return the schema field of each column, by column position."""
    if schema is None:
        return {}
    fields = {at: keyword(name) for at, name in enumerate(header) if keyword(name) in schema.model_fields}
    if schema.wide and set(fields.values()) <= {"interval"}:
        return {at: fields.get(at, schema.wide[1]) for at in range(len(header))}
    return fields


def _known_columns(raw: RawTable, schema: type[Table], fields: dict[int, str], notes: Notes) -> dict[int, list[Cell]]:
    found = Notes()
    typed, count = typed_table(raw, schema, found), len(raw.cells)
    # Keep only assumptions about this file's cells. The others are defaults, which reading the copy applies again.
    notes.assumptions += [text for text in found.assumptions if text.startswith(f"{raw.origin}: ")]
    columns: dict[int, list[Cell]] = {}
    starts: dict[str, int] = {}
    for at, field in fields.items():
        # `typed_table` returns the columns of a wide table stacked end to end.
        start = starts[field] = starts.get(field, -count) + count
        values = typed[field].iloc[start : start + count].tolist()
        kind = base_type(schema.model_fields[field].annotation)
        if field == "interval":
            values = [float(value) if isinstance(value, int) else str(value) for value in values]
        columns[at] = [bool(value) for value in values] if kind is bool else values
    return columns


@dataclass(frozen=True)
class _DecimalMarkEvidence:
    """The cells from which a table's decimal mark is inferred: known numeric columns, and columns of unknown type."""

    numeric_cells: list[str]
    untyped_cells: list[str]
    comma_likely: bool

    def styles(self, column_cells: list[str]) -> list[NumberStyle]:
        """Return the style of the table if only one unknown column holds numbers, and if all do."""
        return [
            NumberStyle(self.numeric_cells + more, decimal_comma_likely=self.comma_likely)
            for more in (column_cells, self.untyped_cells)
        ]


def _texts(columns: Iterable["pd.Series[Any]"]) -> list[str]:
    cells = (cell for column in columns if column.dtype.kind == "O" for cell in column.unique())
    return [cell for cell in cells if isinstance(cell, str) and cell.strip()]


def _unknown_column(
    column: "pd.Series[Any]", evidence: _DecimalMarkEvidence, raw: RawTable, notes: Notes
) -> list[Cell]:
    """Convert a column of unknown type so that it means the same whether a pack reads it as names or as numbers."""
    column_cells = _texts([column])
    ambiguous = [text for text in column_cells if AMBIGUOUS_MARK.fullmatch(text)]
    resolved: dict[str, float] = {}
    if ambiguous and all(text in ambiguous or _try_parse(text, _NO_STYLE) is not None for text in column_cells):
        styles = evidence.styles(column_cells)
        for text in (text for text in ambiguous if any(_try_parse(text, style) is not None for style in _BOTH_STYLES)):
            number, other = (_try_parse(text, style) for style in styles)
            place = raw.at(column.index[column.tolist().index(text)], str(column.name))
            if number is None or number != other:
                raise InputError(
                    f"{place}: '{text}' may be thousands or decimals, and no active pack knows the column. "
                    "Write it without a thousands mark, or with a fourth decimal; or give its pack in --plugins."
                )
            if parse_name(number) != text.strip() and not resolved:
                notes.assume(f"{place}: {text} is {number:g}, going by the other numbers")
            resolved[text] = number
    return [
        resolved[cell] if isinstance(cell, str) and cell in resolved else _number_or_text(cell)
        for cell in column.tolist()
    ]


_NO_STYLE = NumberStyle([], decimal_comma_likely=False)
_BOTH_STYLES = (_NO_STYLE, NumberStyle(["0,5"], decimal_comma_likely=True))


def _try_parse(text: str, style: NumberStyle) -> float | None:
    try:
        return style.parse(text)
    except ValueError:
        return None


def _number_or_text(cell: object) -> Cell:
    """Return a cell as a number if that reads back as the same name, and otherwise as text."""
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    text = parse_name(cell)
    with suppress(ValueError):
        if parse_name(number := float(text)) == text and np.isfinite(number):
            return number
    return text
