"""Economic dispatch with quadratic costs."""

import numpy as np
import pytest
from scipy.optimize import brentq

from small import lmp, near, seeds, solve, unit


@pytest.mark.parametrize("seed", seeds(range(6), [0, 2, 4]))
def test_the_dispatch_is_where_the_supply_curve_meets_demand(seed):
    """Slopes span seven orders of magnitude. The expected price comes from root finding on the summed curves."""
    random = np.random.default_rng(seed)
    size, start = random.uniform(1, 500, 60), random.uniform(-20, 80, 60)
    rise = 10 ** random.uniform(-2, 3.5, 60)
    demand = random.uniform(0.05, 0.95, 3) * size.sum()

    def supply(price):
        return size * np.clip((price - start) / rise, 0, 1)

    prices = [brentq(lambda price, mw=mw: supply(price).sum() - mw, -100, 1e4, xtol=1e-13) for mw in demand]
    units = [unit(f"g{at}", (size[at], start[at] + rise[at], start[at])) for at in range(60)]
    result = solve(units, demand.tolist())
    assert lmp(result) == near(prices, 1e-6)
    dispatched = result.schedule["mw"].sel(product="energy").transpose("interval", "resource").to_numpy()
    assert dispatched == near(np.array([supply(price) for price in prices]), 1e-3)
