"""Formula injection: no name in an output file is read as a spreadsheet formula, and every name round-trips."""

import csv
import re
import zipfile

import pytest

import mkt
from small import case, line, unit

NAMES = ["=1+1", "+cmd", "-2", "@SUM(A1)", "'=already", "'plain", "#N/A", "007", "total"]


@pytest.fixture(scope="module")
def formula_case():
    units = [unit(name, (10, at - 3.5), bus=name, owner=name) for at, name in enumerate(NAMES)]
    branches = [line(name, name, "=hub", 8) for name in NAMES]
    return case(units, {"=hub": [60]}, branches=branches)


def formulas(folder):
    """Return the cells that start as a formula does, other than the numbers that are not among the names."""
    cells = {
        cell
        for path in folder.glob("*.csv")
        for row in csv.reader(path.read_text("utf-8-sig").splitlines())
        for cell in row
    }
    assert "'=1+1" in cells
    return {
        cell for cell in cells if re.match(r"[=+@-]", cell) and (cell in NAMES or not re.fullmatch(r"-\d+\.5", cell))
    }


def test_in_a_result(formula_case, tmp_path):
    mkt.solve(formula_case).save(tmp_path)
    assert {cell for cell in formulas(tmp_path) if not re.fullmatch(r"-[\d.]+", cell)} == set()
    assert "\n'-2,1,energy,8\n" in (tmp_path / "schedule.csv").read_text()
    assert mkt.load(tmp_path).table("settlement")["owner"].tolist() == NAMES
    assert mkt.verify(formula_case, tmp_path)


def test_through_each_conversion(formula_case, tmp_path, mkt_cli):
    mkt.write(formula_case, tmp_path / "a")
    for source, target in (("a", "b.xlsx"), ("b.xlsx", "c.json"), ("c.json", "d")):
        assert mkt_cli("convert", tmp_path / source, tmp_path / target).code == 0
        assert list(mkt.read(tmp_path / target).labels("resource")) == NAMES
    assert formulas(tmp_path / "a") == formulas(tmp_path / "d") == set()
    with zipfile.ZipFile(tmp_path / "b.xlsx") as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())


def test_in_a_wide_header(tmp_path):
    wide = mkt.Case.from_tables(
        resources=[{"resource": "g", "bus": "=1+1", "max_mw": 9}], demand={"interval": [1], "=1+1": [5]}
    )
    mkt.write(wide, tmp_path)
    assert (formulas(tmp_path), mkt.read(tmp_path).demand.sel(bus="=1+1").item()) == (set(), 5)


def test_a_result_that_a_european_spreadsheet_saved_again_passes_its_audit(formula_case, tmp_path):
    mkt.solve(formula_case).save(tmp_path)
    for path in tmp_path.glob("*.csv"):
        text = re.sub(r"(?<=\d)\.(?=\d)", ",", path.read_text().replace(",", ";"))
        path.write_text(text, "utf-16", newline="\r\n")
    assert mkt.verify(formula_case, tmp_path)


def test_a_name_with_a_control_character_is_refused():
    with pytest.raises(mkt.InputError, match=r"'a\\x1b\[2J' holds the control character U\+001B"):
        case([unit("a\x1b[2J", (10, 5))], [5])
