"""Regulation: range, combined ramping, shortfall tranches and tie-breaking."""

from math import inf

from singapore import column, non_risk_unit, requirement, requirement_by_period, solve, standing_data, violations
from small import lmp, mw, near, offer, on, product_price, unit

RANGE = {"regulation_min_mw": 80, "regulation_max_mw": 150}


def test_a_unit_keeps_inside_its_range_or_gives_no_regulation():
    result = solve(
        [unit("cheap", (100, 20)), unit("g", (200, 40), **RANGE), unit("h", (200, 70))],
        [300, 150, 60, 350],
        [offer("g", "regulation", 30, 10)],
        requirements=requirement_by_period("regulation", 20, 20, 20, 2),
    )
    # g is held down to 150 - 20, then up to 80 + 20. Then the demand is below its range.
    # At last 2 MW would save 2 x 295, and cost 52 MW of energy at 30.
    assert mw(result, "g") + mw(result, "g", "regulation") == near([130, 100, 0, 200, 20, 20, 0, 0])
    assert lmp(result) == near([70, 20, 20, 70])
    assert product_price(result, "regulation") == near([10 + 70 - 40, 10 + 40 - 20, 300, 300])


def test_regulation_falls_short_in_two_tranches():
    offers = [
        offer("g", "regulation", 4, 5),
        offer("g", "regulation", 10, 8),
        offer("g", "regulation", 20, 8, interval=2),
    ]
    result = solve(
        [unit("g", (200, 40))],
        [100] * 4,
        offers,
        {"regulation.minimum_mw": 15},
        requirements=requirement_by_period("regulation", 7, 30, 20, 12),
    )
    # The first tranche is what is required above 15 MW: 15 MW, 5 MW, and then none.
    assert column(result, "sg_regulation", "requirement_mw") == near([7, 30, 20, 12])
    assert column(result, "sg_regulation", "scheduled_mw") == near([7, 20, 10, 10])
    assert column(result, "sg_regulation", "shortfall_mw") == near([0, 10, 10, 2])
    assert violations(result) == near({"regulation_shortfall_1": 10 + 5, "regulation_shortfall_2": 5 + 2})
    assert column(result, "sg_regulation", "raw_price") == near([8, 305, 3000, 3000])
    assert product_price(result, "regulation") == near([8, 300, 300, 300])


def test_energy_ramping_reduces_regulation():
    result = solve(
        [unit("g", (300, 40), initial_mw=100)],
        [160, 160],
        [offer("g", "regulation", 30, 5)],
        {"penalty.facility": [[5, 100], [inf, 100_000]]},
        requirements=requirement_by_period("regulation", 20, 12),
        sg_standing=[standing_data("g", "regulation", max_response_mw=10)],
    )
    # A minute is 1/30 of a period, so a ramp of 60 MW takes 2 of the 10. Up to 5 MW more are violations, at 100.
    assert mw(result, "g", "regulation") + column(result, "sg_regulation", "raw_price") == near([8 + 5, 12, 305, 105])
    assert lmp(result) == near([40 + 300 / 30, 40 + 100 / 30])
    assert violations(result) == near({"facility_violation": 5 + 2, "regulation_shortfall_1": 7})


def test_regulation_outside_the_range_is_the_facility_s_violation():
    result = solve(
        [unit("g", (200, 40), **RANGE)],
        [135, 95],
        [offer("g", "regulation", 30, 5)],
        {"penalty.facility": 100},
        requirements=[requirement("regulation", 20)],
    )
    # 135 + 20 is 5 MW above the range, and 95 - 20 is 5 below it.
    assert mw(result, "g", "regulation") + product_price(result, "regulation") == near([20, 20, 105, 105])
    assert lmp(result) == near([40 + 100, 40 - 100])
    assert violations(result) == near({"facility_violation": 10})


def test_start_in_range_makes_a_unit_that_starts_outside_its_range_ineligible():
    result = solve(
        [unit("g", (200, 40), initial_mw=50, **RANGE)],
        [110, 110],
        [offer("g", "regulation", 30, 5)],
        {"regulation.start_in_range": True},
        requirements=[requirement("regulation", 20)],
    )
    # The periods are alike, but for starts of 50 and 110 MW.
    assert mw(result, "g", "regulation") + product_price(result, "regulation") == near([0, 20, 300, 5])


def test_a_unit_that_is_off_gives_neither_regulation_nor_reserve():
    services = ("regulation", "contingency")
    result = solve(
        [non_risk_unit("cheap", (200, 20)), non_risk_unit("g", (200, 50), min_mw=40)],
        [100, 100],
        [offer(name, product, 40, price) for name, price in (("g", 1), ("cheap", 51)) for product in services],
        requirements=[requirement("regulation", 5), *requirement_by_period("contingency", 5, 30)],
    )
    # To be on at 40 + 5 MW costs 1,350. That saves 50 x 10 at first, and then 50 x 35.
    assert on(result, "g") + mw(result, "g") == near([0, 1, 0, 45])
    assert mw(result, "g", "regulation") + mw(result, "g", "contingency") == near([0, 5, 0, 30])
    assert product_price(result, "regulation") + product_price(result, "contingency") == near([51, 1 + 30, 51, 1])


def test_tied_reserve_and_regulation_clear_pro_rata_within_each_product():
    sizes = {"regulation": (30, 15), "primary": (10, 20), "contingency": (60, 20)}
    result = solve(
        [non_risk_unit(name, (100, price), max_mw=300, regulation_min_mw=50) for name, price in (("g", 20), ("h", 40))],
        [180, 180],
        [offer(name, product, size, 7) for product in sizes for name, size in zip("gh", sizes[product], strict=True)],
        requirements=[
            *requirement_by_period("regulation", 10, 36),
            requirement("primary", 10),
            requirement("contingency", 40),
        ],
    )
    # One unit could give all of the first 10 MW, with the other ineligible. They share 2 to 1 all the same.
    assert mw(result, "g", "regulation") + mw(result, "h", "regulation") == near([20 / 3, 24, 10 / 3, 12], 1e-8)
    # All three services cost 7, but a third of primary clears, and half of contingency.
    assert mw(result, "g", "primary") + mw(result, "h", "primary") == near([10 / 3, 10 / 3, 20 / 3, 20 / 3], 1e-8)
    assert mw(result, "g", "contingency") + mw(result, "h", "contingency") == near([30, 30, 10, 10], 1e-8)
    assert lmp(result) == near([40, 40], 1e-9)
    assert [product_price(result, product) for product in sizes] == [near([7, 7], 1e-9)] * 3
