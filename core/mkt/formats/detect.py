"""Recognise a case's format from its content, and hand it to its reader."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mkt.case.cells import keyword
from mkt.case.source import Source
from mkt.errors import InputError, suggest
from mkt.formats import matpower, pglib_uc, rts_gmlc
from mkt.formats.examples import example_folder
from mkt.formats.folder import read_folder
from mkt.formats.text import decode, read_bytes

FORMATS = "a case folder, an RTS-GMLC folder, a MATPOWER .m file, a pglib-uc .json file, or example:NAME"


def read_source(location: str | os.PathLike[str], settings: Mapping[str, Any]) -> Source:
    """Read a case of any format, with `settings` laid over its own, without validating its tables."""
    text = os.fspath(location)
    path = example_folder(text.removeprefix("example:")) if text.startswith("example:") else Path(text)
    if path.is_dir():
        return _read_folder(path, settings)
    if not path.exists():
        near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{path} does not exist. {suggest(path.name, near)}")
    return _read_file(path).with_settings(settings)


def _read_folder(path: Path, settings: Mapping[str, Any]) -> Source:
    is_case = any(keyword(entry.stem) == "resources" and entry.is_file() for entry in path.iterdir())
    if not is_case and (data := rts_gmlc.source_folder(path)):
        return rts_gmlc.read(data, settings)
    return read_folder(path).with_settings(settings)


def _read_file(path: Path) -> Source:
    assumptions: list[str] = []
    source = _read_text(decode(read_bytes(path), path.name, assumptions), path)
    return replace(source, assumptions=(*assumptions, *source.assumptions))


def _read_text(text: str, path: Path) -> Source:
    if matpower.recognises(text) and not text.lstrip().startswith("{"):
        return matpower.read(text, path)
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        document = _parse_json(text, path.name)
        if pglib_uc.recognises(document):
            return pglib_uc.read(document, path)
    hint = " To read a table, give the folder that holds it." if path.suffix.lower() in (".csv", ".toml") else ""
    raise InputError(f"{path} is not a case that mkt knows. Give {FORMATS}.{hint}")


def _parse_json(text: str, origin: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            name = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{origin}: one object has '{name}' twice. Rename or delete one.")
        return members

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}, row {error.lineno}, column {error.colno}: not valid JSON ({error.msg}).") from None
