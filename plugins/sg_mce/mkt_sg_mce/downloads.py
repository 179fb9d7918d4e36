"""The CSV downloads of the market operator, EMC, as tidy tables on Singapore's clock."""

import contextlib
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AfterValidator
from pydantic_core import PydanticCustomError

from mkt.plugin import Amount, InputError, Notes, Number, Sheet, Table, read_table, some, typed_table

Location = str | os.PathLike[str]

ZONE = "Asia/Singapore"
PERIOD = pd.Timedelta(minutes=30)
# Not `strptime`, whose names of months follow the locale.
MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {name: at for at, month in enumerate(MONTHS.split(), 1) for name in (month, month[:3], month[:4])}
# A spreadsheet that saves the file again may shorten the year, or add midnight.
DAY_FIRST = re.compile(r"(\d\d?)[-\s/]+([a-z]+)[-\s/]+(\d{4}|\d\d)")
YEAR_FIRST = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)")
MIDNIGHT = re.compile(r"[\st]0?0:00(:00(\.0+)?)?$")
# EMC ends a window that is still open in this year.
OPEN_YEAR = 3000


def _day(text: str) -> datetime | None:
    text = MIDNIGHT.sub("", text.lower())
    with contextlib.suppress(ValueError, KeyError):
        if found := DAY_FIRST.fullmatch(text):
            year = int(found[3]) + (2000 if len(found[3]) == 2 else 0)
            return datetime(year, MONTH_NUMBERS[found[2]], int(found[1]))
        if found := YEAR_FIRST.fullmatch(text):
            return datetime(int(found[1]), int(found[2]), int(found[3]))
    return None


def _is_day(text: str) -> str:
    if (day := _day(text)) is None or not 2000 <= day.year < 2100:
        raise PydanticCustomError("day", "is not a trading day: write it as 05-Jul-2023 or 2023-07-05")
    return text


def _is_last_day(text: str) -> str:
    return text if (day := _day(text)) and day.year == OPEN_YEAR else _is_day(text)


def _is_period(number: float) -> float:
    if number not in range(1, 49):
        raise PydanticCustomError("period", "is not a period: a day has periods 1 to 48")
    return number


Period = Annotated[float, AfterValidator(_is_period)]


class Dated(Table):
    table = "download"

    date: Annotated[str, AfterValidator(_is_day)]
    period: Period


class Usep(Dated):
    information_type: Literal["USEP"] | None = None
    usep: Number | None = None
    lcp: Number | None = None
    demand_mw: Amount | None = None
    solar_mw: Number | None = None
    curtailed_mw: Number | None = None
    rusep: Number | None = None
    map: Number | None = None
    mapt: Number | None = None
    cap_applied: bool | None = None


class Reserve(Dated):
    information_type: Literal["MRP"] | None = None
    group: str
    price: Number | None = None


class Regulation(Dated):
    information_type: Literal["MFP"] | None = None
    price: Number | None = None
    reference_price: Number | None = None


class Nodal(Dated):
    information_type: str | None = None
    node: str
    price: Number | None = None


class CapParameter(Dated):
    end_date: Annotated[str, AfterValidator(_is_last_day)]
    end_period: Period
    name: str
    value: Number | None = None


class Step(Dated):
    price: Number
    mw: Amount


@dataclass(frozen=True)
class Layout:
    """One kind of download."""

    name: str
    schema: type[Dated]
    marks: tuple[str, ...]
    """The columns, besides date and period, by which it is recognised."""
    key: tuple[str, ...] = ()
    """The columns that tell the rows of one period apart."""


USEP = Layout("USEP", Usep, ("usep", "demand_mw"))
STACK = Layout("offer stack", Step, ("price", "mw"), ("price",))
CAPS = Layout("cap parameters", CapParameter, ("end_date", "end_period", "name", "value"), ("name", "end"))
RESERVE = Layout("reserve prices", Reserve, ("group", "price"), ("group",))
REGULATION = Layout("regulation prices", Regulation, ("price", "reference_price"))
NODAL = Layout("nodal prices", Nodal, ("price",), ("node",))
# The first that fits is taken, so the one with the fewest marks is last.
LAYOUTS = (USEP, STACK, CAPS, RESERVE, REGULATION, NODAL)

# Our name for each header, once that is reduced to its letters and has lost its unit.
COLUMNS = {
    **{name: name for name in ("date", "period", "usep", "lcp", "rusep", "map", "mapt", "price", "name", "value")},
    "informationtype": "information_type",
    "demand": "demand_mw",
    "solar": "solar_mw",
    "tcl": "curtailed_mw",
    "tpcapplied": "cap_applied",
    "reservegroup": "group",
    "referenceprice": "reference_price",
    "startdate": "date",
    "startperiod": "period",
    "enddate": "end_date",
    "endperiod": "end_period",
    "lowesttohighestofferprice": "price",
    "totaloffercapacityatspecifiedofferprice": "mw",
}


@dataclass(frozen=True)
class Download:
    """The sound rows of one file, by their row numbers, and a sentence on each cell that spoils another."""

    origin: str
    layout: Layout
    rows: pd.DataFrame
    faults: tuple[str, ...]


@dataclass(frozen=True)
class _Renamed(Sheet):
    """A sheet under our names, whose messages give the headers that the file has."""

    headers: Mapping[str, str] = field(default_factory=dict)

    def at(self, row: object, column: str) -> str:
        return super().at(row, self.headers.get(column, column))


def read_downloads(
    paths: Location | Iterable[Location], *, skip_bad_rows: bool = False, notes: Notes | None = None
) -> pd.DataFrame:
    """Read one or more downloads of a kind into one table, in time order. `attrs["kind"]` names the kind.

    A bad row is an error, or with `skip_bad_rows` a warning. Warnings go to `notes`, or else to the logger `mkt`.
    """
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(dict.fromkeys(map(Path, paths)))
    said = Notes() if notes is None else notes
    downloads = [read_download(path, said) for path in files]
    layout = _one_layout(downloads)
    _settle_faults(downloads, skip_bad_rows, said)
    table = joined(downloads, said)
    if layout is CAPS:
        _warn_of_overlapping_windows(table, said)
    else:
        _warn_of_gaps(table, layout, said)
    for warning in said.warnings if notes is None else ():
        logging.getLogger("mkt").warning(warning)
    table.attrs["kind"] = layout.name
    return table


def _one_layout(downloads: Sequence[Download]) -> Layout:
    kinds = {download.layout.name: download.origin for download in downloads}
    if not kinds:
        raise InputError("No file is given. Name one or more of EMC's downloads.")
    if len(kinds) > 1:
        listed = ", ".join(f"{origin} ({kind})" for kind, origin in kinds.items())
        raise InputError(f"The files are of different kinds: {listed}. Read one kind at a time.")
    return downloads[0].layout


def _settle_faults(downloads: Sequence[Download], skip: bool, notes: Notes) -> None:
    for download in downloads:
        if download.rows.empty:
            raise InputError(*download.faults)
    faults = [fault for download in downloads for fault in download.faults]
    if faults and not skip:
        raise InputError(*(f"{fault} To leave such rows out, give --skip-bad-rows." for fault in faults))
    warn_of_skipped(faults, notes)


def warn_of_skipped(faults: Sequence[str], notes: Notes, most: int = 20) -> None:
    """Tell which rows were left out, and why."""
    for fault in faults[:most]:
        notes.warn(f"Skipped {fault}")
    if len(faults) > most:
        notes.warn(f"Skipped the rows of {len(faults) - most} more bad cells.")


def _column(header: object) -> str | None:
    return COLUMNS.get(re.sub(r"mwh?$", "", re.sub(r"[^a-z0-9]", "", str(header).lower())))


def _layout_of(headers: Iterable[object]) -> Layout | None:
    names = {_column(header) for header in headers}
    layout = next((layout for layout in LAYOUTS if names >= {"date", "period", *layout.marks}), None)
    # With no column that could name a node, the one price of each period is that of regulation.
    return REGULATION if layout is NODAL and names == {"information_type", "date", "period", "price"} else layout


def sniff(path: Path) -> tuple[Layout | None, str]:
    """Tell from a file's first lines which download it is, if any, and give its title. This never raises."""
    head = b""
    with contextlib.suppress(OSError, ValueError):
        # Opening a pipe would wait for its writer.
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(8192)
    # Without its zero bytes, UTF-16 reads as ASCII.
    lines = [line.decode("latin-1") for line in head.replace(b"\0", b"").splitlines() if line.strip()][:20]
    for at, line in enumerate(lines):
        if not set("{[") & set(line[:8]) and (layout := _layout_of(re.split(r"[,;\t|]", line))):
            return layout, " ".join(lines[:at])
    return None, ""


def read_download(path: Path, notes: Notes) -> Download:
    """Read one file of any kind, and set its bad rows aside."""
    sheet = read_table(path, notes)
    if (layout := _layout_of(sheet.cells.columns)) is None:
        raise InputError(
            f"{sheet.origin} is none of EMC's downloads that mkt reads ({', '.join(kind.name for kind in LAYOUTS)}). "
            f"Its header has: {some(sheet.cells.columns, 12) or 'nothing'}. Give the file as it was downloaded."
        )
    if sheet.cells.empty:
        raise InputError(f"{sheet.origin} has no rows below its header. Download it again, for other dates.")
    rows, faults = _typed(_renamed(sheet, layout, notes), layout.schema, notes)
    download = Download(sheet.origin, layout, _tidy(rows), faults)
    return _without_reversed_windows(download) if layout is CAPS else download


def _renamed(sheet: Sheet, layout: Layout, notes: Notes) -> _Renamed:
    headers: dict[str, str] = {}
    for header in sheet.cells.columns:
        if (name := _column(header)) in headers:
            raise InputError(f"{sheet.origin}: column {header} appears twice. Keep one.")
        if name is not None and name in layout.schema.model_fields:
            headers[name] = header
    others = [header for header in sheet.cells.columns if header not in headers.values()]
    if layout is NODAL:
        headers["node"] = _node_header(sheet.origin, others, notes)
    if unread := [header for header in others if header not in headers.values()]:
        notes.warn(f"{sheet.origin}: column {some(unread)} is not known, and is left out.")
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
    parsed = [None if day is None or day.year == OPEN_YEAR else day for day in map(_day, texts)]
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


def joined(downloads: Sequence[Download], notes: Notes) -> pd.DataFrame:
    """Join downloads of one kind in time order. Rows that repeat must agree wherever both have a value."""
    layout = downloads[0].layout
    key = ["start", *layout.key]
    rows = pd.concat([download.rows for download in downloads], keys=range(len(downloads)), names=["file", "row"])
    origins = [download.origin for download in downloads]
    if layout is STACK and len(downloads) > 1:
        _refuse_other_steps(rows, origins)
    repeated = rows.duplicated(key, keep=False)
    if repeated.any():
        _refuse_disagreement(rows[repeated], key, origins)
        _warn_of_repeats(rows[repeated], key, origins, notes)
        # `first` passes over blanks, so the newer layout of USEP fills in what the older lacks.
        rows = rows.groupby(key, dropna=False, as_index=False).first()[rows.columns]
    return rows.sort_values(key, ignore_index=True)


def _refuse_disagreement(rows: pd.DataFrame, key: list[str], origins: Sequence[str]) -> None:
    groups = rows.groupby(key, dropna=False).ngroup()
    for column in rows.columns.drop(key):
        given = rows[column].dropna()
        differs = given != given.groupby(groups).transform("first")
        if differs.any():
            second = given[differs].head(1)
            first = given[groups[given.index] == groups[second.index].iloc[0]].head(1)
            one, other = (
                f"{origins[cell.index[0][0]]}, row {cell.index[0][1]} has {cell.iloc[0]}" for cell in (first, second)
            )
            when = period_name(rows.loc[second.index, "start"].iloc[0])
            raise InputError(f"Two rows disagree on {column} for {when}: {one}, and {other}. Keep the right one.")


def _refuse_other_steps(rows: pd.DataFrame, origins: Sequence[str]) -> None:
    """Two stacks of one period with different prices would otherwise add up to one that nobody offered."""
    steps = rows.reset_index().drop_duplicates(["file", "start", "price"])
    files = steps.groupby("start")["file"].transform("nunique")
    lone = steps[steps.groupby(["start", "price"])["file"].transform("size") < files]
    for step in lone.head(1).to_dict("records"):
        sharing = some(origins[file] for file in steps.loc[steps["start"] == step["start"], "file"].unique())
        raise InputError(
            f"{origins[step['file']]}, row {step['row']}: the files that hold {period_name(step['start'])} ({sharing}) "
            f"disagree on whether it has a step at {step['price']:g}. Keep the right one."
        )


def _warn_of_repeats(rows: pd.DataFrame, key: list[str], origins: Sequence[str], notes: Notes) -> None:
    """Downloads may well overlap, but one has no reason to repeat itself."""
    places = rows.reset_index()
    for _, again in places[places.duplicated(["file", *key])].groupby("file"):
        origin = origins[again["file"].iloc[0]]
        notes.warn(f"{origin}, row {some(again['row'])}: it repeats an earlier row, and counts once.")


def period_name(start: pd.Timestamp) -> str:
    """Name a period as the operator does, by its day and number."""
    return f"{start:%Y-%m-%d} period {(start - start.normalize()) // PERIOD + 1}"


def spans(starts: pd.DatetimeIndex) -> str:
    """Name some periods, which are in order, with each unbroken run as a range."""
    breaks = starts[1:] - starts[:-1] != PERIOD
    runs = zip(starts[[True, *breaks]], starts[[*breaks, True]], strict=True)
    return some(period_name(first) + (f" to {period_name(last)}" if last > first else "") for first, last in runs)


def _warn_of_gaps(table: pd.DataFrame, layout: Layout, notes: Notes) -> None:
    starts = pd.DatetimeIndex(table["start"].unique())
    # Downloads hold whole days, so one that starts or stops within a day was cut short.
    whole_days = pd.date_range(starts[0].normalize(), starts[-1].normalize() + 47 * PERIOD, freq=PERIOD)
    if len(missing := whole_days.difference(starts)):
        notes.warn(f"There is no row for {len(missing)} of {len(whole_days)} periods: {spans(missing)}.")
    if layout in (RESERVE, NODAL):
        (column,) = layout.key
        counts = table[column].value_counts(sort=False)
        if len(short := counts.index[counts < len(starts)]):
            notes.warn(f"Some periods have no row for {column} {some(short)}.")


def _warn_of_overlapping_windows(table: pd.DataFrame, notes: Notes) -> None:
    """This is no error, since EMC's own list is reported to have windows that overlap."""
    following = table.groupby("name")["start"].shift(-1)
    overlaps = following.notna() & ~(table["end"] <= following)
    for name, start in zip(table.loc[overlaps, "name"], following[overlaps], strict=True):
        notes.warn(f"Two windows of {name} hold {period_name(start)}. Both are kept.")
