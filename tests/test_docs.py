"""The docs' commands and code run, and their reference tables are complete."""

import re
import shlex
from pathlib import Path

import pytest

from mkt.case.settings import Settings, setting_keys
from mkt.case.tables import CORE_TABLES
from mkt.packs.design import HOOKS
from mkt_caiso_dame import pack as caiso_dame
from mkt_ercot import pack as ercot
from mkt_ieso_eop import pack as ieso_eop
from mkt_sg_mce import pack as sg_mce

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(language):
    return [
        pytest.param(block, id=f"{page.parent.name}/{page.name}")
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)
    ]


@pytest.mark.parametrize("block", blocks("console"))
def test_commands_run_and_print_what_is_shown(block, mkt_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for entry in block.split("$ mkt ")[1:]:
        command, *shown = entry.splitlines()
        run = mkt_cli(*shlex.split(command))
        assert run.code == 0, run.err
        assert [line for line in shown if line != "..." and line not in run.out.splitlines()] == []


@pytest.mark.parametrize("block", blocks("python"))
def test_code_runs(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert" in block, "an example should check its own answer"
    exec(block, {"__name__": "example"})


def test_the_readme_shows_what_the_demo_runs():
    command = re.search(r"\$ (mkt .*)", text("README.md"))[1]
    assert f"$(BIN)/{command}\n" in text("Makefile")


def test_every_column_setting_and_hook_has_its_entry():
    sections = dict(re.findall(r"## (\S+)\n(.*?)(?=\n## |\Z)", text("docs/case-format.md"), re.DOTALL))
    for table in CORE_TABLES:
        assert re.findall(r"^\| `(\w+)`", sections[f"{table.table}.csv"], re.MULTILINE) == list(table.model_fields)
    assert re.findall(r"^\| `(\S+)`", sections["case.toml"], re.MULTILINE) == list(setting_keys(Settings))
    assert re.findall(r"^\| `(mkt_\w+)\(", text("docs/plugins.md"), re.MULTILINE) == HOOKS


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def sectioned(pack):
    """Return the fields of a pack's settings by `section.name`."""
    return {
        f"{section}.{name}": field
        for section, outer in pack.settings.model_fields.items()
        for name, field in outer.annotation.model_fields.items()
    }


def columns(pack, inputs):
    """Return the (table, column) pairs that a user may give. A table that a pass makes need only be named."""
    return [
        (table.table, name)
        for table in pack.tables
        if not (f"`{table.table}.csv`" in inputs and "Made by" in (table.__doc__ or ""))
        for name in table.model_fields
    ]


@pytest.mark.parametrize("pack", [caiso_dame, ercot, ieso_eop, sg_mce], ids=lambda pack: pack.name)
def test_a_pack_s_readme_covers_its_rules_and_cites_real_tests(pack):
    readme = text(f"plugins/{pack.name}/README.md")
    assert [rule.id for rule in pack.rules if f"`{rule.id}`" not in readme] == []
    tests = "".join(map(text, ROOT.glob(f"tests/{pack.name}/*.py")))
    assert [name for name in re.findall(r"`(test_\w+)`", readme) if f"def {name}(" not in tests] == []


def test_the_ercot_page_covers_each_setting_and_column():
    inputs = text("docs/ercot-input.md")
    assert [key for key in ercot.settings.model_fields if f"`ercot.{key}`" not in inputs] == []
    assert [(table, name) for table, name in columns(ercot, inputs) if f"`{table}.{name}`" not in inputs] == []


def test_the_ontario_page_covers_each_setting_and_column():
    inputs = text("docs/ieso-input.md")
    assert [key for key in ieso_eop.settings.model_fields if f"| `{key}` |" not in inputs] == []
    assert [(table, name) for table, name in columns(ieso_eop, inputs) if f"`{table}.{name}`" not in inputs] == []


def test_the_california_page_covers_each_setting_and_column():
    inputs, fields = text("docs/caiso-input.md"), sectioned(caiso_dame)
    rows = {
        key: rest.lower()
        for keys, rest in re.findall(r"^\| (`.*?) \|(.*)$", inputs, re.MULTILINE)
        for key in re.findall(r"`(\S+)`", keys)
    }
    assert [key for key in fields if key not in rows] == []
    for mark in ("unverified", "second-hand", "our choice"):
        assert [
            key for key, field in fields.items() if mark in field.description.lower() and mark not in rows[key]
        ] == []
    assert [
        (table, name)
        for table, name in columns(caiso_dame, inputs)
        if f"{table}.{name}" not in rows and f"`{name}`" not in rows.get(f"{table}.csv", "")
    ] == []


def test_the_singapore_page_covers_each_setting_and_column():
    fields = {f"sg_mce.{key}": field for key, field in sectioned(sg_mce).items()}
    fields |= {f"{table.table}.{name}": field for table in sg_mce.tables for name, field in table.model_fields.items()}
    rows = re.findall(r"^\| `(\w+\.[\w.]+)(?<!\.csv)` \|.*\| (.*) \|$", text("docs/sg-mce-input.md"), re.MULTILINE)
    assert dict(rows) == {key: field.description for key, field in fields.items()}


def test_the_singapore_readme_lists_each_default_that_is_in_doubt():
    rows = re.findall(r"^\| `(\w+)` \|(.*)\|(.*)\|$", text("plugins/sg_mce/README.md"), re.MULTILINE)
    listed = {section: [set(re.findall(r"`(\w+)`", cell)) for cell in cells] for section, *cells in rows}
    assert listed == {
        section: [
            {name for name, field in outer.annotation.model_fields.items() if mark in field.description}
            for mark in ("unverified", "our choice")
        ]
        for section, outer in sg_mce.settings.model_fields.items()
    }


@pytest.mark.parametrize("name", ["caiso_dame", "sg_mce"])
def test_the_example_needs_no_warning(name, mkt_cli):
    run = mkt_cli("check", f"example:{name}", "--plugins", name)
    assert (run.code, run.err) == (0, "")
