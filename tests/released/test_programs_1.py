"""Programs written against the first release run unchanged, under every name that has since been replaced."""

import dataclasses
import runpy
from pathlib import Path

import pytest
import xarray as xr

import mkt
from mkt import plugin
from mkt.plugin import PenaltyRule, Rule
from mkt.testing import assert_prices, assert_product_prices, assert_schedule, case, line, solve, unit

PROGRAMS = Path(__file__).with_name("programs_1")
MADE = case([unit("a", (100, 20)), unit("b", (100, 50))], [60, 130])
pytestmark = pytest.mark.filterwarnings("ignore:.*The old name keeps working:DeprecationWarning")


def released_pack(name):
    return runpy.run_path(str(PROGRAMS / f"{name}.py"))["pack"]


def test_the_emissions_cap():
    # c + g = 100 and c + g / 2 = 80. A tonne costs (40 - 20) / 0.5, so the price is 20 + 40.
    units = [unit("coal", (200, 20), tonnes_per_mwh=1), unit("gas", (200, 40), tonnes_per_mwh=0.5)]
    settings = {"emissions_cap.cap": 80, "emissions_cap.penalty": 100}
    with pytest.warns(DeprecationWarning, match="'mkt_tally' of hooks is now 'mkt_recompute_totals'"):
        result = solve(case(units, [100, 180]), released_pack("emissions_cap"), settings=settings)
    assert_schedule(result, {"coal": [60, 0], "gas": [40, 180]})
    assert_prices(result, [60, 40 + 0.5 * 100])


def test_the_inertia_requirement():
    units = [unit("wind", (200, 10)), unit("condenser", max_mw=0, inertia_mws=300, inertia_price=2)]
    result = solve(case(units, [100]), released_pack("inertia"), settings={"inertia.requirement": 120})
    assert_schedule(result, {"condenser": [120]}, product="inertia")
    assert_product_prices(result, {"inertia": [2]})


@pytest.mark.parametrize("name", ["authors", "readme"])
def test_the_code_of_the_manual(name, tmp_path, monkeypatch, mkt_cli):
    monkeypatch.chdir(tmp_path)
    assert mkt_cli("example", "three_towns", "my_case").code == 0
    assert runpy.run_path(str(PROGRAMS / f"{name}.py"))["result"].summary["status"] == "optimal"


def test_old_names_in_a_market_and_an_audit():
    # a gains a fee of 3 a MWh and a price that rises by 0.1 a MW. 10 MW of losses make demand 70 and 140.
    class Old(Rule):
        id = "old.rule"

        def mkt_constraints(self, market):
            a = market.case.fleet.sign.resource == "a"
            market.add_lump_cost(market["energy"] * 3 * a)
            market.add_sloped_cost(market["energy"], 0.1 * a + 0 * market.case.fleet.upper)
            market.injection.add(0 * market.case.demand - 10, carried=True)
            market.add_constraints("never", market["energy"] <= 500, yields=not market.one_by_one)
            market.free_in_pricing(market["on"])

        def mkt_outputs(self, solution, respond):
            assert "old.rule" in respond.rules
            assert solution.carried.values.tolist() == [[-10, -10]]

        def mkt_tally(self, audit):
            a = audit.energy.sel(resource=["a"])
            audit.add_lump_cost(3 * a + 0.05 * a**2)
            audit.inject(0 * a - 10, audit.case.fleet.bus.sel(resource=["a"]), carried=True)
            audit.carried = audit.carried * 1
            assert audit.carried.values.tolist() == [[-10, -10]]
            audit.hold(up=True, down=True)

    with pytest.warns(DeprecationWarning, match="'respond' of mkt_outputs is now 'self_schedule'"):
        assert_prices(solve(MADE, Old), [23 + 0.1 * 70, 50])


def test_old_arguments_of_a_pass():
    class Old(Rule):
        id = "old.rule"

        def mkt_procedure(self, case, clear):
            first = clear(case, one_by_one=True)
            assert first.solution.market.sequential
            with pytest.raises(TypeError, match="both 'one_by_one' and 'sequential'"):
                clear(case, one_by_one=True, sequential=False)
            less = case.replace(demand=case.table("demand").assign(mw=60))
            return clear(less, committed_as=clear(case, trying=first))

    # b stays committed, at its minimum, though a alone would now be cheaper.
    result = mkt.solve(
        case([unit("a", (100, 20)), unit("b", (100, 50), min_mw=10)], [130]),
        [plugin.Pack(name="old", title="", api=1, rules=(Old,))],
    )
    assert_schedule(result, {"a": [50], "b": [10]})


def test_a_penalty_rule_that_extends_the_old_hook_counts_its_penalty_once():
    class Old(PenaltyRule):
        id = "old.rule"
        slots = ("penalty.branch",)

        def mkt_penalties(self, market):
            market.soften("branch_flow", plugin.Penalty.of(5))

        def mkt_tally(self, audit):
            super().mkt_tally(audit)

    made = case([unit("a", (100, 20), bus="x")], {"y": [70]}, branches=[line("xy", "x", "y", 60)])
    assert solve(made, Old).summary["penalty_cost"] == pytest.approx(50)


def test_old_names_of_checks(tmp_path):
    class Old(Rule):
        id = "old.rule"

        def mkt_checks(self, audit):
            audit.never("contentment", xr.DataArray(True), "always")

    pack = plugin.Pack(name="old", title="", api=1, rules=(Old,))
    made = case([unit("a", (100, 20), min_mw=10)], [60])
    for method, faults in (("fixed", ["always"]), ("relaxed", None)):
        mkt.solve(made, [pack], {"pricing.method": method}).save(tmp_path / method)
        verdict = mkt.verify(made, tmp_path / method, packs=[pack])
        assert (verdict.faults.get("contentment"), verdict.faults["books"]) == (faults, [])
        assert verdict.checks.get("dispatch-price consistency") == faults


def test_old_names_of_functions_classes_and_arrays(tmp_path):
    exec("from mkt.plugin import *", names := {})
    assert (names["Outages"], names["Respond"]) == (plugin.Contingencies, plugin.SelfSchedule)
    assert names["some"]("abc", most=2) == "a, b and 1 more"
    made = case([unit("a", (100, 20), min_mw=5, ramp_up_mw_per_min=2, ramp_down_mw_per_min=3)], [60])
    fleet = made.fleet
    assert (fleet.rise.item(), fleet.fall.item(), names["named"](fleet.switches)) == (2, 3, "a")
    assert (fleet.stores.item(), fleet.interrupted.item()) == (False, False)
    assert (plugin.Grid.of(made).circulating.size, len(plugin.Outages.of(made).splitting)) == (0, 0)
    assert plugin.Penalty.of([[50, 1000]]).most_mw == 50

    class Names(plugin.Table):
        table = "names"
        name: str

    sheet = plugin.Sheet.of("names", {"name": ["x"]})
    assert plugin.typed_table(sheet=sheet, schema=Names, notes=plugin.Notes())["name"].tolist() == ["x"]
    source = plugin.Source(name="old", sheets={"names": sheet})
    assert (list(source.sheets), dataclasses.replace(source, sheets={}).raw_tables) == (["names"], {})
    (tmp_path / "file").write_text("text")
    assert plugin.read_bytes(tmp_path / "file", most_mb=1) == b"text"
