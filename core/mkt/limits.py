"""How large an input may be. Each limit is far above real use, and is checked before the memory is asked for."""

import math
from collections.abc import Mapping

from mkt.errors import InputError

MAX_FILE_MB = 512
"""Of a file that is read whole, and of what a packed one holds. Reading takes about ten times as much memory."""
MAX_TOML_MB = 4
MAX_RESULT_MB = 16_384
MAX_NESTING = 100
MAX_TABLE_CELLS = 50_000_000
MAX_INTERVALS = 200_000
MAX_ARRAY_CELLS = 50_000_000
"""Of any one of a case's arrays, such as demand over buses and intervals."""
MAX_CURVE_CELLS = 200_000_000
ELEMENTS = ("resource", "bus", "branch")
MAX_MODEL_CELLS = 10_000_000
"""Those elements, times the intervals that one model has."""


def check_size(origin: str, size: int, max_mb: int, verb: str = "has") -> None:
    """Refuse too many bytes."""
    if size > max_mb * 2**20:
        raise InputError(f"{origin} {verb} over {max_mb:,} MB, which is the most that mkt reads. Split or shorten it.")


def check_table(origin: str, rows: int, columns: int) -> None:
    """Refuse a table of too many cells, blank ones included."""
    if rows * columns > MAX_TABLE_CELLS:
        raise InputError(
            f"{origin} spans {rows:,} rows and {columns:,} columns; the most is {MAX_TABLE_CELLS:,} cells. "
            "Look for a stray cell far from the table, or split it."
        )


def check_array(what: str, sizes: Mapping[str, int], most: int = MAX_ARRAY_CELLS) -> None:
    """Refuse an array over these dimensions."""
    if math.prod(sizes.values()) > most:
        shape = " by ".join(f"{size:,} ({dim})" for dim, size in sizes.items())
        raise InputError(f"{what} would take {shape} values; the most is {most:,}. Shorten the horizon.")


def check_model(elements: int, intervals: int) -> None:
    """Refuse to clear too much at once."""
    if elements * intervals > MAX_MODEL_CELLS:
        raise InputError(
            f"{elements:,} resources, buses and branches over {intervals:,} intervals are too many for one model; "
            f"the most is {MAX_MODEL_CELLS:,} in all. Clear it in windows with mkt simulate, or shorten the horizon."
        )


def too_deep(origin: str) -> InputError:
    """Return the error for nesting."""
    return InputError(f"{origin} is nested more than {MAX_NESTING} levels deep. Look for unclosed brackets.")


def check_nesting(origin: str, document: object) -> None:
    """Refuse lists and tables within each other, so deep that code which follows them could run out of stack."""
    level = [document]
    for _ in range(MAX_NESTING):
        members = (one.values() if isinstance(one, dict) else one for one in level if isinstance(one, dict | list))
        if not (level := [member for some in members for member in some if isinstance(member, dict | list)]):
            return
    raise too_deep(origin)
