"""The SCUC on a MILP solver other than HiGHS, through linopy."""

import json

import linopy
import pytest

import mkt
from mkt.engine.backends import linopy_solver
from small import audit, case, line, lmp, mw, near, on, unit

COLD = {"initial_status_h": -5}


@pytest.fixture
def solver_calls(monkeypatch):
    """The solvers that linopy was asked for."""
    asked, solve = [], linopy.Model.solve
    monkeypatch.setattr(
        linopy.Model, "solve", lambda *given, **options: asked.append(given[1]) or solve(*given, **options)
    )
    return asked


def test_scip_commits_with_lazy_constraints_quadratic_costs_and_a_constant_cost(solver_calls):
    # A sends the line's 60. For the other 40, B costs 300 + 40 * 34 = 1,660, and C, whose mean is lower, 2,000.
    units = [
        unit("A", (200, 10), bus="a", min_mw=10, must_run=True),
        unit("B", (100, 50, 30), bus="b", startup_cost=300, **COLD),
        unit("C", (500, 20), bus="b", min_mw=10, startup_cost=1200, **COLD),
    ]
    made = case(units, {"b": [100]}, branches=[line("ab", "a", "b", 60)])
    result = mkt.solve(made, solver="scip", gap=1e-4)
    assert set(solver_calls) == {"scip"}
    assert (on(result, "B"), on(result, "C"), mw(result, "B")) == ([1], [0], near([40]))
    assert (lmp(result, "a"), lmp(result, "b"), result.summary["cost"]) == (near([10]), near([38]), near(2260))
    assert 2260 * (1 - 1e-4) <= result.summary["bound"] <= 2260
    audit(made, result)


def test_scip_finds_that_no_commitment_fits(solver_calls):
    made = case(
        [unit("A", (100, 20), min_mw=80)], [50], settings={"penalty.shortfall": "hard", "penalty.surplus": "hard"}
    )
    with pytest.raises(mkt.NoScheduleError, match="No schedule meets every hard limit"):
        mkt.solve(made, solver="scip")
    assert solver_calls == ["scip"]


def test_standard_output_holds_only_the_result(mkt_cli):
    ours, theirs = (
        mkt_cli("solve", "example:three_towns", "--gap", 0, "--json", *more) for more in ([], ["--solver", "scip"])
    )
    assert (theirs.code, theirs.err) == (0, ours.err)
    assert json.loads(theirs.out)["objective"] == near(json.loads(ours.out)["objective"], 1e-4)


def test_a_missing_solver_says_what_to_install_and_an_unknown_one_suggests(mkt_cli, monkeypatch):
    monkeypatch.setattr(linopy, "available_solvers", ["highs"])
    ran = mkt_cli("solve", "example:three_towns", "--solver", "gurobi")
    assert (ran.code, "pip install gurobipy" in ran.err) == (2, True)
    assert "Did you mean 'scip'?" in mkt_cli("solve", "example:three_towns", "--solver", "scipp").err


def test_a_solver_that_fails_gives_a_message(monkeypatch):
    def refuse(*given, **options):
        raise RuntimeError("no licence")

    monkeypatch.setattr(linopy_solver.linopy.Model, "solve", refuse)
    with pytest.raises(mkt.NoScheduleError, match="The solver scip failed: no licence"):
        mkt.solve(case([unit("A", (100, 20), min_mw=80), unit("B", (100, 30))], [50]), solver="scip")
