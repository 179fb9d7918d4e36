"""Input that the rulebook does not foresee: outages, deratings, storage, and other markets' penalties."""

import numpy as np
import pytest

import mkt
import small
from singapore import column, error_message, messages, requirement, solve
from small import flow, line, lmp, mw, near, offer, product_price, unit


def test_max_response_holds_where_the_start_is_not_known():
    # G is held to 10 MW in both periods, so H gives the other 40 and sets the price.
    result = solve(
        [unit("G", (200, 10), risk_generator=False), unit("H", (200, 30), risk_generator=False)],
        [50, 50],
        [offer("G", "contingency", 80, 1), offer("H", "contingency", 80, 20)],
        requirements=[requirement("contingency", 50)],
        sg_standing=[{"resource": "G", "product": "contingency", "max_response_mw": 10}],
    )
    assert mw(result, "G", "contingency") == near([10, 10])
    assert product_price(result, "contingency") == near([20, 20])
    assert "no ramp comes off the response: G" in messages(result, "assumptions")


def test_a_load_that_is_off_is_not_curtailed():
    # M takes the last 10 MW of G at 100, and is curtailed by 40. A firm bid would raise the price from 300 to 400.
    result = solve(
        [unit("G", (100, 100), (200, 400)), unit("L", (20, 1000), kind="load"), unit("M", (50, 300), kind="load")],
        [90],
        availability=[{"resource": "L", "status": False}],
    )
    assert column(result, "sg_system", "curtailed_mw") == near([40])
    assert column(result, "sg_counterfactual", "lcp") == near([(400 - 300) * 100 / 3 / 40])


def test_derated_or_unavailable_capacity_gives_no_reserve():
    # Each offers at 1. D has the 10 MW of its derating, and the two others nothing.
    providers = [
        unit("D", (200, 90), max_mw=200, risk_generator=False),
        unit("M", (200, 90), risk_generator=False),
        unit("off", kind="load"),
    ]
    result = solve(
        [unit("G", (300, 10), risk_generator=False), *providers],
        [50],
        [offer("G", "contingency", 80, 20), *(offer(row["resource"], "contingency", 50, 1) for row in providers)],
        requirements=[requirement("contingency", 50)],
        availability=[{"resource": "D", "max_mw": 10}, {"resource": "off", "status": False}],
        sg_standing=[{"resource": "D", "product": "contingency", "generation_max_mw": 200}],
        sg_units=[{"unit": "m", "resource": "M", "bus": "system", "proportion": 1, "connected": False}],
    )
    held = {name: mw(result, name, "contingency")[0] for name in ("D", "M", "off", "G")}
    assert held == near({"D": 10, "M": 0, "off": 0, "G": 40})
    assert product_price(result, "contingency") == near([20])


def test_a_derating_lowers_the_regulation_range():
    # G backs off to 80 of its 100 MW, at a lost opportunity cost of 70 - 40 a MW.
    result = solve(
        [unit("G", (200, 40), regulation_max_mw=200), unit("H", (200, 70))],
        [150],
        [offer("G", "regulation", 30, 1)],
        requirements=[requirement("regulation", 20)],
        availability=[{"resource": "G", "max_mw": 100}],
    )
    assert (mw(result, "G"), product_price(result, "regulation")) == (near([80]), near([31]))


def test_a_derating_of_a_line_holds_both_ways():
    result = solve(
        [unit("cheap", (100, 10), bus="B"), unit("expensive", (100, 90), bus="A")],
        {"A": [80, 95]},
        branches=[line("AB", "A", "B", 100, reverse_limit_mw=90)],
        branch_availability=[{"branch": "AB", "interval": 1, "limit_mw": 20}],
    )
    assert (flow(result, "AB"), lmp(result, "A")) == (near([-20, -90]), near([90, 90]))


def test_charging_is_not_generation():
    # The line is congested, so the store's bid sets 80 at B. Only G generates, at 10.
    result = solve(
        [unit("G", (100, 10), bus="A"), unit("S", (50, 500), bus="B", kind="storage", energy_mwh=100)],
        {"A": [10]},
        [offer("S", "charge", 50, 80)],
        branches=[line("AB", "A", "B", 45)],
    )
    assert (mw(result, "S"), lmp(result, "B")) == (near([-45]), near([80]))
    assert column(result, "sg_system", "generation_mw") + column(result, "sg_system", "pseudo_mep") == near([55, 10])


@pytest.mark.parametrize("other", [(), ("ercot.power_balance_penalty",)])
def test_another_markets_shortage_is_reported(other):
    result = solve([unit("G", (100, 20))], [120], plugins=("sg_mce.market_prices", *other))
    assert column(result, "sg_system", "shortfall_mw") == near([20])


def test_the_curve_of_an_unrated_line_does_not_depend_on_other_periods():
    # The flow is near 101.5 MW, between the points 2^6.5 and 2^7. Half the loss falls at each end.
    slope = 0.03 / 100 * (2**6.5 + 2**7)
    for demand in ([100], [100, 130]):
        result = solve(
            [unit("G", (500, 100), bus="A")], {"B": demand}, branches=[line("AB", "A", "B", resistance=0.03)]
        )
        assert lmp(result, "B")[0] == near(100 * (1 + slope / 2) / (1 - slope / 2), 1e-4)


def test_minimum_losses_take_priority_over_tie_breaking_when_the_correction_stalls():
    # G1 can send only 1 MW. Losing 4 MW more toward C would make the tie pro rata, and no cut removes that loss.
    result = solve(
        [unit("G1", (10, 0), bus="A"), unit("G2", (100, 0), bus="B")],
        {"B": [100]},
        branches=[line("AB", "A", "B", 1), *(line(f"AC{at}", "A", "C", 0.5, resistance=160) for at in range(12))],
    )
    assert column(result, "sg_loss_correction", "outcome") + column(result, "sg_loss_correction", "solves") == [
        "accepted",
        2,
    ]
    assert column(result, "sg_system", "loss_mw") + mw(result, "G2") == near([0, 99], 1e-4)


def test_a_period_with_many_binaries_is_solved_to_optimality():
    # All or nothing, so the minimum cost is that of a knapsack, found here by dynamic programming.
    generator = np.random.default_rng(3)
    sizes, prices = generator.integers(50, 300, 40).tolist(), generator.uniform(100, 140, 40).round(2).tolist()
    min_cost = np.array([0.0] + [np.inf] * 3000)
    for size, price in zip(sizes, prices, strict=True):
        min_cost[size:] = np.minimum(min_cost[size:], min_cost[:-size] + size * price)
    best = min(cost + 150 * (3000 - served) for served, cost in enumerate(min_cost))
    units = [unit(f"G{at}", block, min_mw=block[0]) for at, block in enumerate(zip(sizes, prices, strict=True))]
    result = mkt.solve(small.case([*units, unit("peak", (3000, 150))], [3000]), ["sg_mce.periods"], gap=0.01)
    assert result.summary["objective"] == pytest.approx(best, rel=1e-8)


def test_what_cannot_be_modelled_is_refused():
    units = [unit("M", (200, 10), bus="B"), unit("L", (60, 900), bus="B", kind="load", secondary_risk=True)]
    tables = {"branches": [line("AB", "A", "B", 150)], "contingencies": [{"contingency": "c", "resource": "M"}]}
    spread = [{"unit": "m", "resource": "M", "bus": "A", "proportion": 1}]
    assert "'M' is spread over the buses of sg_units" in error_message(
        units[:1], {"B": [100]}, sg_units=spread, **tables
    )
    assert "'L' withdraws, so its loss is no risk (D.17.1.1)" in error_message(units, {"B": [100]}, **tables)


def test_unused_input_gets_a_warning():
    result = solve(
        [unit("G", (200, 10), high_load_mw=90, total_load_mw=5, damping=True), unit("L", (5, 900), kind="export")],
        [50],
        [offer("L", "contingency", 80, 1), offer("G", "regulation", 10, 1)],
        sg_standing=[
            {"resource": "L", "product": "contingency", "max_response_mw": 5},
            {"resource": "G", "product": "regulation", "effectiveness": 0.5},
        ],
    )
    for name in ("high_load_mw", "total_load_mw", "damping", "max_response_mw", "effectiveness", "L: more reserve"):
        assert name in messages(result)
