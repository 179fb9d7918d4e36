"""Write plain tables as the sheets of an .xlsx workbook."""

import io
import math
from collections.abc import Mapping
from typing import Any

from mkt.errors import InputError
from mkt.formats.native.case_json import NOTES
from mkt.formats.native.plain_settings import toml_value
from mkt.formats.native.plain_tables import Cell, PlainTable
from mkt.formats.native.workbook import SETTINGS, TOML_MARKS

MAX_ROWS, MAX_COLUMNS, MAX_SHEET_NAME_LENGTH = 1_048_576, 16_384, 31
OTHER_FORMAT_HINT = "Convert to a folder or to .json instead."


class _FullPrecisionFloat(float):
    """A float that formats with full precision: XlsxWriter prints 16 digits, and a double needs up to 17."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


def workbook_bytes(
    tables: Mapping[str, PlainTable], settings: Mapping[str, Any], notes: list[tuple[str, str]]
) -> bytes:
    """Return the content of the .xlsx file."""
    import xlsxwriter  # type: ignore[import-untyped]

    for name, table in tables.items():
        _check_fits_in_sheet(name, table)
    pairs: list[tuple[Cell, ...]] = [(key, _setting(value, key)) for key, value in settings.items()]
    sheets = {SETTINGS: PlainTable(["key", "value"], pairs), **tables}
    if notes:
        sheets[NOTES] = PlainTable(["kind", "note"], list(notes))
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        # In a cell formatted as text, a name such as 007 or 1-2 stays a name when someone edits it.
        bold, text = book.add_format({"bold": True, "num_format": "@"}), book.add_format({"num_format": "@"})
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for row, cells in enumerate(table.grid()):
                for column, cell in enumerate(cells):
                    _write(sheet, row, column, cell, text if row else bold)
            sheet.set_column(0, len(table.header) - 1, 4 + max(20 * (name == SETTINGS), 8, *map(len, table.header)))
    return file.getvalue()


def _check_fits_in_sheet(name: str, table: PlainTable) -> None:
    if name in (SETTINGS, NOTES) or len(name) > MAX_SHEET_NAME_LENGTH or name.strip("'") != name:
        raise InputError(f"The table '{name}' cannot have a sheet of that name. Rename it. {OTHER_FORMAT_HINT}")
    if len(table.rows) >= MAX_ROWS or len(table.header) >= MAX_COLUMNS:
        size = f"{len(table.rows):,} rows and {len(table.header):,} columns"
        raise InputError(f"The table {name} has {size}, which is more than a sheet holds. {OTHER_FORMAT_HINT}")


def _setting(value: Any, key: str) -> Cell:
    if isinstance(value, int | float):
        return value if isinstance(value, bool) else float(value)
    bare = isinstance(value, str) and value == value.strip() and value.lower() not in ("", "true", "false")
    return str(value) if bare and not value.startswith(TOML_MARKS) else toml_value(value, key)


def _write(sheet: Any, row: int, column: int, cell: Cell, text_format: Any) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, float) and math.isfinite(cell):
        sheet.write_number(row, column, _FullPrecisionFloat(cell))
    elif cell is not None:
        sheet.write_string(row, column, str(cell), text_format)
