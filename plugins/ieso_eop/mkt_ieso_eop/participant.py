"""`operating_points`: the EOPs of a participant who has offers, schedules and published prices, with no clearing."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mkt
from mkt.plugin import Case, InputError, Notes, faulty_rows, suggest
from mkt_ieso_eop.eop import CALCULATIONS_BY_MARKET, calculate, concat_tables
from mkt_ieso_eop.fleet import ENERGY, IesoFleet, interval_starts_est
from mkt_ieso_eop.prices_and_schedules import ByProduct, PricesAndSchedules, by_product, from_participant
from mkt_ieso_eop.reports import DAY_AHEAD, PRE_DISPATCH, REAL_TIME, read_reports

EXAMPLES = Path(__file__).parent / "examples"
MINUTES = {"day_ahead": 60, "real_time": 5}
Location = str | os.PathLike[str]


@dataclass(frozen=True)
class OperatingPointResults:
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
) -> OperatingPointResults:
    """Find the day-ahead EOPs of one case, and both real-time EOPs of another. `prices` are IESO price reports."""
    cases = {market: case for market, case in (("day_ahead", day_ahead), ("real_time", real_time)) if case is not None}
    if not cases:
        raise InputError("Give a day-ahead case, a real-time case, or both.")
    notes, without, parts, summary, earlier = Notes(), list(without), [], {}, None
    reports = read_reports(
        [*map(Path, prices), *(path for case in cases.values() for path in _reports_folder(case))], notes
    )
    for market, source in cases.items():
        case, self_schedule, summary[market] = mkt.prepare(source, ["ieso_eop"], settings, without=without)
        _record_notes(case, market, notes)
        inputs = from_participant(case, _resource_prices(case, market, reports))
        inputs = _with_day_ahead(inputs, earlier) if earlier else inputs
        found = calculate(inputs, CALCULATIONS_BY_MARKET[market], self_schedule, strict=True)
        parts.append({name: _with_start_column(case, table) for name, table in found.items()})
        earlier, notes = inputs, Notes()
    return OperatingPointResults(concat_tables(parts), summary)


def _reports_folder(case: Case | Location) -> list[Path]:
    if isinstance(case, Case):
        return []
    text = os.fspath(case)
    folder = (EXAMPLES / text.removeprefix("example:") if text.startswith("example:") else Path(text)) / "reports"
    return [folder] if folder.is_dir() else []


def _record_notes(case: Case, market: str, notes: Notes) -> None:
    for text in notes.assumptions:
        case.assume(text)
    for text in notes.warnings:
        case.warn(text)
    if case.horizon.minutes != MINUTES[market]:
        case.warn(
            f"Intervals last {case.horizon.minutes:g} minutes, and in the IESO's {market} market {MINUTES[market]}."
        )
    if case.horizon.starts is not None and case.horizon.starts.tz is None:
        case.assume("time.start is in Eastern Standard Time")


def _resource_prices(case: Case, market: str, reports: Mapping[str, pd.DataFrame]) -> ByProduct:
    """Return each resource's prices: those of `ieso_prices`, or else of the reports."""
    fleet, buses = IesoFleet.of(case), case.labels("bus")
    at, intertie = buses.get_indexer(case.fleet.bus.to_index()), fleet.intertie.to_numpy()
    price = {product: values[at] for product, values in by_product(fleet, "ieso_prices", "price", "bus").items()}
    known = np.zeros(len(at), bool) | case.fleet.bus.isin(case.table("ieso_prices")["bus"].unique().tolist()).to_numpy()
    sources = {DAY_AHEAD: intertie | True} if market == "day_ahead" else {REAL_TIME: ~intertie, PRE_DISPATCH: intertie}
    for source, resources in sources.items():
        if source in reports:
            known |= resources & case.fleet.bus.to_index().isin(reports[source]["location"].unique())
            for product, values in _report_prices_by_bus(fleet, source, reports[source]).items():
                price[product] = np.where(np.isnan(price[product]) & resources[:, None], values[at], price[product])
    if (missing := ~known & fleet.has_eop.to_numpy()).any():
        raise InputError(
            *_missing_locations(fleet, market, missing, [reports[one] for one in sources if one in reports])
        )
    return price


def _report_prices_by_bus(fleet: IesoFleet, source: str, rows: pd.DataFrame) -> ByProduct:
    case, buses, minutes = fleet.case, fleet.case.labels("bus"), 5 if source == REAL_TIME else 60
    if case.horizon.starts is None:
        raise InputError(f"Case '{case.name}' has no start time, so it cannot be matched to reports. Set time.start.")
    starts = interval_starts_est(case)
    periods = starts.floor(f"{minutes}min")
    if (starts - periods + pd.Timedelta(minutes=case.horizon.minutes) > pd.Timedelta(minutes=minutes)).any():
        raise InputError(f"An interval of case '{case.name}' spans several prices. Set time.minutes = {minutes}.")
    which, distinct = pd.factorize(periods)
    bus, period = buses.get_indexer(pd.Index(rows["location"])), distinct.get_indexer(pd.Index(rows["start"]))
    found = {}
    for product in fleet.case_product:
        own, values = (
            (rows["product"] == product).to_numpy() & (bus >= 0) & (period >= 0),
            np.full((len(buses), len(distinct)), np.nan),
        )
        values[bus[own], period[own]] = rows["price"].to_numpy(dtype=float)[own]
        found[product] = values[:, which]
    return found


def _missing_locations(fleet: IesoFleet, market: str, missing: np.ndarray, reports: list[pd.DataFrame]) -> list[str]:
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


def _with_day_ahead(inputs: PricesAndSchedules, earlier: PricesAndSchedules) -> PricesAndSchedules:
    """Fill the blank day-ahead schedules of real time from the day-ahead case."""
    real_time, day_ahead = inputs.fleet.case, earlier.fleet.case
    if (real_time.horizon.start is None) != (day_ahead.horizon.start is None):
        raise InputError("Only one of the two cases has time.start. Give it in both, or in neither.")
    elapsed = (interval_starts_est(real_time) - interval_starts_est(day_ahead)[0]) / pd.Timedelta(
        minutes=day_ahead.horizon.minutes
    )
    hour = np.floor(np.asarray(elapsed) + 1e-9).astype(int)
    hour[(hour < 0) | (hour >= day_ahead.horizon.count)] = -1
    if (hour < 0).any():
        real_time.warn("The day-ahead case does not cover all of real time. Elsewhere a blank day_ahead_mw is 0.")
    resource, filled = day_ahead.labels("resource").get_indexer(real_time.labels("resource")), dict(inputs.day_ahead)
    for product in set(filled) & set(earlier.schedule) | {ENERGY}:
        known = np.pad(earlier.schedule[product], (0, 1), constant_values=np.nan)[np.ix_(resource, hour)]
        filled[product] = np.where(np.isnan(filled[product]), known, filled[product])
    return replace(inputs, day_ahead=filled)


def _with_start_column(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    if case.horizon.starts is not None:
        starts = pd.Index([start.isoformat() for start in case.horizon.starts], dtype="str")
        table.insert(3, "start", starts[table["interval"].to_numpy() - 1])
    return table
