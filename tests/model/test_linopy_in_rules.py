"""What a rule does with linopy's own model takes effect, owned by that rule, or is refused by name.

a offers 100 MW at 20 and b 100 MW at 50. Demand is 60 and then 80, which costs 2,800 with no rule.
"""

import linopy
import pandas as pd
import pytest

import mkt
from mkt.plugin import Pack, Penalty, Rule, previous
from mkt.testing import solve
from small import case, lmp, mw, near, unit

MADE = case([unit("a", (100, 20)), unit("b", (100, 50))], [60, 80])


def rule(action, hook="mkt_constraints"):
    """`action` is given the market, linopy's model, and a's energy."""

    def act(market):
        action(market, market["energy"].model, market["energy"].sel(resource="a", drop=True))

    early = hook in ("mkt_constraints", "mkt_lazy_constraints")
    method = (lambda self, market: act(market)) if early else (lambda self, solution: act(solution.market))
    return type("Mine", (Rule,), {"id": "mine.rule", hook: method})


@pytest.mark.parametrize(
    "action",
    [
        lambda market, model, a: model.add_constraints(a <= 10, name="hold"),
        lambda market, model, a: model.add_constraints(a, "<=", 10, "hold", freeze=True),
        lambda market, model, a: model.add_constraints(
            model.variables["energy"].sel(resource="a", drop=True) <= 10, name="hold"
        ),
    ],
)
def test_a_constraint_binds_and_is_the_rule_s(action):
    result = solve(MADE, rule(action))
    assert (result.summary["cost"], mw(result, "a"), lmp(result)) == (near(6400), near([10, 10]), near([50, 50]))
    rows = result.table("constraints").query("constraint == 'hold'")
    assert (list(rows["rule"]), list(rows["shadow_price"])) == (["mine.rule"] * 2, near([30, 30]))


def test_a_constraint_may_be_masked_softened_or_lazy():
    def masked(market, model, a):
        model.add_constraints(a <= 10, name="hold", mask=a.const["interval"] == 2)

    def softened(market, model, a):
        model.add_constraints(a <= 10, name="hold")
        market.soften("hold", Penalty.of(4))

    def lazy(market, model, a):
        if "hold" not in model.constraints:
            model.add_constraints(a <= 10, name="hold")

    assert lmp(solve(MADE, rule(masked))) == near([20, 50])
    assert lmp(solve(MADE, rule(softened))) == near([24, 24])
    assert solve(MADE, rule(lazy, "mkt_lazy_constraints")).summary["cost"] == near(6400)


def test_a_variable_gets_a_column_of_its_own():
    # Up to 70 MW more at 10: alone it serves 60, and a makes the last 10 of 80.
    def imports(market, model, a):
        extra = model.add_variables(0, 70, coords=[market.case.horizon.intervals], name="imports")
        market.injection.add(extra.expand_dims(bus=["system"]))
        market.add_cost(10 * extra)
        market.add_constraints("slack", a + previous(extra) <= 2 * extra + 100)

    result = mkt.solve(MADE, [Pack(name="mine", title="", api=1, rules=(rule(imports),))])
    assert (mw(result, "a"), lmp(result)) == (near([0, 10]), near([10, 20]))
    assert result.summary["cost_by_rule"]["mine.rule"] == near(1300)


def test_a_binary_stays_integral():
    # a needs a licence of 5,000 to run at all, and would save only 140 x 30. A fraction of 0.8 would cost 4,000.
    def licence(market, model, a):
        bought = model.add_variables(binary=True, name="licence")
        model.add_constraints(a <= 100 * bought)
        market.add_event_cost(5000 * bought)

    result = solve(MADE, rule(licence))
    assert (result.summary["cost"], mw(result, "a"), lmp(result)) == (near(7000), near([0, 0]), near([50, 50]))


def test_a_piecewise_formulation_takes_effect():
    # a pays nothing more up to 50 MW, and then 40 a MW, which makes it dearer than b.
    def surcharge(market, model, a):
        fee = model.add_variables(0, coords=[market.case.horizon.intervals], name="fee")
        model.add_piecewise_formulation((fee, [0, 0, 2000], ">="), (a, [0, 50, 100]))
        market.add_cost(fee)
        assert "fee (interval)" in repr(model)

    result = solve(MADE, rule(surcharge))
    assert (mw(result, "a"), lmp(result)) == (near([50, 50]), near([50, 50]))


def test_another_pass_s_expression_serves_only_where_both_have_the_same_variables():
    class Twice(Rule):
        id = "mine.twice"

        def mkt_procedure(self, case, clear):
            energy = clear(case).solution.market["energy"]
            with pytest.raises(ValueError, match="'energy' is of another"):
                clear(case.with_rows("resources", pd.DataFrame([{"resource": "c", "max_mw": 5}]))).solution.value(
                    energy
                )
            second = clear(case.replace(demand=case.table("demand").assign(mw=110)))
            assert second.solution.value(energy).values.tolist() == [[100, 100], [10, 10]]
            return second

    assert lmp(solve(MADE, Twice)) == near([50, 50])


def foreign(market):
    return linopy.Model().add_variables(0, 1, coords=[market.case.horizon.intervals])


def change_bound_in_place(market, model, a):
    model.variables["energy"].upper.values[0] = 10


def change_right_side(market, model, a):
    model.add_constraints(a <= 90, name="hold").update(rhs=10)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda market, model, a: market.add_cost(a * a), "product of two expressions.*add_quadratic_cost"),
        (lambda market, model, a: market.injection.add(market["energy"] ** 2), "product of two expressions"),
        (lambda market, model, a: model.add_constraints(a * a <= 100), "[Qq]uadratic"),
        (lambda market, model, a: model.add_objective(a.sum()), "add_objective.*market.add_cost"),
        (lambda market, model, a: setattr(model, "objective", a.sum()), "objective.*market.add_cost"),
        (lambda market, model, a: setattr(model, "sense", "max"), "sense"),
        (lambda market, model, a: model.add_constraints(a <= 10, penalty=5), "penalty=.*market.soften"),
        (lambda market, model, a: model.add_constraints(a <= 10).soften(5), "market.soften"),
        (lambda market, model, a: model.add_variables(1, 5, semi_continuous=True), "semi_continuous"),
        (lambda market, model, a: model.add_sos_constraints(model.variables["energy"], 1, "resource"), "add_sos"),
        (lambda market, model, a: model.remove_variables("energy"), "remove_variables"),
        (lambda market, model, a: model.solve(), "Model.solve.*to_linopy"),
        (lambda market, model, a: model.variables["energy"].fix(10), "variable 'energy' cannot be changed"),
        (lambda market, model, a: model.variables["energy"].update(upper=10), "variable 'energy' cannot be changed"),
        (lambda market, model, a: model.variables["on"].relax(), "variable 'on' cannot be changed"),
        (lambda market, model, a: model.variables.remove("energy"), "variable 'energy' cannot be changed"),
        (lambda market, model, a: model.variables["energy"].loc["a"].fix(10), "variable 'energy' cannot be changed"),
        (change_bound_in_place, "variable 'energy' cannot be changed"),
        (change_right_side, "constraint 'hold' cannot be changed"),
        (lambda market, model, a: model.add_constraints(a - a.shift(interval=1) <= 5), "missing at interval 1"),
        (lambda market, model, a: market.add_cost(1.0 * foreign(market)), "another linopy.Model"),
        (lambda market, model, a: market.add_constraints("c", a - foreign(market) <= 0), "another linopy.Model"),
    ],
)
def test_anything_else_is_refused_by_name(action, words):
    with pytest.raises(mkt.PackError, match=rf"(?s)mine\.rule failed in mkt_constraints.*{words}"):
        solve(MADE, rule(action))


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda market, model, a: model.add_variables(binary=True, name="z"), "'z' come too late"),
        (lambda market, model, a: market.add_variables("z", upper=1, integer=True), "'z' come too late"),
        (lambda market, model, a: market.add_cost(100 * a), "cannot change during the solve"),
    ],
)
def test_a_running_solve_takes_no_new_integers_or_costs(action, words):
    with pytest.raises(mkt.PackError, match=rf"mine\.rule failed in mkt_lazy_constraints.*{words}"):
        solve(MADE, rule(action, "mkt_lazy_constraints"))


def test_a_cost_added_as_a_correction_is_solved_for():
    def fee(market, model, a):
        if market.get("fee") is None:
            market.define("fee", True)
            market.add_cost(100 * a)

    result = solve(MADE, rule(fee, "mkt_corrections"))
    assert (result.summary["cost"], lmp(result)) == (near(7000), near([50, 50]))


@pytest.mark.parametrize("hook", ["mkt_prices", "mkt_outputs"])
@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda market, model, a: model.add_constraints(a <= 10), "has been cleared"),
        (lambda market, model, a: market.add_constraints("hold", a <= 10), "has been cleared"),
        (lambda market, model, a: market.add_cost(a * 5), "has been cleared"),
        (lambda market, model, a: model.variables["energy"].fix(10), "cannot be changed"),
    ],
)
def test_a_cleared_market_cannot_change(hook, action, words):
    with pytest.raises(mkt.PackError, match=rf"mine\.rule failed in {hook}.*{words}"):
        solve(MADE, rule(action, hook))
