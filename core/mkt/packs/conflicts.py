"""Two rules that want one decision."""

from collections.abc import Sequence
from typing import NamedTuple

from mkt.errors import InputError


class Contest(NamedTuple):
    first: str
    second: str
    slot: str


class ClashError(InputError):
    """Rules of equal rank claim the same slots."""

    def __init__(self, contests: Sequence[Contest], cures: Sequence[str] = ()) -> None:
        slots: dict[tuple[str, str], list[str]] = {}
        for first, second, slot in contests:
            slots.setdefault((first, second), []).append(f"'{slot}'")
        lines = [
            f"{first} and {second} both claim the slot{'s' * (len(names) > 1)} {' and '.join(names)}."
            for (first, second), names in slots.items()
        ]
        super().__init__(*lines, *(["Settle it with one of:" + "".join(f"\n  {cure}" for cure in cures)] * bool(cures)))
        self.contests = contests

    def __reduce__(self) -> tuple[type[InputError], tuple[str, ...]]:
        return InputError, self.problems
