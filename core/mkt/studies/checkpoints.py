"""Checkpoints of a simulation or experiment: the finished windows or runs, from which a command resumes.

They are kept in `OUT.partial` until the last one finishes. The folder `OUT` is then written atomically.
"""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from mkt.errors import InputError
from mkt.formats.atomic_writes import replacing
from mkt.results.folder import CHECKPOINT_FOLDERS, Kind, check_target
from mkt.run.result import Result, load

LOCK = ".mkt.lock"
Progress = Callable[[int, int, str], None]
"""A callback `progress(done, total, message)`, where `done` and `total` count windows or runs."""


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one output folder. Each is a result folder, named by the fingerprint of its inputs."""

    out: Path
    kind: Kind

    @property
    def partial_folder(self) -> Path:
        return self.out.with_name(f"{self.out.name}.partial")

    def _saved_folders(self, name: str) -> list[Path]:
        return [
            folder
            for folder in (self.partial_folder / name, self.out / CHECKPOINT_FOLDERS[self.kind] / name)
            if folder.is_dir()
        ]

    def find(self, name: str) -> Result | None:
        """Return a saved result, or None if it is absent or damaged and must be solved again."""
        for folder in self._saved_folders(name)[:1]:
            try:
                result = load(folder)
            except InputError:
                return None
            return result if all((folder / f"{table}.csv").is_file() for table in result.tables) else None
        return None

    def new_folder(self, name: str) -> Path:
        """Return the path at which to save a new checkpoint."""
        shutil.rmtree(self.partial_folder / name, ignore_errors=True)
        return self.partial_folder / name

    @contextmanager
    def publish(self, names: Iterable[str]) -> Iterator[Path]:
        """Yield a temporary folder that holds the named checkpoints. On exit it replaces the output folder."""
        check_target(self.out, self.kind)
        with replacing(self.out) as folder:
            for name in dict.fromkeys(names):
                shutil.copytree(
                    self._saved_folders(name)[0],
                    folder / CHECKPOINT_FOLDERS[self.kind] / name,
                    copy_function=_link_or_copy,
                )
            yield folder


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


@contextmanager
def open_checkpoints(out: Path, kind: Kind) -> Iterator[Checkpoints]:
    """Lock an output folder against other commands. After a failure, the checkpoints stay for the next attempt."""
    check_target(out, kind)
    checkpoints = Checkpoints(out.resolve(), kind)
    partial_folder = checkpoints.partial_folder
    if partial_folder.exists() and (
        not partial_folder.is_dir() or (any(partial_folder.iterdir()) and not (partial_folder / "README.txt").is_file())
    ):
        raise InputError(f"{partial_folder} is needed for checkpoints, but holds other files. Choose another folder.")
    partial_folder.mkdir(parents=True, exist_ok=True)
    (partial_folder / "README.txt").write_text(
        f"Unfinished work of mkt. Run the same command again to finish {out.name}.\n", "utf-8"
    )
    try:
        lock = FileLock(partial_folder / LOCK, blocking=False).acquire()
    except Timeout:
        raise InputError(f"Another command is working on {out}. Wait for it, or choose another folder.") from None
    finished = False
    try:
        with lock:
            yield checkpoints
        finished = True
    finally:
        if finished or not any(path.is_dir() for path in partial_folder.iterdir()):
            shutil.rmtree(partial_folder, ignore_errors=True)
