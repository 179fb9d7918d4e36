"""The commands. Each imports what it needs when it runs, so that `mkt --help` stays quick."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from mkt.case.assignments import parse_assignments
from mkt.case.case import case_data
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
    design_of,
)
from mkt.cli.packs import WithPackCommands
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
    write_model: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model as .lp or .mps.")] = None,
    as_json: Json = False,
) -> None:
    """Clear a case and print its prices."""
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
                design=vars(design_of(design, plugins, without, prefer, settings)),
                gap=gap,
                time_limit=time_limit,
                threads=threads,
                solver=solver,
                progress=progress,
                write_model=write_model,
            )
        except Interrupted as early:
            result = early.result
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
    """Validate a case; say what was understood and assumed."""
    from mkt.cli.listings import print_check
    from mkt.run.preparation import Run, selected

    spec = design_of(design, plugins, without, prefer, settings)
    run = Run(case, selected(spec), spec.settings)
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
    """Write any readable case in mkt's own format."""
    from mkt.run import api
    from mkt.run.preparation import logger

    read = api.read(case, parse_assignments(settings or ()), plugins or ())
    api.write(read, out)
    for warning in case_data(read).source.warnings:
        logger.warning(warning)
    print(f"Written. Clear it with: mkt solve {shlex.quote(str(out))}")


@app.command()
def verify(case: CaseArgument, result: ResultArgument, actual: Actual = None, as_json: Json = False) -> None:
    """Audit a result from its CSV files. Exits 1 on a fault."""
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
    bus: Annotated[str | None, typer.Option(metavar="B", help="Explain the price at this bus.")] = None,
    product: Annotated[str | None, typer.Option(metavar="P", help="Explain this product's price.")] = None,
    region: Annotated[str | None, typer.Option(metavar="G", help="The product's region.")] = None,
    resource: Annotated[
        str | None, typer.Option(metavar="R", help="Explain what this resource did and earned.")
    ] = None,
    interval: Annotated[
        str | None, typer.Option(metavar="T", help="A number or a start time. For a price, by default its highest.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say why a price is what it is, or why a resource did what it did."""
    from mkt.cli.startup import import_quickly

    import_quickly("mkt.run.result")
    from mkt.run.result import load

    found = load(result).explain(bus=bus, product=product, region=region, resource=resource, interval=interval)
    print(json.dumps(found.to_dict(), indent=2) if as_json else found)


@app.command()
def report(
    results: Annotated[list[Path], typer.Argument(metavar="RESULT...", help="One folder, or several to compare.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default report.html in the folder, or comparison.html here.")
    ] = None,
) -> None:
    """Write one HTML file that opens offline: of a result, a simulation, an experiment or a comparison."""
    from mkt.cli.startup import import_quickly

    import_quickly("mkt.reports")
    from mkt import reports

    print(f"Open {reports.report(results[0] if len(results) == 1 else results, out)} in a browser.")


for command in (studies.compare, studies.simulate, studies.experiment):
    app.command()(command)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default, NAME.")] = None,
) -> None:
    """List the bundled examples, or copy one out."""
    from mkt.packs.examples import FOLDER, about, copy_example, list_examples

    if name is None:
        for known, text in list_examples().items():
            print(f"{known}: {text}")
    else:
        source = copy_example(name, target := folder or Path(name))
        # A pack's example says for itself which flags or command it is for.
        then = f"Clear it with: mkt solve {shlex.quote(str(target))}" if source.parent == FOLDER else about(source)
        print(f"Copied. {then}")


@app.command()
def plugins() -> None:
    """List the installed packs."""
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
        typer.Option(metavar="FILE", help="Write each formula with its citation, as .md or .tex; - prints it."),
    ] = None,
) -> None:
    """List the rules of a design, with citations, slots and settings."""
    from mkt.cli.listings import print_rules
    from mkt.packs.design_file import design_path
    from mkt.run.preparation import selected

    spec = design_of(design, plugins, without, prefer, settings)
    print_rules(selected(spec), spec.settings, math)
    if save is not None:
        spec.save(design_path(save))
        print(f"\nSaved. Use it with: mkt solve CASE --design {save}")


@app.command()
def new_pack(name: Annotated[str, typer.Argument(metavar="NAME", help="Lower case letters, digits and _.")]) -> None:
    """Start a pack of your own, in a new folder here."""
    from mkt.packs.scaffold import write_pack

    write_pack(name, Path())
    print(f"Written to {name}. Next:")
    print(f'  pip install -e "./{name}[test]"\n  pytest {name}\n  mkt solve example:three_towns --plugins {name}')
