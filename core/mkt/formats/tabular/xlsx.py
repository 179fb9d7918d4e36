"""The sheets of an .xlsx workbook, as raw tables."""

import datetime
import io
import zipfile
from functools import lru_cache
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError
from zlib import error as DamagedData

from mkt.case.cells import NumberCellText, parse_name
from mkt.case.source import Notes, RawTable
from mkt.errors import InputError, format_names
from mkt.formats.tabular.text import table_from_rows
from mkt.formats.tabular.xlsx_error_cells import error_cells
from mkt.input_limits import MAX_FILE_MB, check_size

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

# The container of .xls files, and of password-protected .xlsx files.
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
ZIP_FILE = b"PK\x03\x04"


def recognises(data: bytes) -> bool:
    """Tell whether a file is a spreadsheet; `open_sheets` says what to do with one that is not .xlsx."""
    marks = (b"xl/workbook.", b"opendocument.spreadsheet")
    return data.startswith(COMPOUND_FILE) or (data.startswith(ZIP_FILE) and any(mark in data for mark in marks))


def only_table(data: bytes, origin: str, notes: Notes) -> RawTable:
    """Read a workbook of one sheet, given in place of a CSV file."""
    filled = [
        (worksheet, faults) for worksheet, faults in open_sheets(data, origin, notes) if worksheet.height or faults
    ]
    if len(filled) > 1:
        names = format_names(worksheet.name for worksheet, _ in filled)
        raise InputError(f"{origin} has several sheets ({names}). Keep only the table's, or save that one as CSV.")
    raw = read_sheet(*filled[0], origin, notes) if filled else None
    return raw or table_from_rows({}, origin, notes)


def first_lines(data: bytes, origin: str, count: int) -> list[str]:
    """Return the first rows of a workbook of one sheet, with tabs between their cells."""
    filled = [worksheet for worksheet, _ in open_sheets(data, origin, Notes()) if worksheet.height]
    return ["\t".join(map(_text, row)) for row in filled[0].to_python(nrows=count)] if len(filled) == 1 else []


def open_sheets(data: bytes, origin: str, notes: Notes) -> list[tuple["CalamineSheet", list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(origin, sum(part.file_size for part in archive.infolist()), MAX_FILE_MB, "unpacks to")
            # This also detects a member that is larger than its declared size.
            if archive.testzip():
                raise zipfile.BadZipFile
            faults = error_cells(archive, origin)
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


def read_sheet(worksheet: "CalamineSheet", faults: list[str], origin: str, notes: Notes) -> RawTable | None:
    if faults:
        raise InputError(*(f"{origin}, {fault}" for fault in faults))
    texts = ([_text(cell) for cell in row] for row in worksheet.to_python(skip_empty_area=False))
    rows = {number: row for number, row in enumerate(texts, 1) if any(cell.strip() for cell in row)}
    if not rows:
        return None
    # 9.000 is stored as text only if the spreadsheet's locale does not read it as a number, so it may be thousands.
    raw = table_from_rows(rows, origin, notes, decimal_comma_likely=True)
    _refuse_merged(worksheet, raw, rows)
    return raw


@lru_cache(maxsize=2**16, typed=True)
def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        return NumberCellText(parse_name(cell))
    if isinstance(cell, datetime.datetime):
        # A time is stored as a fraction of a day, and a column filled by adding 1/24 drifts.
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    return str(cell)


def _refuse_merged(worksheet: "CalamineSheet", raw: RawTable, rows: dict[int, list[str]]) -> None:
    """A merged cell seems to fill its whole range, but only its first cell holds the value."""
    for (top, left), _ in worksheet.merged_cell_ranges or ():
        if top + 1 in raw.cells.index and "".join(rows[top + 1][left : left + 1]).strip():
            raise InputError(
                f"{raw.at(top + 1, str(left + 1))}: the cell is merged with others. Unmerge them, and fill in each."
            )
