"""Cases and results of format 1.

Coal at A offers at 20 and gas at B at 50. AC carries 2/3 of coal's output and 1/3 of gas's. In the first hour coal
serves 60 MW and the bid's 10. In the second, 2 coal + gas = 240 and coal + gas = 150, so C pays 2 x 50 - 20, and the
bid is out.
"""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import mkt
from mkt.formats.tabular.table_files import table_text
from small import lmp, mw, near, product_price

SAVED = Path(__file__).with_name("format_1")
(SIMULATION,) = SAVED.glob("experiment/runs/*")


def check(result):
    assert [lmp(result, bus) for bus in "ABC"] == [near([20, 20]), near([20, 50]), near([20, 80])]
    assert [mw(result, name) for name in ("coal", "=gas", "007")] == [near([70, 90]), near([0, 60]), near([-10, 0])]
    assert product_price(result, "spin") == near([2, 2])
    assert result.summary["cost"] == near(160 * 20 + 60 * 50 - 10 * 30 + 2 * 5 * 2)
    assert [line.amount for line in result.explain(bus="C", interval=2).lines] == near([50, 30])
    assert result.explain(resource="007").total == near(10 * (30 - 20))


@pytest.mark.parametrize("name", ["case", "case.xlsx", "case.json"])
def test_a_case_clears(name):
    check(mkt.solve(SAVED / name, design=SAVED / "design.toml"))


@pytest.mark.parametrize("folder", [SAVED / "result", SIMULATION], ids=["result", "simulation"])
def test_a_result_opens_whole(folder, tmp_path):
    check(result := mkt.load(folder))
    assert json.loads((folder / "summary.json").read_text()).items() <= result.summary.items()
    for path in folder.glob("*.csv"):
        columns = path.read_text().partition("\n")[0].split(",")
        assert table_text(result.table(path.stem)[columns]) == path.read_text()
    assert mkt.report(folder, tmp_path / "report.html").is_file()


def test_a_result_passes_its_audit_and_an_experiment_has_its_report(tmp_path):
    assert mkt.verify(SAVED / "case", SAVED / "result")
    assert f"{(70 * 20 + 150 * 80) / 220:.2f}" in mkt.report(SAVED / "experiment", tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_a_newer_format_is_refused(tmp_path, mkt_cli, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAVED, tmp_path / "newer"))
    for name in ("case/case.toml", "case.json", "result/summary.json", "experiment/summary.json"):
        Path(name).write_text(
            Path(name).read_text().replace('"format": 1', '"format": 2').replace("format = 1", "format = 2")
        )
    # What else a later format holds cannot be known.
    Path("case/case.toml").write_text(Path("case/case.toml").read_text() + "[later]\nkey = 1\n")
    h5py.File("result/result.nc", "w").close()
    Path("design.toml").write_text("format = 2\nlater = 1")
    commands = [
        "solve case",
        "solve case.json",
        "explain result --bus A",
        "verify case.xlsx result",
        "report experiment",
    ]
    for command in (*commands, "rules --design design"):
        done = mkt_cli(*command.split())
        assert (done.code, "upgrade mkt-core" in done.err.lower()) == (2, True), (command, done.err)
