"""The example cases that come with mkt."""

import shutil
from pathlib import Path

from mkt.errors import InputError, suggest

FOLDER = Path(__file__).parents[1] / "examples"


def list_examples() -> dict[str, str]:
    """Return each example's name and the comment that heads its `case.toml`."""
    return {
        path.parent.name: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(FOLDER.glob("*/case.toml"))
    }


def example_folder(name: str) -> Path:
    """Return where an example lies."""
    if name not in list_examples():
        raise InputError(f"There is no example '{name}'. {suggest(name, list_examples())}")
    return FOLDER / name


def copy_example(name: str, target: Path) -> None:
    """Copy an example into a new or empty folder."""
    source = example_folder(name)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists and is not an empty folder. Choose another.")
    target.mkdir(parents=True, exist_ok=True)
    for path in source.iterdir():
        shutil.copyfile(path, target / path.name)
