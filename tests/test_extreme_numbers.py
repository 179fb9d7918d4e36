"""Numerical robustness: input that is valid but badly scaled."""

import pytest

import mkt
from small import case, flow, line, lmp, mw, near, solve, unit

PAIR = [unit("a", (300, 20), bus="A"), unit("b", (300, 50), bus="B")]


@pytest.mark.parametrize("reactance", [1e-12, 1e-7, 1e-4, 1e3, 1e9])
def test_only_the_ratios_of_reactances_matter(reactance):
    # AC carries 2/3 of A's output and 1/3 of B's: 2a + b = 240 and a + b = 150. At C, 2 x 50 - 20.
    branches = [line(ends, *ends, 80 if ends == "AC" else None, reactance) for ends in ("AB", "BC", "AC")]
    result = solve(PAIR, {"C": [150]}, branches=branches)
    assert [*mw(result, "a"), *flow(result, "AC"), *lmp(result, "C")] == near([90, 80, 80], 1e-4)


@pytest.mark.parametrize("reactance", [1e-12, 1e-8])
def test_a_tiny_reactance_acts_as_a_bus_coupler(reactance):
    # A and B are then one bus, whose two lines to C share the flow.
    result = solve(
        PAIR,
        {"C": [150]},
        branches=[line("AB", "A", "B", None, reactance), line("BC", "B", "C"), line("AC", "A", "C", 80)],
    )
    assert [*flow(result, "AC"), *lmp(result, "C")] == near([75, 20], 1e-4)


@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e12])
def test_a_huge_penalty_leaves_other_prices_exact(penalty):
    units = [unit("a", (100, 20.01), min_mw=10, startup_cost=5), unit("b", (100, 20.02))]
    result = solve(units, [50, 150, 201], settings={"penalty.shortfall": penalty})
    assert lmp(result) == pytest.approx([20.01, 20.02, penalty], rel=1e-9)
    assert (mw(result, "b"), result.explain(bus="system", interval=2).range) == (near([0, 50, 100]), None)


@pytest.mark.parametrize(("size", "price"), [(1e-3, 1), (1e7, 1), (1, 1e-4), (1, 1e8), (1e6, 1e6)])
def test_results_scale_with_mw_and_prices(size, price):
    units = [unit("a", (100 * size, 20 * price), min_mw=10 * size), unit("b", (100 * size, 50 * price))]
    result = solve(units, [50 * size, 150 * size], settings={"penalty.shortfall": 1000 * price})
    assert lmp(result) == pytest.approx([20 * price, 50 * price])
    assert mw(result, "b") == pytest.approx([0, 50 * size], abs=1e-6 * size)


@pytest.mark.parametrize("pack", [None, "caiso_dame", "ercot", "sg_mce", "ieso_eop"])
def test_no_capacity_and_no_demand(pack, tmp_path):
    result = solve([unit("idle", max_mw=0), unit("g", (100, 20))], [0, 0], plugins=filter(None, [pack]))
    assert (mw(result, "g"), lmp(result), result.summary["objective"]) == ([0, 0], near([20, 20]), 0)
    assert mkt.report(result, tmp_path / "report.html").is_file()


def test_with_no_capacity_at_all_the_demand_is_shed(tmp_path):
    result = solve([unit("idle", max_mw=0)], [40])
    assert (lmp(result), result.summary["penalty_cost"]) == ([10_000], 400_000)
    assert mkt.report(result, tmp_path / "report.html").is_file()


@pytest.mark.parametrize(
    ("units", "settings"),
    [([unit("g", (1e13, 20))], {}), ([unit("g", (100, 1e300))], {}), (PAIR[:1], {"penalty.shortfall": 1e30})],
)
def test_a_number_beyond_what_a_solver_resolves_is_refused(units, settings):
    with pytest.raises(mkt.InputError, match=r"1,?000,?000,?000,?000|1e\+?12"):
        case(units, [50], settings=settings)
