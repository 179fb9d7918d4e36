"""ERCOT's 60-day SCED disclosure of generation resources, as a case with one bus and an interval for each run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError, create_model

from mkt.plugin import (
    InputError,
    Notes,
    Number,
    RawTable,
    Settings,
    Source,
    Table,
    first_lines,
    format_names,
    read_table,
)
from mkt_ercot.reports import CENTRAL, REPEATED_HOUR_NAMES, RUN_TIME_NAMES, Report, normalise_header

Points = NDArray[np.float64]
"""Over (row, point, MW and price). NaN follows the last point of a curve."""

IDENTIFYING_HEADERS = ("resourcename", "basepoint", "telemeteredresourcestatus")
NAMES = {
    "time": RUN_TIME_NAMES,
    "repeated_hour": REPEATED_HOUR_NAMES,
    "resource": ("resource_name",),
    "status": ("telemetered_resource_status",),
}
# ERCOT publishes single-precision numbers, so those that should be equal may differ a little.
TOLERANCE = 1e-3
FUELS = {
    **dict.fromkeys(("CCGT90", "CCLE90", "SCGT90", "SCLE90", "GSREH", "GSNONR", "GSSUP"), "gas"),
    **dict.fromkeys(("PWRSTR", "ESR"), "storage"),
    "CLLIG": "coal",
    "DSL": "diesel",
    "HYDRO": "hydro",
    "NUC": "nuclear",
    "PVGR": "solar",
    "RENEW": "renewable",
    "WIND": "wind",
}
ASSUMPTIONS = (
    "The disclosure has no network: there is one bus, and no congestion",
    "Each SCED run is one interval, cleared on its own between LDL and HDL, with no ramps, starts or services",
    "demand = the sum of ERCOT's base points in each run",
    "Offers are the step-1 curves, which are not mitigated",
    "resources.owner = the DME, or else the QSE; resources.fuel follows the resource type; storage is a generator",
)


class Dispatch(Table):
    table = "disclosure"

    time: str
    repeated_hour: bool | None = None
    resource: str
    resource_type: str | None = None
    qse: str | None = None
    dme: str | None = None
    status: str | None = None
    hdl: Number
    ldl: Number
    base_point: Number
    sced1_offer_curve: str | None = None


@dataclass(frozen=True)
class Disclosure:
    name: str
    rows: pd.DataFrame
    points: Points
    notes: Notes


def read(path: Path) -> Source | None:
    """Read a disclosure, or return None for any other file."""
    if not _is_disclosure(path):
        return None
    notes = Notes()
    raw = read_table(path, notes)
    report = Report.of(raw, Dispatch, notes, NAMES)
    if report.rows.empty:
        raise InputError(f"{raw.origin} has no rows below its header.")
    rows = report.rows.assign(time=report.utc_times("time"))
    report.refuse(rows.duplicated(["time", "resource"]), "resource", "'{resource}' is in this run twice. Keep one row.")
    is_json = "sced1_offer_curve" in report.headers
    points = _without_padding(_points_from_json(report) if is_json else _points_from_columns(raw, notes))
    online = rows["status"].fillna("").astype(str).str.upper().str.startswith("ON")
    rows["dispatchable"] = online & (rows["hdl"] > rows["ldl"]) & pd.Series(points[:, 0, 0], index=rows.index).notna()
    falls = np.asarray((np.diff(points, axis=1) < -TOLERANCE).any(axis=(1, 2)))
    advice = "the step-1 curve of '{resource}' falls in MW or in price. Correct it."
    report.refuse(rows["dispatchable"] & falls, "sced1_offer_curve" if is_json else "SCED1 Curve", advice)
    return _to_source(Disclosure(path.stem, rows, points, notes), {"time.minutes": 5, "time.timezone": CENTRAL.key})


def _is_disclosure(path: Path) -> bool:
    return any(
        "{" not in line and all(mark in normalise_header(line) for mark in IDENTIFYING_HEADERS)
        for line in first_lines(path)
    )


def _points_from_json(report: Report) -> Points:
    """Read gridstatus's form: a list of pairs in one cell."""
    curves = report.parse_column("sced1_offer_curve", _parse_pairs)
    points = np.full((len(curves), max(1, *map(len, curves)), 2), np.nan)
    for at, curve in enumerate(curves):
        points[at, : len(curve)] = curve
    return points


def _parse_pairs(text: str | None) -> Points:
    try:
        pairs = np.array(json.loads((text or "[]").replace("(", "[").replace(")", "]")), dtype=float)
    except (ValueError, TypeError, RecursionError, OverflowError):
        pairs = np.array([np.nan])
    if pairs.size and (pairs.shape[1:] != (2,) or not np.isfinite(pairs).all()):
        raise ValueError("is not a curve: write pairs of MW and price, as [[0, 20], [100, 35]]")
    return pairs.reshape(-1, 2)


def _points_from_columns(raw: RawTable, notes: Notes) -> Points:
    """Read ERCOT's form: two columns for each point."""
    headers = [normalise_header(header) for header in raw.cells.columns]
    count = max(1, *(sum(name.startswith(f"sced1curve{part}") for name in headers) for part in ("mw", "price")))
    names = [f"sced1_curve_{part}{number}" for number in range(1, count + 1) for part in ("mw", "price")]
    if missing := [name for name in names if normalise_header(name) not in headers]:
        raise InputError(f"{raw.origin}: column {format_names(missing)} is missing, and there is no sced1_offer_curve.")
    fields: dict[str, Any] = dict.fromkeys(names, (Number | None, None))
    report = Report.of(raw, create_model("Curve", __base__=Table, **fields), notes, {})
    points = report.rows.to_numpy(dtype=float).reshape(-1, count, 2)
    blank = np.isnan(points)
    broken = (blank[..., 0] != blank[..., 1]).any(axis=1) | (blank[:, :-1, 0] & ~blank[:, 1:, 0]).any(axis=1)
    report.refuse(broken, "SCED1 Curve", "a point of the curve lacks its MW or its price. Fill it in.")
    return points


def _without_padding(points: Points) -> Points:
    """Blank the pairs of zeros that fill a row up, but for one that continues a curve from below 0 MW."""
    empty = (np.nan_to_num(points) == 0).all(axis=2)
    padding = np.logical_and.accumulate(empty[:, ::-1], axis=1)[:, ::-1].copy()
    padding[:, 1:] &= ~((points[:, :-1, 0] < 0) & (points[:, :-1, 1] <= 0))
    return np.where(padding[..., None], np.nan, points)


def _to_source(disclosure: Disclosure, settings: Mapping[str, Any]) -> Source:
    notes = Notes([*disclosure.notes.assumptions, *ASSUMPTIONS], list(disclosure.notes.warnings))
    runs, chosen = _select_runs(pd.DatetimeIndex(disclosure.rows["time"].unique()).sort_values(), settings, notes)
    interval = runs.get_indexer(pd.Index(disclosure.rows["time"])) + 1
    rows = _add_missing_units(
        disclosure.rows.assign(interval=interval, curve=np.arange(len(interval)))[interval > 0], notes
    )
    rows["min_mw"] = rows["ldl"].where(rows["dispatchable"], rows["base_point"])
    rows["max_mw"] = rows["hdl"].where(rows["dispatchable"], rows["base_point"])
    if fixed := int((~rows["dispatchable"]).sum()):
        notes.assume(
            f"A unit is held at its base point, at no cost, unless its status starts with ON, it has a curve and "
            f"its HDL is above its LDL: {fixed} of {len(rows)} rows"
        )
    resources = _resources(rows)
    floor = rows["resource"].map(resources["min_mw"]).clip(upper=0).to_numpy(dtype=float)
    tables = {
        "resources": resources,
        "availability": rows[["resource", "interval", "min_mw", "max_mw"]],
        "offers": _offers(rows, disclosure.points[rows["curve"].to_numpy()], floor, notes),
        "demand": rows.groupby("interval")["base_point"].sum().rename("mw").reset_index(),
    }
    raw_tables = {name: RawTable.of(f"{disclosure.name} ({name})", table) for name, table in tables.items()}
    messages = tuple(notes.assumptions), tuple(notes.warnings)
    return Source(
        disclosure.name, raw_tables, chosen, "ercot-sced-disclosure", *messages, reread=partial(_to_source, disclosure)
    )


def _select_runs(
    runs: pd.DatetimeIndex, settings: Mapping[str, Any], notes: Notes
) -> tuple[pd.DatetimeIndex, dict[str, Any]]:
    """Return the runs that the time settings choose, and the settings of the case that they make."""
    given = {key.removeprefix("time."): value for key, value in settings.items() if key.startswith("time.")}
    try:
        time = Settings.model_validate({"time": given}).time
    except ValidationError as error:
        raise InputError(*(f"{'.'.join(map(str, p['loc']))}: {p['msg']}." for p in error.errors())) from None
    zone, step = time.timezone or CENTRAL.key, pd.Timedelta(minutes=time.minutes)
    start = _parse_start(time.start, zone) if time.start else runs[0].floor(step).tz_convert(zone)
    later = runs[runs >= start]
    if time.days and not time.intervals:
        later = later[later < start + pd.DateOffset(days=time.days)]
    if len(later) < (time.intervals or 1):
        raise InputError(
            f"The file has {len(later)} SCED runs in the window from {start}. Its runs go from "
            f"{runs[0].tz_convert(zone)} to {runs[-1].tz_convert(zone)}: choose time.start and time.intervals to fit."
        )
    later = later[: time.intervals]
    span = f"from {later[0].tz_convert(zone)} to {later[-1].tz_convert(zone)}"
    notes.assume(f"The intervals are the {len(later)} SCED runs {span}, in order")
    # The tables give the length: a day may hold more runs than intervals, or fewer.
    chosen = {key: value for key, value in settings.items() if key != "time.days"}
    if list((later - start) // step) == list(range(len(later))):
        return later, chosen | {"time.start": time.start or start.isoformat()}
    # Evenly spaced interval starts would put a run's price at another run's time.
    notes.warn(f"The runs {span} are not one in each {time.minutes:g} minutes, so the intervals have numbers only.")
    return later, {key: value for key, value in chosen.items() if key != "time.start"}


def _parse_start(text: str, zone: str) -> pd.Timestamp:
    start = pd.Timestamp(text)
    try:
        return start.tz_convert(zone) if start.tzinfo else start.tz_localize(zone)
    except ValueError:
        raise InputError(f"time.start = {text} is skipped or repeated in {zone}. Add its UTC offset.") from None


def _add_missing_units(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Add a row at 0 MW for each unit that a run leaves out."""
    rows = rows.set_index(["resource", "interval"])
    every = pd.MultiIndex.from_product([rows.index.unique(0), rows.index.unique(1).sort_values()])
    if len(absent := every[~every.isin(rows.index)]):
        notes.assume(f"A unit is at 0 MW in a run that does not list it: {format_names(absent.unique(0))}")
    rows = rows.reindex(every).fillna({"base_point": 0.0, "curve": 0}).reset_index()
    return rows.assign(dispatchable=rows["dispatchable"].eq(True), curve=rows["curve"].astype(int))


def _resources(rows: pd.DataFrame) -> pd.DataFrame:
    labels = rows.groupby("resource", sort=False)[["dme", "qse", "resource_type"]].first()
    return (
        rows.groupby("resource", sort=False)
        .agg({"min_mw": "min", "max_mw": "max"})
        .assign(
            kind="generator",
            must_run=True,
            owner=labels["dme"].fillna(labels["qse"]),
            fuel=labels["resource_type"].map(FUELS).fillna(labels["resource_type"]),
        )
    )


def _offers(rows: pd.DataFrame, points: Points, floor: NDArray[np.float64], notes: Notes) -> pd.DataFrame:
    """Turn points into blocks that run from each unit's `floor` to at least its maximum."""
    dispatchable, low, high = rows["dispatchable"].to_numpy(), rows["min_mw"].to_numpy(), rows["max_mw"].to_numpy()
    points = np.where(dispatchable[:, None, None], points, np.nan)
    # A fixed unit gets one block at no cost, which has a width even at 0 MW.
    points[~dispatchable, 0] = np.column_stack([np.maximum(high, 1), np.zeros(len(high))])[~dispatchable]
    # This repeats each curve's last point to the end of its row, and removes decreases within TOLERANCE.
    mw, price = np.moveaxis(np.fmax.accumulate(points, axis=1), 2, 0)
    if (short := dispatchable & ((mw[:, 0] > low + TOLERANCE) | (mw[:, -1] < high - TOLERANCE))).any():
        notes.assume(
            "A curve short of LDL or HDL is extended at its end price: "
            f"{format_names(rows['resource'][short].unique())}"
        )
    mw = np.column_stack([np.minimum(floor, mw[:, 0]), mw, np.maximum(high, mw[:, -1])])
    price = np.column_stack([price[:, 0], price, price[:, -1]])
    starts = np.maximum(mw[:, :-1], floor[:, None])
    row, block = np.nonzero(mw[:, 1:] > starts)
    share = (starts[row, block] - mw[row, block]) / (mw[row, block + 1] - mw[row, block])
    return pd.DataFrame(
        {
            "resource": rows["resource"].to_numpy()[row],
            "product": "energy",
            "interval": rows["interval"].to_numpy()[row],
            "up_to_mw": mw[row, block + 1],
            "price": price[row, block + 1],
            "start_price": price[row, block] + share * (price[row, block + 1] - price[row, block]),
        }
    )
