"""A design as people ask for it: by flags, or in a TOML file that is used by name."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from mkt.case.settings import flatten_settings, merge_settings
from mkt.errors import InputError, suggest
from mkt.formats.native.plain_settings import plain_settings, toml_text, toml_value
from mkt.formats.tabular.toml_files import TomlTable, read_toml
from mkt.packs.rule import Pack

FORMAT = 1
LISTS = ("plugins", "without", "prefer")
FOLDER = "designs"
DesignName = str | os.PathLike[str] | Mapping[str, Any]
"""The name or path of a design file, or what such a file holds."""


def split_names(names: Iterable[Any]) -> tuple[Any, ...]:
    """Each name may also be several, with commas between."""
    found = (
        name.split(",") if isinstance(name, str) else [name] for name in ([names] if isinstance(names, str) else names)
    )
    return tuple(filter(None, (name.strip() if isinstance(name, str) else name for part in found for name in part)))


@dataclass(frozen=True)
class DesignSpec:
    """What to lay over the standard market."""

    plugins: tuple[str | Pack, ...] = ()
    without: tuple[str, ...] = ()
    prefer: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        design: DesignName | None,
        plugins: Iterable[str | Pack] = (),
        without: Iterable[str] = (),
        prefer: Iterable[str] = (),
        settings: Mapping[str, Any] | None = None,
    ) -> "DesignSpec":
        """Add flags to a saved design. Their settings and their preferences win over its own."""
        saved = cls() if design is None else read_design(design)
        return cls(
            saved.plugins + split_names(plugins),
            saved.without + split_names(without),
            split_names(prefer) + saved.prefer,
            merge_settings(saved.settings, flatten_settings(settings or {})),
        )

    @classmethod
    def parse(cls, table: TomlTable) -> Self:
        """Read a design from a table of a file."""
        table.check_format(FORMAT)
        table.only("format", *LISTS, "settings")
        plugins, without, prefer = (split_names(table.names(key, Pack)) for key in LISTS)
        return cls(plugins, without, prefer, flatten_settings(table.table("settings").values))

    def save(self, path: Path) -> None:
        """Write a new design file."""
        lists = "".join(f"{key} = {toml_value(list(getattr(self, key)), key)}\n" for key in LISTS if getattr(self, key))
        given = {f"settings.{key}": value for key, value in plain_settings(self.settings).items() if key != "format"}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(f"format = {FORMAT}\n{lists}{toml_text(given)}")
        except FileExistsError:
            raise InputError(f"{path} exists. Edit it, or choose another name.") from None


def design_path(name: str | os.PathLike[str]) -> Path:
    """Return the file that a name stands for."""
    path = Path(name)
    if not path.name:
        raise InputError(f"'{name}' is no name for a design. Give one such as my_design.")
    return path if path.suffix.lower() == ".toml" else path.with_name(f"{path.name}.toml")


def read_design(design: DesignName, folder: Path = Path()) -> DesignSpec:
    """A name is looked for in `folder`, and in the `designs` folder within it."""
    if isinstance(design, Mapping):
        return DesignSpec.parse(TomlTable(design, "The design"))
    places = (folder, folder / FOLDER)
    files = [place / design_path(design) for place in places]
    if found := next((path for path in files if path.is_file()), None):
        return DesignSpec.parse(read_toml(found))
    near = [path.stem for place in places for path in sorted(place.glob("*.toml"))]
    raise InputError(
        f"There is no design '{design}': neither {' nor '.join(map(str, files))} exists. {suggest(str(design), near)} "
        "Save one with: mkt rules --plugins A,B --save NAME"
    )
