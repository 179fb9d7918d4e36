"""Constraints, alternative readings and make-whole payments that the worked cases do not cover."""

from math import nan

import pytest

from ieso_cases import THREE_STEPS, calculate, column, eop_mw, merge_tables, participant
from mkt import InputError
from small import near

GENERATOR = {"offers": {"energy": (40, THREE_STEPS)}}
LOAD = {"offers": {"energy": (50, [(30, 100), (20, 30)]), "10N": (8, [(25, 3)])}, "kind": "load"}
PSEUDO = {"offers": {"energy": (99, [(100, 10), (80, 20), (20, 30)]), "10S": (5, [(40, 1)])}, "min_mw": 100}
REGIONS = {"resource": "unit", "dispatchable_mw": 80, "ct_share_mlp": 0.7, "ct_share_dr": 0.6}


@pytest.mark.parametrize(
    ("rule", "kind", "limits", "lost_cost", "lost_opportunity", "without_rule", "clause"),
    [
        ("seal", GENERATOR, {"seal_min_mw": 120}, [120], [120], [100], "4.4.13"),
        ("seal", GENERATOR, {"seal_fixed_mw": 70}, [70], [70], [100], "4.4.17"),
        ("seal", LOAD, {"seal_min_mw": 20}, [30, 10], [30, 10], [30, 25], "4.4.14"),
        ("seal", LOAD, {"seal_max_mw": 15}, [15, 15], [15, 15], [30, 25], "4.4.16"),
        ("seal", LOAD, {"seal_fixed_mw": 40}, [40, 0], [40, 0], [30, 25], "4.4.18"),
        ("reliability", GENERATOR, {"reliability_mw": 130}, [100], [130], [100], "4.4.9"),
        ("reliability", LOAD, {"reliability_mw": 45}, [30, 25], [45, 25], [30, 25], "4.4.10"),
        ("reliability", GENERATOR | {"min_mw": 50}, {"combined_cycle_mw": 110}, [100], [110], [100], "4.4.19"),
        ("connection", GENERATOR, {"connected": False, "eligible": False}, [100], [0], [100], "4.4.3"),
        ("connection", LOAD, {"connected": False, "eligible": False}, [30, 25], [0, 0], [30, 25], "4.4.4"),
        # Duct firing cut to 5 MW leaves 85 MW above the minimum, and energy's margin beats that of 10S.
        ("pseudo_units", PSEUDO, {"max_df_mw": 5}, [185, 40], [185, 0], [200, 0], "4.4.27"),
    ],
)
def test_each_limit_binds(rule, kind, limits, lost_cost, lost_opportunity, without_rule, clause):
    tables = participant(**kind, limits=limits) | ({"ieso_pseudo_units": [REGIONS]} if kind is PSEUDO else {})
    found = calculate("rt_loc", tables)
    assert (column(found, "rt_lc"), column(found, "rt_loc")) == (near(lost_cost), near(lost_opportunity))
    assert clause in "; ".join(column(found, "rt_loc", "limit")).split("; ")
    found = calculate("rt_loc", tables, without=[f"ieso_eop.{rule}"])
    assert column(found, "rt_loc") == near(without_rule)
    assert any("ieso_limits" in warning for warning in found.summary["real_time"]["warnings"])


def test_duct_firing_that_gives_no_ten_minute_reserve():
    tables = participant(**PSEUDO) | {"ieso_pseudo_units": [REGIONS | {"duct_ten_minute": False}]}
    assert eop_mw("rt_loc", tables) == near([180, 0])
    assert eop_mw("rt_loc", tables, duct_firing_limit="reserve_only") == near([200, 0])


def test_a_unit_that_could_be_dispatched_keeps_its_eop():
    tables = participant(**GENERATOR, limits={"connected": False})
    assert (eop_mw("rt_loc", tables), eop_mw("rt_loc", tables, zero_if="disconnected")) == (near([100]), near([0]))


def test_a_tie_goes_to_the_eop_nearest_the_schedule():
    # At 35, all from 50 to 100 MW earns the same.
    tables = merge_tables(
        *(participant(f"at {mw}", schedule=mw, offers={"energy": (35, THREE_STEPS)}) for mw in (10, 70, 140))
    )
    assert eop_mw("rt_loc", tables) == near([50, 70, 100])
    assert eop_mw("rt_loc", tables, ties="lowest") == near([50, 50, 50])


def test_a_derate_overrides_the_ramp_limit():
    tables = participant(
        offers={"energy": (50, [(200, 20)])}, initial_mw=150, ramp_up_mw_per_min=2, ramp_down_mw_per_min=2
    )
    found = calculate("rt_loc", tables | {"availability": [{"resource": "unit", "interval": 2, "max_mw": 40}]}, 3)
    assert column(found, "rt_loc") == near([160, 40, 50])
    assert column(found, "rt_loc", "limit")[1] == "4.4.6; 4.4.25.1 yields"


def test_the_first_interval_of_a_day_has_no_ramp_limit():
    tables = participant(offers={"energy": (50, [(200, 20)])}, initial_mw=100, ramp_up_mw_per_min=2)
    assert eop_mw("rt_loc", tables, intervals=2, start="2026-07-15 23:55") == near([110, 200])
    assert eop_mw("rt_loc", tables, intervals=2, start="2026-07-15 23:55", chain_across_days=True) == near([110, 120])


def test_ramp_limited_eops_are_blank_while_a_missing_price_could_change_them():
    # The second point is anywhere from 90 to 140 MW. From 90, three more steps of 20 reach the 150 offered.
    rates = {"initial_mw": 100, "ramp_up_mw_per_min": 4, "ramp_down_mw_per_min": 6}
    found = calculate("rt_loc", participant(offers={"energy": ([50, None, 50, 50, 50], [(150, 20)])}, **rates), 5)
    assert column(found, "rt_loc") == pytest.approx([120, nan, nan, nan, 150], nan_ok=True)
    assert column(found, "rt_loc", "limit")[1:3] == ["no price", "4.4.25, from a blank"]


def test_a_stated_derate_limits_the_reserve_of_an_intertie():
    offers = {"energy": (40, [(20, 35)]), "10N": (11, [(50, 1)])}
    tables = merge_tables(
        participant("derated", offers=offers, kind="import", max_mw=30),
        participant("free", offers=offers, kind="import"),
    )
    found = calculate("rt_loc", tables)
    assert (column(found, "rt_lc"), column(found, "rt_loc")) == (near([20, 30, 20, 50]), near([0, 30, 20, 50]))
    assert eop_mw(
        "rt_loc", participant(offers=offers | {"energy": (40, [(50, 60)])}, kind="export", max_mw=30)
    ) == near([30, 30])


def test_a_disconnected_load_has_no_firm_bid():
    tables = participant(
        offers={"energy": (50, [(10, 2000)])}, kind="load", limits={"connected": False, "eligible": False}
    )
    found = calculate("rt_loc", tables)
    assert (column(found, "rt_lc"), column(found, "rt_loc")) == (near([10]), near([0]))


def cascade(limits=None, **forebay):
    return merge_tables(
        participant("above", schedule=10, offers={"energy": (40, [(50, 30)])}, forebay="upper", limits=limits),
        participant("below", schedule=15, offers={"energy": (40, [(100, 25)])}, forebay="lower"),
    ) | {
        "ieso_forebays": [{"forebay": "upper", **forebay}, {"forebay": "lower"}],
        "ieso_links": [{"upstream": "upper", "downstream": "lower", "lag_h": 0, "ratio": 1.5}],
    }


@pytest.mark.parametrize("reason", [{"limits": {"must_run_mw": 10}}, {"max_mwh": 10}])
def test_the_eop_of_linked_forebays_may_be_their_schedule(reason):
    found = calculate("dam_lc", cascade(**reason))
    assert (column(found, "dam_lc"), column(found, "dam_lc", "limit")) == (near([10, 15]), ["2.4.24"] * 2)
    assert eop_mw("dam_lc", cascade(**reason), violations=True) == near([50, 75])


def test_the_daily_minimum_is_tested_only_on_a_whole_day():
    assert eop_mw("dam_lc", cascade(min_mwh=240), intervals=24) == near([10] * 24 + [15] * 24)
    found = calculate("dam_lc", cascade(min_mwh=240), 2)
    assert column(found, "dam_lc") == near([50, 50, 75, 75])
    assert "min_mwh is not tested" in found.summary["day_ahead"]["warnings"][0]


def test_real_time_payments():
    # At 40, the profit per hour is 1,000 at 50 MW, 1,250 at 100, 1,050 at 110 and 850 at 120.
    tables = merge_tables(
        participant("held up", schedule={"mw": 130, "metered_mw": 120, "day_ahead_mw": 110}, **GENERATOR),
        participant("held down", schedule={"mw": 40, "metered_mw": 50}, **GENERATOR),
    )
    found = calculate("rt_lc", tables)
    assert column(found, "rt_lc", "estimated_payment", "eop_payments") == near([(1050 - 850) / 12, 0])
    assert column(found, "rt_loc", "estimated_payment", "eop_payments") == near([0, (1250 - 1000) / 12])
    twice = calculate("rt_lc", tables, payments="as_recalled")
    assert column(twice, "rt_loc", "estimated_payment", "eop_payments")[0] == near((1250 - 650) / 12)
    assert any("unverified" in text for text in found.summary["real_time"]["assumptions"])
    assert "eop_payments" not in calculate("rt_lc", tables, without=["ieso_eop.make_whole"]).tables


def test_a_blank_price_is_not_zero():
    # At a price of 0, this offer would clear.
    found = calculate("rt_lc", participant(schedule=0, offers={"energy": ([5, None, 5], [(100, -3)])}), 3)
    for calculation in ("rt_lc", "rt_loc"):
        assert column(found, calculation) == pytest.approx([100, nan, 100], nan_ok=True)
        assert column(found, calculation, "limit")[1] == "no price"
    payments = column(found, "rt_loc", "estimated_payment", "eop_payments")
    assert payments == pytest.approx([800 / 12, nan, 800 / 12], nan_ok=True)
    (warning,) = found.summary["real_time"]["warnings"]
    assert all(part in warning for part in ("'unit'", "3.2.40", "interval 2"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            participant(**GENERATOR, limits={"seal_min_mw": 120}, max_mw=90),
            r"'unit', interval 1: 2.4.9 needs at least 120 MW, but 2.4.4 allows at most 90",
        ),
        (
            merge_tables(cascade(override=False), {"availability": [{"resource": "below", "max_mw": 30}]})
            | {"ieso_limits": [{"resource": "above", "seal_min_mw": 40}]},
            r"2.4.23.*'above', interval 1 \(2.4.9\).*'below', interval 1 \(2.4.4\)",
        ),
        (participant(**LOAD, limits={"regulation_mw": 5}), r"ieso_limits.*regulation_mw.*'unit' is not a generator"),
        (participant(offers={"energy": (40, [(50, 30), (50, 20)])}), r"offers.*price"),
        (participant(**GENERATOR) | {"ieso_prices": []}, r"'unit' has no day-ahead price at 'unit'.*2.2.41"),
    ],
)
def test_bad_input_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        calculate("dam_lc", tables)
