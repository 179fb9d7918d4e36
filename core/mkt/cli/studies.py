"""The commands that make or compare many results."""

import json
from pathlib import Path
from typing import Annotated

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
    design_of,
)

MAX_WARNINGS = 8
Length = Annotated[str | None, typer.Option(metavar="LENGTH", help="As above, for real time. By default 1h.")]
ForRealTime = Annotated[list[str] | None, typer.Option(metavar="...", help="As above, for real time.")]


def compare(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT RESULT...", help="Gains are counted from the first.")
    ],
    as_json: Json = False,
) -> None:
    """Put results side by side, and say how their designs differ."""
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
    step: Annotated[str, typer.Option(metavar="LENGTH", help="How much of each window is kept, as 1d or 6h.")] = "1d",
    look_ahead: Annotated[str, typer.Option(metavar="LENGTH", help="How much further each window looks.")] = "0h",
    actual: Actual = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Follow with real time. Its other flags imply this.")
    ] = False,
    real_time_plugins: ForRealTime = None,
    real_time_without: ForRealTime = None,
    real_time_prefer: ForRealTime = None,
    real_time_set: ForRealTime = None,
    real_time_design: Annotated[str | None, typer.Option(metavar="NAME", help="As above, for real time.")] = None,
    real_time_step: Length = None,
    real_time_look_ahead: Length = None,
    real_time_starts: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Real time may start units that need no longer than this.")
    ] = None,
    gap: Gap = 0.001,
    time_limit: TimeLimit = None,
    threads: Threads = 1,
    solver: Solver = "highs",
    as_json: Json = False,
) -> None:
    """Clear a long case in rolling windows. Run it again to resume."""
    from mkt.cli.progress import counted_progress
    from mkt.cli.startup import import_quickly

    import_quickly()
    from mkt.cli.summary import print_result
    from mkt.studies.simulation import simulate as simulation
    from mkt.studies.simulation.real_time import RealTime

    flags = (real_time_design, real_time_plugins, real_time_without, real_time_prefer, real_time_set)
    later = RealTime(
        actual=actual or (),
        design=vars(design_of(*flags)),
        step=real_time_step,
        look_ahead=real_time_look_ahead,
        starts=real_time_starts or "0h",
    )
    wanted = any((real_time, actual, *flags, real_time_step, real_time_look_ahead, real_time_starts))
    with counted_progress("windows") as progress:
        result = simulation.simulate(
            case,
            out,
            design=vars(design_of(design, plugins, without, prefer, settings)),
            step=step,
            look_ahead=look_ahead,
            real_time=later if wanted else None,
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
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default STUDY_results, beside the study.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running dask scheduler.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Without one, start N here. By default one a core.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a study on dask. Run it again to resume. Exits 1 if a run fails."""
    from mkt.cli.comparisons import print_experiment
    from mkt.cli.progress import counted_progress
    from mkt.run.preparation import logger
    from mkt.studies.experiment.run import conducted, folder_of

    folder = folder_of(study, out)
    with counted_progress("runs") as progress:
        done = conducted(study, folder, scheduler, workers, progress)
    for warning in done.summary["warnings"][:MAX_WARNINGS]:
        logger.warning(warning)
    if len(done.summary["warnings"]) > MAX_WARNINGS:
        logger.warning(f"There are {len(done.summary['warnings']) - MAX_WARNINGS} more in {folder / 'summary.json'}.")
    if as_json:
        print(json.dumps(done.summary, indent=2))
    else:
        print_experiment(done, folder)
    raise typer.Exit(1 if done.summary["experiment"]["failed"] else 0)
