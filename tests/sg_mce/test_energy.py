"""Generation, purchases, ramping and ties of energy. A period is half an hour, so 1 MW a minute is 30 MW a period."""

from math import inf

from singapore import cells, column, load, messages, solve, violations
from small import line, lmp, mw, near, on, unit


def test_each_period_starts_from_the_last_and_does_not_look_ahead():
    slow = unit("slow", (300, 30), initial_mw=100, ramp_up_mw_per_min=1, ramp_down_mw_per_min=1)
    case = [slow, unit("peak", (300, 90))], [200, 200, 110], (), {"penalty.excess": [[5, 1000], [inf, 5000]]}
    # `slow` ramps to 160, and then cannot fall below 130. Of the 20 MW too many, 5 pay 1,000 and 15 pay 5,000.
    result = solve(*case)
    assert mw(result, "slow") == near([130, 160, 130])
    assert column(result, "sg_system", "surplus_mw") == column(result, "sg_nodes", "surplus_mw") == near([0, 0, 20])
    assert column(result, "sg_nodes", "raw_price") + lmp(result) == near([90, 90, -5000, 90, 90, -4500])
    assert result.summary["penalty_cost"] == near((5 * 1000 + 15 * 5000) / 2)
    # With look-ahead `slow` stops at 110 + 30. One more MW at the end costs 30, and saves 60 in the period before.
    look_ahead = solve(*case, without=["sg_mce.periods"])
    assert mw(look_ahead, "slow") + lmp(look_ahead) == near([130, 140, 110, 90, 90, -30])


def test_ramp_limits_apply_from_the_expected_start_and_not_to_interties():
    slow_ramp = {"initial_mw": 0, "ramp_up_mw_per_min": 0.1, "ramp_down_mw_per_min": 0.1}
    units = [
        unit("rising", (300, 10), initial_mw=100, prior_schedule_mw=150, ramp_up_mw_per_min=2),
        unit("falling", (300, 200), initial_mw=100, prior_schedule_mw=95, ramp_down_mw_per_min=1),
        unit("inbound", (50, 20), kind="import", **slow_ramp),
        unit("outbound", (30, 500), (60, 40), kind="export", **slow_ramp),
        unit("peak", (300, 90)),
    ]
    result = solve(units, [400])
    # The expected starts are 120 for `rising` and 95 for `falling`. The export's second block is below the price.
    schedule = [mw(result, row["resource"])[0] for row in units]
    assert schedule == near([120 + 60, 95 - 30, 50, -30, 400 + 30 - 180 - 65 - 50])
    assert lmp(result) == near([90])
    assert "do not limit an intertie" in messages(result)
    # The totals leave the interties out, but a node's load has its export.
    assert column(result, "sg_system", "generation_mw") + column(result, "sg_system", "load_mw") == near([380, 400])
    assert column(result, "sg_nodes", "load_mw") == near([430])


def test_a_ramp_violation_pays_the_penalty_blocks_of_its_own_facility():
    units = [
        unit("eager", (100, 10), initial_mw=0, ramp_up_mw_per_min=1),
        unit("derated", (100, 30), initial_mw=200, ramp_down_mw_per_min=1),
        load("mill", (20, 300), initial_mw=80, ramp_down_mw_per_min=1),
        load("kiln", (50, 300), initial_mw=0, ramp_up_mw_per_min=1),
        unit("peak", (300, 90)),
    ]
    result = solve(units, [200], settings={"penalty.facility": [[10, 40], [inf, 100_000]]})
    # 10 MW past a ramp cost 40 each, which pays for `eager` and `kiln`. The others cannot stay at 170 and at 50.
    assert [mw(result, row["resource"])[0] for row in units] == near([40, 100, -20, -40, 120])
    assert lmp(result) == near([90])
    assert cells(result, "constraints", "violation", constraint="facility_violation", element="mill") == near([30])
    assert violations(result) == near({"facility_violation": 10 + 70 + 30 + 10})
    assert result.summary["penalty_cost"] == near((4 * 10 * 40 + (60 + 20) * 100_000) / 2)
    # `kiln` takes 10 MW more than it could ramp to.
    assert cells(result, "sg_curtailment", "curtailed_mw", resource="kiln") == near([-10])


def test_start_costs_and_minimum_times_are_dropped():
    steam = unit("steam", (100, 20), min_mw=40, startup_cost=100_000, min_up_h=5, initial_status_h=-5)
    case = [steam, unit("peak", (100, 90))], [60, 30]
    # `steam` starts at no cost, and stops as soon as the demand is below its minimum stable load.
    result = solve(*case)
    assert mw(result, "steam") + lmp(result) == near([60, 0, 20, 90])
    assert "no place for resources.startup_cost" in messages(result)
    # A start would cost more than the 60 x 70 / 2 that it saves.
    kept = solve(*case, without=["sg_mce.self_commitment"])
    assert mw(kept, "steam") + lmp(kept) == near([0, 0, 90, 90])


def test_output_below_the_minimum_stable_load_pays_the_smaller_violation():
    units = [unit("steam", (100, 20), min_mw=40), unit("peak", (100, 90))]
    result = solve(units, [30, 10], settings={"penalty.facility": 50})
    # At 30 MW `steam` is on and 10 short, so a MW more saves a penalty. At 10 MW it is off, so a MW more adds one.
    assert mw(result, "steam") + on(result, "steam") == near([30, 10, 1, 0])
    assert lmp(result) == near([20 - 50, 20 + 50])
    assert violations(result) == near({"facility_violation": 20})


def test_deficit_blocks_run_out_and_then_the_bid_of_the_load_sets_the_price():
    result = solve([unit("g", (100, 50))], [105, 120, 150], settings={"penalty.deficit": [[10, 1000], [30, 3000]]})
    # The blocks hold 30 MW, so only 130 of the last 150 are bought.
    assert column(result, "sg_nodes", "shortfall_mw") == near([5, 20, 30])
    assert column(result, "sg_system", "load_mw") == near([105, 120, 130])
    assert column(result, "sg_nodes", "raw_price") + lmp(result) == near([1000, 3000, 50_000, 1000, 3000, 4500])
    assert column(result, "sg_system", "net_benefit")[2] == near(130 * 50_000 - 100 * 50 - 10 * 1000 - 20 * 3000)


def test_a_restricted_bid_takes_no_more_than_its_share_at_each_node():
    nodes = [{"resource": "mill", "bus": bus, "proportion": share} for bus, share in (("a", 0.25), ("b", 0.75))]
    result = solve(
        [
            unit("g", (200, 20), bus="a"),
            unit("h", (200, 400), bus="b"),
            load("mill", (40, 300), bus="a", total_load_mw=50),
        ],
        {"b": [60]},
        settings={"loads.vested_share": 0.25},
        branches=[line("ab", "a", "b", 50)],
        sg_load_nodes=nodes,
    )
    # The mill would buy all 40 MW at a, but may buy only a quarter there. The price at b is above its bid.
    assert lmp(result, "a") + lmp(result, "b") == near([20, 400])
    assert column(result, "sg_nodal_purchases", "mw") + column(result, "sg_nodes", "load_mw") == near([10, 0, 10, 60])
    assert result.table("sg_curtailment").iloc[0, 2:].tolist() == near([10, 30, 10 + 50 - 40])
    usep, cusep = (10 * 20 + 60 * 400) / 70, (10 * 20 + 90 * 400) / 100
    assert column(result, "sg_system", "usep") + column(result, "sg_counterfactual", "cusep") == near([usep, cusep])
    assert column(result, "sg_counterfactual", "lcp") == near([(cusep - usep) * 70 * 0.75 / 3 / 30])


def test_curtailment_excludes_what_a_load_cannot_ramp_up_to():
    mill = load("mill", (100, 300), initial_mw=10, ramp_up_mw_per_min=1, ramp_down_mw_per_min=0.5)
    units = [unit("g", (200, 100), (400, 400)), mill, load("shop", (10, 50), restricted=False)]
    result = solve(units, [100, 100, 250])
    # The mill ramps up 30 MW a period. At a price of 400 it ramps down by 15, when it could have reached 100.
    assert mw(result, "mill") + lmp(result) == near([-40, -70, -55, 100, 100, 400])
    # `shop` buys nothing, but its bid is an ordinary one.
    assert column(result, "sg_curtailment", "curtailed_mw") == near([0, 0, 45])
    assert column(result, "sg_system", "curtailed_mw") == near([0, 0, 45])
    assert column(result, "sg_counterfactual", "interval") == [3]


def test_tied_energy_blocks_clear_pro_rata_within_ramp_limits():
    units = [
        unit("a", (60, 50), initial_mw=15, ramp_up_mw_per_min=0.7),
        unit("b", (10, 20), (50, 50)),
        unit("c", (20, 50), (100, 80)),
    ]
    result = solve(units, [40, 80, 124, 140])
    # 120 MW are tied at 50. They clear 1/4 and 7/12. Then `a` stops at 35 + 21, and the others share 58 of their 60.
    assert mw(result, "a") == near([15, 35, 56, 60], 1e-8)
    assert mw(result, "b") == near([10 + 10, 10 + 70 / 3, 10 + 58 * 2 / 3, 50], 1e-8)
    assert mw(result, "c") == near([5, 35 / 3, 58 / 3, 30], 1e-8)
    assert lmp(result) == near([50, 50, 50, 80], 1e-9)
