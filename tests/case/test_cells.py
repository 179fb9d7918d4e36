"""Parsing cells as numbers, booleans, headers and names."""

import math

import pytest

from mkt.case.cells import NumberStyle, keyword, parse_bool, parse_name


def number(text, *others, semicolons=False):
    return NumberStyle([text, *others], decimal_comma_likely=semicolons).parse(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 12.5 ", 12.5),
        ("12,5", 12.5),
        ("0,125", 0.125),
        ("1.125", 1.125),
        ("1.5E+03", 1500),
        ("\u221212", -12),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1\xa0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("-$5.50", -5.5),
        ("$-5.50", -5.5),
        ("$ 1 200", 1200),
        ("-5,50 €", -5.5),
        ("12\u200b", 12),
        ("inf", math.inf),
        ("($5.50)", -5.5),
        ("$ (1,200.00)", -1200),
        ("USD 5.50", 5.5),
    ],
)
def test_an_unambiguous_number(text, value):
    assert number(text) == value


@pytest.mark.parametrize(
    "text", ["12€50", "1$5", "$", "0.5 100", "1234 567", "10 20", "1,23,4", "1_000", "5%", "5 kW", "-", "nan", "(5)"]
)
def test_what_is_not_plainly_a_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        number(text)


@pytest.mark.parametrize(
    ("text", "other", "value"), [("1,250", "0.5", 1250), ("1,250", "0,5", 1.25), ("1.250", "0,5", 1250)]
)
def test_the_decimal_mark_is_inferred_from_the_other_numbers(text, other, value):
    assert number(text, other) == value


@pytest.mark.parametrize(
    ("texts", "semicolons"), [(["1,250"], False), (["1.250"], True), (["1.250", "0,5", "0.5"], False)]
)
def test_a_decimal_mark_is_never_guessed(texts, semicolons):
    with pytest.raises(ValueError, match="thousands or decimals"):
        number(*texts, semicolons=semicolons)


def test_booleans():
    assert all(map(parse_bool, ["1", "TRUE", " Yes ", True, 1.0]))
    assert not any(map(parse_bool, ["0", "False", "no", False, 0.0]))
    for cell in ("2", "-1", "x"):
        with pytest.raises(ValueError, match="1 or 0"):
            parse_bool(cell)


@pytest.mark.parametrize("header", ["max_mw", " Max MW ", "MAX-MW", "Max (MW)", "max[MW]", "Max\xa0MW", "\ufeffmax_mw"])
def test_a_header_is_normalised(header):
    assert keyword(header) == "max_mw"


def test_another_unit_is_another_header():
    assert keyword("Max (kW)") != "max_mw"


def test_names_that_look_the_same_are_the_same():
    assert parse_name("Zu\u0308rich\xa0West\u200b ") == "Z\xfcrich West"
    assert [parse_name(cell) for cell in (7.0, 7, "007", "7.0")] == ["7", "7", "007", "7.0"]
