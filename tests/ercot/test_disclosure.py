"""The 60-day SCED disclosure as a case. All files are invented, except the real run in the first test."""

import csv
import json

import pandas as pd
import pytest

import mkt
from mkt.case.source import with_settings
from mkt.plugin import InputError
from mkt_ercot import disclosure

PLUGINS = ["ercot"]
FIRST, SECOND, THIRD = (f"06/10/2025 21:{minute}" for minute in ("00:12", "05:17", "10:09"))


def run(time, a=60, flag="N"):
    """A costs 10 + MW / 5. B is at its HDL above $15. C is off line and D cannot move, so both are held."""
    return [
        (time, flag, "A", "ON", 20, 100, a, [[0, 10], [100, 30]]),
        (time, flag, "B", "ONREG", 10, 40, 40, [[10, -250], [10, 5], [30, 5], [30, 15], [50, 15], [50, 15]]),
        (time, flag, "C", "OFF", 0, 50, 3, [[0, 1], [50, 1]]),
        (time, flag, "D", "ON", 7, 7, 7, [[0, 900], [50, 900]]),
    ]


def write(folder, rows, form="ercot", padding="", encoding="utf-8"):
    header = ["SCED Time Stamp", "Repeated Hour Flag", "Resource Name", "Telemetered Resource Status", "LDL", "HDL"]
    header += ["Base Point", "QSE", "DME", "Resource Type"]
    if form == "ercot":
        header += [f"SCED{step} Curve-{part}{n}" for step in (1, 2) for n in range(1, 12) for part in ("MW", "Price")]
    else:
        header = ["SCED Timestamp", *header[1:], "SCED1 Offer Curve"]
    path = folder / "sced.csv"
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow(header)
        for *cells, curve in rows:
            flat = [number for point in curve for number in point]
            points = flat + [padding] * (44 - len(flat)) if form == "ercot" else [json.dumps(curve)]
            writer.writerow([*cells, "Q", "" if cells[2] == "B" else "M", "CCGT90", *points])
    return path


def prices(result):
    return result.prices["lmp"].to_numpy().ravel().tolist()


def test_a_real_sced_run_is_reproduced(shared):
    (path,) = (shared / "data" / "ercot").glob("ercot_sced_gen_resource_*.csv")
    rows = pd.read_csv(path, index_col="resource_name")
    online = rows["telemetered_resource_status"].str.startswith("ON")
    free = online & (rows["sced1_offer_curve"] != "[]") & (rows["hdl"] > rows["ldl"])
    result = mkt.solve(path, plugins=PLUGINS)
    miss = (result.schedule["mw"].squeeze().to_series() - rows["base_point"]).abs()
    assert free.sum() == 755
    assert prices(result) == pytest.approx([40.876], abs=0.005)
    assert (miss[free] <= 1).sum() >= 730
    assert miss[~free].max() < 1e-4


@pytest.mark.parametrize("form", [{}, {"padding": "0", "encoding": "utf-16"}, {"form": "gridstatus"}])
def test_each_run_clears_on_its_own(tmp_path, form):
    path = write(tmp_path, run(SECOND, a=90) + run(FIRST, a=60)[:3], **form)
    result = mkt.solve(path, plugins=PLUGINS)
    assert prices(result) == pytest.approx([10 + 60 / 5, 10 + 90 / 5], abs=1e-3)
    mw = result.schedule["mw"].sel(product="energy").to_series()
    assert [*mw["C"], *mw["D"]] == pytest.approx([3, 3, 0, 7], abs=1e-4)


def test_owners_fuels_and_assumptions(tmp_path):
    source = disclosure.read(write(tmp_path, run(FIRST)))
    resources = source.raw_tables["resources"].cells
    assert resources["owner"].tolist() == ["M", "Q", "M", "M"]
    assert set(resources["fuel"]) == {"gas"}
    assert any("held at its base point" in text and "2 of 4" in text for text in source.assumptions)
    assert source.settings["time.start"] == "2025-06-10T21:00:00-05:00"


def test_a_curve_below_zero_and_one_that_ends_early(tmp_path):
    rows = [
        (FIRST, "N", "S", "ON", -20, 50, -10, [[-50, 0], [50, 100]]),
        (FIRST, "N", "E", "ON", 0, 80, 80, [[30, 5], [60, 8]]),
        (FIRST, "N", "H", "OFF", 0, 0, -2, []),
        (SECOND, "N", "S", "ON", -40, 50, -30, [[-50, 0], [50, 100]]),
    ]
    assert prices(mkt.solve(write(tmp_path, rows), plugins=PLUGINS)) == pytest.approx([50 - 10, 50 - 30], abs=1e-3)


def demand(source):
    return source.raw_tables["demand"].cells["mw"].tolist()


def test_time_settings_choose_runs(tmp_path):
    source = disclosure.read(write(tmp_path, run(FIRST, 30) + run(SECOND, 40) + run(THIRD, 50)))
    assert demand(with_settings(source, {"time.start": "2025-06-10 21:05"})) == [90, 100]
    assert demand(with_settings(source, {"time.start": "2025-06-10 21:05", "time.intervals": 1})) == [90]
    assert demand(with_settings(source, {"time.days": 1})) == [80, 90, 100]
    for wrong in ({"time.intervals": 4}, {"time.start": "2025-06-11"}, {"time.start": "soon"}):
        with pytest.raises(InputError, match=r"time\.start"):
            with_settings(source, wrong)


def test_an_extra_run_leaves_the_intervals_without_start_times(tmp_path):
    source = disclosure.read(write(tmp_path, run(FIRST) + run("06/10/2025 21:02:40") + run(SECOND)))
    assert len(demand(source)) == 3
    assert "time.start" not in source.settings
    assert "numbers only" in source.warnings[0]


def test_the_repeated_hour_comes_second(tmp_path):
    rows = run("11/02/2025 01:00:10", 30, "Y") + run("11/02/2025 01:55:10", 40)
    source = disclosure.read(write(tmp_path, rows))
    assert demand(source) == [90, 80]
    assert not source.warnings


@pytest.mark.parametrize("content", [b"", b"\x00\xff\x1f\x8b", b"resource,bus\na,b\n", b'{"a": 1}', None])
def test_other_files_are_left_alone(tmp_path, content):
    if content is not None:
        (tmp_path / "other").write_bytes(content)
    assert disclosure.read(tmp_path / "other") is None


@pytest.mark.parametrize(
    ("row", "form", "message"),
    [
        ((FIRST, "N", "A", "ON", 0, 9, 5, []), "ercot", "row 6.*'A' is in this run twice"),
        ((FIRST, "N", "X", "ON", 0, 9, 5, [[0, 9], [9, 8]]), "ercot", "row 6.*'X' falls"),
        ((FIRST, "N", "X", "ON", 0, 9, 5, [[0, 9], [9]]), "ercot", "row 6.*lacks its MW or its price"),
        ((FIRST, "N", "X", "ON", 0, 9, 5, [[0, 9], [9]]), "gridstatus", "row 6.*is not a curve"),
        ((FIRST, "N", "X", "ON", 0, 9, "", []), "ercot", "row 6, column base_point.*blank"),
        (("30/06/2025 21:00", "N", "X", "ON", 0, 9, 5, []), "ercot", "row 6, column SCED Time Stamp"),
        (("11/02/2025 01:30", "", "X", "ON", 0, 9, 5, []), "ercot", "comes twice"),
        (("03/09/2025 02:30", "N", "X", "ON", 0, 9, 5, []), "ercot", "skipped"),
    ],
)
def test_bad_rows_are_named(tmp_path, row, form, message):
    with pytest.raises(InputError, match=message):
        disclosure.read(write(tmp_path, [*run(FIRST), row], form))


def test_no_rows_and_missing_columns(tmp_path):
    with pytest.raises(InputError, match="no rows"):
        disclosure.read(write(tmp_path, []))
    for header, message in (("HDL", "hdl is missing"), ("SCED1 Curve-Price2", "price2 is missing")):
        path = write(tmp_path, run(FIRST))
        path.write_text(path.read_text().replace(header, "other"))
        with pytest.raises(InputError, match=message):
            disclosure.read(path)
