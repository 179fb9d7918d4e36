"""What a reader hands over: tables and settings as found, each knowing where it came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mkt.aliases import aliased
from mkt.case.settings import overridden
from mkt.errors import InputError


@dataclass(frozen=True)
class RawTable:
    """One table before validation. Cells are text or values; None, NaN and "" are blank.

    The index of `cells` holds the row numbers that a person sees in the file that `origin` names.
    """

    origin: str
    cells: pd.DataFrame
    decimal_comma_likely: bool = False
    _typed: "dict[type, tuple[pd.DataFrame, Notes]]" = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    """What came of validating it against each schema."""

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
    _has_series: bool = False
    """Whether `time.series` chose its values."""
    _one_model: bool = False
    """Whether it is to be cleared whole, so that too large a one can be refused before any array is made."""
    _checked: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)
    """What the latest case made of these raw tables found. Copies that differ only in their settings share it."""

    def _with_settings(self, overrides: Mapping[str, Any]) -> "Source":
        """Lay settings over the source's own."""
        settings = overridden(self.settings, overrides)
        moved = any(key.startswith("time.") and self.settings.get(key) != value for key, value in overrides.items())
        return self.reread(settings) if self.reread and moved else replace(self, settings=settings)

    def _with_tables(self, raw_tables: Mapping[str, RawTable]) -> "Source":
        """Replace some tables. They belong to the present window, which therefore can no longer move."""
        if not raw_tables:
            return self
        return replace(
            self, raw_tables={**self.raw_tables, **raw_tables}, reread=self.reread and _refuse_to_move, _checked={}
        )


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
