"""Small cases in a few lines, and their results as plain lists."""

import tempfile
from pathlib import Path

import pytest

import mkt
from mkt.results.storage import write_texts


def unit(name, *blocks, **columns):
    """A resource with its energy blocks, each (up to MW, price) or (up to MW, price, start price)."""
    return {"resource": name, "blocks": blocks, **columns}


def offer(resource, product, up_to_mw, price, **columns):
    return {"resource": resource, "product": product, "up_to_mw": up_to_mw, "price": price, **columns}


def line(name, from_bus, to_bus, limit_mw=None, reactance=0.1, **columns):
    ends = {"from_bus": from_bus, "to_bus": to_bus}
    return {"branch": name, **ends, "reactance": reactance, "limit_mw": limit_mw, **columns}


def case(units, demand, offers=(), settings=None, **tables):
    """`demand` is MW for each interval, or a dict of that by bus."""
    by_bus = demand if isinstance(demand, dict) else {None: demand}
    blocks = [
        {"resource": row["resource"], **dict(zip(("up_to_mw", "price", "start_price"), block, strict=False))}
        for row in units
        for block in row["blocks"]
    ]
    return mkt.Case.from_tables(
        resources=[{key: value for key, value in row.items() if key != "blocks"} for row in units],
        offers=[*blocks, *offers],
        demand=[{"bus": bus, "interval": t, "mw": mw} for bus, row in by_bus.items() for t, mw in enumerate(row, 1)],
        settings=settings,
        **tables,
    )


def solve(*arguments, plugins=(), without=(), prefer=(), **tables):
    """Solve to the optimum. Every result must also pass its audit."""
    made = case(*arguments, **tables)
    result = mkt.solve(made, plugins, without=without, prefer=prefer, gap=0)
    audit(made, result, [pack for pack in plugins if not isinstance(pack, str)])
    return result


def audit(made, result, packs=()):
    """Assert that a result passes its audit. `result.nc` is left out: it is slow to write, and no audit reads it."""
    with tempfile.TemporaryDirectory() as folder:
        write_texts(Path(folder), result.summary, ((name, result.table(name)) for name in result.tables))
        verdict = mkt.verify(made, folder, packs=packs)
    assert verdict, {check: faults for check, faults in verdict.faults.items() if faults}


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


def some_thorough(seeds, thorough):
    """Return seeds as parameters, some of which only `make test-all` runs."""
    return [pytest.param(seed, marks=[pytest.mark.thorough] * (seed in thorough)) for seed in seeds]


def simulate(made, folder, plugins=(), **given):
    """Simulate, with each window to its optimum. Every simulation must also pass its audit."""
    result = mkt.simulate(made, folder, plugins, gap=0, **given)
    verdict = mkt.verify(made, folder, actual=given["real_time"].actual if "real_time" in given else ())
    assert verdict, {check: faults for check, faults in verdict.faults.items() if faults}
    return result
