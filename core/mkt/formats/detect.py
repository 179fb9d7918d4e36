"""Detect a case's format from its content, and call the reader of that format."""

import gzip
import io
import json
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mkt.case.cells import keyword
from mkt.case.source import Source, with_settings
from mkt.errors import InputError, suggest
from mkt.formats.matpower import reader as matpower
from mkt.formats.native import case_json, workbook
from mkt.formats.native.folder import read_folder
from mkt.formats.pglib_uc import reader as pglib_uc
from mkt.formats.pypsa import reader as pypsa
from mkt.formats.rts_gmlc import reader as rts_gmlc
from mkt.formats.tabular import xlsx
from mkt.formats.tabular.text import decode, read_bytes
from mkt.formats.ucjl import reader as ucjl
from mkt.input_limits import MAX_FILE_MB, check_nesting, check_size, nesting_error

FORMATS = (
    "a case folder, or its tables as .xlsx or .json; an RTS-GMLC folder; a MATPOWER .m file; "
    "a pglib-uc or UnitCommitment.jl .json or .json.gz file; a PyPSA .nc file; or example:NAME"
)
GZIP_MAGIC = b"\x1f\x8b"


def read_source(
    location: str | os.PathLike[str],
    settings: Mapping[str, Any],
    readers: Iterable[Callable[[Path], Source | None]] = (),
) -> Source:
    """Read a case in any format and apply `settings` to it, without validating its tables.

    `readers` come from the active packs. For a file, they are tried before the built-in readers.
    """
    path = Path(location)
    if path.is_dir():
        return _read_folder(path, settings)
    if not path.exists():
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{path} does not exist. {suggest(path.name, siblings)}")
    from_pack = next((source for reader in readers if (source := reader(path))), None)
    return with_settings(from_pack or _read_file(path), settings)


def _read_folder(path: Path, settings: Mapping[str, Any]) -> Source:
    is_case = any(keyword(entry.stem) == "resources" and entry.is_file() for entry in path.iterdir())
    if not is_case and (data := rts_gmlc.source_folder(path)):
        return rts_gmlc.read(data, settings)
    return with_settings(read_folder(path), settings)


def _read_file(path: Path) -> Source:
    data = read_bytes(path)
    if xlsx.recognises(data):
        return workbook.read(path)
    if pypsa.recognises(data):
        return pypsa.read(path)
    assumptions: list[str] = []
    text = decode(_gunzip(data, path.name) if data.startswith(GZIP_MAGIC) else data, path.name, assumptions)
    source = _read_text(text, path, assumptions)
    return replace(source, assumptions=(*assumptions, *source.assumptions))


def _gunzip(data: bytes, origin: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as file:
            unpacked = file.read(MAX_FILE_MB * 2**20 + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{origin} is a gzip file that is damaged or cut short. Fetch or pack it again.") from None
    check_size(origin, len(unpacked), MAX_FILE_MB, "unpacks to")
    return unpacked


def _read_text(text: str, path: Path, assumptions: list[str]) -> Source:
    if matpower.recognises(text) and not text.lstrip().startswith("{"):
        return matpower.read(text, path)
    if text.lstrip().startswith("{") or path.name.lower().endswith((".json", ".json.gz")):
        document = _parse_json(text, path.name, assumptions)
        for reader in (pglib_uc, case_json, ucjl):
            if reader.recognises(document):
                source: Source = reader.read(document, path)
                return source
    table = " To read a table, give the folder that holds it; for a market's own file, name its pack in --plugins."
    hint = table if path.suffix.lower() in (".csv", ".toml") else ""
    raise InputError(f"{path} is not a case that mkt knows. Give {FORMATS}.{hint}")


def _parse_json(text: str, origin: str, assumptions: list[str]) -> Any:
    def reject_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            name = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{origin}: one object has '{name}' twice. Rename or delete one.")
        return members

    try:
        check_nesting(origin, document := json.loads(text, object_pairs_hook=reject_duplicate_keys))
        return document
    except RecursionError:
        raise nesting_error(origin) from None
    except json.JSONDecodeError as error:
        # UnitCommitment.jl stops reading at the end of the first value, and publishes a file with a brace after it.
        spare_brace = error.msg == "Extra data" and text[error.pos :].strip() == "}"
        if spare_brace and ucjl.recognises(document := _parse_json(text[: error.pos], origin, assumptions)):
            assumptions.append(f"{origin}, row {error.lineno}: the closing brace is surplus, and is ignored")
            return document
        raise InputError(f"{origin}, row {error.lineno}, column {error.colno}: not valid JSON ({error.msg}).") from None
    except ValueError:
        raise InputError(f"{origin} has a number of thousands of digits. Correct it.") from None
