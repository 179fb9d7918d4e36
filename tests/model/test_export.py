"""`mkt.build(...).to_linopy()`, solved by linopy alone."""

import logging

import pytest

import mkt
from mkt.testing import sample_case
from small import case, line, near, unit

# a at 20 sends the line's 60 MW; b at 50 serves the rest.
CONGESTED = case(
    [unit("a", (200, 20), bus="x"), unit("b", (200, 50), bus="y")],
    {"y": [40, 100]},
    branches=[line("xy", "x", "y", 60)],
)


def solved(model, solver="highs"):
    options = {"mip_rel_gap": 0, "output_flag": False} if solver == "highs" else {}
    assert model.solve(solver, progress=False, **options)[1] == "optimal"
    return model


@pytest.mark.parametrize(
    ("made", "plugins", "settings"),
    [
        (sample_case(), [], {}),
        (sample_case(), [], {"network.contingencies": "all"}),
        (sample_case(), ["caiso_dame"], {}),
        (sample_case(), ["ercot"], {}),
        (sample_case(), ["ercot"], {"ercot.market": "dam"}),
        (sample_case(), ["ieso_eop"], {}),
        (sample_case(), ["sg_mce"], {}),
        ("example:ercot_sced", ["ercot"], {}),
        ("example:sg_mce", ["sg_mce"], {}),
    ],
)
def test_linopy_reaches_the_objective_of_mkt(made, plugins, settings):
    built = mkt.build(made, plugins, settings, gap=0)
    assert built.objective == pytest.approx(mkt.solve(made, plugins, settings, gap=0).summary["objective"])
    assert solved(built.to_linopy()).objective.value == pytest.approx(built.objective, rel=1e-6)


def test_it_has_the_rules_names_the_lazy_rows_and_their_duals():
    model = solved(mkt.build(CONGESTED).to_linopy())
    assert model.objective.value == near(100 * 20 + 40 * 50)
    assert model.variables["energy"].solution.sel(resource="a").values.tolist() == near([40, 60])
    assert abs(model.constraints["branch_flow_upper"].dual.sel(branch="xy", interval=2).item()) == near(30)
    assert "energy[a, 1]" in repr(model.constraints["balance"])
    assert model.solution["energy"].sel(resource="b", interval=2) == near(40)


def test_each_call_gives_a_model_of_the_caller_s_own():
    built = mkt.build(CONGESTED)
    model = built.to_linopy()
    model.add_constraints(model.variables["energy"].sel(resource="a") <= 10)
    assert solved(model, "scip").objective.value == near(20 * 20 + 120 * 50)
    assert solved(built.to_linopy()).objective.value == near(4000)


def test_without_a_solve_it_lacks_the_lazy_rows_and_says_so(caplog):
    with caplog.at_level(logging.WARNING, "mkt"):
        built = mkt.build(CONGESTED, solve=False)
    assert (built.objective, "lacks lazy constraints" in caplog.text) == (None, True)
    assert solved(built.to_linopy()).objective.value == near(140 * 20)


@pytest.mark.parametrize("quadratic", [False, True])
def test_a_sloped_offer_is_exact_at_the_optimum(quadratic, caplog):
    # The price rises from 10 to 30 over 100 MW, and meets the flat 17 at 35 MW.
    built = mkt.build(case([unit("a", (100, 30, 10)), unit("b", (100, 17))], [90]))
    model = solved(built.to_linopy(quadratic=quadratic))
    assert model.objective.value == near(35 * 13.5 + 55 * 17, 1e-3)
    assert (model.is_quadratic, "piecewise linear" in caplog.text) == (quadratic, not quadratic)


def test_an_infeasible_case_stays_infeasible_even_by_a_row_with_no_variable(caplog):
    class Impossible(mkt.plugin.Rule):
        id = "mine.rule"

        def mkt_constraints(self, market):
            market.add_constraints("never", market["on"].sel(resource=["a"]) <= 0)

    model = mkt.build(CONGESTED, [mkt.plugin.Pack(name="mine", title="", api=1, rules=(Impossible,))]).to_linopy()
    assert "the pass that failed" in caplog.text
    assert model.solve("highs", progress=False, output_flag=False)[1] == "infeasible"
