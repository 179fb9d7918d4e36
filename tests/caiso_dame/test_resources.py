"""The capacity limits of 3.12 and the shared ramps of 3.11."""

from california import OFF, backstopped, first, free, prices, ramps, rates, service, solve
from small import lmp, mw, near, unit


def test_the_limits_that_hold_depend_on_what_a_resource_gives():
    quick = {"min_mw": 20, "max_mw": 100, "capacity_limit_mw": 30, "start_minutes": 5, **OFF}
    units = [
        unit("spinner", (60, 10), max_mw=100, capacity_limit_mw=80, regulation_max_mw=70),
        unit("uncapped", (60, 10), max_mw=100),
        unit("regulator", (60, 10), max_mw=100, regulation_min_mw=45, regulation_max_mw=70),
        unit("capped", (60, 10), max_mw=100, capacity_limit_mw=65, regulation_max_mw=70),
        unit("abstainer", (100, 10), regulation_max_mw=70),
        unit("scheduled", (100, 90), economic_min_mw=30),
        unit("both", (25, 90), **quick),
        unit("flex", (25, 90), **quick),
    ]
    offers = free("spinner", spin=100, reg_up=1) + free("uncapped", spin=100) + free("capped", reg_up=100)
    offers += free("regulator", reg_up=100, reg_down=100) + free("abstainer", reg_up=5)
    offers += free("both", non_spin=12, flex_up=100) + free("flex", flex_up=100)
    result = solve(
        "capacity_limits time_domain flexible_ramp",
        **backstopped(units, offers, reg_up=25, spin=20, non_spin=15, reg_down=10, flex_up=5),
    )
    # Energy earns 40, more than any award. Spin reaches CL, or UOL where there is none.
    assert first(result, "spin", "spinner", "uncapped") == near([80 - 60, 100 - 60])
    # Regulation reaches the lesser of URL and CL. To regulate, spinner would lose 11 MW of spin, and abstainer 35 of
    # energy.
    assert first(result, "reg_up", "regulator", "capped", "spinner", "abstainer") == near([10, 5, 0, 0])
    assert mw(result, "regulator", "reg_down") == near([60 - 45])
    assert first(result, "energy", "abstainer", "scheduled") == near([100, 30])
    # While off, both products share CL, and flex alone stops at the end of the bid.
    assert mw(result, "both", "non_spin") + first(result, "flex_up", "both", "flex") == near([12, 18, 25])
    assert lmp(result) + prices(result, "reg_up", "spin", "flex_up") == near([50, 25, 20, 5])


def test_energy_and_awards_share_each_ramp():
    units = [
        unit("falls", (300, 90), initial_mw=200, **ramps(2)),
        unit("rises", (300, 10), initial_mw=100, **ramps(2)),
        unit("stops", (300, 10), min_mw=50, **ramps(8, 4)),
        unit("ranged", (300, 10), initial_mw=80),
        unit("waits", (300, 90), min_mw=20, start_minutes=5, **ramps(2), **OFF),
    ]
    offers = free("falls", reg_down=20, flex_down=4) + free("rises", spin=20) + free("stops", reg_down=10, flex_down=4)
    offers += free("waits", non_spin=100, flex_up=100)
    result = solve(
        "shared_ramping time_domain flexible_ramp",
        **backstopped(units, offers, 2, reg_down=200, spin=200, non_spin=200, flex_up=20, flex_down=200),
        availability=[{"resource": "stops", "interval": t, "status": status} for t, status in ((1, 1), (2, 0))],
        caiso_services=[service("falls", "reg_down", initial_mw=10), service("rises", "spin", initial_mw=20)],
        caiso_ramp_sharing=[{"product": "spin", "interval": 2, "share": 0.25}],
        caiso_ramp_rates=rates("ranged", (100, 4), (300, 1)),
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
