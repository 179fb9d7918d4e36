"""Prices where the duals are not unique."""

import math

import pytest

from small import line, lmp, near, solve, unit

STACK = [unit("A", (100, 20)), unit("B", (100, 50))]
HARD = {"penalty.shortfall": "hard", "penalty.surplus": "hard"}


@pytest.mark.parametrize("settings", [{}, HARD])
def test_on_a_step_the_last_mw_sets_the_price_and_with_no_demand_the_first(settings):
    assert lmp(solve(STACK, [0, 100, 200], settings=settings)) == near([20, 20, 50])


@pytest.mark.parametrize("settings", [{}, HARD])
def test_at_a_minimum_the_price_is_the_offer_and_not_a_penalty_that_nobody_pays(settings):
    assert lmp(solve([unit("A", (100, 20), min_mw=40, must_run=True)], [40, 100], settings=settings)) == near([20, 20])


def test_a_line_that_is_exactly_full_is_not_congested():
    units = [unit("A", (200, 20), bus="a"), unit("B", (200, 50), bus="b")]
    result = solve(units, {"b": [60, 61]}, branches=[line("ab", "a", "b", 60)])
    assert lmp(result, "b") == near([20, 50])


def test_the_end_of_a_sloped_block_is_a_step_too():
    assert lmp(solve([unit("A", (100, 30, 10)), STACK[1]], [100])) == near([30])


def test_an_island_on_a_step_is_not_moved_by_one_that_is_empty():
    units = [{**row, "bus": "main"} for row in STACK]
    result = solve(units, {"main": [100]}, buses=[{"bus": "main"}, {"bus": "dead"}])
    assert (lmp(result, "main"), lmp(result, "dead")) == (near([20]), near([10000]))


def test_a_price_that_does_not_exist_is_blank():
    pinned = [{"resource": "A", "interval": 1, "min_mw": 100}]
    result = solve([unit("A", (100, 20), must_run=True)], [100, 50], availability=pinned, settings=HARD)
    assert math.isnan(lmp(result)[0])
    assert lmp(result)[1] == near(20)
    assert "blank" in result.summary["warnings"][0]
