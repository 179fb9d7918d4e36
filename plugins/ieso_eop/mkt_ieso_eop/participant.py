"""The calculations for a participant who has offers, schedules and published prices."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mkt
from mkt.plugin import Case, InputError, Notes, faulty_rows, suggest
from mkt_ieso_eop.fleet import ENERGY, Fleet, standard_starts
from mkt_ieso_eop.given import ByProduct, Given, by_product, of_participant
from mkt_ieso_eop.points import BY_MARKET, calculate, joined
from mkt_ieso_eop.reports import DAY_AHEAD, PRE_DISPATCH, REAL_TIME, read_reports

EXAMPLES = Path(__file__).parent / "examples"
MINUTES = {"day_ahead": 60, "real_time": 5}
Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Found:
    tables: dict[str, pd.DataFrame]
    """`eop`, `eop_payments`, and `eop_turbines` if there is a pseudo-unit."""
    summary: dict[str, dict[str, Any]]
    """For each market: its rules, settings, assumptions and warnings."""


def operating_points(
    day_ahead: Case | Location | None = None,
    real_time: Case | Location | None = None,
    prices: Iterable[Location] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
) -> Found:
    """Make the day-ahead calculation on one case, and the two real-time ones on another. `prices` are reports."""
    cases = {market: case for market, case in (("day_ahead", day_ahead), ("real_time", real_time)) if case is not None}
    if not cases:
        raise InputError("Give a day-ahead case, a real-time case, or both.")
    notes, without, parts, summary, earlier = Notes(), list(without), [], {}, None
    reports = read_reports(
        [*map(Path, prices), *(path for case in cases.values() for path in _own_reports(case))], notes
    )
    for market, source in cases.items():
        case, self_schedule, summary[market] = mkt.prepare(source, ["ieso_eop"], settings, without=without)
        _note(case, market, notes)
        given = of_participant(case, _prices(case, market, reports))
        given = _with_day_ahead(given, earlier) if earlier else given
        found = calculate(given, BY_MARKET[market], self_schedule, strict=True)
        parts.append({name: _with_starts(case, table) for name, table in found.items()})
        earlier, notes = given, Notes()
    return Found(joined(parts), summary)


def _own_reports(case: Case | Location) -> list[Path]:
    if isinstance(case, Case):
        return []
    text = os.fspath(case)
    folder = (EXAMPLES / text.removeprefix("example:") if text.startswith("example:") else Path(text)) / "reports"
    return [folder] if folder.is_dir() else []


def _note(case: Case, market: str, notes: Notes) -> None:
    for text in notes.assumptions:
        case.assume(text)
    for text in notes.warnings:
        case.warn(text)
    if case.horizon.minutes != MINUTES[market]:
        case.warn(
            f"Intervals last {case.horizon.minutes:g} minutes, and in Ontario's {market} market {MINUTES[market]}."
        )
    if case.horizon.starts is not None and case.horizon.starts.tz is None:
        case.assume("time.start is in Eastern Standard Time")


def _prices(case: Case, market: str, reports: Mapping[str, pd.DataFrame]) -> ByProduct:
    """Return each resource's prices: those of `ieso_prices`, or else of the reports."""
    fleet, buses = Fleet.of(case), case.labels("bus")
    at, intertie = buses.get_indexer(case.fleet.bus.to_index()), fleet.intertie.to_numpy()
    price = {product: values[at] for product, values in by_product(fleet, "ieso_prices", "price", "bus").items()}
    known = np.zeros(len(at), bool) | case.fleet.bus.isin(case.table("ieso_prices")["bus"].unique().tolist()).to_numpy()
    sources = {DAY_AHEAD: intertie | True} if market == "day_ahead" else {REAL_TIME: ~intertie, PRE_DISPATCH: intertie}
    for source, takers in sources.items():
        if source in reports:
            known |= takers & case.fleet.bus.to_index().isin(reports[source]["location"].unique())
            for product, values in _at_buses(fleet, source, reports[source]).items():
                price[product] = np.where(np.isnan(price[product]) & takers[:, None], values[at], price[product])
    if (missing := ~known & fleet.active.to_numpy()).any():
        raise InputError(
            *_missing_locations(fleet, market, missing, [reports[one] for one in sources if one in reports])
        )
    return price


def _at_buses(fleet: Fleet, source: str, rows: pd.DataFrame) -> ByProduct:
    case, buses, minutes = fleet.case, fleet.case.labels("bus"), 5 if source == REAL_TIME else 60
    if case.horizon.starts is None:
        raise InputError(f"Case '{case.name}' has no clock, so it cannot be matched to reports. Set time.start.")
    starts = standard_starts(case)
    periods = starts.floor(f"{minutes}min")
    if (starts - periods + pd.Timedelta(minutes=case.horizon.minutes) > pd.Timedelta(minutes=minutes)).any():
        raise InputError(f"An interval of case '{case.name}' spans several prices. Set time.minutes = {minutes}.")
    which, distinct = pd.factorize(periods)
    bus, period = buses.get_indexer(pd.Index(rows["location"])), distinct.get_indexer(pd.Index(rows["start"]))
    found = {}
    for product in fleet.names:
        own, values = (
            (rows["product"] == product).to_numpy() & (bus >= 0) & (period >= 0),
            np.full((len(buses), len(distinct)), np.nan),
        )
        values[bus[own], period[own]] = rows["price"].to_numpy(dtype=float)[own]
        found[product] = values[:, which]
    return found


def _missing_locations(fleet: Fleet, market: str, missing: np.ndarray, reports: list[pd.DataFrame]) -> list[str]:
    case, locations = fleet.case, {name for rows in reports for name in rows["location"].unique()}
    problems: list[str] = []
    for at in np.flatnonzero(missing).tolist():
        kind, clause = (
            ("day-ahead", ("2.2.41", "2.2.35")) if market == "day_ahead" else ("real-time", ("3.2.40", "3.2.11"))
        )
        kind = "pre-dispatch" if fleet.intertie[at] and market == "real_time" else kind
        hint = suggest(str(case.fleet.bus.values[at]), locations) if locations and len(problems) < 20 else ""
        advice = (
            f"'{{resource}}' has no {kind} price at '{{bus}}' in any interval ({clause[bool(fleet.intertie[at])]}). "
            "Correct the location, or add its report or rows of ieso_prices."
        )
        (problem,) = faulty_rows(case, "resources", np.arange(len(missing)) == at, "bus", advice)
        problems.append(f"{problem} {hint}".rstrip())
    return problems


def _with_day_ahead(given: Given, earlier: Given) -> Given:
    """Fill the blank day-ahead schedules of real time from the day-ahead case."""
    ours, theirs = given.fleet.case, earlier.fleet.case
    if (ours.horizon.start is None) != (theirs.horizon.start is None):
        raise InputError("Only one of the two cases has time.start. Give it in both, or in neither.")
    elapsed = (standard_starts(ours) - standard_starts(theirs)[0]) / pd.Timedelta(minutes=theirs.horizon.minutes)
    hour = np.floor(np.asarray(elapsed) + 1e-9).astype(int)
    hour[(hour < 0) | (hour >= theirs.horizon.count)] = -1
    if (hour < 0).any():
        ours.warn("The day-ahead case does not cover all of real time. Elsewhere a blank day_ahead_mw is 0.")
    resource, filled = theirs.labels("resource").get_indexer(ours.labels("resource")), dict(given.day_ahead)
    for product in set(filled) & set(earlier.schedule) | {ENERGY}:
        known = np.pad(earlier.schedule[product], (0, 1), constant_values=np.nan)[np.ix_(resource, hour)]
        filled[product] = np.where(np.isnan(filled[product]), known, filled[product])
    return replace(given, day_ahead=filled)


def _with_starts(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    if case.horizon.starts is not None:
        starts = pd.Index([start.isoformat() for start in case.horizon.starts], dtype="str")
        table.insert(3, "start", starts[table["interval"].to_numpy() - 1])
    return table
