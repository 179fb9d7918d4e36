"""The pricing run: fixed commitment, LP relaxation, convex hull pricing and fast-start pricing."""

import numpy as np
import pytest

import mkt
from mkt.engine.decomposition import scuc_bound
from oracles.hull import BUSES, System
from small import audit, case, line, lmp, mw, near, offer, product_price, seeds, solve, unit

METHODS = ("fixed", "relaxed", "convex_hull")
BASE = unit("base", (100, 20))
# At full load it costs (500 + 50 * 40) / 50 = 50 per MWh.
PEAKER = unit("peaker", (50, 40), min_mw=50, startup_cost=500, initial_status_h=-5, start_minutes=10)
FAST = {"pricing.fast_start": True}


def lost_opportunity(result):
    return result.table("settlement").set_index("resource")["lost_opportunity"]


@pytest.mark.parametrize(("method", "price"), [("fixed", 20), ("relaxed", 50), ("convex_hull", 50)])
def test_a_block_loaded_unit_sets_the_price_only_if_it_is_relaxed(method, price):
    result = solve([BASE, PEAKER], [120], settings={"pricing.method": method})
    assert (mw(result, "base"), mw(result, "peaker"), lmp(result)) == (near([70]), near([50]), near([price]))
    # At 20 the peaker loses 1,500. At 50 it breaks even, and base would like its other 30 MW at a margin of 30.
    assert lost_opportunity(result).tolist() == near([0, 1500] if method == "fixed" else [900, 0])
    assert result.summary["pricing"]["of_schedule"] == (method == "fixed")


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(("demand", "price"), [(100, 20), (150, 50), (0, 20)])
def test_on_a_step_the_price_is_that_of_the_last_mw_and_with_no_demand_of_the_next(method, demand, price):
    result = solve([BASE, PEAKER, unit("dear", (50, 90))], [demand], settings={"pricing.method": method})
    assert lmp(result) == near([price])


def test_the_convex_hull_price_of_a_quadratic_cost():
    # Its cost is 800 + 10 p + p^2 / 4, whose mean is least at p = sqrt(3200), where it is 10 + sqrt(800).
    sloped = unit("sloped", (100, 60, 10), startup_cost=800, initial_status_h=-5)
    result = solve([sloped], [30], settings={"pricing.method": "convex_hull"})
    assert lmp(result) == near([10 + 800**0.5], 0.005)
    # A unit that is always on is solved exactly: it meets 110 - 50 MW at 30 + 60 / 2.
    result = solve([unit("on", (100, 80, 30)), PEAKER], [110], settings={"pricing.method": "convex_hull"})
    assert lmp(result) == near([60])


def test_hull_prices_with_a_congested_line_and_reserve():
    # The line takes 60 of base, which holds the spin for its offer of 2. The peaker's mean cost prices the far bus.
    units = [BASE | {"bus": "a"}, PEAKER | {"bus": "b"}]
    tables = {"branches": [line("ab", "a", "b", 60)], "requirements": [{"product": "spin", "mw": 30}]}
    result = solve(units, {"b": [80]}, [offer("base", "spin", 50, 2)], {"pricing.method": "convex_hull"}, **tables)
    assert (lmp(result, "a"), lmp(result, "b"), product_price(result, "spin")) == (near([20]), near([50]), near([2]))
    # The schedule leaves half of the line unused, though it has a price.
    assert result.table("flows")[["mw", "shadow_price"]].to_numpy().tolist() == [near([30, 30])]


def test_the_published_case_of_three_units(shared):
    given = mkt.read(shared / "data/ucjl/aelmp_simple.json.gz")
    quick = given.replace(resources=given.table("resources").assign(start_minutes=10))

    def price(made, settings):
        audit(made, result := mkt.solve(made, settings=settings, gap=0))
        assert result.summary["cost"] == near(40525)
        return result.prices["lmp"].item()

    assert price(given, {}) == near(241)
    assert price(given, {"pricing.method": "convex_hull"}) == near(41360 / 180)
    # Y runs 105 MW for 27,255, and has 45 more at 241. X, which is off, would run its 180 MW for 41,360.
    assert price(quick, FAST) == near((27255 + 45 * 241) / 150)
    assert price(quick, FAST | {"pricing.fast_start_offline": True}) == near(41360 / 180)


def system_lost_opportunity(system, result):
    """Return the value, at the published prices, of unused line capacity and of excess reserve."""
    west, east = (np.array(lmp(result, bus)) for bus in BUSES)
    flow = result.flows["mw"].to_numpy().ravel()
    unused = (np.abs(east - west) * system.line_mw - (east - west) * flow).sum()
    if system.spin_mw:
        spin = result.schedule["mw"].sel(product="spin").sum("resource").to_numpy()
        unused += (spin - system.spin_mw) @ product_price(result, "spin")
    return unused


@pytest.mark.parametrize("seed", seeds(range(12), [0, 1]))
def test_lost_opportunity_matches_enumeration_and_is_least_under_hull_prices(seed):
    system, totals = System.seeded(seed, plain=seed % 2 == 0), {}
    for method in METHODS:
        result = mkt.solve(system.case(), settings={"pricing.method": method}, gap=0)
        table = result.table("settlement").set_index("resource")
        spin = product_price(result, "spin") if system.spin_mw else [0] * 3
        best = [one.best_profit(lmp(result, one.bus), spin) for one in system.units]
        assert (table["lost_opportunity"] + table["revenue"] - table["cost"]).tolist() == near(best, 1e-4)
        totals[method] = table["lost_opportunity"].sum() + system_lost_opportunity(system, result)
    audit(system.case(), result)
    assert result.summary["pricing"]["objective"] == near(system.hull(), 1e-4)
    assert totals["convex_hull"] == near(result.summary["objective"] - system.hull(), 1e-3)
    assert totals["convex_hull"] <= min(totals["fixed"], totals["relaxed"]) + 1e-4
    assert totals["convex_hull"] < totals["fixed"] - 1


def test_a_large_relaxation_gives_the_same_prices_by_decomposition(monkeypatch):
    made, settings = System.seeded(1).case(), {"pricing.method": "relaxed"}
    direct = mkt.solve(made, settings=settings, gap=0)
    monkeypatch.setattr(scuc_bound, "MIN_COLUMNS", 0)
    monkeypatch.setattr(scuc_bound, "MAX_ROWS_PER_UNIT", 100)
    decomposed = mkt.solve(made, settings=settings, gap=0)
    assert decomposed.summary["pricing"]["objective"] == near(direct.summary["pricing"]["objective"], 1e-4)
    assert decomposed.prices["lmp"].to_numpy() == near(direct.prices["lmp"].to_numpy(), 1e-4)


@pytest.mark.parametrize("method", METHODS[1:])
def test_losses_are_those_of_the_pricing_run_in_its_prices(method):
    # There base sends all its 100 MW, so a MWh at its bus is worth 1 - 2 * 0.02 * 100 / 100 of one at the peaker's.
    settings = {"pricing.method": method, "losses.method": "marginal", "losses.power_flow": "dc"}
    units, branches = [BASE | {"bus": "a"}, PEAKER | {"bus": "b"}], [line("ab", "a", "b", resistance=0.02)]
    result = solve(units, {"b": [120]}, settings=settings, branches=branches)
    assert (lmp(result, "a"), lmp(result, "b")) == (near([48], 0.01), near([50]))
    assert result.table("constraints")["violation"].max() == 0


@pytest.mark.parametrize(
    ("pack", "settings"), [("ercot", {"ercot.market": "dam"}), ("caiso_dame", {}), ("sg_mce", {})], ids=str
)
@pytest.mark.parametrize("method", METHODS[1:])
def test_each_pack_takes_each_method(pack, settings, method):
    # sg_mce has no start-up cost, so here the peaker's own offer is 50.
    block = unit("peaker", (50, 50), min_mw=50, initial_status_h=-5)
    result = solve([BASE, block], [120, 90], settings=settings | {"pricing.method": method}, plugins=[pack])
    assert (mw(result, "base"), lmp(result)) == (near([70, 90]), near([50, 20]))


def test_a_fast_start_unit_that_is_on_sets_the_price():
    result = solve([BASE, PEAKER], [120], settings=FAST)
    assert (mw(result, "peaker"), lmp(result)) == (near([50]), near([50]))
    assert "Fast-start units: peaker" in result.summary["assumptions"]
    assert lmp(solve([BASE, PEAKER], [120], plugins=["core.fast_start"])) == near([50])


@pytest.mark.parametrize("slow", [{"start_minutes": 61}, {"start_minutes": None}, {"min_up_h": 2}])
def test_a_slow_start_unit_does_not_set_the_price(slow):
    result = solve([BASE, PEAKER | slow], [120], settings=FAST)
    assert lmp(result) == near([20])
    assert "No unit is fast-start" in result.summary["warnings"][0]


def test_an_offline_fast_start_unit_sets_the_price_only_if_allowed():
    # 5 MW at 90 cost 450, and the peaker 2,500 less the 900 that it would save of base.
    units = [BASE, PEAKER, unit("dear", (50, 90))]
    assert lmp(solve(units, [105], settings=FAST)) == near([90])
    result = solve(units, [105], settings=FAST | {"pricing.fast_start_offline": True})
    assert (mw(result, "peaker"), lmp(result)) == (near([0]), near([50]))


def test_fast_start_says_when_another_method_leaves_it_nothing_to_do():
    result = mkt.solve(case([BASE, PEAKER], [120]), settings=FAST | {"pricing.method": "relaxed"})
    assert "has no effect" in result.summary["warnings"][0]
