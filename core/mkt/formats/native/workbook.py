"""One .xlsx workbook, with a sheet for each table of a case folder and one for its settings."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mkt.case.cells import Exact, keyword, parse_name
from mkt.case.settings import dotted
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import CORE_TABLES
from mkt.errors import InputError, format_names
from mkt.formats.native.case_json import NOTES
from mkt.formats.native.notes import recall
from mkt.formats.tabular.text import read_bytes
from mkt.formats.tabular.toml_files import parse_toml
from mkt.formats.tabular.xlsx import open_sheets, read_sheet

SETTINGS = "settings"
OWN_SHEETS = {SETTINGS, *(schema.table for schema in CORE_TABLES)}
# A setting's text that starts with one of these is a value in TOML.
TOML_MARKS = ("[", "{", '"')


def read(path: Path) -> Source:
    """Read every sheet, known or not: an active pack may know it."""
    notes = Notes()
    sheets: dict[str, RawTable] = {}
    for grid, faults in open_sheets(read_bytes(path), path.name, notes):
        name, origin = keyword(grid.name), f"{path.name}, sheet {grid.name}"
        if name in sheets:
            raise InputError(f"{sheets[name].origin} and sheet {grid.name} hold the same table. Keep one.")
        try:
            if (sheet := read_sheet(grid, faults, origin, notes)) is not None:
                sheets[name] = _with_numbers(sheet)
        except InputError as error:
            # People keep their workings beside their tables.
            if name in OWN_SHEETS:
                raise
            notes.warn(f"{origin} is left out, because it cannot be read as a table. {error.problems[0]}")
    if "resources" not in sheets:
        found = f" It has: {format_names(sheets, 8)}." if sheets else ""
        raise InputError(f"{path.name} has no sheet named resources with a table on it, so it is not a case.{found}")
    settings = _settings(sheets.pop(SETTINGS)) if SETTINGS in sheets else {}
    for _, kind, note in _pairs(sheets.pop(NOTES), "kind", "note") if NOTES in sheets else ():
        recall(kind, str(note), notes)
    return Source(path.stem, sheets, settings, "workbook", tuple(notes.assumptions), tuple(notes.warnings))


def _with_numbers(sheet: RawTable) -> RawTable:
    values = [[float(cell) if isinstance(cell, Exact) else cell for cell in row] for row in sheet.cells.to_numpy()]
    return replace(sheet, cells=pd.DataFrame(values, sheet.cells.index, sheet.cells.columns, dtype=object))


def _pairs(sheet: RawTable, first: str, second: str) -> Iterator[tuple[int, str, Any]]:
    headers = [keyword(header) for header in sheet.cells.columns]
    if headers.count(first) != 1 or headers.count(second) != 1:
        found = ", ".join(map(str, sheet.cells.columns))
        raise InputError(f"{sheet.origin}: the header must have the columns {first} and {second}. It has: {found}.")
    cells = sheet.cells.set_axis(headers, axis="columns")
    yield from zip(cells.index, map(parse_name, cells[first]), cells[second], strict=True)


def _settings(sheet: RawTable) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for row, key, cell in _pairs(sheet, "key", "value"):
        if not str(cell).strip():
            continue
        if not key:
            raise InputError(f"{sheet.at(row, 'key')}: the cell is blank. Name the setting, as in time.minutes.")
        more = dotted({key: _setting(cell, sheet.at(row, "value"))})
        if twice := settings.keys() & more.keys():
            raise InputError(f"{sheet.at(row, 'key')}: an earlier row sets {min(twice)} too. Keep one.")
        settings |= more
    return settings


def _setting(cell: float | str, place: str) -> Any:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    text = cell.strip()
    if not text.startswith(TOML_MARKS):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return parse_toml(f"value = {text}", place)["value"]
    except InputError:
        raise InputError(f"{place}: '{text}' cannot be read. Write a list as [[50, 1000], [inf, 5000]].") from None
