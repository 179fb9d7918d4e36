"""Build, solve and read small cases under the Singapore pack."""

import pytest

import mkt
import small

SERVICES = ("primary", "contingency", "regulation")
CORE_SECTIONS = ("time", "network", "losses", "pricing")


def case_arguments(units, demand, offers=(), settings=None, plugins=("sg_mce",), **tables):
    """Periods last half an hour, the three services are declared, and a setting needs no `sg_mce.` before it."""
    own = {key if key.startswith(CORE_SECTIONS) else f"sg_mce.{key}": value for key, value in (settings or {}).items()}
    tables.setdefault("products", [{"product": name, "direction": "up"} for name in SERVICES])
    return (units, demand, offers, {"time.minutes": 30} | own), list(plugins), tables


def solve(*positional, **keywords):
    """Solve to optimality, and audit the result."""
    case, plugins, tables = case_arguments(*positional, **keywords)
    return small.solve(*case, plugins=plugins, **tables)


def error_message(*positional, **keywords):
    """Return the message with which a case is refused."""
    case, plugins, tables = case_arguments(*positional, **keywords)
    with pytest.raises(mkt.InputError) as error:
        mkt.solve(small.case(*case, **tables), plugins)
    return str(error.value)


def requirement(product, mw, **columns):
    return {"product": product, "mw": mw, **columns}


def column(result, table, name):
    return result.table(table)[name].tolist()


def violations(result):
    """Return the MW of each kind of violation, over all elements and periods."""
    rows = result.table("constraints").query("violation > 0")
    return rows.groupby("constraint")["violation"].sum().to_dict()


def messages(result, kind="warnings"):
    """Return the result's warnings or assumptions as one string."""
    return "\n".join(result.summary[kind])


def requirement_by_period(product, *mw):
    """A requirement for each period."""
    return [requirement(product, each, interval=interval) for interval, each in enumerate(mw, 1)]


def standing_data(resource, product, **columns):
    return {"resource": resource, "product": product, **columns}


def non_risk_unit(name, *blocks, **columns):
    """A generator that is not a risk generator, so that a class's risk is just its MinimumRisk."""
    return small.unit(name, *blocks, risk_generator=False, **columns)


def load(name, *blocks, **columns):
    return small.unit(name, *blocks, kind="load", **columns)


def cells(result, table, name, **where):
    """Return a column over the periods, for one element."""
    rows = result.table(table)
    return rows[name][(rows[list(where)] == list(where.values())).all(axis=1)].tolist()
