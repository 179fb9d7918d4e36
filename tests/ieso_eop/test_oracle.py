"""The IESO pack against a literal transcription of Appendix 7.8 that shares no code with it.

`IESO_EOP_SEEDS=N` compares seeds 0 to N - 1 of each market in place of the usual ones.
"""

import os
from functools import cache
from random import Random

import pandas as pd
import pytest

import mkt
from ieso_cases import THREE_STEPS, participant
from mkt_ieso_eop import operating_points
from oracles import ieso_eop
from oracles.ieso_eop_cases import ALTERNATIVES, random_case
from oracles.ieso_eop_inputs import PRODUCTS
from oracles.lp import Solution
from small import near

# Between them, these seeds make every clause bind.
CHOSEN = {"day_ahead": (1, 11, 19, 22), "real_time": (23, 24, 25)}
SWEEP = int(os.environ.get("IESO_EOP_SEEDS", "0"))
KEYS = {
    "eop": ["calculation", "resource", "interval", "product"],
    "eop_turbines": ["calculation", "resource", "interval", "product"],
    "eop_payments": ["calculation", "resource", "interval"],
}
CLAUSES = {
    "day_ahead": {f"2.4.{n}" for n in range(3, 24) if n != 17},
    "real_time": {f"3.4.{n}" for n in range(3, 20)}
    | {f"4.4.{n}" for n in range(3, 29) if n not in (22, 25)}
    | {"4.4.22.1", "4.4.22.2", "4.4.25.1", "4.4.25.2"},
}
# The reserve clause of a firm load implies its energy clause, so that leaving out the latter changes nothing.
IMPLIED = {"2.4.15", "3.4.13", "4.4.20"}
OTHER_LIMITS = {"derate", "lost_cost_reserve_ramp", "lost_cost_combined_cycle", "reserve_only"}


def seeds(market):
    return range(SWEEP) if SWEEP else sorted({*CHOSEN[market], *range(12)})


def run_oracle(calculation, tables, intervals=1, **options):
    settings = {f"ieso_eop.{key}": value for key, value in options.items()} | {"time.intervals": intervals}
    if calculation == "dam_lc":
        return ieso_eop.day_ahead(settings | {"time.minutes": 60}, tables)
    return ieso_eop.real_time(settings | {"time.minutes": 5}, tables)


def eop_mw(calculation, tables, column="eop_mw", **options):
    """Return a column for each product that the only resource offers."""
    return [row[column] for key, row in run_oracle(calculation, tables, **options).eop.items() if key[0] == calculation]


def test_worked_case_1_lost_cost_products_do_not_share_capacity():
    reserves = {"10S": (5, [(20, 2), (20, 8)]), "10N": (3, [(30, 1)]), "30R": (1, [(60, 0.5)])}
    tables = participant(schedule=130, offers={"energy": (40, THREE_STEPS), **reserves})
    assert eop_mw("dam_lc", tables) == near([100, 20, 30, 60])
    assert eop_mw("dam_lc", tables, "eop_profit")[0] == near(1250)
    assert eop_mw("dam_lc", tables, "schedule_profit")[0] == near(650)
    assert run_oracle("dam_lc", tables).eop_payments["dam_lc", "unit", 1]["energy"] == near(600)


def test_worked_case_2_lost_opportunity_products_share_capacity():
    offers = {"energy": (40, THREE_STEPS), "10S": (15, [(60, 5)]), "30R": (8, [(100, 1)])}
    tables = participant(offers=offers, reserve_ramp_mw_per_min=4)
    assert eop_mw("rt_loc", tables) == near([50, 40, 60])
    assert sum(eop_mw("rt_loc", tables, "eop_profit")) == near(1820 / 12)
    assert eop_mw("rt_lc", tables) == near([100, 60, 100])


def test_worked_case_3_loading_point():
    offers = {"energy": (40, [(150, 45)]), "10S": (22, [(40, 2)])}
    tables = participant(offers=offers, limits={"loading_point_10s_mw": 80}, reserve_ramp_mw_per_min=10)
    assert eop_mw("rt_loc", tables) == near([80, 40])
    assert sum(eop_mw("rt_loc", tables, "eop_profit")) == near(400 / 12)
    assert eop_mw("rt_lc", tables) == near([0, 0])
    assert eop_mw("rt_lc", tables, lost_cost_order="joint") == near([80, 40])


@pytest.mark.parametrize(("schedule", "energy"), [(80, 60), (60, 60), (25, 25), (0, 0)])
def test_worked_case_4_non_quick_start(schedule, energy):
    tables = participant(schedule=schedule, offers={"energy": (30, [(60, 50), (40, 55)])}, min_mw=60)
    assert eop_mw("dam_lc", tables) == near([energy])


@pytest.mark.parametrize(("price", "seal", "energy"), [(100, None, 120), (10, None, 20), (100, 90, 90)])
def test_worked_case_5_derate_regulation_and_seal(price, seal, energy):
    limits = {"regulation_mw": 20, "seal_max_mw": seal}
    assert eop_mw("dam_lc", participant(offers={"energy": (price, THREE_STEPS)}, limits=limits, max_mw=140)) == near(
        [energy]
    )


def test_worked_case_6_ramp_chain():
    cells = {"initial_mw": 100, "ramp_up_mw_per_min": 4, "ramp_down_mw_per_min": 6}
    tables = participant(schedule=100, offers={"energy": ([50, 50, 50, 10], [(200, 20)])}, **cells)
    found = run_oracle("rt_loc", tables, intervals=4)
    assert found.mw("rt_loc", "unit") == near([120, 140, 160, 130])
    assert found.eop_payments["rt_loc", "unit", 1]["energy"] == near(50)
    tables["ieso_ramp_rates"] = [
        {"resource": "unit", "up_to_mw": end, "up_mw_per_min": up, "down_mw_per_min": 6}
        for end, up in ((110, 4), (200, 2))
    ]
    assert eop_mw("rt_loc", tables) == near([115])
    assert eop_mw("rt_loc", tables, ramp_ranges="starting") == near([120])


def test_worked_case_7_load():
    offers = {"energy": (50, [(10, 2000), (20, 100), (20, 30)]), "10N": (8, [(25, 3)]), "30R": (4, [(25, 1)])}
    tables = participant(offers=offers, kind="load")
    assert eop_mw("dam_lc", tables) == near([30, 20, 20])
    assert eop_mw("rt_lc", tables) == near([30, 20, 20])
    assert eop_mw("rt_loc", tables) == near([30, 20, 0])


@pytest.mark.parametrize(
    ("less_energy", "combustion", "steam"),
    [(False, [100, 12, 9, 9], [50, 8, 6, 6]), (True, [100, 12, 6, 0], [50, 8, 9, 15])],
)
def test_worked_case_8_turbines(less_energy, combustion, steam):
    pseudo = {"dispatchable_mw": 80, "ct_share_mlp": 0.7, "ct_share_dr": 0.6}
    shares = ieso_eop.turbines(pseudo, {"MLP": 100, "DR": 50, "DF": 0}, {"10S": 20, "10N": 15, "30R": 15}, less_energy)
    assert [shares[product]["ct_mw"] for product in PRODUCTS] == near(combustion)
    assert [shares[product]["st_mw"] for product in PRODUCTS] == near(steam)


def test_worked_case_9_linked_hydro():
    above = participant("above", schedule=10, offers={"energy": (20, [(50, 30)])}, forebay="upper")
    below = participant("below", schedule=15, offers={"energy": (40, [(100, 25)])}, forebay="lower")
    above["offers"][0]["interval"], below["offers"][0]["interval"] = 1, 2
    tables = {name: above[name] + below[name] for name in above}
    link = {"upstream": "upper", "downstream": "lower", "lag_h": 1, "ratio": 1.5}
    found = run_oracle("dam_lc", tables | {"ieso_links": [link]}, intervals=2)
    assert found.mw("dam_lc", "above") + found.mw("dam_lc", "below") == near([50, 0, 0, 75])
    assert sum(row["eop_profit"] for row in found.eop.values()) == near(625)
    unlinked = run_oracle("dam_lc", tables, intervals=2)
    assert unlinked.mw("dam_lc", "above") + unlinked.mw("dam_lc", "below") == near([0, 0, 0, 100])


def test_worked_case_10_interties():
    assert eop_mw("rt_lc", participant(offers={"energy": (45, [(100, 30), (50, 60)])}, kind="import")) == near([100])
    assert eop_mw("rt_lc", participant(offers={"energy": (45, [(40, 70), (60, 40)])}, kind="export")) == near([40])


@pytest.mark.parametrize(
    ("calculation", "own", "energy"), [("dam_lc", 55, 55), ("dam_lc", None, 70), ("rt_loc", 55, 70)]
)
def test_worked_case_11_variable_generation(calculation, own, energy):
    tables = participant(offers={"energy": (25, [(100, -3)])}, limits={"forecast_mw": 70, "own_forecast_mw": own})
    assert eop_mw(calculation, tables) == near([energy])


@pytest.mark.parametrize(("hours", "min_mwh", "energy"), [(24, 240, 10), (24, 239, 50), (23, 240, 50)])
def test_pack_and_oracle_test_the_daily_minimum_over_a_whole_day(hours, min_mwh, energy):
    above = participant("above", schedule=10, offers={"energy": (40, [(50, 30)])}, forebay="upper")
    below = participant("below", schedule=10, offers={"energy": (40, [(50, 25)])}, forebay="lower")
    tables = {name: above[name] + below[name] for name in above}
    tables["ieso_links"] = [{"upstream": "upper", "downstream": "lower", "lag_h": 0, "ratio": 1}]
    tables["ieso_forebays"] = [{"forebay": "upper", "min_mwh": min_mwh}, {"forebay": "lower"}]
    assert run_oracle("dam_lc", tables, intervals=hours).mw("dam_lc", "above") == near([energy] * hours)
    found = operating_points(day_ahead=mkt.Case.from_tables(settings={"time.intervals": hours}, **tables))
    assert found.tables["eop"]["eop_mw"].tolist() == near([energy] * 2 * hours)


@cache
def oracle(market, seed):
    return getattr(ieso_eop, market)(*random_case(market, seed))


@cache
def pack(market, seed):
    """Return the pack's tables in the oracle's form."""
    settings, tables = random_case(market, seed)
    options = {key: settings.pop(key) for key in list(settings) if key.startswith("ieso_eop.")}
    found = operating_points(**{market: mkt.Case.from_tables(settings=settings, **tables)}, settings=options)
    return {name: found.tables[name].set_index(keys).to_dict("index") for name, keys in KEYS.items()}


def disagreements(market, seed):
    """Yield each cell that differs, as its table, key and column, the pack's value and the oracle's."""
    for name, rows in pack(market, seed).items():
        expected = getattr(oracle(market, seed), name)
        columns = {column for row in expected.values() for column in row}
        for key in sorted(rows.keys() | expected.keys()):
            for column in sorted(columns):
                got, wanted = rows.get(key, {}).get(column), expected.get(key, {}).get(column)
                if pd.isna(got) != (wanted is None) or (wanted is not None and abs(got - wanted) > 1e-4):
                    yield name, key, column, got, wanted


@pytest.mark.parametrize("seed", seeds("day_ahead"))
def test_day_ahead_agrees(seed):
    assert list(disagreements("day_ahead", seed)) == []


@pytest.mark.parametrize("seed", seeds("real_time"))
def test_real_time_agrees(seed):
    assert list(disagreements("real_time", seed)) == []


@pytest.mark.parametrize("seed", seeds("real_time"))
def test_no_feasible_point_earns_more_than_the_lost_opportunity_point(seed):
    random, found, eop = Random(seed), oracle("real_time", seed), pack("real_time", seed)["eop"]
    worse_points = 0
    for program in (program for program in found.programs if program.calculation == "rt_loc"):
        (unit,) = program.units
        rows = {product: eop["rt_loc", unit.name, unit.t, product] for product in unit.products}
        for _ in range(20):
            values, profit = dict(program.solution.values), 0
            for product, row in rows.items():
                mw = max(0, row["eop_mw"] + random.choice((0, 1, 30)) * random.uniform(-1, 1))
                values |= {(unit, product, number): x for number, x in enumerate(unit.fill(product, mw))}
                profit += found.fleet.hours * unit.profit(product, mw)
            if program.allows(Solution(profit, values, {})):
                best = sum(row["eop_profit"] for row in rows.values())
                assert profit <= best + 1e-4, (unit.name, unit.t)
                worse_points += profit < best - 1e-4
    assert worse_points > 100


@pytest.mark.parametrize("market", CHOSEN)
def test_turbine_shares_add_up(market):
    for seed in CHOSEN[market]:
        tables = pack(market, seed)
        assert tables["eop_turbines"]
        for key, row in tables["eop_turbines"].items():
            assert min(row["ct_mw"], row["st_mw"]) >= -1e-9
            assert row["ct_mw"] + row["st_mw"] == near(tables["eop"][key]["eop_mw"], 1e-5)


@pytest.mark.parametrize("market", CHOSEN)
def test_the_chosen_seeds_make_every_clause_bind(market):
    never_binding = (CLAUSES[market] - IMPLIED) | OTHER_LIMITS
    for seed in CHOSEN[market]:
        for program in oracle(market, seed).programs:
            never_binding -= program.binding(never_binding)
    assert not never_binding


def test_the_chosen_seeds_override_for_each_reason_alone():
    alone = {min(why) for seed in CHOSEN["day_ahead"] for why in oracle("day_ahead", seed).overrides if len(why) == 1}
    assert alone == {"override", "2.4.24.2.1", "2.4.24.2.2", "2.4.24.2.3", "2.4.24.2.4"}


def test_the_chosen_seeds_relax_a_ramp_limit():
    programs = [program for seed in CHOSEN["real_time"] for program in oracle("real_time", seed).programs]
    assert any(program.solution.values.get("excess ramp", 0) > 1 for program in programs)


@pytest.mark.parametrize("market", CHOSEN)
def test_the_chosen_seeds_take_every_alternative(market):
    taken = {key for seed in CHOSEN[market] for key in random_case(market, seed)[0]}
    assert {f"ieso_eop.{key}" for key in ALTERNATIVES} <= taken
