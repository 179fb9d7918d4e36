"""The public API, read from the source: the names that three modules export, and their classes' members."""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import griffe

from mkt.aliases import RENAMED
from mkt.packs.implementations import ARGUMENTS

MODULES = {
    "mkt": "For analysts.",
    "mkt.plugin": "All that a pack imports, but for `mkt.prepare`.",
    "mkt.testing": "For a pack's tests.",
}
# A program gets these from others' members, and never imports or makes them.
HANDED_OVER = (
    "mkt.case.fleet.Fleet",
    "mkt.case.horizon.Horizon",
    "mkt.model.shared.Injection",
    "mkt.model.shared.Supply",
    "mkt.model.shared.SharedCapacity",
    "mkt.explanation.explanation.Line",
    "mkt.verification.results.Verdict",
)
MADE_BY_PROGRAMS = ("InputError", "Notes", "Pack", "Penalty", "RealTime", "Refers", "RawTable", "Source")
PROMISE = """\
# Python API

Everything on this page keeps working in every later release. So do the commands, and the packs' two functions
`mkt_ieso_eop.operating_points` and `mkt_sg_mce.read_downloads`. Nothing else is public.

- A function may gain arguments that have defaults, and a class may gain members.
- A hook may gain arguments, and there may be new hooks. A rule takes only the arguments that it
  names, so neither disturbs it.
- A name, hook or argument that has a better successor is [deprecated](#old-names): it stays, works as before, and
  raises a `DeprecationWarning` that names the successor. For a hook or its argument, that comes when a rule that
  uses it is loaded.
- `Pack.api` stays 1 for as long as all of this holds. A pack written for a later number is refused with a message.
"""


class Entry(NamedTuple):
    owner: str
    signature: str
    about: str


@cache
def _source() -> Any:
    return griffe.load("mkt", search_paths=[Path(__file__).parents[1] / "core"])


def _exported() -> set[str]:
    return {name for module in MODULES for name in import_module(module).__all__}


def _find(path: str) -> Any:
    found = _source()[path.removeprefix("mkt.")]
    return found.final_target if found.is_alias else found


def _parameters(function: Any) -> str:
    words = []
    for one in (one for one in function.parameters if one.name not in ("self", "cls") and one.name[0] != "_"):
        stars = {"var_positional": "*", "var_keyword": "**"}.get(one.kind.name, "")
        if one.kind.name == "keyword_only" and not any(word[0] == "*" for word in words):
            words.append("*")
        words.append(stars + one.name + (f"={one.default}" if one.default is not None and not stars else ""))
    return f"({', '.join(words)})"


def _about(thing: Any) -> str:
    return " ".join(thing.docstring.value.split()) if thing.docstring else ""


def _entries(owner: str, name: str, thing: Any) -> Iterator[Entry]:
    if not thing.is_class:
        yield Entry(owner, name + (_parameters(thing) if thing.is_function else ""), _about(thing))
        return
    made = _parameters(thing.members["__init__"]) if name in MADE_BY_PROGRAMS else ""
    yield Entry(owner, name + made, _about(thing))
    # What a class inherits from a public one is listed there.
    inherits = any(base.name not in _exported() for base in thing.resolved_bases)
    for member, value in (thing.all_members if inherits else thing.members).items():
        value = value.final_target if value.is_alias else value
        if (member[0] != "_" or member in ("__call__", "__getitem__")) and member not in (
            "model_config",
            *RENAMED["hooks"],
        ):
            yield Entry(name, member + (_parameters(value) if value.is_function else ""), _about(value))


def hook_arguments() -> dict[str, list[str]]:
    """Return each hook's arguments, under their present names alone."""
    return {hook: [name for name in taken if name not in RENAMED.get(hook, ())] for hook, taken in ARGUMENTS.items()}


def entries() -> list[Entry]:
    """Return each public name, with its signature. A class that two modules export has its members listed once."""
    found = [
        entry
        for module in MODULES
        for name in sorted(set(import_module(module).__all__) - set(RENAMED.get(module, ())))
        for entry in _entries(module, name, _find(f"{module}.{name}"))
    ]
    found += [entry for path in HANDED_OVER for entry in _entries("handed over", path.rpartition(".")[2], _find(path))]
    return list(dict.fromkeys(found))


def page() -> str:
    """Return the manual's page."""
    by_owner: dict[str, list[Entry]] = {}
    for entry in entries():
        by_owner.setdefault(entry.owner, []).append(entry)
    parts = [PROMISE]
    for module, about in (MODULES | {"handed over": "TomlTable of other classes return these."}).items():
        parts.append(f"## {module.capitalize() if ' ' in module else module}\n\n{about}\n")
        own = by_owner[module]
        classes = [entry for entry in own if entry.signature.partition("(")[0] in by_owner]
        parts.append(_listed([entry for entry in own if entry not in classes]))
        for entry in classes:
            name = entry.signature.partition("(")[0]
            parts.append(
                f"### {name}\n\n" + f"`{entry.signature}`\n\n" * (name != entry.signature) + f"{entry.about}\n"
            )
            parts.append(_listed(by_owner.pop(name)))
    return "\n".join(filter(None, [*parts, _old_names()]))


def _old_names() -> str:
    rows = "".join(f"| {owner} | `{old}` | `{new}` |\n" for owner, own in RENAMED.items() for old, new in own.items())
    rows = rows.replace(".__call__", "(...)").replace(".__init__", "(...)")
    note = "`Verdict.faults`, and `faults` in `mkt verify --json`, have the checks under their old names."
    return f"## Old names\n\nEach keeps working. {note}\n\n| Of | Old | New |\n|---|---|---|\n{rows}"


def _listed(own: list[Entry]) -> str:
    return "".join(f"- `{entry.signature}`" + f": {entry.about}" * bool(entry.about) + "\n" for entry in own)
