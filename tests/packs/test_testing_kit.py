"""`mkt.testing`: our packs conform, and each check finds the mistake that it is for."""

import itertools

import numpy as np
import pytest

from mkt.plugin import Pack, Rule
from mkt.testing import assert_prices, assert_product_prices, assert_schedule, case, check_pack, offer, solve, unit
from mkt.testing.conformance import CHECKS


@pytest.mark.parametrize("pack", ["caiso_dame", "ercot", "ieso_eop", "sg_mce"])
def test_our_packs_conform(pack):
    check_pack(pack)


@pytest.mark.parametrize("settings", [{"ercot.market": "dam"}, {"ercot.version": "2025"}])
def test_so_do_ercot_s_other_markets(settings):
    check_pack("ercot", settings=settings)


def by_position(self, market):
    market.add_cost(market["energy"] * market.case.fleet.sign.copy(data=np.arange(2.0)))


def stateful(self, market, calls=itertools.count()):  # noqa: B008
    market.add_cost(market["energy"] * (1e-9 * next(calls)))


def share_of_demand(self, market):
    market.add_constraints(
        "share", market["energy"].sel(resource="b", drop=True) >= 0.5 * market.case.demand.sum("bus")
    )


def hours_twice(self, market):
    market.add_cost(market["energy"] * market.case.horizon.hours)


def later_rows_only(self, market):
    market.add_constraints("cap", market["energy"].isel(interval=[1]) <= 500)


def always_a_fee(self, market):
    market.add_cost(market["energy"] * 1.0)


@pytest.mark.parametrize(
    ("check", "hooks", "words"),
    [
        ("order", {"mkt_constraints": by_position}, "in reverse order the objective is"),
        ("order", {"mkt_constraints": stateful}, "a second build gives another model"),
        ("prices", {"mkt_constraints": share_of_demand}, "is 20.000, but less demand saves 35.000"),
        ("interval_length", {"mkt_constraints": hours_twice}, "an hour costs 1,680.00, and half an hour 820.00"),
        ("rows", {"mkt_constraints": later_rows_only}, "cap of mine.rule lacks interval 1"),
        ("absent_input", {"mkt_constraints": always_a_fee}, "changes the lmp of a plain case"),
        (
            "audit",
            {"mkt_constraints": always_a_fee, "mkt_recompute_totals": lambda self: None},
            "summary.json's cost is",
        ),
    ],
)
def test_each_check_finds_its_mistake(check, hooks, words):
    pack = Pack(name="mine", title="", api=1, rules=(type("Mine", (Rule,), {"id": "mine.rule", **hooks}),))
    with pytest.raises(AssertionError, match=f"(?s){check}: .*{words}"):
        check_pack(pack, case([unit("a", (100, 20)), unit("b", (100, 50))], [60, 80]), skip=set(CHECKS) - {check})


def test_a_failed_assertion_lists_the_cells_that_differ():
    made = case(
        [unit("a", (100, 20)), unit("b", (100, 50))],
        [60, 150],
        [offer("b", "spin", 9, 2)],
        requirements=[{"product": "spin", "mw": 5}],
    )
    result = solve(made)
    assert_prices(result, {"system": [20, 50]})
    assert_schedule(result, {"a": 0, "b": 5}, "spin")
    assert_product_prices(result, {"spin": 2})
    for wrong, words in [
        (
            lambda: assert_prices(result, 20),
            "The price is not as expected:\n  bus system, interval 2: 50, not 20 (+30)",
        ),
        (lambda: assert_schedule(result, {"a": [60]}), "1 values are expected, and the result has 2 intervals"),
        (lambda: assert_product_prices(result, {"spn": 2}), "no product 'spn'. Did you mean 'spin'?"),
        (lambda: assert_schedule(result, {}), "nothing would be checked"),
    ]:
        with pytest.raises(AssertionError) as failure:
            wrong()
        assert words in str(failure.value)
