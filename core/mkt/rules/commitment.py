"""Starts and stops, in the three-variable form whose minimum times are the convex hull (Rajan and Takriti, 2005)."""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, Solution, lagged_sum, names_where, previous, window

WAYS: tuple[Literal["up", "down"], ...] = ("up", "down")


class Commitment(Rule):
    """A generator is on or off, and stays so for its minimum times, counting the hours before the horizon."""

    id = "core.commitment"
    formula = (
        r"u_{rt} - u_{r,t-1} = v_{rt} - w_{rt},\ "
        r"\sum_{i<UT_r} v_{r,t-i} \le u_{rt},\ \sum_{i<DT_r} w_{r,t-i} \le 1 - u_{rt}"
    )
    slots = ("commitment",)
    reads = (
        "resources.must_run",
        "resources.min_up_h",
        "resources.min_down_h",
        "resources.initial_mw",
        "resources.initial_status_h",
        "availability.status",
    )

    def mkt_prepare(self, case: Case) -> None:
        fleet = case.fleet
        if not fleet.committable.any():
            return
        if names := names_where(fleet.committable & fleet.initial_hours.isnull()):
            case.assume(f"No initial state, so no start is counted in the first interval: {names}")
        if names := names_where(fleet.committable & (abs(fleet.initial_hours) == np.inf)):
            case.assume(f"Long on if initial_mw is above 0, and long off if it is 0: {names}")
        for column in ("min_up_h", "min_down_h"):
            hours = case.array("resources", column, 0.0)
            if names := names_where(
                fleet.committable & (case.horizon.covering(hours) * case.horizon.hours > hours + 1e-9)
            ):
                case.assume(f"resources.{column} is rounded up to whole intervals: {names}")

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        _add_status(market)
        market.add_variables("start", upper=1, where=may_change(market))
        market.add_variables("stop", upper=1, where=may_change(market))
        for way in WAYS:
            hours = case.array("resources", f"min_{way}_h", 0.0)
            market.define(f"min_{way}", case.horizon.covering(hours).clip(min=1))
            market.define_lazily(f"held_{way}", partial(still_held, case, way))

    def mkt_constraints(self, market: Market) -> None:
        fleet = market.case.fleet
        if not fleet.committable.any():
            return
        on, start, stop = market["on"], market["start"], market["stop"]
        was_on = 1.0 * (fleet.initial_hours > 0)
        market.add_constraints("switching", on - previous(on, was_on) == start - stop, where=may_change(market))
        held_on, held_off, decided = market["held_up"], market["held_down"], fleet.committable & _decided(market)
        market.add_constraints("min_up", window(start, market["min_up"]) - on <= -held_on, where=decided)
        market.add_constraints("min_down", window(stop, market["min_down"]) + on <= 1 - held_off, where=decided)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        on = solution.value("on").round().where(solution.case.fleet.has_status)
        return {"commitment": xr.Dataset({"on": on})}

    def mkt_checks(self, audit: Audit) -> None:
        case, fixed, hours = audit.case, audit.case.fleet.fixed_status, audit.hours_in_state
        audit.never("status", ~audit.on.isin([0, 1]), "on is neither 0 nor 1")
        audit.equal("status", "on", audit.on, fixed.fillna(audit.on))
        for what, change, column in (("on", -1, "min_up_h"), ("off", 1, "min_down_h")):
            least = case.array("resources", column, 0.0)
            audit.at_least("minimum times", f"the hours {what}", hours.where(audit.switched == change), least)


def _intervals(case: Case) -> xr.DataArray:
    return xr.DataArray(case.horizon.intervals)


def may_change(market: Market) -> xr.DataArray:
    """Where a start or stop can be counted: not into a first interval that has no state before it."""
    fleet = market.case.fleet
    counted = fleet.committable & (fleet.initial_hours.notnull() | (_intervals(market.case) > 1))
    return counted & xr.DataArray(market.get("may_switch", True))


def _decided(market: Market) -> xr.DataArray:
    """Where a status is chosen. Elsewhere it is that of the interval before."""
    return xr.DataArray(market.get("may_switch", True)) | (_intervals(market.case) == 1)


def _add_status(market: Market) -> None:
    """Declare one binary for each stretch of intervals in which a rule has said that the status cannot change."""
    fleet, fixed, decided = market.case.fleet, market.case.fleet.fixed_status, _decided(market)
    if decided.all():
        market.add_variables("on", fixed.fillna(0), fixed.fillna(1), where=fleet.committable, otherwise=1, integer=True)
        return
    carried_in = (fixed["interval"] == 1) & ~may_change(market)
    initial = (1.0 * (fleet.initial_hours > 0)).where(carried_in & fleet.initial_hours.notnull())
    decided = decided.broadcast_like(fixed).transpose(*fixed.dims)
    firsts, stretch = np.flatnonzero(decided), decided.to_numpy().cumsum() - 1
    given = fixed.fillna(initial)
    low, high = (
        fixed.copy(data=pick.reduceat(given.fillna(free).to_numpy().ravel(), firsts)[stretch].reshape(fixed.shape))
        for pick, free in ((np.maximum, 0), (np.minimum, 1))
    )
    status = market.add_variables("status", low, high, where=fleet.committable & decided, otherwise=1, integer=True)
    since = fixed.copy(data=(np.arange(fixed.size) - firsts[stretch]).reshape(fixed.shape))
    lag = np.arange(int(since.max()) + 1)
    market.define("on", lagged_sum(status, 1.0 * (since == xr.DataArray(lag, coords={"lag": lag}))))


def still_held(case: Case, way: Literal["up", "down"]) -> xr.DataArray:
    """1 in the intervals for which a minimum time that began before the horizon still runs."""
    so_far = case.fleet.initial_hours * (1 if way == "up" else -1)
    left = case.horizon.covering(case.array("resources", f"min_{way}_h", 0.0) - so_far)
    return 1.0 * ((so_far > 0) & (_intervals(case) <= left))
