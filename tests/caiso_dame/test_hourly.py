"""Hourly commitment, hourly block schedules and daily energy limits."""

import pytest

from caiso_cases import messages, solve
from small import lmp, mw, near, on, unit

RULES = "hourly_commitment hourly_blocks daily_energy"
UNITS = [
    unit("base", (150, 20)),
    unit("peaker", (100, 50), min_mw=10, initial_status_h=-5),
    unit("block", (30, 10), kind="import", hourly=True),
    unit("pump", (5, 1), kind="load", daily_min_mwh=30),
]


def peaking(count, peak):
    return [250 if interval == peak else 100 for interval in range(1, count + 1)]


def during(count, hour, inside, outside):
    return [inside if interval in hour else outside for interval in range(1, count + 1)]


@pytest.mark.parametrize(("day", "count"), [("2026-03-08", 92), ("2026-11-01", 100)])
def test_daylight_saving_days_of_92_and_100_intervals(day, count):
    # Intervals 9 to 12 are the hour after the change. The peak needs 250 - 150 - 30 - 10 MW of the peaker.
    result = solve(
        RULES,
        [*UNITS, unit("dam", (10, 1), daily_max_mwh=200)],
        peaking(count, 10),
        settings={"time.start": day, "time.days": 1, "time.timezone": "America/Los_Angeles"},
        availability=[{"resource": "block", "interval": count, "max_mw": 5}],
    )
    assert on(result, "peaker") == during(count, range(9, 13), 1, 0)
    assert mw(result, "peaker")[8:12] == near([10, 60, 10, 10])
    assert lmp(result) == near(during(count, [10], 50, 20))
    # A derating in the last interval holds the block down for its whole hour.
    assert mw(result, "block") == near([30] * (count - 4) + [5] * 4)
    # The dam would run all day, and the pump never.
    assert [sum(mw(result, name)) / 4 for name in ("dam", "pump")] == near([200, -30])


@pytest.mark.parametrize(
    ("settings", "hour"),
    [
        ({"time.start": "2026-06-01 00:30"}, [3, 4, 5, 6]),  # 01:00 to 01:45
        ({"time.minutes": 20}, [4, 5, 6]),  # 01:00 to 01:40
        ({"time.minutes": 40}, [4, 5]),  # 02:00 and 02:40
    ],
    ids=["off the hour", "20 minutes", "40 minutes"],
)
def test_hours_follow_the_clock_at_any_start_and_length(settings, hour):
    # Demand response that is scheduled by the hour would buy at 20, but not for an hour with a price of 900 in it.
    units = [*UNITS, unit("response", (8, 25), kind="load", hourly=True)]
    units[1] = units[1] | {"blocks": [(100, 900)]}
    result = solve(RULES, units, peaking(7, 4), settings=settings)
    assert on(result, "peaker") == during(7, hour, 1, 0)
    assert mw(result, "response") == near(during(7, hour, 0, -8))
    assert lmp(result) == near(during(7, [4], 900, 20))
    # A daily minimum does not hold on part of a day.
    assert mw(result, "pump") == near([0] * 7)


def test_minimum_up_time_holds_and_a_forced_status_change_is_exempt_from_hourly_commitment():
    # The peak starts the peaker for hour 1, and 1.25 hours keep it on until the end of hour 2.
    units = [UNITS[0], UNITS[1] | {"min_up_h": 1.25}, unit("repaired", (20, 5), min_mw=10, initial_status_h=-5)]
    fixed = [{"resource": "repaired", "interval": t, "status": status} for t, status in ((1, 0), (2, 0), (3, 1))]
    result = solve("hourly_commitment", units, peaking(9, 4), availability=fixed)
    assert mw(result, "peaker") == near([10, 10, 10, 80, 10, 10, 10, 10, 0])
    assert on(result, "repaired") == [0, 0] + [1] * 7
    assert "status of repaired within an hour" in messages(result)
