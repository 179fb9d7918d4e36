"""The DC network: flows, branch limits and LMPs with their components."""

import math

import pytest

import mkt
from small import flow, line, lmp, mw, near, solve, unit

UNITS = [unit("A", (300, 20), bus="a"), unit("B", (300, 50), bus="b")]
TRIANGLE = [line("ab", "a", "b"), line("bc", "b", "c"), line("ac", "a", "c", 80)]
DEMAND = {"b": [30], "c": [150]}


def test_loop_flow_puts_an_lmp_above_every_offer():
    # Flow on ac is 2/3 of a's injection and 1/3 of b's, so a MW at c takes B + 2 and A - 1.
    result = solve(UNITS, DEMAND, branches=TRIANGLE)
    assert [mw(result, name)[0] for name in "AB"] == near([90, 90])
    assert [flow(result, name)[0] for name in ("ab", "bc", "ac")] == near([10, 70, 80])
    assert [lmp(result, bus)[0] for bus in "abc"] == near([20, 50, 80])
    assert flow(result, "ac", "shadow_price") == near([90])
    # The reference is the demand: (30 x 50 + 150 x 80) / 180.
    assert [lmp(result, bus, "energy")[0] for bus in "abc"] == near([75] * 3)
    assert [lmp(result, bus, "congestion")[0] for bus in "abc"] == near([-55, -25, 5])


def test_without_the_network_rule_all_buses_have_one_lmp():
    result = solve(UNITS, DEMAND, branches=TRIANGLE, without=["core.network"])
    assert [lmp(result, bus)[0] for bus in "abc"] == near([20] * 3)


def test_a_tap_scales_the_reactance():
    result = solve(UNITS, {"b": [90]}, branches=[line("plain", "a", "b"), line("tapped", "a", "b", tap=2)])
    assert (flow(result, "plain"), flow(result, "tapped")) == (near([60]), near([30]))


def test_a_phase_shift_counts_against_the_limit():
    # 3 degrees across 0.2 per unit drive 26.18 MW around the loop.
    around = 100 * math.radians(3) / 0.2
    result = solve(UNITS, {"b": [100]}, branches=[line("plain", "a", "b", 50), line("shifted", "a", "b", shift_deg=3)])
    assert (mw(result, "A"), lmp(result, "b")) == (near([2 * (50 - around)]), near([50]))


def test_an_angle_limit_limits_the_flow_one_way():
    max_flow = 100 * math.radians(2) / 0.1
    result = solve(UNITS, {"b": [100]}, branches=[line("ab", "a", "b", 500, max_angle_deg=2)])
    assert (flow(result, "ab"), flow(result, "ab", "limit_mw")) == (near([max_flow]), near([max_flow]))
    assert mw(solve(UNITS, {"b": [100]}, branches=[line("ba", "b", "a", 500, max_angle_deg=2)]), "A") == near([100])


def test_each_island_has_its_own_price_and_reference():
    result = solve(UNITS, {"a": [10], "b": [30]}, branches=[line("ab", "a", "b", in_service=False)])
    assert [lmp(result, bus, "energy")[0] for bus in "ab"] == near([20, 50])
    assert flow(result, "ab") == [0]
    assert "bus b" in result.summary["warnings"][0]


def test_parallel_zero_reactance_branches_share_flow_and_can_be_limited():
    couplers = [line("one", "a", "b", 30, reactance=0), line("two", "a", "b", reactance=0), line("long", "a", "b")]
    result = solve(UNITS, {"b": [100]}, branches=couplers)
    assert [flow(result, name)[0] for name in ("one", "two", "long")] == near([30, 30, 0])


def test_reactances_that_cancel_are_refused():
    with pytest.raises(mkt.InputError, match="add up to 0"):
        solve(UNITS, {"b": [100]}, branches=[line("coil", "a", "b"), line("capacitor", "a", "b", reactance=-0.1)])
