"""The price reports and the command. All rows are invented."""

import json
from math import nan

import pandas as pd
import pytest

from ieso_cases import calculate, column, participant
from mkt import InputError
from small import near

TITLE = "CREATED AT 2026/07/15 {created} FOR 2026/07/15\n"
REAL_TIME = TITLE + "Delivery Hour,Interval,Pricing Location,LMP,Energy Loss Price,Energy Congestion Price\n"
NAME = "PUB_RealtimeEnergyLMP_2026071502.csv"


def report(*rows, created="02:00:00"):
    return REAL_TIME.format(created=created) + "".join(f"{row},0,0\n" for row in rows)


def read(folder, files, bus="A.G1"):
    for name, text in files.items():
        (folder / name).write_text(text)
    tables = participant(offers={"energy": (0, [(100, -3)])}, bus=bus) | {"ieso_prices": []}
    return calculate("rt_lc", tables, 3, start="2026-07-15 01:00", prices=[folder])


def test_a_blank_cell_and_a_partial_hour_leave_blank_points(tmp_path):
    found = read(tmp_path, {NAME: report("2,1,A.G1:LMP,-7", "2,2,A.G1:LMP,")})
    assert column(found, "rt_lc", "price") == pytest.approx([-7, nan, nan], nan_ok=True)
    assert column(found, "rt_lc") == pytest.approx([0, nan, nan], nan_ok=True)
    (warning,) = found.summary["real_time"]["warnings"]
    assert all(part in warning for part in ("'unit'", "'A.G1'", "3.2.40", "interval 2", "3"))


def test_the_latest_revision_wins(tmp_path):
    rows = [f"2,{step},A.G1,{{}}" for step in (1, 2, 3)]
    files = {
        NAME.replace(".", f"_v{revision}."): report(*(row.format(price) for row in rows), created=created)
        for revision, price, created in ((10, 30, "02:10:00"), (9, 20, "02:05:00"))
    }
    assert column(read(tmp_path, files), "rt_lc", "price") == near([30, 30, 30])
    withdrawn = read(tmp_path, {NAME: report("2,2,A.G1,", created="03:00:00")})
    assert column(withdrawn, "rt_lc", "price") == pytest.approx([30, nan, 30], nan_ok=True)


def test_a_missing_location_gets_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match=r"'unit' has no real-time price at 'A.G2'.*3.2.40.*'A.G1'"):
        read(tmp_path, {NAME: report("2,1,A.G1,5")}, bus="A.G2")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (NAME, report("25,1,A.G1,5"), "row 3"),
        (NAME, report("2,1,A.G1,dear"), "row 3, column lmp"),
        (NAME, report("2,1,A.G1,5", "2,1,A.G1:LMP,6"), "row 4.*an earlier row"),
        (NAME, report("2,1,A.G1,5").replace(",LMP", ",Price"), "has no column 'lmp'"),
        (NAME.replace("0715", "0716"), report("2,1,A.G1,5"), "named for another"),
        ("PUB_PredispHourlyIntertieLMP_20260715.xml", "<Document>", "not whole XML"),
    ],
)
def test_a_bad_report_is_named(name, text, message, tmp_path):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, {name: text})


def test_the_command_on_a_copy_of_the_examples(mkt_cli, tmp_path):
    for name in ("ieso_day_ahead", "ieso_real_time"):
        assert mkt_cli("example", name, tmp_path / name).code == 0
    cases = "--day-ahead", tmp_path / "ieso_day_ahead", "--real-time", tmp_path / "ieso_real_time"
    run = mkt_cli("ieso-eop", *cases, "--out", tmp_path / "out")
    assert (run.code, run.err) == (0, "")
    assert "unverified" in run.out
    eop = pd.read_csv(tmp_path / "out" / "eop.csv").set_index(["calculation", "resource", "product"]).sort_index()
    # The intertie's XML gives these prices, and only the first lamination, at 35, is below them.
    assert eop.loc[("dam_lc", "import", "energy"), "price"].tolist() == [39, 51, 45]
    assert eop.loc[("dam_lc", "import", "energy"), "eop_profit"].tolist() == [400, 1600, 1000]
    assert eop.loc[("rt_loc", "import", "energy"), "price"].tolist() == [41] * 6
    assert eop.loc[("dam_lc", "mill", "10N"), "price"].tolist() == [5] * 3
    assert list(json.loads((tmp_path / "out" / "eop_summary.json").read_text())) == ["day_ahead", "real_time"]

    written = (tmp_path / "out" / "eop.csv").read_bytes()
    for wrong in (["--set", "ieso_eop.ties=highest"], ["--prices", tmp_path / "absent_DAHourlyORLMP.csv"]):
        assert mkt_cli("ieso-eop", *cases, *wrong, "--out", tmp_path / "out").code == 2
    assert (tmp_path / "out" / "eop.csv").read_bytes() == written
    assert mkt_cli("ieso-eop", *cases, "--out", tmp_path / "ieso_real_time").code == 2
    assert (tmp_path / "ieso_real_time" / "offers.csv").exists()
