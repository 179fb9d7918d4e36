"""Read a case from an .xlsx workbook with a sheet for each table and one for the settings."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mkt.case.cells import NumberCellText, keyword, parse_name
from mkt.case.settings import flatten_settings
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import CORE_TABLES
from mkt.errors import InputError, format_names
from mkt.formats.native.case_json import NOTES
from mkt.formats.native.conversion_notes import restore_note
from mkt.formats.tabular.text import read_bytes
from mkt.formats.tabular.toml_files import parse_toml
from mkt.formats.tabular.xlsx import open_sheets, read_sheet

SETTINGS = "settings"
CORE_SHEETS = {SETTINGS, *(schema.table for schema in CORE_TABLES)}
# A setting's text that starts with one of these is a value in TOML.
TOML_MARKS = ("[", "{", '"')


def read(path: Path) -> Source:
    """Read every sheet, including unknown ones, which an active pack may define."""
    notes = Notes()
    raw_tables: dict[str, RawTable] = {}
    for worksheet, faults in open_sheets(read_bytes(path), path.name, notes):
        name, origin = keyword(worksheet.name), f"{path.name}, sheet {worksheet.name}"
        if name in raw_tables:
            raise InputError(f"{raw_tables[name].origin} and sheet {worksheet.name} hold the same table. Keep one.")
        try:
            if (raw := read_sheet(worksheet, faults, origin, notes)) is not None:
                raw_tables[name] = _with_numbers(raw)
        except InputError as error:
            # A sheet not named after a table is probably the user's scratch work.
            if name in CORE_SHEETS:
                raise
            notes.warn(f"{origin} is left out, because it cannot be read as a table. {error.problems[0]}")
    if "resources" not in raw_tables:
        found = f" It has: {format_names(raw_tables, 8)}." if raw_tables else ""
        raise InputError(f"{path.name} has no sheet named resources with a table on it, so it is not a case.{found}")
    settings = _settings(raw_tables.pop(SETTINGS)) if SETTINGS in raw_tables else {}
    for _, kind, note in _pairs(raw_tables.pop(NOTES), "kind", "note") if NOTES in raw_tables else ():
        restore_note(kind, str(note), notes)
    return Source(path.stem, raw_tables, settings, "workbook", tuple(notes.assumptions), tuple(notes.warnings))


def _with_numbers(raw: RawTable) -> RawTable:
    values = [
        [float(cell) if isinstance(cell, NumberCellText) else cell for cell in row] for row in raw.cells.to_numpy()
    ]
    return replace(raw, cells=pd.DataFrame(values, raw.cells.index, raw.cells.columns, dtype=object))


def _pairs(raw: RawTable, first: str, second: str) -> Iterator[tuple[int, str, Any]]:
    headers = [keyword(header) for header in raw.cells.columns]
    if headers.count(first) != 1 or headers.count(second) != 1:
        found = ", ".join(map(str, raw.cells.columns))
        raise InputError(f"{raw.origin}: the header must have the columns {first} and {second}. It has: {found}.")
    cells = raw.cells.set_axis(headers, axis="columns")
    yield from zip(cells.index, map(parse_name, cells[first]), cells[second], strict=True)


def _settings(raw: RawTable) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for row, key, cell in _pairs(raw, "key", "value"):
        if not str(cell).strip():
            continue
        if not key:
            raise InputError(f"{raw.at(row, 'key')}: the cell is blank. Name the setting, as in time.minutes.")
        more = flatten_settings({key: _setting(cell, raw.at(row, "value"))})
        if duplicates := settings.keys() & more.keys():
            raise InputError(f"{raw.at(row, 'key')}: an earlier row sets {min(duplicates)} too. Keep one.")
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
