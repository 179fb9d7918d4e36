"""Write a case, without loss, as a case folder, a workbook or a JSON document."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from mkt.case.case import Case, case_data
from mkt.case.cells import keyword
from mkt.case.settings import FORMAT
from mkt.case.source import Notes, Source
from mkt.errors import InputError
from mkt.formats.atomic_writes import fsync_files, staging_path
from mkt.formats.native import case_json, workbook
from mkt.formats.native.conversion_notes import notes_to_store
from mkt.formats.native.folder import read_folder
from mkt.formats.native.plain_settings import plain_number, plain_settings, toml_text
from mkt.formats.native.plain_tables import Cell, PlainTable, plain_tables
from mkt.formats.native.workbook_writer import workbook_bytes
from mkt.formats.tabular.text import escape_formula

# A path with one of these suffixes is surely meant as a file of an unsupported format, not as a folder.
OTHER_SUFFIXES = (".csv", ".tsv", ".toml", ".m", ".mat", ".nc", ".h5", ".gz", ".zip", ".xls", ".xlsm", ".xlsb", ".ods")
INVALID_TABLE_NAME = re.compile(r'^$|^\.|^~\$|[\\/:*?"<>|\[\]\x00-\x1f]')
NEEDS_QUOTES = re.compile(r'[,;|\t"\n\r]')


@dataclass(frozen=True)
class _Content:
    tables: dict[str, PlainTable]
    settings: dict[str, Any]
    notes: list[tuple[str, str]]

    @classmethod
    def of(cls, source: Source, case: Case) -> "_Content":
        notes = Notes(list(source.assumptions), list(source.warnings))
        tables = plain_tables(source.raw_tables, case_data(case).contents.schemas, notes)
        return cls(tables, plain_settings(source.settings), notes_to_store(notes))


def write_case(case: Case, out: Path) -> None:
    """Write a case as .xlsx or .json, by the suffix of `out`, or else as a folder.

    The write is atomic, is verified by reading it back, and never overwrites.
    """
    suffix = out.suffix.lower()
    if suffix in OTHER_SUFFIXES:
        raise InputError(f"{out}: mkt does not write {suffix} files. Name a folder, an .xlsx or a .json.")
    write, read = FILE_FORMATS.get(suffix, (_write_folder, read_folder))
    content = _Content.of(case_data(case).source, case)
    for name in content.tables:
        if INVALID_TABLE_NAME.search(name) or keyword(name) != name:
            raise InputError(f"The table '{name}' cannot be saved. Name it with small letters, digits and underscores.")
    with _creating(out, folder=suffix not in FILE_FORMATS) as scratch:
        write(content, scratch)
        try:
            _check_round_trip(content, _Content.of(read(scratch), case))
        except InputError as error:
            advice = f"{out} is not written, because it would not read back the same. Try another of the three forms."
            raise InputError(advice, *error.problems) from None


def _check_round_trip(content: _Content, copy: _Content) -> None:
    for key in content.settings | copy.settings:
        if content.settings.get(key) != copy.settings.get(key):
            raise InputError(f"Setting {key} would change.")
    for name, table in content.tables.items():
        if table != (other := copy.tables.get(name, PlainTable([""], []))):
            for row, (cells, others) in enumerate(zip_longest(table.texts(), other.texts()), 1):
                if cells != others:
                    raise InputError(f"Table {name}, row {row} would change from {cells} to {others}.")


@contextmanager
def _creating(out: Path, *, folder: bool) -> Iterator[Path]:
    """Yield a staging path, and move what is written there to `out`, which must not exist or be an empty folder."""
    with staging_path(out) as draft:
        target = out.resolve()
        if target.exists() and not (folder and target.is_dir() and not any(target.iterdir())):
            raise InputError(f"{out} exists already, and is not replaced. Choose another name, or remove it.")
        draft.mkdir()
        yield draft / target.name
        fsync_files(draft)
        (_move_folder if folder else _move_file)(draft / target.name, target)


def _move_folder(staged: Path, target: Path) -> None:
    # Both steps fail, and delete nothing, if another process has filled the folder meanwhile.
    if target.exists():
        target.rmdir()
    staged.rename(target)


def _move_file(staged: Path, target: Path) -> None:
    """Move a file without overwriting: unlike a rename, a hard link fails if the target exists."""
    try:
        os.link(staged, target)
    except OSError:
        # Not every file system has hard links.
        target.touch(exist_ok=False)
        staged.replace(target)


def _write_folder(content: _Content, folder: Path) -> None:
    folder.mkdir()
    comments = "".join(f"# Conversion {kind}: {text}\n" for kind, text in content.notes)
    (folder / "case.toml").write_text(comments + toml_text(content.settings), encoding="utf-8", newline="\n")
    for name, table in content.tables.items():
        text = "".join(",".join(map(_quoted, row)) + "\n" for row in table.texts(escape_formula))
        # Without a byte order mark, Excel reads UTF-8 as the local code page.
        (folder / f"{name}.csv").write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="\n")


def _quoted(text: str) -> str:
    """Quote a cell that holds any delimiter the reader knows, so that the reader can only detect the comma."""
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _write_workbook(content: _Content, path: Path) -> None:
    path.write_bytes(workbook_bytes(content.tables, content.settings, content.notes))


def _write_json(content: _Content, path: Path) -> None:
    settings = [f"{_json(key)}: {_json(value)}" for key, value in content.settings.items() if key != "format"]
    tables = [f"{_json(name)}: {_json_table(table)}" for name, table in content.tables.items()]
    members = [
        f'"format": {FORMAT}',
        f'"settings": {_lines(settings, "{}", 1)}',
        f'"tables": {_lines(tables, "{}", 1)}',
    ]
    if notes := [_json({"kind": kind, "note": text}) for kind, text in content.notes]:
        members.append(f'"{case_json.NOTES}": {_lines(notes, "[]", 1)}')
    path.write_text(_lines(members, "{}", 0) + "\n", encoding="utf-8", newline="\n")


def _json_table(table: PlainTable) -> str:
    """Write one row per line. Blank cells are omitted, except in the first row, which names every column."""
    if not table.rows:
        return _json({name: [] for name in table.header})
    rows = [
        {name: _json_cell(cell) for name, cell in zip(table.header, row, strict=True) if cell is not None or at == 0}
        for at, row in enumerate(table.rows)
    ]
    return _lines([_json(row) for row in rows], "[]", 2)


def _json_cell(cell: Cell) -> object:
    return plain_number(cell) if isinstance(cell, float) else cell


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _lines(items: list[str], brackets: str, depth: int) -> str:
    indent = "\n" + "  " * depth
    return brackets[0] + ",".join(f"{indent}  {item}" for item in items) + (indent if items else "") + brackets[1]


def _read_json(path: Path) -> Source:
    return case_json.read(json.loads(path.read_bytes()), path)


FILE_FORMATS: Mapping[str, tuple[Callable[[_Content, Path], None], Callable[[Path], Source]]] = {
    ".xlsx": (_write_workbook, workbook.read),
    ".json": (_write_json, _read_json),
}
