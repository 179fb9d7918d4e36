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

ZONE = "Asia/Singapore"
PERIOD = pd.Timedelta(minutes=30)
# EMC ends a window that is still open in this year.
OPEN_YEAR = 3000


def day_of(text: str) -> datetime | None:
    """A spreadsheet that saves the file again may respell the date, or add midnight."""
    with contextlib.suppress(ValueError):
        if (day := parse_moment(text)).timetz() == time():
            return day
    return None


def _is_day(text: str) -> str:
    if (day := day_of(text)) is None or not 2000 <= day.year < 2100:
        raise PydanticCustomError("day", "is not a trading day: write it as 05-Jul-2023 or 2023-07-05")
    return text


def _is_last_day(text: str) -> str:
    return text if (day := day_of(text)) and day.year == OPEN_YEAR else _is_day(text)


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


def column_of(header: object) -> str | None:
    return COLUMNS.get(re.sub(r"mwh?$", "", re.sub(r"[^a-z0-9]", "", str(header).lower())))


def layout_of(headers: Iterable[object]) -> Layout | None:
    names = {column_of(header) for header in headers}
    layout = next((layout for layout in LAYOUTS if names >= {"date", "period", *layout.marks}), None)
    # With no column that could name a node, the one price of each period is that of regulation.
    return REGULATION if layout is NODAL and names == {"information_type", "date", "period", "price"} else layout


def sniff(path: Path) -> tuple[Layout | None, str]:
    """Tell from a file's first lines which download it is, if any, and give its title. This never raises."""
    lines = first_lines(path)
    for at, line in enumerate(lines):
        if not set("{[") & set(line[:8]) and (layout := layout_of(re.split(r"[,;\t|]", line))):
            return layout, " ".join(lines[:at])
    return None, ""
