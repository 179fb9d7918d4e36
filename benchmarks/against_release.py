"""Run benchmark jobs with this mkt and with another, in turn: python benchmarks/against_release.py OTHER_MKT [JOB...]

OTHER_MKT is the `mkt` command of an environment that has an earlier release installed.
"""

import math
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from measure import Measurement, run_once
from run import JOBS, MKT, Job, chosen, mkt_command, warm_up

# Jobs shorter than this are repeated, since start-up noise is a large share of them.
REPEAT_BELOW_S, REPEATS = 6, 3


def in_turn(job: Job, commands: list[str]) -> list[list[Measurement]]:
    """Return the runs of each command. They alternate, so that a slow spell of the machine falls on both."""
    runs: list[list[Measurement]] = [[] for _ in commands]
    with tempfile.TemporaryDirectory() as scratch:
        if job.prepare:
            job = replace(job, case=job.prepare(Path(str(job.case)), Path(scratch)))
        while not runs[0] or (len(runs[0]) < REPEATS and runs[0][0].wall_s < REPEAT_BELOW_S):
            for own, command in zip(runs, commands, strict=True):
                own.append(run_once([command, *mkt_command(job, Path(scratch))[1:]]))
    return runs


def main(other: str, *names: str) -> None:
    warm_up(set())
    run_once([other, "solve", "example:three_towns"])
    print(
        "| Job | Other, s | This, s | This / other | Other, MB | This, MB | Change in objective |\n" + "|---" * 7 + "|"
    )
    ratios = []
    for name, job in (chosen(list(names)) if names else JOBS).items():
        theirs, ours = in_turn(job, [other, str(MKT)])
        before, after = (statistics.median(run.wall_s for run in runs) for runs in (theirs, ours))
        objectives = [math.nan if runs[0].objective is None else runs[0].objective for runs in (theirs, ours)]
        ratios.append(after / before)
        times, memory = (
            f"{before:.2f} | {after:.2f} | {ratios[-1]:.2f}",
            f"{theirs[0].peak_mb:.0f} | {ours[0].peak_mb:.0f}",
        )
        print(f"| {name} | {times} | {memory} | {objectives[1] - objectives[0]:.2f} |", flush=True)
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
