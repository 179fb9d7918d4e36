"""mkt and each pack work when installed outside the checkout, from wheels or from a git URL."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKS = {"caiso_dame": "caiso_dame", "ercot": "ercot_sced", "ieso_eop": "ieso_day_ahead", "sg_mce": "sg_mce"}


def run(*command, cwd):
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GIT_", "PIP_"))}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of only the tracked files, so that a file that was never added to git fails the test."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-z", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / name, folder / name)
    settings = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Add everything"]):
        run("git", *settings, *command, cwd=folder)
    return folder


def wheels(repository, scratch):
    for project in (repository, *(repository / "plugins" / pack for pack in PACKS)):
        # With no option the wheel is built from the source distribution, which tests that too.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch / "dist", project, cwd=scratch)
    return sorted((scratch / "dist").glob("*.whl"))


def git_urls(repository, scratch):
    return [f"git+{repository.as_uri()}", *(f"git+{repository.as_uri()}#subdirectory=plugins/{pack}" for pack in PACKS)]


def new_environment(folder):
    """Return the scripts and packages folders of an environment that borrows our third-party packages.

    The `.pth` files of a borrowed folder are not run, so the editable install of mkt is not importable.
    """
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
    borrowed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(borrowed) + "\n")
    return Path(paths["scripts"]), Path(paths["purelib"])


def install(scripts, *sources, cwd):
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    run(scripts / "python", "-m", "pip", "install", "--ignore-installed", *offline, *sources, cwd=cwd)


@pytest.mark.parametrize("sources", [wheels, git_urls])
def test_an_installed_copy_solves_with_each_pack_and_reports(repository, tmp_path, sources):
    scripts, packages = new_environment(tmp_path / "environment")
    install(scripts, *sources(repository, tmp_path), cwd=tmp_path)

    for name in ("mkt", *(f"mkt_{pack}" for pack in PACKS)):
        script = f"import importlib.util; print(importlib.util.find_spec('{name}').origin)"
        assert Path(run(scripts / "python", "-c", script, cwd=tmp_path).strip()).parent.samefile(packages / name)
        assert (packages / name / "py.typed").is_file()

    for pack in ("caiso_dame", "ercot", "sg_mce"):
        solve = [
            "solve",
            f"example:{PACKS[pack]}",
            "--plugins",
            pack,
            "--set",
            "time.intervals=1",
            "--json",
            "--out",
            "result",
        ]
        summary = json.loads(run(scripts / "mkt", *solve, cwd=tmp_path))
        assert (summary["status"], summary["packs"]) == ("optimal", ["core", pack])
    assert "make-whole" in run(scripts / "mkt", "ieso-eop", "--day-ahead", f"example:{PACKS['ieso_eop']}", cwd=tmp_path)
    run(scripts / "mkt", "report", "result", cwd=tmp_path)
    assert (tmp_path / "result" / "report.html").is_file()


def test_a_new_pack_installs_passes_its_tests_and_solves(repository, tmp_path):
    scripts, _ = new_environment(tmp_path / "environment")
    install(scripts, repository, cwd=tmp_path)
    run(scripts / "mkt", "new-pack", "my_fee", cwd=tmp_path)
    install(scripts, "./my_fee", cwd=tmp_path)
    assert "3 passed" in run(scripts / "python", "-m", "pytest", "-q", "my_fee", cwd=tmp_path)
    solve = ["solve", "example:three_towns", "--plugins", "my_fee", "--set", "my_fee.fee=5", "--json"]
    assert json.loads(run(scripts / "mkt", *solve, cwd=tmp_path))["cost_by_rule"]["my_fee.fee"] > 0


@pytest.mark.parametrize("name", ["My-Pack", "1st", "../up", "", "a__b", "core", "penalty", "ercot", "here"])
def test_a_new_pack_s_name_must_be_valid_and_free(mkt_cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here").mkdir()
    (tmp_path / "here/README.md").write_text("Mine")
    assert mkt_cli("new-pack", name).code == 2
    assert ([path.name for path in tmp_path.rglob("*")], (tmp_path / "here/README.md").read_text()) == (
        ["here", "README.md"],
        "Mine",
    )
