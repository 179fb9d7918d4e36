"""The commands. Each imports what it needs when it runs, so that `mkt --help` stays quick."""

import json
from pathlib import Path
from typing import Annotated

import typer

from mkt.assignments import parse_assignments
from mkt.cli.packs import WithPackCommands

app = typer.Typer(
    help="Clear electricity markets, with each market's rules as a plugin.",
    cls=WithPackCommands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case folder, a case file, or example:NAME.")]
Plugins = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Packs and single rules to activate.")]
Without = Annotated[list[str] | None, typer.Option(metavar="RULE,...", help="Rules to leave out.")]
Prefer = Annotated[
    list[str] | None, typer.Option(metavar="PACK,...", help="Packs that win a contested slot, best first.")
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting of case.toml.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _names(values: list[str] | None) -> list[str]:
    return [name.strip() for value in values or () for name in value.split(",") if name.strip()]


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
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result folder here.")] = None,
    gap: Annotated[float, typer.Option(help="Stop within this share of the optimum.")] = 0.001,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Stop searching after S seconds.")] = None,
    threads: Annotated[int, typer.Option(metavar="N", help="Threads for the solver.")] = 1,
    solver: Annotated[str, typer.Option(metavar="NAME", help="The solver.")] = "highs",
    as_json: Json = False,
) -> None:
    """Clear a case and print its prices."""
    from mkt.cli.progress import live_progress
    from mkt.cli.startup import import_quickly

    with live_progress() as progress:
        import_quickly()
        from mkt import run
        from mkt.cli.summary import print_result
        from mkt.results.storage import check_target

        if out is not None:
            check_target(out)
        result = run.solve(
            case,
            _names(plugins),
            parse_assignments(settings or ()),
            without=_names(without),
            prefer=_names(prefer),
            gap=gap,
            time_limit=time_limit,
            threads=threads,
            solver=solver,
            progress=progress,
        )
        if out is not None:
            progress("writing", None)
            result.save(out)
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        print_result(result, out)


@app.command()
def check(
    case: CaseArgument,
    plugins: Plugins = None,
    without: Without = None,
    prefer: Prefer = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Validate a case; say what was understood and assumed."""
    from mkt.cli.listings import print_check
    from mkt.run import Run, select

    run = Run(case, select(_names(plugins), _names(without), _names(prefer)), parse_assignments(settings or ()))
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
    from mkt import run

    read = run.read(case, parse_assignments(settings or ()), _names(plugins))
    run.write(read, out)
    for warning in read._source.warnings:
        run.logger.warning(warning)
    print(f"Written. Clear it with: mkt solve {out}")


@app.command()
def verify(
    case: CaseArgument,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")],
    as_json: Json = False,
) -> None:
    """Audit a result from its CSV files. Exits 1 on a fault."""
    from mkt import verification
    from mkt.cli.listings import print_verdict

    verdict = verification.verify(case, result)
    if as_json:
        print(json.dumps({"passed": bool(verdict), "faults": verdict.faults, "unaudited": verdict.unaudited}, indent=2))
    else:
        print_verdict(verdict)
    raise typer.Exit(0 if verdict else 1)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default, NAME.")] = None,
) -> None:
    """List the bundled examples, or copy one out."""
    from mkt.packs.examples import copy_example, list_examples

    if name is None:
        for known, about in list_examples().items():
            print(f"{known}: {about}")
    else:
        copy_example(name, folder or Path(name))
        print(f"Copied. Clear it with: mkt solve {folder or name}")


@app.command()
def plugins() -> None:
    """List the installed packs."""
    from mkt.cli.listings import print_packs

    print_packs()


@app.command()
def rules(plugins: Plugins = None, without: Without = None, prefer: Prefer = None, settings: Set = None) -> None:
    """List the rules of a design, with citations, slots and settings."""
    from mkt.cli.listings import print_rules
    from mkt.run import select

    print_rules(select(_names(plugins), _names(without), _names(prefer)), parse_assignments(settings or ()))
