"""Time whole processes.

A child's peak memory starts from its parent's, so the harness imports only the standard library.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import IO, Any

SHORT_S = 20.0
REPEATS = 3
# A solver's own limit covers neither building the model nor every phase of the search.
DEADLINE_S = 2400.0
RSS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10
FINISHED = ("optimal", "ok")


@dataclass(frozen=True)
class Measurement:
    status: str
    wall_s: float
    cpu_s: float
    peak_mb: float
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    timings: dict[str, float] | None = None
    error: str | None = None
    all_wall_s: list[float] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.status in FINISHED

    @property
    def building_share(self) -> float | None:
        return self.timings["building"] / self.wall_s if self.timings else None


def measure(command: Sequence[str]) -> Measurement:
    """Run a command, several times if it is short, and return the run of median wall time."""
    runs = [run_once(command)]
    while runs[-1].finished and runs[0].wall_s < SHORT_S and len(runs) < REPEATS:
        runs.append(run_once(command))
    # One failure must not hide behind the runs that went well.
    chosen = sorted(runs, key=lambda run: run.wall_s)[len(runs) // 2] if runs[-1].finished else runs[-1]
    return replace(chosen, all_wall_s=[run.wall_s for run in runs])


def run_once(command: Sequence[str]) -> Measurement:
    # A user's Python caches byte code.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    # Files, because a full pipe would block the child while we wait for it.
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        started = time.perf_counter()
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=environment
        ) as child:
            code, usage = _wait(child)
        wall_s = time.perf_counter() - started
        outcome = _outcome(_text(stdout)) if code == 0 else _failure(code, _text(stderr), wall_s)
    cpu_s = usage.ru_utime + usage.ru_stime
    return Measurement(wall_s=wall_s, cpu_s=cpu_s, peak_mb=usage.ru_maxrss / RSS_PER_MB, **outcome)


def _wait(child: subprocess.Popen[bytes]) -> tuple[int, Any]:
    """Return the exit code and the resources used, which Popen.wait would discard."""
    watchdog = threading.Timer(DEADLINE_S, os.kill, (child.pid, signal.SIGKILL))
    watchdog.start()
    try:
        _, status, usage = os.wait4(child.pid, 0)
    except KeyboardInterrupt:
        child.kill()
        raise
    finally:
        watchdog.cancel()
    child.returncode = os.waitstatus_to_exitcode(status)
    return child.returncode, usage


def _text(stream: IO[bytes]) -> str:
    stream.seek(0)
    return stream.read().decode(errors="replace").strip()


def _outcome(stdout: str) -> dict[str, Any]:
    """Read the JSON object that ends the output. The peers' libraries print before it, and help has none."""
    start = f"\n{stdout}".rfind("\n{")
    if start < 0:
        return {"status": "ok"}
    summary = json.loads(stdout[start:])
    return {key: summary.get(key) for key in ("status", "objective", "bound", "gap", "timings")}


def _failure(code: int, stderr: str, wall_s: float) -> dict[str, Any]:
    if wall_s >= DEADLINE_S:
        return {"status": "time limit", "error": f"killed after {DEADLINE_S:.0f} s"}
    if code < 0:
        return {"status": "failed", "error": f"ended by signal {-code}"}
    last_line = stderr.rpartition("\n")[2]
    return {"status": "failed", "error": f"exit {code}: {last_line}"}
