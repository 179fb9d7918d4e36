"""`mkt.simulate`: clear the day-ahead market on a rolling horizon, then dispatch and settle real time."""

import dataclasses
import gc
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mkt.case.case import Case, case_data
from mkt.case.source import Source
from mkt.engine.options import Options
from mkt.errors import InputError
from mkt.packs.design_file import DesignName, DesignSpec
from mkt.packs.rule import Pack
from mkt.results.tables import extra_tables, write_files
from mkt.run.api import clear_run, describe_options
from mkt.run.preparation import Location, Run, logger, select_design
from mkt.run.result import Result
from mkt.settlement.two_settlement import two_settlement
from mkt.studies.checkpoints import Checkpoints, Progress, open_checkpoints
from mkt.studies.durations import Duration
from mkt.studies.fingerprints import fingerprint
from mkt.studies.simulation.real_time import RealTime, RealTimeCases
from mkt.studies.simulation.rolling import DAY_AHEAD, REAL_TIME, RollingHorizon, split_into_windows
from mkt.studies.simulation.stitching import stitch_windows


def simulate(
    case: Case | Location,
    out: str | os.PathLike[str],
    plugins: Iterable[str | Pack] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
    prefer: Iterable[str] = (),
    design: DesignName | None = None,
    step: str = "1d",
    look_ahead: str = "0h",
    real_time: RealTime | None = None,
    gap: float = 0.001,
    time_limit: float | None = None,
    threads: int = 1,
    solver: str = "highs",
    progress: Progress | None = None,
) -> Result:
    """Simulate a market on a rolling horizon, write the result to the folder `out`, and return it.

    Each window is a unit commitment (SCUC) and dispatch of one `step` plus the `look_ahead`. Only the step is binding,
    and its final state is the next window's initial condition. The design and solver arguments are those of
    `mkt.solve`; `gap` and `time_limit` apply to each window. A window that an earlier call saved is reused if its
    inputs are unchanged.

    With `real_time`, real-time dispatch follows. Its result is in `out/real_time`, and the returned day-ahead result
    has the table `two_settlement`. `progress(done, total, message)` is called after each window.
    """
    spec, options = DesignSpec.of(design, plugins, without, prefer, settings), Options(gap, time_limit, threads, solver)
    result = run_simulation(
        case, Path(out), spec, (step, look_ahead), real_time, options, progress or (lambda *_: None)
    )
    for warning in result.summary["warnings"]:
        logger.warning(warning)
    return result


def run_simulation(
    case: Case | Source | Location,
    out: Path,
    spec: DesignSpec,
    lengths: tuple[str, str],
    real_time: RealTime | None,
    options: Options,
    progress: Progress,
) -> Result:
    """Run `simulate` with its design and options already parsed. `lengths` is (step, look-ahead)."""
    step, look_ahead = Duration.parse(lengths[0], "step"), Duration.parse(lengths[1], "look-ahead")
    with open_checkpoints(out, "simulation") as checkpoints:
        run = Run(case, select_design(spec), spec.settings)
        market = RollingHorizon(DAY_AHEAD, split_into_windows(run, step, look_ahead))
        with _real_time_errors():
            actual = real_time and RealTimeCases(real_time, case, run, DesignSpec.of(real_time.design))
        solver = _WindowSolver(
            checkpoints, options, progress, len(market.spans) + (actual.window_count if actual else 0)
        )
        result = solver.clear_market(market, step, look_ahead)
        dispatch = actual and _run_real_time(result, actual, solver)
        with checkpoints.publish(solver.names) as folder:
            write_files(result, folder)
            if dispatch:
                (folder / REAL_TIME).mkdir()
                write_files(dispatch, folder / REAL_TIME)
    return result


@contextmanager
def _real_time_errors() -> Iterator[None]:
    """Rewrite input errors so that they suggest the `--real-time-...` flags."""
    try:
        yield
    except InputError as error:
        problems = list(error.problems)
        for flag in ("plugins", "without", "prefer", "set"):
            problems = [text.replace(f"--{flag}", f"--real-time-{flag}") for text in problems]
        raise InputError(
            *(f"In real time: {text}".replace("-real-time-set time.days", "-set time.days") for text in problems)
        ) from None


class _WindowSolver:
    """Clears each window that has no checkpoint, and reports progress."""

    def __init__(self, checkpoints: Checkpoints, options: Options, progress: Progress, total: int) -> None:
        self._checkpoints, self._options, self._progress, self._total = checkpoints, options, progress, total
        self.names: list[str] = []
        progress(0, total, "")

    def clear_market(self, market: RollingHorizon, step: Duration, look_ahead: Duration) -> Result:
        """Clear every window of a market, and return the result for the whole horizon."""
        before = len(self.names)
        result = stitch_windows(market, market.roll(lambda number, run: self._clear_window(market, number, run)))
        windows = [
            {"folder": name, "intervals": span.count, "kept": span.binding}
            for name, span in zip(self.names[before:], market.spans, strict=True)
        ]
        ahead = look_ahead.text if market.is_one_case else None
        result.summary["simulation"] |= {"step": step.text, "look_ahead": ahead, "windows": windows}
        return result

    def _clear_window(self, market: RollingHorizon, number: int, run: Run) -> Result:
        digest = fingerprint(case_data(run.given).source, run.selection, describe_options(self._options))
        name = f"{market.name}-{number + 1:04d}-{digest}"
        if (result := self._checkpoints.find(name)) is not None:
            outcome = "saved earlier"
        else:
            result = clear_run(run, dataclasses.replace(self._options, started=time.monotonic()))
            result.save(self._checkpoints.new_folder(name))
            outcome = f"{result.summary['status']} in {result.summary['timings']['total']:.1f} s"
        self.names.append(name)
        # A model has many reference cycles, so without this the models of many windows stay in memory.
        gc.collect()
        self._progress(len(self.names), self._total, f"{market.title(number)}: {outcome}")
        return result


def _run_real_time(result: Result, actual: RealTimeCases, solver: _WindowSolver) -> Result:
    """Dispatch real time and return its result. Add the two-settlement table to the day-ahead `result`."""
    market = actual.rolling_horizon(result)
    dispatch = solver.clear_market(market, actual.step, actual.look_ahead)
    dispatch.summary["simulation"] |= actual.summary_entries
    extra_tables(result)["two_settlement"], totals = two_settlement(result, dispatch, market.horizon)
    result.summary["tables"].append("two_settlement")
    result.summary["simulation"]["two_settlement"] = totals
    warnings = [text for text in dispatch.summary["warnings"] if text not in result.summary["warnings"]]
    if dispatch.dataset["other_revenue"].any():
        warnings.append("The two-settlement omits side payments (other_revenue) that rules make.")
    result.summary["warnings"] += [f"In real time: {text}" for text in warnings]
    return dispatch
