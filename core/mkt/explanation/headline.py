"""A summary's first facts in words, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping
from typing import Any

from mkt.errors import format_names
from mkt.explanation.explanation import money
from mkt.explanation.wording import megawatts, words

Summary = Mapping[str, Any]


def counted(counts: Mapping[str, int]) -> str:
    """Put numbers of things in words."""
    plurals = {"bus": "buses", "branch": "branches"}
    return ", ".join(f"{n:,} {name if n == 1 else plurals.get(name, name + 's')}" for name, n in counts.items())


def size(summary: Summary) -> str:
    return f"{counted(summary['size'])} of {summary['settings']['time.minutes']:g} minutes"


def design(summary: Summary) -> str:
    return " + ".join(["standard", *summary["design"]["plugins"]])


def status(summary: Summary) -> str:
    rolling = summary.get("simulation")
    gap = f"gap at most {rolling['worst_gap']:.3%} in each window" if rolling else f"gap {summary['gap']:.3%}"
    unproved = "" if summary["status"] == "optimal" else f"; the {summary['options']['gap']:.3%} asked was not proved"
    return f"{summary['status']}{' (interrupted)' * summary['interrupted']}, {gap}{unproved}"


def penalties(summary: Summary) -> Iterator[str]:
    """Yield each kind of violation, the dearest first."""
    for paid in sorted(summary["penalties"], key=lambda paid: -paid["cost"]):
        where = f" at {format_names(paid['elements'], 2)}" if paid["elements"] else ""
        yield (
            f"{money(paid['cost'])} for {words(paid['violation'])}{where}: up to {megawatts(paid['most_mw'])}, "
            f"in {counted({'interval': paid['intervals']})}"
        )
