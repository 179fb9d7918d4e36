"""The commands of `mkt`. Each imports its dependencies when it runs, so that `mkt --help` stays fast."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from mkt.case.set_option import parse_assignments
from mkt.cli import studies
from mkt.cli.options import (
    Actual,
    CaseArgument,
    Design,
    Gap,
    Json,
    Plugins,
    Prefer,
    ResultArgument,
    Set,
    Solver,
    Threads,
    TimeLimit,
    Without,
    design_from_flags,
)
from mkt.cli.pack_subcommands import WithPackCommands
from mkt.errors import Interrupted

app = typer.Typer(
    help="Clear electricity markets, with each market's rules as a plugin.",
    cls=WithPackCommands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mkt {version('mkt-core')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def solve(
    case: CaseArgument,
    plugins: Plugins = None,
    without: Without = None,
    prefer: Prefer = None,
    settings: Set = None,
    design: Design = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result folder here.")] = None,
    gap: Gap = 0.001,
    time_limit: TimeLimit = None,
    threads: Threads = 1,
    solver: Solver = "highs",
    write_model: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the MILP as .lp or .mps.")] = None,
    as_json: Json = False,
) -> None:
    """Clear a case: unit commitment (SCUC), economic dispatch (SCED), LMPs and settlement."""
    from mkt.cli.progress import live_progress
    from mkt.cli.startup import import_quickly

    with live_progress() as progress:
        import_quickly()
        from mkt.cli.summary import print_result
        from mkt.results.folder import check_target
        from mkt.run import api

        if out is not None:
            check_target(out)
        try:
            result = api.solve(
                case,
                design=vars(design_from_flags(design, plugins, without, prefer, settings)),
                gap=gap,
                time_limit=time_limit,
                threads=threads,
                solver=solver,
                progress=progress,
                write_model=write_model,
            )
        except Interrupted as interrupted:
            result = interrupted.result
        if out is not None:
            progress("writing", None)
            result.save(out)
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        print_result(result, out)
    if result.summary["interrupted"]:
        raise KeyboardInterrupt


@app.command()
def check(
    case: CaseArgument,
    plugins: Plugins = None,
    without: Without = None,
    prefer: Prefer = None,
    settings: Set = None,
    design: Design = None,
    as_json: Json = False,
) -> None:
    """Validate a case without solving it, and list its size and the defaults assumed."""
    from mkt.cli.listings import print_check
    from mkt.run.preparation import Run, select_design

    spec = design_from_flags(design, plugins, without, prefer, settings)
    run = Run(case, select_design(spec), spec.settings)
    run.log_warnings()
    if as_json:
        print(json.dumps(run.describe(), indent=2))
    else:
        print_check(run)


@app.command()
def convert(
    case: CaseArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A new folder, .xlsx file or .json file.")],
    plugins: Plugins = None,
    settings: Set = None,
) -> None:
    """Convert a case in any supported format to mkt's own format."""
    from mkt.case.case import case_data
    from mkt.run import api
    from mkt.run.preparation import logger

    loaded = api.read(case, parse_assignments(settings or ()), plugins or ())
    api.write(loaded, out)
    for warning in case_data(loaded).source.warnings:
        logger.warning(warning)
    print(f"Written. Clear it with: mkt solve {shlex.quote(str(out))}")


@app.command()
def verify(case: CaseArgument, result: ResultArgument, actual: Actual = None, as_json: Json = False) -> None:
    """Audit a result's feasibility, prices and settlement from its CSV files. Exits 1 on a fault."""
    from mkt import verification
    from mkt.cli.listings import print_verdict

    verdict = verification.verify(case, result, actual=actual or ())
    if as_json:
        print(json.dumps({"passed": bool(verdict), **vars(verdict)}, indent=2))
    else:
        print_verdict(verdict)
    raise typer.Exit(0 if verdict else 1)


@app.command()
def explain(
    result: ResultArgument,
    bus: Annotated[str | None, typer.Option(metavar="B", help="Explain the LMP at this bus.")] = None,
    product: Annotated[str | None, typer.Option(metavar="P", help="Explain this ancillary service's price.")] = None,
    region: Annotated[str | None, typer.Option(metavar="G", help="The region of --product.")] = None,
    resource: Annotated[
        str | None, typer.Option(metavar="R", help="Explain this resource's commitment, dispatch and profit.")
    ] = None,
    interval: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="An interval number or start time. By default, a price's peak or a resource's whole horizon.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Break down an LMP or an ancillary service price, or explain a resource's dispatch and profit."""
    from mkt.cli.startup import import_quickly

    import_quickly("mkt.run.result")
    from mkt.run.result import load

    explanation = load(result).explain(bus=bus, product=product, region=region, resource=resource, interval=interval)
    print(json.dumps(explanation.to_dict(), indent=2) if as_json else explanation)


@app.command()
def report(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help="A result folder, or several to compare.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default RESULT/report.html, or ./comparison.html for several."),
    ] = None,
) -> None:
    """Write an offline HTML report of a result, a simulation, an experiment or a comparison."""
    from mkt.cli.startup import import_quickly

    import_quickly("mkt.reports")
    from mkt import reports

    print(f"Open {reports.report(results[0] if len(results) == 1 else results, out)} in a browser.")


for command in (studies.compare, studies.simulate, studies.experiment):
    app.command()(command)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="The new folder. By default, NAME.")] = None,
) -> None:
    """List the bundled example cases, or copy one to a folder."""
    from mkt.packs.examples import FOLDER, about, copy_example, list_examples

    if name is None:
        for known, text in list_examples().items():
            print(f"{known}: {text}")
    else:
        source = copy_example(name, target := folder or Path(name))
        # The description of a pack's example names the flags or the command that it needs.
        next_step = f"Clear it with: mkt solve {shlex.quote(str(target))}" if source.parent == FOLDER else about(source)
        print(f"Copied. {next_step}")


@app.command()
def plugins() -> None:
    """List the installed packs of market rules."""
    from mkt.cli.listings import print_packs

    print_packs()


@app.command()
def rules(
    plugins: Plugins = None,
    without: Without = None,
    prefer: Prefer = None,
    settings: Set = None,
    design: Design = None,
    save: Annotated[str | None, typer.Option(metavar="NAME", help="Save the design as NAME.toml.")] = None,
    math: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the rules' formulas and citations as .md or .tex; - prints them."),
    ] = None,
) -> None:
    """List the active rules of a market design, with their citations, slots and settings."""
    from mkt.cli.listings import print_rules
    from mkt.packs.design_file import design_path
    from mkt.run.preparation import select_design

    spec = design_from_flags(design, plugins, without, prefer, settings)
    print_rules(select_design(spec), spec.settings, math)
    if save is not None:
        spec.save(design_path(save))
        print(f"\nSaved. Use it with: mkt solve CASE --design {save}")


@app.command()
def new_pack(name: Annotated[str, typer.Argument(metavar="NAME", help="Lower case letters, digits and _.")]) -> None:
    """Create a new pack of market rules from a template, in the folder NAME."""
    from mkt.packs.scaffold import write_pack

    write_pack(name, Path())
    print(f"Written to {name}. Next:")
    print(f'  pip install -e "./{name}[test]"\n  pytest {name}\n  mkt solve example:three_towns --plugins {name}')
