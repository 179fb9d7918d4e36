"""`mkt ercot`: shadow price caps and net margins, with no clearing. Tables go to stdout as CSV, and notes to stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from datetime import date
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from mkt.plugin import InputError, Notes, write_table
from mkt_ercot import cap_formulas, constraint_history, irresolvable, irresolvable_triggers, net_margin
from mkt_ercot.reports import parse_day

CAP_FILE = "ercot_caps.csv"
CONSTRAINT = ["element", "contingency", "direction"]

app = typer.Typer(
    help="ERCOT's shadow price caps, irresolvable constraints and peaker net margin.",
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
)

History = Annotated[list[Path], typer.Argument(help="Binding constraint reports of SCED.")]
ShiftFactors = Annotated[Path, typer.Option(help="Table of element, resource, shift_factor, mitigated_offer_cap.")]
Prices = Annotated[list[Path] | None, typer.Option(help="15-minute settlement point prices. May be repeated.")]
Fuel = Annotated[Path | None, typer.Option(help="Table of date and fip, the fuel index price.")]
Decisions = Annotated[Path | None, typer.Option(help="Table of date, element and action.")]
Holidays = Annotated[list[str] | None, typer.Option(help="A weekday that is not a business day. May be repeated.")]
Exempt = Annotated[list[str] | None, typer.Option(help="An element to which 3.6 does not apply. May be repeated.")]
Version = Annotated[str, typer.Option(help="2021, 2022, rtc or 2025.")]
LowOfferCap = Annotated[float, typer.Option(help="The low system-wide offer cap (LCAP).")]


@app.command("cap")
def cap_from_component(
    congestion_component: Annotated[float, typer.Option(help="The maximum LMP congestion component, in $/MWh.")],
    efficiency_threshold: Annotated[float, typer.Option(help="A shift factor, as 0.1.")],
) -> None:
    """Derive a shadow price cap from a congestion component (3.2, 3.4)."""
    typer.echo(format(cap_formulas.cap_from_congestion_component(congestion_component, efficiency_threshold), ".10g"))


@app.command("generic-cap")
def generic_cap(
    kv: Annotated[float | None, typer.Option(help="After a contingency: the element's higher voltage.")] = None,
    base_case: Annotated[bool, typer.Option("--base-case", help="In the base case, or for voltage.")] = False,
    version: Version = "2022",
) -> None:
    """Look up a generic shadow price cap (3.5)."""
    if kv is None and not base_case:
        raise InputError("Give --kv, or --base-case.")
    typer.echo(format(float(cap_formulas.generic_cap(kv or 0, base_case=base_case, version=version)), ".10g"))


@app.command()
def reach(
    cap: Annotated[float, typer.Argument(help="A shadow price cap.")],
    shift_factor_gap: Annotated[float | None, typer.Option(help="Gives the widest gap in offers.")] = None,
    offer_gap: Annotated[float | None, typer.Option(help="Gives the narrowest gap in shift factors.")] = None,
    shift_factor: Annotated[float | None, typer.Option(help="Gives the congestion component at the cap.")] = None,
) -> None:
    """Show which redispatch is economic under a shadow price cap (3.5.1)."""
    questions = [
        ("widest_offer_gap", cap_formulas.max_offer_gap, shift_factor_gap),
        ("narrowest_shift_factor_gap", cap_formulas.min_shift_factor_gap, offer_gap),
        ("congestion_component", cap_formulas.congestion_component, shift_factor),
    ]
    if not (answers := {name: answer(cap, given) for name, answer, given in questions if given is not None}):
        raise InputError("Give --shift-factor-gap, --offer-gap or --shift-factor.")
    write_table(pd.DataFrame([answers]))


@app.command("irol-cap")
def irol_cap(
    units: Annotated[Path, typer.Argument(help="Table of resource, shift_factor, hsl, lsl, offer_floor.")],
    frequency_bias: Annotated[float, typer.Option(help="In MW, as a positive number.")],
    balance_penalty: Annotated[
        float, typer.Option(help="The under-generation penalty, in $/MWh.")
    ] = cap_formulas.SHORTAGE_PENALTY_2025,
) -> None:
    """Raise the cap of an interconnection reliability limit (3.7 of the 2025 text)."""
    with _print_notes() as notes:
        cap, h = cap_formulas.irol_cap(cap_formulas.read_units(units, notes), frequency_bias, balance_penalty)
        if h is None:
            notes.warn("No unit has a shift factor of 0.1 or more, so the base-case cap applies.")
        write_table(pd.DataFrame([{"cap": cap, "resource_h": h and h.resource}]))


@app.command("peaker-margin")
def peaker_margin(
    prices: Annotated[list[Path], typer.Argument(help="Real-time hub prices, hourly or for each 15 minutes.")],
    fuel: Fuel = None,
    fip: Annotated[float | None, typer.Option(help="One fuel index price for every day.")] = None,
    point: Annotated[str, typer.Option(help="The settlement point.")] = net_margin.HUB_AVERAGE,
    threshold: Annotated[float, typer.Option(help="In $/MW.")] = net_margin.PEAKER_THRESHOLD,
) -> None:
    """Sum each year's peaker net margin, and tell when the low offer cap applies."""
    if (fuel is None) == (fip is None):
        raise InputError("Give either --fuel or --fip.")
    with _print_notes() as notes:
        costs = net_margin.read_fuel_prices(fuel, notes) if fuel else fip or 0.0
        series = net_margin.read_prices(prices, notes)
        write_table(net_margin.peaker_net_margin(series, costs, notes, point=point, threshold=threshold).reset_index())


@app.command("triggers")
def trigger_status(reports: History) -> None:
    """Tell how near each unresolved constraint came to a trigger (3.6.1)."""
    with _print_notes() as notes:
        rows = []
        for constraint, runs in irresolvable.unresolved_constraints(constraint_history.read_history(reports, notes)):
            maxima = irresolvable_triggers.unresolved_hours(runs)[["longest", "days_running", "rolling"]].max()
            rows.append((*astuple(constraint), *maxima, *(irresolvable_triggers.first_trigger(runs) or (None, None))))
        figures = ["longest_spell_h", "most_days_running", "most_h_in_30_days", "triggered", "trigger"]
        write_table(pd.DataFrame(rows, columns=CONSTRAINT + figures))


@app.command()
def events(
    reports: History,
    shift_factors: ShiftFactors,
    prices: Prices = None,
    fuel: Fuel = None,
    decisions: Decisions = None,
    holiday: Holidays = None,
    exempt: Exempt = None,
    version: Version = "2022",
    low_offer_cap: LowOfferCap = 2000.0,
) -> None:
    """List the triggers, caps, net margins, resets and due dates of irresolvable constraints (3.6)."""
    with _print_notes() as notes:
        given = _read_inputs(
            reports, shift_factors, prices, fuel, decisions, holiday, exempt, version, low_offer_cap, notes
        )
        found = irresolvable.build_timeline(given, notes).events
        rows = [(event.day, *astuple(event.constraint), event.kind, event.value, event.detail) for event in found]
        write_table(pd.DataFrame(rows, columns=["date", *CONSTRAINT, "event", "value", "detail"]))


@app.command("cap-table")
def cap_table(
    reports: History,
    shift_factors: ShiftFactors,
    day: Annotated[str, typer.Option(help="The operating day, as 2025-06-30.")],
    out: Annotated[Path | None, typer.Option(help=f"A file, or a case folder to hold {CAP_FILE}.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    prices: Prices = None,
    fuel: Fuel = None,
    decisions: Decisions = None,
    holiday: Holidays = None,
    exempt: Exempt = None,
    version: Version = "2022",
    low_offer_cap: LowOfferCap = 2000.0,
) -> None:
    """Write one day's shadow price caps of irresolvable constraints, as a table for `mkt solve` (3.6.2)."""
    target = out / CAP_FILE if out and out.is_dir() else out
    if target and target.exists() and not force:
        raise InputError(f"{target} exists. Add --force to replace it.")
    with _print_notes() as notes:
        given = _read_inputs(
            reports, shift_factors, prices, fuel, decisions, holiday, exempt, version, low_offer_cap, notes
        )
        table = irresolvable.cap_table(given, _parse_day_option("--day", day), notes)
        if target:
            write_table(table, target)
        write_table(table)


def _read_inputs(
    reports: list[Path],
    shift_factors: Path,
    prices: list[Path] | None,
    fuel: Path | None,
    decisions: Path | None,
    holidays: list[str] | None,
    exempt: list[str] | None,
    version: str,
    low_offer_cap: float,
    notes: Notes,
) -> irresolvable.Inputs:
    if bool(prices) != bool(fuel):
        raise InputError("The net margin needs both --prices and --fuel (3.6.3).")
    if prices and not holidays:
        notes.assume("Every weekday is a business day, as no --holiday is given")
    return irresolvable.Inputs(
        history=constraint_history.read_history(reports, notes),
        shift_factors=constraint_history.read_shift_factors(shift_factors, notes),
        prices=net_margin.read_prices(prices, notes) if prices else None,
        fuel=net_margin.read_fuel_prices(fuel, notes) if fuel else {},
        decisions=constraint_history.read_decisions(decisions, notes) if decisions else None,
        calendar=net_margin.BusinessCalendar(tuple(_parse_day_option("--holiday", text) for text in holidays or ())),
        version=version,
        low_offer_cap=low_offer_cap,
        exempt=exempt or (),
    )


def _parse_day_option(option: str, text: str) -> date:
    try:
        return parse_day(text)
    except ValueError:
        raise InputError(f"{option} {text} is not a date. Write it as 2025-06-30.") from None


@contextmanager
def _print_notes() -> Iterator[Notes]:
    notes = Notes()
    yield notes
    for label, texts in (("Assumed", notes.assumptions), ("Warning", notes.warnings)):
        for text in texts:
            typer.echo(f"{label}: {text}", err=True)
