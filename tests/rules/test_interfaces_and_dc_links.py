"""Interfaces, nomograms and HVDC links."""

import math

import pytest

import mkt
from small import flow, line, lmp, mw, near, solve, unit

UNITS = [unit("A", (300, 20), bus="a"), unit("B", (300, 50), bus="b")]
PAIR = [line("one", "a", "b"), line("two", "b", "a")]


def link(**columns):
    return [{"link": "dc", "from_bus": "a", "to_bus": "b", "max_mw": 40, **columns}]


def terms(**weights):
    kinds = {"dc": "link", "A": "resource", "B": "resource"}
    return [
        {"interface": "path", kinds.get(name, "branch"): name, "weight": weight} for name, weight in weights.items()
    ]


def test_an_interface_limits_a_sum_of_flows_by_interval():
    limits = [{"interface": "path", "max_mw": 70}, {"interface": "path", "interval": 2, "max_mw": 120}]
    result = solve(UNITS, {"b": [100, 100]}, branches=PAIR, interfaces=limits, interface_terms=terms(one=1, two=-1))
    assert (mw(result, "A"), lmp(result, "a", "congestion")) == (near([70, 100]), near([-30, 0]))
    assert result.table("interfaces")["mw"].tolist() == near([70, 100])


def test_an_interface_includes_phase_shifter_flow():
    branches = [PAIR[0], line("two", "a", "b", shift_deg=3)]
    limits = [{"interface": "path", "min_mw": -50}]
    result = solve(UNITS, {"b": [100]}, branches=branches, interfaces=limits, interface_terms=terms(one=-1))
    assert mw(result, "A") == near([2 * (50 - 100 * math.radians(3) / 0.2)])


def test_a_nomogram_weighs_a_flow_against_an_output():
    # A / 2 - B / 4 <= 20 with A + B = 100 gives A = 60. One more MW at b comes a third from A.
    limits = [{"interface": "path", "max_mw": 20}]
    result = solve(UNITS, {"b": [100]}, branches=PAIR, interfaces=limits, interface_terms=terms(one=1, B=-0.25))
    assert (mw(result, "A"), lmp(result, "b")) == (near([60]), near([20 / 3 + 2 * 50 / 3]))


def test_a_link_bypasses_a_congested_line_and_may_be_in_an_interface():
    tables = {"branches": [line("ac", "a", "b", 30)], "dc_links": link()}
    result = solve(UNITS, {"b": [100]}, **tables)
    assert (flow(result, "dc"), flow(result, "dc", "shadow_price"), mw(result, "A")) == (
        near([40]),
        near([30]),
        near([70]),
    )
    limited = solve(
        UNITS,
        {"b": [100]},
        interfaces=[{"interface": "path", "max_mw": 55}],
        interface_terms=terms(ac=1, dc=1),
        **tables,
    )
    assert mw(limited, "A") == near([55])


@pytest.mark.parametrize(("ends", "sign"), [({}, 1), ({"from_bus": "b", "to_bus": "a"}, -1)])
def test_a_link_joins_islands_whose_lmps_differ_by_its_losses_and_price(ends, sign):
    result = solve(UNITS, {"b": [24, 100]}, dc_links=link(efficiency=0.8, price=2, **ends))
    assert (flow(result, "dc"), lmp(result, "b")) == (near([30 * sign, 40 * sign]), near([22 / 0.8, 50]))
    assert flow(result, "dc", "shadow_price") == near([0, 0.8 * 50 - 22])
    assert result.summary["warnings"] == []


def test_a_lossy_link_does_not_send_both_ways_at_a_negative_lmp():
    units = [unit("A", (300, -10), bus="a")]
    result = solve(units, {"a": [10], "b": [8]}, dc_links=link(efficiency=0.8))
    assert (mw(result, "A"), lmp(result, "b")) == (near([20]), near([-10 / 0.8]))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"dc_links": link(min_mw=50)}, "dc_links, row 1, column max_mw"),
        ({"dc_links": link(link="one")}, "'one' is a branch too"),
        ({"interfaces": [{"interface": "path", "max_mw": 1}]}, "no rows in interface_terms"),
        ({"interface_terms": terms(one=1)}, "there is no interface 'path'"),
        ({"contingencies": [{"contingency": "x"}]}, "name a branch or a resource"),
    ],
)
def test_bad_rows_are_named(tables, words):
    with pytest.raises(mkt.InputError, match=words):
        solve(UNITS, {"b": [10]}, branches=PAIR, **tables)
