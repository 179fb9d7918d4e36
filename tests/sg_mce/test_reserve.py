"""Risk, reserve envelopes, provider groups and load response. `smelter` is a load that offers only reserve."""

from singapore import (
    cells,
    column,
    load,
    messages,
    non_risk_unit,
    requirement,
    requirement_by_period,
    solve,
    standing_data,
    violations,
)
from small import line, lmp, mw, near, offer, product_price, unit

SMELTER = load("smelter")


def envelope(resource, low, medium, high):
    points = {"low_load_reserve_mw": low, "medium_load_reserve_mw": medium, "high_load_reserve_mw": high}
    return standing_data(resource, "contingency", **points)


def test_risk_counts_output_own_reserve_and_secondary_units_or_else_the_minimum():
    result = solve(
        [unit("big", (200, 10)), unit("tied", (50, 20), secondary_risk=True), non_risk_unit("h", (500, 100)), SMELTER],
        [300, 220, 10],
        [offer("big", "contingency", 20, 0.1), offer("smelter", "contingency", 1000, 2)],
        requirements=[requirement("contingency", 100)],
        sg_standing=[standing_data("big", "contingency", effectiveness=0.5, generation_max_mw=300)],
    )
    # A MW of big's own reserve adds only 1.5 x 0.5 to the risk, so all 20 clear.
    risk = [1.5 * (200 + 10 + 50), 1.5 * (200 + 10 + 20), 100]
    assert column(result, "sg_reserve", "risk_mw") == near(risk)
    assert mw(result, "smelter", "contingency") == near([each - 20 for each in risk])
    # When `tied` is marginal, its MW needs 1.5 of reserve at 2.
    assert lmp(result) + product_price(result, "contingency") == near([100, 23, 10, 2, 2, 2])


def test_load_damping_lowers_the_risk_and_turbine_damping_raises_it():
    units = [
        unit("big", (200, 10), damping=True),
        non_risk_unit("turbine", (300, 50), damping=True),
        load("mill", (30, 500)),
        unit("outbound", (20, 500), kind="export"),
        SMELTER,
    ]
    response = {"intertie_contribution": 2, "frequency_deviation": 0.5, "load_damping": 0.1, "turbine_damping": 0.2}
    settings = {f"primary.{name}": value for name, value in response.items()}
    result = solve(units, [250], [offer("smelter", "primary", 1000, 5)], settings)
    # Purchases are 280 MW without the export. Only the other turbine's 100 MW are damped.
    assert column(result, "sg_reserve", "risk_mw") == near([200 - 2 * 0.5 * 0.1 * 280 + 0.2 * 100])
    assert lmp(result) + product_price(result, "primary") == near([50 + 0.2 * 5, 5])


def test_a_group_s_price_follows_its_last_block_in_use():
    blocks = [("a", 40, 0.9), ("a", 80, 0.5), ("b", None, 0.6)]
    result = solve(
        [non_risk_unit("g", (100, 10)), SMELTER, load("mill")],
        [50] * 3,
        [offer("smelter", "contingency", 200, 9), offer("mill", "contingency", 100, 30)],
        requirements=requirement_by_period("contingency", 18, 46, 62),
        sg_standing=[
            standing_data("smelter", "contingency", group="a"),
            standing_data("mill", "contingency", group="b"),
        ],
        sg_groups=[
            {"group": name, "product": "contingency", "up_to_mw": end, "effectiveness": share}
            for name, end, share in blocks
        ],
    )
    # An effective MW costs 9 / 0.9 for 36 MW, 9 / 0.5 for 20 more, and then 30 / 0.6. The schedule is of raw MW.
    assert mw(result, "smelter", "contingency") + mw(result, "mill", "contingency") == near([20, 60, 80, 0, 0, 10])
    assert product_price(result, "contingency") == near([10, 18, 50])
    assert cells(result, "sg_reserve_groups", "effective_mw", group="a") == near([18, 46, 56])
    assert cells(result, "sg_reserve_groups", "mrp", group="a") == near([10 * 0.9, 18 * 0.5, 50 * 0.5])
    assert cells(result, "sg_reserve_groups", "mrp", group="b") == near([10 * 0.6, 18 * 0.6, 50 * 0.6])
    assert cells(result, "settlement", "revenue", resource="smelter") == near([(20 * 9 + 60 * 9 + 80 * 25) / 2])


def test_reserve_is_a_proportion_of_output_and_each_class_has_the_same_headroom():
    offers = [offer("g", "contingency", 100, 1), offer("g", "primary", 100, 2), offer("g", "regulation", 20, 1)]
    result = solve(
        [non_risk_unit("g", (200, 20)), non_risk_unit("h", (300, 60)), SMELTER],
        [60, 200],
        [*offers, offer("smelter", "contingency", 100, 100)],
        requirements=[requirement("contingency", 40), requirement("primary", 30), requirement("regulation", 10)],
        sg_standing=[
            standing_data("g", "contingency", reserve_proportion=0.5, generation_max_mw=150),
            standing_data("g", "primary", generation_max_mw=150),
        ],
    )
    # First half of 60 MW, and one more MW of load saves 99 / 2. Then 150 - 40 - 10, with primary inside those 40.
    assert mw(result, "g") + mw(result, "g", "contingency") + mw(result, "g", "primary") == near(
        [60, 100, 30, 40, 30, 30]
    )
    assert lmp(result) == near([20 - 99 / 2, 60])
    prices = [product_price(result, name) for name in ("contingency", "primary", "regulation")]
    assert prices == [near([100, 1 + 40]), near([2, 2]), near([1, 1 + 40])]


def test_each_segment_of_the_envelope_binds_in_turn():
    result = solve(
        [non_risk_unit("g", (200, 20), max_mw=300, low_load_mw=40, standing_max_mw=200), SMELTER],
        [100, 160, 190],
        [offer("g", "contingency", 100, 1), offer("smelter", "contingency", 100, 11)],
        requirements=[requirement("contingency", 100)],
        sg_standing=[envelope("g", 30, 52, 40)],
    )
    # Through (40, 30), (150, 52), (180, 40) and (200, 0), the slopes are 0.2, -0.4 and -2. g's reserve saves 10.
    assert mw(result, "g", "contingency") == near([30 + 0.2 * 60, 52 - 0.4 * 10, 40 - 2 * 10])
    assert lmp(result) + product_price(result, "contingency") == near([20 - 2, 20 + 4, 20 + 20, 11, 11, 11])


def test_only_primary_reserve_needs_the_low_load():
    result = solve(
        [non_risk_unit("cheap", (200, 20)), non_risk_unit("g", (200, 50), low_load_mw=40), SMELTER],
        [100, 100],
        [offer("g", "primary", 30, 1), offer("g", "contingency", 30, 1), offer("smelter", "primary", 100, 61)],
        requirements=[*requirement_by_period("primary", 10, 25), requirement("contingency", 10)],
    )
    # Running at 40 MW costs 1,200 more. That saves 60 x 10 at first, and then 60 x 25.
    assert mw(result, "g") + mw(result, "g", "primary") + mw(result, "g", "contingency") == near([0, 40, 0, 25, 10, 10])
    assert lmp(result) + product_price(result, "primary") == near([20, 20, 61, 1])


def test_reserve_beyond_a_limit_is_the_facility_s_violation():
    result = solve(
        [non_risk_unit("g", (200, 20)), non_risk_unit("idle", (200, 900), low_load_mw=40, standing_max_mw=200)],
        [60],
        [offer("g", "contingency", 100, 1), offer("idle", "contingency", 10, 500)],
        {"penalty.facility": 50},
        requirements=[requirement("contingency", 50)],
        sg_standing=[
            standing_data("g", "contingency", reserve_proportion=0.5, generation_max_mw=100),
            envelope("idle", 10, 120, 60),
        ],
    )
    # g is 20 MW past its proportion and 10 past its maximum. idle's first segment, of slope 1, is -30 at no output.
    assert mw(result, "g", "contingency") + mw(result, "idle") == near([50, 0])
    assert violations(result) == near({"facility_violation": 20 + 10 + 30})
    assert lmp(result) + product_price(result, "contingency") == near([20 - 50 / 2 + 50, 1 + 50 + 50])
    assert "envelope of idle is below 0 at no output" in messages(result)


def test_energy_ramping_reduces_contingency_reserve_but_not_primary():
    result = solve(
        [non_risk_unit("g", (300, 20), initial_mw=100), SMELTER],
        [130, 130, 70],
        [offer("g", "contingency", 100, 1), offer("g", "primary", 100, 1), offer("smelter", "contingency", 100, 10)],
        requirements=[requirement("contingency", 80), requirement("primary", 20)],
        sg_standing=[
            standing_data("g", "contingency", max_response_mw=40, combined_proportion=0.5),
            standing_data("g", "primary", max_response_mw=5),
        ],
    )
    # Ten minutes are a third of the changes of 30, 0 and -60 MW. At last half of 70 is less than 40. Reserve saves 9.
    assert mw(result, "g", "contingency") == near([40 - 10, 40, 35 + 20])
    assert lmp(result) == near([20 + 9 / 3, 20 + 9 / 3, 20 + 9 / 3 - 9 / 2])
    assert mw(result, "g", "primary") == near([20] * 3)
    assert "not above sg_mce.facilities.combined_ramp_seconds" in messages(result)


def test_load_response_is_limited_by_zone_by_risk_and_system_wide():
    loads = [
        load("smelter", load_zone="east"),
        load("mill", (20, 10), load_zone="east"),
        load("port", load_zone="west"),
    ]
    result = solve(
        [non_risk_unit("g", (500, 50)), *loads],
        [100, 100],
        [
            offer("smelter", "contingency", 100, 1),
            offer("port", "contingency", 100, 5),
            offer("g", "contingency", 200, 20),
        ],
        {"contingency.load_share_max": 0.8, "loads.response_max_mw": 70},
        requirements=requirement_by_period("contingency", 40, 100),
        sg_load_zones=[{"load_zone": "east", "max_response_mw": 30}, {"load_zone": "west", "max_response_mw": 1000}],
    )
    # Curtailing saves 40 a MW, so curtailment takes 20 of the east's 30. Loads may give 0.8 x 40, and then 70 - 20.
    assert column(result, "sg_system", "curtailed_mw") + mw(result, "smelter", "contingency") == near([20, 20, 10, 10])
    assert mw(result, "port", "contingency") + mw(result, "g", "contingency") == near([22, 40, 8, 50])
    assert lmp(result) + product_price(result, "contingency") == near([50, 50, 20, 20])


def test_a_load_is_curtailed_or_gives_reserve_but_not_both():
    rivals = [offer("g", "contingency", 100, price, interval=interval) for interval, price in ((1, 6), (2, 31))]
    result = solve(
        [non_risk_unit("g", (500, 50)), load("mill", (20, 40))],
        [100, 100],
        [offer("mill", "contingency", 20, 1), *rivals],
        requirements=[requirement("contingency", 50)],
    )
    # Curtailment saves 20 x 10. The mill's reserve saves 20 x 5 at first, and then 20 x 30.
    assert mw(result, "mill") + mw(result, "mill", "contingency") == near([0, -20, 0, 20])
    assert lmp(result) + product_price(result, "contingency") == near([50, 50, 6, 31])


def test_a_class_is_active_only_with_an_offer_or_a_requirement():
    result = solve([unit("g", (200, 50))], [100], requirements=[requirement("primary", 30)])
    # All 100 MW of primary are short: a fifth, then down to the minimum, then the rest. Contingency costs nothing.
    assert violations(result) == near({"primary_shortfall_1": 20, "primary_shortfall_2": 50, "primary_shortfall_3": 30})
    assert column(result, "sg_reserve", "product") == ["primary"]
    assert column(result, "sg_reserve", "raw_price") + product_price(result, "primary") == near([4500, 4250])
    assert lmp(result) == near([50 + 0.2 * 310 + 0.8 * 2550])
    idle = solve([unit("g", (200, 50), risk_generator=True)], [100])
    assert lmp(idle) == near([50])
    assert not {"sg_reserve", "sg_regulation"} & set(idle.tables)
    assert "the risk of g is not covered" in messages(idle)


def with_other_products(settings):
    prices = {"fast": 1, "spin": 2, "reg_up": 3, "flex_up": 4}
    return solve(
        [
            unit("g", (200, 50), bus="a"),
            non_risk_unit("spare", (1000, 900), bus="a"),
            non_risk_unit("local", (100, 900), bus="b"),
        ],
        {"a": [100]},
        [*(offer("spare", product, 500, price) for product, price in prices.items()), offer("local", "spin", 50, 7)],
        settings,
        buses=[{"bus": "a", "zone": "main"}, {"bus": "b", "zone": "isle"}],
        branches=[line("ab", "a", "b")],
        products=[{"product": "fast", "direction": "up", "counts_toward": "spin"}],
        requirements=[requirement("spin", 20), requirement("spin", 5, region="isle"), requirement("flex_up", 15)],
        demand_curves=[{"product": "spin", "up_to_mw": 300, "price": 3}],
    )


def test_a_setting_maps_the_case_s_products_onto_the_classes():
    result = with_other_products({"primary.product": "fast"})
    # `fast` covers g's 100 MW and `spin` 1.5 times that, with no substitution. The rest is the standard market's.
    assert [mw(result, "spare", name)[0] for name in ("fast", "spin", "flex_up")] == near([100, 150 - 5, 15])
    assert mw(result, "local", "spin") + product_price(result, "spin", "isle") == near([5, 7])
    assert [product_price(result, name)[0] for name in ("fast", "spin", "flex_up")] == near([1, 2, 4])
    assert lmp(result, "a") == near([50 + 1 + 1.5 * 2])
    assert "fast does not count toward another" in messages(result)
    assert "demand curve of spin is not used" in messages(result)
    assert "sg_mce.regulation.product = reg_up" in messages(result, "assumptions")


def test_a_class_that_is_mapped_to_none_leaves_its_product_to_the_standard_market():
    result = with_other_products({"contingency.product": "none"})
    # There is no risk. `fast` meets the 20 MW and the curve's 300, but for the island's 5.
    assert mw(result, "spare", "fast") + product_price(result, "spin") + lmp(result, "a") == near([315, 1, 50])
    assert "sg_reserve" not in result.tables
