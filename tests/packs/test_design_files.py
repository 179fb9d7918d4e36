"""Designs that are saved, and used by name."""

import json

import pytest

import mkt
from small import case, lmp, near, unit

SHORT = [unit("g", (100, 20))], [125]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_saved_design_is_used_by_name_and_flags_add_to_it(mkt_cli, tmp_path):
    flags = ["--plugins", "caiso_dame.balance_penalty,ercot.power_balance_penalty", "--prefer", "ercot"]
    assert mkt_cli("rules", *flags, "--set", "ercot.version=2021", "--save", "designs/texas").code == 0
    assert mkt_cli("rules", "--save", "designs/texas").code == 2
    made = case([unit("g", (100, 20))], [350])
    # The last step of the curve is the offer cap plus 1, and that cap was 9,000 in 2021.
    assert lmp(mkt.solve(made, design="texas")) == near([9001])
    assert lmp(mkt.solve(made, settings={"ercot.version": "2022"}, design=tmp_path / "designs/texas.toml")) == near(
        [5001]
    )
    summary = json.loads(
        mkt_cli("check", "example:three_towns", "--design", "texas", "--prefer", "caiso_dame", "--json").out
    )
    assert "caiso_dame.balance_penalty" in summary["rules"]
    assert summary["design"]["prefer"] == ["caiso_dame", "ercot"]


def test_a_curve_survives_saving(mkt_cli):
    mkt_cli("rules", "--set", "penalty.shortfall=[[20, 500], [inf, 900]]", "--save", "steps")
    assert lmp(mkt.solve(case(*SHORT), design="steps")) == near([900])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('plugin = ["ercot"]', "mine.toml, plugin: there is no such key here. Did you mean 'plugins'?"),
        ("plugins = [ercot]", "mine.toml is not valid TOML"),
        ("plugins = [1]", "mine.toml, plugins: give names in quotation marks"),
        ("settings = 3", "mine.toml, settings: give a table"),
        ("format = 2", "upgrade mkt-core"),
        ("[settings]\npenalty.shortfal = 3", "Did you mean 'penalty.shortfall'?"),
        (None, "There is no design 'mine'"),
    ],
)
def test_a_faulty_design_is_refused(mkt_cli, tmp_path, text, words):
    if text:
        (tmp_path / "mine.toml").write_text(text)
    run = mkt_cli("solve", "example:three_towns", "--design", "mine")
    assert (run.code, words in run.err) == (2, True), run.err
