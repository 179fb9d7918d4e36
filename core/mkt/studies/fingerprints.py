"""Hashes of a run's inputs and code. They name checkpoints, so that a stale checkpoint is never reused."""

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
# A pack may keep its parameters in data files beside its code.
CODE_AND_DATA = (".py", ".csv", ".json", ".toml")


def software_versions(packs: Iterable[str]) -> dict[str, str | None]:
    """Return the versions of HiGHS, linopy, the core and `packs`; None for a pack that is not installed.

    Authors edit a pack without changing its version, so the versions of the core and the packs end with a hash of their
    code.
    """
    versions: dict[str, str | None] = {name: version(name) for name in ("highspy", "linopy")}
    versions[CORE] = f"{version('mkt-core')}+{_digest_of_code('mkt')}"
    for name in sorted(set(packs) - {CORE}):
        versions[name] = f"{version_of(name)}+{_digest_of_pack(name)}" if name in installed() else None
    return versions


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
    """Return the hash of a case, a design, solver options and the software versions.

    Changes to a pack that is not installed cannot be detected. Such a pack makes the hash random, so that its results
    are never reused.
    """
    design = [selection.plugins, selection.without, selection.prefer, uuid.uuid4().hex * bool(selection.given)]
    inputs = [
        source.name,
        source.settings,
        design,
        options,
        software_versions(set(selection.packs) - set(selection.given)),
    ]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=repr).encode())
    for name, raw in sorted(source.raw_tables.items()):
        digest.update(repr((name, list(raw.cells.columns), len(raw.cells), raw.decimal_comma_likely)).encode())
        if raw.cells.size:
            digest.update(pd.util.hash_pandas_object(raw.cells, index=False).to_numpy().tobytes())
    return digest.hexdigest()[:20]
