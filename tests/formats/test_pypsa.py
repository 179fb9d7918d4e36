"""The PyPSA reader, against PyPSA's own answers. `data/pypsa/make.py` made the networks and the answers."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mkt
from mkt.case.case import case_data
from mkt.formats.pypsa import reader as pypsa

DATA = Path(__file__).parent / "data" / "pypsa"
ANSWERS = json.loads((DATA / "answers.json").read_text())
# These share their energy between two intervals of one price, in any proportion.
TIED = ("water", "contract")


@pytest.fixture
def edited(tmp_path):
    """Read a network with some variables replaced. A dict gives a series to each member that it names."""

    def read(name, attrs=(), drop=(), **changes):
        dataset = xr.load_dataset(DATA / f"{name}.nc", engine="scipy").drop_vars(drop).drop_encoding()
        for key, value in changes.items():
            if isinstance(value, dict):
                dataset = dataset.drop_vars([key, f"{key}_i"], errors="ignore").assign_coords({f"{key}_i": list(value)})
                dataset[key] = ("snapshots", f"{key}_i"), np.transpose(list(value.values()))
            elif isinstance(value, tuple):
                dataset[key] = value
            else:
                dim = next(d for d in dataset.dims if "_t_" not in d and key.startswith(d.removesuffix("_i") + "_"))
                dataset[key] = dim, np.broadcast_to(value, dataset.sizes[dim]).copy()
        dataset.assign_attrs(dict(attrs)).to_netcdf(tmp_path / "net.nc", engine="scipy")
        return pypsa.read(tmp_path / "net.nc")

    return read


@pytest.mark.parametrize("name", ANSWERS)
def test_cost_prices_and_dispatch_are_those_of_pypsa(name):
    result, answer = mkt.solve(DATA / f"{name}.nc", gap=0), ANSWERS[name]
    assert result.summary["cost"] == pytest.approx(answer["cost"], abs=1e-3)
    for bus, prices in answer["lmp"].items():
        np.testing.assert_allclose(result.prices["lmp"].sel(bus=bus), prices, atol=1e-3, err_msg=bus)
    for unit in answer["mw"].keys() - TIED:
        mw = result.schedule["mw"].sel(resource=unit, product="energy")
        np.testing.assert_allclose(mw, answer["mw"][unit], atol=1e-3, err_msg=unit)
    assert not [text for text in result.summary["warnings"] if "no attribute of PyPSA" in text]


def test_clock_names_and_ac_data():
    case = mkt.read(DATA / "grid.nc")
    assert (case.horizon.start, case.horizon.minutes, case.horizon.count) == (pd.Timestamp("2030-01-07 06:00"), 30, 3)
    assert all(penalty.hard for _, penalty in case.settings.penalty)
    assert case.labels("branch").tolist() == ["1", "2", "3", "4", "xy", "yz", "xz", "Transformer 1", "Transformer 2"]
    ohms = 380**2 / 100
    line = case.table("branches").iloc[0]
    assert line[["reactance", "resistance", "charging"]].tolist() == pytest.approx([20 / ohms, 2 / ohms, 1e-4 * ohms])
    assert case.array("buses", "shunt_mvar").sel(bus="d") == pytest.approx(1e-3 * 110**2)
    assert case.array("buses", "voltage_pu").dropna("bus")["bus"].to_numpy().tolist() == ["a"]
    assert (case.array("demand", "mvar").sel(bus="b") == 40).all()
    assert any("spare is not active" in text for text in case_data(case).source.assumptions)


REFUSED = [
    ("grid", "generators_p_nom_extendable", True, "fix_optimal_capacities"),
    ("grid", "lines_s_nom_extendable", True, "row 1, 2, 3, 4, xy and 2 more"),
    ("grid", "generators_maintainable", True, "cannot honour"),
    ("grid", "generators_p_max_pu", -0.5, "below p_min_pu"),
    ("grid", "generators_p_set", 1000.0, "outside"),
    ("grid", "generators_p_nom", np.nan, "NaN"),
    ("grid", "generators_marginal_cost_quadratic", -1.0, "not convex"),
    ("grid", "generators_t_ramp_limit_up", {"cheap": [0.1, 0.2, 0.1]}, "row cheap"),
    ("grid", "loads_bus", "nowhere", "no such bus"),
    ("grid", "lines_type", "unheard of", "standard type"),
    ("grid", "links_bus2", ["", "a"], "row both"),
    ("grid", "links_efficiency", 0.9, "row both.*create energy"),
    ("grid", "links_efficiency", [3.0, 1.0], "at most 1"),
    ("grid", "links_marginal_cost", 2.0, "row both.*earn"),
    ("grid", "links_t_p_max_pu", {"in": [1, 0.5, 1]}, "by snapshot"),
    ("grid", "links_committable", True, "cannot honour"),
    ("grid", "links_ramp_limit_up", 0.1, "cannot honour"),
    ("grid", "links_delay", 1, "cannot honour"),
    ("grid", "transformers_phase_shift_max", 10.0, "does not choose"),
    ("grid", "transformers_t_phase_shift", {"1": [0, 1.0, 2]}, "by snapshot"),
    ("commitment", "generators_t_start_up_cost", {"gas": [1.0, 2] * 4}, "row gas"),
    ("commitment", "generators_p_nom_mod", 10.0, "modules"),
    ("storage", "storage_units_spill_cost", 1.0, "row dam"),
    ("storage", "storage_units_marginal_cost_storage", 1.0, "cannot honour"),
    ("storage", "storage_units_t_p_set", {"dam": [np.nan, 1, 1, 1, 1]}, "snapshot 2"),
    ("storage", "storage_units_efficiency_store", 0.0, "row battery, pumped,"),
    ("storage", "stores_e_min_pu", -1.0, "less than nothing"),
    ("storage", "stores_e_nom", np.inf, "needs a size"),
]


@pytest.mark.parametrize(("name", "key", "value", "words"), REFUSED, ids=[row[1] for row in REFUSED])
def test_what_cannot_be_honoured_is_refused_by_name(edited, name, key, value, words):
    component, attribute = re.fullmatch(r"(storage_units|[a-z]+)_(?:t_)?(.+)", key).groups()
    with pytest.raises(mkt.InputError, match=words) as refusal:
        edited(name, **{key: value})
    assert re.match(rf"net.nc, {component}, row .*, column {attribute}\b", str(refusal.value))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"snapshots_objective": [0.5, 1, 0.5]}, "row 2, column objective"),
        ({"snapshots_period": 2030}, "investment_periods"),
        ({"scenario_weight": ("scenario", [0.5, 0.5])}, "scenarios"),
        ({"processes_i": ("processes_i", ["smelter"])}, "row smelter"),
        ({"pipes_i": ("pipes_i", ["one"])}, "pipes_i belongs to no component"),
        ({"lines_r": 0.0}, "row xz, column x: the branch closes a loop"),
        ({"drop": ["buses_i"]}, "holds no buses"),
        (
            {
                "breakpoint": ("breakpoint", [0, 1]),
                "generators_pw_marginal_cost_i": ("generators_pw_marginal_cost_i", ["dear"]),
                "generators_pw_marginal_cost": (("breakpoint", "generators_pw_marginal_cost_i"), [[1.0], [2.0]]),
            },
            "row dear, column marginal_cost: mkt does not read piecewise",
        ),
    ],
)
def test_networks_that_are_refused(edited, changes, words):
    with pytest.raises(mkt.InputError, match=words):
        edited("grid", **changes)


def test_a_weighting_matters_only_where_it_is_used(edited):
    assert edited("grid", snapshots_stores=1.0).settings["time.minutes"] == 30
    with pytest.raises(mkt.InputError, match="column stores"):
        edited("storage", snapshots_stores=1.0)


def test_the_snapshot_weighting_overrides_the_timestamps(edited):
    source = edited("grid", snapshots_objective=1.0)
    assert source.settings["time.minutes"] == 60
    assert "time.start" not in source.settings
    assert any("not 1 h apart" in text for text in source.warnings)


def test_a_global_constraint_is_refused_unless_it_cannot_bind(edited):
    def capped(tonnes):
        return edited(
            "grid",
            carriers_i=("carriers_i", ["gas"]),
            carriers_co2_emissions=0.2,
            generators_carrier=["gas", "", "", ""],
            generators_efficiency=0.5,
            global_constraints_i=("global_constraints_i", ["cap"]),
            global_constraints_sense="<=",
            global_constraints_constant=tonnes,
        )

    # At most 900 MW / 0.5 x 0.2 t/MWh x 1.5 h = 540 t.
    assert any("cap cannot bind" in text for text in capped(541.0).assumptions)
    with pytest.raises(mkt.InputError, match="global_constraints, row cap"):
        capped(539.0)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("grid", {"buses_country": "DE"}, "buses: country is no attribute"),
        ("grid", {}, "row bank: as in PyPSA's optimisation, g draws no power"),
        ("grid", {"generators_p_nom": np.inf}, "infinite p_nom"),
        ("grid", {"attrs": {"network__linearized_uc": 1}}, "wholly on or off"),
        ("commitment", {"drop": ["generators_ramp_limit_start_up"]}, "row coal, gas: PyPSA also keeps output above"),
    ],
)
def test_warnings(edited, name, changes, words):
    source = edited(name, **changes)
    assert any(words in text for text in source.warnings)
    mkt.Case(source)


def test_a_static_set_point_fixes_the_dispatch_only_from_pypsa_1(edited):
    new, old = (edited("grid", {"network_pypsa_version": v}, generators_p_set=7.0) for v in ("1.0.0", "0.35.1"))
    assert mkt.Case(new).table("resources")["max_mw"].tolist() == [7] * 4
    assert mkt.Case(old).table("resources")["max_mw"].tolist() == [900, 400, 300, 300]
    assert any("before PyPSA 1.0" in text for text in old.warnings)


@pytest.mark.parametrize("name", ["grid", "dispatch"])
@pytest.mark.parametrize("share", [0.002, 0.3, 0.9])
def test_a_truncated_file_is_refused(tmp_path, name, share):
    data = (DATA / f"{name}.nc").read_bytes()
    (tmp_path / "net.nc").write_bytes(data[: int(len(data) * share)])
    with pytest.raises(mkt.InputError, match="damaged"):
        mkt.read(tmp_path / "net.nc")
