"""The capacity limits of 3.12 and the shared ramps of 3.11."""

from caiso_cases import (
    OFFLINE,
    first_interval_mw,
    product_prices,
    ramp_curve,
    ramp_rates,
    service,
    solve,
    with_backstop,
    zero_price_offers,
)
from small import lmp, mw, near, unit


def test_capacity_limits_depend_on_the_services_awarded():
    quick = {"min_mw": 20, "max_mw": 100, "capacity_limit_mw": 30, "start_minutes": 5, **OFFLINE}
    units = [
        unit("spinner", (60, 10), max_mw=100, capacity_limit_mw=80, regulation_max_mw=70),
        unit("uncapped", (60, 10), max_mw=100),
        unit("regulator", (60, 10), max_mw=100, regulation_min_mw=45, regulation_max_mw=70),
        unit("capped", (60, 10), max_mw=100, capacity_limit_mw=65, regulation_max_mw=70),
        unit("non_regulator", (100, 10), regulation_max_mw=70),
        unit("scheduled", (100, 90), economic_min_mw=30),
        unit("both", (25, 90), **quick),
        unit("flex", (25, 90), **quick),
    ]
    offers = (
        zero_price_offers("spinner", spin=100, reg_up=1)
        + zero_price_offers("uncapped", spin=100)
        + zero_price_offers("capped", reg_up=100)
    )
    offers += zero_price_offers("regulator", reg_up=100, reg_down=100) + zero_price_offers("non_regulator", reg_up=5)
    offers += zero_price_offers("both", non_spin=12, flex_up=100) + zero_price_offers("flex", flex_up=100)
    result = solve(
        "capacity_limits time_domain flexible_ramp",
        **with_backstop(units, offers, reg_up=25, spin=20, non_spin=15, reg_down=10, flex_up=5),
    )
    # Energy earns 40, more than any award. Spin reaches CL, or UOL where there is none.
    assert first_interval_mw(result, "spin", "spinner", "uncapped") == near([80 - 60, 100 - 60])
    # Regulation reaches the lesser of URL and CL. To regulate, spinner would lose 11 MW of spin,
    # and non_regulator 35 of energy.
    assert first_interval_mw(result, "reg_up", "regulator", "capped", "spinner", "non_regulator") == near([10, 5, 0, 0])
    assert mw(result, "regulator", "reg_down") == near([60 - 45])
    assert first_interval_mw(result, "energy", "non_regulator", "scheduled") == near([100, 30])
    # While off, both products share CL, and flex alone stops at the end of the bid.
    assert mw(result, "both", "non_spin") + first_interval_mw(result, "flex_up", "both", "flex") == near([12, 18, 25])
    assert lmp(result) + product_prices(result, "reg_up", "spin", "flex_up") == near([50, 25, 20, 5])


def test_energy_and_awards_share_each_ramp():
    units = [
        unit("falls", (300, 90), initial_mw=200, **ramp_rates(2)),
        unit("rises", (300, 10), initial_mw=100, **ramp_rates(2)),
        unit("stops", (300, 10), min_mw=50, **ramp_rates(8, 4)),
        unit("ranged", (300, 10), initial_mw=80),
        unit("waits", (300, 90), min_mw=20, start_minutes=5, **ramp_rates(2), **OFFLINE),
    ]
    offers = (
        zero_price_offers("falls", reg_down=20, flex_down=4)
        + zero_price_offers("rises", spin=20)
        + zero_price_offers("stops", reg_down=10, flex_down=4)
    )
    offers += zero_price_offers("waits", non_spin=100, flex_up=100)
    result = solve(
        "shared_ramping time_domain flexible_ramp",
        **with_backstop(units, offers, 2, reg_down=200, spin=200, non_spin=200, flex_up=20, flex_down=200),
        availability=[{"resource": "stops", "interval": t, "status": status} for t, status in ((1, 1), (2, 0))],
        caiso_services=[service("falls", "reg_down", initial_mw=10), service("rises", "spin", initial_mw=20)],
        caiso_ramp_sharing=[{"product": "spin", "interval": 2, "share": 0.25}],
        caiso_ramp_rates=ramp_curve("ranged", (100, 4), (300, 1)),
    )
    # Awards at 200 go before energy. Of 30 MW, the mean regulation takes 15 and then 20, and flex takes 4.
    assert mw(result, "falls") == near([200 - 11, 200 - 11 - 6])
    # Spin takes all of its 20 MW, and then a quarter.
    assert mw(result, "rises") == near([100 + 10, 100 + 10 + 25])
    # Half an interval at the downward rate, less both awards.
    assert mw(result, "stops") == near([50 + 7.5 * 4 - 10 - 4, 0])
    # 5 minutes reach 100 MW, and from there it gains 1 a minute.
    assert mw(result, "ranged") == near([110, 125])
    # Non-spin is 20 + 5 * 2. Its mean, 15 and then 30, comes off the 20 + 10 * 2 that flex could have.
    assert mw(result, "waits", "non_spin") + mw(result, "waits", "flex_up") == near([30, 30, 25, 10])
    assert lmp(result) == near([50, 50])
