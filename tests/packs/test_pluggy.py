"""Hooks behave as pluggy documents, within the rules' needs.

a offers 100 MW at 20 and b 100 MW at 50. For 60 and then 130 MW the prices are 20 and 50.
"""

import itertools
import re

import pandas as pd
import pluggy
import pytest

import mkt
from mkt.plugin import Pack, Rule, hookimpl
from small import case, lmp, mw, near, solve, unit

MADE = case([unit("a", (100, 20)), unit("b", (100, 50))], [60, 130])


def rule(name, **members):
    return type(name, (Rule,), {"id": f"mine.{name}", **members})


def pricing(name, change, needs=(), **marks):
    def mkt_prices(self, prices):
        prices.lmp = change(prices.lmp)

    return rule(name, needs=needs, mkt_prices=hookimpl(**marks)(mkt_prices))


def cap(name, **given):
    return pricing(name, lambda price: price.clip(max=25), **given)


def adder(name, **given):
    return pricing(name, lambda price: price + 15, **given)


def test_specname_gives_a_hook_several_methods_of_any_name():
    class Limits(Rule):
        id = "mine.limits"

        @hookimpl(specname="mkt_constraints")
        def hold_a(self, market):
            market.add_constraints("a", market["energy"].sel(resource=["a"]) <= 40)

        @pluggy.HookimplMarker("mkt")(specname="mkt_constraints")
        def mkt_raise_b(self, market):
            market.add_constraints("b", market["energy"].sel(resource=["b"]) >= 30)

    result = solve([unit("a", (100, 20)), unit("b", (100, 50))], [60, 130], plugins=[Limits])
    assert (mw(result, "a"), mw(result, "b"), lmp(result)) == (near([30, 40]), near([30, 90]), near([20, 50]))


CAP_LAST, CAP_FIRST = [25, 25], [35, 40]


@pytest.mark.parametrize(
    ("rules", "prices"),
    [
        ([cap("a"), adder("b")], CAP_FIRST),
        ([cap("a", trylast=True), adder("b")], CAP_LAST),
        ([cap("a"), adder("b", tryfirst=True)], CAP_LAST),
        ([cap("a", trylast=True), adder("b", needs=("mine.a",))], CAP_FIRST),
        ([cap("b"), adder("a", needs=("mine.b",), tryfirst=True)], CAP_FIRST),
        ([cap("c", trylast=True), rule("b", needs=("mine.c",)), adder("a", needs=("mine.b",))], CAP_FIRST),
        ([cap("a"), pricing("c", lambda price: price), adder("b", needs=("mine.c",), tryfirst=True)], CAP_LAST),
    ],
    ids=["by id", "trylast", "tryfirst", "needs over trylast", "needs over tryfirst", "indirect need", "need goes too"],
)
def test_tryfirst_and_trylast_hold_within_needs(rules, prices):
    for given in (rules, rules[::-1]):
        assert lmp(mkt.testing.solve(MADE, *given)) == near(prices)


def test_the_order_of_the_packs_changes_no_matrix_under_any_marks(tmp_path):
    def pack(name, **marks):
        def mkt_constraints(self, market):
            market.add_constraints(name, market["energy"] <= 90 + len(name))

        members = {"id": f"{name}.rule", "mkt_constraints": hookimpl(**marks)(mkt_constraints)}
        return Pack(name=name, title=name, api=1, rules=(type(name, (Rule,), members),))

    texts = set()
    for packs in itertools.permutations([pack("x", tryfirst=True), pack("yy", tryfirst=True), pack("a", trylast=True)]):
        mkt.solve(MADE, packs, write_model=tmp_path / "model.lp")
        texts.add((tmp_path / "model.lp").read_text())
    (text,) = texts
    assert re.findall(r"^ (\w+)\(a,1\):", text, re.MULTILINE)[:2] == ["x", "yy"]


@pytest.mark.parametrize("style", ["wrapper", "hookwrapper"])
def test_a_wrapper_surrounds_the_other_rules_and_owns_what_it_does(style):
    @hookimpl(**{style: True})
    def mkt_prices(self, prices):
        prices.lmp = prices.lmp * 2
        yield
        prices.lmp = prices.lmp - 1

    result = mkt.testing.solve(MADE, rule("z", mkt_prices=mkt_prices), adder("a", trylast=True))
    assert lmp(result) == near([2 * 20 + 15 - 1, 2 * 50 + 15 - 1])
    lines = [(line.rule, line.amount) for line in result.explain(bus="system", interval=1).lines[1:]]
    assert lines == [("mine.z", near(20)), ("mine.a", near(15)), ("mine.z", near(-1))]


def test_constraints_added_after_a_yield_are_the_wrapper_s():
    @hookimpl(wrapper=True)
    def mkt_constraints(self, market):
        answers = yield
        market.add_constraints("cap", market["energy"].sel(resource="a", drop=True) <= 40)
        return answers

    result = mkt.testing.solve(MADE, rule("a", mkt_constraints=mkt_constraints))
    rows = result.table("constraints").query("constraint == 'cap'")
    assert (mw(result, "a"), list(rows["rule"]), list(rows["shadow_price"])) == ([40, 40], ["mine.a"] * 2, [30, 30])


def test_a_wrapper_may_change_the_answers():
    @hookimpl(wrapper=True)
    def mkt_prepare(self, case):
        last = [case, *(yield)][-1]
        return [last.replace(demand=last.table("demand").assign(mw=110))]

    @hookimpl(wrapper=True)
    def mkt_outputs(self):
        answers = yield
        return [*answers, {"names": pd.DataFrame({"name": [name for tables in answers for name in tables]})}]

    result = mkt.testing.solve(MADE, rule("a", mkt_prepare=mkt_prepare, mkt_outputs=mkt_outputs))
    assert (mw(result, "b"), lmp(result)) == (near([10, 10]), near([50, 50]))
    assert "commitment" in list(result.table("names")["name"])


def two_passes(self, case, clear):
    return clear(case, mip_start=clear(case))


@pytest.mark.parametrize(("plugins", "passes"), [([], 1), ([rule("b", mkt_procedure=two_passes)], 2)])
def test_a_wrapper_of_the_procedure_runs_once_around_all_passes(plugins, passes):
    seen = []

    @hookimpl(wrapper=True)
    def mkt_procedure(self):
        seen.append((clearing := (yield)).objective)
        return clearing

    result = mkt.testing.solve(MADE, rule("a", mkt_procedure=mkt_procedure), *plugins)
    assert (seen, len(result.summary["passes"])) == (near([60 * 20 + 100 * 20 + 30 * 50]), passes)


def test_a_wrapper_is_thrown_the_error_of_a_rule_inside_it():
    @hookimpl(wrapper=True)
    def mkt_prices(self, prices):
        with pytest.raises(mkt.PackError, match=r"mine\.b failed in mkt_prices"):
            yield
        prices.lmp = 0 * prices.lmp + 7

    assert lmp(mkt.testing.solve(MADE, rule("a", mkt_prices=mkt_prices), pricing("b", lambda _: 1 / 0))) == [7, 7]


def test_an_optional_hook_that_this_version_lacks_is_passed_over():
    later = hookimpl(optionalhook=True)(lambda self, anything: 1 / 0)
    assert lmp(mkt.testing.solve(MADE, rule("a", mkt_later=later))) == near([20, 50])


def yielding(times):
    def method(self):
        for _ in range(times):
            yield

    return method


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"mkt_prices": yielding(1)}, "mark it @hookimpl(wrapper=True)"),
        ({"mkt_prices": hookimpl(wrapper=True)(lambda self: None)}, "it must yield once"),
        ({"mkt_prices": hookimpl(wrapper=True)(yielding(0))}, "did not yield"),
        ({"mkt_prices": hookimpl(wrapper=True)(yielding(2))}, "has a second yield"),
        ({"mkt_outputs": hookimpl(wrapper=True)(yielding(1))}, "must return a list of answers"),
        ({"mkt_prepare": hookimpl(wrapper=True)(yielding(1))}, "must return a list of answers"),
        ({"mkt_procedure": hookimpl(wrapper=True)(yielding(1))}, "must return what one of its calls"),
        ({"mkt_prices": hookimpl(wrapper=True, hookwrapper=True)(yielding(1))}, "both wrapper and hookwrapper"),
        ({"mine": hookimpl(specname="mkt_price")(lambda self: None)}, "Did you mean 'mkt_prices'"),
        ({"mine": hookimpl(lambda self: None)}, "there is no hook 'mine'"),
        ({"mine": hookimpl(specname="mkt_prices")(lambda self, market: None)}, "has no argument 'market'"),
    ],
)
def test_a_wrong_use_of_pluggy_names_the_rule_and_the_remedy(members, words):
    with pytest.raises(mkt.PackError, match=rf"mine\.a.*{re.escape(words)}"):
        mkt.testing.solve(MADE, rule("a", **members))
