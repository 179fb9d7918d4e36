"""Write the manual's reference pages from the schemas, rules, hooks and commands. `make docs` runs this."""

import inspect
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer
from pydantic.fields import FieldInfo

import public_api
from mkt.case.schema import Table
from mkt.case.settings import Section, Settings
from mkt.case.tables import CORE_TABLES
from mkt.cli.commands import app
from mkt.packs import hooks
from mkt.packs.discovery import load_pack
from mkt.packs.mathematics import as_markdown
from mkt.packs.rule import Pack
from mkt.rules import STANDARD

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
PACKS = ("caiso_dame", "ercot", "ieso_eop", "sg_mce")
NOTICE = "<!-- Written by scripts/reference.py from the code. Change that, and run: make docs -->\n"


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    names = list(header)
    lines = [names, ["---"] * len(names), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def shown(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def row(name: str, field: FieldInfo, default: Any) -> tuple[str, str, str]:
    if not field.description:
        raise ValueError(f"{name} has no description")
    return (
        f"`{name}`",
        "required" if field.is_required() else "" if default is None else f"`{shown(default)}`",
        field.description,
    )


def settings(section: Section, prefix: str) -> Iterator[tuple[str, str, str]]:
    plain = section.model_dump(mode="json")
    for name, field in type(section).model_fields.items():
        if isinstance(inner := getattr(section, name), Section):
            yield from settings(inner, f"{prefix}{name}.")
        else:
            yield row(prefix + name, field, plain[name])


def columns(schema: type[Table]) -> str:
    about = " ".join(inspect.cleandoc(schema.__doc__ or "").split()) if schema.key else "Further columns."
    rows = (row(name, field, field.default) for name, field in schema.model_fields.items())
    return f"### {schema.table}.csv\n\n" + f"{about}\n\n" * bool(about) + table(("Column", "Default", "Meaning"), rows)


def pack_page(pack: Pack, section: Section, prefix: str, tables: Iterable[type[Table]], guide: str) -> str:
    slots = [(f"`{rule.id}`", ", ".join(f"`{slot}`" for slot in rule.slots)) for rule in pack.rules if rule.slots]
    parts = [
        f"# {pack.title}\n\nWhat it all means is in [the guide]({guide}).\n",
        f"## Settings\n\n{table(('Key', 'Default', 'Meaning'), settings(section, prefix))}",
        "## Tables\n",
        *map(columns, tables),
        f"## Rules\n\n{table(('Rule', 'Slots'), slots) if slots else 'None of them claims a slot.' + chr(10)}",
        as_markdown(pack.rules, "###"),
    ]
    return "\n".join(parts)


def hooks_page() -> str:
    parts = [
        "# Hooks\n\nA rule implements one by a method of its name, with any of its arguments. They run in this order.\n"
    ]
    parts += [
        f"## `{name}({', '.join(taken)})`\n\n{inspect.getdoc(getattr(hooks, name))}\n"
        for name, taken in public_api.hook_arguments().items()
    ]
    return "\n".join(parts)


def commands_page() -> str:
    parts = ["# Commands and options\n\nWhat they do together is in [the guide](../commands.md).\n"]
    for name, command in typer.main.get_group(app).commands.items():
        own: list[Any] = command.params
        words = [one.metavar for one in own if one.param_type_name == "argument"]
        options = [
            (f"`{' '.join(filter(None, (one.opts[0], one.metavar)))}`", _help(one))
            for one in own
            if one.param_type_name == "option"
        ]
        parts.append(
            f"## `{' '.join(['mkt', name, *words])}`\n\n{command.help}\n"
            + f"\n{table(('Option', 'Meaning'), options)}" * bool(options)
        )
    return "\n".join(parts)


def _help(option: Any) -> str:
    return option.help + (f" By default `{option.default}`." if option.default not in (None, False) else "")


def pages() -> dict[str, str]:
    found = {"standard": pack_page(STANDARD, Settings(), "", CORE_TABLES, "../case-format.md")}
    for pack in map(load_pack, PACKS):
        assert pack.settings
        found[pack.name] = pack_page(pack, pack.settings(), f"{pack.name}.", pack.tables, f"../packs/{pack.name}.md")
    found |= {"hooks": hooks_page(), "commands": commands_page(), "api": public_api.page()}
    return {f"{name}.md": f"{NOTICE}\n{text}" for name, text in found.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, content in pages().items():
        (FOLDER / file).write_text(content, encoding="utf-8")
