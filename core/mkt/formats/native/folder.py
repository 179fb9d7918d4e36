"""A case folder: `case.toml` and a CSV file for each table."""

import re
from pathlib import Path
from typing import Any

from mkt.case.cells import keyword
from mkt.case.settings import flatten_settings
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import CORE_TABLES
from mkt.errors import InputError, refuse
from mkt.formats.native.conversion_notes import KINDS, restore_note
from mkt.formats.tabular.table_files import read_table
from mkt.formats.tabular.text import decode, read_bytes
from mkt.formats.tabular.toml_files import parse_toml
from mkt.input_limits import MAX_TOML_MB

EXPECTED_NAMES = {"case", *(schema.table for schema in CORE_TABLES)}
NOTE = re.compile(rf"^# Conversion ({'|'.join(KINDS)}): (.+)$", re.MULTILINE)


def read_folder(folder: Path) -> Source:
    """Read every table in a folder, including unknown ones, which an active pack may define."""
    raw_tables: dict[str, RawTable] = {}
    settings: dict[str, Any] = {}
    notes = Notes()
    problems: list[str] = []
    # Sort workbooks last, so that a CSV file takes precedence over the workbook it was exported from.
    files = sorted((path for path in folder.iterdir() if path.is_file()), key=lambda path: (_is_workbook(path), path))
    for path in (path for path in files if not path.name.startswith((".", "~$"))):
        table, suffix = keyword(path.stem), path.suffix.lower()
        if suffix in (".csv", ".tsv") and table in raw_tables:
            problems.append(f"{raw_tables[table].origin} and {path.name} hold the same table. Keep one.")
        elif suffix in (".csv", ".tsv") or (_is_workbook(path) and table not in raw_tables):
            raw_tables |= _table(path, notes, problems)
        elif path.name.lower() == "case.toml":
            settings = _read_settings(decode(read_bytes(path, MAX_TOML_MB), path.name, notes.assumptions), notes)
        elif _looks_like_input(path):
            notes.warn(
                f"{path.name} is not read: a case folder holds case.toml, and one .csv or .xlsx file for each table."
            )
    refuse(problems)
    if "resources" not in raw_tables:
        raise InputError(f"{folder} has no resources.csv, so it is not a case folder. See one with: mkt example")
    name = folder.resolve().name
    return Source(name, raw_tables, settings, "case folder", tuple(notes.assumptions), tuple(notes.warnings))


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _table(path: Path, notes: Notes, problems: list[str]) -> dict[str, RawTable]:
    try:
        return {keyword(path.stem): read_table(path, notes)}
    except InputError as error:
        # A workbook not named after a table is probably the user's scratch work.
        if _is_workbook(path) and keyword(path.stem) not in EXPECTED_NAMES - {"case"}:
            notes.warn(f"{path.name} is not read. {error.problems[0]}")
        else:
            problems += error.problems
        return {}


def _looks_like_input(path: Path) -> bool:
    stem, *suffixes = path.name.lower().split(".")
    return keyword(stem) in EXPECTED_NAMES or not {"csv", "toml", "xlsx", "xlsm", "xls", "ods"}.isdisjoint(suffixes)


def _read_settings(text: str, notes: Notes) -> dict[str, Any]:
    for kind, note in NOTE.findall(text):
        restore_note(kind, note, notes)
    return flatten_settings(parse_toml(text, "case.toml"))
