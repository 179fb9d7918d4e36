"""The UnitCommitment.jl reader, on small invented files and on the package's own."""

import gzip
import json
import math
import re

import numpy as np
import pytest

import mkt
from mkt.case.case import case_data
from mkt.formats import detect

MW, COST = "Production cost curve (MW)", "Production cost curve ($)"
COAL, GAS, WIND = (("Generators", name) for name in ("coal", "gas", "wind"))
LINE, STORE, SPIN = ("Transmission lines", "l1"), ("Storage units", "su"), ("Reserves", "r1")


def document():
    coal = {
        **{"Bus": "A", "Type": "Thermal", MW: [20, 60, 100], COST: [500, 900, 1700]},
        **{"Startup delays (h)": [2, 6], "Startup costs ($)": [100, 400]},
        **{"Minimum uptime (h)": 4, "Minimum downtime (h)": 2, "Initial status (h)": 3, "Initial power (MW)": 50},
        **{"Ramp up limit (MW)": 30, "Ramp down limit (MW)": 60, "Startup limit (MW)": 25, "Shutdown limit (MW)": 35},
        "Reserve eligibility": ["r1"],
    }
    store = {
        **{"Bus": "B", "Maximum level (MWh)": [40, 50], "Initial level (MWh)": 10, "Loss factor": 0.1},
        **{"Charge cost ($/MW)": 2, "Discharge cost ($/MW)": [3, 4], "Charge efficiency": 0.8},
        **{"Maximum charge rate (MW)": 5, "Maximum discharge rate (MW)": 6, "Minimum discharge rate (MW)": 1},
        "Last period minimum level (MWh)": 12,
    }
    line = {"Source bus": "A", "Target bus": "B", "Susceptance (S)": 10}
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
        "Buses": {"A": {"Load (MW)": 0}, "B": {"Load (MW)": [70, 90]}},
        "Generators": {
            "coal": coal,
            "gas": {"Bus": "B", MW: [0, 100], COST: [0, 5000], "Initial status (h)": 5, "Initial power (MW)": 0},
            "wind": {"Bus": "B", "Type": "Profiled", "Maximum power (MW)": [10, 30], "Cost ($/MW)": 1},
        },
        "Storage units": {"su": store},
        "Price-sensitive loads": {"ps": {"Bus": "B", "Demand (MW)": [5, 8], "Revenue ($/MW)": 15}},
        "Transmission lines": {
            "l1": line | {"Normal flow limit (MW)": [80, 70], "Flow limit penalty ($/MW)": 700},
            "l2": line | {"Susceptance (S)": 30, "Emergency flow limit (MW)": 90},
        },
        "Reserves": {"r1": {"Type": "Spinning", "Amount (MW)": [0, 8]}},
        "Contingencies": {"c1": {"Affected lines": ["l1"]}},
    }


def changed(keys, fields, whole=None):
    """Replace some fields of one object. The format takes None as left out."""
    whole = part = whole or document()
    for key in keys:
        part = part[key]
    part |= fields
    return whole


def one_bus(load, parameters=(), **sections):
    gas = document()["Generators"]["gas"]
    base = {"Parameters": {"Version": "0.4", "Time horizon (h)": 1, **dict(parameters)}, "Generators": {"gas": gas}}
    return base | {"Buses": {"B": {"Load (MW)": load}}} | sections


@pytest.fixture
def save(tmp_path):
    def save(content, name="day.json"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content: mkt.read(save(content))


@pytest.fixture
def solve(tmp_path):
    def solve(case, gap=0):
        result = mkt.solve(case, gap=gap)
        result.save(tmp_path / "result")
        audit = mkt.verify(case, tmp_path / "result")
        assert audit, audit.checks
        return result

    return solve


def rows(case, table, *columns, **where):
    cells = case.table(table)
    for column, value in where.items():
        cells = cells[cells[column] == value]
    return cells[list(columns)].to_numpy().tolist()


def resource_row(case, resource):
    return case.table("resources").set_index("resource").loc[resource].dropna().to_dict()


def blocks(case, resource, product="energy"):
    return rows(case, "offers", "up_to_mw", "price", resource=resource, product=product)


def test_thermal_units(read):
    case = read(document())
    shared = {"kind": "generator", "max_mw": 100, "must_run": False}
    assert resource_row(case, "coal") == shared | {
        **{"bus": "A", "min_mw": 20, "min_load_cost": 500, "min_up_h": 4, "min_down_h": 2},
        **{"ramp_up_mw_per_min": 0.5, "ramp_down_mw_per_min": 1, "startup_mw": 25, "shutdown_mw": 35},
        **{"initial_mw": 50, "initial_status_h": 3},
    }
    assert resource_row(case, "gas") == shared | {
        **{"bus": "B", "min_mw": 0, "min_load_cost": 0, "min_up_h": 1, "min_down_h": 1},
        **{"initial_mw": 0, "initial_status_h": 5},
    }
    assert blocks(case, "coal") == [[60, 400 / 40], [100, 800 / 40]]
    assert rows(case, "startup_costs", "offline_h", "cost") == [[2, 100], [6, 400]]
    penalty = case.settings.penalty
    plain = [each.plain() for each in (penalty.shortfall, penalty.surplus, penalty.branch, penalty.reserve)]
    assert plain == [1000, "hard", 5000, "hard"]
    assert case.settings.ramping.holds_at_switch


def test_other_resources(read):
    case = read(document())
    assert case.fleet.max_mw.sel(resource=["wind", "ps"]).to_numpy().tolist() == [[10, 30], [5, 8]]
    assert (blocks(case, "wind"), blocks(case, "ps"), resource_row(case, "ps")["kind"]) == (
        [[30, 1]],
        [[8, 15]],
        "load",
    )
    assert (blocks(case, "su"), blocks(case, "su", "charge")) == ([[6, 3], [6, 4]], [[5, -2]])
    assert rows(case, "availability", "energy_mwh", resource="su") == [[40], [50]]
    expected = {"initial_mwh": 10, "final_min_mwh": 12, "charge_efficiency": 0.8, "min_discharge_mw": 1}
    assert expected.items() <= resource_row(case, "su").items()


def test_lines(read):
    case = read(document())
    (first,), (second,) = rows(case, "branches", "reactance")
    assert first / second == pytest.approx(30 / 10)
    # With no emergency limit a line has none, where mkt's own default is the normal one.
    assert rows(case, "branches", "limit_mw", "emergency_limit_mw") == [[80, math.inf], [math.inf, 90]]
    assert rows(case, "branch_availability", "branch", "interval", "limit_mw") == [["l1", 1, 80], ["l1", 2, 70]]
    np.testing.assert_equal(case.table("branches")["penalty"].tolist(), [700, np.nan])
    assert rows(case, "contingencies", "contingency", "branch") == [["c1", "l1"]]


def test_reactances_are_used_only_if_every_line_has_one(read):
    content = changed(LINE, {"Susceptance (S)": None, "Reactance (ohms)": 0.3})
    with pytest.raises(mkt.InputError, match=r"l1: 'Susceptance \(S\)' is missing"):
        read(content)
    content = changed(("Transmission lines", "l2"), {"Reactance (ohms)": 0.1}, content)
    assert rows(read(content), "branches", "reactance") == [[0.3], [0.1]]


def test_each_reserve_is_its_own_product(read):
    ramp = {"Type": "flexiramp", "Amount (MW)": 4, "Shortfall penalty ($/MW)": 90}
    content = changed(("Reserves",), {"r2": ramp}, changed(GAS, {"Reserve eligibility": ["r2"]}))
    case = read(changed(SPIN, {"Shortfall penalty ($/MW)": -1}, content))
    products = rows(case, "products", "product", "direction", "ramp_share")
    assert products == [["r1", "up", 1], ["r2_up", "up", 0], ["r2_down", "down", 0]]
    assert rows(case, "requirements", "mw", "penalty") == [[0, math.inf], [8, math.inf], *[[4, 90], [0, 90]] * 2]
    assert [rows(case, "offers", "resource", product=name) for name in ("r1", "r2_up")] == [[["coal"]], [["gas"]]]


@pytest.mark.parametrize(("version", "eligible"), [("0.2", [["coal"]]), (None, [["coal"], ["gas"]])])
def test_reserve_of_format_0_2(read, version, eligible):
    content = changed(COAL, {"Reserve eligibility": None, "Provides spinning reserves?": True})
    content["Parameters"] = {"Version": version, "Time (h)": 2, "Reserve shortfall penalty ($/MW)": [10, 20]}
    case = read(content | {"Reserves": {"Spinning (MW)": 8}})
    assert rows(case, "requirements", "product", "mw", "penalty") == [["r1", 8, 10], ["r1", 8, 20]]
    assert rows(case, "offers", "resource", product="r1") == eligible


def test_curves_and_statuses_that_change(read):
    content = changed(COAL, {MW: [[20, 30], [100, 80]], COST: [[500, 600], 2100], "Startup limit (MW)": 30})
    changed(GAS, {"Commitment status": [False, None], "Must run?": [False, True]}, content)
    case = read(content)
    limits = rows(case, "availability", "min_mw", "max_mw", "min_load_cost", resource="coal")
    assert limits == [[20, 100, 500], [30, 80, 600]]
    assert blocks(case, "coal") == [[100, 1600 / 80], [80, 1500 / 50]]
    assert case.fleet.fixed_status.sel(resource="gas").to_numpy().tolist() == [0, 1]


def test_repairs_match_unitcommitment_jl(read):
    broken = {COST: [500, 1300, 1700], "Startup delays (h)": [2, 2], "Startup costs ($)": [9, 5]}
    case = read(changed(COAL, broken | {"Startup limit (MW)": 5}))
    assert blocks(case, "coal") == [[60, 20], [100, 20]]
    assert rows(case, "startup_costs", "offline_h", "cost") == [[2, 9], [3, 9]]
    assert resource_row(case, "coal")["startup_mw"] == 20
    assert sum("As in UnitCommitment.jl" in text for text in case_data(case).source.warnings) == 3


def test_costs_ramps_and_losses_are_for_each_step(read):
    case = read(changed(("Parameters",), {"Time horizon (h)": 1, "Time step (min)": 30}))
    coal = resource_row(case, "coal")
    assert (coal["min_load_cost"], coal["ramp_up_mw_per_min"], coal["min_up_h"]) == (1000, 1, 4)
    assert rows(case, "startup_costs", "cost") == [[100], [400]]
    assert (blocks(case, "ps"), blocks(case, "su", "charge")) == ([[8, 30]], [[5, -4]])
    assert resource_row(case, "su")["self_discharge_per_h"] == pytest.approx(1 - 0.9**2)
    assert (case.table("branches")["penalty"].iloc[0], case.settings.penalty.branch.plain()) == (1400, 10000)


def test_half_hours_cost_what_the_package_charges(save):
    result = mkt.solve(save(one_bus([40, 110], {"Time step (min)": 30})))
    # 50 for each MW in each step, and 1,000 for each of the 10 MW that are short.
    assert (result.summary["cost"], result.summary["penalty_cost"]) == pytest.approx((140 * 50, 10 * 1000))
    np.testing.assert_allclose(result.prices["lmp"].squeeze(), [100, 2000])


def test_state_of_charge_follows_unitcommitment_jl(save):
    store = changed(STORE, {"Maximum level (MWh)": 50, "Last period minimum level (MWh)": 10})["Storage units"]
    result = mkt.solve(save(one_bus(40, {"Time step (min)": 30}, **{"Storage units": store})))
    # 10 MWh decay to 8.1 in two steps. A MW stores 0.4 MWh a step, so 4.75 MW in the last restore them, at 50 + 2.
    assert result.summary["objective"] == pytest.approx(80 * 50 + 4.75 * 52)


def test_spinning_reserve_shares_the_ramp(save):
    content = one_bus(25, Reserves={"r1": {"Type": "spinning", "Amount (MW)": 8, "Shortfall penalty ($/MW)": 70}})
    result = mkt.solve(save(changed(GAS, {"Ramp up limit (MW)": 30, "Reserve eligibility": ["r1"]}, content)))
    # From 0 MW it can reach 30, which leaves 5 for reserve.
    assert result.summary["objective"] == pytest.approx(25 * 50 + 3 * 70)


def test_surplus_is_not_allowed(save):
    with pytest.raises(mkt.NoScheduleError):
        mkt.solve(save(one_bus(-5)))


@pytest.mark.parametrize(
    ("keys", "fields", "message"),
    [
        (("Parameters",), {"Scenario name": "s1"}, "one scenario of several"),
        (("Parameters",), {"Reserve shortfall penalty ($/MW)": 5}, "is not used"),
        (COAL, {"Ramp up limit": 5}, "Did you mean 'Ramp up limit (MW)'?"),
        (COAL, {"Maximum daily starts": 2}, "'Maximum daily starts' is no part of the format"),
        (COAL, {"Initial status (h)": None, "Initial power (MW)": None}, "first interval is free"),
        (COAL, {"Initial status (h)": -3, "Initial power (MW)": 0, "Startup limit (MW)": 90}, "in the first interval"),
        (COAL, {"Startup delays (h)": [3, 6]}, "may charge the last"),
        (("Contingencies", "c1"), {"Affected generators": ["gas"]}, "only the first line"),
    ],
)
def test_warning(save, keys, fields, message):
    assert not any(message in text for text in detect.read_source(save(document()), {}).warnings)
    assert any(message in text for text in detect.read_source(save(changed(keys, fields)), {}).warnings)


@pytest.mark.parametrize(
    ("keys", "field", "value", "message"),
    [
        (("Parameters",), "Version", "0.5", "formats 0.2 to 0.4"),
        (("Parameters",), "Time horizon (h)", 1.5, "whole number of steps"),
        (("Parameters",), "Time horizon (h)", 1e9, "whole number of steps"),
        (("Parameters",), "Power balance penalty ($/MW)", [5, 6], "Give one number"),
        ((), "Transmission Lines", {"l": {}}, "Did you mean 'Transmission lines'?"),
        (("Buses", "B"), "Load (MW)", [1, 2, 3], "3 values for 2 time steps"),
        (("Buses", "B"), "Load (MW)", "70", "without quotation marks"),
        (("Buses", "B"), "Load (MW)", [70, math.nan], "NaN cannot be used"),
        (COAL, "Bus", "C", "no bus 'C'"),
        (COAL, "Type", "Hydro", "thermal or profiled"),
        (COAL, COST, [500, 900], "a cost for each"),
        (COAL, MW, [20, 100, 60], "List them rising"),
        (COAL, "Initial status (h)", 0, "neither on nor off"),
        (COAL, "Ramp up limit (MW)", [30, 40], "Give a number"),
        (COAL, "Reserve eligibility", ["r9"], "no reserve 'r9'"),
        (COAL, "Investment cost ($)", 9, "what to build"),
        (WIND, "Maximum power (MW)", -1, "from 0"),
        (STORE, "Charge efficiency", 80, "at most 1"),
        (STORE, "Loss factor", 1, "keep nothing"),
        (STORE, "Maximum discharge rate (MW)", 0.5, "below Minimum discharge rate"),
        (("Storage units",), "gas", {"Bus": "B"}, "Generators has this name too"),
        (SPIN, "Type", "non-spinning", "spinning or flexiramp"),
        (LINE, "Susceptance (S)", 0, "0 cannot be used"),
        (LINE, "Flow limit penalty ($/MW)", [5, 6], "Give one number"),
        (("Contingencies", "c1"), "Affected lines", ["l9"], "no line 'l9'"),
    ],
)
def test_bad_field_is_named(read, keys, field, value, message):
    with pytest.raises(mkt.InputError, match=re.escape(message)) as error:
        read(changed(keys, {field: value}))
    assert ", ".join(["day.json", *keys, field]) in str(error.value)


def test_buses_that_no_line_joins_are_refused(read):
    with pytest.raises(mkt.InputError, match="no Transmission lines join the 2 buses"):
        read(document() | {"Transmission lines": {}, "Contingencies": {}})


def test_gzip_and_a_spare_brace(save):
    text = json.dumps(document()).encode()
    case = mkt.read(save(gzip.compress(text + b"\n}\n"), "day.json.gz"))
    assert (case.name, case.demand.sum()) == ("day", 160)
    assert any("brace" in text for text in case_data(case).source.assumptions)
    with pytest.raises(mkt.InputError, match="not valid JSON"):
        mkt.read(save(text + b', "Reserves": {}}'))
    with pytest.raises(mkt.InputError, match="cut short"):
        mkt.read(save(gzip.compress(text)[:-30], "day.json.gz"))


@pytest.fixture
def published(shared):
    return lambda name: mkt.read(shared / "data" / "ucjl" / f"{name}.json.gz")


@pytest.mark.parametrize(
    ("name", "prices", "dispatch", "cost"),
    [
        ("lmp_simple_test_1", [50, 50], [100, 0], 5000),
        ("lmp_simple_test_2", [50, 60], [100, 10], 5600),
        ("lmp_simple_test_3", [50, 70, 100], [25, 75, 50], 11500),
        ("lmp_simple_test_4", [50, 70, 90], [80, 70, 0], 8900),
        ("aelmp_simple", [241], [260, 0, 105], 40525),
        ("market_da_simple", [50, 56], [97, 254, 0, 0, 0, 50, 100, 100], 34784),
    ],
)
def test_published_prices(published, solve, name, prices, dispatch, cost):
    case = published(name)
    result = solve(case)
    energy = result.table("schedule").query("product == 'energy'").set_index(["resource", "interval"])["mw"]
    np.testing.assert_allclose(result.prices["lmp"].to_numpy().ravel(), prices)
    np.testing.assert_allclose(energy.loc[case.labels("resource")], dispatch, atol=1e-6)
    assert result.summary["objective"] == pytest.approx(cost)


def test_published_case14(published):
    case = published("case14")
    assert [len(case.labels(name)) for name in ("bus", "branch", "resource", "interval")] == [14, 20, 6 + 1, 4]
    assert len(case.table("contingencies")) == 19
    assert blocks(case, "g1") == [[110, 20], [130, 30], [135, 40]]
    np.testing.assert_allclose(blocks(case, "g3"), [[33, 33.75], [66, 38.04], [100, 44.77853]])
    statuses = published("case14-fixed-status").fleet.fixed_status.sel(resource="g6")
    np.testing.assert_equal(statuses.to_numpy(), [0, np.nan, 1, np.nan])


@pytest.mark.parametrize(
    "name",
    [
        *("case14", "case118-initcond", "market_da_scenario", "ucjl-0.2", "ucjl-0.3"),
        *(f"case14-{kind}" for kind in ("fixed-status", "flex", "profiled", "storage", "sub-hourly")),
        *(f"market_rt{number}_simple" for number in range(1, 5)),
    ],
)
def test_published_file_clears(shared, solve, name):
    assert solve(shared / "data" / "ucjl" / f"{name}.json.gz", gap=0.01).summary["status"] == "optimal"
