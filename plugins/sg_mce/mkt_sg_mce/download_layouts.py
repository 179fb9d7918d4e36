"""The kinds of CSV file that the market operator, EMC, publishes, and how each is recognised."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Literal

import pandas as pd
from pydantic import AfterValidator
from pydantic_core import PydanticCustomError

from mkt.plugin import (
    Amount,
    Number,
    Table,
    first_lines,
    parse_moment,
)

TIMEZONE = "Asia/Singapore"
PERIOD = pd.Timedelta(minutes=30)
# EMC dates the end of an open-ended window in this year.
OPEN_YEAR = 3000


def parse_day(text: str) -> datetime | None:
    """Return the date, or None. Any usual format is taken, since a spreadsheet may reformat it or add 00:00."""
    with contextlib.suppress(ValueError):
        if (day := parse_moment(text)).timetz() == time():
            return day
    return None


def _validate_day(text: str) -> str:
    if (day := parse_day(text)) is None or not 2000 <= day.year < 2100:
        raise PydanticCustomError("day", "is not a trading day: write it as 05-Jul-2023 or 2023-07-05")
    return text


def _validate_end_day(text: str) -> str:
    return text if (day := parse_day(text)) and day.year == OPEN_YEAR else _validate_day(text)


def _validate_period(number: float) -> float:
    if number not in range(1, 49):
        raise PydanticCustomError("period", "is not a period: a day has periods 1 to 48")
    return number


Period = Annotated[float, AfterValidator(_validate_period)]


class PeriodRow(Table):
    table = "download"

    date: Annotated[str, AfterValidator(_validate_day)]
    period: Period


class Usep(PeriodRow):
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


class Reserve(PeriodRow):
    information_type: Literal["MRP"] | None = None
    group: str
    price: Number | None = None


class Regulation(PeriodRow):
    information_type: Literal["MFP"] | None = None
    price: Number | None = None
    reference_price: Number | None = None


class Nodal(PeriodRow):
    information_type: str | None = None
    node: str
    price: Number | None = None


class CapParameter(PeriodRow):
    end_date: Annotated[str, AfterValidator(_validate_end_day)]
    end_period: Period
    name: str
    value: Number | None = None


class OfferStep(PeriodRow):
    price: Number
    mw: Amount


@dataclass(frozen=True)
class Layout:
    """One kind of download."""

    name: str
    schema: type[PeriodRow]
    required_columns: tuple[str, ...]
    """The columns, besides date and period, by which it is recognised."""
    key: tuple[str, ...] = ()
    """The columns that tell the rows of one period apart."""


USEP = Layout("USEP", Usep, ("usep", "demand_mw"))
STACK = Layout("offer stack", OfferStep, ("price", "mw"), ("price",))
CAPS = Layout("cap parameters", CapParameter, ("end_date", "end_period", "name", "value"), ("name", "end"))
RESERVE = Layout("reserve prices", Reserve, ("group", "price"), ("group",))
REGULATION = Layout("regulation prices", Regulation, ("price", "reference_price"))
NODAL = Layout("nodal prices", Nodal, ("price",), ("node",))
# The first layout that matches is taken, so the layout with the fewest required columns is last.
LAYOUTS = (USEP, STACK, CAPS, RESERVE, REGULATION, NODAL)

# The column name for each header, keyed by the header in lower case without punctuation or unit.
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


def column_name(header: object) -> str | None:
    return COLUMNS.get(re.sub(r"mwh?$", "", re.sub(r"[^a-z0-9]", "", str(header).lower())))


def match_layout(headers: Iterable[object]) -> Layout | None:
    names = {column_name(header) for header in headers}
    layout = next((layout for layout in LAYOUTS if names >= {"date", "period", *layout.required_columns}), None)
    # A file with one price per period and no column that could name a node holds regulation prices.
    return REGULATION if layout is NODAL and names == {"information_type", "date", "period", "price"} else layout


def sniff_layout(path: Path) -> tuple[Layout | None, str]:
    """Return the layout that a file's first lines match, if any, and the title above its header. This never raises."""
    lines = first_lines(path)
    for at, line in enumerate(lines):
        if not set("{[") & set(line[:8]) and (layout := match_layout(re.split(r"[,;\t|]", line))):
            return layout, " ".join(lines[:at])
    return None, ""
