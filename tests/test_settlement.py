"""Revenue, uplift, lost opportunity cost and the settlement balance."""

import json

import pandas as pd
import pytest

import mkt
from small import case, line, lmp, near, offer, solve, unit

BASE = unit("base", (100, 20))
PEAKER = unit("peaker", (50, 40), min_mw=50, startup_cost=500, initial_status_h=-5)


def column(result, name):
    return result.table("settlement").set_index("resource")[name].to_dict()


def totals(result, *names):
    return [result.summary["settlement"][name] for name in names]


@pytest.mark.parametrize("minutes", [60, 30])
def test_a_unit_committed_at_a_loss_gets_uplift_that_load_pays(minutes):
    hours = minutes / 60
    result = solve([BASE, PEAKER], [120], settings={"time.minutes": minutes})
    assert column(result, "revenue") == near({"base": 1400 * hours, "peaker": 1000 * hours})
    assert column(result, "cost") == near({"base": 1400 * hours, "peaker": 500 + 2000 * hours})
    assert (
        column(result, "make_whole")
        == column(result, "lost_opportunity")
        == near({"base": 0, "peaker": 500 + 1000 * hours})
    )
    assert totals(result, "load_energy_payment", "load_payment") == near([2400 * hours, 500 + 3400 * hours])


def test_a_unit_that_is_kept_off_has_a_lost_opportunity_cost_and_a_must_run_unit_has_none():
    # At 90 the peaker would earn 4,500 for its 2,500. The old unit's minimum costs 1,000 and earns 900.
    old = unit("old", (10, 100), min_mw=10, must_run=True)
    result = solve([BASE, PEAKER, unit("dear", (50, 90)), old], [115])
    assert column(result, "lost_opportunity") == near({"base": 0, "peaker": 2000, "dear": 0, "old": 0})
    assert column(result, "make_whole") == near({"base": 0, "peaker": 0, "dear": 0, "old": 100})


def test_congestion_rent_is_the_flow_times_its_shadow_price_and_a_bid_pays():
    units = [BASE | {"bus": "a"}, unit("far", (100, 50), bus="b"), unit("mill", (10, 80), bus="b", kind="load")]
    result = solve(units, {"b": [90]}, branches=[line("ab", "a", "b", 60)])
    assert totals(result, "load_payment", "congestion_rent", "loss_surplus") == near([90 * 50, 60 * 30, 0])
    assert (column(result, "revenue")["mill"], column(result, "cost")["mill"]) == near((-500, -800))


def test_marginal_losses_collect_about_twice_what_the_losses_cost():
    settings = {"losses.method": "marginal", "losses.power_flow": "dc", "losses.tolerance_mw": 1e-5}
    # 200 MW are sent and 8 lost. The far price is 20 / (1 - 0.08).
    result = solve(
        [unit("A", (500, 20), bus="a")],
        {"b": [192]},
        settings=settings,
        branches=[line("ab", "a", "b", resistance=0.02)],
    )
    assert totals(result, "loss_surplus", "congestion_rent") == near([192 * 20 / 0.92 - 4000, 0], 0.1)


def test_shed_load_pays_nothing_and_spilled_energy_is_in_the_settlement_balance():
    assert totals(solve([BASE], [130]), "load_payment", "revenue") == near([100 * 10000] * 2)
    result = solve([BASE | {"min_mw": 100, "must_run": True}], [70], settings={"penalty.surplus": 5})
    assert totals(result, "load_energy_payment", "revenue", "spill") == near([-350, -500, 150])


def test_an_award_earns_the_price_increment_of_every_region_that_contains_it():
    # Each of the overlapping regions needs 30, of which the unit in both gives 10. The others set 3 and 7.
    units = [unit(name, (100, 20 + k), bus=name) for k, name in enumerate("abc")]
    offers = [offer("a", "spin", 50, 3), offer("b", "spin", 10, 1), offer("c", "spin", 50, 7)]
    regions = [{"region": region, "bus": bus} for region in ("ab", "bc") for bus in region]
    needs = [{"product": "spin", "region": region, "mw": 30} for region in ("ab", "bc")]
    branches = [line("ab", "a", "b"), line("bc", "b", "c")]
    result = solve(units, {"a": [10]}, offers, regions=regions, requirements=needs, branches=branches)
    assert column(result, "product_revenue") == near({"a": 60, "b": 100, "c": 140})
    assert totals(result, "load_payment", "lost_opportunity") == near([200 + 300, 0])


def test_a_convex_dispatch_with_storage_and_quadratic_costs_has_no_lost_opportunity_cost():
    store = unit("store", kind="storage", max_mw=20, energy_mwh=20)
    result = solve([unit("A", (100, 60, 10)), store], [10, 90])
    assert (lmp(result), column(result, "revenue")["store"]) == (near([25, 45]), near(400))
    assert column(result, "cost")["A"] == near(10 * 100 + (30**2 + 70**2) / 4)
    assert totals(result, "lost_opportunity") == [0]


def test_a_blank_price_leaves_amounts_blank():
    stuck = unit("stuck", (50, 20), min_mw=50, must_run=True)
    result = solve([stuck], [50], settings={"penalty.shortfall": "hard", "penalty.surplus": "hard"})
    row = result.table("settlement").iloc[0]
    assert (row["cost"], row[["revenue", "make_whole", "lost_opportunity"]].isna().all()) == (1000, True)
    assert totals(result, "load_payment") == [None]


@pytest.fixture(scope="module")
def congested():
    made = case(
        [BASE | {"bus": "a"}, PEAKER | {"bus": "b"}, unit("far", (9, 30), bus="b")],
        {"b": [115]},
        branches=[line("ab", "a", "b", 60)],
    )
    return made, mkt.solve(made, gap=0)


@pytest.mark.parametrize(
    "name", ["revenue", "cost", "make_whole", "lost_opportunity", "energy_revenue", "other_revenue"]
)
def test_verify_finds_a_wrong_amount(name, congested, tmp_path):
    congested[1].save(tmp_path)
    table = pd.read_csv(tmp_path / "settlement.csv")
    table.loc[0, name] -= 1
    table.to_csv(tmp_path / "settlement.csv", index=False)
    assert mkt.verify(congested[0], tmp_path).checks["settlement"]


@pytest.mark.parametrize("name", ["load_payment", "congestion_rent", "loss_surplus", "make_whole"])
def test_verify_finds_a_settlement_that_does_not_balance(name, congested, tmp_path):
    congested[1].save(tmp_path)
    assert mkt.verify(congested[0], tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["settlement"][name] += 1
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert any("paid out or kept" in fault for fault in mkt.verify(congested[0], tmp_path).checks["settlement balance"])
