"""Validate a source's raw tables: cell types, intervals, references to names, and duplicate keys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from mkt.case.cells import keyword
from mkt.case.columns import InvalidCellsError, typed_table
from mkt.case.horizon import Clock, Horizon
from mkt.case.messages import INACTIVE_PACK_HINT
from mkt.case.schema import Refers, Table
from mkt.case.settings import Time
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import BUILT_IN_PRODUCTS, CHARGE, ENERGY, SYSTEM
from mkt.errors import MAX_PROBLEMS_SHOWN, InputError, format_names, suggest
from mkt.input_limits import ELEMENTS, check_array, check_model

Tables = dict[str, pd.DataFrame]
NO_CELLS = pd.DataFrame()
Schemas = Mapping[str, type[Table]]


@dataclass(frozen=True)
class ValidatedTables:
    """The tables of a case, with the labels of its dimensions."""

    raw_tables: Mapping[str, RawTable]
    tables: Tables
    labels: Mapping[str, pd.Index]
    horizon: Horizon


def validate(source: Source, schemas: Schemas, time: Time, notes: Notes, *, one_model: bool) -> ValidatedTables:
    """Check a source's cells, intervals, names and keys, and report all their problems at once."""
    for name, raw in source.raw_tables.items():
        if name not in schemas:
            notes.warn(f"No active rule uses {raw.origin}. {suggest(name, schemas)} {INACTIVE_PACK_HINT}")
    raw_tables = {name: source.raw_tables.get(name) or RawTable(f"{name}.csv", NO_CELLS) for name in schemas}
    problems: list[str] = []
    tables = _typed_tables(raw_tables, schemas, notes, problems)
    if tables["resources"].empty:
        raise InputError(
            *problems, f"{raw_tables['resources'].origin} is missing or empty. A case needs at least one resource."
        )
    try:
        horizon = _number_intervals(tables, raw_tables, time, notes, problems)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    _normalise_product_names(tables, schemas)
    labels = _declared_labels(tables, schemas) | _derived_labels(tables) | {"interval": horizon.intervals}
    _check_size(labels, one_model=one_model)
    problems += _fill_default_bus(tables, raw_tables, labels["bus"])
    for name, schema in ((name, schema) for name, schema in schemas.items() if len(tables[name])):
        problems += _unknown_names(tables[name], raw_tables[name], schema, labels)
        problems += _duplicate_keys(tables[name], raw_tables[name], schema)
    if problems:
        raise InputError(*problems)
    _warn_of_case_variants(labels, notes)
    return ValidatedTables(raw_tables, tables, labels, horizon)


def _check_size(labels: Mapping[str, pd.Index], *, one_model: bool) -> None:
    for dim in ELEMENTS:
        check_array("The case", {dim: len(labels[dim]), "interval": len(labels["interval"])})
    if one_model:
        check_model(sum(len(labels[dim]) for dim in ELEMENTS), len(labels["interval"]))


@lru_cache(maxsize=256)
def _empty_table(schema: type[Table]) -> pd.DataFrame:
    """Return an empty typed table. It is cached because most cases omit most tables."""
    table = typed_table(RawTable.of("", []), schema, Notes())
    return table.astype({"interval": float}) if "interval" in table else table


def _typed_tables(raw_tables: Mapping[str, RawTable], schemas: Schemas, notes: Notes, problems: list[str]) -> Tables:
    """Return the typed tables, and add invalid cells to `problems`.

    An unreadable table raises at once, because every reference to its names would otherwise be reported as unknown.
    """
    tables: Tables = {}
    for name, schema in schemas.items():
        try:
            absent = raw_tables[name].cells.shape == (0, 0)
            tables[name] = (
                _empty_table(schema).copy(deep=False) if absent else typed_table(raw_tables[name], schema, notes)
            )
        except InputError as error:
            problems += error.problems
            if isinstance(error, InvalidCellsError):
                tables[name] = error.table
    if len(tables) < len(schemas):
        raise InputError(*problems)
    return tables


def _number_intervals(
    tables: Tables, raw_tables: Mapping[str, RawTable], time: Time, notes: Notes, problems: list[str]
) -> Horizon:
    """Replace each `interval` cell by its number, and drop the rows outside the horizon."""
    for rows in tables.values():
        if "interval" in rows and rows.empty and rows["interval"].dtype != float:
            rows["interval"] = np.zeros(0)
    timed = {name: pd.factorize(rows["interval"]) for name, rows in tables.items() if "interval" in rows and len(rows)}
    clock = Clock(time, (cell for _, cells in timed.values() for cell in cells), notes)
    for name, (codes, cells) in timed.items():
        numbers = np.full(len(cells) + 1, np.nan)
        for code, cell in enumerate(cells):
            try:
                numbers[code] = clock.number(cell)
            except ValueError as error:
                row = tables[name].index[int(np.argmax(codes == code))]
                problems.append(f"{raw_tables[name].at(row, 'interval')}: '{cell}' {error}.")
                numbers[code] = 0
        tables[name]["interval"] = numbers[codes]
    horizon = clock.horizon(int(np.nanmax([0, *(tables[name]["interval"].max() for name in timed)])), notes)
    for name in timed:
        numbers = tables[name]["interval"].to_numpy()
        if (outside := (numbers < 1) | (numbers > horizon.count)).any():
            count = tables[name].index[outside].nunique()
            notes.warn(
                f"{raw_tables[name].origin}: {count} rows lie outside the {horizon.count} intervals and are not used."
            )
            tables[name] = tables[name][~outside]
    return horizon


def references(schema: type[Table]) -> Iterator[tuple[str, str]]:
    """Yield each column that refers to a dimension, with that dimension."""
    for column, field in schema.model_fields.items():
        yield from ((column, mark.dimension) for mark in field.metadata if isinstance(mark, Refers))


def _normalise_product_names(tables: Tables, schemas: Schemas) -> None:
    """Normalise built-in product names, such as `Reg Up` to `reg_up`. Other product names stay as typed."""
    columns = [("products", "product")]
    for name, schema in schemas.items():
        columns += [(name, column) for column, target in references(schema) if target in ("product", "offered")]
    for name, column in (pair for pair in columns if len(tables[pair[0]])):
        cells = tables[name][column]
        folded = {cell: keyword(cell) for cell in set(cells.to_numpy()) - {None} if keyword(cell) != cell}
        known = {cell: word for cell, word in folded.items() if word in (ENERGY, CHARGE) or word in BUILT_IN_PRODUCTS}
        if known:
            tables[name][column] = cells.replace(known)


def _unique_index(name: str, *columns: "pd.Series[str] | list[str]") -> pd.Index:
    values = np.concatenate([np.asarray(column, dtype=object) for column in columns])
    index: pd.Index = pd.Index(pd.unique(values[pd.notna(values)]), name=name, dtype=object)
    return index


def _declared_labels(tables: Tables, schemas: Schemas) -> dict[str, pd.Index]:
    """Return the dimensions that tables define: each first key column that is not a reference to another table."""
    first_keys = {name: schema.key[0] for name, schema in schemas.items() if schema.key}
    defining = {name: key for name, key in first_keys.items() if key not in dict(references(schemas[name]))}
    return {key: _unique_index(key, tables[name][key]) for name, key in defining.items()}


def _derived_labels(tables: Tables) -> dict[str, pd.Index]:
    buses = _unique_index("bus", tables["buses"]["bus"])
    if buses.empty:
        # If there are branches, a bus that none of them reaches is far more likely a typo than an island.
        named = [tables["resources"]["bus"], tables["demand"]["bus"]] if tables["branches"].empty else []
        ends = [
            np.column_stack([tables[name]["from_bus"], tables[name]["to_bus"]]) for name in ("branches", "dc_links")
        ]
        buses = _unique_index("bus", np.concatenate(ends).ravel().tolist(), *named)
    products = _unique_index("product", list(BUILT_IN_PRODUCTS), tables["products"]["product"])
    zones = _unique_index("zone", tables["buses"]["zone"])
    return {
        "bus": _unique_index("bus", [SYSTEM]) if buses.empty else buses,
        "zone": zones,
        "region": _unique_index("region", [SYSTEM], zones.tolist(), tables["regions"]["region"]),
        "product": products,
        "offered": _unique_index("offered", [ENERGY, CHARGE], products.tolist()),
    }


def _warn_of_case_variants(labels: Mapping[str, pd.Index], notes: Notes) -> None:
    """Warn of names that differ only in letter case: an undeclared name is created by use, so a typo adds one."""
    for dimension in sorted(set(labels) - {"interval", "offered"}):
        names = labels[dimension]
        if len(set(folded := [name.casefold() for name in names])) < len(names):
            variants = names[pd.Index(folded).duplicated(keep=False)]
            notes.warn(
                f"Each of {format_names(variants)} is its own {dimension}, though they differ only in letter case."
            )


def _fill_default_bus(tables: Tables, raw_tables: Mapping[str, RawTable], buses: pd.Index) -> Iterator[str]:
    for name in ("resources", "demand"):
        blank = tables[name]["bus"].isna()
        if len(buses) == 1:
            tables[name]["bus"] = tables[name]["bus"].mask(blank, buses[0])
        else:
            for row in tables[name].index[blank][:MAX_PROBLEMS_SHOWN]:
                yield f"{raw_tables[name].at(row, 'bus')}: no bus is given, and the case has {len(buses)}. Name one."


def _unknown_names(
    table: pd.DataFrame, raw: RawTable, schema: type[Table], labels: Mapping[str, pd.Index]
) -> list[str]:
    problems = []
    for column, dimension in references(schema):
        if set(table[column].to_numpy()) <= {None, *labels[dimension].to_numpy()}:
            continue
        cells = table[column].dropna()
        unknown = cells[~cells.isin(labels[dimension])].drop_duplicates()
        noun = "product" if dimension == "offered" else dimension
        for count, (row, name) in enumerate(unknown.items()):
            hint = suggest(name, labels[dimension]) if count < MAX_PROBLEMS_SHOWN else ""
            wide = schema.wide and column == schema.wide[0] and column not in map(keyword, raw.cells.columns)
            place = f"{raw.origin}, header, column {name}" if wide else raw.at(row, column)
            problems.append(f"{place}: there is no {noun} '{name}'. {hint}")
    return problems


def _duplicate_keys(table: pd.DataFrame, raw: RawTable, schema: type[Table]) -> list[str]:
    if schema.repeats or not schema.key or table.empty:
        return []
    key = list(schema.key)
    if not (repeated := table.duplicated(key).to_numpy()).any():
        return []
    return [
        f"{raw.at(row, key[0])}: an earlier row has the same {' and '.join(key)} ('{name}'). Keep one."
        for row, name in table.loc[repeated, key[0]].items()
    ]
