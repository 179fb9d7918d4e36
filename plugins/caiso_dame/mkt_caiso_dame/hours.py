"""What changes only on the hour, and what is limited by the trading day."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, faulty_rows, names_where, previous, refuse
from mkt_caiso_dame.settings import DRAFT


def _edges(case: Case) -> pd.DatetimeIndex:
    """Return the start of each interval, of the one before, and of the one after."""
    start, length = case.horizon.start or pd.Timestamp(0), pd.Timedelta(minutes=case.horizon.minutes)
    return pd.date_range(start - length, periods=case.horizon.count + 2, freq=length)


def _by_interval(case: Case, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, coords=[case.horizon.intervals])


def hour_number(case: Case) -> xr.DataArray:
    """Number the clock hours in which intervals start. The hour of the interval before the horizon is 0."""
    first = _edges(case)[0]
    minutes = first.minute + first.second / 60 + case.horizon.minutes * case.horizon.intervals.to_numpy()
    return _by_interval(case, np.floor(minutes / 60 + 1e-9).astype(int))


def on_the_hour(case: Case) -> xr.DataArray:
    """Tell which intervals are the first to start in their hour."""
    hour = hour_number(case)
    return hour != hour.shift(interval=1, fill_value=0)


def clock_hour(case: Case) -> xr.DataArray:
    """Return the local hour, from 0 to 23, in which each interval starts."""
    return _by_interval(case, _edges(case)[1:-1].hour.to_numpy())


def trading_day(case: Case) -> np.ndarray:
    """Return the date on which each interval starts."""
    return np.asarray(_edges(case)[1:-1].date)


def trading_days(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return whether each interval starts in each `day`, and whether the horizon holds all of that day."""
    number = pd.factorize(_edges(case).date)[0]
    day = xr.DataArray(pd.Index(np.unique(number[1:-1]), name="day"))
    return day == _by_interval(case, number[1:-1]), (day != number[0]) & (day != number[-1])


class HourlyCommitment(Rule):
    """Starts, stops and transitions happen only on the hour."""

    id = "caiso_dame.hourly_commitment"
    clause = f"{DRAFT}, 1.2"
    formula = r"v_{it} = w_{it} = 0 \text{ unless } t \text{ begins an hour}"
    before = ("commitment",)

    def mkt_prepare(self, case: Case) -> None:
        if case.horizon.minutes != 15:
            case.assume(f"An interval is the case's {case.horizon.minutes:g} minutes, not the draft's 15")
        if case.horizon.start is None:
            case.assume("With no time.start, the horizon begins at midnight")
        if on_the_hour(case).all():
            return
        if names := names_where((_torn(case) & ~on_the_hour(case)).any("interval")):
            case.warn(f"The case changes the status of {names} within an hour, so that hour is exempt from 1.2.")

    def mkt_variables(self, market: Market) -> None:
        market.define("may_switch", on_the_hour(market.case) | _torn(market.case))

    def mkt_checks(self, audit: Audit) -> None:
        held = ~on_the_hour(audit.case) & ~_torn(audit.case)
        audit.never("hours", (audit.switched != 0) & held, "its status changes within an hour")


def _torn(case: Case) -> xr.DataArray:
    """Where the case fixes a resource both on and off within one hour."""
    fleet, hour = case.fleet, hour_number(case)
    firsts, number = np.unique(hour.to_numpy(), return_index=True, return_inverse=True)[1:]

    def ever(fixed: xr.DataArray, initially: xr.DataArray) -> xr.DataArray:
        in_hour = fixed.copy(data=np.logical_or.reduceat(fixed.to_numpy(), firsts, axis=1)[:, number])
        return in_hour | (initially & (hour == 0))

    return ever(fleet.fixed_status == 1, fleet.initial_hours > 0) & ever(
        fleet.fixed_status == 0, fleet.initial_hours < 0
    )


def hourly(case: Case) -> xr.DataArray:
    """Tell which resources are scheduled by the hour."""
    return case.array("resources", "hourly", False)


class HourlyBlocks(Rule):
    """An hourly intertie or demand response has one energy schedule for each hour."""

    id = "caiso_dame.hourly_blocks"
    clause = f"{DRAFT}, 2"
    formula = r"EN_{it} = EN_{i,t-1} \text{ unless } t \text{ begins an hour}"
    needs = ("core.dispatch",)
    reads = ("resources.hourly",)

    def mkt_constraints(self, market: Market) -> None:
        if (held := _within_block(market.case)).any():
            market.add_constraints("hourly_block", market["energy"] - previous(market["energy"]) == 0, where=held)

    def mkt_checks(self, audit: Audit) -> None:
        held = _within_block(audit.case)
        audit.equal("hours", "the energy", audit.energy.where(held), audit.energy.shift(interval=1).where(held))
        in_block = held | held.shift(interval=-1, fill_value=False)
        audit.hold(up=in_block, down=in_block)


def _within_block(case: Case) -> xr.DataArray:
    later = ~on_the_hour(case)
    return hourly(case) & later & (later["interval"] > 1)


class DailyEnergy(Rule):
    """A resource's energy in each trading day lies between a least and a most."""

    id = "caiso_dame.daily_energy"
    clause = f"{DRAFT}, 2"
    formula = r"\underline W_i \le h \sum_{t \in day} |EN_{it}| \le \bar W_i"
    needs = ("energy_limits",)
    reads = ("resources.daily_min_mwh", "resources.daily_max_mwh")

    def mkt_prepare(self, case: Case) -> Case | None:
        rows = case.table("resources")
        limited = rows[["daily_min_mwh", "daily_max_mwh"]].notna().any(axis=1)
        if not limited.any():
            return None
        crossed, advice = rows["daily_min_mwh"] > rows["daily_max_mwh"], "it is below daily_min_mwh (section 2)."
        refuse(faulty_rows(case, "resources", crossed, "daily_max_mwh", advice))
        inside, whole = trading_days(case)
        if not whole.all():
            case.assume("On part of a day, all of daily_max_mwh may be used, and daily_min_mwh does not hold")
        intervals = inside["interval"].where(inside)
        days = pd.DataFrame({"first": intervals.min("interval"), "last": intervals.max("interval"), "whole": whole})
        windows = rows[limited].merge(days, how="cross")
        windows = windows.assign(
            min_mwh=windows["daily_min_mwh"].where(windows["whole"]), max_mwh=windows["daily_max_mwh"]
        )
        windows = windows[["resource", "first", "last", "min_mwh", "max_mwh"]]
        return case.with_rows("energy_limits", windows.dropna(subset=["min_mwh", "max_mwh"], how="all"))
