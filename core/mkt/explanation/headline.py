"""The size, design, status and penalties of a result in words, for the terminal and the HTML report."""

from collections.abc import Iterator, Mapping
from typing import Any

from mkt.errors import format_names
from mkt.explanation.explanation import format_money
from mkt.explanation.formatting import as_words, format_mw

Summary = Mapping[str, Any]


def format_counts(counts: Mapping[str, int]) -> str:
    """Format counts with their nouns, as in "3 buses, 1 branch"."""
    plurals = {"bus": "buses", "branch": "branches"}
    return ", ".join(f"{n:,} {name if n == 1 else plurals.get(name, name + 's')}" for name, n in counts.items())


def size(summary: Summary) -> str:
    return f"{format_counts(summary['size'])} of {summary['settings']['time.minutes']:g} minutes"


def design(summary: Summary) -> str:
    return " + ".join(["standard", *summary["design"]["plugins"]])


def status(summary: Summary) -> str:
    rolling = summary.get("simulation")
    gap = f"gap at most {rolling['worst_gap']:.3%} in each window" if rolling else f"gap {summary['gap']:.3%}"
    unproved = "" if summary["status"] == "optimal" else f"; the {summary['options']['gap']:.3%} target was not proved"
    return f"{summary['status']}{' (interrupted)' * summary['interrupted']}, {gap}{unproved}"


def penalties(summary: Summary) -> Iterator[str]:
    """Describe each kind of constraint violation, the costliest first."""
    for paid in sorted(summary["penalties"], key=lambda paid: -paid["cost"]):
        where = f" at {format_names(paid['elements'], 2)}" if paid["elements"] else ""
        violation, intervals = as_words(paid["violation"]), format_counts({"interval": paid["intervals"]})
        yield f"{format_money(paid['cost'])} for {violation}{where}: up to {format_mw(paid['most_mw'])}, in {intervals}"
