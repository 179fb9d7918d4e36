"""One of EMC's downloads, as tidy rows on Singapore's clock."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mkt.plugin import (
    InputError,
    Notes,
    RawTable,
    Table,
    format_names,
    read_table,
    typed_table,
)
from mkt_sg_mce.download_layouts import (
    CAPS,
    LAYOUTS,
    NODAL,
    OPEN_YEAR,
    PERIOD,
    ZONE,
    Layout,
    column_of,
    day_of,
    layout_of,
)


@dataclass(frozen=True)
class Download:
    """The sound rows of one file, by their row numbers, and a sentence on each cell that spoils another."""

    origin: str
    layout: Layout
    rows: pd.DataFrame
    faults: tuple[str, ...]


@dataclass(frozen=True)
class _Renamed(RawTable):
    """A sheet under our names, whose messages give the headers that the file has."""

    headers: Mapping[str, str] = field(default_factory=dict)

    def at(self, row: object, column: str) -> str:
        return super().at(row, self.headers.get(column, column))


def read_download(path: Path, notes: Notes) -> Download:
    """Read one file of any kind, and set its bad rows aside."""
    sheet = read_table(path, notes)
    if (layout := layout_of(sheet.cells.columns)) is None:
        raise InputError(
            f"{sheet.origin} is none of EMC's downloads that mkt reads ({', '.join(kind.name for kind in LAYOUTS)}). "
            f"Its header has: {format_names(sheet.cells.columns, 12) or 'nothing'}. Give the file as it was downloaded."
        )
    if sheet.cells.empty:
        raise InputError(f"{sheet.origin} has no rows below its header. Download it again, for other dates.")
    rows, faults = _typed(_renamed(sheet, layout, notes), layout.schema, notes)
    download = Download(sheet.origin, layout, _tidy(rows), faults)
    return _without_reversed_windows(download) if layout is CAPS else download


def _renamed(sheet: RawTable, layout: Layout, notes: Notes) -> _Renamed:
    headers: dict[str, str] = {}
    for header in sheet.cells.columns:
        if (name := column_of(header)) in headers:
            raise InputError(f"{sheet.origin}: column {header} appears twice. Keep one.")
        if name is not None and name in layout.schema.model_fields:
            headers[name] = header
    others = [header for header in sheet.cells.columns if header not in headers.values()]
    if layout is NODAL:
        headers["node"] = _node_header(sheet.origin, others, notes)
    if unread := [header for header in others if header not in headers.values()]:
        notes.warn(f"{sheet.origin}: column {format_names(unread)} is not known, and is left out.")
    cells = pd.DataFrame({name: _without_dashes(sheet.cells[header]) for name, header in headers.items()})
    return _Renamed(sheet.origin, cells, sheet.decimal_comma_likely, headers)


def _node_header(origin: str, others: list[str], notes: Notes) -> str:
    """We have seen no nodal download's header, so the node's column is found by elimination."""
    likely = [header for header in others if header.strip().lower() == "node"]
    likely = likely or [header for header in others if re.search("node|mnn", header, re.IGNORECASE)] or others
    if len(likely) != 1:
        raise InputError(f"{origin} looks like nodal prices, but no one column names the node. Head that column NODE.")
    notes.assume(f"{origin} holds nodal prices, and column {likely[0]} names the node")
    return likely[0]


def _without_dashes(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    return cells.mask(cells.isin([cell for cell in cells.unique() if cell.strip() in ("-", "\u2013", "\u2014")]))


def _typed(sheet: _Renamed, schema: type[Table], notes: Notes) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the rows that pass the schema, and the faults of the others."""
    try:
        return typed_table(sheet, schema, notes), ()
    except InputError as error:
        # The error gives its rows in words only.
        place = re.compile(rf"{re.escape(sheet.origin)}, row (\d+),")
        bad = [int(found[1]) for problem in error.problems if (found := place.match(problem))]
        if not bad:
            raise
        sound = _Renamed(sheet.origin, sheet.cells.drop(index=bad), sheet.decimal_comma_likely, sheet.headers)
        # The rows that went may have been the only ones to show the decimal mark, so the rest can fail in turn.
        rows, more = _typed(sound, schema, notes)
        return rows, (*error.problems, *more)


def _starts(days: "pd.Series[Any]", periods: "pd.Series[Any]") -> "pd.Series[pd.Timestamp]":
    codes, texts = pd.factorize(days)
    parsed = [None if day is None or day.year == OPEN_YEAR else day for day in map(day_of, texts)]
    midnights = pd.DatetimeIndex(parsed).as_unit("us").tz_localize(ZONE)
    return pd.Series(midnights[codes], index=days.index) + (periods.astype(int) - 1) * PERIOD


def _tidy(rows: pd.DataFrame) -> pd.DataFrame:
    kinds = {"period": "int64", "end_period": "int64", "cap_applied": "boolean"}
    kinds |= dict.fromkeys(("group", "node", "name"), "str")
    rows = rows.astype({name: kind for name, kind in kinds.items() if name in rows})
    # One row typed in small letters would otherwise make a group or a parameter of its own.
    rows = rows.assign(**{name: rows[name].str.upper() for name in ("group", "name") if name in rows})
    rows["date"] = _starts(rows["date"], rows["period"])
    if "end_date" in rows:
        rows["end_date"] = _starts(rows["end_date"], rows["end_period"]) + PERIOD
    return rows.drop(columns="information_type", errors="ignore").rename(columns={"date": "start", "end_date": "end"})


def _without_reversed_windows(download: Download) -> Download:
    rows, origin = download.rows, download.origin
    wrong = rows["end"] <= rows["start"]
    faults = [f"{origin}, row {row}, column END DATE: it is before the start. Correct it." for row in rows.index[wrong]]
    return Download(origin, download.layout, rows[~wrong], (*download.faults, *faults))
