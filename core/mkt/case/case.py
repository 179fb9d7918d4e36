"""`Case`: the validated input of a market clearing."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.consistency import check_consistency
from mkt.case.contents import CaseContents
from mkt.case.curves import offer_rows, stack_curves
from mkt.case.fleet import Fleet
from mkt.case.products import region_members
from mkt.case.schema import Table, merge_tables
from mkt.case.settings import Settings, Time, flatten_settings, merge_settings, parse_settings, setting_keys
from mkt.case.source import Notes, RawTable, Source, validation_cache, with_settings, with_tables
from mkt.case.tables import CORE_TABLES, ENERGY
from mkt.case.validation import Schemas
from mkt.errors import InputError

T = TypeVar("T")
Duty = Literal["requirement", "capacity", "ramping"]
Claims = Mapping[tuple[Duty, str], str]
"""The id of the rule that has claimed each (duty, product or resource); "" while that rule is in `mkt_prepare`."""


class ClaimedError(InputError):
    """Two rules claim the same duty. The run's design resolves this as a slot conflict."""

    def __init__(self, slot: str, holder: str) -> None:
        super().__init__(f"Two rules decide the {slot}. Leave one out with --without.")
        self.slot, self.holder = slot, holder


@dataclasses.dataclass
class CaseData:
    """The members of a case that only the core uses. Get them with `case_data`."""

    source: Source
    declared_tables: tuple[type[Table], ...]
    contents: CaseContents
    notes: Notes
    claims: Claims
    offers_by_rule: "Sequence[tuple[str, Case]]" = ()
    """If rules changed the offers in `mkt_prepare`: the original case, then the case after each such rule."""


class Case:
    """The validated, immutable input of a market clearing: tables and settings.

    Get a case from `mkt.read` or `Case.from_tables`.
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
        """The name of the case, usually that of its folder or file."""
        self.settings = parse_settings(_known_sections(source.settings, settings), settings)
        """The validated settings, with defaults filled in."""
        self._contents = contents = _validate_cached(
            source, merge_tables(tables), self.settings.time, one_model=one_model
        )
        self.horizon = contents.horizon
        """The intervals: their number, length and start time."""
        # A case derived during a run has had its assumptions recorded already.
        if notes is None:
            notes = Notes(list(source.assumptions), list(source.warnings))
            notes.extend(contents.notes)
        self._data = CaseData(source, tables, contents, notes, claims or {})
        self._derived: dict[Callable[[Case], Any], Any] = {}

    @classmethod
    def from_tables(cls, *, name: str = "case", settings: Mapping[str, Any] | None = None, **tables: Any) -> "Case":
        """Build a case from tables in memory. Each is a DataFrame, a list of rows or a dict of columns."""
        raw_tables = {table: RawTable.of(table, rows) for table, rows in tables.items()}
        return cls(Source(name, raw_tables, flatten_settings(settings or {})))

    def replace(self, *, settings: Mapping[str, Any] | None = None, **tables: Any) -> "Case":
        """Return a case with these tables replaced and these settings changed."""
        raw_tables = {table: RawTable.of(table, rows) for table, rows in tables.items()}
        source = with_tables(with_settings(self._data.source, flatten_settings(settings or {})), raw_tables)
        return self._from_source(source)

    def _from_source(self, source: Source) -> "Case":
        return Case(source, self._data.declared_tables, type(self.settings), self._data.notes, self._data.claims)

    def with_rows(self, table: str, *rows: pd.DataFrame) -> "Case":
        """Return a case with `rows` appended to a table."""
        tables: dict[str, Any] = {table: pd.concat([self.table(table), *rows])}
        return self.replace(**tables) if any(map(len, rows)) else self

    def with_product(self, product: str) -> "Case":
        """Return a case with a new product that the calling rule awards and requires itself.

        The product uses no headroom or ramp capability, and other rules ignore it.
        """
        row = pd.DataFrame({"product": [product], "direction": "up"})
        case = self if product in self.labels("product") else self.with_rows("products", row)
        return case.claiming("capacity", [product]).claiming("requirement", [product])

    def with_offers(self, curves: xr.Dataset, where: xr.DataArray) -> "Case":
        """Return a case whose energy offers are replaced by `curves` wherever `where` (resource, interval) is true."""
        new, old = offer_rows(curves, where).assign(product=ENERGY), self.table("offers")
        key = ["resource", "product", "interval"]
        replaced = pd.MultiIndex.from_frame(old[key]).isin(
            pd.MultiIndex.from_frame(new[key].astype({"interval": float}))
        )
        return self.replace(offers=pd.concat([old[~replaced], new])) if len(new) else self

    def sampled(self, intervals: Sequence[int], minutes: float) -> "Case":
        """Return a case of only the listed intervals, renumbered from 1 in that order, each `minutes` long."""
        number = pd.Series(np.arange(1.0, len(intervals) + 1), index=np.asarray(intervals, dtype=float))
        raw_tables = dict(self._data.source.raw_tables)
        for name, rows in self._contents.valid.tables.items():
            if "interval" in rows and len(rows):
                kept = rows[rows["interval"].isna() | rows["interval"].isin(number.index)]
                raw_tables[name] = RawTable(
                    self._contents.valid.raw_tables[name].origin, kept.assign(interval=kept["interval"].map(number))
                )
        settings = merge_settings(
            self._data.source.settings, {"time.minutes": minutes, "time.intervals": len(intervals)}
        )
        source = dataclasses.replace(
            self._data.source, raw_tables=raw_tables, settings=settings, reread=None, _validated={}
        )
        return self._from_source(source)

    def claiming(self, duty: Duty, names: Sequence[str]) -> "Case":
        """Return a case in which the calling rule, and no other, enforces `duty` for the products or resources named.

        `requirement` is a product's system-wide requirement. `capacity` is the limit that a resource's capacity and
        ramp rate put on its awards of a product. `ramping` is a resource's ramp limit between intervals.
        """
        if taken := [name for name in names if (duty, name) in self._data.claims]:
            raise ClaimedError(f"{duty} of {taken[0]}", self._data.claims[duty, taken[0]])
        case, claims = copy.copy(self), {**self._data.claims, **{(duty, name): "" for name in names}}
        vars(case).update(_data=dataclasses.replace(self._data, claims=claims), _derived={})
        return case

    def claimed(self, duty: Duty) -> xr.DataArray:
        """Return whether a rule has claimed `duty`, over `product`, or over `resource` for `ramping`.

        See `claiming`.
        """
        dim = "resource" if duty == "ramping" else "product"
        return self._contents.labelled(np.array([(duty, name) in self._data.claims for name in self.labels(dim)]), dim)

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table with all its columns; the index holds the row numbers of its file."""
        return self._contents.table(name)

    def labels(self, dimension: str) -> pd.Index:
        """Return the labels of a dimension: `resource`, `bus`, `interval`, or the first key of another table."""
        return self._contents.labels(dimension)

    def array(self, table: str, column: str, default: Any = np.nan) -> xr.DataArray:
        """Return a column as an array over the table's key columns, with `default` where it is blank.

        A value for one interval overrides a value for all intervals.
        """
        return self._contents.array(table, column, default).copy(deep=False)

    def offers(self, product: str = ENERGY) -> xr.Dataset:
        """Return a product's offer curves: `from_mw`, `to_mw`, `from_price` and `to_price`.

        Each is over (resource, block, interval). Curves with fewer blocks are padded with blocks of zero width.
        """
        return self._contents.offers(product).copy()

    def curves(self, table: str) -> xr.Dataset:
        """Return a table with columns `up_to_mw` and `price` as curves over its key, in the same form as `offers`."""
        owners = [self.labels(dimension) for dimension in self._contents.schemas[table].key if dimension != "interval"]
        return stack_curves(self._contents.valid.tables[table], owners, self.horizon)

    @property
    def fleet(self) -> Fleet:
        """The resources' operating limits, ramp rates, fixed commitments and initial conditions."""
        return self._contents.fleet

    @cached_property
    def demand(self) -> xr.DataArray:
        """Fixed demand in MW over (bus, interval)."""
        return self.array("demand", "mw", 0.0)

    @cached_property
    def products(self) -> xr.Dataset:
        """The attributes of each reserve (ancillary service) product, built-in products included.

        `up`, `minutes`, `ramp_share`, `offline` and `sustain_minutes` are over `product`. `meets` (provider, product)
        is true where an award of `provider` counts toward the requirement for `product`.
        """
        return self._contents.products.copy()

    @cached_property
    def regions(self) -> xr.DataArray:
        """Whether a bus lies in a region, over (region, bus)."""
        return region_members(self._contents)

    def derived(self, compute: Callable[["Case"], T]) -> T:
        """Return `compute(self)`, cached on this case."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        value: T = self._derived[compute]
        return value

    def cell(self, table: str, row: object, column: str) -> str:
        """Return a cell's location for a message, such as `offers.csv, row 3, column price`."""
        return self._contents.cell(table, row, column)

    def assume(self, text: str) -> None:
        """Record, among the result's assumptions, a default that replaced missing input."""
        self._data.notes.assume(text)

    def warn(self, text: str) -> None:
        """Show the user a warning, and record it in the result."""
        self._data.notes.warn(text)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name}: {len(self.labels(name))}" for name in ("resource", "bus", "branch", "interval"))
        return f"<Case {self.name!r} ({counts})>"


def case_data(case: Case) -> CaseData:
    """Return a case's internal data. This is a function because every member of `Case` is public API."""
    return case._data  # noqa: SLF001


def _validate_cached(source: Source, schemas: Schemas, time: Time, *, one_model: bool) -> CaseContents:
    """Validate a source, or reuse its last validation if the tables, schemas and time settings are the same."""
    cache, key = validation_cache(source), (tuple(source.raw_tables.items()), tuple(schemas.values()), time)
    contents: CaseContents | None = cache.get(key)
    if contents is None:
        contents = CaseContents(source, schemas, time, one_model=one_model)
        check_consistency(contents, contents.notes)
        cache.clear()
        cache[key] = contents
    return contents


def _known_sections(given: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    """Drop the sections that `model` lacks: they may belong to packs that a later run activates."""
    sections = {key.partition(".")[0] for key in setting_keys(model)}
    return {key: value for key, value in given.items() if "." not in key or key.partition(".")[0] in sections}
