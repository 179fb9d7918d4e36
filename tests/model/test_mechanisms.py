"""What the market offers to rules, each on a rule of a few lines."""

import numpy as np
import pytest
import xarray as xr

import mkt
from mkt.plugin import Grid, Pack, Rule
from small import case, flow, line, lmp, mw, near, offer, unit

TRIANGLE = [line("AB", "A", "B"), line("BC", "B", "C"), line("AC", "A", "C")]


def cleared(made, **hooks):
    rule = type("Trial", (Rule,), {"id": "trial.rule", "needs": ("offers",), **hooks})
    return mkt.solve(made, [Pack(name="trial", title="trial", api=1, rules=(rule,))], gap=0)


def test_a_limit_on_a_flow_variable_reaches_the_prices():
    # AC carries 2/3 of A's output and 1/3 of B's: 2a + b = 240 and a + b = 150. At C, 2 x 50 - 20.
    made = case([unit("a", (300, 20), bus="A"), unit("b", (300, 50), bus="B")], {"C": [150]}, branches=TRIANGLE)
    result = cleared(
        made, mkt_constraints=lambda _, market: market.add_constraints("ac", market.flow.sel(branch=["AC"]) <= 80)
    )
    assert mw(result, "a") + flow(result, "AC") == near([90, 80])
    assert [lmp(result, bus)[0] for bus in "ABC"] == near([20, 50, 80])


def test_flow_variables_follow_the_power_flow_through_couplers_shifters_and_islands():
    branches = [
        *TRIANGLE[:2],
        line("AC", "A", "C", tap=1.1, shift_deg=3),
        *(line(f"CD{at}", "C", "D", reactance=reactance) for at, reactance in enumerate((1e-9, 3e-9))),
        line("EF", "E", "F"),
    ]
    units = [unit("a", (300, 20), bus="A"), unit("e", (300, 50), bus="E")]
    seen = []

    def compare(_, solution):
        expected = Grid.of(solution.case).flows(solution.injection)
        seen.append(abs(solution.value(solution.market.flow) - expected).max().item())

    made = case(units, {"D": [100], "F": [40]}, branches=branches)
    result = cleared(
        made, mkt_constraints=lambda _, market: market.define("all_flows", market.flow), mkt_prices=compare
    )
    assert seen == near([0])
    assert flow(result, "CD0") + flow(result, "CD1") == near([75, 25])


@pytest.mark.parametrize(("first", "expected"), [(False, [30, 20]), (True, [10, 40])])
def test_a_tie_cost_ranks_before_or_after_equal_fractions_and_moves_no_price(first, expected):
    def ties(_, market):
        market.share_ties(*market["energy_by_block"])
        market.add_tie_cost(market["energy"].sel(resource=["a"]), first=first)

    result = cleared(case([unit("a", (60, 50)), unit("b", (40, 50))], [50]), mkt_objective=ties)
    assert mw(result, "a") + mw(result, "b") == near(expected)
    assert (lmp(result), result.summary["cost"]) == (near([50]), near(2500))


@pytest.mark.parametrize("sequential", [False, True])
def test_a_correction_that_only_withdraws_a_row_solves_again(sequential):
    result = cleared(
        case([unit("a", (100, 20)), unit("b", (100, 50))], [80]),
        mkt_procedure=lambda _, case, clear: clear(case, sequential=sequential),
        mkt_constraints=lambda _, market: market.add_constraints(
            "held", market["energy"].sel(resource="a", drop=True) <= 30
        ),
        mkt_corrections=lambda _, market: market.withdraw("held", lambda rows: np.ones(len(rows), bool)),
    )
    assert mw(result, "a") + lmp(result) == near([80, 20])


def test_what_is_carried_is_no_part_of_a_bus_term():
    # A sends at most 50 MW of its own, of which the network takes 10 there. B makes up the other 40.
    def carry(_, market):
        market.injection.add(xr.zeros_like(market.case.demand).sel(bus=["A"]) - 10, loss_or_hvdc=True)

    made = case(
        [unit("a", (100, 20), bus="A"), unit("b", (100, 50), bus="B")],
        {"B": [80]},
        branches=TRIANGLE[:1],
        interfaces=[{"interface": "out", "max_mw": 50}],
        interface_terms=[{"interface": "out", "bus": "A"}],
    )
    result = cleared(made, mkt_constraints=carry)
    assert mw(result, "a") + mw(result, "b") + lmp(result, "A") + lmp(result, "B") == near([50, 40, 20, 50])


def test_a_claimed_capacity_is_not_limited_by_the_standard_market_and_has_one_owner():
    made = case(
        [unit("a", (100, 20))], [100], [offer("a", "spin", 30, 4)], requirements=[{"product": "spin", "mw": 30}]
    )
    result = cleared(made, mkt_prepare=lambda _, case: case.claiming("capacity", ["spin"]))
    assert mw(result, "a") + mw(result, "a", "spin") == near([100, 30])
    with pytest.raises(mkt.InputError, match="Two rules decide the capacity of spin"):
        made.claiming("capacity", ["spin"]).claiming("capacity", ["spin"])


def test_a_commitment_that_is_tried_first_may_overload_a_line_and_still_lose():
    # At 20 MW b stays off. At 90 MW that would take 90 over a line of 60, which the relaxation never overloads.
    units = [unit("a", (100, 50), bus="A"), unit("b", (100, 20), bus="B", min_mw=50)]

    def twice(_, case, clear):
        return clear(case, mip_start=clear(case.replace(demand=[{"bus": "B", "mw": 20}])))

    result = cleared(case(units, {"B": [90]}, branches=[line("AB", "A", "B", 60)]), mkt_procedure=twice)
    assert mw(result, "b") + lmp(result, "B") == near([90, 20])
