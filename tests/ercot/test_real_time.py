"""SCED: versions, dispatch limits, proxy curves, caps and mitigation. Each figure is derived beside its test."""

import pytest

import mkt
from small import flow, line, lmp, mw, near, offer, on, product_price, solve, unit

FULL = [unit("A", (1000, 20))]
EXPENSIVE = unit("dear", (500, 50))


def sced(*arguments, settings=(), **tables):
    return solve(*arguments, settings={"time.minutes": 5, **dict(settings)}, plugins=["ercot"], **tables)


@pytest.mark.parametrize(
    ("settings", "prices", "cost_of_120"),
    [
        ({"ercot.version": 2021}, [6000, 7500, 9001], 389_250),
        ({"ercot.version": "rtc"}, [7000.01] * 3, 120 * 7000.01),
        ({"ercot.version": "rtc", "ercot.high_offer_cap": 9000}, [11_000.01] * 3, 120 * 11_000.01),
        ({"ercot.version": "rtc", "ercot.offer_cap": "low"}, [4000.01] * 3, 120 * 4000.01),
        ({"ercot.version": 2025}, [5000] * 3, 120 * 11_052.01),
    ],
)
def test_each_version_prices_a_shortage_its_own_way(settings, prices, cost_of_120):
    assert lmp(sced(FULL, [1120, 1170, 1250], settings=settings)) == near(prices)
    assert sced(FULL, [1120], settings=settings).summary["penalty_cost"] == near(cost_of_120 / 12)


def test_the_old_base_case_cap():
    units = [unit("A", (200, 20), bus="a"), unit("B", (200, 8000), bus="b")]
    result = sced(
        units,
        {"b": [100]},
        branches=[line("ab", "a", "b", 70)],
        without=["ercot.power_balance_penalty"],
        settings={"ercot.version": 2021},
    )
    assert (mw(result, "B"), lmp(result, "b")) == (near([30]), near([8000]))


def test_in_2025_a_price_above_lost_load_keeps_only_its_congestion():
    # Lambda is 11,052.01. The line is over its limit, so b lies 5,251 above a, and each half of that from lambda.
    units = [unit("A", (150, 20), bus="a", min_mw=150, must_run=True)]
    result = sced(
        units, {"a": [100], "b": [100]}, branches=[line("ab", "a", "b", 10)], settings={"ercot.version": 2025}
    )
    assert (lmp(result, "a"), lmp(result, "b")) == (near([5000]), near([5000 + 5251 / 2]))


def test_an_unknown_version_names_the_setting_and_the_clause():
    with pytest.raises(mkt.InputError, match=r"ercot.version = 2019.*3\.5.*2021, 2022, rtc, 2025"):
        sced(FULL, [10], settings={"ercot.version": 2019})


def test_each_interval_starts_from_the_last_and_does_not_look_ahead():
    # Looking ahead, A would back off to 60 in the first interval. SCED runs it at 100 and cannot get below 90.
    units = [unit("A", (100, 20), ramp_up_mw_per_min=2, ramp_down_mw_per_min=2, initial_mw=95), EXPENSIVE]
    result = sced(units, [100, 50, 85, 200])
    assert (mw(result, "A"), lmp(result)) == (near([100, 90, 85, 95]), near([20, -250, 20, 50]))


def test_ramp_scarcity_breaks_the_balance():
    result = sced([unit("A", (500, 20), ramp_up_mw_per_min=2, initial_mw=100)], [125, 125])
    assert (mw(result, "A"), lmp(result)) == (near([110, 120]), near([400, 250]))


def test_statuses_come_from_the_standard_commitment():
    units = [unit("A", (100, 20)), unit("B", (100, 60), min_mw=30, startup_cost=50, initial_status_h=-1)]
    result = sced(units, [80, 104])
    # The standard market starts B for the last 4 MW. The penalty curve, at 250, would not have.
    assert (on(result, "B"), mw(result, "B"), lmp(result)) == ([0, 1], near([0, 30]), near([20, 20]))
    assert [one["name"] for one in result.summary["passes"]] == ["commitment", "dispatch"]


def test_a_unit_ramps_down_in_time_for_its_stop():
    units = [unit("A", (100, 20), min_mw=40, ramp_down_mw_per_min=4, initial_mw=100), EXPENSIVE]
    statuses = [{"resource": "A", "status": 1}, {"resource": "A", "interval": 4, "status": 0}]
    result = sced(units, [100] * 4, availability=statuses)
    assert (mw(result, "A"), len(result.summary["passes"])) == (near([100, 80, 60, 0]), 1)


def test_a_long_horizon_is_committed_by_the_hour_for_its_peak():
    units = [unit("A", (100, 20)), unit("B", (100, 60), min_mw=10, ramp_down_mw_per_min=1, initial_status_h=-1)]
    demand = [50, 50, 50, 50, 50, 50, 160, 50, 50, 50, 50, 50]
    settings = {"time.minutes": 15, "ercot.most_planned_intervals": 4}
    # The shut-down limit of 25 MW cannot hold in the hour of the peak, so B stays on through the next.
    assert on(sced(units, demand, settings=settings), "B") == [0] * 4 + [1] * 8


def test_storage_is_myopic_but_reaches_its_end_level():
    store = unit("S", kind="storage", max_mw=12, energy_mwh=10, initial_mwh=5, final_min_mwh=5, charge_efficiency=0.5)
    assert mw(sced([EXPENSIVE, store], [100] * 3), "S") == near([12, -12, -12])


def responsibilities(**mw_by_product):
    return [{"product": product, "resource": "A", "mw": mw} for product, mw in mw_by_product.items()]


def test_responsibilities_narrow_the_range():
    # CALAVERS_JKS2 in ERCOT's SCED disclosure of 10 June 2025: an HSL of 785, less 50 and 30 but not the
    # non-spin, leaves an HASL of 705.
    tables = {
        "products": [{"product": "ecrs", "direction": "up"}],
        "ercot_responsibilities": responsibilities(spin=50, ecrs=30, non_spin=60, reg_down=25),
    }
    units = [unit("A", (785, 20), min_mw=100, must_run=True), EXPENSIVE]
    result = sced(units, [900, 110], **tables)
    assert (mw(result, "A"), lmp(result)) == (near([705, 125]), near([50, -250]))
    assert mw(sced(units, [900], settings={"ercot.non_spin_is_held": True}, **tables), "A") == near([645])


def test_the_commitment_allows_for_given_responsibilities():
    # A could serve all 95 MW, but holds 40 of its 100 back, so B must start for the other 35.
    units = [unit("A", (100, 20)), unit("B", (100, 30), min_mw=10, startup_cost=5, initial_status_h=-1)]
    result = sced(units, [95], ercot_responsibilities=responsibilities(spin=40))
    assert (mw(result, "B"), lmp(result)) == (near([35]), near([30]))


def test_co_optimisation_ignores_given_responsibilities():
    result = sced(
        [unit("A", (100, 20)), EXPENSIVE],
        [95],
        ercot_responsibilities=responsibilities(spin=40),
        settings={"ercot.version": 2025},
    )
    assert (mw(result, "A"), lmp(result)) == (near([95]), near([20]))
    assert any("ercot_responsibilities is not used" in warning for warning in result.summary["warnings"])


def test_the_ramp_wins_over_a_responsibility_that_it_cannot_reach():
    units = [unit("A", (100, 20), ramp_down_mw_per_min=2, initial_mw=100), EXPENSIVE]
    result = sced(units, [150] * 3, ercot_responsibilities=responsibilities(spin=25))
    assert (mw(result, "A"), result.summary["penalty_cost"]) == (near([90, 80, 75]), 0)


def test_regulation_may_take_part_of_the_ramp():
    units = [unit("A", (200, 20), ramp_up_mw_per_min=4, initial_mw=100), EXPENSIVE]
    result = sced(
        units, [300], ercot_responsibilities=responsibilities(reg_up=10), settings={"ercot.regulation_ramp_share": 0.5}
    )
    assert mw(result, "A") == near([100 + 20 - 5])


def test_limits_from_telemetry_or_an_operator():
    ramps = {"ramp_up_mw_per_min": 4, "ramp_down_mw_per_min": 4, "initial_mw": 50}
    rows = [{"interval": 1, "hdl_mw": 60}, {"interval": 2, "sequence": "stopping"}]
    limits = [{"resource": "A", **row} for row in rows]
    limits += [{"resource": "B", "interval": 1, "ldl_mw": 45}, {"resource": "B", "interval": 2, "sequence": "starting"}]
    result = sced(
        [unit("A", (200, 20), **ramps), unit("B", (200, 90), **ramps), EXPENSIVE], [300, 300], availability=limits
    )
    assert (mw(result, "A"), mw(result, "B")) == (near([60, 40]), near([45, 65]))


def test_services_are_assigned_beforehand_and_not_priced():
    result = sced(
        [unit("A", (100, 20)), EXPENSIVE],
        [150],
        [offer("A", "spin", 50, 1)],
        requirements=[{"product": "spin", "mw": 20}],
    )
    assert (mw(result, "A"), result.table("ercot_responsibilities")["mw"].tolist()) == (near([80]), near([20]))
    assert result.table("product_prices").empty


def test_sloped_offers_of_the_training_slides():
    units = [
        unit("G1", (200, 20, 10)),
        unit("G2", (150, 30), (300, 35, 30), (350, 40, 35), min_mw=150, must_run=True),
        unit("G3", (400, 30), (700, 50, 30), (800, 120, 50), min_mw=400, must_run=True),
    ]
    result, without = sced(units, [1100]), sced(units[1:], [1100])
    assert ([mw(result, name)[0] for name in ("G1", "G2", "G3")], lmp(result)) == (near([200, 350, 550]), near([40]))
    assert (mw(without, "G3"), lmp(without)) == (near([750]), near([85]))


def test_the_proxy_for_an_output_schedule():
    """STP in the disclosure of 10 June 2025: (19, -250), (209.4, -249.99), (210.4, 4,999.99), (219, 5,000)."""
    units = [unit("STP", min_mw=19, max_mw=219, must_run=True), unit("other", (100, 2375))]
    tables = {
        "availability": [{"resource": "STP", "output_schedule_mw": 209.4}],
        "without": ["ercot.power_balance_penalty"],
    }
    result = sced(units, [114.2, 250, 314.7], **tables)
    assert mw(result, "STP") == near([114.2, 209.4 + 2624.99 / 5249.98, 214.7])
    assert lmp(result) == near([-249.995, 2375, 4999.995])
    assert result.summary["warnings"] == []


def test_the_proxy_for_a_partial_curve():
    units = [unit("A", (80, 40, 30), min_mw=20, max_mw=100, offer_from_mw=60, must_run=True)]
    assert lmp(sced(units, [39.5, 59.5, 70, 90])) == near([-249.995, (30 - 249.99) / 2, 35, 40])


def test_the_floor_under_a_partial_curve_does_not_start_a_unit():
    # A serves 90 MW at no more than 40. At -250 for its first 60 MW, P would have earned back its start.
    partial = unit("P", (200, 100), min_mw=50, offer_from_mw=60, startup_cost=500, initial_status_h=-1)
    result = sced([unit("A", (50, 20), (100, 40)), partial], [90])
    assert (on(result, "P"), lmp(result)) == ([0], near([40]))


def test_the_proxy_for_wind_with_no_curve():
    result = sced([unit("wind", max_mw=100, fuel="Wind"), EXPENSIVE], [49.5, 200])
    assert (lmp(result), mw(result, "wind")) == (near([-249.995, 50]), near([49.5, 99 + 299.99 / 1749.99]))


@pytest.mark.parametrize(("version", "price"), [(2022, 250), (2021, 1500)])
def test_a_unit_committed_for_reliability_is_floored(version, price):
    units = [unit("OLINGR", (100, 125.78, 101.83), reliability_commitment=True)]
    assert lmp(sced(units, [50], settings={"ercot.version": version}, without=["ercot.power_balance_penalty"])) == near(
        [price]
    )


@pytest.mark.parametrize(
    ("resource", "settings", "words"),
    [
        (unit("A", (50, 30), (90, 20)), {}, r"row 2, column price: the offer of 'A' falls.*4\.4\.9\.3\.1"),
        (unit("A", (50, 5001)), {}, r"'A' offers 5001, above the offer cap of 5000 \(4\.2\)"),
        (unit("A", (50, 2001)), {"ercot.offer_cap": "low"}, "cap of 2000"),
        (unit("A", (50, 2001)), {"ercot.version": "rtc"}, "cap of 2000"),
        (unit("A", (50, -251)), {}, "'A' offers below the floor"),
    ],
)
def test_an_offer_out_of_bounds_names_the_resource_and_the_clause(resource, settings, words):
    with pytest.raises(mkt.InputError, match=words):
        sced([resource], [10], settings=settings)


def small_shift_factor_gap(kv, factor=0.01, **tables):
    """A and B lie `factor` either side of the load, on a line that is monitored when a spare one is lost."""
    # Of a MW from a to m, x(am) / (x(am) + x(ab) + x(bm)) takes the watched line.
    branches = [
        line("am", "a", "m", None, factor),
        line("bm", "b", "m", None, factor),
        line("watched", "a", "b", 40 * factor, 1 - 2 * factor),
    ]
    return sced(
        [unit("A", (200, 20), bus="a"), unit("B", (200, 100), bus="b")],
        {"m": [100]},
        buses=[{"bus": bus, "kv": kv} for bus in "abm"],
        branches=[
            *branches[:2],
            branches[2] | {"limit_mw": None, "emergency_limit_mw": 40 * factor},
            line("spare", "a", "b"),
        ],
        contingencies=[{"contingency": "out", "branch": "spare"}],
        **tables,
    )


@pytest.mark.parametrize(
    ("kv", "a", "shadow_price", "prices"), [(345, 70, 4000, [20, 100, 60]), (138, 100, 3500, [20, 90, 55])]
)
def test_a_cap_decides_whether_to_redispatch(kv, a, shadow_price, prices):
    result = small_shift_factor_gap(kv)
    assert (mw(result, "A"), [lmp(result, bus)[0] for bus in "abm"]) == (near([a]), near(prices))
    row = result.table("constraints").query("element == 'watched'").iloc[0]
    assert (row["shadow_price"], row["violation"]) == (near(shadow_price), near(0.6 * (a == 100)))


def test_a_named_cap_replaces_the_generic_one_and_the_most_specific_wins():
    caps = [
        {"element": "watched", "contingency": "out", "direction": "forward", "cap": 2000},
        {"element": "watched", "cap": 2500},
        {"element": "watched", "contingency": "out", "direction": "reverse", "cap": 10},
        {"element": "watched", "contingency": "base", "cap": 20},
        {"element": "elsewhere", "cap": 1},
    ]
    result = small_shift_factor_gap(345, ercot_caps=caps)
    assert (lmp(result, "b"), result.summary["warnings"][0][:18]) == (near([20 + 0.02 * 2000]), "ercot_caps, row 5:")
    assert lmp(small_shift_factor_gap(345, ercot_caps=caps[1:]), "b") == near([20 + 0.02 * 2500])


def test_shift_factors_below_the_cutoff_are_ignored_so_the_actual_flow_differs():
    units, branches = (
        [unit("A", (2000, 20), bus="a")],
        [line("bar", "a", "b", None, 1e-5), line("far", "a", "b", 0.01, 0.2)],
    )
    result = sced(units, {"b": [1000]}, branches=branches)
    assert (lmp(result, "b"), flow(result, "far"), result.summary["penalty_cost"]) == (
        near([20]),
        near([0.05], 1e-5),
        0,
    )
    exact = sced(units, {"b": [1000]}, branches=branches, settings={"ercot.shift_factor_cutoff": 0})
    assert lmp(exact, "b") == near([20 + 5251 * 5e-5], 1e-4)


def load_pocket(*inside, outside=30, demand=(150,), **tables):
    units = [unit("G1", (2000, outside), bus="out"), *({**row, "bus": "in"} for row in inside)]
    branches = [line("tie", "out", "in", 100)]
    return sced(
        units,
        {"out": [500] * len(demand), "in": list(demand)},
        branches=branches,
        without=["ercot.power_balance_penalty"],
        **tables,
    )


G2 = unit("G2", (100, 900), mitigated_offer_cap=80)


@pytest.mark.parametrize(("outside", "price"), [(30, 80), (120, 120.8)])
def test_an_offer_behind_a_constraint_that_is_not_competitive_is_mitigated(outside, price):
    result = load_pocket(G2, outside=outside)
    assert (mw(result, "G2"), lmp(result, "in"), flow(result, "tie", "shadow_price")) == (
        near([50]),
        near([price]),
        near([price - outside]),
    )
    assert result.table("ercot_reference").to_dict("records") == [
        {"resource": "G2", "interval": 1, "reference_lmp": outside, "mitigated": True}
    ]


def test_a_pocket_that_holds_all_the_demand_is_mitigated_where_it_is_marked():
    """With no demand outside, the tie brings 100 of 150 MW, and G2 the rest at its cap."""
    units = [unit("G1", (2000, 30), bus="out"), G2 | {"bus": "in", "subject_to_mitigation": True}]
    result = sced(
        units, {"in": [150]}, branches=[line("tie", "out", "in", 100)], without=["ercot.power_balance_penalty"]
    )
    assert (mw(result, "G2"), lmp(result, "in"), flow(result, "tie", "shadow_price")) == (
        near([50]),
        near([80]),
        near([50]),
    )


def test_what_leaves_an_offer_unmitigated():
    assert lmp(load_pocket(unit("G2", (100, 900))), "in") == near([900])
    assert lmp(load_pocket(G2, ercot_caps=[{"element": "tie", "competitive": True}]), "in") == near([900])
    assert lmp(load_pocket(G2 | {"subject_to_mitigation": False}), "in") == near([900])


def competitors(*sizes):
    return [unit(f"R{at}", (size, 900 + at), mitigated_offer_cap=80 + at) for at, size in enumerate(sizes)]


def test_the_hhi_and_pivotal_owners_decide_whether_a_constraint_is_competitive():
    # Five equal owners make an index of 2,000, and four 2,500. With 410 MW needed of 500, each of five is pivotal.
    assert lmp(load_pocket(*competitors(*[100] * 5)), "in") == near([900])
    assert lmp(load_pocket(*competitors(*[100] * 4)), "in") == near([80])
    assert lmp(load_pocket(*competitors(*[100] * 5), demand=(510,)), "in") == near([84])
    one_owner = [row | {"owner": "big"} for row in competitors(*[100] * 5)]
    assert lmp(load_pocket(*one_owner), "in") == near([80])


def test_a_small_owner_that_is_not_pivotal_keeps_its_offer():
    result = load_pocket(*competitors(10, 200))
    assert (mw(result, "R0"), lmp(result, "in")) == (near([0]), near([81]))


def test_a_sloped_offer_is_capped_only_above_the_cap_and_a_floor_lifts_a_low_one():
    result = load_pocket(unit("G2", (100, 140, 40), mitigated_offer_cap=80), demand=(120, 150))
    assert lmp(result, "in") == near([60, 80])
    # Export from the pocket is congested, so its price would be the offer of -200.
    low = load_pocket(unit("wind", (400, -200), mitigated_offer_floor=-100), demand=(50,))
    assert lmp(low, "in") == near([-100])


def test_step_one_starts_from_the_base_points_of_step_two():
    # Step 1 ignores the tie and runs `slow` at 650, from where it could meet the next 690 MW alone, at 10.
    slow = unit("slow", (900, 10), bus="out", ramp_up_mw_per_min=10, ramp_down_mw_per_min=100, initial_mw=650)
    units = [slow, unit("G1", (2000, 120), bus="out"), G2 | {"bus": "in"}]
    result = sced(
        units,
        {"out": [500, 540], "in": [150, 150]},
        branches=[line("tie", "out", "in", 100)],
        without=["ercot.power_balance_penalty"],
    )
    # After step 2, `slow` is at 600 and can reach 650 of the 690 needed, so G1 sets the reference price.
    assert (result.table("ercot_reference")["reference_lmp"].tolist(), lmp(result, "in")) == (
        near([10, 120]),
        near([80, 120.8]),
    )


def test_a_step_one_shortage_sets_the_reference_price():
    units = [unit("G1", (100, 30)), unit("G2", (100, 900), mitigated_offer_cap=80, subject_to_mitigation=True)]
    result = sced(units, [108])
    assert (result.table("ercot_reference")["reference_lmp"].tolist(), lmp(result)) == (near([300]), near([300]))


def test_co_optimisation_pays_a_service_its_offer_and_its_lost_opportunity_cost():
    units, tables = [unit("A", (100, 14)), unit("B", (200, 30))], {"requirements": [{"product": "spin", "mw": 20}]}
    result = sced(units, [150], [offer("A", "spin", 50, 20)], settings={"ercot.version": "rtc"}, **tables)
    assert (mw(result, "A", "spin"), product_price(result, "spin"), lmp(result)) == (near([20]), near([36]), near([30]))
    assert result.summary["cost"] == near((80 * 14 + 70 * 30 + 20 * 20) / 12)


def test_a_price_is_lambda_less_shift_factor_times_shadow_price():
    """32.72 + 0.113 x 36.63."""
    # With 11.3% of the demand outside, the pocket's shift factor is -0.113.
    units = [unit("A", (2000, 32.72 - 0.887 * 36.63), bus="out"), unit("B", (2000, 32.72 + 0.113 * 36.63), bus="in")]
    result = sced(units, {"out": [113], "in": [887]}, branches=[line("tie", "out", "in", 100)])
    assert (lmp(result, "in", "energy"), flow(result, "tie", "shadow_price")) == (near([32.72]), near([36.63]))
    assert lmp(result, "in") == near([36.86], 0.005)


def test_hub_and_zone_prices():
    units = [unit("A", (500, 20), bus="a"), unit("B", (500, 50), bus="b")]
    tables = {
        "buses": [{"bus": bus, "zone": "all"} for bus in "ab"],
        "ercot_hubs": [{"hub": "mean", "bus": bus} for bus in "ab"],
    }
    result = sced(units, {"a": [100], "b": [200]}, branches=[line("ab", "a", "b", 60)], **tables)
    assert dict(result.table("ercot_settlement_points")[["point", "price"]].to_numpy()) == {
        "mean": near(35),
        "all": near(40),
    }


def test_a_price_responsive_load_counts_in_its_zone_price():
    # 100 MW at 20, and a bid for 300 MW at 50: (100 x 20 + 300 x 50) / 400.
    units = [unit("A", (500, 20), bus="a"), unit("B", (500, 50), bus="b"), unit("L", (300, 90), bus="b", kind="load")]
    buses = [{"bus": bus, "zone": "all"} for bus in "ab"]
    result = sced(units, {"a": [100]}, branches=[line("ab", "a", "b", 60)], buses=buses)
    assert result.table("ercot_settlement_points")["price"].tolist() == near([42.5])


def test_storage_may_stop_at_once_when_it_is_empty():
    store = unit("S", kind="storage", max_mw=24, energy_mwh=2, initial_mwh=2, ramp_down_mw_per_min=1)
    result = sced([EXPENSIVE, store], [100, 100])
    assert mw(result, "S") == near([24, 0])
    assert "ignores the ramps of storage" in result.summary["warnings"][0]
