"""Fuzzing: corrupted input gives a case or an `InputError`, never a crash. The corruption is seeded."""

import contextlib
import json
import os
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mkt
from mkt.case.cells import NumberStyle
from mkt.packs.examples import example_folder
from mkt.plugin import Notes, parse_moment
from mkt.run.preparation import Run, select
from mkt.studies.experiment.jobs import JobBuilder
from mkt.studies.experiment.study_file import read_study
from mkt_ieso_eop.reports import read_reports
from mkt_sg_mce.downloads import read_downloads

HERE = Path(__file__).parent
# For a longer run: FUZZ_EXAMPLES=2000 pytest tests/test_fuzzing.py
seeded = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 25)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
EDGE_CASE_TOKENS = (
    *(
        "",
        " ",
        "0",
        "-1",
        "0.5",
        "7",
        "1e308",
        "-1e308",
        "1e-320",
        "9" * 400,
        "nan",
        "inf",
        "-inf",
        "1,234",
        "null",
        "true",
    ),
    *(
        '"',
        '""',
        '"x"',
        "'",
        "[",
        "]",
        "[]",
        "[[]]",
        "{}",
        "[1, 2]",
        ",",
        ";",
        "\t",
        "\n",
        "\0",
        "\ufeff",
        '"\\ud800"',
        "é",
        "<",
    ),
    *("2026-02-30", "9999-12-31", "0001-01-01", "2026-03-29T02:30+14:00", "energy", "system", "=1", "#", "%", "²"),
)
TOKEN = re.compile(rb'"[^"\n]*"|[\w.+-]+')
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["token"] * 5 + ["copy", "line", "twice", "byte", "cut"]),
        st.integers(0, 9999),
        st.sampled_from(EDGE_CASE_TOKENS),
    ),
    min_size=1,
    max_size=3,
)


def corrupt(data, edits):
    for kind, number, text in edits:
        tokens, lines, at = list(TOKEN.finditer(data)), data.splitlines(keepends=True), number * 7919
        if not tokens:
            break
        if kind in ("token", "copy"):
            new = text.encode() if kind == "token" else tokens[number % len(tokens)][0]
            data = data[: tokens[at % len(tokens)].start()] + new + data[tokens[at % len(tokens)].end() :]
        elif kind in ("line", "twice"):
            lines[at % len(lines)] *= 2 * (kind == "twice")
            data = b"".join(lines)
        else:
            data = data[: at % len(data)] + (bytes([number % 256]) + data[at % len(data) + 1 :]) * (kind == "byte")
    return data


def fuzz(path, read):
    """Fuzz a reader. The intact file must be readable first, or the corruption would test nothing."""
    intact = path.read_bytes()
    read(path)

    @seeded
    @given(EDITS)
    def check(edits):
        path.write_bytes(corrupt(intact, edits))
        with contextlib.suppress(mkt.InputError):
            read(path)

    check()


def prepared(case, *plugins):
    return Run(case, select(plugins, (), ()), {})


@pytest.mark.parametrize(
    ("example", "pack"), [("three_towns", None), ("sg_mce",) * 2, ("ercot_sced", "ercot"), ("caiso_dame",) * 2]
)
def test_a_case_folder(tmp_path, example, pack):
    files = sorted(path for path in shutil.copytree(example_folder(example), tmp_path / "case").iterdir())

    @seeded
    @given(st.sampled_from(files), EDITS)
    def check(path, edits):
        intact = path.read_bytes()
        path.write_bytes(corrupt(intact, edits))
        try:
            with contextlib.suppress(mkt.InputError):
                prepared(path.parent, *filter(None, [pack]))
        finally:
            path.write_bytes(intact)

    check()


SAMPLES = {
    "case.m": """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 5 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 100 1 80 0; 2 0 0 9 -9 1 100 1 80 5];
mpc.branch = [1 2 0.01 0.1 0 40 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.1 20 0 0; 1 0 0 2 5 100 80 4000];
""",
    "pglib.json": {
        "time_periods": 2,
        "demand": [50, 60],
        "reserves": [5, 5],
        "thermal_generators": {
            "g": {"must_run": 0, "power_output_minimum": 10, "power_output_maximum": 80, "power_output_t0": 20}
            | dict.fromkeys(("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"), 40)
            | {"time_up_minimum": 2, "time_down_minimum": 1, "unit_on_t0": 1, "time_down_t0": 0, "time_up_t0": 3}
            | {
                "startup": [{"lag": 1, "cost": 50}],
                "piecewise_production": [{"mw": 10, "cost": 200}, {"mw": 80, "cost": 2000}],
            }
        },
        "renewable_generators": {"w": {"power_output_minimum": [0, 0], "power_output_maximum": [9, 9]}},
    },
    "ucjl.json": {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
        "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": [50, 60]}},
        "Generators": {
            "g": {
                "Bus": "a",
                "Type": "Thermal",
                "Production cost curve (MW)": [10, 80],
                "Production cost curve ($)": [200, 2000],
            }
            | {
                "Initial status (h)": 3,
                "Initial power (MW)": 20,
                "Reserve eligibility": ["r"],
                "Startup costs ($)": [9],
            },
            "w": {"Bus": "b", "Type": "Profiled", "Cost ($/MW)": 1, "Maximum power (MW)": [9, 9]},
        },
        "Transmission lines": {
            "l": {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10, "Normal flow limit (MW)": 70}
        },
        "Reserves": {"r": {"Type": "spinning", "Amount (MW)": 5}},
        "Price-sensitive loads": {"p": {"Bus": "b", "Revenue ($/MW)": 30, "Demand (MW)": 5}},
    },
    "case.json": {
        "format": 1,
        "settings": {
            "time": {"start": "2026-03-29", "timezone": "Europe/Berlin", "minutes": 30},
            "penalty.shortfall": [[5, 9], ["inf", 99]],
        },
        "tables": {
            "resources": [{"resource": "g", "max_mw": 80, "must_run": True}],
            "demand": {"interval": [1, 2], "mw": [5, 6]},
        },
    },
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_text_file(tmp_path, name):
    (path := tmp_path / name).write_text(SAMPLES[name] if name == "case.m" else json.dumps(SAMPLES[name], indent=1))
    fuzz(path, prepared)


@pytest.mark.parametrize("name", ["released/format_1/case.xlsx", "formats/data/pypsa/storage.nc"])
def test_a_binary_file(tmp_path, name):
    fuzz(Path(shutil.copy(HERE / name, tmp_path)), prepared)


def test_a_study(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        'cases = ["example:three_towns"]\ndays = { first = 2026-07-15, last = 2026-07-15 }\ngap = 0.01\nthreads = 1\n'
        '[designs.a]\nplugins = ["ercot.offer_limits"]\nsettings = { penalty.reserve = 5 }\n'
        '[sweep]\npenalty.shortfall = [500, "hard"]\n[simulate]\nstep = "12h"\nlook_ahead = "1h"\n'
    )
    fuzz(path, lambda path: JobBuilder(read_study(path)))


@pytest.mark.parametrize("name", ["PUB_DAHourlyIntertieLMP_20260715.xml", "PUB_DAHourlyORLMP_20260715.csv"])
def test_an_ieso_report(tmp_path, name):
    path = Path(shutil.copy(example_folder("ieso_day_ahead") / "reports" / name, tmp_path))
    fuzz(path, lambda path: read_reports([path], Notes()))


@pytest.mark.parametrize("name", ["usep.csv", "cap_parameters.csv"])
def test_a_singapore_market_download(tmp_path, name):
    fuzz(Path(shutil.copy(HERE / "sg_mce/data" / name, tmp_path)), lambda path: read_downloads(path, notes=Notes()))


@settings(seeded, max_examples=300)
@given(
    st.decimals(-(10**9), 10**9, places=2),
    st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    st.sampled_from(["{}", "${}", "{} €"]),
)
def test_a_number_with_two_decimals_is_parsed_in_any_locale(number, marks, form):
    text = form.format(f"{number:,.2f}".translate(str.maketrans(",.", marks)))
    assert NumberStyle([text], decimal_comma_likely=False).parse(text) == float(number)


@settings(seeded, max_examples=300)
@given(
    st.lists(
        st.sampled_from([*EDGE_CASE_TOKENS, *"0123456789:/.-T ", "Mar", "PM", "UTC", "24:00", "+01"]), max_size=12
    ).map("".join)
)
def test_any_text_parses_as_a_date_or_gives_advice(text):
    try:
        message = parse_moment(text).isoformat()
    except ValueError as error:
        message = str(error)
    assert re.match(r"\d{4}-\d\d-\d\dT|.*(write|give) ", message)
