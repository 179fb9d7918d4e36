"""Penalty prices on load shedding, over-generation, overloads and reserve shortage."""

import pytest

import mkt
from small import flow, line, lmp, mw, near, offer, product_price, solve, unit

CURVE = [[10, 100], ["inf", 700]]


def short_of_energy(penalty):
    result = solve([unit("A", (100, 20))], [130], settings={"penalty.shortfall": penalty})
    return result, lmp(result)[0]


def too_much_energy(penalty):
    result = solve([unit("A", (100, 20), min_mw=80, must_run=True)], [50], settings={"penalty.surplus": penalty})
    return result, -lmp(result)[0]


def overloaded(penalty):
    units, branches = [unit("A", (100, 20), bus="a")], [line("ba", "b", "a", 40)]
    result = solve(
        units, {"b": [70]}, branches=branches, settings={"penalty.branch": penalty, "penalty.shortfall": "hard"}
    )
    assert lmp(result, "b")[0] - 20 == near(flow(result, "ba", "shadow_price")[0])
    return result, flow(result, "ba", "shadow_price")[0]


def short_of_reserve(penalty):
    tables = {"requirements": [{"product": "spin", "mw": 40}], "settings": {"penalty.reserve": penalty}}
    result = solve([unit("A", (100, 20))], [50], [offer("A", "spin", 10, 0)], **tables)
    return result, product_price(result, "spin")[0]


VIOLATIONS_OF_30_MW = [short_of_energy, too_much_energy, overloaded, short_of_reserve]


@pytest.mark.parametrize("violate", VIOLATIONS_OF_30_MW)
@pytest.mark.parametrize(("penalty", "cost", "price"), [(400, 30 * 400, 400), (CURVE, 10 * 100 + 20 * 700, 700)])
def test_a_violation_is_paid_for_priced_and_reported(violate, penalty, cost, price):
    result, marginal = violate(penalty)
    assert (result.summary["penalty_cost"], marginal) == (near(cost), near(price))
    assert result.summary["objective"] == near(result.summary["cost"] + cost)
    assert [(paid["most_mw"], paid["cost"]) for paid in result.summary["penalties"]] == [(near(30), near(cost))]
    violated = result.table("constraints").query("violation > 0")
    assert (violated["violation"].tolist(), violated["shadow_price"].tolist()) == (near([30]), near([price]))


@pytest.mark.parametrize("violate", VIOLATIONS_OF_30_MW)
def test_a_hard_limit_makes_the_case_infeasible_and_the_error_gives_the_mw(violate):
    with pytest.raises(mkt.NoScheduleError, match="30 MW"):
        violate("hard")


def test_a_limit_is_hard_beyond_the_end_of_its_penalty_curve():
    with pytest.raises(mkt.NoScheduleError, match="5 MW short"):
        short_of_energy([[25, 100]])


def test_a_bus_sheds_at_most_its_demand_and_its_lmp_is_capped_at_the_penalty():
    # Line ac takes 2/3 of what goes to c and 1/3 of what goes to b, so shedding at c relieves it twice as well.
    # All of c is shed, and b is served up to 3 x 20 MW. A MW brought to c would be worth 2 x 1,000 - 20.
    triangle = [line("ab", "a", "b"), line("bc", "b", "c"), line("ac", "a", "c", 20)]
    settings = {"penalty.shortfall": 1000, "penalty.branch": "hard", "penalty.surplus": "hard"}
    result = solve([unit("A", (300, 20), bus="a")], {"b": [100], "c": [10]}, branches=triangle, settings=settings)
    assert mw(result, "A") == near([60])
    assert [lmp(result, bus)[0] for bus in "abc"] == near([20, 1000, 1000])
    assert [lmp(result, bus, "adjustment")[0] for bus in "abc"] == near([0, 0, -980])
