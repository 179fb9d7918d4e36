"""The output of a format reader: raw tables and settings, with their origins for error messages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mkt.aliases import aliased
from mkt.case.settings import merge_settings
from mkt.errors import InputError


@dataclass(frozen=True, eq=False)
class RawTable:
    """One table before validation."""

    origin: str
    """The file or other source of the table, as messages name it."""
    cells: pd.DataFrame
    """Text or values, in which None, NaN and "" are blank. The index holds the row numbers in the file."""
    decimal_comma_likely: bool = False
    """Whether the file suggests a decimal comma, as a semicolon delimiter does. `1.234` is then ambiguous."""
    _validated: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, origin: str, rows: Any) -> "RawTable":
        """Build a raw table, with rows numbered from 1, from anything that `pandas.DataFrame` accepts."""
        try:
            cells = pd.DataFrame(rows)
        except (ValueError, TypeError):
            forms = "a DataFrame, a list of rows, or a dict of lists of one length"
            raise InputError(f"{origin} is not a table. Give {forms}.") from None
        keys = [name for name in cells.index.names if name is not None and name not in cells]
        cells = cells.reset_index(keys) if keys else cells
        return cls(origin, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))

    def at(self, row: object, column: str) -> str:
        """Return a cell's location for a message, such as `offers.csv, row 3, column price`."""
        return f"{self.origin}, row {row}, column {column}"


@aliased("Source")
@dataclass(frozen=True)
class Source:
    """A case before validation, as a format reader returns it."""

    name: str
    """The name of the case."""
    raw_tables: Mapping[str, RawTable]
    """The raw tables, by table name."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings, by dotted key such as `time.minutes`."""
    format: str = "tables"
    """The name of the input format."""
    assumptions: tuple[str, ...] = ()
    """The defaults and interpretations that the reader applied."""
    warnings: tuple[str, ...] = ()
    """The reader's warnings."""
    reread: Callable[[Mapping[str, Any]], "Source"] | None = None
    """For a format in which the time settings select a window of the data: reads the source under new settings."""
    _validated: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)
    """The cached validation of these raw tables. Copies that differ only in their settings share it."""


class SeriesSource(Source):
    """A source that has both day-ahead and real-time series. The setting `time.series` selects one."""


def with_settings(source: Source, overrides: Mapping[str, Any]) -> Source:
    """Return the source with `overrides` applied to its settings, read again if its time window changes."""
    settings = merge_settings(source.settings, overrides)
    window_changed = any(
        key.startswith("time.") and source.settings.get(key) != value for key, value in overrides.items()
    )
    return source.reread(settings) if source.reread and window_changed else replace(source, settings=settings)


def with_tables(source: Source, tables: Mapping[str, RawTable]) -> Source:
    """Return the source with some tables replaced. The new tables fit its time window, which then cannot change."""
    if not tables:
        return source
    reread = source.reread and _refuse_new_window
    return replace(source, raw_tables={**source.raw_tables, **tables}, reread=reread, _validated={})


def validation_cache(unvalidated: Source | RawTable) -> dict[Any, Any]:
    """Return the cache of validation results of a source or raw table."""
    return unvalidated._validated  # noqa: SLF001


def _refuse_new_window(settings: Mapping[str, Any]) -> Source:
    raise InputError("The time settings choose this case's data. Give them to mkt.read, before replacing its tables.")


@dataclass
class Notes:
    """The assumptions and warnings collected while reading and preparing a case, without duplicates."""

    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def assume(self, text: str) -> None:
        """Record a default that replaced missing input."""
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        """Record a warning for the user."""
        if text not in self.warnings:
            self.warnings.append(text)

    def extend(self, other: "Notes") -> None:
        """Add the assumptions and warnings of `other`."""
        for text in other.assumptions:
            self.assume(text)
        for text in other.warnings:
            self.warn(text)
