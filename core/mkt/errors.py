"""The errors that mkt raises on purpose, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from mkt.aliases import aliased

MAX_PROBLEMS_SHOWN = 20


class MktError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(MktError):
    """A case, setting or argument is wrong. Each problem says where it is and what to do."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        hidden = len(self.problems) - MAX_PROBLEMS_SHOWN
        return "\n".join([*self.problems[:MAX_PROBLEMS_SHOWN], *([f"... and {hidden} more."] if hidden > 0 else [])])


class PackError(MktError):
    """A pack or one of its rules is broken. The message names it."""


class NoScheduleError(MktError):
    """The case is infeasible, or no schedule was found in time."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run that had a schedule."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result
        """The `Result` of the best schedule so far, with its prices."""


def refuse(*problems: Iterable[str]) -> None:
    """Raise one `InputError` with all of these problems, if there are any."""
    if found := [problem for some_of_them in problems for problem in some_of_them]:
        raise InputError(*found)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or else the choices."""
    # The time to compare grows with the square of the length.
    name, by_lower = name[:200], {choice.lower(): choice for choice in known}
    if near := difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Known: {format_names(list(by_lower.values()), 8)}." if by_lower else "There are none to choose from."


def quoted(text: object, most: int = 80) -> str:
    """Quote input in a message, short and with nothing that a terminal would obey."""
    shown = "".join(
        letter if letter.isprintable() or letter.isspace() else ascii(letter)[1:-1] for letter in str(text)[:most]
    )
    return f"'{shown}{'...' * (len(str(text)) > most)}'"


@aliased("format_names")
def format_names(names: Iterable[object], limit: int = 5) -> str:
    """Format names for a message, as `a, b and 3 more`."""
    listed: Sequence[str] = [str(name) for name in names]
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest
