"""Reading a case from one .xlsx workbook."""

import datetime
import math

import pandas as pd
import pytest
import xlsxwriter

import mkt
from mkt.case.case import case_data

RESOURCES = [["resource", "max_mw"], ["coal", 100]]


@pytest.fixture
def read(tmp_path):
    def read(touch=lambda book: None, **sheets):
        with xlsxwriter.Workbook(tmp_path / "case.xlsx", {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
            for name, rows in ({"resources": RESOURCES} | sheets).items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)
            touch(book)
        return mkt.read(tmp_path / "case.xlsx")

    return read


def test_numbers_names_and_a_title(read):
    rows = [["Fleet"], [], ["Resource", "Bus", "Max (MW)", "Must run"], [1, 101, 1.234, True], ["007", "101", "2,5", 0]]
    case = read(resources=rows, Demand=[["interval", 101], [1, 3]])
    columns = ["resource", "bus", "max_mw", "must_run"]
    # The decimal comma of a text cell has no bearing on a number cell.
    assert case.table("resources")[columns].to_numpy().tolist() == [
        ["1", "101", 1.234, True],
        ["007", "101", 2.5, False],
    ]
    assert case.table("resources").index.tolist() == [4, 5]
    assert case.demand.sel(bus="101").item() == 3


def test_date_cells_and_settings(read):
    start = datetime.datetime(2026, 3, 1)
    drifted = start + datetime.timedelta(minutes=30, milliseconds=-3)
    settings = [["Key", "Value"], ["time.start", start], ["time.minutes", 30], ["time.days", None]]
    settings += [["penalty.branch", "hard"], ["penalty.shortfall", "[[5, 100], [inf, 900]]"]]
    case = read(settings=settings, demand=[["interval", "mw"], [drifted, 2], [start, 1]])
    assert (case.horizon.start, case.horizon.minutes) == (pd.Timestamp(start), 30)
    assert case.demand.to_numpy().tolist() == [[1, 2]]
    assert case.settings.penalty.branch.hard
    assert case.settings.penalty.shortfall.steps == ((5, 100), (math.inf, 900))


def formula(value):
    return lambda book: book.get_worksheet_by_name("resources").write_formula("B2", "=6*7", None, value)


def test_a_formula_gives_its_stored_value(read):
    assert read(formula(42)).table("resources")["max_mw"].item() == 42


@pytest.mark.parametrize(("value", "words"), [("#REF!", "error #REF!"), ("", "not been calc"), (0, "not been calc")])
def test_a_formula_without_a_value_is_not_a_blank(read, value, words):
    with pytest.raises(mkt.InputError, match=f"case.xlsx, sheet resources, row 2, column B: .*{words}"):
        read(formula(value))


def test_merged_cells_are_refused_except_in_a_title(read):
    rows = [[], ["resource", "kind", "max_mw"], ["a", None, 1], ["b", None, 2]]
    read(lambda book: book.worksheets()[0].merge_range("A1:C1", "Fleet"), resources=rows)
    with pytest.raises(mkt.InputError, match="row 3, column 2: the cell is merged"):
        read(lambda book: book.worksheets()[0].merge_range("B3:B4", "load"), resources=rows)


def test_other_sheets_do_not_stop_the_case(read):
    case = read(lambda book: book.worksheets()[1].hide(), sums=[["a", "b"], [1, 2, 3]], Sheet3=[], ofers=[["a", "b"]])
    warnings = "\n".join(case_data(case).notes.warnings)
    assert "sheet sums is hidden" in warnings
    assert "sheet sums is left out" in warnings
    assert "Did you mean 'offers'?" in warnings
    assert "Sheet3" not in warnings


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"resources": []}, "no sheet named resources"),
        ({"resources": [*RESOURCES, ["gas", datetime.date(2026, 5, 1)]]}, "row 3, column max_mw: '2026-05-01"),
        ({"resources": [*RESOURCES, ["gas", True]]}, "row 3, column max_mw: 'true' is not a number"),
        ({"resources": [*RESOURCES, ["gas", "9.000"]]}, "'9.000' may be thousands or decimals"),
        ({"resources": [*RESOURCES, ["Total", 100]]}, "looks like a sum"),
        ({"dc links": [["link"]], "DC_links": [["link"]]}, "hold the same table"),
        ({"settings": [["time.minutes", 5]]}, "must have the columns key and value"),
        ({"settings": [["key", "value"], ["time.days", 1], ["time.days", 2]]}, "row 3, column key: an earlier row"),
        ({"settings": [["key", "value"], ["penalty.branch", "[[1, 2]"]]}, "row 2, column value"),
        ({"settings": [["key", "value"], ["format", 2]]}, "reads format 1"),
    ],
)
def test_refusals(read, sheets, words):
    with pytest.raises(mkt.InputError, match=words):
        read(**sheets)


def test_truncated_or_encrypted_workbooks_are_refused(read, tmp_path):
    read()
    for data in ((tmp_path / "case.xlsx").read_bytes()[:-200], b"\xd0\xcf\x11\xe0" + bytes(600)):
        (tmp_path / "other.xlsx").write_bytes(data)
        with pytest.raises(mkt.InputError, match="with no password"):
            mkt.read(tmp_path / "other.xlsx")
