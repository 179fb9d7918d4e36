"""The commands `mkt compare`, `mkt simulate` and `mkt experiment`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from mkt.cli.options import (
    Actual,
    CaseArgument,
    Design,
    Gap,
    Json,
    Plugins,
    Prefer,
    Set,
    Solver,
    Threads,
    TimeLimit,
    Without,
    design_from_flags,
)

MAX_WARNINGS = 8


def _for_real_time(flag: str, metavar: str, default: str = "") -> Any:
    return typer.Option(metavar=metavar, help=f"Like {flag}, for the real-time market. {default}".strip())


def compare(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT RESULT...", help="Result folders. The first is the baseline.")
    ],
    as_json: Json = False,
) -> None:
    """Compare the costs, prices, uplift and profits of results, and list how their designs differ."""
    from mkt.cli.comparisons import print_comparison
    from mkt.run.preparation import logger
    from mkt.studies import comparison

    compared = comparison.compare(results)
    for warning in compared.warnings:
        logger.warning(warning)
    if as_json:
        print(json.dumps(compared.to_dict(), indent=2))
    else:
        print_comparison(compared)


def simulate(
    case: CaseArgument,
    plugins: Plugins = None,
    without: Without = None,
    prefer: Prefer = None,
    settings: Set = None,
    design: Design = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the simulation here.")] = Path("simulation"),
    step: Annotated[str, typer.Option(metavar="LENGTH", help="The binding part of each window, as 1d or 6h.")] = "1d",
    look_ahead: Annotated[str, typer.Option(metavar="LENGTH", help="The advisory part, after the step.")] = "0h",
    actual: Actual = None,
    real_time: Annotated[
        bool,
        typer.Option("--real-time", help="Add real-time dispatch (SCED). --actual and --real-time-... imply this."),
    ] = False,
    real_time_plugins: Annotated[list[str] | None, _for_real_time("--plugins", "A,B")] = None,
    real_time_without: Annotated[list[str] | None, _for_real_time("--without", "RULE,...")] = None,
    real_time_prefer: Annotated[list[str] | None, _for_real_time("--prefer", "PACK,...")] = None,
    real_time_set: Annotated[list[str] | None, _for_real_time("--set", "KEY=VALUE")] = None,
    real_time_design: Annotated[str | None, _for_real_time("--design", "NAME")] = None,
    real_time_step: Annotated[str | None, _for_real_time("--step", "LENGTH", "By default 1h.")] = None,
    real_time_look_ahead: Annotated[str | None, _for_real_time("--look-ahead", "LENGTH", "By default 1h.")] = None,
    real_time_starts: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH", help="Let real time commit units whose start-up and minimum up times are at most this."
        ),
    ] = None,
    gap: Gap = 0.001,
    time_limit: TimeLimit = None,
    threads: Threads = 1,
    solver: Solver = "highs",
    as_json: Json = False,
) -> None:
    """Simulate the day-ahead market, and optionally real time, on a rolling horizon. Rerun to resume."""
    from mkt.cli.progress import counted_progress
    from mkt.cli.startup import import_quickly

    import_quickly()
    from mkt.cli.summary import print_result
    from mkt.studies.simulation import simulate as simulation
    from mkt.studies.simulation.real_time import RealTime

    flags = (real_time_design, real_time_plugins, real_time_without, real_time_prefer, real_time_set)
    real_time_options = RealTime(
        actual=actual or (),
        design=vars(design_from_flags(*flags)),
        step=real_time_step,
        look_ahead=real_time_look_ahead,
        starts=real_time_starts or "0h",
    )
    with_real_time = any((real_time, actual, *flags, real_time_step, real_time_look_ahead, real_time_starts))
    with counted_progress("windows") as progress:
        result = simulation.simulate(
            case,
            out,
            design=vars(design_from_flags(design, plugins, without, prefer, settings)),
            step=step,
            look_ahead=look_ahead,
            real_time=real_time_options if with_real_time else None,
            gap=gap,
            time_limit=time_limit,
            threads=threads,
            solver=solver,
            progress=progress,
        )
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        print_result(result, out)


def experiment(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="Designs, cases, days and settings to sweep.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The output folder. By default STUDY_results, beside the study file."),
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running dask scheduler.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local workers, without --scheduler. By default one per core.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Sweep designs, cases, days and settings in parallel on dask. Rerun to resume. Exits 1 if a run fails."""
    from mkt.cli.comparisons import print_experiment
    from mkt.cli.progress import counted_progress
    from mkt.run.preparation import logger
    from mkt.studies.experiment.run import output_folder, run_experiment

    folder = output_folder(study, out)
    with counted_progress("runs") as progress:
        done = run_experiment(study, folder, scheduler, workers, progress)
    for warning in done.summary["warnings"][:MAX_WARNINGS]:
        logger.warning(warning)
    if len(done.summary["warnings"]) > MAX_WARNINGS:
        logger.warning(
            f"{len(done.summary['warnings']) - MAX_WARNINGS} more warnings are in {folder / 'summary.json'}."
        )
    if as_json:
        print(json.dumps(done.summary, indent=2))
    else:
        print_experiment(done, folder)
    raise typer.Exit(1 if done.summary["experiment"]["failed"] else 0)
