"""The finished pieces of a long command. They wait beside its folder, which is written whole when all are done."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from mkt.errors import InputError
from mkt.formats.saving import replacing
from mkt.results.folder import PIECES, Kind, check_target
from mkt.run.result import Result, load

LOCK = ".mkt.lock"
Progress = Callable[[int, int, str], None]
"""Is told how many pieces are done, how many there are, and what has just happened."""


@dataclass(frozen=True)
class Pieces:
    """Each piece is a result folder, named by its fingerprint."""

    out: Path
    kind: Kind

    @property
    def waiting(self) -> Path:
        return self.out.with_name(f"{self.out.name}.partial")

    def _places(self, name: str) -> list[Path]:
        return [place for place in (self.waiting / name, self.out / PIECES[self.kind] / name) if place.is_dir()]

    def find(self, name: str) -> Result | None:
        """Return a piece that this command has finished, now or earlier. One that is damaged is made again."""
        for place in self._places(name)[:1]:
            try:
                result = load(place)
            except InputError:
                return None
            return result if all((place / f"{table}.csv").is_file() for table in result.tables) else None
        return None

    def place(self, name: str) -> Path:
        """Return where a new piece goes."""
        shutil.rmtree(self.waiting / name, ignore_errors=True)
        return self.waiting / name

    @contextmanager
    def publishing(self, names: Iterable[str]) -> Iterator[Path]:
        """Yield the new folder, with these pieces in it, to be filled and moved into place."""
        check_target(self.out, self.kind)
        with replacing(self.out) as folder:
            for name in dict.fromkeys(names):
                shutil.copytree(self._places(name)[0], folder / PIECES[self.kind] / name, copy_function=_link)
            yield folder


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


@contextmanager
def working_on(out: Path, kind: Kind) -> Iterator[Pieces]:
    """Hold a folder against other commands. Unless all goes well, the pieces stay for the next attempt."""
    check_target(out, kind)
    pieces = Pieces(out.resolve(), kind)
    waiting = pieces.waiting
    if waiting.exists() and (
        not waiting.is_dir() or (any(waiting.iterdir()) and not (waiting / "README.txt").is_file())
    ):
        raise InputError(
            f"{waiting} is where unfinished work is kept, and holds something else. Choose another folder."
        )
    waiting.mkdir(parents=True, exist_ok=True)
    (waiting / "README.txt").write_text(
        f"Unfinished work of mkt. Run the same command again to finish {out.name}.\n", "utf-8"
    )
    try:
        lock = FileLock(waiting / LOCK, blocking=False).acquire()
    except Timeout:
        raise InputError(f"Another command is working on {out}. Wait for it, or choose another folder.") from None
    finished = False
    try:
        with lock:
            yield pieces
        finished = True
    finally:
        if finished or not any(path.is_dir() for path in waiting.iterdir()):
            shutil.rmtree(waiting, ignore_errors=True)
