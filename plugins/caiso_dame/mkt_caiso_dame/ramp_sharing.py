"""The terms of the shared ramping constraints (3.11): coefficients, ramp reserved for awards, and right-hand sides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import xarray as xr

from mkt.plugin import Case, Market, Quantity, Window, previous
from mkt_caiso_dame.products import (
    ANCILLARY_SERVICES,
    SERVICES_BY_DIRECTION,
    Direction,
    MarketOrAudit,
    initial_award,
    offered_mw,
    online_award,
    sum_terms,
    zeros,
)
from mkt_caiso_dame.ramp_capability import has_ramp_curve, has_ramp_limit, ramp_capability, scheduled_ramp_capability
from mkt_caiso_dame.settings import caiso_settings

SHARING_READS = ("caiso_ramp_sharing", "caiso_services.initial_mw")
SHARING_SETTING = {
    "reg_up": "regulation",  # alpha
    "reg_down": "regulation",
    "spin": "spin",  # beta
    "non_spin": "non_spin",  # gamma
    "flex_up": "flex",  # delta
    "flex_down": "flex",
}


@dataclass(frozen=True)
class RampGroup:
    """Resources that get one set of ramp constraints. Only multi-stage configurations need the fields with defaults."""

    name: str
    """The prefix of the constraints' names."""
    members: xr.DataArray
    start: Quantity
    """1 at a start-up from offline; a transition between configurations is not one."""
    stop: Quantity
    """1 in the first interval offline."""
    plant_sum: Callable[[Quantity], Quantity] = lambda values: values
    """Gives each configuration the sum over its plant, since a plant ramps from its total output."""
    other_configuration: Quantity = 0.0
    """1 where the plant was online in t-1, and this configuration is off in t and did not shut the plant down."""
    transition_gap: Mapping[Direction, Quantity] = field(default_factory=lambda: {"up": 0.0, "down": 0.0})
    """The MW between two configurations' operating ranges, which a transition crosses without using ramp."""

    def previous(self, values: Quantity, initial: xr.DataArray) -> Quantity:
        """Return the values in t-1, summed over the plant."""
        return previous(self.plant_sum(values), self.plant_sum(initial))


def sharing_coefficient(case: Case, product: str) -> xr.DataArray:
    """Return alpha, beta, gamma or delta: the MW of ramp reserved per MW of award, over `interval`."""
    default = float(getattr(caiso_settings(case).ramp_sharing, SHARING_SETTING[product]))
    return case.array("caiso_ramp_sharing", "share", default).sel(product=product, drop=True)


def previous_energy(source: MarketOrAudit, group: RampGroup) -> Quantity:
    """Return EN[t-1]."""
    return group.previous(source["energy"], source.case.fleet.initial_mw.fillna(0))


def service_ramp(source: MarketOrAudit, direction: Direction) -> Quantity:
    """Return alpha RU + beta SR + gamma NR upward, or alpha RD downward."""
    return _weighted_sum(source.case, direction, lambda product: online_award(source, product))


def previous_service_ramp(
    case: Case, group: RampGroup, direction: Direction, awards: Callable[[str], Quantity]
) -> Quantity:
    """Return `service_ramp` for the `awards` of t-1, with the coefficients of t."""
    online = ~_initially_offline(case)
    return _weighted_sum(
        case, direction, lambda product: group.previous(awards(product), initial_award(case, product) * online)
    )


def average_service_ramp(source: MarketOrAudit, group: RampGroup, direction: Direction) -> Quantity:
    """Return `service_ramp` with each award averaged over t-1 and t."""
    before = previous_service_ramp(source.case, group, direction, lambda product: online_award(source, product))
    return (service_ramp(source, direction) + before) * 0.5


def _weighted_sum(case: Case, direction: Direction, awards: Callable[[str], Quantity]) -> Quantity:
    terms = (
        awards(product) * sharing_coefficient(case, product)
        for product in SERVICES_BY_DIRECTION[direction]
        if offered_mw(case, product).any() or initial_award(case, product).any()
    )
    return sum_terms(case, terms)


def interval_ramp_capability(market: Market, group: RampGroup, direction: Direction) -> Quantity:
    """Return RRU or RRD from EN[t-1] over one interval, for a resource that remains online."""
    case, minutes = market.case, market.case.horizon.minutes
    has_one_rate = has_ramp_limit(case, direction) & ~has_ramp_curve(case)
    constant = ramp_capability(case, direction, zeros(case), minutes).where(has_one_rate, 0)
    capability = (market["on"] - group.start) * constant
    if (has_curve := has_ramp_curve(case) & group.members).any():
        initial = ramp_capability(case, direction, case.fleet.initial_mw.fillna(0), minutes)
        initial = initial.where(has_curve & ~_initially_offline(case), 0)
        from_curve = previous(scheduled_ramp_capability(market, direction, minutes), initial)
        capability = capability + from_curve * (1.0 * has_curve)
    return capability


def startup_limit(case: Case) -> xr.DataArray:
    """Return LOL + RRU(LOL) over half an interval."""
    lol = case.fleet.lower
    return lol + ramp_capability(case, "up", lol, case.horizon.minutes / 2)


def shutdown_limit(case: Case) -> xr.DataArray:
    """Return the output from which half an interval's ramp down reaches LOL. The draft prints RRU here, not RRD."""
    lol = case.fleet.lower
    return lol + ramp_capability(case, "down", lol, case.horizon.minutes / 2, ending_at_mw=True)


def has_previous_energy(case: Case, group: RampGroup) -> xr.DataArray:
    """Return where EN[t-1] limits EN[t]: not in interval 1 without `initial_mw`, nor into or out of an outage."""
    unknown: xr.DataArray = group.plant_sum(1.0 * case.fleet.initial_mw.isnull())
    return ((unknown == 0) | (zeros(case)["interval"] > 1)) & ~case.fleet.ramp_exempt


def has_startup_ramp(case: Case) -> xr.DataArray:
    """Return which resources start up to LOL and shut down from it."""
    return case.fleet.committable & ~case.fleet.ramp_exempt.any("interval")


def above_shutdown_limit_initially(case: Case) -> xr.DataArray:
    """Return, in interval 1, where `initial_mw` is too high for a shutdown that the case does not force."""
    fleet, limit = case.fleet, shutdown_limit(case)
    return (
        has_startup_ramp(case)
        & (limit["interval"] == 1)
        & (fleet.initial_mw > limit + 1e-6)
        & (fleet.fixed_status != 0)
    )


def _initially_offline(case: Case) -> xr.DataArray:
    return case.fleet.committable & (case.fleet.initial_hours < 0)


def carry_awards(window: Window) -> None:
    """Make the previous window's last ancillary service awards the initial ones, since 3.11 averages over t-1 and t."""
    if window.past:
        last = window.past.schedule.isel(interval=-1, drop=True)
        awards = last.where(last["product"].isin(ANCILLARY_SERVICES) & (last > 0))
        window.set("caiso_services", "initial_mw", awards.drop_sel(product="energy"))
