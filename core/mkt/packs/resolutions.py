"""Settle the clashes that `--prefer` settles, and for the others find the flags that would."""

from collections.abc import Callable
from typing import TypeVar

from mkt.case.settings import Settings
from mkt.errors import InputError
from mkt.packs.conflicts import ClashError, Contest
from mkt.packs.rule import pack_of
from mkt.packs.selection import Selection

T = TypeVar("T")


def settled(selection: Selection, settings: Settings, attempt: Callable[[Selection], T]) -> tuple[Selection, T]:
    """Return the selection under which `attempt` meets no clash, and what came of it. Or raise one, with its cures."""
    while True:
        try:
            return selection, attempt(selection)
        except ClashError as clash:
            try:
                selection = selection.settling(clash.contests[0])
            except ClashError:
                raise ClashError(clash.contests, _cures(selection, settings, attempt, clash.contests[0])) from None


def _cures(
    selection: Selection, settings: Settings, attempt: Callable[[Selection], object], first: Contest
) -> list[str]:
    """Each cure is tried, so it also settles the clashes that show only once this one is out of the way."""
    by_rank, by_name = [], []
    for contest in (first, Contest(first.second, first.first, first.slot)):
        cured = _won(selection, settings, attempt, contest)
        without = [name for name in cured.without if name not in selection.without]
        if cured.prefer != selection.prefer:
            by_rank.append(f"--prefer {','.join(cured.prefer)}" + f" --without {','.join(without)}" * bool(without))
        by_name.append(f"--without {','.join(sorted([*without, *cured.displaced(settings)]))}")
    return by_rank + by_name


def _won(
    selection: Selection, settings: Settings, attempt: Callable[[Selection], object], contest: Contest
) -> Selection:
    """Let the first rule of each contest win, until none is left."""
    while True:
        try:
            selection = selection.settling(contest)
        except ClashError:
            if pack_of(contest.first) == pack_of(contest.second):
                selection = selection.amended((), selection.with_dependents(contest.second, settings))
            else:
                selection = selection.amended([pack_of(contest.first)], ())
        try:
            attempt(selection)
        except ClashError as clash:
            contest = clash.contests[0]
        except InputError:
            return selection
        else:
            return selection
