"""Ancillary services: co-optimisation with energy, cascading, regions, offline reserve and demand curves."""

import pytest

import mkt
from small import line, lmp, mw, near, offer, on, product_price, solve, unit

UNITS = [unit("A", (100, 20)), unit("B", (200, 50))]


def requirement(product, mw, region="system"):
    return {"product": product, "region": region, "mw": mw}


def test_the_price_of_upward_reserve_includes_lost_opportunity_cost():
    result = solve(UNITS, [150], [offer("A", "spin", 50, 2)], requirements=[requirement("spin", 20)])
    assert (mw(result, "A"), mw(result, "A", "spin")) == (near([80]), near([20]))
    assert product_price(result, "spin") == near([2 + 50 - 20])


def test_downward_reserve_dispatches_an_expensive_unit_out_of_merit():
    result = solve(UNITS, [60], [offer("B", "reg_down", 50, 2)], requirements=[requirement("reg_down", 15)])
    assert (mw(result, "B"), lmp(result), product_price(result, "reg_down")) == (near([15]), near([20]), near([32]))


def test_a_unit_must_be_on_to_hold_reserve():
    units = [UNITS[0], unit("B", (200, 50), min_mw=10)]
    result = solve(units, [60], [offer("B", "spin", 50, 2)], requirements=[requirement("spin", 15)])
    assert (mw(result, "B"), product_price(result, "spin")) == (near([10]), near([2]))


def test_a_load_gives_upward_reserve_by_consuming():
    units = [*UNITS, unit("buyer", (40, 15), kind="load")]
    result = solve(units, [10], [offer("buyer", "spin", 40, 1)], requirements=[requirement("spin", 25)])
    assert (mw(result, "buyer"), product_price(result, "spin")) == (near([-25]), near([1 + 20 - 15]))


def test_products_share_the_ramp_within_their_response_times():
    # In 5 minutes A reaches 10 MW, and in 10 minutes 20 MW of both products together.
    units = [unit("A", (100, 60), ramp_up_mw_per_min=2), UNITS[1]]
    offers = [
        offer(r, p, 50, c) for r, p, c in [("A", "reg_up", 1), ("A", "spin", 1), ("B", "reg_up", 9), ("B", "spin", 5)]
    ]
    arguments = {"offers": offers, "requirements": [requirement("reg_up", 30), requirement("spin", 30)]}
    result = solve(units, [50], **arguments)
    assert (mw(result, "A", "reg_up"), mw(result, "A", "spin")) == (near([10]), near([10]))
    assert (product_price(result, "reg_up"), product_price(result, "spin")) == (near([9]), near([5]))
    assert mw(solve(units, [50], without=["core.reserve_delivery"], **arguments), "A", "spin") == near([30])


def test_a_higher_quality_product_cascades_to_lower_ones():
    chain = [{"product": "reg_up", "counts_toward": "spin"}, {"product": "spin", "counts_toward": "non_spin"}]
    offers = [offer("B", "reg_up", 35, 4), offer("B", "spin", 50, 6), offer("B", "non_spin", 100, 1)]
    requirements = [requirement("reg_up", 10), requirement("spin", 20), requirement("non_spin", 30)]
    result = solve(UNITS, [50], offers, products=chain, requirements=requirements)
    products = ["reg_up", "spin", "non_spin"]
    assert [mw(result, "B", product)[0] for product in products] == near([30, 0, 30])
    assert [product_price(result, product)[0] for product in products] == near([4, 4, 1])


def test_a_nested_region_adds_its_shadow_price_to_those_of_the_regions_around_it():
    buses = [{"bus": bus, "zone": f"{bus}_zone"} for bus in "abc"]
    result = solve(
        [unit(bus, (100, 20), bus=bus) for bus in "abc"],
        {"a": [10]},
        [offer("a", "spin", 90, 1), offer("b", "spin", 90, 3), offer("c", "spin", 90, 8)],
        buses=buses,
        branches=[line("ab", "a", "b"), line("bc", "b", "c")],
        regions=[{"region": "south", "zone": "b_zone"}, {"region": "south", "bus": "c"}],
        requirements=[requirement("spin", 60), requirement("spin", 30, "south"), requirement("spin", 10, "c_zone")],
    )
    assert [mw(result, bus, "spin")[0] for bus in "abc"] == near([30, 20, 10])
    assert [product_price(result, "spin", region)[0] for region in ("system", "south", "c_zone")] == near([1, 3, 8])


def test_a_requirement_on_a_step_is_priced_by_its_last_mw():
    offers = [offer("B", "spin", 20, 3), offer("B", "spin", 50, 9)]
    assert product_price(solve(UNITS, [50], offers, requirements=[requirement("spin", 20)]), "spin") == near([3])


def test_a_product_that_nobody_requires_has_no_price_and_a_warning():
    result = solve(UNITS, [50], [offer("B", "spin", 20, 3)])
    assert result.table("product_prices").empty
    assert result.summary["warnings"] == ["No active rule requires spin, which is offered."]


def quick_start(**columns):
    return unit("Q", (60, 90), **{"min_mw": 20, "ramp_up_mw_per_min": 5, "start_minutes": 6, **columns})


def offline_award(product, resource):
    offers = [offer("Q", product, 60, 1), offer("B", product, 100, 8)]
    result = solve([*UNITS, resource], [50], offers, requirements=[requirement(product, 70)])
    assert (on(result, "Q"), product_price(result, product)) == ([0], near([8]))
    return mw(result, "Q", product)[0]


def test_offline_reserve_is_what_the_unit_can_reach_within_the_response_time():
    assert offline_award("non_spin", quick_start()) == near(20 + 5 * (10 - 6))
    assert offline_award("non_spin", quick_start(ramp_up_mw_per_min=None)) == near(60)
    assert offline_award("non_spin", quick_start(start_minutes=11)) == near(0)
    assert offline_award("spin", quick_start()) == near(0)


def test_a_unit_within_its_minimum_down_time_gives_no_offline_reserve():
    assert offline_award("non_spin", quick_start(min_down_h=3, initial_status_h=-2)) == near(0)
    assert offline_award("non_spin", quick_start(min_down_h=3, initial_status_h=-3)) == near(40)


CURVE = [{"product": "spin", "up_to_mw": 10, "price": 100}, {"product": "spin", "up_to_mw": 40, "price": 12}]


def test_a_demand_curve_clears_against_cheaper_offers_and_can_set_the_price():
    offers = [offer("B", "spin", 25, 3), offer("B", "spin", 90, 30)]
    result = solve(UNITS, [50], offers, demand_curves=CURVE)
    assert (mw(result, "B", "spin"), product_price(result, "spin")) == (near([25]), near([12]))
    assert result.summary["cost"] == near(1000 + 25 * 3 - 10 * 100 - 15 * 12)
    on_top = solve(UNITS, [50], offers, demand_curves=CURVE, requirements=[requirement("spin", 20)])
    assert (mw(on_top, "B", "spin"), product_price(on_top, "spin")) == (near([30]), near([30]))


def test_a_curve_above_the_penalty_is_not_met_by_paying_the_penalty():
    high_curve = [{"product": "spin", "up_to_mw": 40, "price": 3000}]
    result = solve(UNITS, [50], [offer("B", "spin", 25, 3)], demand_curves=high_curve)
    assert (product_price(result, "spin"), result.summary["penalty_cost"]) == (near([3000]), 0)
    with pytest.raises(mkt.InputError, match="Raise that penalty"):
        solve(UNITS, [50], demand_curves=high_curve, requirements=[requirement("spin", 5)])


def test_a_requirement_may_have_its_own_penalty():
    result = solve(UNITS, [50], [offer("B", "spin", 25, 30)], requirements=[requirement("spin", 20) | {"penalty": 7}])
    assert (product_price(result, "spin"), result.summary["penalty_cost"]) == (near([7]), near(140))


def test_a_demand_curve_for_a_lower_quality_product_does_not_make_a_requirement_hard():
    tables = {"products": [{"product": "spin", "counts_toward": "non_spin"}], "requirements": [requirement("spin", 20)]}
    curve = [{"product": "non_spin", "up_to_mw": 5, "price": 9}]
    result = solve(UNITS, [50], [offer("B", "spin", 10, 1)], demand_curves=curve, **tables)
    assert (result.table("purchases")["mw"].tolist(), product_price(result, "spin")) == ([0], near([2 * 1000]))


@pytest.mark.parametrize(("may_start", "award"), [(None, 0), (True, 40)])
def test_a_unit_that_is_fixed_off_gives_reserve_only_if_it_may_start(may_start, award):
    off = [{"resource": "Q", "status": False, "may_start": may_start}]
    result = solve(
        [*UNITS, quick_start()],
        [50],
        [offer("Q", "non_spin", 60, 1)],
        requirements=[requirement("non_spin", 70)],
        availability=off,
    )
    assert mw(result, "Q", "non_spin") == near([award])
