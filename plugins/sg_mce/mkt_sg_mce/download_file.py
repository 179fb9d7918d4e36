"""Read one of EMC's downloads into typed rows, in Singapore time."""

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
    TIMEZONE,
    Layout,
    column_name,
    match_layout,
    parse_day,
)


@dataclass(frozen=True)
class Download:
    """The valid rows of one file, indexed by row number, and an error message for each invalid cell."""

    origin: str
    layout: Layout
    rows: pd.DataFrame
    faults: tuple[str, ...]


@dataclass(frozen=True)
class _RenamedTable(RawTable):
    """A raw table with normalised column names, whose error messages quote the file's own headers."""

    headers: Mapping[str, str] = field(default_factory=dict)

    def at(self, row: object, column: str) -> str:
        return super().at(row, self.headers.get(column, column))


def read_download(path: Path, notes: Notes) -> Download:
    """Read one file of any kind, and set its bad rows aside."""
    raw = read_table(path, notes)
    if (layout := match_layout(raw.cells.columns)) is None:
        raise InputError(
            f"{raw.origin} is none of EMC's downloads that mkt reads ({', '.join(kind.name for kind in LAYOUTS)}). "
            f"Its header has: {format_names(raw.cells.columns, 12) or 'nothing'}. Give the file as it was downloaded."
        )
    if raw.cells.empty:
        raise InputError(f"{raw.origin} has no rows below its header. Download it again, for other dates.")
    rows, faults = _parse_rows(_rename_columns(raw, layout, notes), layout.schema, notes)
    download = Download(raw.origin, layout, _normalise_rows(rows), faults)
    return _without_reversed_windows(download) if layout is CAPS else download


def _rename_columns(raw: RawTable, layout: Layout, notes: Notes) -> _RenamedTable:
    headers: dict[str, str] = {}
    for header in raw.cells.columns:
        if (name := column_name(header)) in headers:
            raise InputError(f"{raw.origin}: column {header} appears twice. Keep one.")
        if name is not None and name in layout.schema.model_fields:
            headers[name] = header
    others = [header for header in raw.cells.columns if header not in headers.values()]
    if layout is NODAL:
        headers["node"] = _node_header(raw.origin, others, notes)
    if unread := [header for header in others if header not in headers.values()]:
        notes.warn(f"{raw.origin}: column {format_names(unread)} is not known, and is left out.")
    cells = pd.DataFrame({name: _without_dashes(raw.cells[header]) for name, header in headers.items()})
    return _RenamedTable(raw.origin, cells, raw.decimal_comma_likely, headers)


def _node_header(origin: str, others: list[str], notes: Notes) -> str:
    """Find the column of node names by elimination, since we have not seen the header of a nodal download."""
    likely = [header for header in others if header.strip().lower() == "node"]
    likely = likely or [header for header in others if re.search("node|mnn", header, re.IGNORECASE)] or others
    if len(likely) != 1:
        raise InputError(f"{origin} looks like nodal prices, but no one column names the node. Head that column NODE.")
    notes.assume(f"{origin} holds nodal prices, and column {likely[0]} names the node")
    return likely[0]


def _without_dashes(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    return cells.mask(cells.isin([cell for cell in cells.unique() if cell.strip() in ("-", "\u2013", "\u2014")]))


def _parse_rows(raw: _RenamedTable, schema: type[Table], notes: Notes) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the rows that pass the schema, and the faults of the others."""
    try:
        return typed_table(raw, schema, notes), ()
    except InputError as error:
        # The error holds the row numbers only in its messages.
        place = re.compile(rf"{re.escape(raw.origin)}, row (\d+),")
        bad = [int(found[1]) for problem in error.problems if (found := place.match(problem))]
        if not bad:
            raise
        valid = _RenamedTable(raw.origin, raw.cells.drop(index=bad), raw.decimal_comma_likely, raw.headers)
        # The dropped rows may have been the only ones to show the decimal mark, so the remaining rows can fail in turn.
        rows, more = _parse_rows(valid, schema, notes)
        return rows, (*error.problems, *more)


def _period_starts(days: "pd.Series[Any]", periods: "pd.Series[Any]") -> "pd.Series[pd.Timestamp]":
    codes, texts = pd.factorize(days)
    parsed = [None if day is None or day.year == OPEN_YEAR else day for day in map(parse_day, texts)]
    midnights = pd.DatetimeIndex(parsed).as_unit("us").tz_localize(TIMEZONE)
    return pd.Series(midnights[codes], index=days.index) + (periods.astype(int) - 1) * PERIOD


def _normalise_rows(rows: pd.DataFrame) -> pd.DataFrame:
    dtypes = {"period": "int64", "end_period": "int64", "cap_applied": "boolean"}
    dtypes |= dict.fromkeys(("group", "node", "name"), "str")
    rows = rows.astype({name: dtype for name, dtype in dtypes.items() if name in rows})
    # A row typed in lower case would otherwise be a separate group or parameter.
    rows = rows.assign(**{name: rows[name].str.upper() for name in ("group", "name") if name in rows})
    rows["date"] = _period_starts(rows["date"], rows["period"])
    if "end_date" in rows:
        rows["end_date"] = _period_starts(rows["end_date"], rows["end_period"]) + PERIOD
    return rows.drop(columns="information_type", errors="ignore").rename(columns={"date": "start", "end_date": "end"})


def _without_reversed_windows(download: Download) -> Download:
    rows, origin = download.rows, download.origin
    wrong = rows["end"] <= rows["start"]
    faults = [f"{origin}, row {row}, column END DATE: it is before the start. Correct it." for row in rows.index[wrong]]
    return Download(origin, download.layout, rows[~wrong], (*download.faults, *faults))
