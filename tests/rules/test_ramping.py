"""Ramp rates, start-up and shut-down ramp limits, and ramp shared with reserves."""

import pytest

from small import lmp, mw, near, offer, product_price, solve, unit

PEAKER = unit("dear", (500, 50))
SLOW = {"ramp_up_mw_per_min": 1 / 6, "ramp_down_mw_per_min": 1 / 6}  # 10 MW an hour


def test_without_the_rule_ramps_are_ignored_and_the_user_is_told():
    units = [unit("A", (100, 20), initial_mw=10, **SLOW), PEAKER]
    assert mw(solve(units, [100, 100]), "A") == near([20, 30])
    result = solve(units, [100, 100], without=["core.ramping", "core.reserve_delivery"])
    assert mw(result, "A") == near([100, 100])
    assert "resources.ramp_up_mw_per_min" in result.summary["warnings"][0]


def test_a_unit_ramps_down_ahead_of_a_fall_in_demand():
    # One more MW in the second hour lets A run a MW higher in both: 20 + 20 - 50.
    result = solve([unit("A", (100, 20), **SLOW), PEAKER], [100, 60])
    assert (mw(result, "A"), lmp(result)) == (near([70, 60]), near([50, -10]))


@pytest.mark.parametrize("min_up_h", [1, 2, 3, 5])
def test_a_unit_ramps_up_after_startup_and_down_before_shutdown(min_up_h):
    unit_a = unit("A", (60, 20), (100, 25), min_mw=40, min_up_h=min_up_h, initial_status_h=-9, **SLOW)
    assert mw(solve([unit_a, PEAKER], [100] * 5 + [0]), "A") == near([50, 60, 70, 60, 50, 0])


@pytest.mark.parametrize(("both", "expected"), [(False, [80, 90, 85, 0]), (True, [50, 60, 50, 0])])
def test_startup_and_shutdown_limits_replace_the_ramp_unless_holds_at_switch_is_set(both, expected):
    unit_a = unit("A", (100, 20), min_mw=40, min_up_h=3, startup_mw=80, shutdown_mw=85, initial_status_h=-9, **SLOW)
    result = solve([unit_a, PEAKER], [100, 100, 100, 0], settings={"ramping.holds_at_switch": both})
    assert mw(result, "A") == near(expected)


def test_a_unit_far_above_its_minimum_must_ramp_down_before_it_stops():
    old = unit("old", (100, 90), min_mw=40, initial_mw=70, **SLOW)
    assert mw(solve([old, PEAKER], [80] * 3), "old") == near([60, 50, 0])


def test_a_load_ramps_up_by_consuming_more():
    buyer = unit("buyer", (100, 99), kind="load", initial_mw=20, ramp_up_mw_per_min=0.5)
    assert mw(solve([buyer, PEAKER], [0, 0]), "buyer") == near([-50, -80])


@pytest.mark.parametrize(("share", "energy", "price"), [(0, 60, 1), (0.5, 58, 1 + 0.5 * 30), (1, 56, 1 + 30)])
def test_an_award_takes_its_share_of_the_ramp(share, energy, price):
    result = solve(
        [unit("A", (100, 20), initial_mw=50, **SLOW), PEAKER],
        [100],
        [offer("A", "spin", 50, 1)],
        products=[{"product": "spin", "ramp_share": share}],
        requirements=[{"product": "spin", "mw": 4}],
    )
    assert (mw(result, "A"), product_price(result, "spin")) == (near([energy]), near([price]))
