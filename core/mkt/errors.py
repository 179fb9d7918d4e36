"""The errors that mkt raises on purpose, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence

MOST_PROBLEMS_SHOWN = 20


class MktError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(MktError):
    """A case, setting or argument is wrong. Each problem says where it is and what to do."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        hidden = len(self.problems) - MOST_PROBLEMS_SHOWN
        return "\n".join([*self.problems[:MOST_PROBLEMS_SHOWN], *([f"... and {hidden} more."] if hidden > 0 else [])])


class PackError(MktError):
    """A pack or one of its rules is broken. The message names it."""


class NoScheduleError(MktError):
    """The case is infeasible, or no schedule was found in time."""


def refuse(*problems: Iterable[str]) -> None:
    """Raise one `InputError` with all of these problems, if there are any."""
    if found := [problem for some_of_them in problems for problem in some_of_them]:
        raise InputError(*found)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or else the choices."""
    by_lower = {choice.lower(): choice for choice in known}
    if near := difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Known: {some(list(by_lower.values()), 8)}." if by_lower else "There are none to choose from."


def some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names and count the rest."""
    listed: Sequence[str] = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
