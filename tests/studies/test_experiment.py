"""`mkt experiment`, on a local cluster and on a separate dask scheduler. Both use only the loopback address."""

import contextlib
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import xarray as xr

import mkt
import mkt_ercot
from mkt.studies.experiment import worker
from mkt.studies.experiment.jobs import JobBuilder
from mkt.studies.experiment.study_file import read_study
from mkt.studies.fingerprints import _digest_of_code, software_versions
from small import case, near, unit

STUDY = """
cases = ["short"]
days = { first = 2026-01-01, last = 2026-01-02 }
gap = 0

[designs.standard]

[designs.ercot]
plugins = ["ercot.power_balance_penalty"]

[sweep]
penalty.shortfall = [700, "hard"]
"""


def write_study(folder, study=STUDY, demand=(80, 90, 80, 125)):
    """Two days of two intervals. The last is 25 MW short."""
    shutil.rmtree(folder / "short", ignore_errors=True)
    mkt.write(
        case([unit("g", (100, 20))], list(demand), settings={"time.minutes": 720, "time.start": "2026-01-01"}),
        folder / "short",
    )
    (folder / "study.toml").write_text(study)
    return folder / "study.toml"


def test_a_local_cluster_records_a_failed_run_and_reruns_only_what_changed(tmp_path, mkt_cli):
    run = mkt_cli("experiment", write_study(tmp_path), "--workers", "1")
    assert run.code == 1
    assert "standard, short, 2026-01-02, penalty.shortfall = hard: " in run.out
    with xr.open_dataset(tmp_path / "study_results/experiment.nc") as data:
        assert dict(data["cost"].sizes) == {"design": 2, "case": 1, "day": 2, "penalty.shortfall": 2}
        short = data.sel({"case": "short", "day": "2026-01-02", "penalty.shortfall": "700"}).load()
        assert (data["status"] == "failed").sum() == 1
    # The design with ERCOT's curve has no use for the swept penalty. A 25 MW shortage is on the step at 500.
    assert short["price"].to_numpy().ravel().tolist() == near([20, 700, 20, 500])
    assert short["profit"].sel(resource="g").to_numpy() == near([1200 * 680, 1200 * 480])
    assert short["shortage_mwh"].to_numpy() == near([300, 300])
    runs = pd.read_csv(tmp_path / "study_results/runs.csv")
    assert runs["cost"].dropna().tolist() == near([170 * 240] * 4 + [180 * 240] * 3)
    assert "interval 2" in runs["reason"].dropna().item()
    assert mkt.verify(
        mkt.read(tmp_path / "short", {"time.intervals": 2}), tmp_path / "study_results" / runs["folder"][0]
    )

    again = mkt_cli("experiment", write_study(tmp_path, demand=(80, 90, 80, 95)), "--workers", "1", "--json")
    assert (again.code, json.loads(again.out)["status"]) == (0, "finished")
    assert [line.split(", ")[2] for line in again.err.splitlines() if "saved earlier" in line] == ["2026-01-01"] * 3
    assert mkt.experiment(tmp_path / "study.toml")["highest_price"].max() == near(20)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["short", "study.toml", "study_results"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cases", "case", "case: there is no such key here. Did you mean 'cases'?"),
        ('["short"]', '["shrot"]', "Did you mean 'short'?"),
        ('["short"]', '["short", "short"]', "short is listed twice"),
        ("last = 2026-01-02", "last = 2026-01-03", "it has no day 2026-01-03: it runs from 2026-01-01 to 2026-01-02"),
        ("last = 2026-01-02", "last = 2025-01-03", "days.last: it must be"),
        ("last = 2026-01-02", 'last = "02/01/2026"', "02/01/2026 is not a day"),
        ("gap = 0", "gap = 5", "gap: The gap is 5"),
        ("gap = 0", "gap = ", "is not valid TOML"),
        ("gap = 0", "[simulate]\nstep = '5h'", "The step is 5h, and an interval lasts 720 minutes"),
        ("gap = 0", "[settings]\ntime.days = 3", "days chooses each run's horizon"),
        ("plugins =", "plugin =", "designs.ercot.plugin: there is no such key"),
        ("[designs.standard]", '[designs]\nmine = "mine"', "designs.mine: There is no design 'mine'"),
        ("power_balance_penalty", "power_balance", "design ercot: --plugins: there is no rule"),
        ('penalty"]', 'penalty", "sg_mce"]', 'is written prefer = ["A", "B"]'),
        ("penalty.shortfall", "penalty.shortfal", "Did you mean 'penalty.shortfall'?"),
        ("penalty.shortfall", "sg_mce.energy.voll", "no design has a rule that uses this setting"),
        ('"hard"', '"soft"', "Setting penalty.shortfall = 'soft'"),
        ('[700, "hard"]', "700", "give a list of values"),
    ],
)
def test_a_mistake_in_the_study_is_reported_before_anything_runs(tmp_path, mkt_cli, old, new, words):
    run = mkt_cli("experiment", write_study(tmp_path, STUDY.replace(old, new)))
    assert (run.code, words in run.err, "study.toml" in run.err) == (2, True, True), run.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["short", "study.toml"]


def test_a_pack_s_data_files_are_part_of_its_fingerprint(tmp_path, monkeypatch):
    (tmp_path / "__init__.py").touch()
    monkeypatch.setitem(sys.modules, "edited", SimpleNamespace(__file__=tmp_path / "__init__.py"))
    digests = set()
    for cap in (1000, 2000, 1000):
        (tmp_path / "caps.csv").write_text(f"cap\n{cap}\n")
        digests.add(_digest_of_code.__wrapped__("edited"))
    assert len(digests) == 2


def test_a_run_may_be_a_simulation_and_a_worker_checks_its_own_software(tmp_path):
    jobs = JobBuilder(read_study(write_study(tmp_path, 'cases = "short"\n[simulate]\nstep = "1d"')))
    job = pickle.dumps(jobs.job(jobs.points[0]))
    summary = json.loads(worker.run_job("run", job, software_versions([])).files["summary.json"])
    assert (len(summary["simulation"]["windows"]), summary["cost"]) == (2, near(350 * 240))
    assert "core is 0.1" in worker.run_job("run", job, software_versions([]) | {"core": "0.0"}).reason


def test_a_day_sliced_from_rts_gmlc_equals_the_day_read_directly(shared, tmp_path):
    data = shared / "data/rts_gmlc"
    jobs = JobBuilder(read_study(write_study(tmp_path, f"cases = '{data}'\ndays = [2020-07-04, 2020-07-06]")))
    sliced, read = mkt.Case(jobs.job(jobs.points[1]).source), mkt.read(data, {"time.start": "2020-07-06"})
    assert (sliced.horizon, sliced.demand.equals(read.demand), sliced.fleet.upper.equals(read.fleet.upper)) == (
        read.horizon,
        True,
        True,
    )
    assert sliced.array("requirements", "mw").equals(read.array("requirements", "mw"))


@pytest.fixture
def dask(tmp_path):
    """Start a dask command in its own empty folder, and kill it after the test."""
    with contextlib.ExitStack() as stack:

        def start(*words, **environment):
            (folder := tmp_path / f"dask{len(list(tmp_path.glob('dask*')))}").mkdir()
            command = [
                Path(sys.executable).with_name("dask"),
                *words,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            log = stack.enter_context((folder / "log").open("w"))
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stderr=log, env=os.environ | environment)
            )
            stack.callback(process.kill)
            return process, folder / "log"

        yield start


def wait_for_log(log, words):
    """Wait for a line of a log, and return its last word."""
    for _ in range(1200):
        if found := [line for line in log.read_text().splitlines() if words in line]:
            return found[0].split()[-1]
        time.sleep(0.1)
    pytest.fail(log.read_text())


def test_a_scheduler_survives_a_killed_worker_and_a_version_mismatch_is_refused(tmp_path, dask):
    address = wait_for_log(dask("scheduler", "--port", "0")[1], "Scheduler at:")
    workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    for _, log in workers:
        wait_for_log(log, "Registered to")
    prices = list(range(1000, 1008))
    study = write_study(
        tmp_path, f'cases = "short"\n[designs.a]\nplugins = "ercot.offer_limits"\n[sweep]\npenalty.shortfall = {prices}'
    )

    def stop_one(done, total, what):
        if done == 2:
            workers[0][0].kill()

    data = mkt.experiment(study, scheduler=address, progress=stop_one)
    assert data["highest_price"].to_numpy().ravel() == near(prices)
    assert (workers[0][0].wait(10) != 0, workers[1][0].poll()) == (True, None)

    edited = shutil.copytree(Path(mkt_ercot.__file__).parent, tmp_path / "edited/mkt_ercot")
    (edited / "__init__.py").write_text((edited / "__init__.py").read_text() + "# Edited.\n")
    path = os.pathsep.join(filter(None, (str(edited.parent), os.environ.get("PYTHONPATH"))))
    wait_for_log(dask("worker", address, "--nthreads", "1", "--no-nanny", PYTHONPATH=path)[1], "Registered to")
    with pytest.raises(
        mkt.InputError, match=r"Worker tcp://127.0.0.1:\d+: ercot is 0.1.0\+\w+ there, and 0.1.0\+\w+ here"
    ):
        mkt.experiment(study, tmp_path / "other", scheduler=address)
