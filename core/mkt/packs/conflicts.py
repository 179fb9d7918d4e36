"""Slot conflicts: two rules that claim one decision."""

from collections.abc import Sequence
from typing import NamedTuple

from mkt.errors import InputError


class SlotConflict(NamedTuple):
    first: str
    second: str
    slot: str


class SlotConflictError(InputError):
    """Rules of equal rank claim the same slots."""

    def __init__(self, conflicts: Sequence[SlotConflict], resolutions: Sequence[str] = ()) -> None:
        slots: dict[tuple[str, str], list[str]] = {}
        for first, second, slot in conflicts:
            slots.setdefault((first, second), []).append(f"'{slot}'")
        lines = [
            f"{first} and {second} both claim the slot{'s' * (len(names) > 1)} {' and '.join(names)}."
            for (first, second), names in slots.items()
        ]
        super().__init__(
            *lines, *(["Settle it with one of:" + "".join(f"\n  {flags}" for flags in resolutions)] * bool(resolutions))
        )
        self.conflicts = conflicts

    def __reduce__(self) -> tuple[type[InputError], tuple[str, ...]]:
        return InputError, self.problems
