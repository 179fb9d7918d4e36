"""What ERCOT's reports share: headers in several spellings, and times in Central Prevailing Time."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from typing import Any, Self
from zoneinfo import ZoneInfo

import pandas as pd

from mkt.plugin import InputError, Notes, RawTable, Table, parse_moment, typed_table

CENTRAL = ZoneInfo("America/Chicago")
RUN_TIME_NAMES = ("sced_timestamp", "sced_timestamp_utc", "sced_timestamp_local")
REPEATED_HOUR_NAMES = ("repeated_hour_flag", "repeat_hour_flag", "dst_flag")


def normalise_header(header: object) -> str:
    """Reduce a header to its letters and digits, which ERCOT's and gridstatus's spellings mostly share."""
    return re.sub(r"[^a-z0-9]", "", str(header).lower())


@dataclass(frozen=True)
class Report:
    """The typed columns of a file, by the file's row numbers, and the header under which each was found."""

    origin: str
    rows: pd.DataFrame
    headers: Mapping[str, str]

    @classmethod
    def of(cls, raw: RawTable, schema: type[Table], notes: Notes, names: Mapping[str, Iterable[str]]) -> Self:
        """Type the columns of `schema`, each found under the first of its `names` or else under its own."""
        found = {normalise_header(header): str(header) for header in raw.cells.columns}
        headers = {}
        for name in schema.model_fields:
            if keys := [key for key in map(normalise_header, (*names.get(name, ()), name)) if key in found]:
                if sum(normalise_header(header) == keys[0] for header in raw.cells.columns) > 1:
                    raise InputError(f"{raw.origin}: column {found[keys[0]]} appears twice. Keep one.")
                headers[name] = found[keys[0]]
        if missing := [name for name, own in schema.model_fields.items() if own.is_required() and name not in headers]:
            spelt = (" or ".join(dict.fromkeys((*names.get(name, ()), name))) for name in missing)
            raise InputError(*(f"{raw.origin}: column {name} is missing." for name in spelt))
        cells = raw.cells[list(headers.values())].set_axis(list(headers), axis="columns")
        return cls(raw.origin, typed_table(replace(raw, cells=cells), schema, notes), headers)

    def filter(self, kept: Any) -> Self:
        """Keep the rows where `kept` is true."""
        return replace(self, rows=self.rows[kept])

    def fault(self, row: object, column: str, advice: str) -> InputError:
        """Return the error for one cell."""
        return InputError(f"{self.origin}, row {row}, column {self.headers.get(column, column)}: {advice}")

    def refuse(self, wrong: Any, column: str, advice: str) -> None:
        """Raise at the first row where `wrong` is true. `advice` may name columns in braces."""
        for row, cells in self.rows[wrong].head(1).iterrows():
            raise self.fault(row, column, advice.format_map(cells.to_dict()))

    def parse_column(self, column: str, parse: Callable[..., Any], *others: Iterable[Any]) -> "pd.Series[Any]":
        """Parse each distinct cell once, with the row's values in `others` as further arguments."""
        known: dict[tuple[Any, ...], Any] = {}
        keys = list(zip(self.rows[column], *others, strict=True))
        for row, key in zip(self.rows.index, keys, strict=True):
            if key not in known:
                try:
                    known[key] = parse(*key)
                except ValueError as error:
                    raise self.fault(row, column, f"'{key[0]}' {error}.") from None
        return pd.Series([known[key] for key in keys], index=self.rows.index, dtype=object)

    def repeated_hour_flags(self) -> list[bool | None]:
        """Tell whether each row lies in the second of the two hours that share a name; None if it does not say."""
        return [None if pd.isna(flag) else bool(flag) for flag in self.rows["repeated_hour"]]

    def utc_times(self, column: str) -> "pd.Series[pd.Timestamp]":
        """Read a column of times. They are returned in UTC, where no hour is repeated."""
        in_utc = normalise_header(self.headers[column]).endswith("utc")

        def parse(text: str, repeated: bool | None) -> datetime:
            moment = parse_time(text)
            return to_utc(moment.replace(tzinfo=moment.tzinfo or (UTC if in_utc else None)), repeated)

        return pd.to_datetime(self.parse_column(column, parse, self.repeated_hour_flags()), utc=True)


def parse_time(text: str) -> datetime:
    """Read a time. ERCOT writes the month first."""
    if not 1990 <= (moment := parse_moment(text, day_first=False)).year <= 2200:
        raise ValueError("is not a date of this market: write it as 2025-06-30 21:00:12 or 06/30/2025 21:00:12")
    return moment


def parse_day(text: str) -> date:
    """Read a date, which a spreadsheet may have given a time of midnight."""
    moment = parse_time(text)
    if moment.time() != time():
        raise ValueError("has a time of day: give the date alone")
    return moment.date()


def to_utc(moment: datetime, repeated: bool | None) -> datetime:
    """Convert a time, which is Central unless it has an offset."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    first, second = (moment.replace(tzinfo=CENTRAL, fold=fold).astimezone(UTC) for fold in (0, 1))
    if second < first:
        raise ValueError("lies in the hour that is skipped when the clocks go forward")
    if second > first and repeated is None:
        raise ValueError("comes twice when the clocks go back: give a Repeated Hour Flag, or a UTC offset")
    if second == first and repeated:
        raise ValueError("is flagged as the repeated hour, but the clocks do not go back then")
    return second if repeated else first


def operating_days(utc_times: "pd.Series[pd.Timestamp]") -> "pd.Series[Any]":
    """Return the Central date of each time."""
    return utc_times.dt.tz_convert(CENTRAL).dt.date
