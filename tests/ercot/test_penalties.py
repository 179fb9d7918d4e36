"""SCED's power balance penalty and shadow price caps. Expected values are from 3.5, 4.3 and Appendix 1."""

import pytest

import mkt
from small import flow, line, lmp, mw, near, solve, unit

FULL = [unit("A", (1000, 20))]


def test_each_step_of_the_shortage_curve_sets_lambda_up_to_its_end():
    steps = {5: 250, 10: 300, 20: 400, 30: 500, 40: 1000, 50: 2250, 100: 4500, 101: 5001}
    short = [mw + nudge for mw in steps for nudge in (-0.5, 0)]
    result = solve(FULL, [1000 + mw for mw in short], plugins=["ercot"])
    assert lmp(result) == near([price for price in steps.values() for _ in range(2)])


@pytest.mark.parametrize(
    ("short", "settings", "price", "cost"),
    [
        (35, {}, 1000, 1250 + 1500 + 4000 + 5000 + 5000),
        (120, {}, 5001, 21750 + 10 * 2250 + 50 * 4500 + 20 * 5001),
        (120, {"ercot.offer_cap": "low"}, 2001, 21750 + 80 * 2001),
        (120, {"ercot.high_offer_cap": 9000}, 9001, 21750 + 10 * 2250 + 50 * 4500 + 20 * 9001),
    ],
)
def test_each_step_prices_only_its_own_mw(short, settings, price, cost):
    result = solve(FULL, [1000 + short], settings=settings, plugins=["ercot"])
    assert (lmp(result), result.summary["penalty_cost"]) == (near([price]), near(cost))


def test_the_curve_competes_with_offers():
    units = [*FULL, unit("dear", (100, 450))]
    result = solve(units, [1035], plugins=["ercot.power_balance_penalty"])
    assert (mw(result, "dear"), lmp(result)) == (near([15]), near([450]))
    assert "ercot.transmission_caps" not in result.summary["rules"]
    assert mw(solve(units, [1035]), "dear") == near([35])


def test_a_surplus_is_priced_at_the_offer_floor():
    result = solve([unit("A", (100, 20), min_mw=80, must_run=True)], [50], plugins=["ercot"])
    assert (lmp(result), result.summary["penalty_cost"]) == (near([-250]), near(30 * 250))


def test_the_curve_is_for_the_system_and_not_for_each_bus():
    result = solve(
        [FULL[0] | {"bus": "a"}], {"a": [504], "b": [504]}, branches=[line("ab", "a", "b")], plugins=["ercot"]
    )
    assert lmp(result, "b") == near([300])


@pytest.mark.parametrize(("offer", "relief", "shadow_price"), [(5200, 30, 5180), (5300, 0, 5251)])
def test_a_constraint_is_relieved_only_below_its_cap(offer, relief, shadow_price):
    units = [unit("A", (200, 20), bus="a"), unit("B", (200, offer), bus="b")]
    result = solve(units, {"b": [100]}, branches=[line("ab", "a", "b", 70)], plugins=["ercot.transmission_caps"])
    assert (mw(result, "B"), flow(result, "ab", "shadow_price")) == (near([relief]), near([shadow_price]))
    assert lmp(result, "b") == near([20 + shadow_price])


def test_a_unit_that_loads_a_violated_line_runs_only_where_it_beats_the_shortage_curve():
    # Half of A's output crosses the full line: 50 + 5,251 / 2 lies between the steps of 2,250 and 4,500.
    branches = [line("full", "a", "b", 0), line("free", "a", "b")]
    result = solve([unit("A", (200, 50), bus="a")], {"b": [80]}, branches=branches, plugins=["ercot"])
    assert (mw(result, "A"), lmp(result, "a"), lmp(result, "a", "energy")) == (near([30]), near([50]), near([2675.5]))


def test_caps_out_of_order_are_refused():
    with pytest.raises(mkt.InputError, match="low_offer_cap must not be above"):
        solve(FULL, [10], settings={"ercot.low_offer_cap": 6000}, plugins=["ercot"])


@pytest.mark.parametrize(
    ("kv", "cap"), [((345, 345), 4500), ((200, 200), 3500), ((100, 100), 3500), ((69, 69), 2800), ((69, 138), 3500)]
)
def test_a_contingency_is_capped_by_the_voltage_of_the_higher_side(kv, cap):
    result = solve(
        [unit("A", (200, 20), bus="a")],
        {"b": [100]},
        buses=[{"bus": bus, "kv": level} for bus, level in zip("ab", kv, strict=True)],
        branches=[line("watched", "a", "b", 70), line("lost", "a", "b")],
        contingencies=[{"contingency": "out", "branch": "lost"}],
        plugins=["ercot.transmission_caps"],
    )
    assert (lmp(result, "b"), result.summary["penalty_cost"]) == (near([20 + cap]), near(30 * cap))


def test_each_contingency_is_capped_on_its_own_and_a_missing_voltage_warns():
    # Losing either of the other two circuits puts half of 100 MW on the watched one.
    result = solve(
        [unit("A", (200, 20), bus="a")],
        {"b": [100]},
        branches=[line("watched", "a", "b", 40), line("one", "a", "b"), line("two", "a", "b")],
        settings={"network.contingencies": "all"},
        plugins=["ercot.transmission_caps"],
    )
    assert (lmp(result, "b"), result.summary["penalty_cost"]) == (near([20 + 2 * 4500 / 2]), near(2 * 10 * 4500))
    assert ["345 kV" in warning for warning in result.summary["warnings"]] == [True]
