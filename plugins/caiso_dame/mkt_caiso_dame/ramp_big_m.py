"""Tight big-M terms and masks that make each constraint of 3.11 bind only in its commitment state.

The draft conditions each constraint on u[t-1] and u[t], and a MILP has one row for all four cases. A small M cuts off
no feasible schedule and keeps the LP relaxation tight.
"""

from dataclasses import dataclass

import xarray as xr

from mkt.plugin import Case, Market, Quantity, previous
from mkt_caiso_dame.capacity_limits import max_online_award
from mkt_caiso_dame.products import Direction, offered_mw
from mkt_caiso_dame.ramp_capability import has_ramp_curve, has_ramp_limit, ramp_capability
from mkt_caiso_dame.ramp_sharing import (
    RampGroup,
    has_previous_energy,
    has_startup_ramp,
    previous_service_ramp,
    sharing_coefficient,
    shutdown_limit,
    startup_limit,
)


@dataclass(frozen=True)
class RampBigM:
    """The terms and masks of one direction."""

    unless_remains_online: Quantity
    """Adds to the right-hand side of the online constraint. It is 0 for a resource that remains online."""
    where_online: xr.DataArray
    """Where the online constraint exists."""
    implied_by_capacity: xr.DataArray
    """Where one interval's ramp spans the operating range, so that the online constraint is redundant."""
    max_used: xr.DataArray
    """An upper bound on the left-hand side of the start-up or shutdown constraint."""
    where_switching: xr.DataArray
    """Where the start-up or shutdown constraint can bind."""

    def limit_if(self, switching: Quantity, limit: xr.DataArray, on: Quantity) -> Quantity:
        """Return `limit` where `switching` is 1, `max_used` in other online intervals, and 0 offline."""
        return on * self.max_used - switching * (self.max_used - limit).clip(min=0)


def upward_big_m(market: Market, group: RampGroup) -> RampBigM:
    """Return the terms and masks of the ramp-up and start-up constraints."""
    case, fleet = market.case, market.case.fleet
    limited, max_used = group.members & has_ramp_limit(case, "up"), fleet.upper + _max_ramp_beyond_capacity(case)
    previous_lol = previous(fleet.lower, fleet.initial_mw.fillna(0))
    previous_awards = _max_previous_half(case, group, "up")
    full_range = previous_lol + ramp_capability(case, "up", previous_lol, case.horizon.minutes)
    return RampBigM(
        unless_remains_online=(
            group.start * startup_limit(case).clip(max=max_used)
            + group.stop * (previous_awards - previous_lol)
            + group.other_configuration * previous_awards
        ),
        where_online=limited & has_previous_energy(case, group),
        implied_by_capacity=(full_range >= fleet.upper + previous_awards) & _is_single_rate_unit(case),
        max_used=max_used,
        where_switching=(
            limited & has_startup_ramp(case) & (startup_limit(case) < max_used) & market.get("may_switch", True)
        ),
    )


def downward_big_m(market: Market, group: RampGroup) -> RampBigM:
    """Return the terms and masks of the ramp-down and shutdown constraints."""
    case, fleet, initial = market.case, market.case.fleet, market.case.fleet.initial_mw.fillna(0)
    limited = group.members & has_ramp_limit(case, "down")
    downward_offers = offered_mw(case, *case.labels("product")[~case.products["up"].to_numpy()])
    max_used = fleet.upper + downward_offers.clip(max=fleet.upper.clip(min=0)) + _max_ramp_beyond_capacity(case)
    limit = shutdown_limit(case).clip(max=max_used)
    previous_uol = group.previous(fleet.upper.clip(min=0), initial)
    previous_awards = _max_previous_half(case, group, "down")
    # The shutdown constraint of t-1 already counts RD[t-1], with that interval's coefficient.
    counted = previous(max_online_award(case, "reg_down") * sharing_coefficient(case, "reg_down"), 0 * initial)
    full_range = fleet.lower + ramp_capability(case, "down", previous_uol, case.horizon.minutes)
    may_stop = (has_startup_ramp(case) & market.get("may_switch", True)).broadcast_like(max_used)
    return RampBigM(
        unless_remains_online=(
            group.stop * (previous(limit, initial) + (previous_awards - counted).clip(min=0))
            - group.start * fleet.lower
            + group.other_configuration * (previous_uol + previous_awards)
        ),
        where_online=limited & has_previous_energy(case, group),
        implied_by_capacity=(full_range >= previous_uol + previous_awards) & _is_single_rate_unit(case),
        max_used=max_used,
        where_switching=limited & may_stop.shift(interval=-1, fill_value=False) & (limit < max_used),
    )


def _max_previous_half(case: Case, group: RampGroup, direction: Direction) -> Quantity:
    """Return an upper bound on what the awards of t-1 add to `average_service_ramp`. That part outlasts a shutdown."""
    return previous_service_ramp(case, group, direction, lambda product: max_online_award(case, product)) / 2


def _max_ramp_beyond_capacity(case: Case) -> xr.DataArray:
    """Return how much more ramp than capacity another pack's product can reserve, with a `ramp_share` above 1."""
    return (case.products["ramp_share"].max() - 1).clip(min=0) * (case.fleet.upper - case.fleet.lower).clip(min=0)


def _is_single_rate_unit(case: Case) -> xr.DataArray:
    """Return which resources have no ramp-rate curve and are not multi-stage configurations."""
    return ~has_ramp_curve(case) & ~case.claimed("ramping")
