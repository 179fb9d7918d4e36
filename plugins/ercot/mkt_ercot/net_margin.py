"""Net margins over a proxy operating cost: a constraint's (3.6.3), and the peaker net margin, which triggers LCAP."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from mkt.plugin import InputError, Notes, Number, Table, format_names, read_table, suggest
from mkt_ercot.cap_formulas import require_positive
from mkt_ercot.reports import CENTRAL, REPEATED_HOUR_NAMES, Report, operating_days, parse_day, to_utc

HEAT_RATE = 10
PEAKER_THRESHOLD = 315_000.0
HUB_AVERAGE = "HB_HUBAVG"
# A weekend and a holiday on either side.
MAX_DAYS_WITHOUT_FUEL_PRICE = 4
QUARTER, HOUR = pd.Timedelta(minutes=15), pd.Timedelta(hours=1)
NAMES = {
    "start": ("interval_start", "interval_start_utc", "interval_start_local"),
    "end": ("interval_end", "interval_end_utc", "interval_end_local"),
    "date": ("delivery_date", "operating_day"),
    "hour_ending": ("delivery_hour",),
    "delivery_interval": ("interval",),
    "repeated_hour": REPEATED_HOUR_NAMES,
    "settlement_point": ("settlement_point_name", "location"),
    "price": ("settlement_point_price", "spp", "rtm_lmp"),
    "fip": ("fuel_index_price", "price"),
}


class PriceRows(Table):
    table = "prices"

    start: str | None = None
    end: str | None = None
    date: str | None = None
    hour_ending: str | None = None
    delivery_interval: Annotated[int, Field(ge=1, le=4)] | None = None
    repeated_hour: bool | None = None
    settlement_point: str | None = None
    price: Number | None = None


class FuelRows(Table):
    table = "fuel"

    date: str
    fip: Number


@dataclass(frozen=True)
class PriceSeries:
    """Real-time prices: rows of `settlement_point`, `start` in UTC and `price`, for intervals of one length."""

    rows: pd.DataFrame
    length: pd.Timedelta

    def at(self, point: str) -> "pd.Series[float]":
        """Return the prices of one settlement point, by the start of their intervals."""
        rows = self.rows[self.rows["settlement_point"] == point].drop_duplicates()
        if rows.empty:
            known = map(str, self.rows["settlement_point"].unique())
            raise InputError(f"There are no prices at settlement point '{point}'. {suggest(point, known)}")
        for start in rows["start"][rows["start"].duplicated()]:
            raise InputError(f"'{point}' has two prices for the interval from {start.tz_convert(CENTRAL)}. Keep one.")
        return rows.set_index("start")["price"].sort_index()


@dataclass(frozen=True)
class BusinessCalendar:
    """Business days: Monday to Friday, less holidays."""

    holidays: tuple[date, ...] = ()

    def before(self, day: date) -> date:
        """Return the last business day before `day`."""
        return pd.Timestamp(np.busday_offset(day, -1, roll="forward", holidays=list(self.holidays))).date()

    def after(self, day: date, count: int) -> date:
        """Return the day on which `count` business days have passed since `day`."""
        return pd.Timestamp(np.busday_offset(day, count, roll="backward", holidays=list(self.holidays))).date()


def read_prices(paths: Iterable[Path], notes: Notes) -> PriceSeries:
    """Read real-time settlement point prices, hourly or for each 15 minutes."""
    parts = [_read_price_file(path, notes) for path in paths]
    if len({part.length for part in parts}) != 1:
        raise InputError("Give files of prices that are all hourly, or all for 15 minutes.")
    return PriceSeries(pd.concat([part.rows for part in parts], ignore_index=True), parts[0].length)


def _read_price_file(path: Path, notes: Notes) -> PriceSeries:
    report = Report.of(read_table(path, notes), PriceRows, notes, NAMES)
    report = report.filter(report.rows["price"].notna())
    if report.rows.empty:
        raise InputError(f"{report.origin} has no prices in a column named {' or '.join(NAMES['price'])} or price.")
    if "settlement_point" in report.headers:
        _require(report, "settlement_point")
    else:
        notes.assume(f"{report.origin} names no settlement point, and is taken as {HUB_AVERAGE}")
    start, length = _stated_starts(report) if "start" in report.headers else _delivery_starts(report)
    point = report.rows["settlement_point"].fillna(HUB_AVERAGE)
    return PriceSeries(pd.DataFrame({"settlement_point": point, "start": start, "price": report.rows["price"]}), length)


def _require(report: Report, *columns: str) -> None:
    for column in columns:
        if column not in report.headers:
            raise InputError(f"{report.origin} needs column interval_start, or delivery_date and hour_ending.")
        report.refuse(report.rows[column].isna(), column, "the cell is blank. Fill it in.")


def _stated_starts(report: Report) -> tuple["pd.Series[pd.Timestamp]", pd.Timedelta]:
    _require(report, "start")
    start = report.utc_times("start")
    report.refuse(start != start.dt.floor(QUARTER), "start", "{start} does not start a quarter of an hour.")
    hourly = (start == start.dt.floor(HOUR)).all()
    if hourly and "end" in report.headers:
        _require(report, "end")
        hourly = (report.utc_times("end") - start != QUARTER).all()
    return start, HOUR if hourly else QUARTER


def _delivery_starts(report: Report) -> tuple["pd.Series[pd.Timestamp]", pd.Timedelta]:
    quarters = "delivery_interval" in report.headers
    _require(report, "date", "hour_ending", *(["delivery_interval"] if quarters else []))
    rows = report.rows
    # With no flag, the order of the rows tells the two hours of one name apart.
    duplicate = rows.duplicated(["settlement_point", "date", "hour_ending", "delivery_interval"])
    repeated = [
        seen if flag is None else flag for flag, seen in zip(report.repeated_hour_flags(), duplicate, strict=True)
    ]
    hours = report.parse_column("hour_ending", _hour_start, report.parse_column("date", parse_day), repeated, duplicate)
    start = pd.to_datetime(hours, utc=True) + pd.to_timedelta(rows["delivery_interval"].fillna(1) * 15 - 15, unit="min")
    return start, QUARTER if quarters else HOUR


def _hour_start(text: str, day: date, repeated: bool, duplicate: bool) -> datetime:
    hour = text.removesuffix(":00").removesuffix(":00")
    if not (hour.isdecimal() and 1 <= int(hour) <= 24):
        raise ValueError("is not an hour ending from 1 to 24")
    start = datetime.combine(day, time(int(hour) - 1))
    ambiguous = start.replace(tzinfo=CENTRAL).utcoffset() != start.replace(tzinfo=CENTRAL, fold=1).utcoffset()
    return to_utc(start, repeated and (ambiguous or not duplicate))


def read_fuel_prices(path: Path, notes: Notes) -> dict[date, float]:
    """Read the fuel index price of each day."""
    report = Report.of(read_table(path, notes), FuelRows, notes, NAMES)
    days = report.parse_column("date", parse_day)
    report.refuse(days.duplicated(), "date", "{date} is listed twice. Keep one row.")
    return dict(zip(days, report.rows["fip"], strict=True))


def constraint_margin(
    run_starts: "pd.Series[pd.Timestamp]",
    point: str,
    prices: PriceSeries,
    fuel: Mapping[date, float],
    calendar: BusinessCalendar,
) -> "pd.Series[float]":
    """Return the running margin of 3.6.3 at the end of each day, over the intervals that hold these binding runs."""
    if prices.length != QUARTER:
        raise InputError("A constraint's net margin needs prices for each 15 minutes (3.6.3), and these are hourly.")
    price = prices.at(point).reindex(pd.Index(run_starts.dt.floor(QUARTER).unique()))
    if len(gaps := pd.DatetimeIndex(price.index[price.isna()])):
        raise InputError(
            f"'{point}' has no price in the binding intervals from {format_names(gaps.tz_convert(CENTRAL), 3)}."
        )
    days = operating_days(price.index.to_series())
    if missing := sorted({calendar.before(day) for day in days.unique()} - set(fuel)):
        raise InputError(
            f"There is no fuel index price for {format_names(missing)} (3.6.3). Add it, or name it as a holiday."
        )
    fip = days.map({day: fuel[calendar.before(day)] for day in days.unique()})
    return _daily_margin(price, fip, days, QUARTER).cumsum().round(6)


def _daily_margin(
    price: "pd.Series[float]", fip: "pd.Series[float]", days: Any, length: pd.Timedelta
) -> "pd.Series[float]":
    return ((price - HEAT_RATE * fip).clip(lower=0) * (length / HOUR)).groupby(days).sum()


def peaker_net_margin(
    prices: PriceSeries,
    fuel: Mapping[date, float] | float,
    notes: Notes,
    *,
    point: str = HUB_AVERAGE,
    threshold: float = PEAKER_THRESHOLD,
) -> pd.DataFrame:
    """Return for each year `through`, `net_margin`, and the days `exceeded` and `low_cap_from`, which may be None."""
    require_positive("threshold", threshold)
    price = prices.at(point)
    days = operating_days(price.index.to_series())
    if prices.length == HOUR:
        notes.warn("Hourly prices understate the margin wherever an hour's quarters lie on both sides of the cost.")
    _warn_of_gaps(pd.DatetimeIndex(price.index), prices.length, notes)
    daily = _daily_margin(
        price, days.map({day: _fuel_on(day, fuel, notes) for day in days.unique()}), days, prices.length
    )
    years = [_year_summary(margins.cumsum().round(6), threshold) for _, margins in daily.groupby(lambda day: day.year)]
    return pd.DataFrame(years, columns=["year", "through", "net_margin", "exceeded", "low_cap_from"]).set_index("year")


def _year_summary(running: "pd.Series[float]", threshold: float) -> tuple[Any, ...]:
    last = running.index[-1]
    exceeded = next(iter(running.index[running > threshold]), None)
    # The day on which the threshold is passed is the first of the three.
    low = exceeded and exceeded + timedelta(days=2)
    return last.year, last, running.iloc[-1], exceeded, low if low and low.year == last.year else None


def _warn_of_gaps(starts: pd.DatetimeIndex, length: pd.Timedelta, notes: Notes) -> None:
    local = starts.tz_convert(CENTRAL)
    every = pd.date_range(pd.Timestamp(year=local[0].year, month=1, day=1, tz=CENTRAL), local[-1], freq=length)
    if len(gaps := every.difference(local)):
        notes.warn(f"{len(gaps)} intervals have no price, so the margin may be too low. The first is at {gaps[0]}.")


def _fuel_on(day: date, fuel: Mapping[date, float] | float, notes: Notes) -> float:
    if not isinstance(fuel, Mapping):
        return require_positive("fuel index price", fuel)
    for back in range(MAX_DAYS_WITHOUT_FUEL_PRICE + 1):
        if (earlier := day - timedelta(days=back)) in fuel:
            if back:
                notes.assume("A day with no fuel index price has the last one before it")
            return fuel[earlier]
    raise InputError(
        f"There is no fuel index price for {day} or the {MAX_DAYS_WITHOUT_FUEL_PRICE} days before. Add it."
    )
