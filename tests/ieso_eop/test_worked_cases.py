"""Small cases derived from Appendix 7.8. A lamination is (MW, price), and `eop_mw` lists energy, 10S, 10N and 30R."""

import pytest

from ieso_cases import CALCULATIONS, THREE_STEPS, calculate, column, eop_mw, merge_tables, participant
from small import near


def test_case_1_each_product_takes_its_own_laminations():
    reserves = {"10S": (5, [(20, 2), (20, 8)]), "10N": (3, [(30, 1)]), "30R": (1, [(60, 0.5)])}
    found = calculate("dam_lc", participant(schedule=130, offers={"energy": (40, THREE_STEPS), **reserves}))
    assert column(found, "dam_lc") == near([100, 20, 30, 60])
    assert column(found, "dam_lc", "eop_profit") == near([4000 - 2750, 20 * 3, 30 * 2, 60 * 0.5])
    assert column(found, "dam_lc", "schedule_profit") == near([5200 - 4550, 0, 0, 0])
    assert column(found, "dam_lc", "limit") == ["2.3.2", "2.3.2", "2.4.2", "2.4.2"]
    assert column(found, "dam_lc", "energy", "eop_payments") == near([600])
    assert column(found, "dam_lc", "estimated_payment", "eop_payments") == near([600 + 150])


def test_case_2_lost_opportunity_shares_capacity():
    # Margins of 20, 10, 7 and 5 fill 150 MW in turn, with 10S held to ten minutes of ramp.
    offers = {"energy": (40, THREE_STEPS), "10S": (15, [(60, 5)]), "30R": (8, [(100, 1)])}
    tables = participant(offers=offers, reserve_ramp_mw_per_min=4)
    found = calculate("rt_loc", tables)
    assert column(found, "rt_loc") == near([50, 40, 60])
    assert column(found, "rt_loc", "eop_profit") == near([1000 / 12, 400 / 12, 420 / 12])
    assert "4.4.22.1" in column(found, "rt_loc", "limit")[1]
    assert column(found, "rt_lc") == near([100, 60, 100])
    assert eop_mw("rt_lc", tables, lost_cost_reserve_ramp=True) == near([100, 40, 100])


def test_case_3_loading_point():
    # A MW of energy loses 5, and unlocks half a MW of 10S that earns 20.
    offers = {"energy": (40, [(150, 45)]), "10S": (22, [(40, 2)])}
    tables = participant(offers=offers, limits={"loading_point_10s_mw": 80}, reserve_ramp_mw_per_min=10)
    found = calculate("rt_loc", tables)
    assert (column(found, "rt_loc"), column(found, "rt_lc")) == (near([80, 40]), near([0, 0]))
    assert column(found, "rt_loc", "limit")[0] == "4.4.23"
    assert eop_mw("rt_lc", tables, lost_cost_order="joint") == near([80, 40])
    assert eop_mw("rt_loc", tables, without=["ieso_eop.reserve_ramp"]) == near([0, 40])


@pytest.mark.parametrize("calculation", ["dam_lc", "rt_loc"])
def test_case_4_non_quick_start(calculation):
    offers = {"energy": (30, [(60, 50), (40, 55)])}
    tables = merge_tables(*(participant(f"at {mw}", schedule=mw, offers=offers, min_mw=60) for mw in (80, 60, 25, 0)))
    assert eop_mw(calculation, tables) == near([60, 60, 25, 0])
    assert eop_mw(calculation, tables, without=["ieso_eop.minimum_loading", "ieso_eop.pseudo_units"]) == near([0] * 4)


def test_case_5_derate_regulation_and_seal():
    tables = participant(offers={"energy": ([100, 10, 100], THREE_STEPS)}, limits={"regulation_mw": 20}, max_mw=140)
    tables["ieso_limits"].append({"resource": "unit", "interval": 3, "seal_max_mw": 90})
    found = calculate("dam_lc", tables, 3)
    assert column(found, "dam_lc") == near([140 - 20, 20, 90])
    assert column(found, "dam_lc", "limit") == ["2.4.8", "2.4.7", "2.4.11"]
    assert eop_mw("dam_lc", tables, intervals=3, without=["ieso_eop.regulation"]) == near([140, 0, 90])


def test_case_6_ramp_chain():
    rates = {"initial_mw": 100, "ramp_up_mw_per_min": 4, "ramp_down_mw_per_min": 6}
    tables = participant(schedule=100, offers={"energy": ([50, 50, 50, 10], [(200, 20)])}, **rates)
    found = calculate("rt_loc", tables, 4)
    assert column(found, "rt_loc") == near([120, 140, 160, 130])
    assert column(found, "rt_loc", "limit") == ["4.4.25.1"] * 4
    assert column(found, "rt_loc", "estimated_payment", "eop_payments")[0] == near(20 * 30 / 12)
    assert eop_mw("rt_loc", tables, intervals=4, without=["ieso_eop.ramp_chain"]) == near([200, 200, 200, 0])
    # Two and a half minutes at each rate.
    tables["ieso_ramp_rates"] = [
        {"resource": "unit", "up_to_mw": end, "up_mw_per_min": up, "down_mw_per_min": 6}
        for end, up in ((110, 4), (200, 2))
    ]
    assert eop_mw("rt_loc", tables, intervals=4) == near([115, 125, 135, 105])
    assert eop_mw("rt_loc", tables, intervals=4, ramp_ranges="starting") == near([120, 130, 140, 110])


def test_case_7_load():
    offers = {"energy": (50, [(10, 2000), (20, 100), (20, 30)]), "10N": (8, [(25, 3)]), "30R": (4, [(25, 1)])}
    tables = participant(offers=offers, kind="load")
    assert [eop_mw(name, tables) for name in CALCULATIONS] == [near([30, 20, 20])] * 2 + [near([30, 20, 0])]
    assert eop_mw("rt_lc", tables, without=["ieso_eop.firm_load"]) == near([30, 25, 25])


def test_case_8_turbines():
    # Reserve is offered in just the amounts wanted. They total 50 MW, which is what energy leaves of 200.
    reserves = {"10S": (9, [(20, 1)]), "10N": (9, [(15, 1)]), "30R": (9, [(15, 1)])}
    tables = participant(offers={"energy": (40, [(100, 10), (50, 20), (50, 90)]), **reserves}, min_mw=100)
    tables["ieso_pseudo_units"] = [{"resource": "unit", "dispatchable_mw": 80, "ct_share_mlp": 0.7, "ct_share_dr": 0.6}]

    def shares(found, calculation):
        return [column(found, calculation, name, "eop_turbines") for name in ("ct_mw", "st_mw")]

    found, after_energy = calculate("rt_lc", tables), [near([100, 12, 6, 0]), near([50, 8, 9, 15])]
    assert shares(found, "rt_lc") == [near([100, 12, 9, 9]), near([50, 8, 6, 6])]
    assert shares(found, "rt_loc") == after_energy
    assert shares(calculate("rt_lc", tables, lost_cost_room="less_energy"), "rt_lc") == after_energy


def test_case_9_linked_hydro():
    # An upstream MW earns -10 + 1.5 * 15.
    above = participant("above", schedule=10, offers={"energy": (20, [(50, 30)])}, forebay="upper")
    below = participant("below", schedule=15, offers={"energy": (40, [(100, 25)])}, forebay="lower")
    above["offers"][0]["interval"], below["offers"][0]["interval"] = 1, 2
    tables = merge_tables(above, below) | {
        "ieso_forebays": [{"forebay": "upper"}, {"forebay": "lower"}],
        "ieso_links": [{"upstream": "upper", "downstream": "lower", "lag_h": 1, "ratio": 1.5}],
    }
    found = calculate("dam_lc", tables, 2)
    assert column(found, "dam_lc") == near([50, 0, 0, 75])
    assert column(found, "dam_lc", "eop_profit") == near([-500, 0, 0, 1125])
    assert eop_mw("dam_lc", tables, intervals=2, without=["ieso_eop.linked_hydro"]) == near([0, 0, 0, 100])


def test_case_10_interties_take_pre_dispatch_prices(tmp_path):
    title = "CREATED AT 2026/07/15 01:00:00 FOR 2026/07/15\nDelivery Hour,"
    (tmp_path / "PUB_PredispHourlyEnergyLMP_20260715.csv").write_text(f"{title}Pricing Location,LMP\n1,TIE,45\n")
    (tmp_path / "PUB_RealtimeEnergyLMP_2026071501.csv").write_text(
        f"{title}Interval,Pricing Location,LMP\n1,1,TIE,80\n"
    )
    tables = merge_tables(
        participant("in", offers={"energy": (0, [(100, 30), (50, 60)])}, kind="import", bus="TIE"),
        participant("out", offers={"energy": (0, [(40, 70), (60, 40)])}, kind="export", bus="TIE"),
    )
    found = calculate("rt_lc", tables | {"ieso_prices": []}, start="2026-07-15 00:00", prices=[tmp_path])
    assert column(found, "rt_lc") == column(found, "rt_loc") == near([100, 40])
    assert column(found, "rt_lc", "eop_profit") == near([100 * 15 / 12, 40 * 25 / 12])


def test_case_11_forecasts():
    offers = {"energy": (25, [(100, -3)])}
    tables = merge_tables(
        participant("own", offers=offers, limits={"forecast_mw": 70, "own_forecast_mw": 55}),
        participant("central", offers=offers, limits={"forecast_mw": 70}),
    )
    assert (eop_mw("dam_lc", tables), eop_mw("rt_loc", tables)) == (near([55, 70]), near([70, 70]))
    assert eop_mw("dam_lc", tables, without=["ieso_eop.capacity"]) == near([100, 100])
