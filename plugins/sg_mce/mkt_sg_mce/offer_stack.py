"""EMC's energy offer stack, as a case with one bus whose demand comes from the USEP downloads beside it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from mkt.plugin import InputError, Notes, RawTable, Settings, Source, format_names
from mkt_sg_mce.download_file import Download, read_download
from mkt_sg_mce.download_layouts import PERIOD, STACK, TIMEZONE, USEP, sniff_layout
from mkt_sg_mce.downloads import format_periods, join_downloads, warn_of_skipped_rows

RESOURCE = "stack"
MINUTES = 30
ASSUMPTIONS = (
    "The offer stack has no network: there is one bus, with no losses or congestion",
    f"The stack names no facilities: it is one generator, '{RESOURCE}', with no ramp limit or minimum load",
    "No reserve, regulation or load curtailment is cleared, so prices differ from the published USEP",
)


@dataclass(frozen=True)
class OfferStack:
    name: str
    steps: pd.DataFrame
    demand: "pd.Series[float]"
    """In MW, by the start of each of the stack's periods."""
    notes: Notes


def read_offer_stack(path: Path) -> Source | None:
    """Read an offer stack, or return None for any other file."""
    layout, title = sniff_layout(path)
    if layout is not STACK:
        return None
    if service := re.search("reserve|regulation", title, re.IGNORECASE):
        raise InputError(f"{path.name} is a stack of {service[0].lower()} offers, by its title. Give that of energy.")
    notes = Notes()
    steps = _read_steps(path, notes)
    demand = _read_demand(path, _offered_periods(path, steps), notes)
    return _case_source(
        OfferStack(path.stem, steps, demand, notes), {"time.minutes": MINUTES, "time.timezone": TIMEZONE}
    )


def _read_steps(path: Path, notes: Notes) -> pd.DataFrame:
    download = read_download(path, notes)
    # A bad row cannot be skipped: a missing step would change the price.
    if download.faults:
        raise InputError(*download.faults)
    steps = join_downloads([download], notes)
    # Rounding keeps a demand that sits exactly on a step from slipping to the next one.
    steps["up_to_mw"] = steps.groupby("start")["mw"].cumsum().round(6)
    # A step of 0 MW is not a block.
    return steps[steps["up_to_mw"] > 0].drop_duplicates(["start", "up_to_mw"])


def _offered_periods(path: Path, steps: pd.DataFrame) -> pd.DatetimeIndex:
    if steps.empty:
        raise InputError(f"{path.name} offers 0 MW in every row. Download it again.")
    offered = pd.DatetimeIndex(steps["start"].unique())
    if len(missing := pd.date_range(offered[0], offered[-1], freq=PERIOD).difference(offered)):
        raise InputError(
            f"{path.name} has no offers for {format_periods(missing)}. Add them, or split the file at the gap."
        )
    return offered


def _read_demand(path: Path, periods: pd.DatetimeIndex, notes: Notes) -> "pd.Series[float]":
    downloads, faults = _read_usep_in_folder(path, periods, notes)
    if not downloads:
        raise InputError(
            f"{path.name} holds no demand, and no USEP download in its folder covers {format_periods(periods)}. "
            "Download the USEP file for those days, and put it beside the stack.",
            *faults,
        )
    origins = format_names(download.origin for download in downloads)
    demand = join_downloads(downloads, notes).set_index("start")["demand_mw"].reindex(periods)
    if len(missing := periods[demand.isna()]):
        raise InputError(
            f"{path.name} has offers for {format_periods(missing)}, for which there is no demand in {origins}. "
            "Fill it in, or put a USEP download that has it in the same folder.",
            *faults,
        )
    warn_of_skipped_rows(faults, notes)
    notes.assume(f"demand = DEMAND (MW) of {origins}, with nothing added or taken off for solar or curtailed load")
    return demand


def _read_usep_in_folder(path: Path, periods: pd.DatetimeIndex, notes: Notes) -> tuple[list[Download], list[str]]:
    """Return the demand that each USEP download has for `periods`, and what could not be read.

    A fault is not raised here, because it may lie in a period or a month that the stack does not need.
    """
    downloads: list[Download] = []
    faults: list[str] = []
    for other in sorted(path.parent.iterdir()):
        if other.name.startswith((".", "~$")) or sniff_layout(other)[0] is not USEP:
            continue
        file_notes = Notes()
        try:
            download = read_download(other, file_notes)
        except InputError as error:
            faults += error.problems
            continue
        needed = download.rows.loc[download.rows["start"].isin(periods), ["start", "demand_mw"]]
        if len(needed) or download.rows.empty:
            faults += download.faults
        if len(needed):
            downloads.append(replace(download, rows=needed))
            notes.assumptions += file_notes.assumptions
            notes.warnings += file_notes.warnings
    return downloads, faults


def _case_source(stack: OfferStack, settings: Mapping[str, Any]) -> Source:
    periods = _select_periods(pd.DatetimeIndex(stack.demand.index), settings)
    interval = periods.get_indexer(pd.Index(stack.steps["start"])) + 1
    offers = stack.steps.assign(resource=RESOURCE, product="energy", interval=interval)[interval > 0]
    tables = {
        "resources": {"resource": [RESOURCE], "kind": ["generator"], "min_mw": [0.0], "must_run": [True]},
        "offers": offers[["resource", "product", "interval", "up_to_mw", "price"]],
        "demand": {"interval": range(1, len(periods) + 1), "mw": stack.demand[periods].to_numpy()},
    }
    raw_tables = {name: RawTable.of(f"{stack.name} ({name})", table) for name, table in tables.items()}
    with_start = {**settings, "time.start": settings.get("time.start") or periods[0].isoformat()}
    messages = (*stack.notes.assumptions, *ASSUMPTIONS), tuple(stack.notes.warnings)
    return Source(stack.name, raw_tables, with_start, "emc-offer-stack", *messages, reread=partial(_case_source, stack))


def _select_periods(periods: pd.DatetimeIndex, settings: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Return the periods that the time settings choose."""
    time_settings = {key.removeprefix("time."): value for key, value in settings.items() if key.startswith("time.")}
    try:
        time = Settings.model_validate({"time": time_settings}).time
    except ValidationError as error:
        raise InputError(*(f"{'.'.join(map(str, p['loc']))}: {p['msg']}." for p in error.errors())) from None
    if (time.minutes, time.timezone) != (MINUTES, TIMEZONE):
        raise InputError(f"An offer stack has half hours in {TIMEZONE}. Leave time.minutes and time.timezone unset.")
    start = pd.Timestamp(time.start) if time.start else periods[0]
    start = start.tz_convert(TIMEZONE) if start.tzinfo else start.tz_localize(TIMEZONE)
    later = periods[periods >= start]
    count = time.intervals or 48 * (time.days or 0) or len(later)
    if start not in periods or count > len(later):
        raise InputError(
            f"The stack holds {format_periods(periods)}, from {periods[0]:%Y-%m-%d %H:%M}. Set time.start to the "
            "start of one of those periods, and time.intervals or time.days to end within them."
        )
    return later[:count]
