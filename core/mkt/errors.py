"""The exceptions that mkt raises, and helpers for wording their messages."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from mkt.aliases import aliased

MAX_PROBLEMS_SHOWN = 20


class MktError(Exception):
    """Base class of every error whose message is meant for the user."""


class InputError(MktError):
    """A case, setting or argument is invalid. Each of its `problems` gives the location and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems
        """One message for each problem found."""

    def __str__(self) -> str:
        hidden = len(self.problems) - MAX_PROBLEMS_SHOWN
        return "\n".join([*self.problems[:MAX_PROBLEMS_SHOWN], *([f"... and {hidden} more."] if hidden > 0 else [])])


class PackError(MktError):
    """A pack or one of its rules is faulty. The message names the pack or rule."""


class NoScheduleError(MktError):
    """The case is infeasible, or the solver found no feasible schedule within the time limit."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run after a feasible schedule had been found."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result
        """The `Result` of the incumbent (the best schedule found so far), with its prices."""


def refuse(*problems: Iterable[str]) -> None:
    """Raise one `InputError` with the messages from all the iterables. Do nothing if they are empty."""
    if found := [problem for group in problems for problem in group]:
        raise InputError(*found)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return "Did you mean 'x'?" for the known name closest to `name`, or else a list of the known names."""
    # Truncate the name, because matching takes time quadratic in its length.
    name, by_lower = name[:200], {choice.lower(): choice for choice in known}
    if near := difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Known: {format_names(list(by_lower.values()), 8)}." if by_lower else "There are none to choose from."


def quoted(text: object, max_length: int = 80) -> str:
    """Quote user input for a message: truncated, and with terminal control characters escaped."""
    shown = "".join(
        letter if letter.isprintable() or letter.isspace() else ascii(letter)[1:-1] for letter in str(text)[:max_length]
    )
    return f"'{shown}{'...' * (len(str(text)) > max_length)}'"


@aliased("format_names")
def format_names(names: Iterable[object], limit: int = 5) -> str:
    """Format names for a message, as `a, b and 3 more`."""
    listed: Sequence[str] = [str(name) for name in names]
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest
