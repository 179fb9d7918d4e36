"""Ramp-rate constraints. `ramp_limits` has their parameters, and `ramp_tightening` their valid inequalities."""

import numpy as np

from mkt.plugin import Audit, Case, Market, Rule, names_where, previous
from mkt.rules.ramp_limits import RampLimits, has_ramp_limit, ramp_per_interval, shutdown_ramp, startup_ramp
from mkt.rules.ramp_tightening import add_trajectory_inequalities, ramp_down_is_redundant, ramp_up_is_redundant


class Ramping(Rule):
    """Output changes by at most the ramp rate between intervals, or by the start-up or shut-down ramp limit.

    p is output, and u, v and w are on, start-up and shut-down. RU and RD are the MW of ramp in one interval, of which
    reserve awards take S^up and S^dn. The start-up limit SU is `startup_mw`, or Pmin + RU if that is blank; under
    `ramping.holds_at_switch` it is the smaller of the two. SD is the same for `shutdown_mw` and RD. Both are at most
    Pmax. In interval 0, p and Pmin are `initial_mw`.

    A unit that stays on has -RD <= p_t - p_{t-1} <= RU, one that starts p_t <= SU, and one that stops p_{t-1} <= SD.
    These are the two-period inequalities of Damci-Kurt et al. (2016), on total output and with a Pmin that may vary.
    """

    id = "core.ramping"
    clause = "Knueven et al. 2020, ramping (35)-(36)"
    formula = (
        r"p_{rt} - p_{r,t-1} + S^{up}_{rt} - (P^{\min}_{r,t-1} + RU_r) u_{rt} + P^{\min}_{r,t-1} u_{r,t-1} "
        r"\le (SU_{rt} - P^{\min}_{r,t-1} - RU_r) v_{rt},\quad "
        r"p_{r,t-1} - p_{rt} + S^{dn}_{rt} + P^{\min}_{rt} u_{rt} - (P^{\min}_{rt} + RD_r) u_{r,t-1} "
        r"\le (SD_{rt} - P^{\min}_{rt} - RD_r) w_{rt}"
    )
    slots = ("ramping",)
    needs = ("core.dispatch", "commitment", "capacity")
    reads = ("resources.ramp_up_mw_per_min", "resources.ramp_down_mw_per_min", "resources.initial_mw")
    settings = ("ramping.holds_at_switch",)

    def mkt_prepare(self, case: Case) -> None:
        fleet = case.fleet
        ramp_limited = fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) < np.inf
        if names := names_where(fleet.initial_mw.isnull() & ramp_limited):
            case.assume(f"No initial_mw, so no ramp limit into the first interval: {names}")
        if names := names_where(fleet.ramp_exempt.any("interval") & ramp_limited):
            case.assume(f"No ramp limit into or out of an outage: {names}")

    def mkt_constraints(self, market: Market) -> None:
        if not has_ramp_limit(market.case):
            return
        ramp = RampLimits(market)
        energy, on, start, stop = market["energy"], market["on"], market["start"], market["stop"]
        change, was_on = energy - previous(energy, ramp.initial_mw), previous(on, ramp.initial_on)

        # Equation (35). The shared sum `ramp_up` adds S^up to the left side.
        min_plus_ramp = ramp.previous_min_mw + ramp.up_mw
        market.ramp_up.limit(
            "ramp_up",
            change - on * min_plus_ramp + was_on * ramp.previous_min_mw <= start * (ramp.startup_mw - min_plus_ramp),
            where=ramp.has_up_limit,
            only_if_used=ramp_up_is_redundant(market, ramp),
        )
        # Equation (36). The shared sum `ramp_down` adds S^dn.
        min_plus_ramp = ramp.min_mw + ramp.down_mw
        market.ramp_down.limit(
            "ramp_down",
            on * ramp.min_mw - change - was_on * min_plus_ramp <= stop * (ramp.shutdown_mw - min_plus_ramp),
            where=ramp.has_down_limit,
            only_if_used=ramp_down_is_redundant(market, ramp),
        )
        add_trajectory_inequalities(market, ramp)

    def mkt_checks(self, audit: Audit) -> None:
        case, fleet = audit.case, audit.case.fleet
        change = (audit.energy - audit.energy.shift(interval=1).fillna(fleet.initial_mw)).where(~fleet.ramp_exempt)
        up, down = ramp_per_interval(case)
        max_up = startup_ramp(case, case.array("resources", "startup_mw", np.inf), up).where(audit.switched == 1, up)
        shutdown_mw = shutdown_ramp(case, case.array("resources", "shutdown_mw", np.inf), down)
        max_down = shutdown_mw.where(audit.switched == -1, down)
        up_binds = audit.at_most("ramps", "the rise", change + audit.used["ramp_up"], max_up)
        down_binds = audit.at_most("ramps", "the fall", audit.used["ramp_down"] - change, max_down)
        # A binding ramp constrains the output at both of its ends.
        next_up_binds, next_down_binds = (one.shift(interval=-1, fill_value=False) for one in (up_binds, down_binds))
        audit.hold(up=up_binds | next_down_binds, down=down_binds | next_up_binds)
