"""`mkt ieso-eop`: operating points from a participant's offers and schedules, and published prices."""

import json
from pathlib import Path
from typing import Annotated

import typer

from mkt.plugin import InputError, format_names, parse_assignments, replacing, write_table
from mkt_ieso_eop.participant import OperatingPointResults, operating_points

FILES = ("eop.csv", "eop_turbines.csv", "eop_payments.csv", "eop_summary.json")
MAX_ROWS = 25

app = typer.Typer(rich_markup_mode=None, no_args_is_help=True, add_completion=False, subcommand_metavar="")


@app.callback(invoke_without_command=True)
def main(
    day_ahead: Annotated[
        str | None, typer.Option(metavar="CASE", help="Day-ahead offers, schedules and limits.")
    ] = None,
    real_time: Annotated[
        str | None, typer.Option(metavar="CASE", help="Real-time offers, schedules and limits.")
    ] = None,
    prices: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="A price report, or a folder of them.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting.")
    ] = None,
    without: Annotated[str, typer.Option(metavar="RULE,...", help="Rules to leave out.")] = "",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables here.")] = None,
) -> None:
    """Find the IESO's economic operating points, and estimate the make-whole payments."""
    if out is not None:
        _check_output_folder(out)
    dropped = [name.strip() for name in without.split(",") if name.strip()]
    results = operating_points(day_ahead, real_time, prices or (), parse_assignments(settings or ()), without=dropped)
    for market, summary in results.summary.items():
        for warning in summary["warnings"]:
            typer.echo(f"Warning, {market}: {warning}", err=True)
    if out is not None:
        _write(results, out)
    typer.echo(_totals(results))
    typer.echo(f"\nThe points are in {out / FILES[0]}" if out else "\nAdd --out DIR to keep the points.")


def _totals(results: OperatingPointResults) -> str:
    if "eop_payments" not in results.tables:
        return f"{len(results.tables['eop']):,} operating points"
    payments = results.tables["eop_payments"].groupby(["resource", "calculation"], sort=False)["estimated_payment"]
    table = payments.sum(skipna=False).unstack(sort=False).rename_axis(columns=None).reset_index()
    text = table.to_string(index=False, float_format="{:,.2f}".format, na_rep="", max_rows=MAX_ROWS, min_rows=20)
    return f"Estimated make-whole payments, by unverified formulas\n{text}"


def _check_output_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Choose a folder.")
    if out.exists() and (foreign := sorted({path.name for path in out.iterdir()} - set(FILES))):
        raise InputError(f"{out} holds {format_names(foreign)}, which would be lost. Choose a new or empty folder.")


def _write(results: OperatingPointResults, out: Path) -> None:
    with replacing(out) as folder:
        for name, table in results.tables.items():
            numbers = table.select_dtypes("float").round(6) + 0.0
            write_table(table.assign(**numbers), folder / f"{name}.csv")
        (folder / FILES[-1]).write_text(
            json.dumps(results.summary, indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
        )
