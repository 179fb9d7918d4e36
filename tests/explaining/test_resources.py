"""The explanation of a resource's commitment, dispatch and profit."""

from small import near, offer, solve, unit


def reasons(result, resource):
    return {(one["first"], one["last"]): one["reason"] for one in result.explain(resource=resource).periods}


def reasons_match(found, expected):
    return list(found) == list(expected) and all(words in found[span] for span, words in expected.items())


def test_a_peaker_kept_on_by_its_minimum_up_time_gets_uplift():
    # The peaker runs 50 MW at its own price, then its minimum of 20 at a price of 20. Revenue is 2500 + 400, and cost
    # 300 + 70 * 50. Off, it would have lost nothing.
    peaker = unit("peaker", (100, 50), min_mw=20, startup_cost=300, min_up_h=2, initial_status_h=-9, min_load_cost=1000)
    result = solve(
        [unit("base", (100, 20)), peaker],
        [80, 150, 90, 60],
        availability=[{"resource": "peaker", "interval": 1, "status": 0}],
    )
    expected = {
        (1, 1): "status was fixed",
        (2, 2): "Marginal",
        (3, 3): "minimum up time",
        (4, 4): "would not cover its running costs",
    }
    assert reasons_match(reasons(result, "peaker"), expected), reasons(result, "peaker")
    why = result.explain(resource="peaker")
    assert {one.kind: one.amount for one in why.lines} == near(
        {"energy_revenue": 2900, "cost": -3800, "make_whole": 900}
    )
    assert "900.00 more" in why.notes[0]
    assert result.explain(resource="peaker", interval=3).total == near(400 - 1000)
    assert "At its maximum" in reasons(result, "base")[2, 2]


def test_a_commitment_decision_is_not_claimed_to_be_proved_optimal():
    # At a price of 30 the big unit would gain 10 a MWh, but not its start. The small one is needed for the last 10 MW.
    units = [
        unit("base", (100, 30)),
        unit("big", (100, 20), min_mw=20, startup_cost=9000, initial_status_h=-9),
        unit("small", (40, 50), min_mw=20, min_load_cost=1000, initial_status_h=-9),
    ]
    result = solve(units, [110])
    assert "unit commitment found no cheaper schedule with it on" in reasons(result, "big")[1, 1]
    assert "unit commitment found no cheaper schedule with it off" in reasons(result, "small")[1, 1]


def test_a_unit_constrained_down_by_its_ramp_rate_or_its_reserve_award():
    slow = solve([unit("slow", (300, 20), ramp_up_mw_per_min=0.5), unit("quick", (300, 50))], [100, 200])
    assert "Constrained down by its limit 'ramp up'" in reasons(slow, "slow")[2, 2]
    units, needs = [unit("a", (100, 20)), unit("b", (100, 50))], [{"product": "spin", "mw": 10}]
    shared = solve(units, [120], [offer("a", "spin", 40, 2)], requirements=needs)
    assert "which it shares with spin" in reasons(shared, "a")[1, 1]
    # 90 MW earn 30 each, and so do the 10 MW of spin.
    assert shared.explain(resource="a").total == near(3000)


def test_a_demand_bid_and_a_storage_resource():
    units = [
        unit("cheap", (100, 20)),
        unit("dear", (100, 50)),
        unit("mill", (10, 30), kind="load"),
        unit("store", kind="storage", max_mw=10, energy_mwh=20, initial_mwh=0),
    ]
    result = solve(units, [50, 150])
    assert reasons_match(
        reasons(result, "mill"), {(1, 1): "within its bid", (2, 2): "Not cleared: the bid for its next MW is 30.00"}
    )
    assert reasons_match(reasons(result, "store"), {(1, 1): "Charging", (2, 2): "Discharging"}), reasons(
        result, "store"
    )
    assert [result.explain(resource=name).total for name in ("mill", "store")] == near([10 * (30 - 20), 10 * (50 - 20)])
