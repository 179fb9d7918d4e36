"""The arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mkt.case.assignments import parse_assignments

if TYPE_CHECKING:
    from mkt.packs.design_file import DesignSpec

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case folder, a case file, or example:NAME.")]
ResultArgument = Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")]
Plugins = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Packs and single rules to activate.")]
Without = Annotated[list[str] | None, typer.Option(metavar="RULE,...", help="Rules to leave out.")]
Prefer = Annotated[
    list[str] | None, typer.Option(metavar="PACK,...", help="Packs that win a contested slot, best first.")
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting of case.toml.")]
Design = Annotated[str | None, typer.Option(metavar="NAME", help="A saved design. The other flags add to it.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Gap = Annotated[float, typer.Option(help="Stop within this share of the optimum.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Stop searching after S seconds.")]
Threads = Annotated[int, typer.Option(metavar="N", help="Threads for the solver.")]
Solver = Annotated[str, typer.Option(metavar="NAME", help="The solver.")]
Actual = Annotated[
    list[str] | None,
    typer.Option(metavar="CASE", help="Actual values for real time: one case, or repeat it for each run."),
]
Names = Iterable[str] | None


def design_of(design: str | None, plugins: Names, without: Names, prefer: Names, settings: Names) -> "DesignSpec":
    """Return what a command's flags ask for."""
    from mkt.packs.design_file import DesignSpec

    return DesignSpec.of(design, plugins or (), without or (), prefer or (), parse_assignments(settings or ()))
