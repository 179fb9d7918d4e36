"""Price limits, USEP, CUSEP, LCP, the temporary price cap, and the audit of altered results."""

import shutil
from math import isnan
from pathlib import Path

import pandas as pd
import pytest

import mkt
import small
from mkt.results.folder import write_texts
from singapore import case_arguments, cells, column, load, messages, non_risk_unit, requirement, solve
from small import line, lmp, mw, near, offer, product_price, unit

STACK = Path(__file__).parent / "data" / "stack.csv"


def test_published_prices_are_limited_and_the_duals_stay_available():
    reserve = [offer("smelter", "contingency", 50, price, interval=t) for t, price in enumerate((1, 20, 3400), 1)]
    result = solve(
        [non_risk_unit("g", (100, -4800), (200, 100), (300, 4800)), load("smelter")],
        [50, 150, 250],
        reserve,
        {"contingency.price_min": 3},
        requirements=[requirement("contingency", 10)],
        sg_standing=[{"resource": "smelter", "product": "contingency", "group": "a"}],
        sg_groups=[{"group": "a", "product": "contingency", "effectiveness": 1}],
    )
    # Each period has one marginal block: below the limits, between them, and above.
    assert column(result, "sg_nodes", "raw_price") == near([-4800, 100, 4800])
    assert column(result, "prices", "lmp") == column(result, "sg_nodes", "price") == near([-4500, 100, 4500])
    assert column(result, "sg_facilities", "mep") + column(result, "sg_system", "usep") == near([-4500, 100, 4500] * 2)
    assert column(result, "sg_reserve", "raw_price") == near([1, 20, 3400])
    assert product_price(result, "contingency") == column(result, "sg_reserve_groups", "mrp") == near([3, 20, 3250])


def test_usep_is_weighted_by_the_load_served_within_singapore():
    units = [
        unit("g", (300, 20), bus="a"),
        unit("h", (10, 100), bus="b"),
        unit("inbound", (10, 5), bus="a", kind="import"),
        unit("outbound", (30, 500), bus="a", kind="export"),
        unit("store", (10, 1), bus="a", kind="storage", energy_mwh=20, initial_mwh=20),
    ]
    lines = [line("ab", "a", "b", 50), line("ca", "c", "a")]
    result = solve(units, {"a": [100], "b": [80], "c": [-10]}, branches=lines)
    # b gets 50 + 10 of its 80 MW. Neither the export nor the injection at c is a purchase.
    assert mw(result, "g") + cells(result, "sg_nodes", "shortfall_mw", bus="b") == near([150, 20])
    usep, paid = (100 * 20 + 60 * 4500) / 160, (150 + 10 + 10) * 20 + 10 * 4500
    system = result.table("sg_system").iloc[0]
    assert system[["usep", "pseudo_mep", "heur"]].tolist() == near([usep, paid / 180, (paid - usep * 180) / 180])
    assert system[["load_mw", "generation_mw", "shortfall_mw"]].tolist() == near([180, 150 + 10 + 10, 20])


def test_a_price_with_a_zero_denominator_is_blank():
    parts = [{"unit": "gas", "resource": "apart", "bus": "a", "proportion": 1, "connected": False}]
    result = solve([unit("g", (100, 20), bus="a"), unit("apart", (100, 10), bus="a")], {"a": [0, 50]}, sg_units=parts)
    # At first nothing is bought or generated. `apart` never has a unit connected.
    assert not isnan(lmp(result, "a")[0])
    for name, later in (("usep", 20), ("pseudo_mep", 20), ("heur", 0)):
        assert column(result, "sg_system", name) == pytest.approx([float("nan"), later], nan_ok=True)
    assert [isnan(mep) for mep in cells(result, "sg_facilities", "mep", resource="apart")] == [True, True]


def test_cusep_becomes_voll_only_in_a_shortfall_at_the_limit():
    result = solve([unit("g", (100, 100), (200, 4800)), load("mill", (10, 1000))], [120, 95, 195, 50])
    # With a firm bid the mill needs the expensive block, and period 3 has a shortfall. Period 4 curtails nothing.
    assert column(result, "sg_system", "curtailed_mw") == near([10, 5, 10, 0])
    assert column(result, "sg_system", "usep") == near([4500, 1000, 4500, 100])
    assert column(result, "sg_counterfactual", "cusep") == near([4500, 4500, 5000])
    # 3,500 x 100 / 3 / 5 is above the limit.
    assert column(result, "sg_counterfactual", "lcp") == near([0, 4500, 500 * 195 / 3 / 10])
    assert mw(result, "g") == near([120, 100, 195, 60])


def solve_price_spikes(cap, **tables):
    """Uncapped, energy costs 900 in periods 2, 8 and 9, and else 100. Regulation costs 50."""
    return solve(
        [unit("g", (100, 100), (300, 900))],
        [50, 150, 50, 50, 50, 50, 50, 150, 150],
        [offer("g", "regulation", 20, 50)],
        {f"temporary_cap.{name}": value for name, value in cap.items()},
        requirements=[requirement("regulation", 10)],
        **tables,
    )


def test_the_temporary_cap_is_off_by_default(mkt_cli):
    rules = "rules", "--plugins", "sg_mce"
    assert "sg_mce.temporary_cap" not in mkt_cli(*rules).out.splitlines()
    assert "sg_mce.temporary_cap" in mkt_cli(*rules, "--set", "sg_mce.temporary_cap.threshold=300").out.splitlines()


def test_the_temporary_cap_starts_after_its_trigger_and_lasts_its_minimum_duration():
    earlier = [{"periods_before": 1, "rusep": 200}]
    result = solve_price_spikes({"threshold": 300, "window": 2, "least_periods": 4}, sg_earlier_prices=earlier)
    # The mean passes 300 in periods 2 and 8. The mean is back by period 4, but the cap holds from 3 to 6.
    assert column(result, "sg_temporary_cap", "map") == near([150, 500, 500, 100, 100, 100, 100, 500, 900])
    assert column(result, "sg_temporary_cap", "applied") == [0, 0, 1, 1, 1, 1, 0, 0, 1]
    assert column(result, "sg_system", "usep") == near([100, 900, *[100] * 5, 900, 300])
    assert column(result, "sg_temporary_cap", "rusep")[-1] == near(900)
    # Regulation's limit falls in proportion, to 300 x 300 / 4,500.
    assert product_price(result, "regulation") == near([50, 50, 20, 20, 20, 20, 50, 50, 20])
    assert messages(result) == ""


def test_the_temporary_cap_with_no_delay_holds_while_the_mean_is_high():
    result = solve_price_spikes({"threshold": 300, "window": 2, "least_periods": 1, "delay": 0})
    # Period 1 has no mean. The mean is 500 in periods 2, 3 and 8, and 900 in period 9.
    assert column(result, "sg_temporary_cap", "applied") == [0, 1, 1, 0, 0, 0, 0, 1, 1]
    assert lmp(result) == near([100, 300, *[100] * 5, 300, 300])
    assert "sg_earlier_prices lacks periods_before 1" in messages(result)


def test_the_command_clears_an_offer_stack_under_the_whole_pack(mkt_cli, tmp_path):
    run = mkt_cli("solve", STACK, "--plugins", "sg_mce", "--out", tmp_path / "result")
    assert run.code == 0, run.err
    # Demand is 1,000.125 + 10 p. Steps end at 1,100.5 MW (80.25) and 1,350.5 MW (130 + p); the last is at 2,000.
    expected = [80.25] * 10 + [130 + period for period in range(11, 36)] + [2000] * 13
    assert pd.read_csv(tmp_path / "result" / "sg_system.csv")["usep"].tolist() == near(expected)


@pytest.fixture(scope="module")
def valid_result(tmp_path_factory):
    """g sends 150 MW over a line that loses 2.54, and `smelter` covers its risk at 5."""
    given, plugins, tables = case_arguments(
        [unit("g", (300, 100), bus="a"), load("smelter", bus="b")],
        {"b": [150]},
        [offer("smelter", "primary", 300, 5)],
        branches=[line("ab", "a", "b", 200, resistance=0.01, loss_points=5)],
    )
    case, folder = small.case(*given, **tables), tmp_path_factory.mktemp("valid_result")
    result = mkt.solve(case, plugins)
    write_texts(folder, result.summary, ((name, result.table(name)) for name in result.tables))
    assert mkt.verify(case, folder)
    return case, folder


@pytest.mark.parametrize(
    ("table", "name", "change", "check"),
    [
        ("sg_losses", "loss_mw", -1, "losses"),
        ("sg_system", "usep", 0.01, "sg_system"),
        ("product_prices", "price", 1, "product prices"),
    ],
)
def test_verify_rejects_a_changed_figure(table, name, change, check, valid_result, tmp_path):
    case, folder = valid_result[0], shutil.copytree(valid_result[1], tmp_path / "result")
    rows = pd.read_csv(folder / f"{table}.csv")
    rows.assign(**{name: rows[name] + change}).to_csv(folder / f"{table}.csv", index=False)
    verdict = mkt.verify(case, folder)
    assert not verdict
    assert check in [name for name, faults in verdict.checks.items() if faults]
