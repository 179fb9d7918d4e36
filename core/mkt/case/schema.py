"""How a table is declared: a pydantic model of one row."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, ClassVar

from pydantic import BaseModel, Field, create_model


@dataclass(frozen=True)
class Refers:
    """Marks a column whose names must exist along a dimension, such as `resource` or `bus`."""

    dimension: str


# Beyond this size a double no longer resolves the solver's tolerances.
LARGEST = 1e12

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Limit = Annotated[float, Field(ge=0)]
"""An amount that may be infinite."""


class Table(BaseModel):
    """One row of a table. A field without a default must be given in every row.

    A pack adds columns to an existing table by declaring a table of the same name.
    """

    table: ClassVar[str]
    key: ClassVar[tuple[str, ...]] = ()
    """The columns that tell rows apart: the dimensions of `Case.array`."""
    repeats: ClassVar[bool] = False
    """Whether several rows may share a key, as the blocks of an offer do."""
    wide: ClassVar[tuple[str, str] | None] = None
    """The name and value columns into which a table with a column for each name is folded."""


@lru_cache(maxsize=256)
def _joined(first: type[Table], second: type[Table]) -> type[Table]:
    return create_model(first.__name__, __base__=(first, second))


def merge_tables(tables: Iterable[type[Table]]) -> dict[str, type[Table]]:
    """Return one schema for each table name, with the columns of all its declarations."""
    merged: dict[str, type[Table]] = {}
    for table in tables:
        first = merged.setdefault(table.table, table)
        if first is not table:
            merged[table.table] = _joined(first, table)
    return merged
