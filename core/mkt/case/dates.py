"""Parse dates and times in common formats, and reject those that are ambiguous."""

import contextlib
import datetime
import re
from collections.abc import Iterable

from dateutil import parser

YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
YEAR_FIRST = re.compile(r"\d{4}([./-])\d\d?\1\d\d?(?!\d)|\d{8}")
END_OF_DAY = re.compile(r"(?<=[\sT])24:00(:00)?(?![\d:])")
FORMAT_HINT = "write it as 2026-03-29 or 2026-03-29 06:00"
# dateutil fills missing fields from a default. Parsing with two defaults shows whether the date is incomplete.
DEFAULT_DATES = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 2)


class AmbiguousDateError(ValueError):
    """The text is a date, but has more than one reading or contradicts its column. The message says which."""


def day_comes_first(texts: Iterable[object]) -> bool | None:
    """Infer whether the day precedes the month from the unambiguous dates. None if there are none or they disagree."""
    found = (YEAR_LAST.match(str(text).strip()) for text in texts)
    orders = {int(date[1]) > 12 for date in found if date and max(int(date[1]), int(date[3])) > 12}
    return orders.pop() if len(orders) == 1 else None


def parse_moment(text: str, *, day_first: bool | None = None) -> datetime.datetime:
    """Parse a date, with an optional time and UTC offset, or raise a `ValueError` that says what to write.

    A date such as 03/04/2026 is rejected unless `day_first` gives its order. In 03.04.2026 the day is always first.
    """
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text := " ".join(text.split()))
    if date := YEAR_LAST.match(text):
        text = _to_iso_date(date, day_first) + text[date.end() :]
    if not (YEAR_FIRST.match(text) or re.search(r"[^\W\d_]{3}", text)) or len(text) > 60:
        raise ValueError(f"is not a date: {FORMAT_HINT}")
    # dateutil reads UTC+1 as POSIX does, as one hour behind UTC, so the prefix is removed.
    text, extra_days = END_OF_DAY.subn("00:00", re.sub(r"(UTC|GMT) ?(?=[+-])", "", text))
    try:
        first, second = (parser.parse(text, default=default, tzinfos=_fixed_offset) for default in DEFAULT_DATES)
        if first == second:
            return first + datetime.timedelta(days=extra_days)
    except AmbiguousDateError:
        raise
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"is not a date: {FORMAT_HINT}")


def _to_iso_date(date: re.Match[str], day_first: bool | None) -> str:
    first, mark, second, year = int(date[1]), date[2], int(date[3]), date[4]
    if len(year) == 2 and mark == "-":
        raise AmbiguousDateError(f"may begin with its year, its month or its day: {FORMAT_HINT}")
    year = f"20{year}" if len(year) == 2 else year
    day_first = mark == "." or day_first
    if day_first is None and first != second and max(first, second) <= 12:
        raise AmbiguousDateError(
            f"may have its day or its month first: write {year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}"
        )
    day, month = (first, second) if day_first or (day_first is None and first > 12) else (second, first)
    if month > 12 >= day:
        raise AmbiguousDateError(f"must have its {'day' if day_first else 'month'} first here: or {FORMAT_HINT}")
    return f"{year}-{month:02}-{day:02}"


def _fixed_offset(name: str | None, offset: int | None) -> datetime.tzinfo | None:
    if offset is None and name is not None:
        raise AmbiguousDateError(
            f"has the zone {name}, and such letters can mean several: give an offset, as in 06:00-05:00"
        )
    return None if offset is None else datetime.timezone(datetime.timedelta(seconds=offset))
