"""Each resource's range, which energy and all products share."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Expression, Market, Rule, following

# An initial output may come from an earlier solve.
NOISE_MW = 1e-6


class Capacity(Rule):
    """Energy and awards fit between minimum and maximum, and under the caps of a first or last interval online."""

    id = "core.capacity"
    formula = (
        r"\underline P_{rt} u_{rt} + F_{rt} \le p_{rt} \le "
        r"\bar P_{rt} u_{rt} - (\bar P_{rt} - SU_r) v_{rt} - (\bar P_{rt} - SD_r) w_{r,t+1} - H_{rt}"
    )
    slots = ("capacity",)
    needs = ("core.dispatch", "commitment")
    reads = ("resources.startup_mw", "resources.shutdown_mw")

    def mkt_variables(self, market: Market) -> None:
        for name in ("startup_mw", "shutdown_mw"):
            market.define(name, market.case.array("resources", name, np.inf))

    def mkt_constraints(self, market: Market) -> None:
        fleet, energy, on = market.case.fleet, market["energy"], market["on"]
        market.footroom.limit("minimum", energy >= on * fleet.lower, only_if_used=~fleet.committable)
        after_start = (fleet.upper - market["startup_mw"]).clip(min=0)
        before_stop = (fleet.upper - market["shutdown_mw"]).clip(min=0)
        above = energy - on * fleet.upper
        market.headroom.limit(
            "maximum", above + lost_at_switch(market, after_start, before_stop) <= 0, only_if_used=~fleet.committable
        )

        # A unit that may start and stop at once needs the mirror image too (Gentile, Morales-Espana and Ramos, 2017).
        brief = fleet.committable & (market.get("min_up", 1) == 1) & (after_start > 0) & (before_stop > 0)
        if brief.any():
            lost = following(market["stop"]) * before_stop + market["start"] * (after_start - before_stop).clip(min=0)
            market.headroom.limit("maximum_before_stop", above + lost <= 0, where=brief)
        too_high = (
            fleet.committable & (fleet.initial_mw > market["shutdown_mw"] + NOISE_MW) & (fleet.upper["interval"] == 1)
        )
        if too_high.any():
            market.add_constraints("initial_shutdown", market["stop"] <= 0, where=too_high)

    def mkt_checks(self, audit: Audit) -> None:
        case, fleet = audit.case, audit.case.fleet
        first, last = (case.array("resources", name, np.inf) for name in ("startup_mw", "shutdown_mw"))
        cap = first.where(audit.switched == 1, np.inf).clip(
            max=last.where(audit.switched.shift(interval=-1) == -1, np.inf)
        )
        top, bottom = audit.energy + audit.used["headroom"], audit.energy - audit.used["footroom"]
        audit.hold(
            up=audit.at_most("limits", "energy with upward awards", top, (audit.on * fleet.upper).clip(max=cap)),
            down=audit.at_least("limits", "energy less downward awards", bottom, audit.on * fleet.lower),
        )
        stops_at_once = audit.switched.isel(interval=0, drop=True) == -1
        audit.at_most("limits", "the output before its stop", fleet.initial_mw.where(stops_at_once), last)


def lost_at_switch(market: Market, after_start: xr.DataArray, before_stop: xr.DataArray) -> Expression | float:
    """Return the MW out of reach in an interval, given those lost in a run's first interval and in its last."""
    switches = market.case.fleet.committable
    if not (switches & (after_start + before_stop > 0)).any():
        return 0.0
    # A run of one interval is both first and last, and loses the larger amount, not the sum.
    before_stop = before_stop.where(xr.DataArray(market.get("min_up", 1) > 1), (before_stop - after_start).clip(min=0))
    lost: Expression = market["start"] * after_start + following(market["stop"]) * before_stop
    return lost
