"""Small cases under the California pack."""

import pytest

import mkt
import small
from mkt.run.preparation import Run, select

PACK = "caiso_dame"
CORE_SECTIONS = ("time", "network", "losses")
HOURLY = {"time.minutes": 60}
# Too dear to start.
OFF = {"initial_status_h": -5, "startup_cost": 1e6}


def plugins(rules):
    """`rules` is the pack's name, or some of its rules with spaces between."""
    return [name if name == PACK else f"{PACK}.{name}" for name in rules.split()]


def case(units, demand, offers=(), settings=None, **tables):
    """Intervals last a quarter of an hour, and a setting needs no `caiso_dame.` before it."""
    own = {key if key.startswith(CORE_SECTIONS) else f"{PACK}.{key}": value for key, value in (settings or {}).items()}
    return small.case(units, demand, offers, {"time.minutes": 15} | own, **tables)


def solve(rules, *given, **named):
    made = case(*given, **named)
    result = mkt.solve(made, plugins(rules), gap=0)
    if not small.QUICK:
        small.audit(made, result)
    return result


def unaudited(rules, *given, **named):
    """Skip the audit, where other tests audit the same rules."""
    return mkt.solve(case(*given, **named), plugins(rules), gap=0)


def prepared(rules, *given, **named):
    return Run(case(*given, **named), select(plugins(rules), (), ()), {})


def refusal(rules, *given, **named):
    """Return the message with which a case is refused."""
    with pytest.raises(mkt.InputError) as error:
        mkt.solve(case(*given, **named), plugins(rules))
    return str(error.value)


def backstopped(units, offers=(), intervals=1, requirements=(), bus=None, **prices):
    """Return a case's arguments, with a supplier that sets the price of energy at 50, and of each product as given.

    1,000 MW of each product are required, so every other resource gives all that it can at a profit.
    """
    return {
        "units": [*units, small.unit("backstop", (20_000, 50), bus=bus)],
        "demand": {bus: [5000] * intervals},
        "offers": [*offers, *(small.offer("backstop", product, 5000, price) for product, price in prices.items())],
        "requirements": [*requirements, *(need(product, 1000) for product in prices)],
    }


def free(resource, **mw):
    """Offers of products at a price of 0."""
    return [small.offer(resource, product, each, 0) for product, each in mw.items()]


def ramps(up, down=None):
    return {"ramp_up_mw_per_min": up, "ramp_down_mw_per_min": down or up}


def rates(resource, *ranges):
    """Rows of `caiso_ramp_rates`, each (up to MW, MW a minute either way)."""
    return [{"resource": resource, "up_to_mw": mw, "up_mw_per_min": r, "down_mw_per_min": r} for mw, r in ranges]


def need(product, mw, **columns):
    return {"product": product, "mw": mw, **columns}


def needs(product, *mw):
    """A requirement for each interval."""
    return [need(product, each, interval=interval) for interval, each in enumerate(mw, 1)]


def service(resource, product, **columns):
    return {"resource": resource, "product": product, **columns}


def transition(start, end, plant="plant", **columns):
    return {"plant": plant, "from_configuration": start, "to_configuration": end, **columns}


def members(intertie, *resources):
    return [{"intertie": intertie, "resource": name} for name in resources]


def zones(*names):
    """Buses that are each a zone of the same name."""
    return [{"bus": name, "zone": name} for name in names]


def first(result, product, *resources):
    """Return some resources' MW in the first interval."""
    return [small.mw(result, name, product)[0] for name in resources]


def prices(result, *products, region="system", interval=1):
    return [small.product_price(result, product, region)[interval - 1] for product in products]


def cells(result, table, name, **where):
    """Return a column of a result table, in the rows that match."""
    rows = result.table(table)
    return rows[name][(rows[list(where)] == list(where.values())).all(axis=1)].tolist()


def passes(result):
    return [each["name"] for each in result.summary["passes"]]


def said(result, kind="warnings"):
    return "\n".join(result.summary[kind])
