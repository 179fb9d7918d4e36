"""ExpectedStartGeneration: the output from which a facility ramps in each dispatch period."""

import numpy as np
import xarray as xr

from mkt.plugin import Case, Quantity, Rule, Window, previous
from mkt_sg_mce.settings import setting_keys, sg_settings

START_READS = (
    "resources.initial_mw",
    "resources.prior_schedule_mw",
    "resources.ramp_up_mw_per_min",
    "resources.ramp_down_mw_per_min",
)
START_SETTINGS = setting_keys("facilities", "ramping_minutes")


def first_period_start(case: Case) -> xr.DataArray:
    """Return the expected injection at the start of the first period; NaN if it is not known.

    The measured `initial_mw` moves toward `prior_schedule_mw` at the ramp rate, for `ramping_minutes`.
    """
    fleet, minutes = case.fleet, sg_settings(case).facilities.ramping_minutes
    measured, prior = fleet.initial_mw, fleet.sign * case.array("resources", "prior_schedule_mw")
    low, high = ((measured + rate * minutes).fillna(measured) for rate in (-fleet.ramp_down_rate, fleet.ramp_up_rate))
    return prior.clip(low, high).where(prior.notnull() & measured.notnull(), measured.fillna(prior))


def start_is_known(case: Case) -> xr.DataArray:
    """Tell, over (resource, interval), whether there is an expected start to ramp from."""
    return first_period_start(case).notnull() | (xr.DataArray(case.horizon.intervals) > 1)


def expected_start(case: Case, injection: Quantity) -> Quantity:
    """Return the injection at the start of each period, which is the previous schedule; 0 where it is not known."""
    return previous(injection, first_period_start(case).fillna(0))


def slower_ramp_rate(case: Case) -> xr.DataArray:
    """Return the lesser of each resource's ramp-up and ramp-down rates, in MW/min."""
    return case.fleet.ramp_up_rate.clip(max=case.fleet.ramp_down_rate)


class ExpectedStartRule(Rule):
    """The base of rules that use the expected start."""

    def mkt_carry(self, window: Window) -> None:
        """After a simulation's first window, a facility starts at its last schedule: `prior_schedule_mw` is stale."""
        if window.past:
            window.set("resources", "prior_schedule_mw", np.nan * window.case.array("resources", "prior_schedule_mw"))
