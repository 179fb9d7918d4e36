"""Generation limits: the range from Pmin to Pmax, which energy and all reserves share."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Expression, Market, Rule, following

# An initial output may come from an earlier solve, and carry its rounding.
INITIAL_TOLERANCE_MW = 1e-6


class Capacity(Rule):
    """Energy and reserves fit between Pmin and Pmax, and within the start-up and shut-down limits.

    p is output, and u, v and w are on, start-up and shut-down. R^up and R^dn are the headroom and footroom that reserve
    awards take. SU and SD are `startup_mw` and `shutdown_mw`; A and B are what they take off Pmax. UT is the minimum
    up time in intervals. A unit with UT = 1 can start and stop back to back, and then loses max(A, B), not A + B.
    """

    id = "core.capacity"
    clause = "Gentile et al. 2017, generation limits (1)-(5)"
    formula = (
        r"p_{rt} - R^{dn}_{rt} \ge P^{\min}_{rt} u_{rt},\quad "
        r"p_{rt} + R^{up}_{rt} \le P^{\max}_{rt} u_{rt} - A_{rt} v_{rt} - B_{rt} w_{r,t+1} \text{ if } UT_r > 1,\quad "
        r"p_{rt} + R^{up}_{rt} \le P^{\max}_{rt} u_{rt} - A_{rt} v_{rt} - (B_{rt} - A_{rt})^+ w_{r,t+1} \text{ and } "
        r"p_{rt} + R^{up}_{rt} \le P^{\max}_{rt} u_{rt} - (A_{rt} - B_{rt})^+ v_{rt} - B_{rt} w_{r,t+1} "
        r"\text{ if } UT_r = 1,\quad w_{r1} = 0 \text{ if } p_{r0} > SD_r,\quad "
        r"A_{rt} = (P^{\max}_{rt} - SU_r)^+,\quad B_{rt} = (P^{\max}_{rt} - SD_r)^+"
    )
    slots = ("capacity",)
    needs = ("core.dispatch", "commitment")
    reads = ("resources.startup_mw", "resources.shutdown_mw")

    def mkt_variables(self, market: Market) -> None:
        for name in ("startup_mw", "shutdown_mw"):
            market.define(name, market.case.array("resources", name, np.inf))

    def mkt_constraints(self, market: Market) -> None:
        fleet, energy, on = market.case.fleet, market["energy"], market["on"]
        startup_derate = (fleet.upper - market["startup_mw"]).clip(min=0)  # A
        shutdown_derate = (fleet.upper - market["shutdown_mw"]).clip(min=0)  # B

        # For a resource that is always on, the bounds on `energy` suffice unless it holds reserve.
        market.footroom.limit("minimum", energy >= on * fleet.lower, only_if_used=~fleet.committable)
        above_max = energy - on * fleet.upper
        derate = startup_shutdown_derate(market, startup_derate, shutdown_derate)
        market.headroom.limit("maximum", above_max + derate <= 0, only_if_used=~fleet.committable)

        # The second row for UT = 1. It is the same as the first unless both derates are positive.
        both = fleet.committable & (market.get("min_up", 1) == 1) & (startup_derate > 0) & (shutdown_derate > 0)
        if both.any():
            extra_at_start = (startup_derate - shutdown_derate).clip(min=0)
            derate = following(market["stop"]) * shutdown_derate + market["start"] * extra_at_start
            market.headroom.limit("maximum_before_stop", above_max + derate <= 0, where=both)

        above_shutdown_mw = fleet.initial_mw > market["shutdown_mw"] + INITIAL_TOLERANCE_MW
        if (cannot_stop := fleet.committable & above_shutdown_mw & (fleet.upper["interval"] == 1)).any():
            market.add_constraints("initial_shutdown", market["stop"] <= 0, where=cannot_stop)

    def mkt_checks(self, audit: Audit) -> None:
        case, fleet = audit.case, audit.case.fleet
        startup_mw, shutdown_mw = (case.array("resources", name, np.inf) for name in ("startup_mw", "shutdown_mw"))
        starts, stops_next = audit.switched == 1, audit.switched.shift(interval=-1) == -1
        cap = startup_mw.where(starts, np.inf).clip(max=shutdown_mw.where(stops_next, np.inf))
        top, bottom = audit.energy + audit.used["headroom"], audit.energy - audit.used["footroom"]
        audit.hold(
            up=audit.at_most("limits", "energy with upward awards", top, (audit.on * fleet.upper).clip(max=cap)),
            down=audit.at_least("limits", "energy less downward awards", bottom, audit.on * fleet.lower),
        )
        stops_at_once = audit.switched.isel(interval=0, drop=True) == -1
        audit.at_most("limits", "the output before shut-down", fleet.initial_mw.where(stops_at_once), shutdown_mw)


def startup_shutdown_derate(market: Market, at_start: xr.DataArray, at_stop: xr.DataArray) -> Expression | float:
    """Return A v_t + B w_{t+1} for the derates A and B, with (B - A)+ in place of B if the minimum up time is 1."""
    if not (market.case.fleet.committable & (at_start + at_stop > 0)).any():
        return 0.0
    at_stop = at_stop.where(xr.DataArray(market.get("min_up", 1) > 1), (at_stop - at_start).clip(min=0))
    derate: Expression = market["start"] * at_start + following(market["stop"]) * at_stop
    return derate
