"""Market power mitigation, the scheduling and pricing runs, and residual unit commitment (RUC)."""

import mkt
from caiso_cases import (
    HOURLY,
    case,
    column_where,
    interval_requirements,
    pass_names,
    plugins,
    requirement,
    solve,
    transition,
)
from small import audit, flow, line, lmp, mw, near, offer, on, product_price, unit

TIE = [line("ab", "a", "b", 100)]


def pocket(**rival):
    commitment = {"min_mw": 10, "min_load_cost": 950, "startup_cost": 100, "initial_status_h": -5}
    costs = {"variable_cost": 50, "proxy_min_load_cost": 400, "proxy_startup_cost": 40}
    return [
        unit("far", (500, 20), bus="a", variable_cost=5),
        unit("big", (200, 90), bus="b", **commitment, **costs),
        unit("rival", (150, 100), bus="b", **rival),
        unit("twin_1", (75, 100), bus="b", owner="twins"),
        unit("twin_2", (70, 100), bus="b", owner="twins"),
        unit("fringe", (60, 100), bus="b"),
    ]


def test_energy_and_commitment_bids_are_mitigated_behind_a_non_competitive_path():
    # Without big, rival and the twins, 60 MW are left: enough for the 50 of hour 1, but not for the 100 of hour 2.
    result = solve("mitigation", pocket(), {"b": [150, 200]}, settings=HOURLY, branches=TIE)
    assert column_where(result, "caiso_paths", "supply_index") == near([60 / 50, 60 / 100])
    assert column_where(result, "caiso_paths", "pivotal") == ["big, rival, twins"] * 2
    # The caps are 1.1 * 50, 1.25 * 400 and 1.25 * 40. far loads the line, and keeps its offer.
    (row,) = result.table("caiso_mitigated").itertuples()
    assert (row.resource, row.interval) == ("big", 2)
    assert [row.competitive_lmp, row.energy_cut, row.min_load_cut, row.startup_cut] == near([20, 35, 450, 50])
    assert mw(result, "big") + lmp(result, "a") + lmp(result, "b") == near([50, 100, 20, 20, 90, 55])
    assert result.summary["cost"] == near(2 * 100 * 20 + 50 + (950 + 40 * 90) + (500 + 90 * 55))


def test_a_net_buyer_is_never_pivotal():
    # The net buyer's 150 MW stay in the residual supply, and cover the 100.
    result = solve("mitigation", pocket(net_buyer=True), {"b": [200]}, settings=HOURLY, branches=TIE)
    assert column_where(result, "caiso_paths", "residual_mw") == near([150])
    assert mw(result, "big") + lmp(result, "b") == near([100, 90])
    assert result.table("caiso_mitigated").empty


def test_mitigation_caps_transition_costs_and_each_bid_block_but_no_import():
    units = [
        unit("far", (500, 20), bus="a"),
        unit("one", (50, 90), bus="b", plant="plant", initial_status_h=5),
        unit("two", (200, 90), bus="b", plant="plant"),
        unit("in", (30, 80), bus="b", kind="import", variable_cost=10),
    ]
    result = solve(
        "mitigation multi_stage",
        units,
        {"b": [200]},
        settings=HOURLY,
        branches=TIE,
        caiso_plants=[{"plant": "plant"}],
        caiso_transitions=[transition("one", "two", cost=900, proxy_cost=80)],
        caiso_default_bids=[{"resource": "two", "up_to_mw": end, "price": cap} for end, cap in ((40, 30), (60, 45))],
    )
    # The last block of the default bid runs on to 100 MW, and undercuts the import. The transition costs 1.25 * 80.
    assert mw(result, "two") + mw(result, "in") + lmp(result, "b") == near([100, 0, 45])
    assert result.summary["cost"] == near(100 * 20 + 40 * 30 + 60 * 45 + 100)


def test_scarcity_curves_add_along_the_cascade():
    products = ("reg_up", "spin", "non_spin", "reg_down", "flex_up", "flex_down")
    required = (
        interval_requirements("reg_up", 5, 5, 20)
        + interval_requirements("spin", 5, 25, 20)
        + interval_requirements("non_spin", 50, 100, 300)
    )
    required += [
        *interval_requirements("reg_down", 20, 60, 110),
        requirement("flex_up", 30),
        requirement("flex_down", 30),
    ]
    offers = [offer("g", product, 10, 1) for product in products]
    result = solve("scarcity", [unit("g", (500, 20))], [100] * 3, offers, requirements=required)
    assert [mw(result, "g", product) for product in products] == [near([10] * 3)] * 6
    # The last row is 30, 100 and 310 MW short. Spin's row is short from interval 2, and regulation's in 3.
    assert product_price(result, "non_spin") == near([500, 600, 700])
    assert product_price(result, "spin") == near([500, 600 + 100, 700 + 100])
    assert product_price(result, "reg_up") == near([500, 700, 800 + 200])
    # 10, 50 and 100 MW short.
    assert product_price(result, "reg_down") == near([500, 600, 700])
    assert product_price(result, "flex_up") + product_price(result, "flex_down") == near([247] * 3 + [155] * 3)
    assert pass_names(result)[-1] == "pricing run"


def test_the_scheduling_run_decides_what_is_relaxed_and_the_pricing_run_its_price():
    units = [unit("far", (300, 20), bus="a"), unit("local", (50, 80), bus="b")]
    offers = [offer("local", "energy", 50, 1500, interval=interval) for interval in (4, 5)]
    demand = {"a": [0, 400, -40, 0, 0], "b": [170, 0, 10, 130, 170]}
    result = solve("balance_penalty transmission_penalty", units, demand, offers, branches=TIE)
    # 1: an overload at 5,000 goes before a shortfall at 6,500, and is priced at 1,000.
    # 2 and 3: 50 MW short, and 30 MW long. Either falls where the demand is.
    # 4: the offer at 1,500 is cheaper than the penalty, so nothing is relaxed.
    # 5: the pricing run would rather overload the line than take that offer, but may add only 0.1 MW.
    assert flow(result, "ab") == near([120, -50, 40, 100, 120.1])
    assert mw(result, "local") == near([50, 50, 0, 30, 49.9])
    assert lmp(result, "a") == near([20, 1000, -150, 20, 20])
    assert lmp(result, "b") == near([1020, 1000, -150, 1500, 1500])


def test_only_the_worst_contingency_of_a_branch_is_penalised():
    # After either loss, `one` carries half of the 240 MW. So a MW costs 20 + 1000 / 2, and not twice that.
    result = solve(
        "transmission_penalty",
        [unit("far", (300, 20), bus="a")],
        {"b": [240]},
        settings=HOURLY,
        branches=[line("one", "a", "b", 100), line("two", "a", "b"), line("three", "a", "b")],
        contingencies=[{"contingency": name, "branch": name} for name in ("two", "three")],
    )
    assert [*lmp(result, "b"), result.summary["penalty_cost"]] == near([520, 20 * 1000])


def test_residual_unit_commitment_meets_the_forecast_on_top_of_the_market():
    units = [
        unit("base", (120, 20), residual_price=2),
        unit("steam", (20, 15), min_mw=20, initial_status_h=5),
        unit("virtual", (30, 10), kind="virtual_supply"),
        unit("extra", (100, 60), min_mw=10, startup_cost=100, initial_status_h=-5, residual_price=5),
    ]
    made = case(
        units,
        [120, 120],
        [offer("base", "spin", 50, 1)],
        {"residual.enabled": True},
        requirements=[requirement("spin", 10)],
    )
    forecast = [{"interval": t, "mw": 120, "forecast_mw": each} for t, each in ((1, 200), (2, 70))]
    made = made.replace(demand=forecast)
    result = mkt.solve(made, plugins("residual_commitment"), gap=0)
    audit(made, result)
    # The market's own result stands: 120 - 30 - 20 MW from base.
    assert mw(result, "base") + on(result, "extra") + lmp(result) == near([70, 70, 0, 0, 20, 20])

    def residual(resource, name):
        return column_where(result, "caiso_residual", name, resource=resource)

    # Without the virtual supply, base rises to 120 less its spin, and extra starts for the other 200 - 110 - 20.
    # For the low forecast, steam stays on though stopping it would save its minimum load cost, and base is cut.
    # The price is extra's bid, and then nothing, since capacity is in surplus.
    assert residual("base", "mw") + residual("base", "capacity_mw") == near([110, 50, 40, 0])
    assert residual("extra", "mw") + residual("steam", "on") == near([70, 0, 1, 1])
    assert residual("base", "price") == near([5, 0])
