"""A case folder: `case.toml` and a CSV file for each table."""

import re
from pathlib import Path
from typing import Any

from mkt.case.cells import keyword
from mkt.case.settings import dotted
from mkt.case.source import Notes, Sheet, Source
from mkt.case.tables import CORE_TABLES
from mkt.errors import InputError
from mkt.formats.text import decode, read_bytes, read_table
from mkt.formats.toml_files import parse_toml
from mkt.formats.writing_notes import KINDS, recall

EXPECTED_NAMES = {"case", *(schema.table for schema in CORE_TABLES)}
NOTE = re.compile(rf"^# Conversion ({'|'.join(KINDS)}): (.+)$", re.MULTILINE)


def read_folder(folder: Path) -> Source:
    """Read every table in a folder, known or not: an active pack may know it."""
    sheets: dict[str, Sheet] = {}
    settings: dict[str, Any] = {}
    notes = Notes()
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")) or path.is_dir():
            continue
        table, suffix = keyword(path.stem), path.suffix.lower()
        if suffix in (".csv", ".tsv"):
            if table in sheets:
                raise InputError(f"{sheets[table].origin} and {path.name} hold the same table. Keep one.")
            sheets[table] = read_table(path, notes)
        elif path.name.lower() == "case.toml":
            settings = _read_settings(decode(read_bytes(path), path.name, notes.assumptions), notes)
        elif _looks_like_input(path):
            notes.warn(f"{path.name} is not read: a case folder holds case.toml and .csv files.")
    if "resources" not in sheets:
        raise InputError(f"{folder} has no resources.csv, so it is not a case folder. See one with: mkt example")
    name = folder.resolve().name
    return Source(name, sheets, settings, "case folder", tuple(notes.assumptions), tuple(notes.warnings))


def _looks_like_input(path: Path) -> bool:
    stem, *suffixes = path.name.lower().split(".")
    return keyword(stem) in EXPECTED_NAMES or not {"csv", "toml", "xlsx", "xlsm", "xls", "ods"}.isdisjoint(suffixes)


def _read_settings(text: str, notes: Notes) -> dict[str, Any]:
    for kind, note in NOTE.findall(text):
        recall(kind, note, notes)
    return dotted(parse_toml(text, "case.toml"))
