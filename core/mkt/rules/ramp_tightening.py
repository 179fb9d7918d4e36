"""Redundant ramp rows, and valid inequalities that tighten the LP relaxation. Neither changes the feasible schedules.

The trajectory inequalities follow Knueven, Ostrowski and Watson (2020), whose equation numbers these are.
"""

import numpy as np
import xarray as xr

from mkt.plugin import Market, following, lagged_sum
from mkt.rules.ramp_limits import RampLimits, ramp_per_interval


def ramp_up_is_redundant(market: Market, ramp: RampLimits) -> xr.DataArray:
    """Where the capacity limits imply the ramp-up row: one ramp spans the whole range, and SU is no tighter."""
    startup_is_implied = ramp.startup_mw >= ramp.max_mw.clip(max=market.get("startup_mw", np.inf))
    return (ramp.previous_min_mw + ramp.up_mw >= ramp.max_mw) & (~market.case.fleet.committable | startup_is_implied)


def ramp_down_is_redundant(market: Market, ramp: RampLimits) -> xr.DataArray:
    """Where the capacity limits imply the ramp-down row: one ramp spans the whole range, and SD is no tighter."""
    shutdown_is_implied = ramp.shutdown_mw >= ramp.previous_max_mw.clip(max=market.get("shutdown_mw", np.inf))
    return (ramp.min_mw + ramp.down_mw >= ramp.previous_max_mw) & (~market.case.fleet.committable | shutdown_is_implied)


def add_trajectory_inequalities(market: Market, ramp: RampLimits) -> None:
    """Bound output along the ramp after a start-up and before a shut-down, after equation (41).

    p_t <= Pmax u_t - sum_i (Pmax - SU - i RU)+ v_{t-i} - sum_i (Pmax - SD - i RD)+ w_{t+1+i}
    """
    fleet, min_up = market.case.fleet, market.get("min_up", 1)
    max_lags = int(min(np.max(min_up), market.case.horizon.count))
    if max_lags < 2:
        return
    lag = xr.DataArray(np.arange(max_lags), coords={"lag": np.arange(max_lags)})

    def derate(limit_mw: xr.DataArray, ramp_mw: xr.DataArray) -> xr.DataArray:
        max_output = limit_mw.max("interval") + (ramp_mw.where(lag > 0, 0) * lag)
        return (fleet.upper - max_output).clip(min=0).where(fleet.committable & ~fleet.ramp_exempt.any("interval"), 0)

    up, down = ramp_per_interval(market.case)
    startup_derate, shutdown_derate = derate(ramp.startup_mw, up), derate(ramp.shutdown_mw, down)
    # The two sums together span at most the minimum up time, so that at most one of their terms is nonzero.
    stop_lags = _count_lags(shutdown_derate).clip(max=min_up // 2)
    start_lags = _count_lags(startup_derate).clip(max=min_up - stop_lags)
    stop_lags = _count_lags(shutdown_derate).clip(max=min_up - start_lags)
    if not (slow_ramping := (start_lags > 1) | (stop_lags > 1)).any():
        return
    _add_reserve_trajectory(market, startup_derate)
    lags = slice(0, int(np.maximum(start_lags, stop_lags).max()))
    after_start = lagged_sum(market["start"], startup_derate.where(lag < start_lags, 0).isel(lag=lags))
    stop_weights = shutdown_derate.where(lag < stop_lags, 0).isel(lag=lags)
    before_stop = lagged_sum(market["stop"], stop_weights.assign_coords(lag=-1 - stop_weights["lag"]))
    trajectory = market["energy"] - market["on"] * fleet.upper + (after_start + before_stop) <= 0
    market.add_constraints("ramp_trajectory", trajectory, where=slow_ramping)


def _add_reserve_trajectory(market: Market, startup_derate: xr.DataArray) -> None:
    """Bound output plus the reserve that takes ramp after a start-up, after equation (38).

    p_t + S^up_t <= Pmax u_t - sum_i (Pmax - SU - i RU)+ v_{t-i} - (Pmax - shutdown_mw)+ w_{t+1}

    Upward reserve needs no ramp down, so the shut-down trajectory does not bound it.
    """
    fleet, min_up = market.case.fleet, market.get("min_up", 1)
    shutdown_derate = (fleet.upper - market.get("shutdown_mw", np.inf)).clip(min=0)
    lags = _count_lags(startup_derate).clip(max=min_up - 1 * (shutdown_derate > 0).any("interval"))
    if market.get("award") is None or not (lags > 1).any():
        return
    start_weights = startup_derate.where(startup_derate["lag"] < lags, 0).isel(lag=slice(0, int(lags.max())))
    derate = lagged_sum(market["start"], start_weights) + following(market["stop"]) * shutdown_derate
    trajectory = market["energy"] - market["on"] * fleet.upper + derate <= 0
    market.ramp_up.limit_with_capacity("award_trajectory", trajectory, where=lags > 1)


def _count_lags(derate: xr.DataArray) -> xr.DataArray:
    """Return for how many intervals the ramp keeps each unit below Pmax."""
    return (derate > 0).any("interval").sum("lag")
