"""A validated case, and its tables as labelled arrays."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.consistency import check_consistency
from mkt.case.contents import Contents
from mkt.case.curves import offer_rows, stack_curves
from mkt.case.fleet import Fleet
from mkt.case.products import region_members
from mkt.case.schema import Table, merge_tables
from mkt.case.settings import Settings, Time, dotted, overridden, parse_settings, setting_keys
from mkt.case.source import Notes, RawTable, Source, validation_cache, with_settings, with_tables
from mkt.case.tables import CORE_TABLES, ENERGY
from mkt.case.validation import Schemas
from mkt.errors import InputError

T = TypeVar("T")
Duty = Literal["requirement", "capacity", "ramping"]
Claims = Mapping[tuple[Duty, str], str]
"""The rule that has each duty for a product or resource; blank while that rule is still preparing the case."""


class ClaimedError(InputError):
    """A rule claims a duty that another has. Which of them keeps it is for the run's design to say."""

    def __init__(self, slot: str, holder: str) -> None:
        super().__init__(f"Two rules decide the {slot}. Leave one out with --without.")
        self.slot, self.holder = slot, holder


@dataclasses.dataclass
class CaseData:
    """What the core knows of a case beyond its public members. Get it with `case_data`."""

    source: Source
    declared_tables: tuple[type[Table], ...]
    contents: Contents
    notes: Notes
    claims: Claims
    offers_by_rule: "Sequence[tuple[str, Case]]" = ()
    """If rules changed the offers in preparing the case: the case as given, and as each of them left it."""


class Case:
    """The input of a market: tables and settings that are known to agree. A case never changes.

    Get one from `mkt.read` or `Case.from_tables`.
    """

    def __init__(
        self,
        source: Source,
        tables: tuple[type[Table], ...] = CORE_TABLES,
        settings: type[Settings] = Settings,
        notes: Notes | None = None,
        claims: Claims | None = None,
        *,
        one_model: bool = False,
    ) -> None:
        self.name = source.name
        self.settings = parse_settings(own_settings(source.settings, settings), settings)
        self._contents = contents = _contents_of(source, merge_tables(tables), self.settings.time, one_model=one_model)
        self.horizon = contents.horizon
        # A case derived during a run has had its assumptions recorded already.
        if notes is None:
            notes = Notes(list(source.assumptions), list(source.warnings))
            notes.extend(contents.notes)
        self._data = CaseData(source, tables, contents, notes, claims or {})
        self._derived: dict[Callable[[Case], Any], Any] = {}

    @classmethod
    def from_tables(cls, *, name: str = "case", settings: Mapping[str, Any] | None = None, **tables: Any) -> "Case":
        """Make a case of tables, each a DataFrame, a list of rows or a dict of columns."""
        raw_tables = {table: RawTable.of(table, rows) for table, rows in tables.items()}
        return cls(Source(name, raw_tables, dotted(settings or {})))

    def replace(self, *, settings: Mapping[str, Any] | None = None, **tables: Any) -> "Case":
        """Return a case with these tables replaced and these settings changed."""
        raw_tables = {table: RawTable.of(table, rows) for table, rows in tables.items()}
        source = with_tables(with_settings(self._data.source, dotted(settings or {})), raw_tables)
        return self._from_source(source)

    def _from_source(self, source: Source) -> "Case":
        return Case(source, self._data.declared_tables, type(self.settings), self._data.notes, self._data.claims)

    def with_rows(self, table: str, *rows: pd.DataFrame) -> "Case":
        """Return a case with more rows in a table."""
        tables: dict[str, Any] = {table: pd.concat([self.table(table), *rows])}
        return self.replace(**tables) if any(map(len, rows)) else self

    def with_product(self, product: str) -> "Case":
        """Return a case with a product that the rule which asks awards and requires itself.

        It takes no capacity or ramp, and other rules leave it alone.
        """
        row = pd.DataFrame({"product": [product], "direction": "up"})
        case = self if product in self.labels("product") else self.with_rows("products", row)
        return case.claiming("capacity", [product]).claiming("requirement", [product])

    def with_offers(self, curves: xr.Dataset, where: xr.DataArray) -> "Case":
        """Return a case whose energy offers are these curves, in the cells of (resource, interval) in `where`."""
        new, old = offer_rows(curves, where).assign(product=ENERGY), self.table("offers")
        key = ["resource", "product", "interval"]
        replaced = pd.MultiIndex.from_frame(old[key]).isin(
            pd.MultiIndex.from_frame(new[key].astype({"interval": float}))
        )
        return self.replace(offers=pd.concat([old[~replaced], new])) if len(new) else self

    def sampled(self, intervals: Sequence[int], minutes: float) -> "Case":
        """Return a case of some of this one's intervals, in turn, each lasting `minutes`."""
        number = pd.Series(np.arange(1.0, len(intervals) + 1), index=np.asarray(intervals, dtype=float))
        raw_tables = dict(self._data.source.raw_tables)
        for name, rows in self._contents.valid.tables.items():
            if "interval" in rows and len(rows):
                kept = rows[rows["interval"].isna() | rows["interval"].isin(number.index)]
                raw_tables[name] = RawTable(
                    self._contents.valid.raw_tables[name].origin, kept.assign(interval=kept["interval"].map(number))
                )
        settings = overridden(self._data.source.settings, {"time.minutes": minutes, "time.intervals": len(intervals)})
        source = dataclasses.replace(
            self._data.source, raw_tables=raw_tables, settings=settings, reread=None, _validated={}
        )
        return self._from_source(source)

    def claiming(self, duty: Duty, names: Sequence[str]) -> "Case":
        """Return a case in which other rules leave a duty, for some products or resources, to the rule that asks.

        `requirement` is a product's system-wide requirement, and `capacity` what a resource has room and ramp to give
        of it. `ramping` is a resource's limit between intervals.
        """
        if taken := [name for name in names if (duty, name) in self._data.claims]:
            raise ClaimedError(f"{duty} of {taken[0]}", self._data.claims[duty, taken[0]])
        case, claims = copy.copy(self), {**self._data.claims, **{(duty, name): "" for name in names}}
        vars(case).update(_data=dataclasses.replace(self._data, claims=claims), _derived={})
        return case

    def claimed(self, duty: Duty) -> xr.DataArray:
        """Tell for each product, or for `ramping` each resource, whether a rule has claimed a duty."""
        dim = "resource" if duty == "ramping" else "product"
        return self._contents.labelled(np.array([(duty, name) in self._data.claims for name in self.labels(dim)]), dim)

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table with all its columns; the index holds the row numbers of its file."""
        return self._contents.table(name)

    def labels(self, dimension: str) -> pd.Index:
        """Return the labels of a dimension: `resource`, `bus`, `interval`, or the first key of another table."""
        return self._contents.labels(dimension)

    def array(self, table: str, column: str, default: Any = np.nan) -> xr.DataArray:
        """Return a column over the table's key, with `default` wherever it is not given.

        A value for one interval wins over one for every interval.
        """
        return self._contents.array(table, column, default).copy(deep=False)

    def offers(self, product: str = ENERGY) -> xr.Dataset:
        """Return a product's offers over (resource, block, interval): `from_mw`, `to_mw`, `from_price`, `to_price`.

        A block that is not offered has no width.
        """
        return self._contents.offers(product).copy()

    def curves(self, table: str) -> xr.Dataset:
        """Return another table of `up_to_mw` and `price` as curves over its key, in the form of `offers`."""
        owners = [self.labels(dimension) for dimension in self._contents.schemas[table].key if dimension != "interval"]
        return stack_curves(self._contents.valid.tables[table], owners, self.horizon)

    @property
    def fleet(self) -> Fleet:
        """The limits and initial state of the resources."""
        return self._contents.fleet

    @cached_property
    def demand(self) -> xr.DataArray:
        """Fixed demand in MW over (bus, interval)."""
        return self.array("demand", "mw", 0.0)

    @cached_property
    def products(self) -> xr.Dataset:
        """Each product's columns, built-in products included, and `meets` (provider, product)."""
        return self._contents.products.copy()

    @cached_property
    def regions(self) -> xr.DataArray:
        """Whether a bus lies in a region, over (region, bus)."""
        return region_members(self._contents)

    def derived(self, compute: Callable[["Case"], T]) -> T:
        """Return `compute(self)`, computed once for this case."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        value: T = self._derived[compute]
        return value

    def cell(self, table: str, row: object, column: str) -> str:
        """Name a cell for a message, as `offers.csv, row 3, column price`."""
        return self._contents.cell(table, row, column)

    def assume(self, text: str) -> None:
        """Record in the result a default that stood in for missing input."""
        self._data.notes.assume(text)

    def warn(self, text: str) -> None:
        """Show the user a warning, and record it in the result."""
        self._data.notes.warn(text)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}: {len(self.labels(name))}" for name in ("resource", "bus", "branch", "interval"))
        return f"<Case {self.name!r} ({counts})>"


def case_data(case: Case) -> CaseData:
    """Return the core's side of a case. It is not a member, since every member of `Case` is public for good."""
    return case._data  # noqa: SLF001


def _contents_of(source: Source, schemas: Schemas, time: Time, *, one_model: bool) -> Contents:
    """Validate a source, unless the last case made of it had the same tables, schemas and time settings."""
    cache, key = validation_cache(source), (tuple(source.raw_tables.items()), tuple(schemas.values()), time)
    contents: Contents | None = cache.get(key)
    if contents is None:
        contents = Contents(source, schemas, time, one_model=one_model)
        check_consistency(contents, contents.notes)
        cache.clear()
        cache[key] = contents
    return contents


def own_settings(given: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    """Leave out the sections that `model` lacks: they may belong to packs that a later run activates."""
    sections = {key.partition(".")[0] for key in setting_keys(model)}
    return {key: value for key, value in given.items() if "." not in key or key.partition(".")[0] in sections}
