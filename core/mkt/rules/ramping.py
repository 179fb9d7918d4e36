"""How fast output may change. The rows are those of Knueven, Ostrowski and Watson (2020), on total output."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, following, lagged_sum, names_where, previous


class Ramping(Rule):
    """Output moves by at most one interval's ramp. Beside a start or stop it is within one ramp of its minimum."""

    id = "core.ramping"
    formula = r"-RD_r + R^-_{rt} \le p_{rt} - p_{r,t-1} \le RU_r - R^+_{rt} \text{ while on}"
    slots = ("ramping",)
    needs = ("core.dispatch", "commitment", "capacity")
    reads = ("resources.ramp_up_mw_per_min", "resources.ramp_down_mw_per_min", "resources.initial_mw")
    settings = ("ramping.holds_at_switch",)

    def mkt_prepare(self, case: Case) -> None:
        fleet = case.fleet
        if names := names_where(
            fleet.initial_mw.isnull() & (fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) < np.inf)
        ):
            case.assume(f"No initial_mw, so no ramp limit into the first interval: {names}")
        if names := names_where(
            fleet.ramp_exempt.any("interval") & (fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) < np.inf)
        ):
            case.assume(f"No ramp limit into or out of an outage: {names}")

    def mkt_constraints(self, market: Market) -> None:
        case, fleet = market.case, market.case.fleet
        rise, fall = _ramps(case)
        if not np.isfinite(np.minimum(rise, fall)).any():
            return
        energy, on, start, stop = market["energy"], market["on"], market["start"], market["stop"]
        known = (fleet.initial_mw.notnull() | (fleet.lower["interval"] > 1)) & ~fleet.ramp_exempt
        initial = fleet.initial_mw.fillna(0)
        was_on = previous(on, 1.0 * (~fleet.committable | (fleet.initial_hours > 0)))
        low, high = fleet.lower, fleet.upper
        was_low = low.shift(interval=1).fillna(initial)
        was_high = high.shift(interval=1).fillna(initial)
        change = energy - previous(energy, initial)

        # Written above the minimum, each row also holds with equality for a unit that is off.
        first = _beside_switch(case, market.get("startup_mw", np.inf), low + rise).clip(max=high)
        up = (was_low + rise).where(np.isfinite(rise), 0)
        market.ramp_up.limit(
            "ramp_up",
            change - on * up + was_on * was_low - start * (first - up) <= 0,
            where=known & np.isfinite(rise),
            only_if_used=(was_low + rise >= high) & (~fleet.committable | (first >= _cap(market, "startup_mw", high))),
        )
        last = _beside_switch(case, market.get("shutdown_mw", np.inf), _minimum_before(low) + fall).clip(max=was_high)
        down = (low + fall).where(np.isfinite(fall), 0)
        market.ramp_down.limit(
            "ramp_down",
            on * low - change - was_on * down - stop * (last - down) <= 0,
            where=known & np.isfinite(fall),
            only_if_used=(low + fall >= was_high)
            & (~fleet.committable | (last >= _cap(market, "shutdown_mw", was_high))),
        )
        _add_trajectory(market, first.clip(max=_cap(market, "startup_mw", high)), last, rise, fall)

    def mkt_checks(self, audit: Audit) -> None:
        case, fleet = audit.case, audit.case.fleet
        rise, fall = _ramps(case)
        change = audit.energy - audit.energy.shift(interval=1).fillna(fleet.initial_mw)
        change = change.where(~fleet.ramp_exempt)
        first, last = (case.array("resources", name, np.inf) for name in ("startup_mw", "shutdown_mw"))
        up = _beside_switch(case, first, fleet.lower + rise).where(audit.switched == 1, rise)
        down = _beside_switch(case, last, _minimum_before(fleet.lower) + fall).where(audit.switched == -1, fall)
        rising = audit.at_most("ramps", "the rise", change + audit.used["ramp_up"], up)
        falling = audit.at_most("ramps", "the fall", audit.used["ramp_down"] - change, down)
        next_rising, next_falling = (binds.shift(interval=-1, fill_value=False) for binds in (rising, falling))
        audit.hold(up=rising | next_falling, down=falling | next_rising)


def _ramps(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return how far each injection can rise and fall in an interval."""
    rise, fall = (
        rate.where(~case.claimed("ramping"), np.inf) for rate in (case.fleet.ramp_up_rate, case.fleet.ramp_down_rate)
    )
    return rise * case.horizon.minutes, fall * case.horizon.minutes


def _minimum_before(low: xr.DataArray) -> xr.DataArray:
    return low.shift(interval=1).fillna(low)


def _cap(market: Market, name: str, most: xr.DataArray) -> xr.DataArray:
    return most.clip(max=market.get(name, np.inf))


def _beside_switch(case: Case, given: xr.DataArray | float, by_ramp: xr.DataArray) -> xr.DataArray:
    """Return what ramping allows in a first or last interval online. A cap that is given takes the ramp's place."""
    cap = xr.DataArray(given)
    if case.settings.ramping.holds_at_switch:
        return by_ramp.clip(max=cap)
    return by_ramp.where(np.isinf(cap), cap)


def _add_trajectory(
    market: Market, first: xr.DataArray, last: xr.DataArray, rise: xr.DataArray, fall: xr.DataArray
) -> None:
    """Bound output some intervals after a start and before a stop. This cuts off no schedule, only fractions."""
    fleet, run = market.case.fleet, market.get("min_up", 1)
    longest = int(min(np.max(run), market.case.horizon.count))
    if longest < 2:
        return
    lag = xr.DataArray(np.arange(longest), coords={"lag": np.arange(longest)})

    def out_of_reach(edge: xr.DataArray, ramp: xr.DataArray) -> xr.DataArray:
        reach = edge.max("interval") + (ramp.where(lag > 0, 0) * lag)
        return (fleet.upper - reach).clip(min=0).where(fleet.committable & ~fleet.ramp_exempt.any("interval"), 0)

    after_start, before_stop = out_of_reach(first, rise), out_of_reach(last, fall)
    # A start and a stop share a row only if they are too close for one run to hold both.
    stop_lags = (before_stop > 0).any("interval").sum("lag").clip(max=run // 2)
    start_lags = (after_start > 0).any("interval").sum("lag").clip(max=run - stop_lags)
    stop_lags = (before_stop > 0).any("interval").sum("lag").clip(max=run - start_lags)
    if not (slow := (start_lags > 1) | (stop_lags > 1)).any():
        return
    _add_trajectory_of_awards(market, after_start)
    lags = slice(0, int(np.maximum(start_lags, stop_lags).max()))
    starts = lagged_sum(market["start"], after_start.where(lag < start_lags, 0).isel(lag=lags))
    stops = before_stop.where(lag < stop_lags, 0).isel(lag=lags)
    lost = starts + lagged_sum(market["stop"], stops.assign_coords(lag=-1 - stops["lag"]))
    market.add_constraints("ramp_trajectory", market["energy"] - market["on"] * fleet.upper + lost <= 0, where=slow)


def _add_trajectory_of_awards(market: Market, after_start: xr.DataArray) -> None:
    """After a start, awards that take ramp are bounded along with the output. Before a stop they need no ramp."""
    fleet, run = market.case.fleet, market.get("min_up", 1)
    at_stop = (fleet.upper - market.get("shutdown_mw", np.inf)).clip(min=0)
    lags = (after_start > 0).any("interval").sum("lag").clip(max=run - 1 * (at_stop > 0).any("interval"))
    if market.get("award") is None or not (lags > 1).any():
        return
    starts = after_start.where(after_start["lag"] < lags, 0).isel(lag=slice(0, int(lags.max())))
    lost = lagged_sum(market["start"], starts) + following(market["stop"]) * at_stop
    limit = market["energy"] - market["on"] * fleet.upper + lost <= 0
    market.ramp_up.limit_with_capacity("award_trajectory", limit, where=lags > 1)
