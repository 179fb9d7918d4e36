"""The cases in ../shared/cases: each reproduces a pitfall that users of other tools have met, with the right answer."""

import json

import pandas as pd
import pytest

CASES = """
blank_demand blank_ramp column_order commitment_price congested_line european_spreadsheet exact_step hard_shortfall
initial_down_time island matpower_sentinels nested_reserves phase_shift quarter_hour ramp_price shared_headroom
idle_store n_minus_1 short_day startup_limit storage_negative_price unknown_resource zero_reactance
"""
# Files that mkt cannot read yet. It must say so, and give no result.
UNSUPPORTED = """
matpower_arithmetic matpower_dead_branch matpower_unit_rescaling matpower_version_1 pypsa_co2_cap pypsa_link_by_snapshot
pypsa_store_starts_full pypsa_unequal_weights rts_blank_branch_cells rts_blank_renewable_limits rts_curve_above_minimum
rts_hot_start_only rts_one_bus
"""
# For each key of expected.json: the table, the rows of it that count, and the columns of names and of values.
SERIES = {
    "lmp": ("prices", "interval > 0", "bus", "lmp"),
    "energy": ("schedule", "product == 'energy'", "resource", "mw"),
    "flow": ("flows", "interval > 0", "branch", "mw"),
    "shadow_price": ("flows", "interval > 0", "branch", "shadow_price"),
    "product_price": ("product_prices", "region == 'system'", "product", "price"),
}


def test_every_case_is_listed(shared):
    assert sorted((CASES + UNSUPPORTED).split()) == sorted(
        path.parent.name for path in shared.glob("cases/*/expected.json")
    )


@pytest.mark.parametrize("name", UNSUPPORTED.split())
def test_an_unsupported_file_is_refused_and_not_misread(name, shared, mkt_cli, tmp_path):
    folder, out = shared / "cases" / name, tmp_path / "result"
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    run = mkt_cli("solve", folder / expected.get("file", "case"), "--out", out, *expected.get("args", ()))
    assert (run.code, out.exists(), "does not exist" in run.err) == (2, False, False)


@pytest.mark.parametrize("name", CASES.split())
def test_case(name, shared, mkt_cli, tmp_path):
    folder, out = shared / "cases" / name, tmp_path / "result"
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    run = mkt_cli("solve", folder / expected.get("file", "case"), "--out", out, *expected.get("args", ()))
    assert run.code == expected.get("exit", 0), run.err
    assert [word for word in expected.get("message_names", []) if word not in run.err] == []
    assert out.exists() == (run.code == 0)
    if out.exists():
        audit = mkt_cli("verify", folder / expected.get("file", "case"), out)
        assert audit.code == 0, audit.out
    for key in {"cost", "penalty_cost"} & set(expected):
        assert json.loads((out / "summary.json").read_text(encoding="utf-8"))[key] == pytest.approx(expected[key])
    for key in set(SERIES) & set(expected):
        table, rows, names, values = SERIES[key]
        got = pd.read_csv(out / f"{table}.csv", dtype={names: str}).query(rows).groupby(names)[values].agg(list)
        for element, series in expected[key].items():
            assert got[element] == pytest.approx(series, abs=0.01)
