"""What a released program may rely on. `public_api.txt` only ever gains lines, and arguments that have defaults."""

from pathlib import Path

import pytest
import typer

import public_api
from mkt.cli.commands import app
from mkt.packs import hooks
from mkt.packs.inspection import ARGUMENTS
from mkt.plugin import Rule
from mkt.testing import case, solve, unit

HELD = Path(__file__).with_name("public_api.txt")


def surface():
    yield from (f"{entry.owner}: {entry.signature}" for entry in public_api.entries())
    yield from (f"hook: {name}({', '.join(taken)})" for name, taken in ARGUMENTS.items())
    for name, command in typer.main.get_group(app).commands.items():
        yield f"command: {' '.join([name, *(one.opts[0] for one in command.params)])}"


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
