"""Limits on the size of input. Each is far above real use, and is checked before the memory is allocated."""

import math
from collections.abc import Mapping

from mkt.errors import InputError

MAX_FILE_MB = 512
"""Applies to a file and to its decompressed content. Reading takes about ten times as much memory."""
MAX_TOML_MB = 4
MAX_RESULT_MB = 16_384
MAX_NESTING = 100
MAX_TABLE_CELLS = 50_000_000
MAX_INTERVALS = 200_000
MAX_ARRAY_CELLS = 50_000_000
"""Applies to each array of a case, such as demand over (bus, interval)."""
MAX_CURVE_CELLS = 200_000_000
ELEMENTS = ("resource", "bus", "branch")
MAX_MODEL_CELLS = 10_000_000
"""Applies to (resources + buses + branches) * intervals in one optimisation model."""


def check_size(origin: str, size: int, max_mb: int, verb: str = "has") -> None:
    """Raise `InputError` if `size` bytes exceed `max_mb`."""
    if size > max_mb * 2**20:
        raise InputError(f"{origin} {verb} over {max_mb:,} MB, the maximum that mkt reads. Split or shorten it.")


def check_table(origin: str, rows: int, columns: int) -> None:
    """Raise `InputError` if a table has too many cells, blank ones included."""
    if rows * columns > MAX_TABLE_CELLS:
        raise InputError(
            f"{origin} spans {rows:,} rows and {columns:,} columns; the maximum is {MAX_TABLE_CELLS:,} cells. "
            "Look for a stray cell far from the table, or split it."
        )


def check_array(what: str, sizes: Mapping[str, int], max_cells: int = MAX_ARRAY_CELLS) -> None:
    """Raise `InputError` if an array with these dimension sizes would exceed `max_cells`."""
    if math.prod(sizes.values()) > max_cells:
        shape = " by ".join(f"{size:,} ({dim})" for dim, size in sizes.items())
        raise InputError(f"{what} would take {shape} values; the maximum is {max_cells:,}. Shorten the horizon.")


def check_model(elements: int, intervals: int) -> None:
    """Raise `InputError` if a case is too large to clear as one model."""
    if elements * intervals > MAX_MODEL_CELLS:
        raise InputError(
            f"{elements:,} resources, buses and branches over {intervals:,} intervals are too many for one model; "
            f"the maximum is {MAX_MODEL_CELLS:,} in all. Clear it in windows with mkt simulate, or shorten the horizon."
        )


def nesting_error(origin: str) -> InputError:
    """Return the error for a document that exceeds `MAX_NESTING`."""
    return InputError(f"{origin} is nested more than {MAX_NESTING} levels deep. Look for unclosed brackets.")


def check_nesting(origin: str, document: object) -> None:
    """Raise `InputError` if a JSON or TOML document is nested so deeply that recursion over it could overflow."""
    level = [document]
    for _ in range(MAX_NESTING):
        members = (node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list))
        if not (level := [member for children in members for member in children if isinstance(member, dict | list)]):
            return
    raise nesting_error(origin)
