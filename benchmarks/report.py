"""Describe the machine and present the measurements."""

import os
import platform
import statistics
import subprocess
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from measure import Measurement

COLUMNS = ("Job", "Program", "Status", "Wall s", "Peak MB", "Objective", "Bound", "Gap", "Building", "Peer / mkt")


@dataclass
class Result:
    job: str
    mkt: Measurement | None = None
    peer_name: str | None = None
    peer: Measurement | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def ratio(self) -> float | None:
        """The peer's wall time over mkt's: a lower bound if the peer ran out of time."""
        if self.mkt and self.mkt.finished and self.peer and (self.peer.finished or self.peer.status == "time limit"):
            return self.peer.wall_s / self.mkt.wall_s
        return None

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"ratio": self.ratio, "building_share": self.mkt and self.mkt.building_share}


def hardware() -> str:
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{_processor()}, {cores} cores, {memory_gb:.0f} GB, {platform.system()} {platform.machine()}"


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"


def versions(python: Path, packages: tuple[str, ...]) -> dict[str, str]:
    """Ask an environment for the versions of its Python and of some packages."""
    script = (
        "import importlib.metadata as m, platform, sys; print(platform.python_version(), *map(m.version, sys.argv[1:]))"
    )
    found = subprocess.check_output([python, "-c", script, *packages], text=True).split()
    return dict(zip(("Python", *packages), found, strict=True))


def markdown(results: list[Result], machine: str, software: dict[str, dict[str, str]]) -> str:
    rows = [COLUMNS, ("---",) * 3 + ("---:",) * (len(COLUMNS) - 3)]
    rows += [row for result in results for row in _rows(result)]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines += ["", f"- Hardware: {machine}. One solver thread."]
    for side, packages in software.items():
        lines.append(f"- Versions, {side}: {', '.join(f'{name} {number}' for name, number in packages.items())}.")
    lines.append("- Times are of the whole process; short runs give the median of several. Building is its share.")
    lines += _mean_ratios(results)
    lines += [f"- `{result.job}`: {note}" for result in results for note in _notes(result)]
    return "\n".join(lines)


def _mean_ratios(results: list[Result]) -> list[str]:
    families: dict[str, list[float]] = {}
    for result in results:
        if result.ratio and "/" in result.job:
            for family in (result.job.partition("/")[0], "all pglib-uc jobs"):
                families.setdefault(family, []).append(result.ratio)
    return [
        f"- Peer / mkt over {family}: geometric mean {statistics.geometric_mean(ratios):.1f}, least {min(ratios):.1f}."
        for family, ratios in sorted(families.items())
    ]


def _rows(result: Result) -> list[tuple[str, ...]]:
    if result.mkt is None:
        return [(result.job, "mkt", "skipped") + ("",) * (len(COLUMNS) - 3)]
    rows = [(result.job, "mkt", *_cells(result.mkt), "")]
    if result.peer:
        ratio = _number(result.ratio, ".1f")
        at_least = "> " if ratio and not result.peer.finished else ""
        rows.append(("", str(result.peer_name), *_cells(result.peer), at_least + ratio))
    return rows


def _cells(run: Measurement) -> tuple[str, ...]:
    return (
        run.status,
        _number(run.wall_s, ".2f"),
        _number(run.peak_mb, ",.0f"),
        _number(run.objective, ",.2f"),
        _number(run.bound, ",.2f"),
        _number(run.gap, ".3%"),
        _number(run.building_share, ".0%"),
    )


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def _notes(result: Result) -> list[str]:
    runs = (("mkt", result.mkt), (result.peer_name, result.peer))
    return result.notes + [f"{name}, {run.error}" for name, run in runs if run and run.error]
