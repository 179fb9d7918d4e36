"""The words that explanations, summaries and reports share."""

import json
from typing import Any

from mkt.errors import format_names
from mkt.explanation.explanation import Line, money
from mkt.results.causes import Record
from mkt.results.tables import ResultTables, causes_of


def words(name: str) -> str:
    return name.replace("_", " ")


def setting(value: object) -> str:
    return "-" if value is None else value if isinstance(value, str) else json.dumps(value)


def megawatts(mw: float) -> str:
    return f"{round(mw, 2) + 0.0:,.10g} MW"


def when(result: ResultTables, position: int) -> str:
    start = (
        f" ({str(result.dataset['start'].values[position])[:16].replace('T', ' ')})"
        if "start" in result.dataset.coords
        else ""
    )
    return f"interval {position + 1}{start}"


def constraint(record: Record) -> str:
    """Name a constraint as `constraints.csv` does, in words."""
    element = f" of {record['element']}" if record["element"] else ""
    return (
        words(record["name"])
        + element
        + (f" after the loss of {record['contingency']}" if record["contingency"] else "")
    )


def shared_with(record: Record, position: int) -> str:
    """Say what else a resource's own limit is used for; nothing if nothing."""
    intervals = [position + 1 + step for step in record["intervals"]]
    uses = [format_names(record["uses"])] * bool(record["uses"]) + [f"interval {format_names(intervals, 3)}"] * bool(
        intervals
    )
    return " and with ".join(uses)


def in_slot(result: ResultTables, slot: str) -> str | None:
    """Return the rule that took a decision."""
    return next((rule for rule, about in causes_of(result).about["rules"].items() if slot in about["slots"]), None)


def line(result: ResultTables, amount: float, text: str, kind: str, rule: str | None, **details: Any) -> Line:
    clause = causes_of(result).about["rules"].get(rule, {}).get("clause")
    return Line(round(float(amount), 8) + 0.0, text, kind, rule, clause, details)


def range_note(low: float | None, high: float | None, *, exact: bool) -> str:
    less = "less is not possible" if low is None else f"a little less would save {money(low)}"
    more = "more is not possible" if high is None else f"a little more would cost {money(high)}"
    if exact:
        return f"This price is not unique: {less}, and {more}. Any price in between fits the schedule."
    ends = f"{'no lower end' if low is None else money(low)} to {'no upper end' if high is None else money(high)}"
    return f"This price is not unique: any from {ends} fits the schedule, and the range may be wider."
