"""Names for finished pieces of work, which change whenever anything that went into them does."""

import hashlib
import json
import sys
import uuid
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from mkt.case.source import Source
from mkt.packs.discovery import installed, load_pack, version_of
from mkt.packs.selection import Selection

CORE = "core"
# A pack may keep its figures in files beside its code.
CODE_AND_DATA = (".py", ".csv", ".json", ".toml")


def software(packs: Iterable[str]) -> dict[str, str | None]:
    """Return the version of the solver, and of the core and some packs; None for one that is not installed.

    Authors edit a pack without changing its version, so that of mkt's own code ends with a digest of it.
    """
    found: dict[str, str | None] = {name: version(name) for name in ("highspy", "linopy")}
    found[CORE] = f"{version('mkt-core')}+{_digest_of_code('mkt')}"
    for name in sorted(set(packs) - {CORE}):
        found[name] = f"{version_of(name)}+{_digest_of_pack(name)}" if name in installed() else None
    return found


def _digest_of_pack(name: str) -> str:
    load_pack(name)
    return _digest_of_code(installed()[name].module.partition(".")[0])


@cache
def _digest_of_code(package: str) -> str:
    path = Path(sys.modules[package].__file__ or next(iter(sys.modules[package].__path__)))
    folder = path if path.is_dir() else path.parent
    files = folder.rglob("*") if path.is_dir() or path.stem == "__init__" else [path]
    files = sorted((file for file in files if file.suffix in CODE_AND_DATA and file.is_file()), key=Path.as_posix)
    return hashlib.sha256(b"\0".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)).hexdigest()[:8]


def fingerprint(source: Source, selection: Selection, options: Mapping[str, Any]) -> str:
    """Name the result of a case under a design and some options.

    Nothing tells whether a pack that is not installed has changed, so what it made is never found again.
    """
    design = [selection.plugins, selection.without, selection.prefer, uuid.uuid4().hex * bool(selection.given)]
    about = [source.name, source.settings, design, options, software(set(selection.packs) - set(selection.given))]
    digest = hashlib.sha256(json.dumps(about, sort_keys=True, default=repr).encode())
    for name, sheet in sorted(source.raw_tables.items()):
        digest.update(repr((name, list(sheet.cells.columns), len(sheet.cells), sheet.decimal_comma_likely)).encode())
        if sheet.cells.size:
            digest.update(pd.util.hash_pandas_object(sheet.cells, index=False).to_numpy().tobytes())
    return digest.hexdigest()[:20]
