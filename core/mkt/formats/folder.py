"""A case folder: `case.toml` and a CSV file for each table."""

import tomllib
from pathlib import Path
from typing import Any

from mkt.case.cells import keyword
from mkt.case.settings import dotted
from mkt.case.source import Sheet, Source
from mkt.errors import InputError
from mkt.formats.text import decode, parse_table, read_bytes


def read_folder(folder: Path) -> Source:
    """Read every table in a folder, known or not: an active pack may know it."""
    sheets: dict[str, Sheet] = {}
    settings: dict[str, Any] = {}
    assumptions: list[str] = []
    warnings: list[str] = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")) or path.is_dir():
            continue
        table, suffix = keyword(path.stem), path.suffix.lower()
        if suffix in (".csv", ".tsv"):
            if table in sheets:
                raise InputError(f"{sheets[table].origin} and {path.name} hold the same table. Keep one.")
            sheets[table] = parse_table(decode(read_bytes(path), path.name, assumptions), path.name)
        elif path.name.lower() == "case.toml":
            settings = _read_settings(decode(read_bytes(path), path.name, assumptions))
        elif suffix in (".toml", ".xlsx", ".xls", ".ods") or ".csv." in path.name.lower():
            warnings.append(f"{path.name} is not read: a case folder holds case.toml and .csv files.")
    if "resources" not in sheets:
        raise InputError(f"{folder} has no resources.csv, so it is not a case folder. See one with: mkt example")
    return Source(folder.resolve().name, sheets, settings, "case folder", tuple(assumptions), tuple(warnings))


def _read_settings(text: str) -> dict[str, Any]:
    try:
        return dotted(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"case.toml is not valid TOML: {error}. Text values need quotation marks.") from None
