"""Small cases in a few lines, and their results as plain lists."""

import pytest

import mkt
from mkt import testing
from mkt.testing import case, line, offer, unit

__all__ = ["case", "line", "offer", "unit"]


def solve(*arguments, plugins=(), without=(), prefer=(), **tables):
    """Solve to the optimum, and audit the result."""
    return testing.solve(case(*arguments, **tables), *plugins, without=without, prefer=prefer)


def audit(made, result, packs=()):
    testing.assert_audit_passes(made, result, *packs)


def near(expected, tolerance=1e-6):
    return pytest.approx(expected, abs=tolerance)


def mw(result, resource, product="energy"):
    return result.schedule["mw"].sel(resource=resource, product=product).to_numpy().tolist()


def lmp(result, bus="system", part="lmp"):
    return result.prices[part].sel(bus=bus).to_numpy().tolist()


def on(result, resource):
    return result.commitment["on"].sel(resource=resource).to_numpy().tolist()


def flow(result, branch, column="mw"):
    return result.flows[column].sel(branch=branch).to_numpy().tolist()


def product_price(result, product, region="system"):
    return result.product_prices["price"].sel(product=product, region=region).to_numpy().tolist()


def seeds(every, quick):
    """Return the parameters of a test of random cases. `make test` runs those in `quick`, and `make test-all` all."""
    return [pytest.param(seed, marks=[pytest.mark.extra_seed] * (seed not in quick)) for seed in every]


def simulate(made, folder, plugins=(), **given):
    """Simulate, with each window to its optimum, and audit the result."""
    result = mkt.simulate(made, folder, plugins, gap=0, **given)
    verdict = mkt.verify(made, folder, actual=given["real_time"].actual if "real_time" in given else ())
    assert verdict, {check: faults for check, faults in verdict.checks.items() if faults}
    return result
