"""Benchmarks on RTS-GMLC: a simulation's time per day and peak memory, and an experiment's speed-up on two workers."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

from measure import Measurement, run_once

MKT = str(Path(sys.executable).with_name("mkt"))
CASE = Path(__file__).resolve().parents[2] / "shared" / "data" / "rts_gmlc"
STUDY = """
cases = [{case}]
days = {{ first = 2020-07-01, last = 2020-07-24 }}
gap = 0.01

[designs.standard]

[designs.ercot_curve]
plugins = ["ercot.power_balance_penalty"]
"""


def run(*arguments: object) -> Measurement:
    done = run_once([MKT, *map(str, arguments)])
    if not done.finished:
        sys.exit(f"mkt {arguments[0]}: {done.error}")
    return done


def case_arguments(first: int, days: int) -> list[object]:
    return [CASE, "--gap", 0.01, "--set", f"time.start=2020-07-{first:02}", "--set", f"time.days={days}"]


def benchmark_simulations(scratch: Path) -> None:
    print("\n| Days | Seconds | For each day | Peak MB |\n|---:|---:|---:|---:|")
    for days in (3, 10, 30):
        done = run("simulate", *case_arguments(1, days), "--out", scratch / f"{days}")
        print(f"| {days} | {done.wall_s:.1f} | {done.wall_s / days:.2f} | {done.peak_mb:,.0f} |", flush=True)
    alone = [run("solve", *case_arguments(day, 1), "--out", scratch / "alone", "--json") for day in range(1, 31)]
    wall_s, solve_s = (
        statistics.mean(values) for values in zip(*((one.wall_s, one.timings["total"]) for one in alone), strict=True)
    )
    print(
        f"\nThe same 30 days, each alone: {wall_s:.2f} s a day, or {solve_s:.2f} s without start-up and writing.",
        flush=True,
    )


def benchmark_experiments(scratch: Path) -> None:
    (study := scratch / "study.toml").write_text(STUDY.format(case=json.dumps(str(CASE))))
    one, two = (
        run("experiment", study, "--workers", count, "--out", scratch / f"by_{count}").wall_s for count in (1, 2)
    )
    print(f"\n48 runs take {one:.0f} s with one worker and {two:.0f} s with two: {one / two:.2f} times as fast.")


def main() -> None:
    if not CASE.is_dir():
        print(f"studies: skipped, since {CASE} is absent.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        benchmark_simulations(Path(scratch))
        benchmark_experiments(Path(scratch))


if __name__ == "__main__":
    main()
