"""The arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mkt.case.set_option import parse_assignments

if TYPE_CHECKING:
    from mkt.packs.design_file import DesignSpec

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case folder, a case file, or example:NAME.")]
ResultArgument = Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")]
Plugins = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Packs and single rules to activate.")]
Without = Annotated[list[str] | None, typer.Option(metavar="RULE,...", help="Rules to leave out.")]
Prefer = Annotated[
    list[str] | None, typer.Option(metavar="PACK,...", help="Packs that win slot conflicts, highest priority first.")
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting of case.toml.")]
Design = Annotated[str | None, typer.Option(metavar="NAME", help="A saved market design. Other flags add to it.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Gap = Annotated[float, typer.Option(help="The relative MIP gap at which to stop; 0.001 is 0.1%.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Stop the unit commitment solve after S seconds.")]
Threads = Annotated[int, typer.Option(metavar="N", help="Threads for the solver.")]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="The MILP solver for unit commitment. HiGHS always dispatches and prices.")
]
Actual = Annotated[
    list[str] | None,
    typer.Option(metavar="CASE", help="The case of actual values for real time. Repeat to give one case per run."),
]
Names = Iterable[str] | None


def design_from_flags(
    design: str | None, plugins: Names, without: Names, prefer: Names, settings: Names
) -> "DesignSpec":
    """Return the market design that a command's flags specify."""
    from mkt.packs.design_file import DesignSpec

    return DesignSpec.of(design, plugins or (), without or (), prefer or (), parse_assignments(settings or ()))
