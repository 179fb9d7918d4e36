"""What a released program may rely on. `public_api.txt` only ever gains lines, and arguments that have defaults."""

import inspect
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import typer

import mkt_ieso_eop
import mkt_sg_mce
import public_api
from mkt.cli.commands import app
from mkt.packs import hooks
from mkt.packs.implementations import ARGUMENTS
from mkt.plugin import Rule
from mkt.testing import case, solve, unit

HELD = Path(__file__).with_name("public_api.txt")


def surface():
    yield from (f"{entry.owner}: {entry.signature}" for entry in public_api.entries())
    yield from (f"hook: {name}({', '.join(taken)})" for name, taken in ARGUMENTS.items())
    for function in (mkt_ieso_eop.operating_points, mkt_sg_mce.read_downloads):
        yield f"pack: {function.__name__}({', '.join(inspect.signature(function).parameters)})"
    yield from commands("mkt", typer.main.get_group(app))
    for entry in entry_points(group="mkt.commands"):
        yield from commands(f"mkt {entry.name}", typer.main.get_group(entry.load()))


def commands(path, command):
    yield f"command: {' '.join([path, *(one.opts[0] for one in command.params)])}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{path} {name}", inner)


def test_the_names_and_signatures_are_those_that_are_held():
    now, held = set(surface()), set(HELD.read_text(encoding="utf-8").splitlines())
    assert sorted(held - now) == [], "this would break programs, unless it only adds optional arguments"
    assert sorted(now - held) == [], f"if this is meant to be public for good, add it to {HELD.name}"


def test_a_deprecated_argument_of_a_hook_warns_and_still_works(monkeypatch):
    class Old(Rule):
        id = "old.rule"

        def mkt_prices(self, prices, solution):
            prices.lmp = prices.lmp + solution.case.horizon.count

    warning = {"solution": DeprecationWarning("take prices instead")}
    deprecated = hooks.hookspec(warn_on_impl_args=warning)(lambda prices, solution: None)
    monkeypatch.setattr(hooks, "mkt_prices", deprecated)
    with pytest.warns(DeprecationWarning, match="take prices instead"):
        assert solve(case([unit("g", (100, 20))], [50]), Old).prices["lmp"].item() == 21
