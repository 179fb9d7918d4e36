"""Atomic writes of files and folders.

Output is staged in a hidden folder beside its target and then renamed, so a killed process or a full disk leaves either
the old content or the new, complete.
"""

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

STAGING_MARK = ".mkt-"
# A staging folder of this age whose lock is free was left by a killed process.
STALE_S = 60
AT_FDCWD, RENAME_EXCHANGE = -100, 2


@contextlib.contextmanager
def staging_path(target: Path) -> Iterator[Path]:
    """Yield an unused path on the target's file system. Anything left at that path is removed on exit."""
    scratch = None
    try:
        destination = target.resolve()
        destination.parent.mkdir(parents=True, exist_ok=True)
        _remove_stale_staging(destination)
        scratch = Path(tempfile.mkdtemp(prefix=f".{destination.name[:100]}{STAGING_MARK}", dir=destination.parent))
        with FileLock(scratch / "lock"):
            yield scratch / "new"
    except OSError as error:
        advice = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose another place"
        raise InputError(f"{target} cannot be written: {error.strerror or error}. {advice}.") from None
    finally:
        if scratch:
            _remove_staging(scratch, destination)


def _remove_stale_staging(destination: Path) -> None:
    for scratch in destination.parent.glob(f".{glob.escape(destination.name[:100])}{STAGING_MARK}*"):
        with contextlib.suppress(OSError):
            if time.time() - scratch.stat().st_mtime > STALE_S:
                FileLock(scratch / "lock").acquire(blocking=False).lock.release()
                _remove_staging(scratch, destination)


def _remove_staging(scratch: Path, destination: Path) -> None:
    """Remove a staging folder. If it holds the old target and no new one was moved in, restore the old one first."""
    if (scratch / "old").exists() and not destination.exists():
        (scratch / "old").rename(destination)
    shutil.rmtree(scratch, ignore_errors=True)


def write_atomically(target: Path, content: bytes) -> None:
    """Write a file atomically."""
    with staging_path(target) as staged:
        staged.write_bytes(content)
        fsync_files(staged)
        staged.replace(target.resolve())


@contextlib.contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Context manager: yield an empty folder that atomically replaces `folder` if the block raises no exception."""
    with staging_path(folder) as staged:
        staged.mkdir()
        yield staged
        fsync_files(staged)
        _move_in(staged, folder.resolve())


def fsync_files(staged: Path) -> None:
    """Flush files to disk: some file systems report a full disk only at this point."""
    for path in (path for path in (staged, *staged.rglob("*")) if path.is_file() and path.stat().st_nlink == 1):
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _move_in(staged: Path, folder: Path) -> None:
    try:
        staged.rename(folder)
    except OSError:
        # The folder exists, perhaps because a concurrent run has just created it.
        if not folder.is_dir():
            raise
        if not _swap(staged, folder):
            folder.rename(staged.with_name("old"))
            staged.rename(folder)


def _swap(one: Path, other: Path) -> bool:
    """Exchange two folders atomically, and return whether the system supports that. Python has no call for it."""
    if sys.platform == "win32":
        return False
    library, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(AT_FDCWD, first, AT_FDCWD, second, RENAME_EXCHANGE) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(first, second, RENAME_EXCHANGE) == 0
