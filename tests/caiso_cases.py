"""Builders of small cases for the CAISO pack, and readers of their results."""

import pytest

import mkt
import small
from mkt.run.preparation import Run, select

PACK = "caiso_dame"
CORE_SECTIONS = ("time", "network", "losses")
HOURLY = {"time.minutes": 60}
# Offline, and too expensive to start.
OFFLINE = {"initial_status_h": -5, "startup_cost": 1e6}


def plugins(rules):
    """`rules` is the pack's name, or the names of some of its rules separated by spaces."""
    return [name if name == PACK else f"{PACK}.{name}" for name in rules.split()]


def case(units, demand, offers=(), settings=None, **tables):
    """Return a case of 15-minute intervals. A setting needs no `caiso_dame.` prefix."""
    own = {key if key.startswith(CORE_SECTIONS) else f"{PACK}.{key}": value for key, value in (settings or {}).items()}
    return small.case(units, demand, offers, {"time.minutes": 15} | own, **tables)


def solve(rules, *given, **named):
    """Solve to optimality, and audit the result."""
    made = case(*given, **named)
    result = mkt.solve(made, plugins(rules), gap=0)
    small.audit(made, result)
    return result


def prepared_run(rules, *given, **named):
    return Run(case(*given, **named), select(plugins(rules), (), ()), {})


def input_error(rules, *given, **named):
    """Return the message with which a case is refused."""
    with pytest.raises(mkt.InputError) as error:
        mkt.solve(case(*given, **named), plugins(rules))
    return str(error.value)


def with_backstop(units, offers=(), intervals=1, requirements=(), bus=None, **prices):
    """Return case arguments with a marginal supplier that sets the LMP at 50, and each product's price as given.

    1,000 MW of each product are required, so every other resource provides all that is profitable.
    """
    return {
        "units": [*units, small.unit("backstop", (20_000, 50), bus=bus)],
        "demand": {bus: [5000] * intervals},
        "offers": [*offers, *(small.offer("backstop", product, 5000, price) for product, price in prices.items())],
        "requirements": [*requirements, *(requirement(product, 1000) for product in prices)],
    }


def zero_price_offers(resource, **mw):
    """Offers of products at a price of 0."""
    return [small.offer(resource, product, each, 0) for product, each in mw.items()]


def ramp_rates(up, down=None):
    return {"ramp_up_mw_per_min": up, "ramp_down_mw_per_min": down or up}


def ramp_curve(resource, *ranges):
    """Rows of `caiso_ramp_rates`, each (up to MW, MW/min in both directions)."""
    return [{"resource": resource, "up_to_mw": mw, "up_mw_per_min": r, "down_mw_per_min": r} for mw, r in ranges]


def requirement(product, mw, **columns):
    return {"product": product, "mw": mw, **columns}


def interval_requirements(product, *mw):
    """A requirement for each interval."""
    return [requirement(product, each, interval=interval) for interval, each in enumerate(mw, 1)]


def service(resource, product, **columns):
    return {"resource": resource, "product": product, **columns}


def transition(start, end, plant="plant", **columns):
    return {"plant": plant, "from_configuration": start, "to_configuration": end, **columns}


def intertie_members(intertie, *resources):
    return [{"intertie": intertie, "resource": name} for name in resources]


def zones(*names):
    """Buses that are each a zone of the same name."""
    return [{"bus": name, "zone": name} for name in names]


def first_interval_mw(result, product, *resources):
    """Return some resources' MW in the first interval."""
    return [small.mw(result, name, product)[0] for name in resources]


def product_prices(result, *products, region="system", interval=1):
    return [small.product_price(result, product, region)[interval - 1] for product in products]


def column_where(result, table, name, **where):
    """Return a column of a result table, in the rows that match."""
    rows = result.table(table)
    return rows[name][(rows[list(where)] == list(where.values())).all(axis=1)].tolist()


def pass_names(result):
    return [each["name"] for each in result.summary["passes"]]


def messages(result, kind="warnings"):
    return "\n".join(result.summary[kind])
