"""What a released program may rely on. `public_api.txt` only ever gains lines, and arguments that have defaults."""

import inspect
import re
from importlib.metadata import entry_points
from pathlib import Path

import typer

import mkt_ieso_eop
import mkt_sg_mce
import public_api
from mkt.aliases import RENAMED
from mkt.cli.commands import app

HELD = Path(__file__).with_name("public_api.txt")
# No program could import this class, so only its members are promised.
HANDED_OVER_AS = {"Room": "SharedCapacity"}


def surface():
    yield from (f"{entry.owner}: {entry.signature}" for entry in public_api.entries())
    yield from (f"hook: {name}({', '.join(taken)})" for name, taken in public_api.hook_arguments().items())
    for function in (mkt_ieso_eop.operating_points, mkt_sg_mce.read_downloads):
        yield f"pack: {function.__name__}({', '.join(inspect.signature(function).parameters)})"
    yield from commands("mkt", typer.main.get_group(app))
    for entry in entry_points(group="mkt.commands"):
        yield from commands(f"mkt {entry.name}", typer.main.get_group(entry.load()))


def commands(path, command):
    yield f"command: {' '.join([path, *(one.opts[0] for one in command.params)])}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{path} {name}", inner)


def in_present_names(line):
    """Return a held line with each old name replaced by its successor."""
    owner, _, signature = line.partition(": ")
    owner = (RENAMED["mkt.plugin"] | HANDED_OVER_AS).get(owner, owner)
    name, bracket, arguments = signature.partition("(")
    name = (RENAMED["hooks"] | HANDED_OVER_AS | RENAMED.get(owner, {})).get(name, name)
    renamed = RENAMED.get(f"{owner}.{name}") or RENAMED.get(f"{name}.__init__") or RENAMED.get(name, {})
    return f"{owner}: {name}{bracket}" + re.sub(r"\w+", lambda word: renamed.get(word[0], word[0]), arguments)


def without_constants(line):
    """The name of the constant that holds a default is not public."""
    return re.sub(r"=[A-Z_]{4,}\b", "=...", line)


def test_the_names_and_signatures_are_those_that_are_held():
    now = set(map(without_constants, surface()))
    held = {without_constants(in_present_names(line)) for line in HELD.read_text(encoding="utf-8").splitlines()}
    assert sorted(held - now) == [], "this would break programs, unless it only adds optional arguments"
    assert sorted(now - held) == [], f"if this is meant to be public for good, add it to {HELD.name}"


def test_each_old_name_is_used_by_a_released_program_s_test():
    text = Path(__file__).with_name("released").joinpath("test_programs_1.py").read_text(encoding="utf-8")
    assert [old for own in RENAMED.values() for old in own if not re.search(rf"\b{old}\b", text)] == []
