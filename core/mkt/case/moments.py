"""Dates and times as people type them."""

import contextlib
import datetime
import re
from collections.abc import Iterable

from dateutil import parser

NUMERIC = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
YEAR_FIRST = re.compile(r"\d{4}([./-])\d\d?\1\d\d?(?!\d)|\d{8}")
END_OF_DAY = re.compile(r"(?<=[\sT])24:00(:00)?(?![\d:])")
HOW = "write it as 2026-03-29 or 2026-03-29 06:00"
# A part that a text leaves out would come from one of these, and so differ between them.
FILLERS = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2)


class UnclearDateError(ValueError):
    """The text is a date, and the message says why it cannot be used."""


def day_comes_first(texts: Iterable[object]) -> bool | None:
    """Tell the order of day and month from those of some dates that fit only one. None if they do not settle it."""
    found = (NUMERIC.match(str(text).strip()) for text in texts)
    orders = {int(date[1]) > 12 for date in found if date and max(int(date[1]), int(date[3])) > 12}
    return orders.pop() if len(orders) == 1 else None


def parse_moment(text: str, *, day_first: bool | None = None) -> datetime.datetime:
    """Read a date, with or without a time and a UTC offset, or raise a `ValueError` that says what to write.

    `day_first` is the order of a date such as 03/04/2026, which is refused without it. With dots, the day comes first.
    """
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text := " ".join(text.split()))
    if date := NUMERIC.match(text):
        text = _year_first(date, day_first) + text[date.end() :]
    if not (YEAR_FIRST.match(text) or re.search(r"[^\W\d_]{3}", text)) or len(text) > 60:
        raise ValueError(f"is not a date: {HOW}")
    # dateutil takes UTC+1 as POSIX does, for an hour behind.
    text, ends = END_OF_DAY.subn("00:00", re.sub(r"(UTC|GMT) ?(?=[+-])", "", text))
    try:
        first, second = (parser.parse(text, default=filler, tzinfos=_zone) for filler in FILLERS)
        if first == second:
            return first + datetime.timedelta(days=ends)
    except UnclearDateError:
        raise
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"is not a date: {HOW}")


def _year_first(date: re.Match[str], day_first: bool | None) -> str:
    one, mark, two, year = int(date[1]), date[2], int(date[3]), date[4]
    if len(year) == 2 and mark == "-":
        raise UnclearDateError(f"may begin with its year, its month or its day: {HOW}")
    year = f"20{year}" if len(year) == 2 else year
    day_first = mark == "." or day_first
    if day_first is None and one != two and max(one, two) <= 12:
        raise UnclearDateError(
            f"may have its day or its month first: write {year}-{two:02}-{one:02} or {year}-{one:02}-{two:02}"
        )
    day, month = (one, two) if day_first or (day_first is None and one > 12) else (two, one)
    if month > 12 >= day:
        raise UnclearDateError(f"must have its {'day' if day_first else 'month'} first here: or {HOW}")
    return f"{year}-{month:02}-{day:02}"


def _zone(name: str | None, offset: int | None) -> datetime.tzinfo | None:
    if offset is None and name is not None:
        raise UnclearDateError(
            f"has the zone {name}, and such letters can mean several: give an offset, as in 06:00-05:00"
        )
    return None if offset is None else datetime.timezone(datetime.timedelta(seconds=offset))
