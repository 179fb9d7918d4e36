"""A binary that only selects a mode, such as charge or discharge, neither holds back the dispatch nor sets a price."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import mkt
from mkt.engine.sced import indicator_milp
from small import audit, case, lmp, mw, near, offer, on, seeds, solve, unit

DESIGNS = {"": {}, "ercot": {"ercot.market": "dam"}, "caiso_dame": {}}
HOURS = 4


def random_data(seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(40, 190, HOURS).round(2), rng.uniform(2, 30, 3).round(2), round(rng.uniform(10, 25), 2)


def with_battery(demand, prices, bid):
    """The bid to charge exceeds the offer to discharge, so the relaxation does both at once."""
    units = [unit(f"g{k}", (80, price), min_mw=15, min_load_cost=15 * price + 90) for k, price in enumerate(prices)]
    units.append(unit("s", kind="storage", max_mw=20, energy_mwh=45, initial_mwh=10, charge_efficiency=0.9))
    return case(units, list(demand), [offer("s", "charge", 20, bid)])


def cheapest_dispatch(demand, prices, bid, status):
    """Enumerate the battery's modes under one commitment. Columns: three units, charge and discharge, by hour."""
    eye, level = np.eye(HOURS), np.tril(np.ones((HOURS, HOURS)))
    cost = np.repeat([*prices, -bid, 0], HOURS)
    stored = np.hstack([np.zeros((HOURS, 3 * HOURS)), 0.9 * level, -level])
    found = []
    for charging in itertools.product([0, 1], repeat=HOURS):
        bounds = [(15 * u, 80 * u) for u in status.ravel()] + [(0, 20 * c) for c in charging]
        bounds += [(0, 20 * (1 - c)) for c in charging]
        limits = np.vstack([stored, -stored]), np.repeat([35, 10], HOURS)
        found.append(linprog(cost, *limits, np.hstack([eye, eye, eye, -eye, eye]), demand, bounds).fun)
    return min((one for one in found if one is not None), default=np.inf) + 90 * status.sum()


@pytest.mark.parametrize("seed", seeds(range(12), quick=range(4)))
@pytest.mark.parametrize("pack", DESIGNS)
def test_at_a_loose_gap_the_dispatch_and_prices_are_those_of_the_best_modes(pack, seed):
    demand, prices, bid = random_data(seed)
    audit(made := with_battery(demand, prices, bid), result := mkt.solve(made, pack, DESIGNS[pack], gap=0.3))
    status = np.array([on(result, f"g{k}") for k in range(3)])
    best = cheapest_dispatch(demand, prices, bid, status)
    assert result.summary["objective"] == near(best, 1e-4)
    for price, step in zip(lmp(result), 1e-3 * np.eye(HOURS), strict=True):
        less, more = (
            (cheapest_dispatch(demand + way * step, prices, bid, status) - best) / way / 1e-3 for way in (-1, 1)
        )
        assert less - 1e-3 <= price <= more + 1e-3


@pytest.mark.parametrize("pack", [*DESIGNS, "sequential"])
@pytest.mark.parametrize("initial_mwh", [0, 20])
def test_an_idle_battery_prices_the_last_mw_whichever_mode_it_was_left_in(pack, initial_mwh):
    # `cheap` is full and the next MW costs 20, so the battery neither charges at its bid of 15, nor discharges at 6.
    # With a MW less demand it would take that MW at 15, which beats saving cheap's 5.
    units = [unit("cheap", (100, 5)), unit("dear", (100, 20))]
    units.append(unit("s", (10, 6), kind="storage", energy_mwh=40, initial_mwh=initial_mwh))
    plugins, settings = ("ercot", {}) if pack == "sequential" else (pack, DESIGNS[pack])
    result = solve(units, [100], [offer("s", "charge", 10, 15)], plugins=[plugins], settings=settings)
    assert (mw(result, "s"), lmp(result)) == (near([0]), near([15]))


def test_modes_that_are_not_proved_get_a_warning(monkeypatch):
    monkeypatch.setattr(indicator_milp, "MAX_ROUNDS", 0)
    warnings = mkt.solve(with_battery(*random_data(0)), gap=0.3).summary["warnings"]
    assert any("not proved the cheapest for its commitment" in text for text in warnings)


def test_relaxed_pricing_relaxes_the_modes_too():
    # Relaxed, the battery charges 10 x and discharges 10 (1 - x) at once. x = 1/2 earns 5 (15 - 6) with no net energy.
    # A MW of net discharge moves x by 1/20: it gives up half a MW at 15, and costs half a MW at 6, which is 10.5.
    units = [unit("cheap", (100, 5)), unit("dear", (100, 20))]
    units.append(unit("s", (10, 6), kind="storage", energy_mwh=40, initial_mwh=20))
    result = solve(units, [100], [offer("s", "charge", 10, 15)], settings={"pricing.method": "relaxed"})
    assert (lmp(result), result.summary["pricing"]["objective"]) == (near([10.5]), near(500 - 45))
