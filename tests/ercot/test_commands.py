"""`mkt ercot`, on invented files."""

from pathlib import Path

import pandas as pd
import pytest

import mkt

TABLE = "element,contingency,direction,cap\nL,,forward,{0}\nL,base,forward,{0}\n"
FILES = ("history.csv", "--shift-factors", "factors.csv")
MARGIN = ("--prices", "prices.csv", "--fuel", "fuel.csv")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A whole day of violation, with a fuel index price of 3 and a price of 5,030 at resource D."""
    monkeypatch.chdir(tmp_path)
    runs = pd.date_range("2024-06-03 00:00:11", periods=288, freq="5min")
    quarters = pd.date_range("2024-06-03", periods=96, freq="15min")
    texts = {
        "history": "SCEDTimeStamp,ConstraintName,ContingencyName,ShadowPrice,ViolatedMW,FromStationkV,direction\n"
        + "".join(f"{run},L,K,3500,1,138,forward\n" for run in runs),
        "factors": "element,resource,shift_factor,mitigated_offer_cap,settlement_point\nL,C,-0.04,120,\nL,D,-0.3,,N\n",
        "prices": "Interval Start,Location,SPP\n" + "".join(f"{start},N,5030\n" for start in quarters),
        "fuel": "date,fip\n2024-05-31,3\n",
        "units": "resource,shift_factor,hsl,lsl,offer_floor\nH,0.5,100,0,-20\n",
    }
    for name, text in texts.items():
        Path(f"{name}.csv").write_text(text)


@pytest.mark.parametrize(
    ("command", "last_line"),
    [
        ("cap --congestion-component 500 --efficiency-threshold 0.1", "5000"),
        ("generic-cap --kv 138", "3500"),
        ("generic-cap --base-case --version 2021", "9251"),
        ("reach 5251 --shift-factor-gap 0.02 --offer-gap 525.1 --shift-factor -0.5", "105.02,0.1,2625.5"),
        ("irol-cap units.csv --frequency-bias 50", "22144.02,H"),
        ("peaker-margin prices.csv --fip 3 --point N", "2024,2024-06-03,120000,,"),
        (
            "peaker-margin prices.csv --fuel fuel.csv --point N --threshold 9",
            "2024,2024-06-03,120000,2024-06-03,2024-06-05",
        ),
        ("triggers history.csv", "L,K,forward,24,1,24,2024-06-03,B"),
    ],
)
def test_each_calculator_prints_its_answer(mkt_cli, command, last_line):
    done = mkt_cli("ercot", *command.split())
    assert (done.code, done.out.splitlines()[-1:]) == (0, [last_line]), done.err


def test_events(mkt_cli):
    done = mkt_cli("ercot", "events", *FILES, *MARGIN, "--holiday", "2024-06-05")
    rows = [line.split(",") for line in done.out.splitlines()[1:]]
    assert [(row[0][5:], row[4], row[5]) for row in rows] == [
        ("06-03", "trigger", ""),
        ("06-03", "threshold", "120000"),
        ("06-03", "net_margin", "120000"),
        ("06-04", "cap", "3000"),
        ("06-04", "lower_cap", "2000"),
        ("06-18", "due", ""),
        ("07-03", "due", ""),
        ("09-01", "due", ""),
    ]
    assert "Warning" not in done.err


def test_the_cap_table_is_replaced_only_whole_and_when_asked(mkt_cli):
    command, target = ("ercot", "cap-table", *FILES, "--day", "2024-06-04", "--out", "."), Path("ercot_caps.csv")
    done = mkt_cli(*command)
    assert done.out == target.read_text() == TABLE.format(3000)
    assert "Warning: Without prices" in done.err
    assert "--force" in mkt_cli(*command, *MARGIN).err
    assert mkt_cli(*command, *MARGIN, "--force", "--holiday", "2024-05-31").code == 2
    assert target.read_text() == TABLE.format(3000)
    assert mkt_cli(*command, *MARGIN, "--force").out == target.read_text() == TABLE.format(2000)
    assert not list(Path().glob(".*"))


def test_solve_takes_the_cap_table(mkt_cli):
    case = Path("case")
    case.mkdir()
    tables = {
        "buses": "bus,kv\nX,138\nY,138\n",
        "branches": "branch,from_bus,to_bus,reactance,limit_mw\nL,X,Y,0.1,50\n",
        "resources": "resource,bus,must_run\nG,X,1\n",
        "offers": "resource,up_to_mw,price\nG,900,20\n",
        # More than the cheap steps of the shortage curve can take off the line.
        "demand": "bus,mw\nY,300\n",
    }
    for name, text in tables.items():
        (case / f"{name}.csv").write_text(text)
    assert mkt_cli("ercot", "cap-table", *FILES, *MARGIN, "--day", "2024-06-04", "--out", case).code == 0
    lmp = mkt.solve(case, plugins=["ercot"]).prices["lmp"]
    assert (lmp.sel(bus="Y") - lmp.sel(bus="X")).item() == pytest.approx(2000, abs=1e-3)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("cap --congestion-component 500 --efficiency-threshold 10", "at most 1"),
        ("generic-cap", "--kv"),
        ("reach 3500", "--offer-gap"),
        ("peaker-margin prices.csv", "--fuel or --fip"),
        ("peaker-margin prices.csv --fip 3", "HB_HUBAVG"),
        ("triggers absent.csv", "cannot be read"),
        ("triggers fuel.csv", "violated_mw is missing"),
        ("events history.csv --shift-factors factors.csv --fuel fuel.csv", "both --prices and --fuel"),
        ("events history.csv --shift-factors factors.csv --version 1", "no version '1'"),
        ("cap-table history.csv --shift-factors factors.csv --day tomorrow", "not a date"),
        (
            "cap-table history.csv --shift-factors factors.csv --day 2024-06-04 --out history.csv/caps.csv",
            "cannot be written",
        ),
    ],
)
def test_bad_input(mkt_cli, command, message):
    done = mkt_cli("ercot", *command.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_a_binding_interval_without_a_price_is_refused(mkt_cli):
    Path("prices.csv").write_text(Path("prices.csv").read_text().replace("10:15:00,N,5030", "10:15:00,N,"))
    assert "no price in the binding intervals from 2024-06-03 10:15" in mkt_cli("ercot", "events", *FILES, *MARGIN).err
