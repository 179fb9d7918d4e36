"""The parameters of the ramping rule: ramp per interval, and start-up and shut-down ramp limits."""

import numpy as np
import xarray as xr

from mkt.plugin import Case, Market


class RampLimits:
    """The coefficients of the ramp constraints, in MW of injection, and where each constraint exists."""

    def __init__(self, market: Market) -> None:
        case, fleet = market.case, market.case.fleet
        self.initial_mw = fleet.initial_mw.fillna(0)
        self.initial_on = 1.0 * (~fleet.committable | (fleet.initial_hours > 0))
        self.min_mw, self.max_mw = fleet.lower, fleet.upper
        self.previous_min_mw = fleet.lower.shift(interval=1).fillna(self.initial_mw)
        self.previous_max_mw = fleet.upper.shift(interval=1).fillna(self.initial_mw)

        up, down = ramp_per_interval(case)
        applies = (fleet.initial_mw.notnull() | (fleet.lower["interval"] > 1)) & ~fleet.ramp_exempt
        self.has_up_limit, self.has_down_limit = applies & np.isfinite(up), applies & np.isfinite(down)
        # RU and RD. An unlimited ramp has no row, but its coefficient must still be finite.
        self.up_mw, self.down_mw = up.where(np.isfinite(up), 0), down.where(np.isfinite(down), 0)
        # SU and SD.
        self.startup_mw = startup_ramp(case, market.get("startup_mw", np.inf), up).clip(max=self.max_mw)
        self.shutdown_mw = shutdown_ramp(case, market.get("shutdown_mw", np.inf), down).clip(max=self.previous_max_mw)


def ramp_per_interval(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return RU and RD in MW. They are infinite with no ramp rate, or where another rule claims the ramping."""
    up, down = (
        rate.where(~case.claimed("ramping"), np.inf) for rate in (case.fleet.ramp_up_rate, case.fleet.ramp_down_rate)
    )
    return up * case.horizon.minutes, down * case.horizon.minutes


def has_ramp_limit(case: Case) -> bool:
    """Tell whether any resource has a finite RU or RD."""
    return bool(np.isfinite(np.minimum(*ramp_per_interval(case))).any())


def startup_ramp(case: Case, startup_mw: xr.DataArray | float, up: xr.DataArray) -> xr.DataArray:
    """Return SU: the maximum output in interval t of a unit that starts up in t."""
    return _cap_or_ramp(case, xr.DataArray(startup_mw), case.fleet.lower + up)


def shutdown_ramp(case: Case, shutdown_mw: xr.DataArray | float, down: xr.DataArray) -> xr.DataArray:
    """Return SD: the maximum output in interval t - 1 of a unit that shuts down in t."""
    previous_min_mw = case.fleet.lower.shift(interval=1).fillna(case.fleet.lower)
    return _cap_or_ramp(case, xr.DataArray(shutdown_mw), previous_min_mw + down)


def _cap_or_ramp(case: Case, cap: xr.DataArray, min_plus_ramp: xr.DataArray) -> xr.DataArray:
    if case.settings.ramping.holds_at_switch:
        return min_plus_ramp.clip(max=cap)
    return min_plus_ramp.where(np.isinf(cap), cap)
