"""The files of a result folder, and their round trip through `mkt.load`."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mkt
from mkt.plugin import Pack, Rule

COLUMNS = {
    "schedule": ["resource", "interval", "product", "mw"],
    "commitment": ["resource", "interval", "on"],
    "prices": ["bus", "interval", "lmp", "energy", "congestion", "loss"],
    "product_prices": ["product", "region", "interval", "price"],
    "flows": ["branch", "interval", "mw", "limit_mw", "shadow_price"],
    "constraints": ["rule", "constraint", "element", "contingency", "interval", "shadow_price", "violation"],
}
ODD_NAMES = ["007", "7", "1e3", "NA", "nan", "None", "Zürich 風", 'a, "b"', "a/b", "interval", "<b>&"]


def grid_case():
    """The west-east tie is congested in interval 2, when gas starts. The bus `isle` is an island."""
    return mkt.Case.from_tables(
        buses={"bus": ["west", "east", "isle", "spur"]},
        branches={
            "branch": ["tie", "stub"],
            "from_bus": ["east", "east"],
            "to_bus": ["west", "spur"],
            "reactance": [0.1, 0.1],
            "limit_mw": [100, None],
        },
        resources=[
            {"resource": "coal", "bus": "west"},
            {"resource": "gas", "bus": "east", "min_mw": 10, "startup_cost": 300, "initial_status_h": -5},
            {"resource": "mill", "bus": "east", "kind": "load"},
            {"resource": "diesel", "bus": "isle"},
            {"resource": "idle", "bus": "west"},
        ],
        offers={
            "resource": ["coal", "gas", "mill", "diesel", "idle", "coal"],
            "product": ["energy"] * 5 + ["spin"],
            "up_to_mw": [400, 200, 10, 50, 10, 50],
            "price": [20, 50, 80, 90, 500, 3],
        },
        demand={"interval": [1, 2], "west": [40, 40], "east": [50, 150], "isle": [5, 5]},
        requirements={"product": ["spin"], "mw": [15]},
    )


def odd_case():
    """A chain of buses with awkward names for buses, resources and branches, over the end of daylight saving time."""
    count = len(ODD_NAMES)
    links = {"branch": ODD_NAMES[1:], "from_bus": ODD_NAMES[:-1], "to_bus": ODD_NAMES[1:]}
    return mkt.Case.from_tables(
        name="<script>é",
        settings={"time": {"start": "2026-10-25 01:00", "timezone": "Europe/Berlin", "intervals": 3}},
        branches=links | {"reactance": 0.1, "limit_mw": 1},
        resources={"resource": ODD_NAMES, "bus": ODD_NAMES, "min_mw": 1, "<i>": 1},
        offers={"resource": ODD_NAMES, "up_to_mw": 100, "price": range(10, 10 + count)},
        demand={"bus": ODD_NAMES, "mw": 20},
    )


def bare_case():
    """One unit at a price of 0 with no binding constraint, so all but two tables are empty."""
    return mkt.Case.from_tables(resources={"resource": ["1"], "max_mw": [10]}, demand={"mw": [5]})


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    results = {}
    for name, case in {"grid": grid_case, "odd": odd_case, "bare": bare_case}.items():
        result, folder = mkt.solve(case()), tmp_path_factory.mktemp(name) / "result"
        result.save(folder)
        results[name] = result, folder
    return results


def rows(saved, name, table):
    with (saved[name][1] / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(saved, table, name, **where):
    """Return a column of a file of the grid case, with None for a blank."""
    chosen = [row for row in rows(saved, "grid", table) if where.items() <= row.items()]
    return [float(row[name]) if row[name] else None for row in chosen]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_same(loaded, result):
    assert loaded.summary == result.summary
    assert loaded.tables == result.tables
    xr.testing.assert_identical(loaded.dataset, result.dataset)
    for name in result.tables:
        pd.testing.assert_frame_equal(loaded.table(name), result.table(name), obj=name)


@pytest.mark.parametrize("name", ["grid", "odd", "bare"])
def test_the_files_and_their_columns(saved, name):
    folder = saved[name][1]
    others = {"summary.json", "result.nc", "settlement.csv"}
    assert {path.name for path in folder.iterdir()} == others | {f"{table}.csv" for table in COLUMNS}
    settled = ["resource", "revenue", "cost", "make_whole", "lost_opportunity"]
    assert pd.read_csv(folder / "settlement.csv").columns.tolist()[:5] == settled
    assert list(folder.parent.iterdir()) == [folder]
    for table, columns in COLUMNS.items():
        after = columns.index("interval") + 1
        expected = [*columns[:after], "start", *columns[after:]] if name == "odd" else columns
        assert pd.read_csv(folder / f"{table}.csv").columns.tolist() == expected


def test_the_summary(saved):
    summary = json.loads((saved["grid"][1] / "summary.json").read_text(encoding="utf-8"))
    cost = (100 + 140) * 20 + 60 * 50 + 300 + 2 * (5 * 90 + 15 * 3 - 10 * 80)
    assert (summary["format"], summary["status"]) == (1, "optimal")
    assert [summary[key] for key in ("cost", "penalty_cost", "objective")] == pytest.approx([cost, 0, cost])
    assert cost * 0.999 <= summary["bound"] <= cost + 1e-6
    assert 0 <= summary["gap"] <= 0.001
    assert all(summary[key] for key in ("packs", "rules", "versions", "settings", "assumptions", "timings"))


def test_energy_is_signed_and_has_a_row_for_every_resource_and_interval(saved):
    expected = {"coal": [100, 140], "gas": [0, 60], "mill": [-10, -10], "diesel": [5, 5], "idle": [0, 0]}
    for resource, mw in expected.items():
        assert column(saved, "schedule", "mw", resource=resource, product="energy") == pytest.approx(mw)
    assert column(saved, "schedule", "mw", product="spin") == pytest.approx([15, 15])


def test_only_a_resource_with_a_status_is_in_the_commitment(saved):
    assert [list(row.values()) for row in rows(saved, "grid", "commitment")] == [["gas", "1", "0"], ["gas", "2", "1"]]


def test_the_reference_price_is_load_weighted_on_each_island(saved):
    reference = (40 * 20 + 150 * 50) / (40 + 150)
    assert column(saved, "prices", "lmp", interval="1") == pytest.approx([20, 20, 90, 20])
    assert column(saved, "prices", "lmp", interval="2") == pytest.approx([20, 50, 90, 50])
    assert column(saved, "prices", "energy", interval="2") == pytest.approx([reference, reference, 90, reference])
    assert column(saved, "product_prices", "price", product="spin", region="system") == pytest.approx([3, 3])


@pytest.mark.parametrize("name", ["grid", "odd", "bare"])
def test_the_lmp_components_add_up(saved, name):
    for row in rows(saved, name, "prices"):
        parts = sum(float(row[part]) for part in ("energy", "congestion", "loss"))
        assert parts == pytest.approx(float(row["lmp"]), abs=1e-6)


def test_a_flow_is_positive_from_its_from_bus_and_its_shadow_price_is_never_negative(saved):
    assert column(saved, "flows", "mw", branch="tie") == pytest.approx([-60, -100])
    assert column(saved, "flows", "shadow_price", branch="tie") == pytest.approx([0, 50 - 20])
    assert column(saved, "flows", "limit_mw") == [100, 100, None, None]
    assert column(saved, "constraints", "interval", element="tie") == [2]
    assert column(saved, "constraints", "shadow_price", element="tie") == pytest.approx([50 - 20])


def test_a_violation_is_listed_with_its_price():
    result = mkt.solve(bare_case().replace(demand={"mw": [14]}), settings={"penalty.shortfall": 700})
    violated = result.table("constraints").query("violation > 0")
    assert violated[["violation", "shadow_price"]].to_numpy().tolist() == [[14 - 10, 700]]
    assert result.summary["objective"] == result.summary["penalty_cost"] == (14 - 10) * 700


def test_a_price_that_cannot_be_computed_is_blank(tmp_path):
    case = bare_case().replace(
        buses={"bus": ["a", "empty"]},
        resources=[{"resource": "1", "bus": "a", "max_mw": 10}],
        demand={"a": [5]},
        settings={"penalty": {"shortfall": "hard", "surplus": "hard"}},
    )
    result = mkt.solve(case)
    result.save(tmp_path)
    assert (tmp_path / "prices.csv").read_text().splitlines()[1:] == ["a,1,0,0,0,0", "empty,1,,,,"]
    assert_same(mkt.load(tmp_path), result)


def test_names_and_starts_are_written_as_they_are(saved):
    prices = rows(saved, "odd", "prices")
    assert [row["bus"] for row in prices[::3]] == ODD_NAMES
    assert [row["start"] for row in prices[:3]] == [
        f"2026-10-25T{time}" for time in ("01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00")
    ]


@pytest.mark.parametrize("name", ["grid", "odd", "bare"])
def test_save_and_load_round_trip(saved, name, tmp_path):
    result, folder = saved[name]
    loaded = mkt.load(folder)
    assert_same(loaded, result)
    loaded.save(tmp_path)
    for path in [*folder.glob("*.csv"), folder / "summary.json"]:
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


def test_the_tables_of_a_pack_come_back_with_their_types(tmp_path):
    table = pd.DataFrame(
        {
            "bus": ["NA", None],
            "$/MWh": [1.5, np.nan],
            "count": [1, 2],
            "flag": [True, False],
            "maybe": pd.array([3, None], dtype="Int64"),
            "loose": pd.Series([1, 2.5], dtype=object),
            "when": pd.to_datetime(["2026-01-01 06:00", None]),
            "local": pd.to_datetime(["2026-01-01", "2026-07-01"]).tz_localize("Europe/Berlin"),
        }
    )

    class Tables(Rule):
        """Adds tables, one of them named like a dimension."""

        id = "extra.tables"

        def mkt_outputs(self):
            return {"typed": table, "bus": table[["count"]], "nothing": table[:0]}

    result = mkt.solve(bare_case(), [Pack(name="extra", title="Extra", api=1, rules=(Tables,))])
    result.save(tmp_path)
    assert_same(mkt.load(tmp_path), result)
    pd.testing.assert_frame_equal(mkt.load(tmp_path).table("typed"), table)


def test_xarray_opens_the_netcdf_file(saved):
    with xr.open_dataset(saved["grid"][1] / "result.nc") as dataset:
        assert dataset["lmp"].sel(bus="east").values.tolist() == pytest.approx([20, 50])
    with xr.open_dataset(saved["odd"][1] / "result.nc") as dataset:
        assert dataset["bus"].values.tolist() == ODD_NAMES


def test_a_result_replaces_an_earlier_one_that_is_loaded(saved, tmp_path):
    saved["grid"][0].save(tmp_path / "a" / "b")
    earlier = mkt.load(tmp_path / "a" / "b")
    saved["bare"][0].save(tmp_path / "a" / "b")
    assert_same(mkt.load(tmp_path / "a" / "b"), saved["bare"][0])
    assert_same(earlier, saved["grid"][0])
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["b"]


@pytest.mark.parametrize(
    "files",
    [
        {"out": "a file"},
        {"out/thesis.tex": "mine"},
        {"out/prices.csv": "mine"},
        {"out/.git/HEAD": "mine"},
        {"out/summary.json": "not json"},
        {"out/summary.json": "[]"},
        {"out/summary.json": '{"tables": ["sales"]}', "out/sales.csv": "mine"},
    ],
    ids=lambda files: " ".join(files),
)
def test_a_folder_that_is_not_a_result_is_never_replaced(saved, tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(mkt.InputError, match="Choose"):
        saved["bare"][0].save(tmp_path / "out")
    with pytest.raises(mkt.InputError, match="not a result"):
        mkt.load(tmp_path / "out")
    assert contents(tmp_path) == before


def test_a_file_that_a_user_added_to_a_result_is_not_lost(saved, tmp_path):
    folder = shutil.copytree(saved["grid"][1], tmp_path / "out")
    (folder / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(mkt.InputError, match=r"notes\.txt"):
        saved["bare"][0].save(folder)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space left"), mkt.InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
@pytest.mark.parametrize("step", ["write_text", "write_bytes"])
def test_a_write_that_fails_late_keeps_the_earlier_result(saved, tmp_path, monkeypatch, step, failure, raised):
    folder = shutil.copytree(saved["grid"][1], tmp_path / "out")
    before, works = contents(tmp_path), getattr(Path, step)

    def fails(path, *args, **kwargs):
        if path.name in ("summary.json", "result.nc"):
            raise failure
        return works(path, *args, **kwargs)

    monkeypatch.setattr(Path, step, fails)
    with pytest.raises(raised):
        saved["bare"][0].save(folder)
    assert contents(tmp_path) == before


def test_a_damaged_result_is_refused(saved, tmp_path):
    (tmp_path / "result.nc").write_bytes((saved["grid"][1] / "result.nc").read_bytes()[:2000])
    with pytest.raises(mkt.InputError, match=r"result\.nc"):
        mkt.load(tmp_path)


def test_an_unknown_table_suggests_the_nearest(saved):
    with pytest.raises(mkt.InputError, match="Did you mean 'prices'"):
        saved["bare"][0].table("price")


def test_the_notebook_display_escapes_names(saved):
    html = saved["odd"][0]._repr_html_()
    for tag in ("script", "b", "i"):
        assert f"<{tag}>" not in html
        assert f"&lt;{tag}&gt;" in html
