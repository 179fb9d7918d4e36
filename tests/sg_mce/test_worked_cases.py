"""Twelve small cases whose answers follow from Appendix 6D by hand. A period is half an hour."""

import pytest

from singapore import column, requirement, solve
from small import flow, line, lmp, mw, near, offer, on, product_price, unit


def test_merit_order():
    result = solve([unit("g1", (100, 50), (150, 80)), unit("g2", (100, 70), (200, 120))], [230])
    assert mw(result, "g1") + mw(result, "g2") == near([130, 100])
    assert column(result, "sg_system", "usep") == near([80])
    assert column(result, "sg_system", "net_benefit") == near([230 * 50_000 - 14_400])
    assert result.summary["cost"] == near(14_400 / 2)


def test_congestion():
    # Two thirds of a's injection and one third of b's cross a-c, so 80 MW there and 150 in all make them 90 and 60.
    lines = [line("ab", "a", "b"), line("bc", "b", "c"), line("ac", "a", "c", 80)]
    result = solve(
        [unit("g1", (300, 20), bus="a"), unit("g2", (300, 50), bus="b")], {"b": [30], "c": [150]}, branches=lines
    )
    assert mw(result, "g1") + mw(result, "g2") == near([90, 90])
    assert [flow(result, name)[0] for name in ("ab", "bc", "ac")] == near([10, 70, 80])
    assert [lmp(result, bus)[0] for bus in "abc"] == near([20, 50, 80])
    assert flow(result, "ac", "shadow_price") == near([90])
    assert column(result, "sg_facilities", "mep") == near([20, 50])
    assert column(result, "sg_system", "usep") == near([(30 * 50 + 150 * 80) / 180])
    assert column(result, "sg_system", "heur") == near([(6300 - 13_500) / 180])


def across_a_lossy_line(price):
    # The points are (0, 0), (100, 1) and (200, 4), either way.
    lines = [line("ab", "a", "b", 200, resistance=0.01, loss_points=5)]
    return solve([unit("g", (300, price), bus="a")], {"b": [150]}, branches=lines)


def test_losses():
    # On the last segment the loss is 0.03 F - 2, and F less half of it is 150.
    result = across_a_lossy_line(100)
    assert flow(result, "ab") == near([149 / 0.985])
    assert column(result, "sg_losses", "loss_mw") == column(result, "sg_system", "loss_mw") == near([2.538071])
    assert mw(result, "g") == near([152.538071])
    assert lmp(result, "a") + lmp(result, "b") == near([100, 100 * 1.015 / 0.985])
    assert lmp(result, "a", "loss") == near([100 - 100 * 1.015 / 0.985])
    assert lmp(result, "a", "congestion") == near([0])
    assert column(result, "sg_system", "usep") == near([103.045685])
    assert column(result, "sg_loss_correction", "solves") == [1]


def test_loss_correction():
    # The first solve loses 4 MW at a flow of 152, where the curve has 2.56. The second stays within 1.44 MW of that.
    result = across_a_lossy_line(-10)
    assert flow(result, "ab") == near([151.269036])
    assert column(result, "sg_losses", "loss_mw") == near([2.538071])
    assert lmp(result, "a") + lmp(result, "b") == near([-10, -10.304569])
    assert column(result, "sg_loss_correction", "solves") == [2]
    assert column(result, "sg_loss_correction", "outcome") == ["accepted"]


def test_risk_and_group_price():
    # Each MW of g1 saves 30 and needs 1.25 MW of raw reserve at 5, until the offer runs out.
    result = solve(
        [unit("g1", (200, 30)), unit("g2", (200, 60), risk_generator=False)],
        [250],
        [offer("g2", "contingency", 100, 5)],
        {"contingency.risk_factor": 1},
        sg_standing=[{"resource": "g2", "product": "contingency", "group": "a", "generation_max_mw": 300}],
        sg_groups=[{"group": "a", "product": "contingency", "effectiveness": 0.8}],
    )
    assert mw(result, "g1") + mw(result, "g2") + mw(result, "g2", "contingency") == near([80, 170, 100])
    assert column(result, "sg_reserve", "risk_mw") == column(result, "sg_reserve", "effective_mw") == near([80])
    assert lmp(result) + product_price(result, "contingency") == near([60, 30])
    assert column(result, "sg_reserve_groups", "mrp") == near([24])


def test_regulation():
    units = [unit("g1", (200, 40), regulation_min_mw=50, regulation_max_mw=200), unit("g2", (200, 70))]
    result = solve(units, [250], [offer("g1", "regulation", 30, 10)], requirements=[requirement("regulation", 20)])
    assert mw(result, "g1") + mw(result, "g2") + mw(result, "g1", "regulation") == near([180, 70, 20])
    assert lmp(result) + product_price(result, "regulation") == near([70, 10 + 70 - 40])


@pytest.mark.parametrize(
    ("minimum_risk", "tranches", "raw", "published", "energy"),
    [(200, [120, 30, 0], 1950, 1950, 100 + 0.3 * 185 + 0.7 * 1950), (300, [100, 0, 50], 3500, 3250, 100 + 185)],
)
def test_deficit_tranches(minimum_risk, tranches, raw, published, energy):
    result = solve(
        [unit("g", (500, 100)), unit("smelter", kind="load")],
        [400],
        [offer("smelter", "contingency", 250, 10)],
        {"contingency.risk_factor": 1},
        requirements=[requirement("contingency", minimum_risk)],
    )
    short = result.table("constraints").set_index("constraint")["violation"]
    assert [short.get(f"contingency_shortfall_{tranche}", 0) for tranche in (1, 2, 3)] == near(tranches)
    assert column(result, "sg_reserve", "shortfall_mw") == near([150])
    assert column(result, "sg_reserve", "raw_price") + product_price(result, "contingency") == near([raw, published])
    assert lmp(result) == near([energy])


def test_tie():
    result = solve([unit("g1", (60, 50)), unit("g2", (40, 50))], [50])
    assert mw(result, "g1") + mw(result, "g2") + lmp(result) == [30, 20, 50]


def test_minimum_stable_load():
    # With g2 on the cost is 3,600, and with it off 3,800.
    result = solve([unit("g1", (100, 20)), unit("g2", (100, 50), min_mw=40), unit("g3", (100, 90))], [120])
    assert mw(result, "g1") + mw(result, "g2") + mw(result, "g3") == near([80, 40, 0])
    assert on(result, "g2") + lmp(result) == near([1, 20])


def test_ramp():
    result = solve([unit("g1", (300, 30), initial_mw=100, ramp_up_mw_per_min=2), unit("g2", (300, 90))], [250])
    assert mw(result, "g1") + mw(result, "g2") + lmp(result) == near([160, 90, 90])


def test_curtailment():
    result = solve([unit("g", (100, 100), (200, 400)), unit("mill", (20, 300), kind="load", total_load_mw=25)], [90])
    assert result.table("sg_curtailment").iloc[0, 2:].tolist() == near([10, 10, 15])
    assert column(result, "sg_system", "usep") + column(result, "sg_counterfactual", "cusep") == near([300, 400])
    # 100 MW of load save 100 each, and a third of that goes to 10 MW of curtailment.
    assert column(result, "sg_counterfactual", "lcp") == near([100 * 100 / 3 / 10])


def test_shortage():
    result = solve([unit("g", (100, 100)), unit("mill", (10, 1000), kind="load")], [120])
    assert mw(result, "mill") + column(result, "sg_system", "shortfall_mw") == near([0, 20])
    assert lmp(result) + lmp(result, part="adjustment") + column(result, "sg_nodes", "raw_price") == near(
        [4500, -500, 5000]
    )
    assert column(result, "sg_system", "usep") == near([4500])
    assert column(result, "sg_counterfactual", "shortfall_mw") + column(result, "sg_counterfactual", "cusep") == near(
        [30, 5000]
    )
