"""Read a case from one JSON document that holds its settings and tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from mkt.case.cells import keyword
from mkt.case.settings import FORMAT, flatten_settings
from mkt.case.source import Notes, RawTable, Source
from mkt.errors import InputError
from mkt.formats.native.conversion_notes import KINDS, restore_note
from mkt.formats.tabular.json_fields import JsonNode
from mkt.input_limits import check_table

NOTES = "conversion_notes"
METADATA_KEYS = ("name", "description", "$schema")
# A double represents every integer up to this exactly.
MAX_EXACT_INTEGER = 2**53


def recognises(document: Any) -> bool:
    """Tell whether a document holds a case's own tables."""
    if not isinstance(document, dict):
        return False
    members = {keyword(key): value for key, value in document.items()}
    return isinstance(members.get("tables"), dict) or isinstance(members.get("resources"), list | dict)


def read(document: Any, path: Path) -> Source:
    """Read every table, including unknown ones, which an active pack may define."""
    notes = Notes()
    members = _by_keyword([*JsonNode(document, path.name).members().items()])
    settings = _settings(members.pop("settings", None), members.pop("format", None))
    if kept := members.pop(NOTES, None):
        for item in kept.items():
            restore_note(str(item["kind"].value) if "kind" in item else KINDS[-1], str(item["note"].value), notes)
    listed = members.pop("tables").members() if "tables" in members else {}
    top_level = [
        (key, node) for key, node in members.items() if key not in METADATA_KEYS or isinstance(node.value, list | dict)
    ]
    raw_tables = {name: _raw_table(node) for name, node in _by_keyword([*listed.items(), *top_level]).items()}
    if "resources" not in raw_tables:
        raise InputError(f"{path.name} has no table 'resources'. A case needs at least one resource.")
    return Source(path.stem, raw_tables, settings, "case JSON", tuple(notes.assumptions), tuple(notes.warnings))


def _by_keyword(members: list[tuple[str, JsonNode]]) -> dict[str, JsonNode]:
    found: dict[str, JsonNode] = {}
    for key, node in members:
        if (first := found.setdefault(keyword(key), node)) is not node:
            raise node.fault(f"{first.place} holds the same. Keep one.")
    return found


def _settings(node: JsonNode | None, version: JsonNode | None) -> dict[str, Any]:
    # A later format may have another layout, so check the version first.
    if version is not None and version.value != str(FORMAT) and version.integer() != FORMAT:
        raise version.fault(f"this version of mkt reads format {FORMAT}; for a newer one, upgrade mkt-core.")
    settings: dict[str, Any] = {}
    for key, member in node.members().items() if node and node.value is not None else ():
        more = flatten_settings({key: member.value})
        if duplicates := settings.keys() & more.keys():
            raise member.fault(f"the setting {min(duplicates)} is given twice. Keep one.")
        settings |= more
    return settings


def _raw_table(node: JsonNode) -> RawTable:
    if not isinstance(node.value, list | dict):
        raise node.fault("this is not a table. Give a list of rows; or, if it is a setting, put it under 'settings'.")
    columns = _from_rows(node) if isinstance(node.value, list) else _from_columns(node)
    cells = {
        name: [_cell(value, node, row, name) for row, value in enumerate(values, 1)] for name, values in columns.items()
    }
    count = len(next(iter(cells.values()), ()))
    return RawTable(node.place, pd.DataFrame(cells, index=pd.RangeIndex(1, count + 1), dtype=object))


def _from_rows(node: JsonNode) -> dict[str, list[Any]]:
    for number, row in enumerate(node.value, 1):
        if not isinstance(row, dict):
            raise InputError(f'{node.place}, row {number}: this is not a row. Give an object, as {{"bus": "north"}}.')
    names = dict.fromkeys(name for row in node.value for name in row)
    check_table(node.place, len(node.value), len(names))
    return {name: [row.get(name) for row in node.value] for name in names}


def _from_columns(node: JsonNode) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = node.value
    for name, values in columns.items():
        if not isinstance(values, list):
            raise InputError(
                f"{node.place}, column {name}: this is not a list. Give a list for each column, or a list of rows "
                "(in pandas, orient='records'). Settings go under 'settings'."
            )
        first = next(iter(columns))
        if len(values) != len(columns[first]):
            raise InputError(
                f"{node.place}, column {name}: it has {len(values)} values, and column {first} has "
                f"{len(columns[first])}. Give one for each row, with null for a blank."
            )
    return columns


def _cell(value: Any, table: JsonNode, row: int, column: str) -> Any:
    if isinstance(value, list | dict):
        raise InputError(f"{table.place}, row {row}, column {column}: a cell holds one value. Give a row for each.")
    # Convert to text, so that true is not read as the number 1 and a long numeric name keeps its digits.
    return (
        str(value).lower()
        if isinstance(value, bool) or (isinstance(value, int) and abs(value) > MAX_EXACT_INTEGER)
        else value
    )
