"""Table schemas. A table is declared as a pydantic model of one row."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, ClassVar

from pydantic import BaseModel, Field, create_model


@dataclass(frozen=True)
class Refers:
    """Annotates a column as a foreign key: its names must exist along a dimension, such as `resource` or `bus`."""

    dimension: str
    """The dimension that the column refers to."""


# Above this magnitude, double precision cannot resolve the solver's tolerances.
MAX_MAGNITUDE = 1e12

Number = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
"""Column type: a finite number of either sign, of magnitude at most 1e12."""
Amount = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)]
"""Column type: a number from 0 to 1e12."""
Limit = Annotated[float, Field(ge=0)]
"""Column type: a non-negative number, which may be infinite."""


class Table(BaseModel):
    """The schema of an input table, as a pydantic model of one row. A field without a default is a required column.

    A pack adds columns to an existing table by declaring a table of the same name.
    """

    table: ClassVar[str]
    """The table's name, which is also the stem of its file."""
    key: ClassVar[tuple[str, ...]] = ()
    """The columns that identify a row. They are the dimensions of `Case.array`."""
    repeats: ClassVar[bool] = False
    """Whether several rows may share a key, as the blocks of an offer do."""
    wide: ClassVar[tuple[str, str] | None] = None
    """If the table may be given in wide form, with a column for each name: its (name, value) columns in long form."""


@lru_cache(maxsize=256)
def _merge_schemas(first: type[Table], second: type[Table]) -> type[Table]:
    return create_model(first.__name__, __base__=(first, second))


def merge_tables(tables: Iterable[type[Table]]) -> dict[str, type[Table]]:
    """Return one schema for each table name, with the columns of all its declarations."""
    merged: dict[str, type[Table]] = {}
    for table in tables:
        first = merged.setdefault(table.table, table)
        if first is not table:
            merged[table.table] = _merge_schemas(first, table)
    return merged
