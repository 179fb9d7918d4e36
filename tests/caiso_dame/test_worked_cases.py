"""Small cases whose answers follow from the draft by hand, each through the whole pack."""

from caiso_cases import (
    HOURLY,
    OFFLINE,
    PACK,
    column_where,
    first_interval_mw,
    intertie_members,
    interval_requirements,
    pass_names,
    product_prices,
    ramp_rates,
    requirement,
    service,
    solve,
    with_backstop,
    zero_price_offers,
    zones,
)
from small import flow, line, lmp, mw, near, offer, on, product_price, unit


def test_flexible_ramp_is_priced_at_its_opportunity_cost():
    # Interval 2 needs 420 + 170 MW. g1 has 500, so g2 must reach 90, from 40 MW in interval 1 at 30 - 25 each.
    units = [unit("g1", (500, 25)), unit("g2", (500, 30), **ramp_rates(50 / 15), initial_mw=0)]
    result = solve(PACK, units, [420, 420], requirements=interval_requirements("flex_up", 0, 170))
    assert mw(result, "g1") + mw(result, "g2") == near([380, 420, 40, 0])
    assert [mw(result, name, "flex_up")[1] for name in ("g1", "g2")] == near([80, 90])
    assert (lmp(result), product_price(result, "flex_up")) == (near([25, 30]), near([0, 5]))


def test_a_higher_quality_service_substitutes_for_a_lower():
    # Regulation at 4 fills the 30 MW of regulation and spin. With only 20 MW of non-spin, the 60 MW need 5 of spin.
    offers = [offer("g", "reg_up", 35, 4), offer("g", "spin", 50, 6)]
    offers += [offer("g", "non_spin", 100, 1, interval=1), offer("g", "non_spin", 20, 1, interval=2)]
    required = [requirement("reg_up", 10), requirement("spin", 20), requirement("non_spin", 30)]
    result = solve(PACK, [unit("g", (500, 20))], [100, 100], offers, requirements=required)
    upward = ("reg_up", "spin", "non_spin")
    assert [mw(result, "g", product) for product in upward] == [near([30, 35]), near([0, 5]), near([30, 20])]
    assert product_prices(result, *upward) + product_prices(result, *upward, interval=2) == near([4, 4, 1, 6, 6, 6])
    assert result.summary["cost"] == near((2 * 100 * 20 + 150 + 190) / 4)


def test_a_loss_penalty_factor_reverses_the_merit_order():
    # A fixed 100 MW on the line lose 2 * 100 / 4200 = 1 - 1 / 1.05 of the next MW. Delivered, g1 costs 21.
    units = [unit("g1", (500, 20), bus="a"), unit("g2", (500, 20.5), bus="b")]
    lines = [line("ab", "a", "b", resistance=1 / 42)]
    result = solve(PACK, units, {"a": [-100], "b": [300]}, settings={"losses.power_flow": "dc"}, branches=lines)
    assert first_interval_mw(result, "energy", "g1", "g2") == near([0, 200 + 100 / 42], 1e-3)
    assert lmp(result, "a", "energy") + lmp(result, "a") + lmp(result, "a", "loss") == near(
        [20.5, 19.5238, -0.9762], 1e-4
    )


def test_ramp_limits_online_at_a_start_and_offline():
    quick = {"min_mw": 20, "start_minutes": 6, **ramp_rates(5), **OFFLINE}
    units = [
        unit("online", (500, 10), **ramp_rates(10), initial_mw=100),
        unit("starting", (500, 10), **ramp_rates(10), min_mw=50, initial_status_h=-5),
        unit("reserve", (500, 90), **quick),
        unit("flex", (500, 90), **quick),
    ]
    offers = zero_price_offers("online", reg_up=40, spin=30, flex_up=25) + zero_price_offers(
        "starting", reg_up=10, flex_up=15
    )
    offers += zero_price_offers("reserve", non_spin=500) + zero_price_offers("flex", flex_up=500)
    result = solve(
        PACK,
        **with_backstop(units, offers, reg_up=200, spin=150, non_spin=100, flex_up=120),
        settings={"ramp_sharing.spin": 0.5},
        caiso_services=[service("online", "reg_up", initial_mw=20), service("online", "spin", initial_mw=30)],
    )
    # Each award is worth more than the 40 that energy earns. The rise is 150 - (20 + 40) / 2 - 30 / 2 - 25.
    assert mw(result, "online") == near([100 + 80])
    assert mw(result, "starting") == near([50 + 75 - 10 - 15])
    # After 6 minutes' start, 4 are left of the 10 and 9 of the 15.
    assert mw(result, "reserve", "non_spin") + mw(result, "flex", "flex_up") == near([20 + 5 * 4, 20 + 5 * 9])
    assert on(result, "reserve") + on(result, "flex") == [0, 0]
    assert lmp(result) + product_prices(result, "reg_up", "spin", "non_spin", "flex_up") == near(
        [50, 200, 150, 100, 120]
    )


def test_exports_make_room_for_imported_energy_but_not_for_reserve():
    units = [unit("in", (700, 90), kind="import"), unit("out", (200, 100), kind="export")]
    offers = [offer("in", "energy", 600, 10, interval=1), offer("in", "energy", 700, 90, interval=1)]
    offers += zero_price_offers("in", spin=50, flex_up=30) + zero_price_offers("out", flex_up=10)
    limits = [{"intertie": "tie", "import_limit_mw": 500}, {"intertie": "tie", "interval": 3, "import_limit_mw": 60}]
    result = solve(
        PACK,
        **with_backstop(units, offers, 3, spin=150, flex_up=120),
        caiso_interties=limits,
        caiso_intertie_members=intertie_members("tie", "in", "out"),
    )
    # 600 + 50 + 30 - (200 - 10), and then the same with no import. In 60 MW, spin goes before the cheaper flex.
    assert column_where(result, "caiso_intertie_use", "import_mw") == near([490, -110, -140])
    assert column_where(result, "caiso_intertie_use", "import_capacity_mw") == near([90, 90, 60])
    assert mw(result, "in") + mw(result, "in", "spin") == near([600, 0, 0, 50, 50, 50])
    assert column_where(result, "caiso_intertie_prices", "price", resource="in", product="spin") == near(
        [150, 150, 150 - 120]
    )


def test_a_regional_export_limit_covers_energy_and_capacity_and_moves_their_prices():
    units = [unit("g", (200, 10), (400, 80), bus="north")]
    given = with_backstop(
        units,
        zero_price_offers("g", spin=80, flex_up=60, flex_down=10, reg_down=25),
        2,
        [requirement("spin", 50, region="north"), requirement("reg_down", 15, region="north")],
        "south",
        spin=150,
        flex_up=120,
        flex_down=70,
        reg_down=30,
    )
    given["demand"]["north"] = [100, 100]
    limits = [
        {"region": "north", "export_limit_mw": 500, "import_limit_mw": 500, "flex_up_mw": 40, "flex_down_mw": 30},
        {"region": "north", "interval": 2, "export_limit_mw": 150},
    ]
    result = solve(
        PACK, **given, buses=zones("north", "south"), branches=[line("path", "north", "south")], caiso_regions=limits
    )
    # Export: 100 + (80 - 50) + (60 - 40) + (30 - 10). Import: 25 - 15.
    assert column_where(result, "caiso_region_use", "export_mw") == near([170, 150])
    assert column_where(result, "caiso_region_use", "import_mw") == near([10, 10])
    # Energy is the cheapest to give up, at 50 - 10. That comes off what takes up the limit, and adds to flex down.
    assert mw(result, "g") + lmp(result, "north") + lmp(result, "south") == near([200, 180, 50, 10, 50, 50])
    assert product_prices(result, "spin", "flex_up", "flex_down", "reg_down", region="north", interval=2) == near(
        [110, 80, 110, 30]
    )


PATH = [line("one", "a", "b", 350), line("two", "a", "b", 350)]
FLEET = [
    unit("g1", (900, 30), bus="a", **ramp_rates(90)),
    unit("g2", (900, 50), bus="b", **ramp_rates(10)),
    unit("g3", (400, 35), bus="b", **ramp_rates(100)),
]


def test_a_path_with_no_contingency_and_with_a_preventive_one():
    # In interval 1 the line that is left may carry all 700 MW, and in interval 2 only 350. g2 makes up the rest.
    result = solve(
        PACK,
        FLEET,
        {"b": [1200, 1200]},
        settings=HOURLY,
        branches=PATH,
        contingencies=[{"contingency": "loss", "branch": "two"}],
        branch_availability=[{"branch": "one", "interval": 1, "emergency_limit_mw": 800}],
    )
    assert mw(result, "g1") + mw(result, "g2") + mw(result, "g3") == near([700, 350, 100, 450, 400, 400])
    assert lmp(result, "a") + lmp(result, "b") == near([30, 30, 50, 50])
    assert result.summary["cost"] == near(40_000 + 47_000)


def test_corrective_capacity_allows_the_full_pre_contingency_flow():
    # b must be able to rise 350 MW. g2 gives 20 * 10, so g3 backs off 150 at 50 - 35 each.
    lost = [{"corrective": "loss", "branch": "two"}]
    result = solve(PACK, FLEET, {"b": [1200]}, settings=HOURLY, branches=PATH, caiso_corrective_contingencies=lost)
    assert first_interval_mw(result, "energy", "g1", "g2", "g3") == near([700, 250, 250])
    assert lmp(result, "a") + lmp(result, "b") + [result.summary["cost"]] == near([30, 50, 42_250])
    assert column_where(result, "caiso_corrective_moves", "mw") == near([-350, 200, 150])
    assert column_where(result, "caiso_corrective_prices", "price") == near([0, 15])
    # The other 5 of the 20 between the buses fall on the path, half of whose MW take each line.
    assert column_where(result, "constraints", "shadow_price", constraint="corrective_flow") == near([15])
    assert (flow(result, "one", "shadow_price")[0] + flow(result, "two", "shadow_price")[0]) / 2 == near(5)


def test_three_pivotal_suppliers_and_the_bids_that_are_mitigated():
    units = [
        unit("far", (1000, 40), bus="a"),
        unit("s300", (300, 90), bus="b"),
        unit("s200", (200, 95), bus="b"),
        unit("s100", (20, 30), (50, 70), (100, 90), bus="b"),
        unit("s60", (20, 30), (40, 70), (60, 90), bus="b"),
        unit("s40", (40, 95), bus="b"),
    ]
    bids = [{"resource": "s100", "up_to_mw": 100, "price": 55}, {"resource": "s60", "up_to_mw": 60, "price": 35}]
    lines = [line("one", "a", "b", 100), line("two", "a", "b")]
    result = solve(PACK, units, {"b": [440]}, settings=HOURLY, branches=lines, caiso_default_bids=bids)
    # b supplies 240 MW at a shift factor of -0.5, and has 60 + 40 without its three largest.
    (path,) = result.table("caiso_paths").itertuples()
    assert [path.shadow_price, path.demand_mw, path.residual_mw, path.supply_index] == near([100, 120, 50, 50 / 120])
    assert (path.competitive, path.pivotal) == (0, "s300, s200, s100")
    # The competitive price is 90 - 0.5 * 100, so the blocks become 30/55/55 and 30/40/40. s300 has no default bid.
    assert column_where(result, "caiso_mitigated", "resource") == ["s100", "s60"]
    assert column_where(result, "caiso_mitigated", "constraints") == ["branch_flow one"] * 2
    assert column_where(result, "caiso_mitigated", "competitive_lmp") == near([40, 40])
    assert column_where(result, "caiso_mitigated", "energy_cut") == near([90 - 55, 90 - 40])
    assert first_interval_mw(result, "energy", "s300", "s100", "s60") + lmp(result, "b") == near([80, 100, 60, 90])
    assert result.summary["cost"] == near(200 * 40 + 80 * 90 + (20 * 30 + 80 * 55) + (20 * 30 + 40 * 40))
    assert pass_names(result) == ["trial run", "mitigated run"]


def test_reserve_prices_fall_along_the_cascade_and_a_nested_region_adds_to_them():
    # The offers are CAISO's prices for hour 21 of 31 March 2021. Regulation is the cheapest way to meet spin, in the
    # system and in the south, whose own non-spin leaves its last row slack.
    units = [unit("n", (500, 20), bus="north"), unit("s", (500, 30), bus="south")]
    offers = [offer("n", "reg_up", 100, 12.6351), offer("n", "non_spin", 100, 9.42)]
    offers += [offer("s", "reg_up", 100, 14.89729), offer("s", "non_spin", 5, 1)]
    required = [
        requirement("reg_up", 10),
        requirement("spin", 30),
        requirement("non_spin", 30),
        requirement("spin", 15, region="south"),
    ]
    grid = {"buses": zones("north", "south"), "branches": [line("path", "north", "south")]}
    result = solve(PACK, units, {"south": [100]}, offers, requirements=required, **grid)
    assert first_interval_mw(result, "reg_up", "n", "s") + first_interval_mw(result, "non_spin", "n", "s") == near(
        [25, 15, 25, 5]
    )
    assert product_prices(result, "reg_up", "spin", "non_spin") == near([12.6351, 12.6351, 9.42])
    assert product_prices(result, "reg_up", "spin", "non_spin", region="south") == near(
        [12.6351 + 2.26219] * 2 + [9.42]
    )


def test_an_lmp_is_the_sum_of_energy_congestion_and_loss_components():
    # The full line loses 0.01 * 100 ** 2 / 100 = 1 MW, and 2% of the next. Congestion is the rest of 20 - 50.
    units = [unit("g1", (500, 20), bus="a"), unit("g2", (500, 50), bus="b")]
    lines = [line("ab", "a", "b", 100, resistance=0.01)]
    result = solve(PACK, units, {"b": [200]}, settings={"losses.power_flow": "dc"}, branches=lines)
    assert first_interval_mw(result, "energy", "g1", "g2") == near([100, 101], 1e-3)
    parts = [lmp(result, bus, part)[0] for bus in "ab" for part in ("lmp", "energy", "congestion", "loss")]
    assert parts == near([20, 50, -29, -1, 50, 50, 0, 0], 1e-3)
