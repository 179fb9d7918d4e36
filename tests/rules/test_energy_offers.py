"""Energy offers and bids: merit order, minimum-load cost and quadratic cost."""

import pytest

import mkt
from small import case, lmp, mw, near, offer, on, solve, unit

PEAKER = unit("dear", (500, 50))


def test_blocks_clear_in_merit_order():
    result = solve([unit("A", (100, 20), (150, 60)), unit("B", (100, 40))], [50, 150, 230])
    assert mw(result, "A") == near([50, 100, 130])
    assert lmp(result) == near([20, 40, 60])
    assert result.summary["cost"] == near(1000 + (2000 + 2000) + (2000 + 4000 + 1800))


@pytest.mark.parametrize("kind", ["load", "export", "virtual_demand"])
def test_a_bid_clears_against_cheaper_offers_and_can_set_the_lmp(kind):
    result = solve([unit("A", (100, 20)), PEAKER, unit("buyer", (30, 70), (80, 35), kind=kind)], [50])
    assert mw(result, "buyer") == near([-50])
    assert lmp(result) == near([35])
    assert result.summary["cost"] == near(100 * 20 - 30 * 70 - 20 * 35)


def test_a_load_takes_its_minimum_even_at_a_loss():
    result = solve([PEAKER, unit("buyer", (40, 10), kind="load", min_mw=15)], [0])
    assert mw(result, "buyer") == near([-15])
    assert result.summary["cost"] == near(15 * 50 - 15 * 10)


def test_an_offer_for_one_interval_replaces_the_whole_curve():
    result = solve([unit("A", (40, 10), (100, 20)), PEAKER], [80, 80], [offer("A", "energy", 30, 5, interval=2)])
    assert mw(result, "A") == near([80, 30])
    assert lmp(result) == near([20, 50])


def test_capacity_beyond_the_offer_is_not_dispatched():
    result = solve([unit("A", (60, 20), max_mw=100), PEAKER], [80])
    assert (mw(result, "A"), lmp(result)) == (near([60]), near([50]))


def test_min_load_cost_replaces_the_blocks_below_the_minimum():
    result = solve([unit("A", (40, 999), (100, 20), min_mw=40, min_load_cost=500), PEAKER], [70])
    assert result.summary["cost"] == near(500 + 30 * 20)
    assert lmp(result) == near([20])


def test_sloped_offers_meet_at_one_marginal_cost():
    # 10 + a/10 = 20 + b/5 with a + b = 250 gives a = 200, b = 50 at 30.
    result = solve([unit("A", (300, 40, 10)), unit("B", (100, 40, 20))], [250])
    assert (mw(result, "A"), mw(result, "B"), lmp(result)) == (near([200]), near([50]), near([30]))
    assert result.summary["cost"] == near(200 * 20 + 50 * 25)


def test_a_sloped_bid_meets_a_sloped_offer():
    # 10 + q/10 = 70 - q/5 gives q = 200.
    result = solve([unit("A", (300, 40, 10)), unit("buyer", (300, 10, 70), kind="load")], [0])
    assert (mw(result, "buyer"), lmp(result)) == (near([-200]), near([30]))


def test_sloped_offers_are_exact_after_commitment():
    # Alone, A costs 150 x 25 = 3,750. With B, 10 + a/5 = 20 + b/5 gives 100 and 50: 2,000 + 1,250 and B's start.
    def clear(startup_cost):
        late = unit("B", (200, 60, 20), min_mw=10, startup_cost=startup_cost, initial_status_h=-1)
        return solve([unit("A", (200, 50, 10)), late], [150])

    worth_it, not_quite = clear(499), clear(501)
    assert (mw(worth_it, "B"), lmp(worth_it), worth_it.summary["cost"]) == (near([50]), near([30]), near(3749))
    assert (on(not_quite, "B"), lmp(not_quite), not_quite.summary["cost"]) == ([0], near([40]), near(3750))
    assert worth_it.summary["status"] == "optimal"
    assert worth_it.summary["bound"] <= 3749 + 1e-6


def test_a_generator_may_have_a_negative_minimum():
    result = solve([unit("A", (100, 20)), unit("pump", (50, 30), min_mw=-40, must_run=True)], [10])
    assert mw(result, "pump") == near([-40])
    assert result.summary["cost"] == near(50 * 20 - 40 * 30)


@pytest.mark.parametrize(
    ("resource", "words"),
    [
        (unit("A", (50, 30), (100, 20)), "row 2, column price: the energy offer of 'A' falls to 20"),
        (unit("A", (50, 20, 30)), "row 1, column price: the energy offer of 'A' falls to 20"),
        (unit("A", (50, 20), (100, 30), kind="load"), "row 2, column price: the energy bid of 'A' rises to 30"),
    ],
)
def test_a_non_monotonic_curve_is_refused(resource, words):
    with pytest.raises(mkt.InputError, match=words):
        mkt.solve(case([resource, PEAKER], [10]))
