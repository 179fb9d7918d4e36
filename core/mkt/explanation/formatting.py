"""Formatting of names, numbers and constraints, shared by explanations, terminal output and reports."""

import json
from typing import Any

from mkt.errors import format_names
from mkt.explanation.explanation import Line, format_money
from mkt.results.price_formation import Record
from mkt.results.tables import ResultTables, price_formation_of


def as_words(name: str) -> str:
    """Turn an identifier into words: `branch_flow` becomes "branch flow"."""
    return name.replace("_", " ")


def format_setting(value: object) -> str:
    return "-" if value is None else value if isinstance(value, str) else json.dumps(value)


def format_mw(mw: float) -> str:
    return f"{round(mw, 2) + 0.0:,.10g} MW"


def format_interval(result: ResultTables, position: int) -> str:
    """Format an interval as its number and, if the case has a start time, its local time."""
    start = (
        f" ({str(result.dataset['start'].values[position])[:16].replace('T', ' ')})"
        if "start" in result.dataset.coords
        else ""
    )
    return f"interval {position + 1}{start}"


def format_constraint(record: Record) -> str:
    """Name a row of `constraints.csv` in words, as in "contingency flow of A after the loss of B"."""
    element = f" of {record['element']}" if record["element"] else ""
    return (
        as_words(record["name"])
        + element
        + (f" after the loss of {record['contingency']}" if record["contingency"] else "")
    )


def shared_with(record: Record, position: int) -> str:
    """Name the other products and intervals that share one of a resource's limits; "" if there are none."""
    intervals = [position + 1 + step for step in record["intervals"]]
    uses = [format_names(record["uses"])] if record["uses"] else []
    if intervals:
        uses.append(f"interval {format_names(intervals, 3)}")
    return " and with ".join(uses)


def rule_in_slot(result: ResultTables, slot: str) -> str | None:
    """Return the id of the active rule that fills a slot."""
    return next(
        (rule for rule, about in price_formation_of(result).about["rules"].items() if slot in about["slots"]), None
    )


def cited_line(result: ResultTables, amount: float, text: str, kind: str, rule: str | None, **details: Any) -> Line:
    """Return a `Line` that cites its rule's clause."""
    clause = price_formation_of(result).about["rules"].get(rule, {}).get("clause")
    return Line(round(float(amount), 8) + 0.0, text, kind, rule, clause, details)


def range_note(low: float | None, high: float | None, *, exact: bool) -> str:
    """Describe the range of a degenerate price. Unless `exact`, the true range may be wider."""
    less = "less is not possible" if low is None else f"a little less would save {format_money(low)}"
    more = "more is not possible" if high is None else f"a little more would cost {format_money(high)}"
    if exact:
        return f"This price is not unique: {less}, and {more}. Any price in between supports the dispatch."
    low_end = "no lower bound" if low is None else format_money(low)
    high_end = "no upper bound" if high is None else format_money(high)
    return f"This price is not unique: any from {low_end} to {high_end} is valid, and the range may be wider."
