"""The pack on top of a market."""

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


def test_a_unit_held_up_by_its_ramp_has_a_lost_cost():
    slow = unit("slow", (100, 50), initial_mw=100, ramp_down_mw_per_min=0.5)
    result = solve([unit("base", (200, 20)), slow], [120], plugins=["ieso_eop"])
    assert rows(result, "eop", "dam_lc")["eop_mw"].tolist() == near([50, 0])
    assert rows(result, "eop", "rt_loc")["eop_mw"].tolist() == near([50, 70])
    assert rows(result, "eop_payments", "dam_lc")["estimated_payment"].tolist() == near([0, 70 * (50 - 20)])


def test_a_unit_left_off_loses_no_spinning_reserve():
    offers = [*SPIN["offers"], offer("block", "spin", 20, 0)]
    units = [UNITS[0], unit("block", (80, 60), min_mw=50)]
    result = solve(units, [60], offers, requirements=SPIN["requirements"], plugins=["ieso_eop"])
    idle = result.table("eop").query("resource == 'block' and product == '10S'")
    assert (idle["price"].tolist(), idle["eop_mw"].tolist()) == (near([2] * 3), near([0] * 3))


@pytest.fixture(scope="module")
def cleared():
    made = case([unit("base", (100, 20)), unit("peak", (100, 50))], [120])
    return made, mkt.solve(made, ["ieso_eop"])


@pytest.mark.sampled(2)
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
    made, result = cleared
    result.save(tmp_path / "result")
    changed = pd.read_csv(path := tmp_path / "result" / f"{table}.csv")
    changed.loc[0, list(changes)] = list(changes.values())
    changed.to_csv(path, index=False)
    assert mkt.verify(made, tmp_path / "result").checks["eop"]
