"""The example cases that come with mkt and with its packs."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from mkt.errors import InputError, PackError, suggest
from mkt.packs.discovery import installed, load_pack

FOLDER = Path(__file__).parents[1] / "examples"


def _folders() -> Iterator[Path]:
    """The core's come first, so that using one of them imports no pack."""
    yield from sorted(path.parent for path in FOLDER.glob("*/case.toml"))
    for name in installed():
        with contextlib.suppress(PackError):
            folder = load_pack(name).examples
            yield from sorted(path.parent for path in folder.glob("*/case.toml")) if folder else ()


def about(folder: Path) -> str:
    """Return the comment that heads an example's `case.toml`."""
    return (folder / "case.toml").read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def list_examples() -> dict[str, str]:
    """Return each example's name, and what it says of itself."""
    return {folder.name: about(folder) for folder in _folders()}


def example_folder(name: str) -> Path:
    """Return where an example lies."""
    if found := next((folder for folder in _folders() if folder.name == name), None):
        return found
    raise InputError(f"There is no example '{name}'. {suggest(name, list_examples())}")


def copy_example(name: str, target: Path) -> Path:
    """Copy an example into a new or empty folder, and return where it came from."""
    source = example_folder(name)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists and is not an empty folder. Choose another.")
    target.mkdir(parents=True, exist_ok=True)
    for path in (path for path in source.rglob("*") if path.is_file()):
        (copy := target / path.relative_to(source)).parent.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)
    return source
