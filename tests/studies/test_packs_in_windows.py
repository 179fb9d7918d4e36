"""The state that the packs carry between the windows of a rolling horizon."""

import pytest

import mkt
from small import case, lmp, mw, near, offer, on, simulate, unit

DEAR = unit("dear", (500, 100))


def test_sg_mce_temporary_price_cap_uses_earlier_windows_prices(tmp_path):
    made = case([unit("base", (100, 20)), unit("dear", (500, 900))], [150, 150, 150, 50], settings={"time.minutes": 30})
    cap = {"threshold": 400, "window": 2, "least_periods": 1}
    result = simulate(
        made, tmp_path, ["sg_mce.temporary_cap"], settings={"sg_mce": {"temporary_cap": cap}}, step="30min"
    )
    # The mean of two prices is first known after the second period.
    assert lmp(result) == near([900, 900, 400, 20])


def test_sg_mce_prior_schedule_applies_only_to_the_first_window(tmp_path):
    slow = unit("slow", (200, 20), ramp_up_mw_per_min=1, ramp_down_mw_per_min=1, initial_mw=50, prior_schedule_mw=55)
    made = case([slow, DEAR], [200, 200], settings={"time.minutes": 30})
    assert mw(simulate(made, tmp_path, ["sg_mce.ramping"], step="30min"), "slow") == near([85, 115])


def test_caiso_reserve_award_uses_ramp_in_the_next_window(tmp_path):
    slow = unit("slow", (200, 20), ramp_up_mw_per_min=1, ramp_down_mw_per_min=1, initial_mw=50)
    requirements = [{"product": "spin", "interval": 1, "mw": 10}, {"product": "spin", "interval": 2, "mw": 0}]
    made = case([slow, DEAR], [200, 200], [offer("slow", "spin", 10, 1)], requirements=requirements)
    # 3.11: half of the 10 MW comes off each of the two hours' ramps.
    assert mw(simulate(made, tmp_path, ["caiso_dame.shared_ramping"], step="1h"), "slow") == near([105, 160])


def test_caiso_daily_limits_hold_across_the_windows_of_a_day(tmp_path):
    units = [
        unit("hydro", (100, 0), daily_max_mwh=1200),
        unit("gas", (100, 10), gas_area="x", gas_mmcf_per_mwh=0.01),
        DEAR,
    ]
    made = case(
        units, [100, 300], settings={"time.minutes": 720}, caiso_gas_areas=[{"gas_area": "x", "daily_limit_mmcf": 9.6}]
    )
    result = simulate(made, tmp_path, ["caiso_dame.daily_energy", "caiso_dame.gas_burn"], step="12h")
    # Hydro has half its energy in each half of the day. The 960 MWh of gas are split by demand, 1:3.
    assert mw(result, "hydro") + mw(result, "gas") == near([50, 50, 20, 60])


def multi_stage_case(demand, transition, offers=(), **tables):
    units = [
        unit("one", (50, 20), plant="p", min_mw=10, initial_mw=40),
        unit("two", (100, 20), plant="p", min_mw=60),
        DEAR,
    ]
    ends = [(None, "one"), ("one", None), ("one", "two"), ("two", "one")]
    rows = [{"plant": "p", "from_configuration": left, "to_configuration": entered} for left, entered in ends]
    rows[2] |= transition
    return case(units, demand, offers, caiso_plants=[{"plant": "p"}], caiso_transitions=rows, **tables)


def test_caiso_multi_stage_transitions_are_counted_across_windows(tmp_path):
    result = simulate(
        multi_stage_case([90, 40, 90], {"most_per_day": 1}), tmp_path, ["caiso_dame.multi_stage"], step="1h"
    )
    assert on(result, "two") + lmp(result) == near([1, 0, 0, 20, 20, 100])


def test_caiso_multi_stage_award_blocks_a_transition_in_the_next_window(tmp_path):
    made = multi_stage_case(
        [40, 90],
        {"minutes": 60},
        [offer("one", "spin", 5, 1)],
        requirements=[{"product": "spin", "interval": 1, "mw": 5}],
    )
    result = simulate(made, tmp_path, ["caiso_dame.multi_stage"], step="1h")
    assert on(result, "two") + lmp(result) == near([0, 0, 20, 100])


@pytest.mark.parametrize(
    ("example", "plugins", "step", "intervals"),
    [
        ("caiso_dame", "caiso_dame", "1h", 12),
        ("sg_mce", "sg_mce", "30min", 2),
        ("ercot_sced", "ercot", "5min", 2),
        ("ercot_dam", "ercot", "1h", 2),
        ("three_towns", "caiso_dame,ieso_eop", "2h", 4),
    ],
)
def test_each_pack_s_example_passes_its_audit_on_a_rolling_horizon(tmp_path, example, plugins, step, intervals):
    settings = {"time.intervals": intervals}
    result = mkt.simulate(f"example:{example}", tmp_path, plugins, settings, step=step, look_ahead=step)
    verdict = mkt.verify(f"example:{example}", tmp_path)
    assert (len(result.summary["simulation"]["windows"]) > 1, bool(verdict)) == (True, True), verdict.checks
