"""The MATPOWER reader: its syntax, its conventions, its costs and its refusals."""

import math
import random
import re

import numpy as np
import pandas as pd
import pytest

import mkt
from mkt.formats.detect import read_source

BUS = "1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;\n2 1 90 0 10 0 7 1 0 0 1 1.1 0.9;"
GEN = "1 0 0 0 0 1 100 1 200 0;\n2 0 0 0 0 1 100 1 200 0;"
BRANCH = "1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;"
GENCOST = "2 0 0 2 20 0;\n2 0 0 2 50 0;"
TABLES = ("buses", "branches", "resources", "offers", "demand")


def text(bus=BUS, gen=GEN, branch=BRANCH, gencost=GENCOST, base=100, more=""):
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    body = "".join(f"mpc.{name} = [\n{rows}\n];\n" for name, rows in matrices.items())
    return f"function mpc = two\nmpc.version = '2';\nmpc.baseMVA = {base};\n{body}{more}"


def one_generator(cost, low, high, demand=None):
    bus = f"1 3 {high if demand is None else demand} 0 0 0 1 1 0 230 1 1.1 0.9"
    return text(bus=bus, gen=f"1 0 0 0 0 1 100 1 {high} {low}", branch="", gencost=cost)


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "two.m"
        path.write_text(content, encoding="utf-8")
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content: mkt.read(save(content))


@pytest.fixture
def source(save):
    return lambda content: read_source(save(content), {})


def blocks(case):
    return case.table("offers")[["up_to_mw", "price"]].to_numpy().tolist()


def cost_of(case, mw):
    """The cost at minimum load, plus the area under the offer from there."""
    unit = case.table("resources").iloc[0]
    total, start = unit["min_load_cost"], min(unit["min_mw"], 0)
    for block in case.table("offers").itertuples():
        first = block.price if math.isnan(block.start_price) else block.start_price
        left, right = np.clip([unit["min_mw"], mw], start, block.up_to_mw)
        total += (right - left) * np.interp((left + right) / 2, [start, block.up_to_mw], [first, block.price])
        start = block.up_to_mw
    return total


def test_buses_and_demand(read):
    case = read(text())
    assert case.table("buses")[["bus", "zone"]].to_numpy().tolist() == [["1", "1"], ["2", "7"]]
    np.testing.assert_array_equal(case.table("buses")["kv"], [230, np.nan])
    assert case.table("demand")[["bus", "mw"]].to_numpy().tolist() == [["2", 90 + 10]]


def test_ac_data(read):
    buses = [(1, 3, 0, 0), (2, 1, 30, -4), (3, 2, 0, 0), (4, 2, 7, 0), (5, 1, 0, 0)]
    bus = "".join(f"{number} {kind} 0 {qd} 0 {bs} 1 0.9 0 230 1 1.1 0.9;" for number, kind, qd, bs in buses)
    units = [(1, 9, 1.04, 1), (2, 12, 1.02, 1), (3, 9, 1.01, 1), (3, 9, 1.03, 1), (4, 9, 1.05, 0), (5, 2, 1, 1)]
    gen = "".join(f"{at} 0 {qg} 0 0 {vg} 100 {status} 200 0;" for at, qg, vg, status in units)
    case = read(text(bus, gen, "1 2 0.01 0.1 0.3 0 0 0 0 0 1 0 0", "2 0 0 2 20 0;" * 6, base=50))
    # No voltage is held at a PQ bus, or by a generator out of service; of two generators, the last decides.
    np.testing.assert_array_equal(case.table("buses")["voltage_pu"], [1.04, np.nan, 1.03, np.nan, np.nan])
    assert case.table("buses")["shunt_mvar"].tolist() == [0, -4, 0, 0, 0]
    assert case.table("demand")[["bus", "mvar"]].to_numpy().tolist() == [["2", 30 - 12], ["4", 7], ["5", -2]]
    # 0.3 per unit on 50 MVA is 15 MVAr.
    assert case.table("branches")["charging"].tolist() == [15 / 100]


def test_unusable_ac_data_does_not_stop_a_dc_case(read, source):
    content = text(bus=BUS.replace("90 0", "90 NaN"), gen=GEN.replace("1 100", "0 100", 1))
    assert read(content).table("buses")["voltage_pu"].isna().all()
    assert [re.search("QD|VG", warning)[0] for warning in source(content).warnings] == ["QD", "VG"]


def test_limits_are_hard_and_nothing_is_assumed(read, source):
    case = read(text())
    assert all(penalty.hard for _, penalty in case.settings.penalty)
    assert case.table("resources")["must_run"].all()
    assert source(text()).assumptions == source(text()).warnings == ()


def test_branch_conventions(read):
    rows = "1 2 0.01 0.1 0 0 0 0 0 0 1 0 0; 2 1 0 0.2 0 50 60 70 0.95 -3 0 0 0; 1 2 0 0.2 0 Inf 0 0 0 0 1 0 0"
    branches = read(text(branch=rows, base=50)).table("branches")
    expected = {
        "reactance": [0.2, 0.4, 0.4],
        "resistance": [0.02, 0, 0],
        "limit_mw": [np.nan, 50, np.nan],
        "emergency_limit_mw": [np.nan, 70, np.nan],
        "tap": [1, 0.95, 1],
        "shift_deg": [0, -3, 0],
        "in_service": [True, False, True],
    }
    assert branches["branch"].tolist() == ["b1", "b2", "b3"]
    for column, values in expected.items():
        np.testing.assert_array_equal(branches[column], values, err_msg=column)


@pytest.mark.parametrize(
    ("given", "limits"),
    [
        ("", [np.nan, np.nan]),
        ("0 0", [np.nan, np.nan]),
        ("-360 360", [np.nan, np.nan]),
        ("-Inf Inf", [np.nan, np.nan]),
        ("-30 20", [-30, 20]),
        ("-400 20", [np.nan, 20]),
        ("0 20", [0, 20]),
    ],
)
def test_angle_limits(read, given, limits):
    branches = read(text(branch=f"1 2 0 0.1 0 0 0 0 0 0 1 {given}")).table("branches")
    np.testing.assert_array_equal(branches[["min_angle_deg", "max_angle_deg"]].iloc[0], limits)


def test_generator_out_of_service_keeps_its_row_and_costs_nothing(save):
    gen, gencost = "1 0 0 0 0 1 100 0 200 30; 2 0 0 0 0 1 100 1 200 0", "2 0 0 3 -1 1 999; 2 0 0 3 0 50 7"
    result = mkt.solve(save(text(gen=gen, gencost=gencost)))
    assert result.table("schedule").set_index("resource")["mw"].to_dict() == pytest.approx({"g1": 0, "g2": 100})
    assert result.summary["cost"] == pytest.approx(100 * 50 + 7)


def test_isolated_bus_drops_its_load_generators_and_branches(save):
    content = text(
        bus=BUS + "3 4 40 0 5 0 1 1 0 230 1 1.1 0.9",
        gen=GEN + "3 0 0 0 0 1 100 1 200 10",
        branch=BRANCH + "2 3 0 0.1 0 0 0 0 0 0 1 0 0",
        gencost=GENCOST + "2 0 0 2 1 500",
    )
    assert mkt.read(save(content)).table("branches")["in_service"].tolist() == [True, False]
    result = mkt.solve(save(content))
    assert result.summary["cost"] == pytest.approx(100 * 20)
    np.testing.assert_allclose(result.table("prices")["lmp"], [20, 20, np.nan])


def test_each_island_may_have_a_reference_bus(read):
    assert len(read(text(bus=BUS.replace("2 1 90", "2 3 90"), branch="")).labels("bus")) == 2


def test_infinite_capacity(save):
    result = mkt.solve(save(text(gen=GEN.replace("200", "Inf"))))
    assert result.summary["cost"] == pytest.approx(100 * 20)
    np.testing.assert_allclose(result.table("prices")["lmp"], 20)


def test_dispatchable_load_buys_until_its_value_meets_the_price(save):
    # At -x MW its marginal value is 50 - x, which meets the other generator's 20 at x = 30.
    gen, gencost = "1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 -5 -80", "2 0 0 3 0 20 0; 2 0 0 3 0.5 50 3"
    result = mkt.solve(save(text(gen=gen, gencost=gencost)))
    assert result.table("schedule")["mw"].tolist() == pytest.approx([130, -30], abs=0.01)
    assert result.summary["cost"] == pytest.approx(130 * 20 + 0.5 * 30**2 - 50 * 30 + 3, abs=0.01)


@pytest.mark.parametrize(("low", "high"), [(0, 100), (20, 100), (-40, 100), (-40, -10), (-40, 0), (30, 30), (0, 0)])
@pytest.mark.parametrize("coefficients", [[7], [20, 7], [0.1, 20, 7], [0, 0, 0.1, -20, 7]])
def test_polynomial_cost_is_exact(read, coefficients, low, high):
    case = read(one_generator(f"2 0 0 {len(coefficients)} {' '.join(map(str, coefficients))}", low, high))
    assert len(blocks(case)) == 1
    for mw in np.linspace(low, high, 4):
        assert cost_of(case, mw) == pytest.approx(np.polyval(coefficients, mw))


def test_cubic_cost_is_followed_within_the_error_stated(save, source):
    # Concave below 10 MW, which the generator never reaches.
    content = one_generator("2 0 0 4 0.001 -0.03 20 7", 15, 100, demand=61.3)
    (warning,) = source(content).warnings
    error = float(re.search(r"degree 3 or more.* within (\S+) per MWh", warning)[1])
    assert error <= 0.001
    result = mkt.solve(save(content))
    assert result.prices["lmp"].item() == pytest.approx(0.003 * 61.3**2 - 0.06 * 61.3 + 20, abs=error)
    assert result.summary["cost"] == pytest.approx(np.polyval([0.001, -0.03, 20, 7], 61.3), abs=error * 85)


def test_piecewise_cost_extends_beyond_its_points(read):
    case = read(one_generator("1 0 0 3 20 300 50 600 80 1200", 10, 100))
    assert blocks(case) == [[50, 10], [100, 20]]
    assert case.table("resources")["min_load_cost"].item() == 300 - 10 * 10


@pytest.mark.parametrize("seed", range(20))
def test_piecewise_cost_is_the_upper_envelope_of_its_segments(read, seed):
    draw = random.Random(seed)
    x = np.array(sorted(draw.sample(range(-50, 100), 5)))
    slopes = np.array([draw.choice([-5, 0, 10.1, 10.1, 20, 35]) for _ in range(4)])
    y = np.cumsum([100, *(slopes * np.diff(x))])
    low, high = sorted(draw.sample([-70, *x, 33, 120], 2))
    case = read(one_generator("1 0 0 5 " + " ".join(f"{a} {b}" for a, b in zip(x, y, strict=True)), low, high))
    assert case.table("offers")["price"].is_monotonic_increasing
    for mw in np.linspace(low, high, 23):
        assert cost_of(case, mw) == pytest.approx((y[:-1] + slopes * (mw - x[:-1])).max(), abs=1e-6)


def test_reactive_costs_are_not_read(read):
    assert blocks(read(text(gencost=GENCOST + "2 0 0 2 1 0; 9 0 0 2 1 0"))) == [[200, 20], [200, 50]]


SPELLINGS = {
    "another struct name": text().replace("mpc", "grid"),
    "a script": "clear all; clc\nmpc = struct();\n" + text().partition("\n")[2],
    "brackets in the header": text().replace("function mpc = two", "function [mpc] = two()") + "end",
    "commas": text(gen=GEN.replace(" ", ", ")),
    "no semicolons": text().replace(";", ""),
    "one line": text(bus=BUS.replace("\n", " ")).replace(";\nmpc.baseMVA", ", mpc.baseMVA"),
    "continued rows": text(gen=GEN.replace(" 100 ", " ... it's 5; [\n 100 ")),
    "comments": text(gen="% it's [off]; 1 2 3\n" + GEN.replace(";", "; # 'quoted' }")) + "% mpc.baseMVA = 1;",
    "block comments": text(more="%{\nmpc.baseMVA = 1;\n  %{\n  %}\nmpc.bus(1, 3) = 5;\n%}\n"),
    "exponents": text(gencost="+2 0 0 2. 2e1 0; 2 0 0 2 .5E+2 -0"),
    "names": text(more="mpc.bus_name = {\n'50% } it''s ...';\n\"B; [\";\n};"),
    "empty user constraints": text(more="mpc.A = [];"),
    "a matrix given twice": text(gencost="2 0 0 2 1 0; 2 0 0 2 1 0", more=f"mpc.gencost = [{GENCOST}];"),
    "an early return": text(more="return;\nmpc.baseMVA = 1;"),
    "Windows": "\ufeff" + text().replace("\n", "\r\n"),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_the_same_case(read, content):
    plain, case = read(text()), read(content)
    for table in TABLES:
        pd.testing.assert_frame_equal(case.table(table), plain.table(table))


WARNINGS = {
    "mpc.dcline is left out": text(more="mpc.dcline = [1 2 1 10 10];"),
    "toggle_reserves": text(more="mpc.reserves.req = 5; mpc.reserves.zones = [1 1];"),
    "toggle_iflims": text(more="mpc.if.map = [1 1];"),
    "toggle_softlims": text(more="mpc.softlims.RATE_A.hl_mod = 'remove';"),
    "mpc.storage is no part": text(more="mpc.storage = [1 2 3];"),
    "g1 is not convex": one_generator("1 0 0 3 0 0 50 1000 100 1500", 0, 100),
    "row 1: one angle limit is 0": text(branch=BRANCH.replace("-360", "0")),
    "row 2: numbers beyond": text(gencost="2 0 0 2 20 0 0; 2 0 0 2 0.1 50 3"),
    "bus 2 is isolated": text(bus=BUS.replace("2 1 90", "2 4 90")),
    "infinite PMIN or PMAX": text(gen=GEN.replace("200 0", "Inf -Inf")),
}


@pytest.mark.parametrize(("phrase", "content"), WARNINGS.items(), ids=WARNINGS)
def test_warnings(source, phrase, content):
    (warning,) = source(content).warnings
    assert phrase in warning


def test_dc_line_out_of_service_needs_no_warning(source):
    assert source(text(more="mpc.dcline = [1 2 0 10 10];")).warnings == ()


REFUSALS = {
    "line 20: 'mpc.bus(:, 3) = mpc.bus(:, 3) / k'": text(more="k = 1e3;\nmpc.bus(:, 3) = mpc.bus(:, 3) / k;"),
    "line 19: 'mpc = scale_load(2, mpc)'": text(more="mpc = scale_load(2, mpc);"),
    "line 19: 'mpc = struct()'": text(more="mpc = struct();"),
    "line 19: 'if heavy'": text(more="if heavy\nmpc.baseMVA = 10;\nend"),
    "line 3: 'mpc.baseMVA = 50/3'": text(base="50/3"),
    "line 15: 'mpc.gencost = ['": text().removesuffix(";\n") + "';",
    "line 15: a bracket": text().removesuffix("];\n"),
    "line 19: ']' closes nothing": text(more="];"),
    "version 1": text().replace("function mpc", "function [baseMVA, bus, gen, branch]"),
    "mpc.version is '1'": text().replace("'2'", "'1'"),
    "mpc.gencost is missing": text().partition("mpc.gencost")[0],
    "mpc.baseMVA must be": text(base=0),
    "mpc.A: MATPOWER would apply": text(more="mpc.A = [0 0 1 1]; mpc.u = 1;"),
    "mpc.N: MATPOWER would apply": text(more="mpc.N = [0 0 1 1];"),
    "mpc.bus is empty": text(bus=""),
    "mpc.bus, row 2, column 3: '9O'": text(bus=BUS.replace("90", "9O")),
    "mpc.bus, row 2, column 4: '-'": text(bus=BUS.replace("90", "90 - 5")),
    "mpc.bus, row 2: it has 14 numbers": text(bus=BUS.replace("90", "90,5")),
    "mpc.bus, row 2, column 3 (PD)": text(bus=BUS.replace("90", "NaN")),
    "mpc.bus, row 2, column 1 (BUS_I)": text(bus=BUS.replace("2 1 90", "1 1 90")),
    "mpc.bus, row 2, column 2 (BUS_TYPE): 5": text(bus=BUS.replace("2 1 90", "2 5 90")),
    "mpc.bus, row 2, column 2 (BUS_TYPE): its island": text(bus=BUS.replace("2 1 90", "2 3 90")),
    "mpc.gen has 9 columns": text(gen=GEN.replace(" 0;", ";")),
    "mpc.gen, row 2, column 1 (GEN_BUS): there is no bus 9": text(gen=GEN.replace("\n2", "\n9")),
    "mpc.gen, row 1, column 9 (PMAX)": text(gen=GEN.replace("200 0", "200 300")),
    "mpc.gen is missing or empty": text(gen=""),
    "mpc.branch, row 1, column 2 (T_BUS): there is no bus 9": text(branch=BRANCH.replace("1 2", "1 9")),
    "mpc.branch, row 1, column 6 (RATE_A)": text(branch="1 2 0 0.1 0 -5 0 0 0 0 1"),
    "mpc.branch, row 1, column 13 (ANGMAX)": text(branch=BRANCH.replace("-360 360", "30 -30")),
    "mpc.gencost has 1 rows for 2": text(gencost="2 0 0 2 20 0"),
    "mpc.gencost, row 1, column 1 (MODEL)": one_generator("3 0 0 2 20 0", 0, 100),
    "mpc.gencost, row 1, column 4 (NCOST)": one_generator("2 0 0 3 20 0", 0, 100),
    "quadratic coefficient is -0.1": one_generator("2 0 0 3 -0.1 20 0", 0, 100),
    "not convex between PMIN and PMAX": one_generator("2 0 0 5 1 -200 14000 0 0", 0, 100),
    "rising order": one_generator("1 0 0 2 50 100 50 200", 0, 100),
    "cannot be Inf": one_generator("2 0 0 2 Inf 0", 0, 100),
}


@pytest.mark.parametrize(("phrase", "content"), REFUSALS.items(), ids=REFUSALS)
def test_refusals_name_the_place(read, phrase, content):
    with pytest.raises(mkt.InputError) as error:
        read(content)
    assert str(error.value).startswith("two.m")
    assert phrase in str(error.value)


def test_a_damaged_file_raises_only_input_errors(source):
    draw, content, refused = random.Random(0), text(gencost="1 0 0 2 0 0 50 900; 2 0 0 4 1e-4 0.1 50 0"), 0
    for _ in range(300):
        at = draw.randrange(len(content))
        typo = draw.choice(["", "-", "Inf", "NaN", "1e300", "'", "[", "]", "{", ";", "%", "...", "0", "é"])
        try:
            source(content[:at] + typo + content[at + draw.choice([0, 1, 1, 30]) :])
        except mkt.InputError:
            refused += 1
    assert refused > 100
