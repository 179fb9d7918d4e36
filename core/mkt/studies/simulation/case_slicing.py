"""Slice a range of intervals out of a case, and prorate the case's energy limits over the slice."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.case import Case, case_data
from mkt.case.cells import keyword
from mkt.case.schema import Table
from mkt.case.settings import merge_settings
from mkt.case.source import RawTable, Source, with_tables
from mkt.case.validation import references
from mkt.model.terms import Floats
from mkt.studies.durations import DAY_MINUTES


def slice_case(whole: Case, offset: int, count: int) -> Source:
    """Return the `count` intervals after `offset`, without energy limits: see `prorate_energy_limits`."""
    raw_tables = {name: raw for name, raw in case_data(whole).source.raw_tables.items() if name != "energy_limits"}
    for name, rows in case_data(whole).contents.valid.tables.items():
        if "interval" in rows and len(rows):
            number = rows["interval"].to_numpy() - offset
            inside = ~((number < 1) | (number > count))
            kept = rows[inside].assign(interval=number[inside])
            raw_tables[name] = _raw_table(
                whole, name, pd.concat([kept, *_placeholder_rows(case_data(whole).contents.schemas[name], rows, kept)])
            )
    if whole.table("buses").empty:
        raw_tables["buses"] = RawTable.of("buses", {"bus": whole.labels("bus")})
    settings = merge_settings(
        case_data(whole).source.settings, {"time.intervals": count, **_start_setting(whole, offset)}
    )
    # The slice is built from validated tables, so the notes made on the raw tables must be copied over.
    notes = case_data(whole).contents.notes
    assumptions = tuple(
        text for text in (*case_data(whole).source.assumptions, *notes.assumptions) if not text.startswith("time.")
    )
    warnings = (*case_data(whole).source.warnings, *notes.warnings)
    return dataclasses.replace(
        case_data(whole).source,
        raw_tables=raw_tables,
        settings=settings,
        assumptions=assumptions,
        warnings=warnings,
        reread=None,
        _validated={},
    )


def _raw_table(whole: Case, name: str, rows: pd.DataFrame) -> RawTable:
    """Wrap validated rows as a raw table, with only the key and the columns that the user gave."""
    raw, schema = case_data(whole).contents.valid.raw_tables[name], case_data(whole).contents.schemas[name]
    given = {*map(keyword, raw.cells.columns), *schema.key, *(schema.wide or ())}
    return RawTable(raw.origin, rows[[column for column in rows if column in given]])


def _placeholder_rows(schema: type[Table], rows: pd.DataFrame, kept: pd.DataFrame) -> list[pd.DataFrame]:
    """Return placeholder rows for the names whose rows all lie outside the slice.

    Dropping such a name would change the case: a resource with no offer at all is a price taker, and other tables may
    refer to an interface.
    """
    if schema.table == "offers":
        key, blank = ["resource", "product"], {"up_to_mw": 0.0, "price": 0.0}
    elif schema.key and schema.key[0] not in dict(references(schema)):
        key, blank = [schema.key[0]], {}
    else:
        return []
    if any(field.is_required() and name not in (*key, *blank) for name, field in schema.model_fields.items()):
        return []
    names = rows[key].drop_duplicates()
    return [names[~pd.MultiIndex.from_frame(names).isin(pd.MultiIndex.from_frame(kept[key]))].assign(**blank)]


def _start_setting(whole: Case, offset: int) -> dict[str, Any]:
    """Return the `time.start` setting of a slice."""
    minutes, start = offset * whole.horizon.minutes, whole.horizon.start
    if start is None and minutes % DAY_MINUTES == 0:
        return {}
    # Rules assume that a case with no start time begins at midnight, so a slice needs its time of day.
    return {"time.start": ((start or pd.Timestamp(0)) + pd.Timedelta(minutes=minutes)).isoformat(sep=" ")}


def energy_limits(case: Case) -> pd.DataFrame:
    """Return the `energy_limits` table, with blank `first` and `last` intervals filled in."""
    return case.table("energy_limits").fillna({"first": 1, "last": case.horizon.count})


def prorate_energy_limits(
    case: Case, limits: pd.DataFrame, offset: int, count: int, used: Floats | None, reserved: Floats | None
) -> pd.DataFrame:
    """Return the energy limits of a slice: (limit - `used` - `reserved`) * share.

    `used` is the MWh before the slice, and `reserved` the MWh set aside for later intervals. If `reserved` is None,
    share = the limit's intervals in the slice / the limit's remaining intervals, or all of its intervals if `used` is
    None too. Otherwise share = 1.
    """
    first, last = (limits["first"] - offset).clip(lower=1), (limits["last"] - offset).clip(upper=count)
    remaining = limits["last"] - (limits["first"] if used is None else first + offset) + 1
    share = (last - first + 1) / remaining if reserved is None else 1.0
    spent = (0.0 if used is None else used) + (0.0 if reserved is None else reserved)
    floor = np.where(
        case.fleet.lower.min("interval").to_series()[limits["resource"]] * _sign(case, limits) < 0, -np.inf, 0
    )
    mwh = {name: ((limits[name] - spent) * share).clip(lower=floor).round(8) for name in ("min_mwh", "max_mwh")}
    return limits.assign(first=first, last=last, **mwh)[(first <= last).to_numpy()]


def _sign(case: Case, limits: pd.DataFrame) -> Floats:
    return np.asarray(case.fleet.sign.sel(resource=limits["resource"].to_numpy()))


def energy_toward_limits(case: Case, limits: pd.DataFrame, energy: Floats, offset: int) -> Floats:
    """Return the MWh that count toward each limit. `energy` is MW over (resource, interval), from `offset` on."""
    number = offset + 1 + np.arange(energy.shape[1])
    inside = (limits[["first"]].to_numpy() <= number) & (number <= limits[["last"]].to_numpy())
    resource_mw = energy[case.labels("resource").get_indexer(pd.Index(limits["resource"]))]
    return np.asarray((resource_mw * inside).sum(axis=1) * _sign(case, limits) * case.horizon.hours)


def standalone_slice(whole: Case, offset: int, count: int) -> Source:
    """Return a slice to be cleared alone, with the case's initial conditions and prorated energy limits."""
    source, limits = slice_case(whole, offset, count), energy_limits(whole)
    assumptions = ["The case's initial conditions apply at the start of this part of the horizon"] * bool(offset)
    if len(limits):
        assumptions.append("An energy limit that extends beyond this part of the horizon is prorated")
        origin = case_data(whole).contents.valid.raw_tables["energy_limits"].origin
        source = with_tables(
            source, {"energy_limits": RawTable(origin, prorate_energy_limits(whole, limits, offset, count, None, None))}
        )
    return dataclasses.replace(source, assumptions=(*source.assumptions, *assumptions))
