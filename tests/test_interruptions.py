"""Results survive Ctrl-C, a killed process, a full disk and concurrent runs."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading

import pytest

import mkt
from mkt.formats import atomic_writes
from mkt.testing import sample_case
from small import audit, lmp, solve, unit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they use Linux's signals and limits")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".nc"}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("saved") for _ in range(2)]
    for folder, price in zip(folders, (20, 50), strict=True):
        solve([unit("g", (100, price))], [50]).save(folder)
    return folders


@pytest.fixture
def default_sigint_handler():
    """Restore Python's SIGINT handler: a test run in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def ctrl_c_during(phase, times=1):
    left = [signal.SIGINT] * times

    def progress(now, gap):
        while now == phase and left:
            signal.raise_signal(left.pop())

    return progress


@pytest.mark.usefixtures("default_sigint_handler")
def test_ctrl_c_keeps_the_incumbent_only_in_the_published_pass():
    case = sample_case()
    with pytest.raises(mkt.Interrupted) as stop:
        mkt.solve(case, progress=ctrl_c_during("pricing"))
    assert stop.value.result.summary["interrupted"]
    audit(case, stop.value.result)
    # Nothing is kept with no incumbent yet, after a second Ctrl-C, or in the commitment pass before ERCOT's SCED.
    for plugins, progress in (
        ([], ctrl_c_during("LP relaxation")),
        ([], ctrl_c_during("pricing", 2)),
        (["ercot"], ctrl_c_during("pricing")),
    ):
        with pytest.raises(KeyboardInterrupt) as stop:
            mkt.solve(case, plugins, progress=progress)
        assert stop.type is KeyboardInterrupt


# Saves one result over another again and again, each time in a child that is killed one step later.
KILLED_AT_EACH_STEP = """
import itertools, os, shutil, signal, sys
import mkt

new = mkt.load(sys.argv[2])
for step in itertools.count():
    shutil.copytree(sys.argv[1], out := f"{step}/out")
    if not (child := os.fork()):
        steps = itertools.count()

        def hook(event, arguments):
            writes = event == "open" and ".mkt-" in str(arguments[0]) and str(arguments[0]).endswith(".nc")
            moves = event.startswith(("os.ren", "os.rm", "shutil.", "ctypes.dlsym"))
            if (writes or moves) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)
        new.save(out)
        os._exit(0)
    if os.waitpid(child, 0)[1] == 0:
        break
"""


def test_a_kill_at_any_step_leaves_the_old_result_or_the_new(saved, tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_AT_EACH_STEP, *saved], cwd=tmp_path, check=True, timeout=300)
    places = sorted(tmp_path.glob("*/out"), key=lambda place: int(place.parent.name))
    whole = [contents(folder) for folder in saved]
    which = [whole.index(contents(place)) for place in places]
    assert (which, min(which.count(0), which.count(1)) > 2) == (sorted(which), True)
    assert [lmp(mkt.load(place))[0] for place in places] == [(20, 50)[at] for at in which]

    # A later command removes the staging folder that a killed command left.
    (staging,) = (littered := places[which.index(1) - 1]).parent.glob(".*")
    os.utime(staging, (0, 0))
    mkt.load(saved[1]).save(littered)
    assert list(littered.parent.iterdir()) == [littered]


@pytest.mark.parametrize("max_bytes", [100, 20_000])
def test_a_full_disk_leaves_the_old_result(saved, tmp_path, max_bytes):
    """A cap on a file's size fails a write as a full disk does: that of the first table, or that of result.nc."""
    out = shutil.copytree(saved[0], tmp_path / "out")
    capped = f"import resource, mkt.cli; resource.setrlimit(resource.RLIMIT_FSIZE, ({max_bytes},) * 2); mkt.cli.main()"
    command = [sys.executable, "-B", "-c", capped, "solve", "example:three_towns", "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, "out cannot be written" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert (contents(out), list(tmp_path.iterdir())) == (contents(saved[0]), [out])


def test_two_runs_into_one_folder_do_not_mix(saved, tmp_path):
    together, out = threading.Barrier(2), tmp_path / "out"

    def write(source):
        with atomic_writes.replacing(out) as folder:
            shutil.copytree(source, folder, dirs_exist_ok=True)
            together.wait(60)
        done.append(source)

    for _ in range(10):
        done, writers = [], [threading.Thread(target=write, args=[source]) for source in saved]
        for step in (threading.Thread.start, threading.Thread.join):
            for writer in writers:
                step(writer)
        assert (len(done), contents(out) in map(contents, saved), list(tmp_path.iterdir())) == (2, True, [out])


def test_where_folders_cannot_be_swapped_a_failed_move_puts_the_old_one_back(saved, tmp_path, monkeypatch):
    out, new = shutil.copytree(saved[0], tmp_path / "out"), mkt.load(saved[1])
    monkeypatch.setattr(atomic_writes, "_swap", lambda *_: False)
    with monkeypatch.context() as patch:
        moves = os.rename

        def fails(source, target):
            if source.name == "new" and not target.exists():
                raise OSError(5, "Input/output error")
            moves(source, target)

        patch.setattr(os, "rename", fails)
        with pytest.raises(mkt.InputError, match="Input/output"):
            new.save(out)
    assert contents(out) == contents(saved[0])
    new.save(out)
    assert json.loads((out / "summary.json").read_text())["cost"] == 50 * 50
