"""Clear a long case in rolling windows, and follow it with real-time dispatch."""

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
from mkt.results.tables import frames_of, write_files
from mkt.run.api import chosen, cleared
from mkt.run.preparation import Location, Run, logger, selected
from mkt.run.result import Result
from mkt.settlement.two_settlement import two_settlement
from mkt.studies.checkpoints import Pieces, Progress, working_on
from mkt.studies.durations import Duration
from mkt.studies.fingerprints import fingerprint
from mkt.studies.simulation.real_time import Actual, RealTime
from mkt.studies.simulation.rolling import DAY_AHEAD, REAL_TIME, Rolling, spans
from mkt.studies.simulation.stitching import stitch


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
    """Clear a case a `step` at a time, each from where the last one ended, and write the whole to the folder `out`.

    Windows that an earlier call finished are used again, if nothing that went into them has changed. The gap and the
    time limit hold for each window. With `real_time`, its result is in `out/real_time`, and the one that is returned
    has the table `two_settlement`. `progress` is told the windows done, their number, and what has just happened.
    """
    spec, options = DesignSpec.of(design, plugins, without, prefer, settings), Options(gap, time_limit, threads, solver)
    result = simulated(case, Path(out), spec, (step, look_ahead), real_time, options, progress or (lambda *_: None))
    for warning in result.summary["warnings"]:
        logger.warning(warning)
    return result


def simulated(
    case: Case | Source | Location,
    out: Path,
    spec: DesignSpec,
    lengths: tuple[str, str],
    real_time: RealTime | None,
    options: Options,
    progress: Progress,
) -> Result:
    """Do what `simulate` does. `lengths` are the step and the look-ahead."""
    step, look_ahead = Duration.parse(lengths[0], "step"), Duration.parse(lengths[1], "look-ahead")
    with working_on(out, "simulation") as pieces:
        run = Run(case, selected(spec), spec.settings)
        market = Rolling(DAY_AHEAD, spans(run, step, look_ahead))
        with _in_real_time():
            actual = real_time and Actual(real_time, case, run, DesignSpec.of(real_time.design))
        clearing = _Clearing(pieces, options, progress, len(market.spans) + (actual.windows if actual else 0))
        result = clearing.of(market, step, look_ahead)
        dispatch = actual and _follow(result, actual, clearing)
        with pieces.publishing(clearing.names) as folder:
            write_files(result, folder)
            if dispatch:
                (folder / REAL_TIME).mkdir()
                write_files(dispatch, folder / REAL_TIME)
    return result


@contextmanager
def _in_real_time() -> Iterator[None]:
    """The flags that a message suggests must be those of real time."""
    try:
        yield
    except InputError as error:
        problems = list(error.problems)
        for flag in ("plugins", "without", "prefer", "set"):
            problems = [text.replace(f"--{flag}", f"--real-time-{flag}") for text in problems]
        raise InputError(
            *(f"In real time: {text}".replace("-real-time-set time.days", "-set time.days") for text in problems)
        ) from None


class _Clearing:
    """Clears the windows that are not saved yet."""

    def __init__(self, pieces: Pieces, options: Options, progress: Progress, total: int) -> None:
        self._pieces, self._options, self._progress, self._total = pieces, options, progress, total
        self.names: list[str] = []
        progress(0, total, "")

    def of(self, market: Rolling, step: Duration, look_ahead: Duration) -> Result:
        """Return a market's whole result."""
        before = len(self.names)
        result = stitch(market, market.walk(lambda number, run: self._window(market, number, run)))
        windows = [
            {"folder": name, "intervals": span.count, "kept": span.kept}
            for name, span in zip(self.names[before:], market.spans, strict=True)
        ]
        ahead = look_ahead.text if market.is_one_case else None
        result.summary["simulation"] |= {"step": step.text, "look_ahead": ahead, "windows": windows}
        return result

    def _window(self, market: Rolling, number: int, run: Run) -> Result:
        digest = fingerprint(case_data(run.given).source, run.selection, chosen(self._options))
        name = f"{market.name}-{number + 1:04d}-{digest}"
        if (result := self._pieces.find(name)) is not None:
            outcome = "saved earlier"
        else:
            result = cleared(run, dataclasses.replace(self._options, started=time.monotonic()))
            result.save(self._pieces.place(name))
            outcome = f"{result.summary['status']} in {result.summary['timings']['total']:.1f} s"
        self.names.append(name)
        # A model is full of cycles, and Python would let those of many windows pile up.
        gc.collect()
        self._progress(len(self.names), self._total, f"{market.title(number)}: {outcome}")
        return result


def _follow(result: Result, actual: Actual, clearing: _Clearing) -> Result:
    """Dispatch in real time, and add the settlement between the two markets to the first one's result."""
    market = actual.following(result)
    dispatch = clearing.of(market, actual.step, actual.look_ahead)
    dispatch.summary["simulation"] |= actual.record
    frames_of(result)["two_settlement"], books = two_settlement(result, dispatch, market.horizon)
    result.summary["tables"].append("two_settlement")
    result.summary["simulation"]["two_settlement"] = books
    warnings = [text for text in dispatch.summary["warnings"] if text not in result.summary["warnings"]]
    if dispatch.dataset["other_revenue"].any():
        warnings.append("The two-settlement leaves out what rules pay beyond the prices of energy and products.")
    result.summary["warnings"] += [f"In real time: {text}" for text in warnings]
    return dispatch
