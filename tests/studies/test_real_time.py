"""The day-ahead market, real-time dispatch on actual values, and the two-settlement between them."""

import pandas as pd
import pytest

import mkt
from mkt.case.case import case_data
from small import case, lmp, mw, near, offer, on, simulate, unit

DEAR = unit("dear", (500, 100))
HALF_HOURS = {"time.minutes": 30}


def simulate_both_markets(folder, forecast, actual, plugins=(), **real_time):
    day_ahead = simulate(forecast, folder, plugins, real_time=mkt.RealTime(actual=actual, **real_time))
    return day_ahead, mkt.load(folder / "real_time"), day_ahead.table("two_settlement").set_index("resource")


def test_the_market_example_of_unitcommitment_jl(shared, tmp_path, mkt_cli):
    """The values are those of `expected.md`."""
    files = shared / "data/ucjl"
    actual = [word for run in (1, 2, 3, 4) for word in ("--actual", files / f"market_rt{run}_simple.json.gz")]
    assert mkt_cli("simulate", files / "market_da_simple.json.gz", *actual, "--out", tmp_path).code == 0
    day_ahead = mkt.load(tmp_path)
    assert on(day_ahead, "GenY") + lmp(day_ahead, "B1") + mw(day_ahead, "GenW") == near([0, 1, 50, 56, 97, 254])
    assert day_ahead.summary["cost"] == near(34_784)
    runs = [mkt.load(path) for path in sorted(tmp_path.glob("windows/real_time-*"))]
    assert [on(run, "GenY") for run in runs] == [[0, 0], [0, 1], [1, 1], [1]]
    assert [len(lmp(run, "B1")) for run in runs] == [2, 2, 2, 1]
    assert mkt_cli("verify", files / "market_da_simple.json.gz", tmp_path, *actual).code == 0
    assert "Give the same, each after --actual" in mkt_cli("verify", files / "market_da_simple.json.gz", tmp_path).err


def test_deviations_are_settled_at_real_time_prices(tmp_path):
    def made(wind, demand, settings=None):
        units = [unit("wind", (100, 0)), unit("gas", (100, 30)), DEAR, unit("virtual", (10, 5), kind="virtual_supply")]
        rows = pd.DataFrame({"resource": "wind", "interval": range(1, len(wind) + 1), "max_mw": wind})
        return case(
            units,
            demand,
            [offer("gas", "spin", 20, 2)],
            settings,
            availability=rows,
            requirements=[{"product": "spin", "mw": 10 + len(wind)}],
        )

    day_ahead, real_time, accounts = simulate_both_markets(
        tmp_path, made([60], [150]), made([70, 40], [150, 160], HALF_HOURS)
    )
    # Day-ahead, gas gives 80 MW at 30. Then 80 MW at 30; and 88 MW, which is all but its reserve, with 32 MW at 100.
    assert lmp(day_ahead) + lmp(real_time) + mw(real_time, "virtual") == near([30, 30, 100, 0, 0])
    assert accounts["day_ahead_revenue"].tolist() == near([60 * 30, 80 * 30 + 11 * 2, 0, 10 * 30])
    assert accounts["real_time_energy"].tolist() == near([(300 - 2000) / 2, 800 / 2, 3200 / 2, (-300 - 1000) / 2])
    # One more MW of spin, at its offer of 2 and then at 2 plus a lost opportunity cost of 70.
    assert accounts["real_time_products"].tolist() == near([0, (2 + 72) / 2, 0, 0])
    assert accounts["profit"].tolist() == near([950, 2422 + 400 + 37 - 84 * 30 - 24, 0, -350])
    totals = day_ahead.summary["simulation"]["two_settlement"]
    assert [totals[name] for name in ("load_day_ahead", "load_real_time", "load_payment", "rent")] == near(
        [4500, 500, 5059, 0]
    )


def test_a_unit_ramps_down_for_a_shutdown_beyond_the_look_ahead(tmp_path):
    coal = unit("coal", (100, 20), min_mw=40, ramp_down_mw_per_min=1, initial_mw=100, startup_cost=1)
    actual = case([coal, DEAR], [100, 100, 10, 10], settings=HALF_HOURS)
    _, real_time, _ = simulate_both_markets(
        tmp_path, case([coal, DEAR], [100, 10]), actual, step="30min", look_ahead="0h"
    )
    # Coal shuts down from its minimum output plus half an hour's ramp.
    assert mw(real_time, "coal") + lmp(real_time)[1:] == near([100, 70, 0, 0, 100, 100, 100])


@pytest.mark.parametrize(("starts", "price", "uplift"), [("0h", 10000, 0), ("1h", 60, 500)])
def test_an_outage_overrides_the_commitment_and_only_a_fast_start_unit_may_replace_it(tmp_path, starts, price, uplift):
    units = [
        unit("coal", (100, 20), min_mw=40, min_down_h=5, initial_mw=80),
        unit("peaker", (100, 60), min_mw=10, min_up_h=1, startup_cost=500, initial_mw=0),
    ]
    actual = case(units, [80, 80], availability=[{"resource": "coal", "interval": 1, "status": 0}])
    _, real_time, accounts = simulate_both_markets(tmp_path, case(units, [80, 80]), actual, starts=starts, step="2h")
    assert on(real_time, "coal") + lmp(real_time) == near([0, 1, price, 20])
    assert accounts["make_whole"].tolist() == near([0, uplift])
    assert accounts.loc["coal", "real_time_energy"] == near(-80 * price)


def test_storage_keeps_its_day_ahead_state_of_charge(tmp_path):
    units = [unit("base", (100, 20)), DEAR, unit("store", (10, 1), kind="storage", energy_mwh=10, initial_mwh=10)]
    made = case(units, [50, 150])
    _, real_time, accounts = simulate_both_markets(tmp_path, made, made, look_ahead="0h")
    assert mw(real_time, "store") + accounts["real_time_energy"].tolist() == near([0, 10, 0, 0, 0])


def test_ercot_holds_the_day_ahead_awards_in_real_time(tmp_path):
    def made(demand):
        offers = [offer("gas", "spin", 30, 2), offer("dear", "spin", 30, 5)]
        return case([unit("gas", (100, 30)), DEAR], [demand], offers, requirements=[{"product": "spin", "mw": 30}])

    _, real_time, accounts = simulate_both_markets(tmp_path, made(50), made(90), design={"plugins": ["ercot"]})
    # If real time co-optimised, the reserve would go to `dear`, and gas would give all 90 MW.
    assert mw(real_time, "gas") + lmp(real_time) + accounts["real_time_products"].tolist() == near([70, 100, 0, 0])


def test_rts_gmlc_has_real_time_series(shared):
    data = shared / "data/rts_gmlc"
    made = mkt.read(
        data, {"time.start": "2020-07-06", "time.intervals": 6, "time.minutes": 10, "time.series": "real_time"}
    )
    wind = pd.read_csv(data / "timeseries_data_files/WIND/REAL_TIME_wind.csv").query(
        "Month == 7 and Day == 6 and Period <= 12"
    )
    assert made.fleet.max_mw.sel(resource="309_WIND_1").to_numpy() == near(
        wind["309_WIND_1"].to_numpy().reshape(6, 2).mean(axis=1)
    )
    assert any(
        "no real-time series in place of DAY_AHEAD_hydro.csv" in text for text in case_data(made).source.warnings
    )
    assert "flex_up" not in set(made.table("requirements")["product"])


def test_rts_gmlc_with_quarter_hourly_real_time(shared, tmp_path):
    data, real_time = (
        shared / "data/rts_gmlc",
        mkt.RealTime(design={"settings": {"time.minutes": 15}}, step="4h", starts="1h"),
    )
    mkt.simulate(
        data, tmp_path, settings={"time.start": "2020-07-06", "time.intervals": 8}, gap=0.01, real_time=real_time
    )
    assert mkt.verify(data, tmp_path)
    assert mkt.load(tmp_path / "real_time").summary["settings"]["time.series"] == "real_time"
