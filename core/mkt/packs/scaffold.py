"""A new pack that installs, runs and passes its tests as it is."""

import shutil
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path
from string import Template

from mkt.errors import InputError
from mkt.packs.discovery import installed
from mkt.packs.inspection import NAME, RESERVED
from mkt.packs.rule import API_VERSION

TEMPLATES = Path(__file__).parent / "template"
LONGEST = 40
FILES = {
    "pyproject.toml": "pyproject.toml.txt",
    "README.md": "README.md.txt",
    "mkt_$name/__init__.py": "pack.py.txt",
    "tests/test_$name.py": "test.py.txt",
}


def write_pack(name: str, parent: Path) -> None:
    """Write a pack into a new folder of its name."""
    _check_name(name)
    folder, words = parent / name, {"name": name, "dashed": name.replace("_", "-"), "api": API_VERSION}
    try:
        folder.mkdir()
    except FileExistsError:
        raise InputError(f"{folder} exists, and is left as it is. Choose another name, or another folder.") from None
    try:
        for target, source in FILES.items():
            (path := folder / Template(target).substitute(words)).parent.mkdir(exist_ok=True)
            path.write_text(
                Template((TEMPLATES / source).read_text(encoding="utf-8")).substitute(words), encoding="utf-8"
            )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _check_name(name: str) -> None:
    if not NAME.fullmatch(name) or name.endswith("_") or "__" in name or len(name) > LONGEST:
        raise InputError(
            f"'{name}' cannot be a pack's name. Give up to {LONGEST} lower case letters and digits, with _ between "
            "words and a letter first, as in carbon_cap."
        )
    projects = {str(one.metadata["Name"]).lower().replace("-", "_") for one in distributions()}
    if name in (*RESERVED, "mkt", *installed()) or f"mkt_{name}" in projects or find_spec(f"mkt_{name}"):
        raise InputError(f"The name '{name}' is taken, by mkt itself or by something installed. Choose another.")
