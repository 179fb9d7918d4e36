"""Hourly unit commitment and hourly block schedules, in a market of 15-minute intervals."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, names_where, previous
from mkt_caiso_dame.clock import hour_number, starts_an_hour
from mkt_caiso_dame.settings import DRAFT


class HourlyCommitment(Rule):
    """Start-ups, shutdowns and multi-stage transitions happen only on hourly boundaries."""

    id = "caiso_dame.hourly_commitment"
    clause = f"{DRAFT}, 1.2"
    formula = r"v_{it} = w_{it} = 0 \text{ unless } t \text{ begins an hour}"
    before = ("commitment",)

    def mkt_prepare(self, case: Case) -> None:
        if case.horizon.minutes != 15:
            case.assume(f"An interval is the case's {case.horizon.minutes:g} minutes, not the draft's 15")
        if case.horizon.start is None:
            case.assume("With no time.start, the horizon begins at midnight")
        if starts_an_hour(case).all():
            return
        if names := names_where((_forced_to_switch_in_hour(case) & ~starts_an_hour(case)).any("interval")):
            case.warn(f"The case changes the status of {names} within an hour, so that hour is exempt from 1.2.")

    def mkt_variables(self, market: Market) -> None:
        market.define("may_switch", _may_switch(market.case))

    def mkt_checks(self, audit: Audit) -> None:
        audit.never("hours", (audit.switched != 0) & ~_may_switch(audit.case), "its status changes within an hour")


def _may_switch(case: Case) -> xr.DataArray:
    return starts_an_hour(case) | _forced_to_switch_in_hour(case)


def _forced_to_switch_in_hour(case: Case) -> xr.DataArray:
    """Return the intervals of each hour in which the case fixes a resource both online and offline."""
    fleet, hour = case.fleet, hour_number(case)
    firsts, number = np.unique(hour.to_numpy(), return_index=True, return_inverse=True)[1:]

    def any_in_hour(fixed: xr.DataArray, initially: xr.DataArray) -> xr.DataArray:
        in_hour = fixed.copy(data=np.logical_or.reduceat(fixed.to_numpy(), firsts, axis=1)[:, number])
        return in_hour | (initially & (hour == 0))

    fixed_on = any_in_hour(fleet.fixed_status == 1, fleet.initial_hours > 0)
    fixed_off = any_in_hour(fleet.fixed_status == 0, fleet.initial_hours < 0)
    return fixed_on & fixed_off


def is_hourly(case: Case) -> xr.DataArray:
    """Return which resources are scheduled in hourly blocks."""
    return case.array("resources", "hourly", False)


class HourlyBlocks(Rule):
    """An hourly intertie or demand response resource has one energy schedule for each hour."""

    id = "caiso_dame.hourly_blocks"
    clause = f"{DRAFT}, 2"
    formula = r"EN_{it} = EN_{i,t-1} \text{ unless } t \text{ begins an hour}"
    needs = ("core.dispatch",)
    reads = ("resources.hourly",)

    def mkt_constraints(self, market: Market) -> None:
        if (where := _continues_block(market.case)).any():
            market.add_constraints("hourly_block", market["energy"] - previous(market["energy"]) == 0, where=where)

    def mkt_checks(self, audit: Audit) -> None:
        where = _continues_block(audit.case)
        audit.equal("hours", "the energy", audit.energy.where(where), audit.energy.shift(interval=1).where(where))
        in_block = where | where.shift(interval=-1, fill_value=False)
        audit.hold(up=in_block, down=in_block)


def _continues_block(case: Case) -> xr.DataArray:
    """Return where an hourly resource is in the same hour as in the previous interval of the horizon."""
    same_hour = ~starts_an_hour(case)
    return is_hourly(case) & same_hour & (same_hour["interval"] > 1)
