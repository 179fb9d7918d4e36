"""One .xlsx workbook, with a sheet for each table of a case folder and one for its settings."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import ParseError
from zlib import error as DamagedData

import pandas as pd

from mkt.case.cells import Exact, keyword, parse_name
from mkt.case.settings import dotted
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import CORE_TABLES
from mkt.errors import InputError, format_names
from mkt.formats.native.case_json import NOTES
from mkt.formats.native.notes import recall
from mkt.formats.tabular.text import grid_sheet, read_bytes
from mkt.formats.tabular.toml_files import parse_toml
from mkt.formats.tabular.xlsx_errors import faulty_cells
from mkt.limits import MAX_FILE_MB, check_size

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

SETTINGS = "settings"
OWN_SHEETS = {SETTINGS, *(schema.table for schema in CORE_TABLES)}
# A setting's text that starts with one of these is a value in TOML.
TOML_MARKS = ("[", "{", '"')
# What Excel saved before 2007, and still wraps a workbook with a password in.
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
ZIP_FILE = b"PK\x03\x04"


def recognises(data: bytes) -> bool:
    """Tell whether a file is a spreadsheet; `read` says what to do with one that is not .xlsx."""
    marks = (b"xl/workbook.", b"opendocument.spreadsheet")
    return data.startswith(COMPOUND_FILE) or (data.startswith(ZIP_FILE) and any(mark in data for mark in marks))


def read(path: Path) -> Source:
    """Read every sheet, known or not: an active pack may know it."""
    notes = Notes()
    sheets: dict[str, RawTable] = {}
    for grid, faults in _open(read_bytes(path), path.name, notes):
        name, origin = keyword(grid.name), f"{path.name}, sheet {grid.name}"
        if name in sheets:
            raise InputError(f"{sheets[name].origin} and sheet {grid.name} hold the same table. Keep one.")
        try:
            if (sheet := _sheet(grid, faults, origin, notes)) is not None:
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


def only_table(data: bytes, origin: str, notes: Notes) -> RawTable:
    """Read a workbook that stands for one CSV file."""
    filled = [(grid, faults) for grid, faults in _open(data, origin, notes) if grid.height or faults]
    if len(filled) > 1:
        names = format_names(grid.name for grid, _ in filled)
        raise InputError(f"{origin} has several sheets ({names}). Keep only the table's, or save that one as CSV.")
    sheet = _sheet(*filled[0], origin, notes) if filled else None
    return sheet or grid_sheet({}, origin, notes)


def first_lines(data: bytes, origin: str, count: int) -> list[str]:
    """Return the first rows of a workbook of one sheet, with tabs between their cells."""
    filled = [grid for grid, _ in _open(data, origin, Notes()) if grid.height]
    return ["\t".join(map(_text, row)) for row in filled[0].to_python(nrows=count)] if len(filled) == 1 else []


def _open(data: bytes, origin: str, notes: Notes) -> list[tuple["CalamineSheet", list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(origin, sum(part.file_size for part in archive.infolist()), MAX_FILE_MB, "unpacks to")
            # This also finds a part that holds more than it says.
            if archive.testzip():
                raise zipfile.BadZipFile
            faults = faulty_cells(archive, origin)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if hidden := [sheet.name for sheet in listed if sheet.visible != SheetVisibleEnum.Visible]:
            notes.warn(f"{origin}: sheet {format_names(hidden)} is hidden, and is read all the same.")
        return [(book.get_sheet_by_name(sheet.name), faults[sheet.name]) for sheet in listed]
    except (
        zipfile.BadZipFile,
        DamagedData,
        LookupError,
        ValueError,
        RuntimeError,
        EOFError,
        ParseError,
        CalamineError,
    ):
        raise InputError(
            f"{origin} is damaged, has a password, or is not an .xlsx workbook. Save it as .xlsx with no password."
        ) from None


def _sheet(grid: "CalamineSheet", faults: list[str], origin: str, notes: Notes) -> RawTable | None:
    if faults:
        raise InputError(*(f"{origin}, {fault}" for fault in faults))
    texts = ([_text(cell) for cell in row] for row in grid.to_python(skip_empty_area=False))
    rows = {number: row for number, row in enumerate(texts, 1) if any(cell.strip() for cell in row)}
    if not rows:
        return None
    # 9.000 stays text just where the spreadsheet's language does not read it as a number, so it may be thousands.
    sheet = grid_sheet(rows, origin, notes, decimal_comma_likely=True)
    _refuse_merged(grid, sheet, rows)
    return sheet


def _with_numbers(sheet: RawTable) -> RawTable:
    values = [[float(cell) if isinstance(cell, Exact) else cell for cell in row] for row in sheet.cells.to_numpy()]
    return replace(sheet, cells=pd.DataFrame(values, sheet.cells.index, sheet.cells.columns, dtype=object))


@lru_cache(maxsize=2**16, typed=True)
def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        return Exact(parse_name(cell))
    if isinstance(cell, datetime.datetime):
        # A time is stored as a fraction of a day, and a column filled by adding 1/24 drifts.
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    return str(cell)


def _refuse_merged(grid: "CalamineSheet", sheet: RawTable, rows: dict[int, list[str]]) -> None:
    """A merged cell seems to fill its whole range, but only its first cell holds the value."""
    for (top, left), _ in grid.merged_cell_ranges or ():
        if top + 1 in sheet.cells.index and "".join(rows[top + 1][left : left + 1]).strip():
            raise InputError(
                f"{sheet.at(top + 1, str(left + 1))}: the cell is merged with others. Unmerge them, and fill in each."
            )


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
