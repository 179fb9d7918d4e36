"""Validate one raw table against its schema, a column at a time.

Each distinct value of a column is parsed once, and pydantic validates the column as one list. This is far faster than a
model instance for each row.
"""

import types
import typing
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from mkt.aliases import aliased
from mkt.case.cells import NumberStyle, keyword, parse_bool, parse_name, parse_text
from mkt.case.dates import day_comes_first
from mkt.case.horizon import parse_interval
from mkt.case.messages import INACTIVE_PACK_HINT
from mkt.case.schema import Table
from mkt.case.source import Notes, RawTable, validation_cache
from mkt.errors import InputError, quoted, suggest

Parser = Callable[[Any], Any]


class InvalidCellsError(InputError):
    """Some cells are invalid. `table` holds the valid cells, so that unknown names can be reported at once too."""

    table: pd.DataFrame


def base_type(annotation: Any) -> Any:
    """Strip `Annotated` and `| None` from a column's type."""
    if typing.get_origin(annotation) in (Annotated, typing.Union, types.UnionType):
        return base_type(typing.get_args(annotation)[0])
    return annotation


def is_blank(cells: "pd.Series[Any]") -> "pd.Series[bool]":
    """Return a mask of the cells that are None, NaN or white space."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.isna()
    return cells.isna() | cells.isin([cell for cell in cells.unique() if isinstance(cell, str) and not cell.strip()])


@aliased("typed_table")
def typed_table(raw: RawTable, schema: type[Table], notes: Notes) -> pd.DataFrame:
    """Validate a raw table, and return every column of `schema`, typed and with defaults filled in.

    The index holds the row numbers of the file. Invalid cells raise `InputError`.
    """
    typed: dict[type, tuple[pd.DataFrame, Notes]] = validation_cache(raw)
    if schema not in typed:
        table_notes = Notes()
        typed[schema] = _typed_table(raw, schema, table_notes), table_notes
    table, table_notes = typed[schema]
    notes.extend(table_notes)
    return table.copy(deep=False)


def _typed_table(raw: RawTable, schema: type[Table], notes: Notes) -> pd.DataFrame:
    raw, headers = _wide_to_long(raw, schema) or (_normalise_headers(raw, schema, notes), {})
    style = NumberStyle(_number_texts(raw, schema), decimal_comma_likely=raw.decimal_comma_likely)
    problems: list[tuple[int, str]] = []
    columns, rows, bad_interval_rows = {}, raw.cells.index, set[int]()
    for name in schema.model_fields:
        codes, distinct = _factorize(raw.cells[name]) if name in raw.cells else (np.full(len(rows), -1), [])
        columns[name], faults = _typed_column(codes, distinct, schema, name, style, notes)
        shown = headers.get(name, np.full(len(rows), name)) if faults else ()
        problems += [(rows[at], f"{raw.at(rows[at], shown[at])}: {fault}") for at, fault in faults]
        bad_interval_rows |= {rows[at] for at, _ in faults if name == "interval"}
    if style.grouped:
        notes.assume(f"{raw.origin}: {style.grouped} is {style.parse(style.grouped):g}, going by the other numbers")
    # Without an explicit object dtype, pandas would convert a column of names to its string dtype.
    names = {name: pd.Series(values, rows, object) for name, values in columns.items() if values.dtype == object}
    table = pd.DataFrame(columns | names, index=rows)
    if problems:
        error = InvalidCellsError(*dict.fromkeys(text for _, text in sorted(problems, key=lambda problem: problem[0])))
        error.table = table.drop(index=list(bad_interval_rows))
        raise error
    return table


def _wide_to_long(raw: RawTable, schema: type[Table]) -> tuple[RawTable, dict[str, Any]] | None:
    """Melt a wide table (a column for each name) to long form, and also return each value's original header.

    Return None if the table is not wide.
    """
    headers = {keyword(header): header for header in raw.cells.columns}
    long = not set(headers).isdisjoint(set(schema.model_fields) - {"interval"})
    if schema.wide is None or long or raw.cells.index.empty:
        return None
    name, value = schema.wide
    interval = headers.get("interval")
    _refuse_duplicate_headers(
        raw, ["interval" if keyword(h) == "interval" else parse_name(h) for h in raw.cells.columns]
    )
    wide = raw.cells.drop(columns=[] if interval is None else [interval])
    if wide.columns.empty:
        raise InputError(f"{raw.origin}: column {value} is missing. Add it, or a column for each {name}.")
    names = np.repeat([parse_name(header) for header in wide.columns], len(wide)).astype(object)
    cells = pd.DataFrame({name: names, value: wide.to_numpy().T.ravel()}, index=np.tile(wide.index, wide.shape[1]))
    if interval is not None:
        cells["interval"] = np.tile(raw.cells[interval].to_numpy(), wide.shape[1])
    return replace(raw, cells=cells), {value: names}


def _refuse_duplicate_headers(raw: RawTable, headers: list[str]) -> None:
    if len(set(headers)) < len(headers):
        repeated = pd.Index(headers)[pd.Index(headers).duplicated()].unique()
        raise InputError(*(f"{raw.origin}: column {name} appears twice. Keep one." for name in repeated))


def _normalise_headers(raw: RawTable, schema: type[Table], notes: Notes) -> RawTable:
    headers = [keyword(header) for header in raw.cells.columns]
    _refuse_duplicate_headers(raw, headers)
    unknown = [header for header in headers if header not in schema.model_fields]
    missing = [name for name, field in schema.model_fields.items() if field.is_required() and name not in headers]
    # Otherwise a single row of values with no header would be read as the header of an empty table.
    if missing and (len(raw.cells) or (unknown and not _is_wide_header(headers, schema))):
        found = ", ".join(map(str, raw.cells.columns))
        raise InputError(*(f"{raw.origin}: column {name} is missing. The header has: {found}." for name in missing))
    for header in () if _is_wide_header(headers, schema) else unknown:
        hint = suggest(header, schema.model_fields)
        notes.warn(f"{raw.origin}: no active rule uses column '{header}'. {hint} {INACTIVE_PACK_HINT}")
    return replace(raw, cells=raw.cells.set_axis(headers, axis="columns"))


def _is_wide_header(headers: list[str], schema: type[Table]) -> bool:
    return schema.wide is not None and set(headers) & set(schema.model_fields) == {"interval"}


def _number_texts(raw: RawTable, schema: type[Table]) -> Iterable[str]:
    for name, field in schema.model_fields.items():
        if name in raw.cells and base_type(field.annotation) is float and raw.cells[name].dtype.kind == "O":
            yield from (cell for cell in raw.cells[name].unique() if isinstance(cell, str))


def _factorize(cells: "pd.Series[Any]") -> tuple[np.ndarray, list[Any]]:
    """Return an integer code for each cell (-1 for a blank), and the value of each code."""
    codes, found = pd.factorize(cells.to_numpy() if cells.dtype.kind == "f" else cells.array)
    distinct = found.tolist()
    given = np.array([not isinstance(cell, str) or bool(cell.strip()) for cell in distinct], bool)
    renumbered = np.append(np.where(given, given.cumsum() - 1, -1), -1)
    return renumbered[codes], list(compress(distinct, given))


def _typed_column(
    codes: np.ndarray, distinct: list[Any], schema: type[Table], name: str, style: NumberStyle, notes: Notes
) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """Return a column's values, and the position and description of each fault."""
    field = schema.model_fields[name]
    kind = base_type(field.annotation)
    parse = _interval_parser(distinct, schema.table, notes) if name == "interval" else _parser(kind, style)
    values, faults = _parse_values(distinct, schema, name, parse) if distinct else ([], {})
    blank = codes < 0
    if field.is_required():
        faults[-1] = f"the cell is blank, and {name} must be given. Fill it in, or delete the row."
    elif field.default is not None and blank.any():
        notes.assume(f"{schema.table}.{name} = {field.default} in {blank.sum()} of {len(codes)} rows")
    located = [(int(at), faults[codes[at]]) for at in np.flatnonzero(np.isin(codes, list(faults)))] if faults else []
    default = None if field.is_required() else field.default
    dtype: type = object
    if kind in (float, int, bool) and name != "interval":
        dtype = bool if kind is bool and (field.is_required() or default is not None) else float
    return np.array([*values, default], dtype=dtype)[codes], located


def _parse_values(cells: list[Any], schema: type[Table], name: str, parse: Parser) -> tuple[list[Any], dict[int, str]]:
    values: list[Any] = [None] * len(cells)
    faults: dict[int, str] = {}
    for code, cell in enumerate(cells):
        try:
            values[code] = parse(cell)
        except OverflowError:
            faults[code] = "the number is too large."
        except ValueError as error:
            faults[code] = f"{quoted(cell)} {error}{'' if str(error)[-1] in '.?' else '.'}"
    if name != "interval":
        try:
            _adapter(schema, name).validate_python(values)
        except ValidationError as error:
            for problem in error.errors():
                code, reason = int(problem["loc"][0]), problem["msg"].replace("Value error,", "is refused:")
                faults.setdefault(code, f"{quoted(cells[code])} {reason.removeprefix('Input ')}.")
    return values, faults


@cache
def _adapter(schema: type[Table], name: str) -> TypeAdapter[list[Any]]:
    column: Any = types.GenericAlias(list, (schema.model_fields[name].rebuild_annotation(),))
    return TypeAdapter(column)


def _interval_parser(cells: list[Any], table: str, notes: Notes) -> Parser:
    if (day_first := day_comes_first(cells)) is not None:
        notes.assume(
            f"{table}.interval has the {'day' if day_first else 'month'} first, going by the dates that fit one way"
        )
    return partial(parse_interval, day_first=day_first)


def _parser(kind: Any, style: NumberStyle) -> Parser:
    if typing.get_origin(kind) is Literal:
        return lambda cell: _parse_choice(cell, typing.get_args(kind))
    parsers: dict[type, Parser] = {float: style.parse, int: style.parse, bool: parse_bool}
    return parsers.get(kind, parse_text)


def _parse_choice(cell: object, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if keyword(choice) == keyword(cell):
            return choice
    raise ValueError(f"is not known. {suggest(str(cell), choices)}")
