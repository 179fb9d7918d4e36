"""The RTS-GMLC reader, on a small invented folder and on the published one."""

import csv
import re

import numpy as np
import pandas as pd
import pytest

import mkt
from mkt.case.case import case_data
from mkt.formats.detect import read_source

DAYS = [(3, 7), (3, 8), (3, 9), (11, 1)]
HOURS = np.arange(1, 25)
SERIES = "../timeseries_data_files"
UNIT = {
    **{"GEN UID": "", "Bus ID": 101, "Unit Type": "", "Category": "", "Fuel": "", "PMax MW": 0, "PMin MW": 0},
    **{"Min Down Time Hr": 0, "Min Up Time Hr": 0, "Ramp Rate MW/Min": 100},
    **{f"Start Time {state} Hr": 0 for state in ("Cold", "Warm", "Hot")},
    **{f"Start Heat {state} MBTU": 0 for state in ("Cold", "Warm", "Hot")},
    **{"Non Fuel Start Cost $": 0, "Non Fuel Shutdown Cost $": 0, "Fuel Price $/MMBTU": 0, "VOM": 0},
    **{"Output_pct_0": 0, "Output_pct_1": 0, "Output_pct_2": 0, "Output_pct_3": "NA"},
    **{"HR_avg_0": 0, "HR_incr_1": 0, "HR_incr_2": 0, "HR_incr_3": "NA"},
    **{"Pump Load MW": 0, "Storage Roundtrip Efficiency": 0},
}
COAL = {
    **{"PMax MW": 200, "PMin MW": 50, "Min Down Time Hr": 4, "Min Up Time Hr": 8, "Ramp Rate MW/Min": 3},
    **{"Start Time Hot Hr": 2, "Start Time Warm Hr": 6, "Start Time Cold Hr": 12},
    **{"Start Heat Hot MBTU": 100, "Start Heat Warm MBTU": 200, "Start Heat Cold MBTU": 300},
    **{"Non Fuel Start Cost $": 7, "Non Fuel Shutdown Cost $": 9, "Fuel Price $/MMBTU": 2, "VOM": 1},
    **{"Output_pct_0": 0.25, "Output_pct_1": 0.5, "Output_pct_2": 1},
    **{"HR_avg_0": 12000, "HR_incr_1": 9000, "HR_incr_2": 10000},
}


def unit(name, kind, category, **columns):
    return UNIT | {"GEN UID": name, "Unit Type": kind, "Category": category, "Fuel": category} | columns


def lines(header, *rows):
    return [dict(zip(header.split(","), row, strict=True)) for row in rows]


def hourly(**columns):
    return [
        {"Year": 2020, "Month": month, "Day": day, "Period": hour} | {n: of(day, hour) for n, of in columns.items()}
        for month, day in DAYS
        for hour in range(1, 25)
    ]


def files():
    """Area 1 takes 10 MW for each day of the month and 1 for each hour of the day; area 2 takes 30."""
    return {
        "bus.csv": lines(
            "Bus ID,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,MW Shunt G,MVAR Shunt B,Area",
            (101, 138, "Ref", 30, 6, 1.04, 0, 0, 1),
            (102, 138, "PQ", 10, 4, 0.99, 0, -100, 1),
            (201, 230, "PV", 60, 12, 1.02, 0, 0, 2),
        ),
        "branch.csv": lines(
            "UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,STE Rating,Tr Ratio",
            ("A1", 101, 102, 0.01, 0.1, 0.02, 175, 190, 200, 0),
            ("A2", 102, 201, 0.002, 0.08, 0, 400, 510, 600, 1.015),
        ),
        "dc_branch.csv": lines("UID,From Bus,To Bus,Control Mode,MW Load", ("DC1", 101, 201, "Power", 100)),
        "gen.csv": [
            unit("coal", "STEAM", "Coal", **COAL),
            unit("wind", "WIND", "Wind", **{"PMax MW": 40, "Bus ID": 201}),
            unit("hydro", "HYDRO", "Hydro", **{"PMax MW": 20}),
            unit("condenser", "SYNC_COND", "Sync_Cond"),
            unit("csp", "CSP", "CSP", **{"PMax MW": 20, "PMin MW": 3, "VOM": 1.5, "Non Fuel Start Cost $": 50}),
            unit(
                "pump", "STORAGE", "Storage", **{"PMax MW": 10, "Pump Load MW": 8, "Storage Roundtrip Efficiency": 85}
            ),
        ],
        "storage.csv": lines(
            "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position",
            ("csp", "salt", 0.12, 0, "head"),
            ("pump", "upper", 0.03, 0.015, "head"),
            ("pump", "lower", 0.02, 0.01, "tail"),
        ),
        "reserves.csv": lines(
            "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Eligible Device Categories,"
            "Eligible Device SubCategories,Direction",
            ("Spin_Up_R1", 600, 4, 1, "(Generator)", "(Coal,Wind)", "Up"),
            ("Flex_Down", 1200, 99, "(1,2)", "(Generator)", "(Coal,Wind)", "Down"),
        ),
        "simulation_objects.csv": lines(
            "Simulation_Parameters,DAY_AHEAD", ("Period_Resolution", 3600), ("Reserve_Products", "(Flex_Down, Spin_Up)")
        ),
        "timeseries_pointers.csv": lines(
            "Simulation,Category,Object,Parameter,Scaling Factor,Data File",
            ("DAY_AHEAD", "Area", 1, "MW Load", 200, f"{SERIES}/load.csv"),
            ("DAY_AHEAD", "Area", 2, "MW Load", 200, f"{SERIES}/load.csv"),
            ("DAY_AHEAD", "Generator", "wind", "PMax MW", 40, f"{SERIES}/UNITS/output.csv"),
            ("DAY_AHEAD", "Generator", "hydro", "PMax MW", 20, f"{SERIES}/UNITS/output.csv"),
            ("DAY_AHEAD", "Generator", "hydro", "PMin MW", 20, f"{SERIES}/UNITS/output.csv"),
            ("DAY_AHEAD", "Generator", "salt", "Natural_Inflow", 20, f"{SERIES}/UNITS/output.csv"),
            ("DAY_AHEAD", "Reserve", "Flex_Down", "Requirement", 1, f"{SERIES}/flex.csv"),
            ("REAL_TIME", "Area", 1, "MW Load", 200, f"{SERIES}/absent.csv"),
        ),
        f"{SERIES}/load.csv": hourly(**{"1": lambda day, hour: 10 * day + hour, "2": lambda day, hour: 30}),
        f"{SERIES}/Units/output.csv": hourly(wind=lambda _, h: h, hydro=lambda *_: 5, csp=lambda _, h: 6 * (h > 12)),
        f"{SERIES}/flex.csv": [
            {"Year": 2020, "Month": month, "Day": day} | {str(hour): hour / 4 for hour in HOURS} for month, day in DAYS
        ],
    }


def changed(name, row, **cells):
    """Return the files with some cells of one row, counted as in the file, replaced."""
    content = files()
    content[name][row - 2] |= cells
    return content


def write(root, content, delimiter=","):
    for name, rows in content.items():
        path = (root / "RTS_Data" / "SourceData" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
            writer.writeheader()
            writer.writerows(rows)
    return root


@pytest.fixture
def read(tmp_path):
    def read(content=None, **time):
        settings = {f"time.{key}": value for key, value in ({"start": "2020-03-07"} | time).items()}
        return mkt.read(write(tmp_path, content or files()), settings)

    return read


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return mkt.read(write(tmp_path_factory.mktemp("rts"), files()), {"time.start": "2020-03-07"})


def rows(case, table, *columns, **where):
    cells = case.table(table)
    for column, value in where.items():
        cells = cells[cells[column] == value]
    return cells[list(columns)].to_numpy().tolist()


def area_1(case):
    return case.demand.sel(bus=["101", "102"]).sum("bus").to_numpy()


def test_thermal_unit(case):
    # 12 MMBTU/MWh at $2 and $1 of VOM up to 50 MW; then 9 and 10 MMBTU/MWh.
    assert rows(case, "resources", "min_mw", "max_mw", "min_load_cost", resource="coal") == [[50, 200, 50 * 25]]
    assert rows(case, "offers", "up_to_mw", "price", resource="coal", product="energy") == [[100, 19], [200, 21]]
    # The hot state is first reached when the 4 hours of down time are over.
    assert rows(case, "startup_costs", "offline_h", "cost") == [[4, 207], [6, 407], [12, 607]]
    columns = ("shutdown_cost", "min_up_h", "min_down_h", "ramp_down_mw_per_min", "initial_mw", "initial_status_h")
    assert rows(case, "resources", *columns, resource="coal") == [[9, 8, 4, 3, 50, 9]]


def test_a_startup_tier_within_the_minimum_down_time_is_dropped(read):
    case = read(changed("gen.csv", 2, **{"Min Down Time Hr": 6}))
    assert rows(case, "startup_costs", "offline_h", "cost") == [[6, 407], [12, 607]]


def test_a_minimum_above_the_first_point_costs_what_the_curve_says(read):
    case = read(changed("gen.csv", 2, **{"PMin MW": 120}))
    assert rows(case, "resources", "min_load_cost", resource="coal") == [[50 * 25 + 50 * 19 + 20 * 21]]


def test_only_thermal_units_are_committable(case):
    assert case.labels("resource")[case.fleet.committable].tolist() == ["coal"]
    assert rows(case, "availability", "min_mw", "max_mw", resource="wind") == [[0, hour] for hour in HOURS]
    assert rows(case, "availability", "min_mw", "max_mw", resource="hydro") == [[5, 5]] * 24
    assert rows(case, "resources", "max_mw", resource="condenser") == [[0]]


def test_storage_and_csp(case):
    # The two reservoirs hold 25 MWh between them, and the lower has room for 20.
    columns = ("kind", "max_mw", "max_charge_mw", "min_mwh", "energy_mwh", "initial_mwh", "final_min_mwh")
    assert rows(case, "resources", *columns, "charge_efficiency", resource="pump") == [
        ["storage", 10, 8, 5, 25, 15, 15, 0.85]
    ]
    assert rows(case, "resources", *columns, "min_discharge_mw", resource="csp") == [
        ["storage", 20, 0, 0, 120, 0, 0, 3]
    ]
    assert rows(case, "availability", "inflow_mw", resource="csp") == [[0]] * 12 + [[6]] * 12
    assert any("csp" in text and "Non Fuel Start Cost $" in text for text in case_data(case).source.warnings)


def test_network(case):
    assert rows(case, "buses", "bus", "zone", "kv", "shunt_mvar")[1:] == [["102", "1", 138, -100], ["201", "2", 230, 0]]
    np.testing.assert_equal(case.table("buses")["voltage_pu"].tolist(), [1.04, np.nan, 1.02])
    columns = ("resistance", "reactance", "charging", "limit_mw", "emergency_limit_mw", "tap")
    assert rows(case, "branches", *columns) == [[0.01, 0.1, 0.02, 175, 200, 1], [0.002, 0.08, 0, 400, 600, 1.015]]
    assert rows(case, "dc_links", "from_bus", "to_bus", "min_mw", "max_mw") == [["101", "201", -100, 100]]
    # In hour 10 area 1 takes 80 MW, twice its 40 in bus.csv, and area 2 half its 60.
    assert rows(case, "demand", "mw", "mvar", interval=10) == [[60, 12], [20, 8], [30, 6]]


def test_reserves(case):
    assert rows(case, "products", "product", "direction", "minutes") == [["spin", "up", 10], ["flex_down", "down", 20]]
    assert rows(case, "requirements", "product", "region", "mw", interval=8) == [
        ["spin", "1", 4],
        ["flex_down", "system", 2],
    ]
    assert rows(case, "offers", "resource", "price", product="spin") == [["coal", 0]]
    assert rows(case, "offers", "resource", product="flex_down") == [["coal"], ["wind"]]


def test_reserves_of_one_family_with_other_terms_stay_apart(read):
    content = files()
    content["reserves.csv"] += [
        content["reserves.csv"][0] | {"Reserve Product": "Spin_Up_R2", "Eligible Regions": 2, "Timeframe (sec)": 60}
    ]
    assert rows(read(content), "products", "product", "minutes")[::2] == [["spin_up_r1", 10], ["spin_up_r2", 1]]


def test_a_reserve_that_is_not_bought_needs_no_series(read):
    content = changed("simulation_objects.csv", 3, DAY_AHEAD="(Spin_Up)")
    del content[f"{SERIES}/flex.csv"]
    assert rows(read(content), "products", "product") == [["spin"]]


def test_a_bus_written_as_a_float(read):
    assert rows(read(changed("gen.csv", 2, **{"Bus ID": 102.0})), "resources", "bus", resource="coal") == [["102"]]


def test_initial_status_file(read):
    case = read(files() | {"initial_status.csv": [{"coal": 3}, {"coal": 120}]})
    assert rows(case, "resources", "initial_status_h", "initial_mw", resource="coal") == [[3, 120]]


@pytest.mark.parametrize("inside", ["", "RTS_Data", "RTS_Data/SourceData"])
def test_any_of_the_three_folders_gives_the_first_day(tmp_path, inside):
    source = read_source(write(tmp_path, files()) / inside, {})
    assert (source.format, source.settings) == ("RTS-GMLC", {"time.start": "2020-03-07", "time.days": 1})
    assert any("time.start" in text for text in source.warnings)


def test_a_folder_saved_with_semicolons_and_decimal_commas(tmp_path, case):
    def local(cell):
        return str(cell).replace(".", ",") if isinstance(cell, float) else cell

    content = {name: [{k: local(v) for k, v in row.items()} for row in cells] for name, cells in files().items()}
    copy = mkt.read(write(tmp_path, content, ";"), {"time.start": "2020-03-07"})
    for table in ("branches", "resources", "offers", "requirements"):
        pd.testing.assert_frame_equal(copy.table(table), case.table(table))


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ({"days": 2}, [*(70 + HOURS), *(80 + HOURS)]),
        ({"start": "2020-03-07 22:00", "intervals": 3}, [93, 94, 81]),
        ({"minutes": 15}, np.repeat(70 + HOURS, 4)),
        ({"minutes": 120}, 70.5 + HOURS[::2]),
        ({"minutes": 90, "intervals": 2}, [(71 + 72 / 2) / 1.5, (72 / 2 + 73) / 1.5]),
        ({"start": "2020-03-07 00:15", "intervals": 1}, [0.75 * 71 + 0.25 * 72]),
        ({"timezone": "Asia/Kathmandu"}, 70 + HOURS),
        # 02:00 to 03:00, the third hour, is skipped; 01:00 to 02:00, the second, is repeated.
        ({"start": "2020-03-08", "timezone": "America/Los_Angeles"}, 80 + np.delete(HOURS, 2)),
        ({"start": "2020-11-01", "timezone": "America/Los_Angeles"}, 10 + np.insert(HOURS, 1, 2)),
    ],
)
def test_window(tmp_path, time, expected):
    settings = {f"time.{key}": value for key, value in ({"start": "2020-03-07"} | time).items()}
    demand = read_source(write(tmp_path, files()), settings).raw_tables["demand"].cells
    np.testing.assert_allclose(demand.query("bus != '201'").groupby("interval")["mw"].sum(), expected)


def test_new_time_settings_read_the_data_again(tmp_path):
    first = mkt.read(write(tmp_path, files()), {"penalty.branch": [[5, 10], ["inf", 20]]})
    moved = first.replace(settings={"time.start": "2020-03-09", "time.intervals": 2})
    np.testing.assert_allclose(area_1(moved), [91, 92])
    assert not any("time.start" in text for text in case_data(moved).source.warnings)
    assert moved.settings.penalty.branch == first.settings.penalty.branch


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"start": "2021-07-06"}, "load.csv runs from 2020-03-07 00:00 to 2020-11-02 00:00"),
        ({"start": "0001-01-01"}, "within the data"),
        ({"start": "2020-03-06 23:00"}, "no row for 2020-03-06 23:00"),
        ({"start": "2020-11-01", "intervals": 25}, "no row for 2020-11-02 00:00"),
        ({"days": 4}, "no row for 2020-03-10 00:00. Add the row"),
        ({"days": 36600}, "within the data"),
        ({"start": "7 March"}, "time.start"),
        ({"minutes": 7}, "not a whole number of intervals"),
    ],
)
def test_bad_window(read, time, message):
    with pytest.raises(mkt.InputError, match=re.escape(message)):
        read(**time)


@pytest.mark.parametrize(
    ("name", "row", "column", "value", "message"),
    [
        ("gen.csv", 2, "PMax MW", "lots", "'lots' is not a number"),
        ("gen.csv", 2, "PMax MW", 40, "below PMin MW"),
        ("gen.csv", 2, "Fuel Price $/MMBTU", "", "blank"),
        ("gen.csv", 2, "Bus ID", 103, "no bus '103'"),
        ("gen.csv", 2, "HR_incr_2", 8000, "heat rate falls"),
        ("gen.csv", 2, "Output_pct_2", 0.9, "ends below PMax MW"),
        ("gen.csv", 2, "Output_pct_1", 50, "at most 1"),
        ("gen.csv", 2, "Start Heat Cold MBTU", 150, "hotter start"),
        ("gen.csv", 3, "GEN UID", "coal", "earlier row"),
        ("gen.csv", 3, "Fuel Price $/MMBTU", 3, "cannot honour"),
        ("gen.csv", 7, "Storage Roundtrip Efficiency", 0.85, "percent"),
        ("bus.csv", 4, "MW Load", 0, "no bus to share it"),
        ("branch.csv", 3, "Cont Rating", -1, "from 0"),
        ("dc_branch.csv", 2, "Control Mode", "Current", "Give Power"),
        ("storage.csv", 3, "Initial Volume GWh", 15, "at most 0.03"),
        ("reserves.csv", 3, "Eligible Regions", "(1,3)", "no Area '3'"),
        ("timeseries_pointers.csv", 4, "Object", "wnid", "no use for a series of PMax MW"),
        ("timeseries_pointers.csv", 4, "Data File", "gone.csv", "does not exist"),
        (f"{SERIES}/load.csv", 5, "1", "", "blank"),
        (f"{SERIES}/load.csv", 5, "Period", 3, "same time"),
        (f"{SERIES}/load.csv", 5, "Period", 288, "Period_Resolution"),
        (f"{SERIES}/flex.csv", 5, "Day", 31, "no such date"),
    ],
)
def test_bad_cell_is_named(read, name, row, column, value, message):
    with pytest.raises(mkt.InputError, match=re.escape(message)) as error:
        read(changed(name, row, **{column: value}))
    assert f"{name.split('/')[-1]}, row {row}, column {column}:" in str(error.value)


@pytest.mark.parametrize("name", ["bus.csv", "branch.csv", "gen.csv", "storage.csv", "timeseries_pointers.csv"])
def test_missing_file_is_named(read, name):
    with pytest.raises(mkt.InputError, match=name):
        read({other: cells for other, cells in files().items() if other != name})


def test_small_folder_clears(tmp_path):
    result = mkt.solve(write(tmp_path, files()), settings={"time.intervals": 2}, gap=0)
    # Demand of 101 and 102 MW, less 5 of hydro and 1 and 2 of wind, leaves coal 95 MW in each hour at one price.
    assert result.summary["objective"] == pytest.approx(2 * (50 * 25 + 45 * 19))
    np.testing.assert_allclose(result.prices["lmp"], 19)


@pytest.fixture(scope="module")
def july(shared):
    return mkt.read(shared / "data" / "rts_gmlc", {"time.start": "2020-07-06"})


def test_published_day(july, shared):
    assert [len(july.labels(name)) for name in ("resource", "bus", "branch", "interval")] == [158, 73, 120, 24]
    assert july.fleet.committable.sum() == 73
    load = pd.read_csv(shared / "data/rts_gmlc/timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv")
    expected = load.query("Month == 7 and Day == 6")[["1", "2", "3"]].sum(axis="columns")
    np.testing.assert_allclose(july.demand.sum("bus"), expected)
    assert sorted(rows(july, "requirements", "product", "region", interval=1)) == [
        *([name, "system"] for name in ("flex_down", "flex_up", "reg_down", "reg_up")),
        *(["spin", area] for area in "123"),
    ]


def test_published_costs_are_those_of_its_matpower_file(july, shared):
    text = (shared / "data" / "rts_gmlc" / "RTS_GMLC.m").read_text()
    costs = np.loadtxt(text.split("mpc.gencost = [")[1].split("]")[0].splitlines())
    names = re.findall(r"^\s*'(\w+)'", text.split("mpc.gen_name")[1].split("}")[0], re.MULTILINE)
    # For the nuclear unit, that file replaces the incremental heat rates of gen.csv, which are 0, by the average.
    for name in july.labels("resource")[july.fleet.committable].drop("121_NUCLEAR_1"):
        cost = costs[names.index(name)]
        ((low, at_minimum),) = rows(july, "resources", "min_mw", "min_load_cost", resource=name)
        ends, prices = np.transpose(rows(july, "offers", "up_to_mw", "price", resource=name, product="energy"))
        totals = at_minimum + np.cumsum([0, *(np.diff([low, *ends]) * prices)])
        np.testing.assert_allclose(np.column_stack([[low, *ends], totals]).ravel(), cost[4:], atol=1e-3)
        assert rows(july, "startup_costs", "cost", resource=name)[-1] == [pytest.approx(cost[1])]


@pytest.mark.parametrize("contingencies", ["none", "all"])
def test_published_day_clears(july, tmp_path, contingencies):
    result = mkt.solve(july, settings={"network.contingencies": contingencies}, gap=0.01)
    assert result.summary["status"] == "optimal"
    result.save(tmp_path / "result")
    audit = mkt.verify(july, tmp_path / "result")
    assert audit, audit.checks
