"""`mkt sg-mce`: read the downloads of the market operator, EMC. Tables go to stdout as CSV, and warnings to stderr."""

from pathlib import Path
from typing import Annotated

import typer

from mkt.plugin import InputError, Notes, write_table
from mkt_sg_mce.downloads import read_downloads

app = typer.Typer(
    help="Read the downloads of Singapore's market operator.",
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
)


@app.command()
def read(
    files: Annotated[list[Path], typer.Argument(help="Downloads of one kind, in any order.")],
    out: Annotated[Path | None, typer.Option(help="Write the table to this CSV file, and do not print it.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows", help="Warn of a bad row and leave it out.")] = False,
) -> None:
    """Make one tidy table of EMC's downloads.

    They may hold USEP; reserve, regulation or nodal prices; the temporary cap's parameters; or offer stacks.
    """
    if out:
        _check_output_path(out, files, force)
    notes = Notes()
    table = read_downloads(files, skip_bad_rows=skip_bad_rows, notes=notes)
    for label, texts in (("Assumed", notes.assumptions), ("Warning", notes.warnings)):
        for text in texts:
            typer.echo(f"{label}: {text}", err=True)
    write_table(table, out)
    if out:
        typer.echo(f"Wrote {len(table)} rows of {table.attrs['kind']} to {out}.", err=True)


def _check_output_path(out: Path, files: list[Path], force: bool) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    if out.exists() and any(file.exists() and out.samefile(file) for file in files):
        raise InputError(f"{out} is one of the downloads. Give --out another name.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Add --force to replace it.")
