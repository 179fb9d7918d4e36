"""The inputs of section 3.6: the binding constraint report, shift factors, and ERCOT's decisions."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

import pandas as pd

from mkt.plugin import Amount, InputError, Notes, Number, Table, read_table
from mkt_ercot.cap_formulas import ShiftFactor
from mkt_ercot.reports import REPEATED_HOUR_NAMES, RUN_TIME_NAMES, Report, normalise_header, operating_days, parse_day

BASE = "base"
DIRECTIONS = ("forward", "reverse")
RUN_LENGTH = pd.Timedelta(minutes=5)
NAMES = {
    "time": RUN_TIME_NAMES,
    "repeated_hour": REPEATED_HOUR_NAMES,
    "element": ("constraint_name", "constraint"),
    "contingency": ("contingency_name",),
    "overridden": ("manual_override", "override"),
    "settlement_point": ("settlement_point_name", "resource_node"),
    "resource": ("resource_name",),
}


@dataclass(frozen=True, order=True)
class Constraint:
    element: str
    contingency: str
    direction: str
    """`forward` or `reverse` if the history says so, and otherwise the stations that the flow goes between."""

    def __str__(self) -> str:
        return f"{self.element} ({self.contingency})"


class Runs(Table):
    table = "history"

    time: str
    repeated_hour: bool | None = None
    element: str
    contingency: str
    shadow_price: Amount
    max_shadow_price: Amount | None = None
    violated_mw: Number
    from_station: str | None = None
    to_station: str | None = None
    from_station_kv: Amount | None = None
    to_station_kv: Amount | None = None
    direction: Literal["forward", "reverse"] | None = None
    overridden: bool | None = None


class ShiftFactors(Table):
    table = "shift_factors"

    element: str
    contingency: str | None = None
    direction: Literal["forward", "reverse"] | None = None
    date: str | None = None
    resource: str
    shift_factor: ShiftFactor
    mitigated_offer_cap: Number | None = None
    settlement_point: str | None = None


class Decisions(Table):
    table = "decisions"

    date: str
    element: str
    contingency: str | None = None
    direction: Literal["forward", "reverse"] | None = None
    action: Literal["notice", "resolvable", "reevaluation"]


def read_history(paths: Iterable[Path], notes: Notes) -> pd.DataFrame:
    """Read binding constraint reports as one history, with a row for each constraint in each SCED run.

    Its columns are those of `Constraint`, and `start`, `end`, `day`, `kv`, `max_shadow_price`, `binding` and
    `unresolved`.
    """
    parts = [part for path in paths if len(part := _read_runs(path, notes))]
    if not parts:
        raise InputError("The history has no rows. Give ERCOT's report of binding constraints in SCED.")
    rows = pd.concat(parts, ignore_index=True).sort_values("time", kind="stable")
    if rows.duplicated().any():
        notes.assume("Rows of the history that repeat another are counted once")
        rows = rows.drop_duplicates()
    _refuse_contradictions(rows)
    rows = rows.join(_run_durations(rows["time"]), on="time").reset_index(drop=True)
    return rows.assign(day=operating_days(rows["start"]))


def _read_runs(path: Path, notes: Notes) -> pd.DataFrame:
    raw = read_table(path, notes)
    report = Report.of(raw, Runs, notes, NAMES)
    rows = report.rows
    if "overridden" not in report.headers:
        notes.assume("No interval was overridden by hand, where the history has no column `overridden` (3.6.1)")
    # The voltages tell the two ends of a transformer apart.
    ends = [
        rows[f"{end}_station"].fillna("").astype(str) + rows[f"{end}_station_kv"].map(_kv_suffix).astype(str)
        for end in ("from", "to")
    ]
    return pd.DataFrame(
        {
            "time": report.utc_times("time"),
            "element": rows["element"],
            "contingency": _normalise_base_case(rows["contingency"]),
            "direction": rows["direction"].fillna((ends[0] + " to ").where(ends[0] != "", "") + ends[1]),
            "kv": rows[["from_station_kv", "to_station_kv"]].max(axis="columns"),
            "max_shadow_price": rows["max_shadow_price"],
            "binding": rows["shadow_price"] > 0,
            "unresolved": (rows["violated_mw"] > 0) | (rows["overridden"] == 1),
        }
    )


def _kv_suffix(kv: float) -> str:
    return f" {kv:g} kV" if kv > 0 else ""


def _normalise_base_case(names: "pd.Series[str]") -> "pd.Series[str]":
    return names.mask(
        names.isin([name for name in names.unique() if normalise_header(name) in (BASE, "basecase")]), BASE
    )


def _refuse_contradictions(rows: pd.DataFrame) -> None:
    for _, row in rows[rows.duplicated(["time", "element", "contingency", "direction"])].head(1).iterrows():
        raise InputError(f"{row['element']} ({row['contingency']}) has two different rows at {row['time']}. Keep one.")
    stated = rows["direction"].isin(DIRECTIONS).groupby(rows["element"]).nunique()
    for element in stated.index[stated > 1]:
        raise InputError(f"The history gives a direction in only some rows of {element}. Give it in all, or in none.")


def _run_durations(times: "pd.Series[pd.Timestamp]") -> pd.DataFrame:
    """Share each five minutes of the clock among the runs stamped in them.

    Time stamps lag by a varying few seconds, which could otherwise push exactly two hours over the limit of 3.6.1 A.
    """
    stamps = times.drop_duplicates()
    slot = stamps.dt.floor(RUN_LENGTH)
    start = stamps.where(slot.duplicated(), slot)
    end = start.groupby(slot).shift(-1).fillna(slot + RUN_LENGTH)
    return pd.DataFrame({"start": start, "end": end}).set_axis(pd.Index(stamps))


def read_shift_factors(path: Path, notes: Notes) -> pd.DataFrame:
    """Read the shift factors and mitigated offer caps of resources. A row applies from its `date`, if it has one."""
    report = _read_dated_table(path, ShiftFactors, notes)
    rows = report.rows
    differs = rows.groupby(["element", "contingency", "direction", "date", "resource"], dropna=False)["shift_factor"]
    advice = "an earlier row gives '{resource}' another shift factor on this constraint. Keep one, or date them."
    report.refuse(rows["shift_factor"] != differs.transform("first"), "shift_factor", advice)
    return rows.assign(settlement_point=rows["settlement_point"].fillna(rows["resource"]))


def read_decisions(path: Path, notes: Notes) -> pd.DataFrame:
    """Read ERCOT's notices and findings that a constraint is resolvable, and the market monitor's re-evaluations."""
    return _read_dated_table(path, Decisions, notes).rows


def _read_dated_table(path: Path, schema: type[Table], notes: Notes) -> Report:
    raw = read_table(path, notes)
    report = Report.of(raw, schema, notes, NAMES)
    for header in raw.cells.columns.difference(list(report.headers.values())):
        notes.warn(f"{raw.origin}: column '{header}' is not used. Known: {', '.join(schema.model_fields)}.")
    days = report.parse_column("date", lambda text: date.min if text is None else parse_day(text))
    rows = report.rows.assign(date=days, contingency=_normalise_base_case(report.rows["contingency"]))
    return Report(report.origin, rows, report.headers)


def rows_for_constraint(rows: pd.DataFrame, constraint: Constraint) -> pd.DataFrame:
    """Return the shift factors or decisions that match a constraint. A blank contingency or direction matches any."""
    rows = rows[rows["element"] == constraint.element]
    if rows["direction"].notna().any() and constraint.direction not in DIRECTIONS:
        raise InputError(f"A table gives {constraint.element} a direction, so the history needs that column too.")
    for column in ("contingency", "direction"):
        rows = rows[rows[column].isna() | (rows[column] == getattr(constraint, column))]
    return rows
