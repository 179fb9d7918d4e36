"""The EOPs that the pack adds to the result of a clearing, and their audit."""

import pandas as pd
import pytest

import mkt
from small import case, lmp, near, offer, solve, unit

UNITS = [unit("base", (100, 20)), unit("block", (50, 60), min_mw=50)]
SPIN = {"offers": [offer("base", "spin", 20, 2)], "requirements": [{"product": "spin", "mw": 10}]}


def rows(result, table, calculation):
    return result.table(table).query("calculation == @calculation")


def test_a_clearing_gives_its_prices_and_schedules():
    # The block must run for 120 MW, so base is marginal at 70 MW, with room for the spin that it offers at 2.
    result = solve(UNITS, [120], **SPIN, plugins=["ieso_eop"])
    assert lmp(result) == near([20])
    for calculation in ("dam_lc", "rt_lc", "rt_loc"):
        eop = rows(result, "eop", calculation)
        assert eop["product"].tolist() == ["energy", "10S", "energy"]
        assert eop["price"].tolist() == near([20, 2, 20])
        assert eop["eop_mw"].tolist() == eop["schedule_mw"].tolist() == near([70, 10, 50])
        assert eop["eop_profit"].tolist() == near([0, 0, 50 * (20 - 60)])
    assert "ieso_eop.product_10s = spin" in result.summary["assumptions"]


def test_a_unit_at_its_ramp_down_limit_has_a_lost_cost():
    slow = unit("slow", (100, 50), initial_mw=100, ramp_down_mw_per_min=0.5)
    result = solve([unit("base", (200, 20)), slow], [120], plugins=["ieso_eop"])
    assert rows(result, "eop", "dam_lc")["eop_mw"].tolist() == near([50, 0])
    assert rows(result, "eop", "rt_loc")["eop_mw"].tolist() == near([50, 70])
    assert rows(result, "eop_payments", "dam_lc")["estimated_payment"].tolist() == near([0, 70 * (50 - 20)])


def test_an_uncommitted_unit_loses_no_spinning_reserve():
    offers = [*SPIN["offers"], offer("block", "spin", 20, 0)]
    units = [UNITS[0], unit("block", (80, 60), min_mw=50)]
    result = solve(units, [60], offers, requirements=SPIN["requirements"], plugins=["ieso_eop"])
    idle = result.table("eop").query("resource == 'block' and product == '10S'")
    assert (idle["price"].tolist(), idle["eop_mw"].tolist()) == (near([2] * 3), near([0] * 3))


@pytest.fixture(scope="module")
def cleared():
    two_units = case([unit("base", (100, 20)), unit("peak", (100, 50))], [120])
    return two_units, mkt.solve(two_units, ["ieso_eop"])


@pytest.mark.parametrize(
    ("table", "changes"),
    [
        ("eop", {"eop_mw": 110}),
        ("eop", {"eop_mw": 90, "eop_profit": 90 * 30}),
        ("eop", {"schedule_profit": 1}),
        ("eop_payments", {"estimated_payment": 1}),
    ],
)
def test_the_audit_finds_a_changed_number(table, changes, cleared, tmp_path):
    two_units, result = cleared
    result.save(tmp_path / "result")
    changed = pd.read_csv(path := tmp_path / "result" / f"{table}.csv")
    changed.loc[0, list(changes)] = list(changes.values())
    changed.to_csv(path, index=False)
    assert mkt.verify(two_units, tmp_path / "result").checks["eop"]


def test_the_audit_checks_linked_forebays(tmp_path):
    # The peaker sets a price of 50. The downstream unit's 60 MW needs 40 of the upstream unit's 50.
    hydro = [unit("above", (50, 10), forebay="upper"), unit("below", (60, 10), forebay="lower")]
    tables = {
        "ieso_forebays": [{"forebay": "upper"}, {"forebay": "lower"}],
        "ieso_links": [{"upstream": "upper", "downstream": "lower", "lag_h": 1, "ratio": 1.5}],
    }
    cascade = case([*hydro, unit("peak", (100, 50))], [150, 150], **tables)
    result = mkt.solve(cascade, ["ieso_eop"])
    assert rows(result, "eop", "dam_lc")["eop_mw"].tolist()[:4] == near([40, 50, 60, 60])
    result.save(tmp_path / "result")
    assert mkt.verify(cascade, tmp_path / "result")
    changed = pd.read_csv(path := tmp_path / "result" / "eop.csv")
    changed.loc[0, "eop_mw"] = 45
    changed.to_csv(path, index=False)
    assert any("upper to lower (2.4.23)" in fault for fault in mkt.verify(cascade, tmp_path / "result").checks["eop"])
