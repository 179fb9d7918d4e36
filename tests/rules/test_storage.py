"""Energy storage and energy limits."""

import pytest

import mkt
from small import lmp, mw, near, offer, product_price, solve, unit

STACK = [unit("A", (100, 20)), unit("B", (500, 50))]


def battery(*blocks, **columns):
    return unit("S", *blocks, **{"kind": "storage", "max_mw": 30, "energy_mwh": 100, **columns})


def state_of_charge(result):
    return result.table("storage")["end_mwh"].tolist()


def test_arbitrage_leaves_a_price_spread_equal_to_the_round_trip_loss():
    # 10 MW given draw 12.5 MWh, which took 12.5 / 0.625 = 20 MW to store.
    result = solve([*STACK, battery(charge_efficiency=0.625, discharge_efficiency=0.8)], [50, 110])
    assert (mw(result, "S"), state_of_charge(result), lmp(result)) == (near([-20, 10]), near([12.5, 0]), near([20, 40]))


def test_power_and_energy_ratings_limit_storage():
    assert mw(solve([*STACK, battery(max_charge_mw=12)], [50, 150]), "S") == near([-12, 12])
    assert mw(solve([*STACK, battery(energy_mwh=9, min_mwh=2)], [50, 150]), "S") == near([-7, 7])
    halves = solve([*STACK, battery(energy_mwh=9)], [50, 150], settings={"time.minutes": 30})
    assert mw(halves, "S") == near([-18, 18])


@pytest.mark.parametrize(("minutes", "kept"), [(60, 0.81), (30, 0.9)])
def test_self_discharge_compounds_by_the_hour(minutes, kept):
    result = solve([*STACK, battery(self_discharge_per_h=0.19)], [50, 105], settings={"time.minutes": minutes})
    assert (mw(result, "S"), lmp(result)) == (near([-5 / kept, 5]), near([20, 20 / kept]))


def test_final_and_cyclic_state_of_charge():
    assert mw(solve([*STACK, battery(initial_mwh=25)], [150]), "S") == near([25])
    assert mw(solve([*STACK, battery(initial_mwh=25, final_min_mwh=35)], [150]), "S") == near([-10])
    assert mw(solve([*STACK, battery((30, 90), initial_mwh=25, final_max_mwh=21)], [150]), "S") == near([4])
    assert mw(solve([*STACK, battery(cyclic=True, charge_efficiency=0.5)], [150, 50]), "S") == near([15, -30])


def test_offers_and_bids_price_each_direction():
    bids = [offer("S", "charge", 10, 25), offer("S", "charge", 30, -40)]
    result = solve([*STACK, battery((4, 5), (30, 70))], [50, 150], bids)
    assert mw(result, "S") == near([-10, 4])
    assert result.summary["cost"] == near(60 * 20 - 10 * 25 + 2000 + 46 * 50 + 4 * 5)


def test_inflow_is_stored_or_spilled():
    inflow = [{"resource": "S", "interval": 1, "inflow_mw": 70}]
    result = solve([*STACK, battery(max_charge_mw=0, energy_mwh=20)], [50, 150], availability=inflow)
    assert (mw(result, "S"), result.table("storage")["spill_mw"].tolist()) == (near([30, 20]), near([20, 0]))


def test_minimum_charge_and_discharge_rates():
    assert mw(solve([*STACK, battery(initial_mwh=9, min_discharge_mw=10)], [150]), "S") == near([0])
    assert mw(solve([*STACK, battery(energy_mwh=9, min_charge_mw=10)], [50, 150]), "S") == near([0, 0])


def test_storage_never_charges_and_discharges_at_once():
    # Full, it must first give 10 MW to make room, at a cost of 100, to take the 40 MW that earn 400.
    storage = battery(max_mw=40, energy_mwh=20, initial_mwh=20, charge_efficiency=0.5, discharge_efficiency=0.5)
    result = solve([unit("wind", (200, -10)), storage], [50, 50])
    assert (mw(result, "S"), result.summary["cost"]) == (near([10, -40]), near(-1000 + 100 - 400))


def test_idle_storage_still_bounds_the_lmp():
    # Demand sits on a step in the first hour. A MW less would be stored and save 50 x 0.5, which beats A's 20.
    result = solve([*STACK, battery(charge_efficiency=0.5)], [100, 150])
    assert (mw(result, "S"), lmp(result)) == (near([0, 0]), near([25, 50]))


def test_upward_awards_need_energy_and_downward_ones_space():
    def clear(product, storage, demand):
        tables = {
            "requirements": [{"product": product, "mw": 10}],
            "products": [{"product": product, "sustain_minutes": 30}],
        }
        return solve([*STACK, storage], [demand], [offer("S", product, 30, 1)], **tables)

    up = clear("spin", battery(initial_mwh=20, discharge_efficiency=0.8), 150)
    assert (mw(up, "S"), product_price(up, "spin")) == (near([16 - 5]), near([1 + 50 / 2]))
    down = clear("reg_down", battery((30, 26), initial_mwh=100), 50)
    assert (mw(down, "S"), product_price(down, "reg_down")) == (near([5]), near([1 + 6 / 2]))


@pytest.mark.parametrize(
    ("resource", "words"),
    [
        (battery(energy_mwh=None), "column energy_mwh: storage needs its size"),
        (battery(max_mw=None), "column max_mw"),
        (battery(initial_mwh=101), "column initial_mwh"),
        (battery(charge_efficiency=90), "less than or equal to 1"),
        (battery(min_mw=5), "give min_discharge_mw"),
        (battery(kind="generator"), "'S' is not storage"),
    ],
)
def test_bad_storage_is_named(resource, words):
    with pytest.raises(mkt.InputError, match=words):
        solve([*STACK, resource], [50])


def test_an_energy_limit_saves_a_resource_for_the_peak_hours():
    limits = [{"resource": "hydro", "first": 2, "max_mwh": 20}]
    result = solve([*STACK, unit("hydro", (80, 5))], [90, 90, 150], energy_limits=limits, settings={"time.minutes": 30})
    assert (mw(result, "hydro"), lmp(result)) == (near([80, 0, 40]), near([20, 20, 50]))


def test_a_load_may_have_to_take_some_energy():
    limits = [{"resource": "pump", "min_mwh": 50}]
    result = solve([*STACK, unit("pump", (40, 1), kind="load")], [150, 50], energy_limits=limits)
    assert mw(result, "pump") == near([-10, -40])


def test_an_infeasible_final_state_of_charge_is_explained():
    with pytest.raises(mkt.NoScheduleError, match=r"resource S, interval \d: off by 20 MWh"):
        solve([*STACK, battery(final_min_mwh=80)], [50, 50])
