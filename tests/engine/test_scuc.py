"""The SCUC: commitments, bounds, and the diagnosis of infeasible cases."""

import pytest

import mkt
from small import case, line, lmp, near, on, solve, unit

HARD = {"penalty.shortfall": "hard", "penalty.surplus": "hard"}


def test_the_scuc_commits_a_unit_that_the_lp_relaxation_leaves_off():
    # The relaxation runs 30% of the big unit at 10, and leaves the small one off. Only the small one fits.
    units = [unit("big", (100, 10), min_mw=80), unit("small", (50, 40), min_mw=20)]
    result = solve(units, [30], settings=HARD)
    assert (on(result, "small"), lmp(result)) == ([1], near([40]))
    assert (result.summary["cost"], result.summary["bound"]) == (near(1200), near(1200, 1e-3))


def test_a_lazy_constraint_that_only_an_integral_schedule_violates_is_enforced():
    # Half of `near` would do, and leaves the line at 20 MW. Without it, `far` would overload the line.
    units = [
        unit("far", (20, 5), (100, 30), bus="a"),
        unit("near", (100, 10), bus="b", min_mw=1, min_load_cost=1500),
    ]
    result = solve(units, {"b": [70]}, branches=[line("ab", "a", "b", 60)])
    assert (on(result, "near"), result.summary["objective"]) == ([1], near(100 + 1500 + 49 * 10))


def test_a_loose_gap_reports_a_true_bound():
    units = [unit("big", (100, 10), min_mw=10, min_load_cost=600), unit("dear", (50, 40))]
    summary = mkt.solve(case(units, [30]), gap=0.9).summary
    assert summary["bound"] <= 600 + 20 * 10 <= summary["objective"]
    assert summary["gap"] == near(1 - summary["bound"] / summary["objective"])


def test_infeasibility_that_only_integers_cause_is_explained():
    with pytest.raises(mkt.NoScheduleError, match="interval 1: supply is 30 MW short"):
        solve([unit("big", (100, 10), min_mw=80)], [30], settings=HARD)


def test_a_resource_that_contradicts_itself_is_named():
    stuck = unit("stuck", (100, 10), min_mw=10, must_run=True, min_down_h=4, initial_status_h=-3)
    with pytest.raises(mkt.NoScheduleError, match=r"min_down \(core.commitment\) at resource stuck, interval 1"):
        solve([stuck], [30, 30])


def test_a_ramp_that_cannot_be_kept_is_named_with_its_size():
    slow = unit("slow", (100, 10), must_run=True, initial_mw=100, ramp_down_mw_per_min=0.5)
    with pytest.raises(
        mkt.NoScheduleError, match=r"ramp_down \(core.ramping\) at resource slow, interval 1: off by 20 MW"
    ):
        solve([slow], [50], availability=[{"resource": "slow", "max_mw": 50}])


def test_a_shortage_behind_a_line_names_the_line():
    settings = HARD | {"penalty.branch": "hard"}
    with pytest.raises(mkt.NoScheduleError, match=r"(?s)interval 2: supply is 25 MW short.*branch ab, interval 2"):
        solve([unit("A", (100, 10), bus="a")], {"b": [50, 85]}, branches=[line("ab", "a", "b", 60)], settings=settings)


def test_a_tiny_shortage_within_the_mip_gap_does_not_set_the_price():
    # Shedding 0.01 MW costs 100, and starting the peaker for it 150. Both are within 1% of the optimum.
    units = [unit("base", (1000, 50), min_mw=500), unit("peaker", (100, 60), min_mw=0.01, min_load_cost=150)]
    loose = mkt.solve(case(units, [1000.01]), gap=0.01)
    assert (on(loose, "peaker"), loose.summary["penalty_cost"], loose.summary["status"]) == ([1], 0, "optimal")
    assert lmp(solve(units, [1000.01])) == near([10000])
