"""A mistake in a pack is named, with what to change."""

import re

import linopy
import pytest
import xarray as xr

import mkt
from mkt.plugin import Pack, Penalty, Rule, Section, Table
from mkt.testing import case, solve, unit

MADE = case([unit("A", (100, 20)), unit("B", (200, 50))], [50, 50])


def faulty(**members):
    return type("Faulty", (Rule,), {"id": "faulty.rule", **members})


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda m: m.add_constraints("r", m["energy"] - m["energy"].shift(interval=1) <= 5), "missing at resource A"),
        (
            lambda m: m.add_constraints("r", m["energy"] * m.case.array("resources", "min_up_h") <= 5),
            "NaN.*Fill the blanks",
        ),
        (lambda m: m.add_constraints("r", m["energy"] * m.case.fleet.ramp_up_rate <= 5), "keep coefficients finite"),
        (lambda m: m.add_cost(m["energy"] * xr.DataArray([1], coords={"intervals": [1]})), "Did you mean 'interval'"),
        (lambda m: m.add_cost(m["energy"] * xr.DataArray([1], coords={"resorce": ["A"]})), "Did you mean 'resource'"),
        (lambda m: m["energy"].sum("resorce"), "resorce.*The usual dimensions are resource"),
        (lambda m: m.case.fleet.upper + m.case.fleet.upper.isel(interval=[0]), "align.*reindex"),
        (lambda m: m.add_variables("x", upper=xr.DataArray([1, 1], coords={"resource": ["A", "A"]})), "twice"),
        (lambda m: m.add_variables("energy"), "taken"),
        (lambda m: m.soften("balanse", Penalty.of(1)), "Did you mean 'balance'"),
        (lambda m: m["enrgy"], "Did you mean 'energy'"),
        (lambda m: 1 / 0, r"ZeroDivisionError.*\n  at test_author_errors.py, line \d+"),
        (lambda m: m["energy"] <= 5, "returned a .*must change what it is given"),
    ],
)
def test_a_mistake_in_a_hook_names_the_rule(mistake, words):
    before = linopy.options["semantics"], xr.get_options()["arithmetic_join"]
    with pytest.raises(mkt.PackError, match=f"(?s)faulty.rule.*{words}"):
        solve(MADE, faulty(mkt_constraints=lambda self, market: mistake(market)))
    assert (linopy.options["semantics"], xr.get_options()["arithmetic_join"]) == before


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"mkt_constraints": lambda market: None}, "must take self first"),
        ({"mkt_constraints": lambda self, market=None: None}, "would never be given"),
        ({"mkt_constraint": lambda self, market: None}, "Did you mean 'mkt_constraints'"),
        ({"constraints": lambda self, market: None}, "Did you mean 'mkt_constraints'"),
        ({"mtk_objective": lambda self, market: None}, "Did you mean 'mkt_objective'"),
        ({"mkt_constraints": lambda self, model: None}, "has no argument 'model'. It may take self and any of: market"),
        ({"mkt_prepare": lambda self, case: case.table("offers")}, "returned a DataFrame. Return a case"),
        ({"mkt_outputs": lambda self, prices: {"mine": prices.lmp}}, "must be a DataFrame or a Dataset"),
        ({"need": ("balance",)}, "Did you mean 'needs'"),
        ({"needs": "balance"}, "with its comma"),
        ({"needs": ("balanse",)}, "Did you mean 'balance'"),
        ({"needs": ("absent.rule",)}, "no installed rule or slot"),
        ({"needs": ("faulty.rule",)}, "in a circle: faulty.rule -> faulty.rule"),
        ({"reads": ("resources.max_mv",)}, "Did you mean 'resources.max_mw'"),
        ({"settings": ("penalty.shortfal",)}, "Did you mean 'penalty.shortfall'"),
        ({"applies": classmethod(lambda cls, settings: settings.nothing)}, "failed in applies"),
    ],
)
def test_a_badly_declared_rule_is_refused(members, words):
    with pytest.raises(mkt.PackError, match=re.escape(words)) as refusal:
        solve(MADE, faulty(**members))
    assert "faulty.rule" in str(refusal.value)


class Bare(Section):
    cap: float


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"api": 2}, "is written for plugin API 2; this mkt has API 1. Upgrade mkt-core"),
        ({"api": 0}, "Give its Pack api=1"),
        ({"rules": (faulty(), faulty())}, "Faulty and Faulty have the same id, faulty.rule. Give each its own"),
        ({"rules": (faulty(id="rule"),)}, "needs an id that starts with 'faulty.'"),
        ({"rules": faulty()}, "with its comma"),
        ({"rules": (faulty()(),)}, "subclasses of Rule"),
        ({"settings": Bare}, "the setting cap needs a default"),
        ({"tables": (type("Mine", (Table,), {}),)}, "Mine needs the name of its file"),
    ],
)
def test_a_badly_declared_pack_is_refused(fields, words):
    with pytest.raises(mkt.PackError, match=f"Pack 'faulty'.*{re.escape(words)}"):
        solve(MADE, Pack(**{"name": "faulty", "title": "", "api": 1, "rules": ()} | fields))


def test_a_rule_brings_the_rule_of_another_pack_that_it_needs():
    result = solve(MADE, faulty(needs=("ercot.power_balance_penalty",)))
    assert "ercot.power_balance_penalty" in result.summary["rules"]
    assert "ercot.real_time_dispatch" not in result.summary["rules"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import missing_module", "line 1"),
        ("raise SystemExit(3)", "SystemExit"),
        ("pack = 3", "must be a mkt.plugin.Pack"),
    ],
)
def test_a_broken_installed_pack_stops_only_the_runs_that_ask_for_it(tmp_path, monkeypatch, mkt_cli, source, words):
    module = f"broken_{len(source)}"
    (tmp_path / f"{module}.py").write_text(source)
    (about := tmp_path / "broken-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (about / "entry_points.txt").write_text(f"[mkt.packs]\nbroken = {module}:pack\n")
    monkeypatch.syspath_prepend(tmp_path)
    listed = mkt_cli("plugins")
    assert (listed.code, "ercot 0.1.0: " in listed.out) == (0, True)
    assert words in next(line for line in listed.out.splitlines() if line.startswith("broken 1: broken. "))
    assert mkt_cli("example").code == mkt_cli("check", "example:ercot_dam", "--plugins", "ercot").code == 0
    assert mkt_cli("check", "example:three_towns", "--plugins", "broken").code == 2
