"""Shared ramping constraints (3.11) for resources that remain online, start up or shut down.

The terms are defined in `ramp_sharing.py`, and `ramp_big_m.py` makes each constraint bind only in its commitment state.
`flexible_ramp.py` adds delta FRU and delta FRD to `market.ramp_up` and `market.ramp_down`, which put them into every
constraint here. It also has the constraint of 3.11 for resources that remain offline.
"""

from mkt.plugin import Audit, Case, Market, Rule, Window, faulty_rows, following, names_where
from mkt_caiso_dame.products import ANCILLARY_SERVICES, SIGN, offered_mw
from mkt_caiso_dame.ramp_big_m import downward_big_m, upward_big_m
from mkt_caiso_dame.ramp_capability import (
    RAMP_RATE_READS,
    has_ramp_curve,
    has_ramp_limit,
    ramp_capability,
    validate_ramp_rates,
)
from mkt_caiso_dame.ramp_sharing import (
    SHARING_READS,
    SHARING_SETTING,
    RampGroup,
    above_shutdown_limit_initially,
    average_service_ramp,
    carry_awards,
    has_previous_energy,
    has_startup_ramp,
    interval_ramp_capability,
    previous_energy,
    service_ramp,
    shutdown_limit,
    startup_limit,
)
from mkt_caiso_dame.settings import DRAFT, setting_keys

RAMP_READS = (*RAMP_RATE_READS, *SHARING_READS, "resources.initial_mw")
RAMP_SETTINGS = setting_keys("ramp_sharing", "regulation spin non_spin")


class SharedRamping(Rule):
    """Energy, ancillary services and flexible ramp share one interval's ramp, or half of it at start-up or shutdown."""

    id = "caiso_dame.shared_ramping"
    clause = f"{DRAFT}, 3.11"
    formula = (
        r"\Delta EN + \alpha \overline{RU} + \beta \overline{SR} + \gamma \overline{NR} + \delta FRU "
        r"\le RRU_{15}(EN_{t-1}),\ -\Delta EN + \alpha \overline{RD} + \delta FRD \le RRD_{15}(EN_{t-1}),\ "
        r"\text{start-up: } EN + \alpha RU + \beta SR + \gamma NR + \delta FRU \le LOL + RRU_{7.5}(LOL),\ "
        r"\text{shutdown: } EN + \alpha RD + \delta FRD \le LOL + RRD_{7.5}(\to LOL)"
    )
    slots = ("ramping",)
    needs = ("core.dispatch", "commitment", "capacity", "reserve_offers")
    reads = RAMP_READS
    settings = RAMP_SETTINGS

    def mkt_carry(self, window: Window) -> None:
        carry_awards(window)

    def mkt_prepare(self, case: Case) -> None:
        validate_ramp_rates(case)
        _record_assumptions(case)
        _warn_of_unused_input(case)

    def mkt_constraints(self, market: Market) -> None:
        members = ~market.case.claimed("ramping")
        add_ramp_constraints(market, RampGroup("shared", members, market["start"], market["stop"]))

    def mkt_checks(self, audit: Audit) -> None:
        members = ~audit.case.claimed("ramping")
        check_ramp_constraints(audit, RampGroup("shared", members, audit.switched == 1, audit.switched == -1))


def add_ramp_constraints(market: Market, group: RampGroup) -> None:
    """Add the constraints of 3.11 for the group's resources that have a ramp limit."""
    if (group.members & has_ramp_limit(market.case, "up")).any():
        _add_ramp_up(market, group)
    if (group.members & has_ramp_limit(market.case, "down")).any():
        _add_ramp_down(market, group)


def _add_ramp_up(market: Market, group: RampGroup) -> None:
    energy, on, big_m = market["energy"], market["on"], upward_big_m(market, group)

    # 3.11, remains online:
    #   EN[t] - EN[t-1] + alpha avg(RU) + beta avg(SR) + gamma avg(NR) + delta FRU <= RRU(EN[t-1], 15 min)
    # `transition_gap` is 0, except where a multi-stage plant jumps between two configurations' ranges.
    used = energy - previous_energy(market, group) + average_service_ramp(market, group, "up")
    rru = interval_ramp_capability(market, group, "up")
    market.ramp_up.limit(
        f"{group.name}_ramp_up",
        used <= rru + group.transition_gap["up"] + big_m.unless_remains_online,
        where=big_m.where_online,
        only_if_used=big_m.implied_by_capacity,
    )

    # 3.11, starts up:  EN + alpha RU + beta SR + gamma NR + delta FRU <= LOL + RRU(LOL, 7.5 min)
    if big_m.where_switching.any():
        used, limit = energy + service_ramp(market, "up"), big_m.limit_if(group.start, startup_limit(market.case), on)
        market.ramp_up.limit(f"{group.name}_ramp_at_start", used <= limit, where=big_m.where_switching)


def _add_ramp_down(market: Market, group: RampGroup) -> None:
    case, energy, on, big_m = market.case, market["energy"], market["on"], downward_big_m(market, group)

    # 3.11, remains online:  EN[t-1] - EN[t] + alpha avg(RD) + delta FRD <= RRD(EN[t-1], 15 min)
    used = previous_energy(market, group) - energy + average_service_ramp(market, group, "down")
    rrd = interval_ramp_capability(market, group, "down")
    market.ramp_down.limit(
        f"{group.name}_ramp_down",
        used <= rrd + group.transition_gap["down"] + big_m.unless_remains_online,
        where=big_m.where_online,
        only_if_used=big_m.implied_by_capacity,
    )

    # 3.11, shuts down in t+1:  EN + alpha RD + delta FRD <= LOL + RRD(down to LOL, 7.5 min)
    if big_m.where_switching.any():
        used = energy + service_ramp(market, "down")
        limit = big_m.limit_if(following(group.stop), shutdown_limit(case), on)
        market.ramp_down.limit(f"{group.name}_ramp_before_stop", used <= limit, where=big_m.where_switching)

    # The same constraint at t = 0, where EN is an input: a unit above its shutdown limit stays on in interval 1.
    if (too_high := group.members & has_ramp_limit(case, "down") & above_shutdown_limit_initially(case)).any():
        market.add_constraints(f"{group.name}_initial_stop", group.stop <= 0, where=too_high)


def check_ramp_constraints(audit: Audit, group: RampGroup) -> None:
    """Audit the constraints of `add_ramp_constraints`. The group's `start` and `stop` must be boolean."""
    case, energy, before = audit.case, audit.energy, previous_energy(audit, group)
    remains_online = group.members & (audit.on == 1) & ~group.start & has_previous_energy(case, group)
    binds = {}
    for direction, sign in SIGN.items():
        used = sign * (energy - before) + average_service_ramp(audit, group, direction)
        used = (used + audit.used[f"ramp_{direction}"]).where(remains_online)
        limit = ramp_capability(case, direction, before, case.horizon.minutes) + group.transition_gap[direction]
        binds[direction] = audit.at_most("ramps", f"the ramp {direction} with its awards", used, limit)

    members = group.members & has_startup_ramp(case)
    stops_next = group.stop.shift(interval=-1, fill_value=False)
    at_startup = (energy + service_ramp(audit, "up") + audit.used["ramp_up"]).where(members & group.start)
    at_shutdown = (energy + service_ramp(audit, "down") + audit.used["ramp_down"]).where(members & stops_next)
    switch_binds = audit.at_most("ramps", "energy with its awards at start-up", at_startup, startup_limit(case))
    switch_binds |= audit.at_most("ramps", "energy with its awards before shutdown", at_shutdown, shutdown_limit(case))
    too_high = group.members & group.stop & above_shutdown_limit_initially(case)
    audit.never("ramps", too_high, "it shuts down from above its shutdown limit")

    # A ramp that binds in t+1 also keeps EN[t] from following the price: both ways, if the rate depends on EN[t].
    up_next, down_next = (group.plant_sum(1.0 * binds[d]).shift(interval=-1, fill_value=0) > 0 for d in SIGN)
    both_ways = has_ramp_curve(case) & (up_next | down_next)
    audit.hold(up=binds["up"] | down_next | switch_binds | both_ways, down=binds["down"] | up_next | both_ways)


def _record_assumptions(case: Case) -> None:
    fleet, limited = case.fleet, has_ramp_limit(case, "up") | has_ramp_limit(case, "down")
    if names := names_where(fleet.initial_mw.isnull() & limited):
        case.assume(f"No initial_mw, so no ramp limit into the first interval: {names}")
    if (limited & fleet.initial_mw.notnull() & (offered_mw(case, *ANCILLARY_SERVICES) > 0)).any():
        case.assume("Where caiso_services gives no initial_mw, the ancillary service award before the horizon is 0")
    if names := names_where(limited & fleet.ramp_exempt.any("interval")):
        case.assume(f"No ramp limit into or out of an outage: {names}")
    capped = case.array("resources", "startup_mw").notnull() | case.array("resources", "shutdown_mw").notnull()
    if names := names_where(limited & capped):
        case.assume(f"startup_mw and shutdown_mw apply in addition to the half-interval ramp of 3.11: {names}")


def _warn_of_unused_input(case: Case) -> None:
    rows = case.table("caiso_services")
    unused = rows["initial_mw"].notna() & ~rows["product"].isin(ANCILLARY_SERVICES)
    for note in faulty_rows(case, "caiso_services", unused, "initial_mw", "{product}"):
        case.warn(f"Not used: {note} is not averaged with the previous interval (3.11).")
    unused = ~case.table("caiso_ramp_sharing")["product"].isin(list(SHARING_SETTING))
    for note in faulty_rows(case, "caiso_ramp_sharing", unused, "product", "{product}"):
        case.warn(f"Not used: {note} is none of the six products of 3.11.")
