"""The docs' commands and code run, and their reference is that of the code."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

import reference
from mkt.packs.discovery import load_pack
from mkt.packs.implementations import HOOKS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("*/*/README.md"))]
PAGES = [page for page in dict.fromkeys(PAGES) if ".venv" not in page.parts]
BLOCK = re.compile(r'^```(console|python|toml title="(.+?)")\n(.*?)^```', re.DOTALL | re.MULTILINE)


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def named(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text(page))], ids=named)
def test_a_page_runs_from_top_to_bottom(page, mkt_cli, tmp_path):
    """Its files are saved, its commands print what it shows, and its code checks its own answers."""
    names, code = {"__name__": "example"}, ""
    with contextlib.chdir(tmp_path):
        for kind, file, block in BLOCK.findall(text(page)):
            if file:
                Path(file).write_text(block, encoding="utf-8")
            elif kind == "python":
                exec(block, names)
                code += block
            else:
                run_commands(block, mkt_cli)
    assert not code or "assert" in code


def run_commands(block, mkt_cli):
    for entry in block.split("$ mkt ")[1:]:
        command, *shown = entry.splitlines()
        run = mkt_cli(*shlex.split(command))
        assert run.code == 0, run.err
        assert [line for line in shown if line != "..." and line not in run.out.splitlines()] == [], run.out


def test_the_readme_shows_what_the_demo_runs():
    command = re.search(r"\$ (mkt .*)", text("README.md"))[1]
    assert f"$(BIN)/{command}\n" in text("Makefile")


def test_the_reference_is_that_of_the_code():
    """Writing it fails if a setting or column has no description."""
    pages = reference.pages()
    assert sorted(pages) == sorted(path.name for path in reference.FOLDER.iterdir())
    assert [name for name, content in pages.items() if text(reference.FOLDER / name) != content] == [], "run: make docs"


def test_each_hook_is_explained_and_is_used_by_some_rule():
    guide, rules = text("docs/plugins.md"), [rule for name in reference.PACKS for rule in load_pack(name).rules]
    assert [hook for hook in HOOKS if f"`{hook}" not in guide] == []
    assert [hook for hook in HOOKS if not any(hasattr(rule, hook) for rule in rules)] == []


@pytest.mark.parametrize("pack", [reference.STANDARD, *map(load_pack, reference.PACKS)], ids=lambda pack: pack.name)
def test_each_rule_has_its_words_its_formula_and_its_place_in_the_guide(pack):
    assert [rule.id for rule in pack.rules if not (rule.__doc__ and rule.formula)] == []
    if pack is not reference.STANDARD:
        guide = text(f"docs/packs/{pack.name}.md")
        assert [rule.id for rule in pack.rules if not rule.clause or f"`{rule.id}`" not in guide] == []
        tests = "".join(map(text, ROOT.glob(f"tests/{pack.name}/*.py")))
        assert [name for name in re.findall(r"`(test_\w+)`", guide) if f"def {name}(" not in tests] == []


@pytest.mark.parametrize("page", [page for page in PAGES if "docs" not in page.parts], ids=named)
def test_links_outside_the_manual_lead_somewhere(page):
    """mkdocs checks those within it."""
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_singapore_guide_lists_each_default_that_is_in_doubt():
    rows = re.findall(
        r"^\| `(\w+)` \|(.*)\|(.*)\|$", text("docs/packs/sg_mce.md").partition("## Unverified")[2], re.MULTILINE
    )
    listed = {section: [set(re.findall(r"`(\w+)`", cell)) for cell in cells] for section, *cells in rows}
    assert listed == {
        section: [
            {name for name, field in outer.annotation.model_fields.items() if mark in field.description}
            for mark in ("unverified", "our choice")
        ]
        for section, outer in load_pack("sg_mce").settings.model_fields.items()
    }


@pytest.mark.parametrize("name", ["caiso_dame", "sg_mce"])
def test_the_example_needs_no_warning(name, mkt_cli):
    run = mkt_cli("check", f"example:{name}", "--plugins", name)
    assert (run.code, run.err) == (0, "")
