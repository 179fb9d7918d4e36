"""From a source's raw tables to tables that agree with each other: types, intervals, names and keys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from mkt.case.cells import keyword
from mkt.case.columns import FaultyCellsError, typed_table
from mkt.case.horizon import Clock, Horizon
from mkt.case.messages import OF_A_PACK
from mkt.case.schema import Refers, Table
from mkt.case.settings import Time
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import BUILT_IN_PRODUCTS, CHARGE, ENERGY, SYSTEM
from mkt.errors import MAX_PROBLEMS_SHOWN, InputError, format_names, suggest
from mkt.limits import ELEMENTS, check_array, check_model

Tables = dict[str, pd.DataFrame]
NO_CELLS = pd.DataFrame()
Schemas = Mapping[str, type[Table]]


@dataclass(frozen=True)
class Validated:
    """The tables of a case, with the labels of its dimensions."""

    raw_tables: Mapping[str, RawTable]
    tables: Tables
    labels: Mapping[str, pd.Index]
    horizon: Horizon


def validate(source: Source, schemas: Schemas, time: Time, notes: Notes, *, one_model: bool) -> Validated:
    """Check a source's cells, intervals, names and keys, and report all their problems at once."""
    for name, sheet in source.raw_tables.items():
        if name not in schemas:
            notes.warn(f"No active rule uses {sheet.origin}. {suggest(name, schemas)} {OF_A_PACK}")
    raw_tables = {name: source.raw_tables.get(name) or RawTable(f"{name}.csv", NO_CELLS) for name in schemas}
    problems: list[str] = []
    tables = _typed(raw_tables, schemas, notes, problems)
    if tables["resources"].empty:
        raise InputError(
            *problems, f"{raw_tables['resources'].origin} is missing or empty. A case needs at least one resource."
        )
    try:
        horizon = _number_intervals(tables, raw_tables, time, notes, problems)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    _fold_product_names(tables, schemas)
    labels = _own_labels(tables, schemas) | _labels(tables) | {"interval": horizon.intervals}
    _check_size(labels, one_model=one_model)
    problems += _place_on_buses(tables, raw_tables, labels["bus"])
    for name, schema in ((name, schema) for name, schema in schemas.items() if len(tables[name])):
        problems += _unknown_names(tables[name], raw_tables[name], schema, labels)
        problems += _repeated_keys(tables[name], raw_tables[name], schema)
    if problems:
        raise InputError(*problems)
    _warn_of_near_twins(labels, notes)
    return Validated(raw_tables, tables, labels, horizon)


def _check_size(labels: Mapping[str, pd.Index], *, one_model: bool) -> None:
    for dim in ELEMENTS:
        check_array("The case", {dim: len(labels[dim]), "interval": len(labels["interval"])})
    if one_model:
        check_model(sum(len(labels[dim]) for dim in ELEMENTS), len(labels["interval"]))


@lru_cache(maxsize=256)
def _no_rows(schema: type[Table]) -> pd.DataFrame:
    """Most cases have few of the tables."""
    table = typed_table(RawTable.of("", []), schema, Notes())
    return table.astype({"interval": float}) if "interval" in table else table


def _typed(raw_tables: Mapping[str, RawTable], schemas: Schemas, notes: Notes, problems: list[str]) -> Tables:
    """Faulty cells add to `problems`. A table that cannot be read at all would make every name in it seem unknown."""
    tables: Tables = {}
    for name, schema in schemas.items():
        try:
            absent = raw_tables[name].cells.shape == (0, 0)
            tables[name] = _no_rows(schema).copy(deep=False) if absent else typed_table(raw_tables[name], schema, notes)
        except InputError as error:
            problems += error.problems
            if isinstance(error, FaultyCellsError):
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


def _fold_product_names(tables: Tables, schemas: Schemas) -> None:
    """`Energy` and `Reg Up` are keywords. The name of a case's own product stays as typed."""
    columns = [("products", "product")]
    for name, schema in schemas.items():
        columns += [(name, column) for column, target in references(schema) if target in ("product", "offered")]
    for name, column in (pair for pair in columns if len(tables[pair[0]])):
        cells = tables[name][column]
        folded = {cell: keyword(cell) for cell in set(cells.to_numpy()) - {None} if keyword(cell) != cell}
        known = {cell: word for cell, word in folded.items() if word in (ENERGY, CHARGE) or word in BUILT_IN_PRODUCTS}
        if known:
            tables[name][column] = cells.replace(known)


def _index(name: str, *columns: "pd.Series[str] | list[str]") -> pd.Index:
    values = np.concatenate([np.asarray(column, dtype=object) for column in columns])
    index: pd.Index = pd.Index(pd.unique(values[pd.notna(values)]), name=name, dtype=object)
    return index


def _own_labels(tables: Tables, schemas: Schemas) -> dict[str, pd.Index]:
    """A table whose first key refers to nothing else defines a dimension."""
    firsts = {name: schema.key[0] for name, schema in schemas.items() if schema.key}
    defining = {name: key for name, key in firsts.items() if key not in dict(references(schemas[name]))}
    return {key: _index(key, tables[name][key]) for name, key in defining.items()}


def _labels(tables: Tables) -> dict[str, pd.Index]:
    buses = _index("bus", tables["buses"]["bus"])
    if buses.empty:
        # With branches, a bus that none of them reaches is far more likely a slip than an island.
        named = [tables["resources"]["bus"], tables["demand"]["bus"]] if tables["branches"].empty else []
        ends = [
            np.column_stack([tables[name]["from_bus"], tables[name]["to_bus"]]) for name in ("branches", "dc_links")
        ]
        buses = _index("bus", np.concatenate(ends).ravel().tolist(), *named)
    products = _index("product", list(BUILT_IN_PRODUCTS), tables["products"]["product"])
    zones = _index("zone", tables["buses"]["zone"])
    return {
        "bus": _index("bus", [SYSTEM]) if buses.empty else buses,
        "zone": zones,
        "region": _index("region", [SYSTEM], zones.tolist(), tables["regions"]["region"]),
        "product": products,
        "offered": _index("offered", [ENERGY, CHARGE], products.tolist()),
    }


def _warn_of_near_twins(labels: Mapping[str, pd.Index], notes: Notes) -> None:
    """A name that no table declares is made by using it, so a slip in its letter case makes another."""
    for dimension in sorted(set(labels) - {"interval", "offered"}):
        names = labels[dimension]
        if len(set(folded := [name.casefold() for name in names])) < len(names):
            twins = names[pd.Index(folded).duplicated(keep=False)]
            notes.warn(f"Each of {format_names(twins)} is its own {dimension}, though they differ only in letter case.")


def _place_on_buses(tables: Tables, raw_tables: Mapping[str, RawTable], buses: pd.Index) -> Iterator[str]:
    for name in ("resources", "demand"):
        blank = tables[name]["bus"].isna()
        if len(buses) == 1:
            tables[name]["bus"] = tables[name]["bus"].mask(blank, buses[0])
        else:
            for row in tables[name].index[blank][:MAX_PROBLEMS_SHOWN]:
                yield f"{raw_tables[name].at(row, 'bus')}: no bus is given, and the case has {len(buses)}. Name one."


def _unknown_names(
    table: pd.DataFrame, sheet: RawTable, schema: type[Table], labels: Mapping[str, pd.Index]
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
            wide = schema.wide and column == schema.wide[0] and column not in map(keyword, sheet.cells.columns)
            place = f"{sheet.origin}, header, column {name}" if wide else sheet.at(row, column)
            problems.append(f"{place}: there is no {noun} '{name}'. {hint}")
    return problems


def _repeated_keys(table: pd.DataFrame, sheet: RawTable, schema: type[Table]) -> list[str]:
    if schema.repeats or not schema.key or table.empty:
        return []
    key = list(schema.key)
    if not (repeated := table.duplicated(key).to_numpy()).any():
        return []
    return [
        f"{sheet.at(row, key[0])}: an earlier row has the same {' and '.join(key)} ('{name}'). Keep one."
        for row, name in table.loc[repeated, key[0]].items()
    ]
