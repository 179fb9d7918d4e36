"""Write beside a place and then move in, so that a kill or a full disk leaves the old content or the new, whole."""

import contextlib
import ctypes
import errno
import glob
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

from mkt.errors import InputError

MARK = ".mkt-"
# A draft that is this old, and whose lock is free, is that of a command that was killed.
STALE_S = 60
AT_FDCWD, SWAP = -100, 2


@contextlib.contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Yield a path, on the target's own file system, where nothing is yet. Whatever is left there is removed."""
    scratch = None
    try:
        place = target.resolve()
        place.parent.mkdir(parents=True, exist_ok=True)
        _sweep(place)
        scratch = Path(tempfile.mkdtemp(prefix=f".{place.name[:100]}{MARK}", dir=place.parent))
        with FileLock(scratch / "lock"):
            yield scratch / "new"
    except OSError as error:
        advice = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose another place"
        raise InputError(f"{target} cannot be written: {error.strerror or error}. {advice}.") from None
    finally:
        if scratch:
            _discard(scratch, place)


def _sweep(place: Path) -> None:
    for scratch in place.parent.glob(f".{glob.escape(place.name[:100])}{MARK}*"):
        with contextlib.suppress(OSError):
            if time.time() - scratch.stat().st_mtime > STALE_S:
                FileLock(scratch / "lock").acquire(blocking=False).lock.release()
                _discard(scratch, place)


def _discard(scratch: Path, place: Path) -> None:
    """Put back what was moved aside, unless something has taken its place."""
    if (scratch / "old").exists() and not place.exists():
        (scratch / "old").rename(place)
    shutil.rmtree(scratch, ignore_errors=True)


def write_whole(target: Path, content: bytes) -> None:
    """Write one file."""
    with drafting(target) as draft:
        draft.write_bytes(content)
        flush(draft)
        draft.replace(target.resolve())


@contextlib.contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty folder beside `folder`, and put it in that one's place if all goes well."""
    with drafting(folder) as draft:
        draft.mkdir()
        yield draft
        flush(draft)
        _move_in(draft, folder.resolve())


def flush(draft: Path) -> None:
    """Some file systems find that they are full only now."""
    for path in (path for path in (draft, *draft.rglob("*")) if path.is_file() and path.stat().st_nlink == 1):
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _move_in(draft: Path, folder: Path) -> None:
    try:
        draft.rename(folder)
    except OSError:
        # There is an earlier folder, if only since a moment ago.
        if not folder.is_dir():
            raise
        if not _swap(draft, folder):
            folder.rename(draft.with_name("old"))
            draft.rename(folder)


def _swap(one: Path, other: Path) -> bool:
    """Exchange two folders in one step, and tell whether the system can. Python has no call for it."""
    if sys.platform == "win32":
        return False
    library, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(AT_FDCWD, first, AT_FDCWD, second, SWAP) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(first, second, SWAP) == 0
