"""A design's formulas, and its model as a file."""

import highspy
import pyscipopt
import pytest

import mkt
from small import case, line, near, unit

UNITS = [
    unit("coal plant", (100, 20), bus="a", min_mw=40, startup_cost=500, initial_status_h=-1),
    unit("coal:plant", (200, 50), bus="b", min_mw=10, must_run=True),
]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_another_solver_finds_the_same_optimum_in_the_file(tmp_path, suffix):
    made = case(UNITS, {"b": [150]}, branches=[line("ab", "a", "b", 80)])
    mkt.solve(made, write_model=(path := tmp_path / f"model{suffix}"))
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    rows = {row.name for row in model.getConss()}
    model.optimize()
    values = {column.name: model.getVal(column) for column in model.getVars()}
    assert model.getObjVal() == near(500 + 80 * 20 + 70 * 50)
    # The two names come to the same once they are made safe.
    assert [values[name] for name in ("energy(coal_plant,1)", "energy(coal_plant,1)#2", "on(coal_plant,1)")] == near(
        [80, 70, 1]
    )
    assert any(name.startswith("branch_flow(ab,1)") for name in rows)


def test_a_sloped_offer_is_a_quadratic_cost(tmp_path):
    mkt.solve(case([unit("g", (100, 30, 10))], [50]), write_model=tmp_path / "model.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "model.mps"))
    highs.run()
    assert highs.getObjectiveValue() == near(50 * (10 + 20) / 2, 1e-3)


def test_an_infeasible_model_is_written_too(tmp_path, mkt_cli):
    mkt.write(case([unit("g", (100, 20))], [150]), tmp_path / "short")
    run = mkt_cli(
        "solve", tmp_path / "short", "--set", "penalty.shortfall=hard", "--write-model", tmp_path / "model.lp"
    )
    assert (run.code, "energy(g,1)" in (tmp_path / "model.lp").read_text()) == (3, True)
    assert "End its name with .lp or .mps" in mkt_cli("solve", tmp_path / "short", "--write-model", "model.txt").err


def test_the_formulas_are_those_of_the_active_rules(tmp_path, mkt_cli):
    flags = ["rules", "--plugins", "ercot.power_balance_penalty", "--math"]
    text = mkt_cli(*flags, "-").out
    assert "4.1 and 4.3.*\n\n```math\n\\sum_b n_{bt} + \\sum_k s_{kt}" in text
    assert ("core.balance" in text, "core.shortfall_penalty" in text) == (True, False)
    mkt_cli(*flags, tmp_path / "rules.tex")
    document = (tmp_path / "rules.tex").read_text()
    assert r"\texttt{ercot.power\_balance\_penalty}" in document
    assert document.count(r"\begin{flushleft}$") == text.count("```math")
