"""Unit commitment in the three-binary form, with the convex hull of minimum up time and minimum down time."""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Rule, Solution, lagged_sum, names_where, previous, window

DIRECTIONS: tuple[Literal["up", "down"], ...] = ("up", "down")


class UnitCommitment(Rule):
    """A generator is on or off, and keeps its minimum up and down times, counting the hours before the horizon.

    u is the status, which must-run and a given status fix. v and w are start-up and shut-down: continuous from 0 to 1,
    and integral whenever u is. UT and DT are the minimum up and down times, rounded up to whole intervals. U0 and D0
    are 1 while a minimum up or down time that began before the horizon still runs.
    """

    id = "core.commitment"
    clause = "Rajan and Takriti 2005, minimum up and down times (3)-(4)"
    formula = (
        r"u_{rt} - u_{r,t-1} = v_{rt} - w_{rt},\quad \sum_{i=0}^{UT_r-1} v_{r,t-i} \le u_{rt} - U^0_{rt},\quad "
        r"\sum_{i=0}^{DT_r-1} w_{r,t-i} \le 1 - u_{rt} - D^0_{rt},\quad u_{rt} \in \{0, 1\}"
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
            rounded_up = case.horizon.covering(hours) * case.horizon.hours > hours + 1e-9
            if names := names_where(fleet.committable & rounded_up):
                case.assume(f"resources.{column} is rounded up to whole intervals: {names}")

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        _add_status(market)
        market.add_variables("start", upper=1, where=may_start_or_stop(market))
        market.add_variables("stop", upper=1, where=may_start_or_stop(market))
        for direction in DIRECTIONS:
            hours = case.array("resources", f"min_{direction}_h", 0.0)
            market.define(f"min_{direction}", case.horizon.covering(hours).clip(min=1))
            market.define_lazily(f"held_{direction}", partial(initial_min_time, case, direction))

    def mkt_constraints(self, market: Market) -> None:
        fleet = market.case.fleet
        if not fleet.committable.any():
            return
        on, start, stop = market["on"], market["start"], market["stop"]
        was_on = 1.0 * (fleet.initial_hours > 0)
        initial_up, initial_down = market["held_up"], market["held_down"]
        counted, decided = may_start_or_stop(market), fleet.committable & _is_decision_interval(market)

        market.add_constraints("switching", on - previous(on, was_on) == start - stop, where=counted)
        # Equations (3) and (4).
        market.add_constraints("min_up", window(start, market["min_up"]) - on <= -initial_up, where=decided)
        market.add_constraints("min_down", window(stop, market["min_down"]) + on <= 1 - initial_down, where=decided)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        on = solution.value("on").round().where(solution.case.fleet.has_status)
        return {"commitment": xr.Dataset({"on": on})}

    def mkt_checks(self, audit: Audit) -> None:
        case, fixed, hours = audit.case, audit.case.fleet.fixed_status, audit.hours_in_state
        audit.never("status", ~audit.on.isin([0, 1]), "on is neither 0 nor 1")
        audit.equal("status", "on", audit.on, fixed.fillna(audit.on))
        for what, change, column in (("on", -1, "min_up_h"), ("off", 1, "min_down_h")):
            min_hours = case.array("resources", column, 0.0)
            audit.at_least("minimum times", f"the hours {what}", hours.where(audit.switched == change), min_hours)


def _intervals(case: Case) -> xr.DataArray:
    return xr.DataArray(case.horizon.intervals)


def may_start_or_stop(market: Market) -> xr.DataArray:
    """Where v and w exist: not in a first interval with no initial state, nor where `may_switch` forbids a change."""
    fleet = market.case.fleet
    counted = fleet.committable & (fleet.initial_hours.notnull() | (_intervals(market.case) > 1))
    return counted & xr.DataArray(market.get("may_switch", True))


def _is_decision_interval(market: Market) -> xr.DataArray:
    """Where a status has its own binary. Any other interval keeps the status of the interval before."""
    return xr.DataArray(market.get("may_switch", True)) | (_intervals(market.case) == 1)


def _add_status(market: Market) -> None:
    """Define `on`, with one binary for each commitment period, such as an hour of 15-minute intervals.

    A period begins wherever another rule's `may_switch` is true. With no such rule, each interval is a period.
    """
    fleet, fixed, decided = market.case.fleet, market.case.fleet.fixed_status, _is_decision_interval(market)
    if decided.all():
        market.add_variables("on", fixed.fillna(0), fixed.fillna(1), where=fleet.committable, otherwise=1, integer=True)
        return
    carried_in = (fixed["interval"] == 1) & ~may_start_or_stop(market)
    initial = (1.0 * (fleet.initial_hours > 0)).where(carried_in & fleet.initial_hours.notnull())
    decided = decided.broadcast_like(fixed).transpose(*fixed.dims)
    period_starts, period = np.flatnonzero(decided), decided.to_numpy().cumsum() - 1
    given = fixed.fillna(initial)
    # A status that is fixed in any interval of a period is fixed for the whole period.
    low, high = (
        fixed.copy(data=pick.reduceat(given.fillna(free).values.ravel(), period_starts)[period].reshape(fixed.shape))
        for pick, free in ((np.maximum, 0), (np.minimum, 1))
    )
    status = market.add_variables("status", low, high, where=fleet.committable & decided, otherwise=1, integer=True)
    offset = fixed.copy(data=(np.arange(fixed.size) - period_starts[period]).reshape(fixed.shape))
    lag = np.arange(int(offset.max()) + 1)
    market.define("on", lagged_sum(status, 1.0 * (offset == xr.DataArray(lag, coords={"lag": lag}))))


def initial_min_time(case: Case, direction: Literal["up", "down"]) -> xr.DataArray:
    """Return U0 or D0: 1 while a minimum up or down time that began before the horizon still runs."""
    elapsed_h = case.fleet.initial_hours * (1 if direction == "up" else -1)
    remaining = case.horizon.covering(case.array("resources", f"min_{direction}_h", 0.0) - elapsed_h)
    return 1.0 * ((elapsed_h > 0) & (_intervals(case) <= remaining))
