"""Rolling-horizon simulation. Each case is small enough to solve by hand, and each simulation must pass its audit."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import mkt
from mkt.case.horizon import Horizon
from mkt.studies.durations import Duration, split_into_steps
from mkt.studies.simulation import carry_over
from small import case, lmp, mw, near, on, simulate, unit

DEAR = unit("dear", (500, 100))


def test_look_ahead_sees_the_peak_that_a_slow_unit_must_ramp_for(tmp_path):
    slow = unit("slow", (200, 30), ramp_up_mw_per_min=0.5, ramp_down_mw_per_min=0.5, initial_mw=0)
    made = case([unit("base", (100, 20)), slow, DEAR], [100, 160])
    # With no look-ahead, `slow` is at 0 MW in hour 1 and reaches 30. With it, 10 per MW in hour 1 saves 70 in hour 2.
    myopic = simulate(made, tmp_path / "blind", step="1h")
    assert mw(myopic, "slow") + lmp(myopic) == near([0, 30, 20, 100])
    looking_ahead = simulate(made, tmp_path / "seeing", step="1h", look_ahead="1h")
    assert mw(looking_ahead, "slow") + mw(looking_ahead, "dear") == near([30, 60, 0, 0])
    assert looking_ahead.summary["cost"] == near(170 * 20 + 90 * 30)
    assert (looking_ahead.summary["bound"], looking_ahead.summary["settlement"]["lost_opportunity"]) == (None, None)


def test_minimum_up_and_down_times_and_offline_hours_span_several_windows(tmp_path):
    coal = unit("coal", (100, 20), min_mw=50, min_up_h=3, min_down_h=2, initial_status_h=-9)
    tiers = {"resource": ["coal", "coal"], "offline_h": [1, 3], "cost": [100, 700]}
    made = case([coal, DEAR], [80, 40, 40, 40, 80, 80], startup_costs=tiers, settings={"penalty.surplus": 1000})
    result = simulate(made, tmp_path, step="1h")
    # Minimum up time forces two hours of surplus, and minimum down time two hours off. The second start is a hot start.
    assert on(result, "coal") + lmp(result) == near([1, 1, 1, 0, 0, 1, 20, -1000, -1000, 100, 100, 20])
    assert result.summary["cost"] == near(700 + 100 + (80 + 50 + 50 + 80) * 20 + 120 * 100)
    assert result.summary["penalty_cost"] == near(20 * 1000)
    assert result.table("penalties")["interval"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("columns", "levels"),
    [
        ({"initial_mwh": 0}, [10, 0, 0]),
        ({"initial_mwh": 0, "final_min_mwh": 6}, [10, 0, 6]),
        ({"cyclic": True}, [10, 0, 0]),
    ],
)
def test_state_of_charge_is_carried_and_the_final_level_applies_at_the_simulation_s_end(tmp_path, columns, levels):
    store = unit("store", (10, 1), kind="storage", energy_mwh=10, **columns)
    result = simulate(case([unit("base", (100, 20)), DEAR, store], [50, 150, 50]), tmp_path, step="1h", look_ahead="1h")
    # With an end level of 6, the first window must keep two thirds of it, and the second can refill later.
    assert result.table("storage")["end_mwh"].tolist() == near(levels)
    assert mw(result, "dear") + lmp(result) == near([0, 40, 0, 20, 100, 20])


def test_an_energy_limit_is_prorated_over_the_windows_that_it_spans(tmp_path):
    limits = [{"resource": "hydro", "max_mwh": 90}]
    result = simulate(case([unit("hydro", (100, 0)), DEAR], [10, 100, 100], energy_limits=limits), tmp_path, step="1h")
    # The first hour may use a third and needs 10 MWh. The second has half of the 80 that are left.
    assert mw(result, "hydro") + lmp(result) == near([10, 40, 40, 0, 100, 100])


def test_a_resource_whose_offers_lie_in_other_windows_offers_nothing(tmp_path):
    offers = [{"resource": "late", "interval": 2, "up_to_mw": 50, "price": 10}]
    interfaces = {
        "interfaces": [{"interface": "cap", "interval": 2, "max_mw": 30}],
        "interface_terms": [{"interface": "cap", "resource": "late"}],
    }
    result = simulate(case([unit("late", max_mw=50), DEAR], [60, 60], offers, **interfaces), tmp_path, step="1h")
    assert mw(result, "late") == near([0, 30])


def test_make_whole_payments_are_computed_per_day(tmp_path):
    units = [unit("must", (50, 60), min_mw=50, must_run=True), unit("base", (100, 20)), DEAR]
    result = simulate(case(units, [100, 200], settings={"time.minutes": 1440}), tmp_path)
    # The must-run unit loses 40 a MWh on the first day, and gains 40 on the second.
    assert result.table("settlement").set_index("resource").loc[
        "must", ["revenue", "cost", "make_whole"]
    ].tolist() == near([24 * 50 * 120, 48 * 50 * 60, 24 * 50 * 40])


def test_a_step_of_a_day_follows_daylight_saving_time():
    def lengths(start, count):
        horizon = Horizon(60, count, pd.Timestamp(start, tz="America/Chicago"))
        return [kept for _, kept in split_into_steps(horizon, Duration.parse("1d", "step"))]

    assert lengths("2026-03-07", 60) == [24, 23, 13]
    assert lengths("2026-10-31", 60) == [24, 25, 11]


def test_the_audit_across_windows_finds_a_state_that_was_not_carried(tmp_path, monkeypatch):
    monkeypatch.setattr(carry_over, "_carry_output_and_status", lambda *_: None)
    made = case([unit("slow", (200, 30), ramp_up_mw_per_min=0.5, initial_mw=90), DEAR], [10, 100])
    mkt.simulate(made, tmp_path, step="1h")
    assert mkt.verify(made, tmp_path).checks["ramps"] == [
        "across the windows: resource slow, interval 2: the rise is 90, above 30"
    ]


@pytest.fixture
def simulate_hourly(tmp_path):
    """Return a function that simulates hourly windows, and gives the case, the result and which windows were reused."""

    def roll(demand=(50, 150, 50), **given):
        messages = []
        made = case([unit("base", (100, 20), min_mw=10), DEAR], list(demand))
        result = mkt.simulate(
            made, tmp_path / "out", step="1h", progress=lambda *arguments: messages.append(arguments[2]), **given
        )
        return made, result, ["saved earlier" in text for text in messages[1:]]

    return roll


def test_only_windows_with_changed_inputs_are_solved_again(simulate_hourly, tmp_path):
    assert simulate_hourly()[2] == [False] * 3
    _, result, reused = simulate_hourly((50, 80, 50))
    # The third window starts from another output, so it is not the same window.
    assert (reused, lmp(result)) == ([True, False, False], near([20, 20, 20]))
    assert simulate_hourly((50, 80), settings={"penalty.shortfall": 9})[2] == [False] * 2
    next((tmp_path / "out/windows").glob("*-0002-*/result.nc")).write_text("damaged")
    assert simulate_hourly((50, 80), settings={"penalty.shortfall": 9})[2] == [True, False]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out"]
    assert len(list((tmp_path / "out/windows").iterdir())) == 2


def test_an_edited_table_is_a_fault(simulate_hourly, tmp_path):
    made = simulate_hourly((50, 150))[0]
    path = tmp_path / "out/prices.csv"
    path.write_text(path.read_text().replace("100,100", "90,90"))
    assert mkt.verify(made, tmp_path / "out").checks["windows"] == [
        f"{path}, row 3: the row differs from the windows' results"
    ]


def test_an_infeasible_window_is_named_and_the_earlier_ones_are_kept(simulate_hourly, tmp_path):
    with pytest.raises(mkt.NoScheduleError, match=r"(?s)In window 2 \(from interval 2\).*longer look-ahead"):
        simulate_hourly((50, 900), settings={"penalty.shortfall": "hard"})
    assert not (tmp_path / "out").exists()
    assert simulate_hourly((50, 90), settings={"penalty.shortfall": "hard"})[2] == [True, False]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--step", "24"], "The step is '24'. Give a number and its unit"),
        (["--step", "90min"], "an interval lasts 60 minutes"),
        (["--step", "0h"], "one or more whole intervals"),
        (["--look-ahead", "-1h"], "The look-ahead is '-1h'"),
        (["--real-time-plugins", "ercot,sg_mce"], "\n  --real-time-prefer ercot\n"),
        (["--real-time-set", "time.minutes=120"], "must be a whole multiple of the real-time interval"),
        (["--actual", "example:heat_wave_actual"], "heat_wave_actual has 192 intervals of 30 minutes from 2026-08-10"),
        (["--actual", "example:three_towns"] * 2, "has 24 runs, and 2 actual cases are given"),
    ],
)
def test_a_mistake_is_reported_before_anything_is_cleared(mkt_cli, tmp_path, flags, words):
    run = mkt_cli("simulate", "example:three_towns", "--out", tmp_path / "out", *flags)
    assert (run.code, words in run.err, "[1/" in run.err, list(tmp_path.iterdir())) == (2, True, False, []), run.err


def test_neither_a_solve_nor_a_second_simulation_takes_a_simulation_s_folder(simulate_hourly, tmp_path, mkt_cli):
    made = simulate_hourly([50])[0]
    assert "holds an earlier simulation" in mkt_cli("solve", "example:three_towns", "--out", tmp_path / "out").err

    def again(*_):
        with pytest.raises(mkt.InputError, match="Another command is working on"):
            mkt.simulate(made, tmp_path / "out")

    mkt.simulate(made, tmp_path / "out", step="1h", progress=again)


def test_a_killed_and_resumed_week_of_rts_gmlc_gives_the_same_result_and_passes_its_audit(shared, tmp_path, mkt_cli):
    data = shared / "data/rts_gmlc"
    week = ["--set", "time.start=2020-07-06", "--set", "time.days=7"]
    command = ["simulate", data, *week, "--gap", "0.01", "--look-ahead", "2h"]
    killed = [sys.executable, "-m", "mkt", *command, "--out", tmp_path / "killed"]
    with subprocess.Popen(killed, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("[1/7]")
        os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    assert not (tmp_path / "killed").exists()
    resumed = mkt_cli(*command, "--out", tmp_path / "killed", "--json")
    assert resumed.err.count("saved earlier") == 1
    whole = mkt_cli(*command, "--out", tmp_path / "whole", "--json")
    assert json.loads(resumed.out)["cost"] == json.loads(whole.out)["cost"]
    for table in ("schedule", "commitment", "prices", "storage", "settlement"):
        assert (tmp_path / f"killed/{table}.csv").read_text() == (tmp_path / f"whole/{table}.csv").read_text()
    audit = mkt_cli("verify", data, tmp_path / "killed")
    assert (audit.code, "minimum times" in audit.out) == (0, True), audit.out
