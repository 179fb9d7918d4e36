"""`mkt verify` names the check that a tampered result fails."""

import pytest

import mkt
from caiso_cases import case, intertie_members, plugins, service, transition, with_backstop, zero_price_offers
from mkt.results.folder import write_texts
from small import unit


@pytest.fixture(scope="module")
def cleared():
    """In both intervals: block 30 MW, in 40, capped 60 with 20 of spin, certified 12 of spin, and one 50."""
    units = [
        unit("block", (30, 10), kind="import", hourly=True),
        unit("in", (100, 10), kind="import"),
        unit("capped", (60, 10), max_mw=100, capacity_limit_mw=80),
        unit("certified", (100, 90)),
        unit("one", (50, 10), plant="plant", initial_status_h=5),
        unit("two", (90, 95), plant="plant"),
    ]
    made = case(
        **with_backstop(
            units, zero_price_offers("capped", spin=50) + zero_price_offers("certified", spin=50), 2, spin=20
        ),
        caiso_services=[service("certified", "spin", certified_mw=12)],
        caiso_interties=[{"intertie": "tie", "import_limit_mw": 40}],
        caiso_intertie_members=intertie_members("tie", "in"),
        caiso_plants=[{"plant": "plant"}],
        caiso_transitions=[transition("one", "two")],
    )
    return made, mkt.solve(made, plugins("hourly_blocks interties capacity_limits eligibility multi_stage"), gap=0)


# The backstop makes up each change, so that balances and requirements still hold.
TAMPERED = {
    "a block that changes within its hour": ("block", "energy", -5, "hours", "block"),
    "an import over its intertie's limit": ("in", "energy", 5, "interties", "import_mw"),
    "spin above the capacity limit": ("capped", "spin", 5, "limits", "while it provides an ancillary service"),
    "spin above its certification": ("certified", "spin", 5, "awards", "against its certification"),
    "a plant's output misreported": ("one", "energy", -5, "multi-stage plants", "caiso_stages.csv"),
}


@pytest.mark.parametrize("name", TAMPERED)
def test_a_tampered_schedule_is_rejected(name, cleared, tmp_path):
    (made, result), (resource, product, more, check, words) = cleared, TAMPERED[name]
    tables = {table: result.table(table).copy() for table in result.tables}
    rows = tables["schedule"]
    for who, change in ((resource, more), ("backstop", -more)):
        rows.loc[(rows["resource"] == who) & (rows["product"] == product) & (rows["interval"] == 2), "mw"] += change
    write_texts(tmp_path, result.summary, tables.items())
    verdict = mkt.verify(made, tmp_path)
    assert not verdict
    assert words in "\n".join(verdict.checks[check])
