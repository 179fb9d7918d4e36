"""Unit commitment, start-up and shut-down costs, and start-up and shut-down limits, on cases solvable on paper."""

import pytest

from small import lmp, mw, near, offer, on, solve, unit

PEAKER = unit("dear", (500, 50))


def cheap(**columns):
    return unit("A", (100, 20), **{"min_mw": 40, **columns})


@pytest.mark.parametrize(("startup_cost", "status", "price"), [(1700, 1, 20), (1900, 0, 50)])
def test_a_unit_starts_only_if_it_saves_its_startup_cost(startup_cost, status, price):
    # Running saves 60 x 30 = 1,800.
    result = solve([cheap(startup_cost=startup_cost, initial_status_h=-1), PEAKER], [60])
    assert (on(result, "A"), lmp(result)) == ([status], near([price]))


def test_with_no_initial_state_the_first_interval_has_no_startup_cost_or_ramp_limit():
    result = solve([cheap(startup_cost=1e5, ramp_up_mw_per_min=0.1), PEAKER], [100])
    assert (mw(result, "A"), result.summary["cost"]) == (near([100]), near(2000))
    assert any("No initial state" in line for line in result.summary["assumptions"])


def test_minimum_up_time_keeps_a_unit_from_a_run_that_it_cannot_finish():
    demand = [80, 80, 10, 80]
    assert on(solve([cheap(min_up_h=2, initial_status_h=-9), PEAKER], demand), "A") == [1, 1, 0, 1]
    result = solve([cheap(min_up_h=3, initial_status_h=-9), PEAKER], demand)
    assert (on(result, "A"), lmp(result)) == ([0, 0, 0, 1], near([50, 50, 50, 20]))


def test_minimum_down_time_keeps_a_unit_off():
    result = solve([cheap(min_down_h=2, initial_status_h=9), PEAKER], [90, 10, 80, 80])
    assert (on(result, "A"), lmp(result)) == ([1, 0, 0, 1], near([20, 50, 50, 20]))


def test_initial_hours_on_count_toward_the_minimum_up_time():
    old = unit("old", (100, 90), min_mw=40, min_up_h=2, initial_status_h=0.5)
    result = solve([old, PEAKER], [60] * 4, settings={"time.minutes": 30})
    assert mw(result, "old") == near([40, 40, 40, 0])


def test_a_must_run_unit_that_is_off_starts_and_incurs_its_startup_cost():
    old = unit("old", (100, 90), min_mw=40, must_run=True, startup_cost=7, initial_status_h=-3)
    assert solve([old, PEAKER], [60]).summary["cost"] == near(7 + 40 * 90 + 20 * 50)


def test_a_fixed_status_wins_over_cost_and_must_run():
    fixed = [{"resource": "A", "interval": 1, "status": 0}, {"resource": "old", "interval": 2, "status": 1}]
    units = [cheap(must_run=True), unit("old", (100, 90), min_mw=10), PEAKER]
    result = solve(units, [60, 60], availability=fixed)
    assert (mw(result, "A"), mw(result, "old"), lmp(result)) == (near([0, 50]), near([0, 10]), near([50, 20]))


@pytest.mark.parametrize(("hours_off", "cost"), [(1, 100), (2, 100), (3, 300), (4, 300), (5, 900)])
def test_the_startup_cost_depends_on_time_offline_within_or_before_the_horizon(hours_off, cost):
    tiers = [{"resource": "A", "offline_h": h, "cost": c} for h, c in [(2, 100), (3, 300), (5, 900)]]
    within = solve([cheap(initial_status_h=5), PEAKER], [0] * hours_off + [100], startup_costs=tiers)
    before = solve([cheap(initial_status_h=-hours_off), PEAKER], [100], startup_costs=tiers)
    assert [within.summary["cost"], before.summary["cost"]] == near([2000 + cost] * 2)


def test_the_startup_cost_does_not_scale_with_the_interval_length():
    units = [cheap(startup_cost=100, min_load_cost=1000, initial_status_h=-1), PEAKER]
    result = solve(units, [100], settings={"time.minutes": 15})
    assert result.summary["cost"] == near(100 + (1000 + 60 * 20) / 4)


@pytest.mark.parametrize("min_up_h", [1, 2])
def test_startup_and_shutdown_limits(min_up_h):
    unit_a = cheap(startup_mw=50, shutdown_mw=70, min_up_h=min_up_h, initial_status_h=-1)
    assert mw(solve([unit_a, PEAKER], [100, 100, 100, 0]), "A") == near([50, 100, 70, 0])


@pytest.mark.parametrize(("first", "last"), [(50, 70), (70, 50)])
def test_a_run_of_one_interval_is_capped_by_the_lower_of_the_startup_and_shutdown_limits(first, last):
    result = solve([cheap(startup_mw=first, shutdown_mw=last, initial_status_h=-1), PEAKER], [100, 0])
    assert mw(result, "A") == near([50, 0])


def test_a_unit_above_its_shutdown_limit_cannot_shut_down_in_the_first_interval():
    old = unit("old", (100, 90), min_mw=40, shutdown_mw=60, initial_mw=61)
    assert mw(solve([old, PEAKER], [50, 50]), "old") == near([40, 0])


def test_the_startup_limit_caps_energy_plus_reserve():
    units = [cheap(startup_mw=70, initial_status_h=-1), PEAKER]
    result = solve(units, [100], [offer("A", "spin", 50, 1)], requirements=[{"product": "spin", "mw": 20}])
    assert (mw(result, "A"), mw(result, "A", "spin")) == (near([50]), near([20]))


def test_only_resources_with_a_status_are_in_the_commitment():
    assert solve([cheap(), PEAKER], [60]).table("commitment").to_dict("records") == [
        {"resource": "A", "interval": 1, "on": 1}
    ]


@pytest.mark.parametrize(("shutdown_cost", "status"), [(1500, 0), (1700, 1)])
def test_a_unit_shuts_down_only_if_it_saves_its_shutdown_cost(shutdown_cost, status):
    # Staying on at its minimum costs 40 x (90 - 50) more.
    old = unit("old", (100, 90), min_mw=40, shutdown_cost=shutdown_cost, initial_status_h=1)
    assert on(solve([old, PEAKER], [60]), "old") == [status]
