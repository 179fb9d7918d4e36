"""`mkt compare`, on two results whose differences can be worked out by hand."""

import json

import pytest

import mkt
from small import case, line, near, unit

UNITS = [
    unit("cheap", (200, 20), bus="a"),
    unit("peaker", (50, 50), bus="b", min_mw=10, startup_cost=100, initial_status_h=-1),
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The line carries 100 MW. Hour 1 needs 80 MW, and hour 2 is 25 MW short."""
    folder = tmp_path_factory.mktemp("compared")
    made = case(UNITS, {"b": [80, 175]}, branches=[line("ab", "a", "b", 100)], settings={"penalty.branch": "hard"})
    mkt.solve(made, settings={"penalty.shortfall": 51, "penalty.reserve": 7}, gap=0).save(folder / "low")
    mkt.solve(made, ["ercot.power_balance_penalty"], gap=0).save(folder / "ercot_curve")
    return folder / "low", folder / "ercot_curve"


def test_metrics_profits_rules_and_settings(folders):
    compared = mkt.compare(folders)
    # At 51, starting `peaker` saves 50 and costs 100, so 75 MW are shed. On ERCOT's curve it runs, and 25 MW cost 500.
    expected = {
        "cost": [180 * 20, 180 * 20 + 50 * 50 + 100],
        "penalty_cost": [75 * 51, 5 * 250 + 5 * 300 + 10 * 400 + 5 * 500],
        "load_payment": [80 * 20 + 100 * 51, 80 * 20 + 150 * 500],
        "mean_price": [(80 * 20 + 175 * 51) / 255, (80 * 20 + 175 * 500) / 255],
        "highest_price": [51, 500],
        "shortage_mwh": [75, 25],
        "shortage_hours": [1, 1],
        "congestion_rent": [100 * 31, 100 * 480],
        "congested_hours": [1, 1],
        "make_whole": [0, 0],
    }
    for name, values in expected.items():
        assert compared.figures.loc[name].tolist() == near(values), name
    assert compared.profits.loc["peaker"].tolist() == near([0, 50 * 450 - 100])
    assert compared.rules.loc["ercot.power_balance_penalty"].tolist() == [False, True]
    assert compared.settings.loc["penalty.reserve"].tolist() == [7, 1000]
    assert compared.warnings == []
    assert "ercot_curve" in compared._repr_html_()


def test_the_command_prints_gains_losses_and_differences(folders, mkt_cli):
    lines = mkt_cli("compare", *folders).out.splitlines()
    assert "  Gains  peaker +22,400.00" in lines
    assert "  Loses  (fixed demand) -69,900.00" in lines
    assert "Rules only in ercot_curve: ercot.power_balance_penalty" in lines
    assert ["penalty.reserve", "7.0", "1000.0"] in [line.split() for line in lines]
    assert json.loads(mkt_cli("compare", *folders, "--json").out)["figures"]["shortage_mwh"] == {
        "low": 75,
        "ercot_curve": 25,
    }
    assert mkt_cli("compare", folders[0]).code == mkt_cli("compare", folders[0], folders[0].parent).code == 2


def test_results_of_different_cases_get_a_warning(folders):
    other = mkt.solve(case([unit("cheap", (200, 20))], [80]))
    assert [text.split(" ", 3)[3] for text in mkt.compare([folders[0], other]).warnings] == [
        "differ in their horizon or their demand, and not only in their rules.",
        "do not have the same resources.",
    ]
