"""Eligibility, ancillary services, mileage and flexible ramp, and their requirements."""

from caiso_cases import (
    HOURLY,
    OFFLINE,
    PACK,
    column_where,
    first_interval_mw,
    interval_requirements,
    messages,
    product_prices,
    ramp_curve,
    ramp_rates,
    requirement,
    service,
    solve,
    with_backstop,
    zero_price_offers,
)
from small import lmp, mw, near, offer, on, product_price, unit


def test_energy_virtuals_and_commitment_clear_together():
    # steam saves (30 - 20) * 60 an hour above its minimum and 30 * 40 - 1000 on it: 200 in a quarter, for a start of
    # 150. Demand is 100 + 20 + 10 + 15, of which virtual supply meets the last 45.
    units = [
        unit("steam", (100, 20), min_mw=40, min_load_cost=1000, startup_cost=150, initial_status_h=-5),
        unit("virtual", (200, 30), kind="virtual_supply"),
        unit("virtual_load", (20, 45), (50, 25), kind="virtual_demand"),
        unit("mill", (10, 60), kind="load"),
        unit("out", (15, 70), kind="export"),
    ]
    result = solve(PACK, units, [100])
    assert first_interval_mw(result, "energy", "steam", "virtual", "virtual_load", "mill", "out") == near(
        [100, 45, -20, -10, -15]
    )
    assert lmp(result) == near([30])
    assert result.summary["cost"] == near(150 + (1000 + 60 * 20 + 45 * 30 - 20 * 45 - 10 * 60 - 15 * 70) / 4)


def test_only_eligible_resources_are_awarded():
    units = [
        unit("certified", (100, 90)),
        unit("virtual", (100, 90), kind="virtual_supply"),
        unit("out", (100, 90), kind="export"),
        unit("block", (100, 90), kind="import", hourly=True),
        unit("no_bid", max_mw=100),
        unit("expensive", (100, 1200)),
    ]
    names = ["certified", "virtual", "out", "block", "no_bid"]
    offers = [row for name in names for row in zero_price_offers(name, spin=30, flex_up=10)] + [
        offer("expensive", "spin", 5, 300)
    ]
    result = solve(
        "eligibility bid_limits",
        **with_backstop(units, offers, spin=20, flex_up=15),
        caiso_services=[service("certified", "spin", certified_mw=12)],
    )
    # Each has room for both offers, and is awarded them in full if it is eligible.
    assert first_interval_mw(result, "spin", *names) == near([12, 0, 0, 30, 30])
    assert first_interval_mw(result, "flex_up", *names) == near([10, 0, 10, 0, 0])
    assert product_prices(result, "spin", "flex_up") == near([20, 15])
    for words in ("it is virtual", "it is an export", "it is hourly", "no energy offer", "-150 to 1000", "0 to 250"):
        assert words in messages(result)


def test_mileage_lies_between_regulation_and_its_multiple():
    offers = [offer("slow", "reg_up", 50, 5), offer("fast", "reg_up", 50, 8), offer("slow", "reg_down", 10, 3)]
    offers += [offer(name, "mileage_up", 500, 1) for name in ("slow", "fast")]
    multipliers = [("slow", "reg_up", 2), ("fast", "reg_up", 4), ("slow", "reg_down", 3)]
    result = solve(
        "mileage",
        [unit("slow", (500, 20)), unit("fast", (500, 30))],
        [100] * 3,
        offers,
        {"mileage.up_multiplier": 3},
        products=[{"product": f"mileage_{way}", "direction": way} for way in ("up", "down")],
        requirements=[
            requirement("reg_up", 20),
            *interval_requirements("mileage_up", 50, 100, 10),
            requirement("mileage_down", 90),
        ],
        caiso_services=[service(name, product, mileage_multiplier=times) for name, product, times in multipliers],
    )
    # s + f = 20 and 2 s + 4 f = 50; then 60, which is 3 * 20 and less than 100; then the 20 MW bring more than enough.
    assert mw(result, "slow", "reg_up") + mw(result, "fast", "reg_up") == near([15, 10, 20, 5, 10, 0])
    assert mw(result, "slow", "mileage_up") + mw(result, "fast", "mileage_up") == near([30, 20, 20, 20, 40, 0])
    # r + 2 (m - 1) = 5 and r + 4 (m - 1) = 8. In interval 3 a MW of regulation pays for its own MW of mileage.
    assert product_price(result, "reg_up") + product_price(result, "mileage_up") == near([2, 2, 6, 2.5, 2.5, 0])
    # Downward, the requirement is cut to the 3 * 10 that the offer can bring.
    assert mw(result, "slow", "reg_down") + mw(result, "slow", "mileage_down") == near([10] * 3 + [30] * 3)
    assert result.summary["penalty_cost"] == 0


def test_ancillary_services_fit_in_ten_minutes_and_offline_awards_need_a_fast_start():
    units = [
        unit("steady", (100, 10), max_mw=300, **ramp_rates(2, 3)),
        unit("ranged", (80, 10), max_mw=300),
        unit("quick", (100, 90), min_mw=20, start_minutes=10, **ramp_rates(5), **OFFLINE),
        unit("late", (100, 90), min_mw=20, start_minutes=11, **OFFLINE),
        unit("resting", (100, 90), min_mw=20, start_minutes=2, min_down_h=6, **OFFLINE),
        unit("small", (30, 90), min_mw=20, start_minutes=2, **ramp_rates(5), **OFFLINE),
    ]
    offers = zero_price_offers("steady", reg_up=12, spin=5, non_spin=100, reg_down=100) + zero_price_offers(
        "ranged", spin=100
    )
    offers += zero_price_offers("quick", reg_up=100, reg_down=100, spin=100, non_spin=100)
    offers += (
        zero_price_offers("late", non_spin=100)
        + zero_price_offers("small", non_spin=100)
        + zero_price_offers("resting", non_spin=100)
    )
    result = solve(
        "time_domain shared_ramping",
        **with_backstop(units, offers, reg_up=25, spin=20, non_spin=15, reg_down=10),
        caiso_ramp_rates=ramp_curve("ranged", (100, 5), (300, 1)),
    )
    products = ("reg_up", "spin", "non_spin", "reg_down")
    # 10 * 2 MW up, the highest-priced first, and 10 * 3 down.
    assert [mw(result, "steady", product)[0] for product in products] == near([12, 5, 3, 30])
    # From 80 MW, 4 minutes reach 100, and 6 more add 6.
    assert mw(result, "ranged") + mw(result, "ranged", "spin") == near([80, 26])
    # quick just reaches its minimum. small could reach 60, but has only 30. resting may not start for an hour yet.
    assert [mw(result, "quick", product)[0] for product in products] == near([0, 0, 20, 0])
    assert first_interval_mw(result, "non_spin", "late", "small", "resting") == near([0, 30, 0])
    assert product_prices(result, *products) == near([25, 20, 15, 10])


def test_state_of_charge_sustains_each_award():
    products = ("reg_up", "spin", "flex_up", "reg_down")
    units = [unit(name, (100, 90), kind="storage", energy_mwh=16, initial_mwh=10) for name in products]
    offers = [offer(name, name, 100, 0) for name in products]
    result = solve("state_of_charge", **with_backstop(units, offers, **dict.fromkeys(products, 5)))
    # 10 MWh last for 60, 30 and 15 minutes, and the 6 MWh of room for 60.
    assert [mw(result, name, name)[0] for name in products] == near([10, 20, 40, 6])
    assert product_prices(result, *products) == near([5] * 4)


def test_flexible_ramp_is_limited_by_economic_limits_ramp_and_start_up_time():
    units = [
        unit("bid_end", (60, 10), (100, 90), max_mw=150),
        unit("scheduled", (100, 10), economic_min_mw=30),
        unit("slow", (60, 10), (300, 90), initial_mw=50, **ramp_rates(2)),
        unit("modest", (100, 90)),
        unit("certified", (100, 90)),
        unit("quick", (100, 90), min_mw=20, start_minutes=15, **ramp_rates(5), **OFFLINE),
        unit("late", (100, 90), min_mw=20, start_minutes=16, **OFFLINE),
    ]
    offers = [row for name in ("bid_end", "slow", "quick", "late") for row in zero_price_offers(name, flex_up=500)]
    offers += [row for name in ("scheduled", "slow", "quick") for row in zero_price_offers(name, flex_down=500)]
    result = solve(
        "flexible_ramp",
        **with_backstop(units, offers + zero_price_offers("modest", flex_up=5), flex_up=20, flex_down=15),
        caiso_services=[service("certified", "flex_up", certified_mw=float("inf"))],
    )
    # Up: to the end of the bid; 30 MW of ramp less the rise of 10; the offer; the whole bid; the minimum; nothing.
    names = ("bid_end", "slow", "modest", "certified", "quick", "late")
    assert first_interval_mw(result, "flex_up", *names) == near([40, 20, 5, 100, 20, 0])
    # Down: to the self-schedule; 30 MW of ramp and the rise; nothing while off.
    assert first_interval_mw(result, "flex_down", "scheduled", "slow", "quick") == near([70, 40, 0])
    assert lmp(result) + product_prices(result, "flex_up", "flex_down") == near([50, 20, 15])


def test_flexible_ramp_has_no_demand_curve_and_no_cascade():
    # The curve would buy 50 MW more, and spin at 1 would replace flex at 8. Both take room from energy, at 30 - 20.
    result = solve(
        "flexible_ramp",
        [unit("cheap", (100, 20)), unit("expensive", (100, 30))],
        [100],
        [offer("cheap", "flex_up", 100, 8), offer("cheap", "spin", 100, 1)],
        requirements=[requirement("flex_up", 20), requirement("spin", 5)],
        products=[{"product": "spin", "counts_toward": "flex_up"}],
        demand_curves=[{"product": "flex_up", "up_to_mw": 50, "price": 100}],
    )
    assert [mw(result, "cheap", product)[0] for product in ("energy", "flex_up", "spin")] == near([75, 20, 5])
    assert product_prices(result, "flex_up", "spin") == near([18, 11])
    assert "demand curve of flex_up is not used" in messages(result)
    assert "no cascade" in messages(result)


def test_flexible_ramp_down_spans_the_minimum_only_if_the_unit_could_stop():
    running = {"min_mw": 40, "initial_status_h": 1}
    units = [
        unit("free", (100, 10), **running),
        unit("must", (100, 10), **running, must_run=True),
        unit("fresh", (100, 10), **running, min_up_h=2),
        unit("scheduled", (100, 10), **running, economic_min_mw=50),
        unit("holding", (100, 10), **running),
    ]
    names = [row["resource"] for row in units]
    offers = [offer(name, "flex_down", 500, 0) for name in names] + zero_price_offers("holding", reg_down=10)
    result = solve("flex_below_minimum", **with_backstop(units, offers, flex_down=20, reg_down=200))
    # Each runs at 100 MW. Regulation earns 10 * 200, more than the 50 * 20 of flex that it rules out.
    assert first_interval_mw(result, "flex_down", *names) == near([100, 60, 60, 50, 50])
    assert mw(result, "holding", "reg_down") + on(result, "free") == near([10, 1])
    assert product_prices(result, "flex_down", "reg_down") == near([20, 200])


def test_requirements_are_percentiles_of_the_forecast_errors():
    # Of -60 to 140, the percentiles lie 5 MW inside each end. Hour 1 has 0 to 40: 39 up, and nothing below 0.
    errors = [{"error_mw": error} for error in range(-60, 141)] + [{"hour": 1, "error_mw": e} for e in range(41)]
    offers = [offer("g", "flex_up", 500, 3), offer("g", "flex_down", 500, 2)]
    result = solve(
        "flex_requirements flexible_ramp",
        [unit("g", (500, 20))],
        [200] * 2,
        offers,
        HOURLY,
        caiso_forecast_errors=errors,
    )
    assert mw(result, "g", "flex_up") + mw(result, "g", "flex_down") == near([135, 39, 55, 0])
    assert column_where(result, "caiso_flex_requirements", "mw") == near([135, 39, 55, 0])
    assert product_prices(result, "flex_up", "flex_down") == near([3, 2])
