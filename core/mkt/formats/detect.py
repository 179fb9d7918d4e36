"""Recognise a case's format from its content, and hand it to its reader."""

import json
import os
from pathlib import Path
from typing import Any

from mkt.case.source import Source
from mkt.errors import InputError, suggest
from mkt.formats import matpower, pglib_uc
from mkt.formats.examples import example_folder
from mkt.formats.folder import read_folder
from mkt.formats.text import decode, read_bytes

FORMATS = "a case folder, a MATPOWER .m file, a pglib-uc .json file, or example:NAME"


def read_source(location: str | os.PathLike[str]) -> Source:
    """Read a case of any format, without validating its tables."""
    text = os.fspath(location)
    path = example_folder(text.removeprefix("example:")) if text.startswith("example:") else Path(text)
    if path.is_dir():
        return read_folder(path)
    if not path.exists():
        near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{path} does not exist. {suggest(path.name, near)}")
    return _read_file(path)


def _read_file(path: Path) -> Source:
    text = decode(read_bytes(path), path.name, [])
    if text.lstrip().startswith("{"):
        document = _parse_json(text, path.name)
        if pglib_uc.recognises(document):
            return pglib_uc.read(document, path)
    elif matpower.recognises(text):
        return matpower.read(text, path)
    hint = " To read a table, give the folder that holds it." if path.suffix.lower() in (".csv", ".toml") else ""
    raise InputError(f"{path} is not a case that mkt knows. Give {FORMATS}.{hint}")


def _parse_json(text: str, origin: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}, row {error.lineno}, column {error.colno}: not valid JSON ({error.msg}).") from None
