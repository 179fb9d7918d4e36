"""Some intervals of a case, as a case of their own."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.case import Case, case_data
from mkt.case.cells import keyword
from mkt.case.schema import Table
from mkt.case.settings import overridden
from mkt.case.source import RawTable, Source, with_tables
from mkt.case.validation import references
from mkt.model.terms import Floats
from mkt.studies.durations import DAY_MINUTES


def cut(whole: Case, offset: int, count: int) -> Source:
    """Return the `count` intervals after `offset`. Its energy limits are left out: see `rationed`."""
    raw_tables = {name: sheet for name, sheet in case_data(whole).source.raw_tables.items() if name != "energy_limits"}
    for name, rows in case_data(whole).contents.valid.tables.items():
        if "interval" in rows and len(rows):
            number = rows["interval"].to_numpy() - offset
            inside = ~((number < 1) | (number > count))
            kept = rows[inside].assign(interval=number[inside])
            raw_tables[name] = _sheet(
                whole, name, pd.concat([kept, *_stand_ins(case_data(whole).contents.schemas[name], rows, kept)])
            )
    if whole.table("buses").empty:
        raw_tables["buses"] = RawTable.of("buses", {"bus": whole.labels("bus")})
    settings = overridden(case_data(whole).source.settings, {"time.intervals": count, **_start(whole, offset)})
    # What was said of the raw tables would otherwise be lost, since these are made of the valid tables.
    notes = case_data(whole).contents.notes
    said = tuple(
        text for text in (*case_data(whole).source.assumptions, *notes.assumptions) if not text.startswith("time.")
    )
    warnings = (*case_data(whole).source.warnings, *notes.warnings)
    return dataclasses.replace(
        case_data(whole).source,
        raw_tables=raw_tables,
        settings=settings,
        assumptions=said,
        warnings=warnings,
        reread=None,
        _validated={},
    )


def _sheet(whole: Case, name: str, rows: pd.DataFrame) -> RawTable:
    sheet, schema = case_data(whole).contents.valid.raw_tables[name], case_data(whole).contents.schemas[name]
    given = {*map(keyword, sheet.cells.columns), *schema.key, *(schema.wide or ())}
    return RawTable(sheet.origin, rows[[column for column in rows if column in given]])


def _stand_ins(schema: type[Table], rows: pd.DataFrame, kept: pd.DataFrame) -> list[pd.DataFrame]:
    """Return rows that say nothing, for the names whose rows all lie outside, where having none means something else.

    A resource with no offer at all supplies for nothing, and other tables may refer to an interface.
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


def _start(whole: Case, offset: int) -> dict[str, Any]:
    minutes, start = offset * whole.horizon.minutes, whole.horizon.start
    if start is None and minutes % DAY_MINUTES == 0:
        return {}
    # Rules take a case with no clock to begin at midnight, so a part of it must be told its time of day.
    return {"time.start": ((start or pd.Timestamp(0)) + pd.Timedelta(minutes=minutes)).isoformat(sep=" ")}


def energy_limits(case: Case) -> pd.DataFrame:
    """Return the table, with both ends of each row's window."""
    return case.table("energy_limits").fillna({"first": 1, "last": case.horizon.count})


def rationed(
    case: Case, limits: pd.DataFrame, offset: int, count: int, used: Floats | None, later: Floats | None
) -> pd.DataFrame:
    """Return the energy limits of some intervals, given the MWh `used` before them, and those set aside for `later`.

    Where either is not known, a limit is spread evenly over the intervals that it has left.
    """
    first, last = (limits["first"] - offset).clip(lower=1), (limits["last"] - offset).clip(upper=count)
    left = limits["last"] - (limits["first"] if used is None else first + offset) + 1
    share = (last - first + 1) / left if later is None else 1.0
    spent = (0.0 if used is None else used) + (0.0 if later is None else later)
    least = np.where(
        case.fleet.lower.min("interval").to_series()[limits["resource"]] * _sign(case, limits) < 0, -np.inf, 0
    )
    mwh = {name: ((limits[name] - spent) * share).clip(lower=least).round(8) for name in ("min_mwh", "max_mwh")}
    return limits.assign(first=first, last=last, **mwh)[(first <= last).to_numpy()]


def _sign(case: Case, limits: pd.DataFrame) -> Floats:
    return np.asarray(case.fleet.sign.sel(resource=limits["resource"].to_numpy()))


def energy_within(case: Case, limits: pd.DataFrame, energy: Floats, offset: int) -> Floats:
    """Return the MWh that count toward each limit, of injections over (resource, interval) from `offset` on."""
    number = offset + 1 + np.arange(energy.shape[1])
    inside = (limits[["first"]].to_numpy() <= number) & (number <= limits[["last"]].to_numpy())
    own = energy[case.labels("resource").get_indexer(pd.Index(limits["resource"]))]
    return np.asarray((own * inside).sum(axis=1) * _sign(case, limits) * case.horizon.hours)


def part_of(whole: Case, offset: int, count: int) -> Source:
    """Return some intervals that are cleared alone: from the case's initial state, with their share of each limit."""
    source, limits = cut(whole, offset, count), energy_limits(whole)
    said = ["The case's initial state holds at the start of this part of it"] * bool(offset)
    if len(limits):
        said.append("An energy limit that reaches beyond this part of the case is shared out evenly")
        origin = case_data(whole).contents.valid.raw_tables["energy_limits"].origin
        source = with_tables(
            source, {"energy_limits": RawTable(origin, rationed(whole, limits, offset, count, None, None))}
        )
    return dataclasses.replace(source, assumptions=(*source.assumptions, *said))
