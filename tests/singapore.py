"""Small cases under the Singapore pack."""

import pytest

import mkt
import small

SERVICES = ("primary", "contingency", "regulation")
CORE_SECTIONS = ("time", "network", "losses", "pricing")


def arguments(units, demand, offers=(), settings=None, plugins=("sg_mce",), **tables):
    """Periods last half an hour, the three services are declared, and a setting needs no `sg_mce.` before it."""
    own = {key if key.startswith(CORE_SECTIONS) else f"sg_mce.{key}": value for key, value in (settings or {}).items()}
    tables.setdefault("products", [{"product": name, "direction": "up"} for name in SERVICES])
    return (units, demand, offers, {"time.minutes": 30} | own), list(plugins), tables


def solve(*given, **named):
    case, plugins, tables = arguments(*given, **named)
    return small.solve(*case, plugins=plugins, **tables)


def unaudited(*given, without=(), **named):
    """Skip the audit, which takes half as long as a solve, where other tests audit the same rules."""
    case, plugins, tables = arguments(*given, **named)
    return mkt.solve(small.case(*case, **tables), plugins, without=without, gap=0)


def refusal(*given, **named):
    """Return the message with which a case is refused."""
    case, plugins, tables = arguments(*given, **named)
    with pytest.raises(mkt.InputError) as error:
        mkt.solve(small.case(*case, **tables), plugins)
    return str(error.value)


def need(product, mw, **columns):
    return {"product": product, "mw": mw, **columns}


def column(result, table, name):
    return result.table(table)[name].tolist()


def violations(result):
    """Return the MW of each kind of violation, over all elements and periods."""
    rows = result.table("constraints").query("violation > 0")
    return rows.groupby("constraint")["violation"].sum().to_dict()


def said(result, kind="warnings"):
    return "\n".join(result.summary[kind])


def needs(product, *mw):
    """A requirement for each period."""
    return [need(product, each, interval=interval) for interval, each in enumerate(mw, 1)]


def standing(resource, product, **columns):
    return {"resource": resource, "product": product, **columns}


def riskless(name, *blocks, **columns):
    """A generator whose loss is no risk, so that a class's risk is the case's requirement."""
    return small.unit(name, *blocks, risk_generator=False, **columns)


def load(name, *blocks, **columns):
    return small.unit(name, *blocks, kind="load", **columns)


def cells(result, table, name, **where):
    """Return a column over the periods, for one element."""
    rows = result.table(table)
    return rows[name][(rows[list(where)] == list(where.values())).all(axis=1)].tolist()
