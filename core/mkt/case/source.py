"""What a reader hands over: tables and settings as found, each knowing where it came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mkt.aliases import aliased
from mkt.case.settings import overridden
from mkt.errors import InputError


@dataclass(frozen=True, eq=False)
class RawTable:
    """One table before validation. Cells are text or values; None, NaN and "" are blank.

    The index of `cells` holds the row numbers that a person sees in the file that `origin` names.
    """

    origin: str
    cells: pd.DataFrame
    decimal_comma_likely: bool = False
    _validated: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, origin: str, rows: Any) -> "RawTable":
        """Make a sheet, with rows numbered from 1, of anything that `pandas.DataFrame` takes."""
        try:
            cells = pd.DataFrame(rows)
        except (ValueError, TypeError):
            forms = "a DataFrame, a list of rows, or a dict of lists of one length"
            raise InputError(f"{origin} is not a table. Give {forms}.") from None
        keys = [name for name in cells.index.names if name is not None and name not in cells]
        cells = cells.reset_index(keys) if keys else cells
        return cls(origin, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))

    def at(self, row: object, column: str) -> str:
        """Name a cell for a message."""
        return f"{self.origin}, row {row}, column {column}"


@aliased("Source")
@dataclass(frozen=True)
class Source:
    """A whole case before validation. `settings` has dotted keys."""

    name: str
    raw_tables: Mapping[str, RawTable]
    settings: Mapping[str, Any] = field(default_factory=dict)
    format: str = "tables"
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reread: Callable[[Mapping[str, Any]], "Source"] | None = None
    """For a format in which the time settings choose a window of the data: reads it again under other settings."""
    _validated: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)
    """What the latest case made of these raw tables found. Copies that differ only in their settings share it."""


class SeriesSource(Source):
    """A source with both day-ahead and real-time series, between which the setting `time.series` chose."""


def with_settings(source: Source, overrides: Mapping[str, Any]) -> Source:
    """Lay settings over a source's own."""
    settings = overridden(source.settings, overrides)
    moved = any(key.startswith("time.") and source.settings.get(key) != value for key, value in overrides.items())
    return source.reread(settings) if source.reread and moved else replace(source, settings=settings)


def with_tables(source: Source, tables: Mapping[str, RawTable]) -> Source:
    """Replace some tables. They belong to the present window, which therefore can no longer move."""
    if not tables:
        return source
    reread = source.reread and _refuse_to_move
    return replace(source, raw_tables={**source.raw_tables, **tables}, reread=reread, _validated={})


def validation_cache(unvalidated: Source | RawTable) -> dict[Any, Any]:
    """Return what validating a source or raw table has given so far, so that the work is not repeated."""
    return unvalidated._validated  # noqa: SLF001


def _refuse_to_move(settings: Mapping[str, Any]) -> Source:
    raise InputError("The time settings choose this case's data. Give them to mkt.read, before replacing its tables.")


@dataclass
class Notes:
    """What was assumed and what deserves a warning, each said once."""

    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def assume(self, text: str) -> None:
        """Record a default that stood in for missing input."""
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        """Record something that the user should look at."""
        if text not in self.warnings:
            self.warnings.append(text)

    def extend(self, other: "Notes") -> None:
        """Record all that other notes say."""
        for text in other.assumptions:
            self.assume(text)
        for text in other.warnings:
            self.warn(text)
