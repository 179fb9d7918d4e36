"""Resolve slot conflicts by `--prefer`, and for those that remain find the flags that would resolve them."""

from collections.abc import Callable
from typing import TypeVar

from mkt.case.settings import Settings
from mkt.errors import InputError
from mkt.packs.conflicts import SlotConflict, SlotConflictError
from mkt.packs.rule import pack_of
from mkt.packs.selection import Selection

T = TypeVar("T")


def resolve_conflicts(
    selection: Selection, settings: Settings, attempt: Callable[[Selection], T]
) -> tuple[Selection, T]:
    """Return the selection under which `attempt` meets no conflict, and its outcome. Else raise, naming the flags."""
    while True:
        try:
            return selection, attempt(selection)
        except SlotConflictError as error:
            try:
                selection = selection.resolving(error.conflicts[0])
            except SlotConflictError:
                raise SlotConflictError(
                    error.conflicts, _resolutions(selection, settings, attempt, error.conflicts[0])
                ) from None


def _resolutions(
    selection: Selection, settings: Settings, attempt: Callable[[Selection], object], first: SlotConflict
) -> list[str]:
    """Each resolution is tried, so it also covers the conflicts that show only once this one is resolved."""
    by_rank, by_name = [], []
    for conflict in (first, SlotConflict(first.second, first.first, first.slot)):
        resolved = _with_winner(selection, settings, attempt, conflict)
        without = [name for name in resolved.without if name not in selection.without]
        if resolved.prefer != selection.prefer:
            by_rank.append(f"--prefer {','.join(resolved.prefer)}" + f" --without {','.join(without)}" * bool(without))
        by_name.append(f"--without {','.join(sorted([*without, *resolved.displaced(settings)]))}")
    return by_rank + by_name


def _with_winner(
    selection: Selection, settings: Settings, attempt: Callable[[Selection], object], conflict: SlotConflict
) -> Selection:
    """Let the first rule of each conflict win, until none is left."""
    while True:
        try:
            selection = selection.resolving(conflict)
        except SlotConflictError:
            if pack_of(conflict.first) == pack_of(conflict.second):
                selection = selection.amended((), selection.with_dependents(conflict.second, settings))
            else:
                selection = selection.amended([pack_of(conflict.first)], ())
        try:
            attempt(selection)
        except SlotConflictError as error:
            conflict = error.conflicts[0]
        except InputError:
            return selection
        else:
            return selection
