"""EMC's downloads. Every row, here and in data/, is invented. `p` in a comment is the period's number."""

import codecs
import gzip
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mkt
from mkt.plugin import InputError, Notes, Pack
from mkt_sg_mce.downloads import read_downloads
from mkt_sg_mce.offer_stack import read_offer_stack

DATA = Path(__file__).parent / "data"
READER = Pack(name="stacks", title="The reader alone", api=1, rules=(), readers=(read_offer_stack,))
P = np.arange(1, 49)

USEP = "INFORMATION TYPE,DATE,PERIOD,USEP ($/MWh),LCP ($/MWh),DEMAND (MW),TCL (MW)"
STACK = (
    "Invented stack,,,\n,,,\n"
    "Date,Period,Lowest to Highest Offer Price ($/MWh),Total Offer Capacity At Specified Offer Price (MW)"
)
CAPS = "START DATE,START PERIOD,END DATE,END PERIOD,NAME,VALUE"


def local(text):
    return pd.Timestamp(text, tz="Asia/Singapore")


def usep(period, demand=1000, day="04 Mar 2031", price=100):
    return f"USEP,{day},{period},{price},0,{demand},0"


def step(period, price, mw):
    return f"04-MAR-2031,{period},{price},{mw}"


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def warnings_of(paths, **options):
    notes = Notes()
    read_downloads(paths, notes=notes, **options)
    return notes.warnings


def test_both_layouts_of_usep_join_in_time_order():
    table = read_downloads([DATA / "usep.csv", DATA / "usep_older.csv"])
    assert table.attrs["kind"] == "USEP"
    assert list(table["start"]) == list(pd.date_range(local("2031-03-03"), periods=96, freq="30min"))
    assert str(table["start"].dt.tz) == "Asia/Singapore"
    assert list(table["period"]) == [*P, *P]
    assert list(table["demand_mw"]) == [*(900 + P), *(1000.125 + 10 * P)]
    assert list(table.iloc[-1][["usep", "rusep", "map", "mapt", "cap_applied"]]) == [400, 900, 402, 400, True]
    assert table.loc[:47, ["solar_mw", "rusep", "map", "mapt", "cap_applied"]].isna().all(axis=None)


def test_a_dash_is_blank_and_a_zero_is_zero():
    table = read_downloads(DATA / "usep.csv")
    assert list(table["solar_mw"].isna()) == list((P < 15) | (P > 38))
    assert (table["lcp"] == 0).all()


@pytest.mark.parametrize(
    ("name", "kind", "first"),
    [
        ("reserve", "reserve prices", {"group": "CONRESA", "price": 7.01}),
        ("regulation", "regulation prices", {"price": 21, "reference_price": np.nan}),
        ("nodal", "nodal prices", {"node": "EAST 1", "price": 100}),
        ("stack", "offer stack", {"price": -4800, "mw": 600.5}),
    ],
)
def test_each_kind_is_known_by_its_header(name, kind, first, tmp_path):
    notes = Notes()
    table = read_downloads(shutil.copy(DATA / f"{name}.csv", tmp_path / "download.csv"), notes=notes)
    assert (table.attrs["kind"], notes.warnings) == (kind, [])
    np.testing.assert_equal(table.iloc[0].to_dict(), {"start": local("2031-03-04"), "period": 1, **first})


def test_cap_windows_end_with_their_last_period_or_stay_open():
    table = read_downloads(DATA / "cap_parameters.csv")
    caps = table[table["name"] == "MAPT"]
    assert list(caps["end"]) == [local("2031-03-16"), local("2031-04-01")]
    assert list(caps["value"]) == [400, 420.5]
    assert list(table.loc[table["end"].isna(), "name"]) == ["MINIMUM TRIGGER PERIODS"]


def test_cap_windows_that_overlap_or_run_backwards(write):
    first = write("a.csv", CAPS, "01-Mar-2031,1,01-Jan-3000,48,MAPT,400")
    assert len(read_downloads([first, write("same.csv", first.read_text().lower())])) == 1
    later = write("b.csv", CAPS, "16-Mar-2031,3,31-Mar-2031,48,MAPT,420")
    assert warnings_of([first, later]) == ["Two windows of MAPT hold 2031-03-16 period 3. Both are kept."]
    with pytest.raises(InputError, match="row 2, column END DATE: it is before the start"):
        read_downloads(write("c.csv", CAPS, "16-Mar-2031,3,16-Mar-2031,2,MAPT,420"))


def test_the_column_of_nodes_is_found_by_elimination(write):
    header = "INFORMATION TYPE,DATE,PERIOD,PRICE ($/MWh),PLACE"
    assert list(read_downloads(write("a.csv", header, "MEP,04-Mar-2031,1,-4600,X"))["node"]) == ["X"]
    with pytest.raises(InputError, match="Head that column NODE"):
        read_downloads(write("b.csv", f"{header},OWNER", "MEP,04-Mar-2031,1,5,X,Y"))


@pytest.mark.parametrize("day", ["04-Mar-2031", "04 Mar 2031", "04-MAR-2031", "4-Mar-31", "2031-03-04 00:00:00"])
def test_spellings_of_a_date(day, write):
    assert read_downloads(write("a.csv", USEP, usep(28, day=day)))["start"].item() == local("2031-03-04 13:30")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks_quotes_and_line_endings(encoding, tmp_path):
    for name in ("stack.csv", "usep.csv"):
        lines = (DATA / name).read_text().replace('"', "").splitlines()
        quoted = "".join('"' + line.replace(",", '","') + '"\r\n' for line in lines)
        (tmp_path / name).write_bytes(codecs.encode(quoted, encoding))
    assert list(read_downloads(tmp_path / "usep.csv")["demand_mw"]) == list(1000.125 + 10 * P)
    assert list(mkt.read(tmp_path / "stack.csv", plugins=[READER]).table("demand")["mw"]) == list(1000.125 + 10 * P)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (usep(99), "column PERIOD: '99' is not a period: a day has periods 1 to 48"),
        (usep(1.5), "column PERIOD: '1.5' is not a period"),
        (usep("-"), "column PERIOD: the cell is blank"),
        (usep(2, day="31 Feb 2031"), "column DATE: '31 Feb 2031' is not a trading day"),
        (usep(2, day="04/03/2031"), "column DATE: '04/03/2031' is not a trading day: write it as 05-Jul-2023"),
        (usep(2, price="high"), "column USEP ($/MWh): 'high' is not a number"),
        (usep(2, demand=-5), "column DEMAND (MW): '-5'"),
        (usep(2).replace("USEP", "MFP"), "column INFORMATION TYPE: 'MFP'"),
    ],
)
def test_a_bad_row_is_an_error_or_is_skipped(row, message, write):
    path = write("a.csv", USEP, usep(1), row, usep(3))
    with pytest.raises(InputError, match=re.escape(f"a.csv, row 3, {message}") + ".*--skip-bad-rows"):
        read_downloads(path)
    notes = Notes()
    assert list(read_downloads(path, skip_bad_rows=True, notes=notes)["period"]) == [1, 3]
    assert notes.warnings[0].startswith(f"Skipped a.csv, row 3, {message}")


def test_missing_periods_get_a_warning(write, caplog):
    read_downloads(write("a.csv", USEP, *(usep(period) for period in range(1, 46) if period != 27)))
    gaps = "2031-03-04 period 27, 2031-03-04 period 46 to 2031-03-04 period 48"
    assert caplog.messages == [f"There is no row for 4 of 48 periods: {gaps}."]
    one_less = write("b.csv", *(DATA / "reserve.csv").read_text().splitlines()[:-1])
    assert warnings_of(one_less) == ["Some periods have no row for group CONRESA."]


def test_overlaps_must_agree(write):
    first = write("a.csv", USEP, usep(1), usep(2, demand="-"))
    table = read_downloads([first, write("b.csv", USEP, usep(2, demand=1200), usep(3))])
    assert list(table["demand_mw"]) == [1000, 1200, 1000]
    message = "disagree on usep for 2031-03-04 period 2: a.csv, row 3 has 100.0, and c.csv, row 2 has 101.0"
    with pytest.raises(InputError, match=message):
        read_downloads([first, write("c.csv", USEP, usep(2, price=101))])
    assert "d.csv, row 3: it repeats an earlier row" in warnings_of(write("d.csv", USEP, usep(1), usep(1)))[0]


def test_overlapping_stacks_are_not_added_up(write):
    first = write("a.csv", STACK, step(1, 10, 5), step(2, 10, 6))
    assert list(read_downloads([first, write("b.csv", STACK, step(2, 10, 6), step(3, 10, 7))])["mw"]) == [5, 6, 7]
    with pytest.raises(InputError, match=r"c.csv, row 5: .* period 2 .* a step at 20"):
        read_downloads([first, write("c.csv", STACK, step(2, 10, 6), step(2, 20, 1))])


def test_files_that_make_no_table(write, tmp_path):
    for paths, message in [
        ([DATA / "usep.csv", DATA / "reserve.csv"], "Read one kind at a time"),
        ([], "No file is given"),
        (tmp_path / "absent.csv", "cannot be read"),
        (write("other.csv", "a,b", "1,2"), "none of EMC's downloads"),
        (write("empty.csv"), "none of EMC's downloads"),
        (write("header.csv", USEP), "no rows below its header"),
        (write("bad.csv", USEP, usep(0)), "is not a period"),
        (write("twice.csv", f"{USEP},Period", f"{usep(1)},2"), "column Period appears twice"),
    ]:
        with pytest.raises(InputError, match=message):
            read_downloads(paths, skip_bad_rows=True)


def test_the_command_reports_a_bad_row_and_overwrites_nothing(mkt_cli, write, tmp_path):
    path, out = write("a.csv", USEP, usep(1, price=-4750.25), usep(99)), tmp_path / "tidy.csv"
    run = mkt_cli("sg-mce", "read", path, "--out", out)
    assert (run.code, run.out, out.exists()) == (2, "", False)
    assert run.err.startswith("Error: a.csv, row 3, column PERIOD")
    skipping = ("sg-mce", "read", path, "--skip-bad-rows", "--out")
    assert "Warning: Skipped a.csv, row 3" in mkt_cli(*skipping, out).err
    assert out.read_text().splitlines()[1:] == ["2031-03-04 00:00:00+08:00,1,-4750.25,0,1000,,0,,,,"]
    assert "Add --force" in mkt_cli(*skipping, out).err
    assert mkt_cli(*skipping, out, "--force").code == 0
    assert "is one of the downloads" in mkt_cli(*skipping, path, "--force").err


def test_the_page_shows_what_the_commands_print(mkt_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "data"))
    page = (DATA.parents[2] / "docs/packs/sg_mce.md").read_text(encoding="utf-8")
    for entry in re.search(r"```shell\n(.*?)```", page, re.DOTALL)[1].split("$ mkt ")[1:]:
        command, *shown = entry.splitlines()
        run = mkt_cli(*shlex.split(command))
        assert run.code == 0, run.err
        assert set(shown) - {"..."} <= set(run.out.splitlines())


def test_a_stack_clears_at_the_step_that_holds_the_demand():
    result = mkt.solve(DATA / "stack.csv", plugins=[READER])
    # The steps are 600.5 MW at -4800, 500 at 80.25, 250 at 130 + p and 400 at 2000.
    demand = 1000.125 + 10 * P
    expected = np.select([demand <= 600.5 + 500, demand <= 600.5 + 500 + 250], [80.25, 130 + P], 2000)
    assert result.prices["lmp"].to_numpy().ravel() == pytest.approx(expected)


def test_steps_in_any_order_of_no_width_or_exactly_filled(write):
    steps = [(70, 50), (-4750, 0.1), (-4900, 0), (30, 0.7), (50, 0)]
    path = write("stack.csv", STACK, *(step(period, *pair) for period in (7, 6, 5) for pair in steps))
    write("first.csv", USEP, usep(5, demand=0.05), usep(6, demand=0.8))
    write("second.csv", USEP, usep(7, demand=10.8))
    case = mkt.read(path, plugins=[READER])
    assert (case.horizon.start, case.horizon.minutes) == (local("2031-03-04 02:00"), 30)
    result = mkt.solve(case)
    # In period 6 the demand ends with the step at 30, although 0.1 + 0.7 < 0.8 in floating point.
    assert result.prices["lmp"].to_numpy().ravel() == pytest.approx([-4750, 30, 70])
    hourly = 0.05 * -4750 + 2 * (0.1 * -4750 + 0.7 * 30) + 10 * 70
    assert result.summary["cost"] == pytest.approx(hourly / 2)
    assert any("DEMAND (MW) of first.csv, second.csv" in text for text in read_offer_stack(path).assumptions)


@pytest.mark.parametrize("start", ["2031-03-04 06:00", "2031-03-03T22:00+00:00"])
def test_the_time_settings_choose_periods(start):
    case = mkt.read(DATA / "stack.csv", {"time.start": start, "time.intervals": 2}, [READER])
    assert case.horizon.start == local("2031-03-04 06:00")
    assert list(case.table("demand")["mw"]) == [1000.125 + 10 * 13, 1000.125 + 10 * 14]
    assert {130 + 13, 130 + 14} < set(case.table("offers")["price"])


@pytest.mark.parametrize(
    "setting", [{"time.minutes": 60}, {"time.days": 2}, {"time.start": "2031-03-04 06:10"}, {"time.start": "soon"}]
)
def test_time_settings_that_do_not_fit_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        mkt.read(DATA / "stack.csv", setting, [READER])


def test_each_period_of_a_stack_needs_a_demand(write):
    path = write("stack.csv", STACK, step(1, 10, 2000), step(2, 10, 2000))
    write("other_month.csv", USEP, usep(1, day="04 Apr 2031"), usep(99, day="04 Apr 2031"))
    with pytest.raises(InputError, match="no USEP download in its folder covers 2031-03-04 period 1 to"):
        read_offer_stack(path)
    write("usep.csv", USEP, usep(1), usep(99))
    with pytest.raises(InputError, match=r"period 2, for which there is no demand in usep.csv.*\nusep.csv, row 3"):
        read_offer_stack(path)
    write("usep.csv", USEP, usep(1), usep(2), usep(99))
    (warning,) = read_offer_stack(path).warnings
    assert warning.startswith("Skipped usep.csv, row 4")
    write("revised.csv", USEP, usep(2, demand=1001))
    with pytest.raises(InputError, match="disagree on demand_mw"):
        read_offer_stack(path)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([STACK, step(1, 10, 5), step(1, 20, "-")], "row 5, column Total Offer Capacity"),
        ([STACK, step(1, 10, 5), step(3, 10, 5)], "no offers for 2031-03-04 period 2"),
        ([STACK, step(1, 10, 0)], "offers 0 MW in every row"),
        ([STACK.replace("Invented", "Regulation"), step(1, 10, 5)], "a stack of regulation offers"),
    ],
)
def test_a_stack_that_cannot_be_cleared(lines, message, write):
    with pytest.raises(InputError, match=message):
        read_offer_stack(write("stack.csv", *lines))


def test_other_files_are_left_to_other_readers(tmp_path):
    header = STACK.splitlines()[-1].encode()
    contents = [b"", bytes(range(256)) * 99, gzip.compress(header), b'{"note": "x,' + header + b'"}', b"\xff\xfe\0"]
    for at, content in enumerate(contents):
        (tmp_path / f"{at}.csv").write_bytes(content)
    others = [*tmp_path.iterdir(), tmp_path, tmp_path / "absent.csv", DATA / "usep.csv", Path(__file__)]
    assert [read_offer_stack(path) for path in others] == [None] * len(others)
