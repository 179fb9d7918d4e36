"""Parsing dates and times in common formats."""

import datetime

import pytest

import mkt
from mkt.plugin import parse_moment


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-29T18:00:00",
        "2026/3/29 18:00",
        "2026-03-29 6:00 PM",
        "29.03.2026 18:00",
        "29/03/2026 18:00:00",
        "3/29/26 18:00",
        "03-29-2026 18:00",
        "29-Mar-26 18:00",
        "Sunday, March 29, 2026 6:00\u202fpm",
        " 29 March 2026  18:00 ",
    ],
)
def test_each_format_gives_the_same_time(text):
    assert parse_moment(text) == datetime.datetime(2026, 3, 29, 18)


def test_dots_the_end_of_a_day_and_offsets():
    assert parse_moment("03.04.2026") == parse_moment("2026-04-02 24:00") == datetime.datetime(2026, 4, 3)
    in_utc = datetime.datetime(2026, 4, 3, 5, tzinfo=datetime.UTC)
    assert {parse_moment(f"2026/04/03 {time}") for time in ("06:00 +01:00", "06:00 UTC+1", "05:00 GMT")} == {in_utc}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("03/04/2026", "write 2026-04-03 or 2026-03-04"),
        ("26-03-29", "its year, its month or its day"),
        ("2026-03-29 06:00 CST", "give an offset"),
        *(
            (text, "is not a date")
            for text in ("March 2026", "29 March", "06:00", "31/02/2026", "2026-29-03", "1.5", "noon")
        ),
    ],
)
def test_ambiguous_or_incomplete_dates_are_refused(text, words):
    with pytest.raises(ValueError, match=words):
        parse_moment(text)


def days(*texts):
    demand = {"interval": list(texts), "mw": 10}
    return mkt.Case.from_tables(
        resources=[{"resource": "g", "max_mw": 20}], demand=demand, settings={"time.minutes": 1440}
    )


def test_day_month_order_is_inferred_from_the_column_and_recorded():
    for texts, order in ((("12/04/2026", "13/04/2026"), "day"), (("04/12/2026", "04/13/2026"), "month")):
        result = mkt.solve(days(*texts))
        assert list(result.dataset["start"].values) == ["2026-04-12T00:00:00", "2026-04-13T00:00:00"]
        assert any(f"has the {order} first" in text for text in result.summary["assumptions"])
    for texts in (("03/04/2026", "04/04/2026"), ("13/04/2026", "04/14/2026", "03/04/2026")):
        with pytest.raises(mkt.InputError, match="column interval: '03/04/2026' may have its day or its month first"):
            days(*texts)


def test_a_blank_time_zone_is_none_and_year_9999_is_refused():
    case = days("2026-03-29")
    assert case.replace(settings={"time.timezone": ""}).horizon == case.horizon
    with pytest.raises(mkt.InputError, match="outside the years 1700 to 2200"):
        case.replace(settings={"time.start": "9999-12-31", "time.days": 1, "time.timezone": "Asia/Singapore"})


def test_time_start_accepts_the_same_formats():
    case = days("2026-03-29")
    assert case.replace(settings={"time.start": "29 Mar 2026"}).horizon == case.horizon
    with pytest.raises(mkt.InputError, match=r"time\.start.*day or its month first"):
        case.replace(settings={"time.start": "03/02/2026"})
