"""One run from end to end: read, validate, choose rules, build, solve, price, assemble."""

import dataclasses
import math
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mkt.case.case import Case
from mkt.case.settings import flatten_settings
from mkt.case.source import Notes
from mkt.engine.backends import model_file
from mkt.engine.interrupt import graceful_interrupt
from mkt.engine.options import Options, Progress, relative_gap
from mkt.errors import Interrupted
from mkt.explanation.price_tracing import trace_prices
from mkt.formats.native.writer import write_case
from mkt.formats.rounding import rounded
from mkt.input_limits import ELEMENTS, check_model
from mkt.packs.design_file import DesignName, DesignSpec
from mkt.packs.hooks import SelfSchedule
from mkt.packs.rule import Pack
from mkt.results.assembly import assemble
from mkt.results.folder import FORMAT
from mkt.results.layouts import LAYOUTS
from mkt.results.totals import totals
from mkt.rules import STANDARD
from mkt.run.passes import ClearedPass, RunState
from mkt.run.preparation import Location, Run, resolve_settings, select, select_design, source_of
from mkt.run.result import Result
from mkt.run.self_scheduling import SelfScheduler


def read(path: Location, settings: Mapping[str, Any] | None = None, plugins: Iterable[str | Pack] = ()) -> Case:
    """Read and validate a case: a folder, a file in any known format or one that `plugins` read, or `example:NAME`."""
    selection, overrides = select(plugins, (), ()), flatten_settings(settings or {})
    resolve_settings(selection, overrides, Notes())
    return Case(source_of(path, overrides, selection))


def write(case: Case, path: Location) -> None:
    """Write a case as a folder, or as one `.xlsx` or `.json` file. Nothing that exists is overwritten."""
    write_case(case, Path(path))


def solve(
    case: Case | Location,
    plugins: Iterable[str | Pack] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
    prefer: Iterable[str] = (),
    design: DesignName | None = None,
    gap: float = 0.001,
    time_limit: float | None = None,
    threads: int = 1,
    solver: str = "highs",
    progress: Progress | None = None,
    write_model: Location | None = None,
) -> Result:
    """Clear a case under the standard market, with the packs and rules in `plugins` laid over it.

    `settings` has the dotted keys of `case.toml`, and wins over it. `without` drops rules; `prefer` names the packs
    that win a slot conflict. All four add to a saved `design`. The SCUC stops at the relative `gap`, or after
    `time_limit` seconds with the best schedule so far. `progress` is told each phase, and the gap so far. Warnings go
    to the logger `mkt`. `write_model` is an `.lp` or `.mps` file for the published pass, or for one that fails.
    Ctrl-C raises `Interrupted` if there is a schedule to keep.
    """
    options = Options(gap, time_limit, threads, solver, progress or Options.progress)
    spec = DesignSpec.of(design, plugins, without, prefer, settings)
    model_path = None if write_model is None else Path(write_model)
    if model_path:
        model_file.check_model_path(model_path)
    options.progress("reading", None)
    source = source_of(case, flatten_settings(spec.settings), selection := select_design(spec))
    run = Run(source, selection, {}, one_model=True)
    try:
        with graceful_interrupt(options.stop):
            result = clear_run(run, options, model_path)
    finally:
        run.log_warnings()
    if options.stop.asked:
        # It may have come after the summary was made.
        result.summary["interrupted"] = True
        raise Interrupted(result)
    return result


def clear_run(run: Run, options: Options, model_path: Path | None = None) -> Result:
    """Clear a prepared case. The time since the options were made counts as reading."""
    check_model(sum(len(run.case.labels(dim)) for dim in ELEMENTS), run.case.horizon.count)
    state = RunState(run, options, {"reading": round(time.monotonic() - options.started, 3)})
    try:
        clearing = state.published_pass()
        state.latest = clearing.cleared.solved.model
    finally:
        if model_path and state.latest:
            model_file.write_model(state.latest.program, model_path)
    case, design = clearing.given, clearing.design
    with state.phase("reporting"):
        derived = {name: case.table(name) for name in run.replaced_in(case)}
        outputs = design.outputs(clearing.solution, clearing.prices, SelfScheduler(design, options.threads))
        outputs.append(("the procedure", derived))
        dataset, frames = assemble(clearing.cleared, outputs, options.threads)
    with state.phase("explaining"):
        causes = trace_prices(clearing.cleared, design.rules)
    if options.stop.asked:
        case.warn("The run was interrupted. This is the best schedule that it had found.")
    summary: dict[str, Any] = {"format": FORMAT, "case": run.case.name, "interrupted": options.stop.asked}
    summary |= _outcome(clearing, state.passes, totals(dataset, frames)) | run.describe()
    summary["design"]["derived"] = list(derived)
    timings = state.timings | {"total": round(time.monotonic() - options.started, 3)}
    summary |= {"options": describe_options(options), "timings": timings, "tables": [*LAYOUTS, *frames]}
    return Result(summary, dataset, frames, causes)


def prepare(
    case: Case | Location,
    plugins: Iterable[str | Pack],
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
) -> tuple[Case, SelfSchedule, dict[str, Any]]:
    """Prepare a case for rules that clear no market, with no standard rule beside them.

    Return the case, the means to solve their models, and a summary. Its notes grow as the rules add to them.
    """
    run = Run(case, select(plugins, without, (), standard=dataclasses.replace(STANDARD, rules=())), settings or {})
    return run.case, SelfScheduler(run.design, 1), run.describe()


def describe_options(options: Options) -> dict[str, Any]:
    """Return the options as a summary has them."""
    limit = options.time_limit if options.time_limit != math.inf else None
    return {"gap": options.gap, "time_limit": limit, "threads": options.threads, "solver": options.solver}


def _outcome(clearing: ClearedPass, passes: list[dict[str, Any]], sums: dict[str, Any]) -> dict[str, Any]:
    penalty = clearing.solution.penalty_cost
    return {
        "status": "optimal" if all(one["optimal"] for one in passes) else "feasible",
        "cost": rounded(clearing.objective - penalty),
        "penalty_cost": rounded(penalty),
        "objective": rounded(clearing.objective),
        "bound": rounded(clearing.bound),
        "step_error": rounded(clearing.step_error),
        "gap": relative_gap(clearing.objective, clearing.bound),
        "pricing": {
            "method": clearing.solution.case.settings.pricing.method,
            "of_schedule": clearing.cleared.pricing.of_schedule,
            "objective": rounded(clearing.cleared.pricing.objective),
            "gap": float(clearing.cleared.pricing.gap),
        },
        "passes": passes,
        **sums,
    }
