"""The ramp that energy and all products share between intervals, at a start, and before a stop."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Window, faulty_rows, following, names_where, previous
from mkt_caiso_dame.capability import RATE_READS, SIGN, Way, check_rates, limited, ramp, reach, varying
from mkt_caiso_dame.limits import most
from mkt_caiso_dame.products import RESERVES, Source, nothing, offered, online, service, total
from mkt_caiso_dame.reserves import WAYS
from mkt_caiso_dame.settings import DRAFT, keys
from mkt_caiso_dame.sharing import SETTING, SHARING_READS, carry_awards, sharing

RAMP_READS = (*RATE_READS, *SHARING_READS, "resources.initial_mw")
RAMP_SETTINGS = keys("ramp_sharing", "regulation spin non_spin")


@dataclass(frozen=True)
class Runs:
    """How some resources follow on from the interval before. For all but configurations, the defaults hold."""

    name: str
    members: xr.DataArray
    start: Quantity
    """From off."""
    stop: Quantity
    """To off."""
    together: Callable[[Quantity], Quantity] = lambda values: values
    """Gives each resource the sum over its plant."""
    elsewhere: Quantity = 0.0
    """1 where the plant was on, and the resource neither runs on nor stops it."""
    gap_up: Quantity = 0.0
    gap_down: Quantity = 0.0
    """What a transition crosses by itself."""

    def earlier(self, values: Quantity, initial: xr.DataArray) -> Quantity:
        """Return the plant's values in the interval before."""
        return previous(self.together(values), self.together(initial))


class SharedRamping(Rule):
    """Energy, flexible ramp and the mean of each reserve share an interval's ramp; at a start or stop, half."""

    id = "caiso_dame.shared_ramping"
    clause = f"{DRAFT}, 3.11"
    formula = (
        r"\Delta EN + \alpha \overline{RU} + \beta \overline{SR} + \gamma \overline{NR} + \delta FRU "
        r"\le RRU(EN_{t-1}),\ -\Delta EN + \alpha \overline{RD} + \delta FRD \le RRD(EN_{t-1})"
    )
    slots = ("ramping",)
    needs = ("core.dispatch", "commitment", "capacity", "reserve_offers")
    reads = RAMP_READS
    settings = RAMP_SETTINGS

    def mkt_carry(self, window: Window) -> None:
        carry_awards(window)

    def mkt_prepare(self, case: Case) -> None:
        check_rates(case)
        ramped = limited(case, "up") | limited(case, "down")
        if names := names_where(case.fleet.initial_mw.isnull() & ramped):
            case.assume(f"No initial_mw, so no ramp limit into the first interval: {names}")
        if (ramped & case.fleet.initial_mw.notnull() & (offered(case, *RESERVES) > 0)).any():
            case.assume("Where caiso_services gives no initial_mw, no reserve was held before the first interval")
        if names := names_where(ramped & case.fleet.ramp_exempt.any("interval")):
            case.assume(f"No ramp limit into or out of an outage: {names}")
        caps = case.array("resources", "startup_mw").notnull() | case.array("resources", "shutdown_mw").notnull()
        if names := names_where(ramped & caps):
            case.assume(f"startup_mw and shutdown_mw hold beside the half ramp of 3.11, not in its place: {names}")
        rows = case.table("caiso_services")
        idle = rows["initial_mw"].notna() & ~rows["product"].isin(RESERVES)
        for note in faulty_rows(case, "caiso_services", idle, "initial_mw", "{product}"):
            case.warn(f"Not used: {note} is not averaged with the interval before (3.11).")
        rows = case.table("caiso_ramp_sharing")
        for note in faulty_rows(
            case, "caiso_ramp_sharing", ~rows["product"].isin(list(SETTING)), "product", "{product}"
        ):
            case.warn(f"Not used: {note} is none of the six products of 3.11.")

    def mkt_constraints(self, market: Market) -> None:
        add_ramp_rows(market, Runs("shared", ~market.case.claimed("ramping"), market["start"], market["stop"]))

    def mkt_checks(self, audit: Audit) -> None:
        check_ramps(audit, Runs("shared", ~audit.case.claimed("ramping"), audit.switched == 1, audit.switched == -1))


def _first_and_last(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the most that energy and awards may take in a run's first interval, and in its last."""
    low, half = case.fleet.lower, case.horizon.minutes / 2
    return low + ramp(case, "up", low, half), low + ramp(case, "down", low, half, toward=True)


def _held(source: Source, way: Way) -> Quantity:
    """Return the ramp that the reserves of one direction take."""
    return total(
        source.case, (online(source, product) * sharing(source.case, product) for product in _offered(source.case, way))
    )


def _offered(case: Case, way: Way) -> list[str]:
    return [
        product
        for product in WAYS[way]
        if offered(case, product).any() or service(case, product, "initial_mw", 0.0).any()
    ]


def _held_before(case: Case, runs: Runs, way: Way, awards: Callable[[str], Quantity]) -> Quantity:
    """Return the same of the interval before, by this interval's coefficients."""
    was_on = ~_was_off(case)
    parts = (
        runs.earlier(awards(product), service(case, product, "initial_mw", 0.0) * was_on) * sharing(case, product)
        for product in _offered(case, way)
    )
    return total(case, parts)


def _known(case: Case, runs: Runs) -> xr.DataArray:
    """Where there is an output to ramp from."""
    unknown: xr.DataArray = runs.together(1.0 * case.fleet.initial_mw.isnull())
    return ((unknown == 0) | (nothing(case)["interval"] > 1)) & ~case.fleet.ramp_exempt


def _was_off(case: Case) -> xr.DataArray:
    return case.fleet.committable & (case.fleet.initial_hours < 0)


def _committed(case: Case) -> xr.DataArray:
    """Tell which resources start at, and stop from, a minimum."""
    return case.fleet.committable & ~case.fleet.ramp_exempt.any("interval")


def _cannot_stop_at_once(case: Case, last: xr.DataArray) -> xr.DataArray:
    fleet = case.fleet
    return (last["interval"] == 1) & (fleet.initial_mw > last + 1e-6) & (fleet.fixed_status != 0)


def add_ramp_rows(market: Market, runs: Runs) -> None:
    """Add the rows of 3.11 for resources that are on. Each also holds, with no slack to spare, for one that is off."""
    if (runs.members & limited(market.case, "up")).any():
        _add_rise(market, runs)
    if (runs.members & limited(market.case, "down")).any():
        _add_fall(market, runs)


def _allowance(market: Market, runs: Runs, way: Way) -> Quantity:
    """Return RRU or RRD at the output of the interval before, for a resource that runs on."""
    case, minutes = market.case, market.case.horizon.minutes
    steady = ramp(case, way, nothing(case), minutes).where(limited(case, way) & ~varying(case), 0)
    allowance = (market["on"] - runs.start) * steady
    if (by_output := varying(case) & runs.members).any():
        initial = ramp(case, way, case.fleet.initial_mw.fillna(0), minutes).where(~_was_off(case), 0)
        allowance = allowance + previous(reach(market, way, minutes), initial.where(by_output, 0)) * (1.0 * by_output)
    return allowance


def _beyond_capacity(case: Case) -> xr.DataArray:
    """Return by how much the ramp that other markets' products take can exceed the capacity that they take."""
    return (case.products["ramp_share"].max() - 1).clip(min=0) * (case.fleet.upper - case.fleet.lower).clip(min=0)


def _add_rise(market: Market, runs: Runs) -> None:
    case, fleet, energy = market.case, market.case.fleet, market["energy"]
    where, initial, extra = runs.members & limited(case, "up"), fleet.initial_mw.fillna(0), _beyond_capacity(case)
    top, held = fleet.upper + extra, _held(market, "up")
    first, was_low = _first_and_last(case)[0].clip(max=top), previous(fleet.lower, initial)
    left_over = _held_before(case, runs, "up", lambda product: most(case, product)) / 2
    mean = (held + _held_before(case, runs, "up", lambda product: online(market, product))) * 0.5
    room = _allowance(market, runs, "up") + runs.start * first + runs.stop * (left_over - was_low)
    room = room + runs.elsewhere * left_over + runs.gap_up
    implied = was_low + ramp(case, "up", was_low, case.horizon.minutes) >= fleet.upper + left_over
    market.ramp_up.limit(
        f"{runs.name}_ramp_up",
        energy - runs.earlier(energy, initial) + mean - room <= 0,
        where=where & _known(case, runs),
        only_if_used=implied & ~varying(case) & ~case.claimed("ramping"),
    )
    if (starting := where & _committed(case) & (first < top) & market.get("may_switch", True)).any():
        limit = energy + held - market["on"] * top + runs.start * (top - first) <= 0
        market.ramp_up.limit(f"{runs.name}_ramp_at_start", limit, where=starting)


def _add_fall(market: Market, runs: Runs) -> None:
    case, fleet, energy = market.case, market.case.fleet, market["energy"]
    where, initial, held = runs.members & limited(case, "down"), fleet.initial_mw.fillna(0), _held(market, "down")
    downward = case.labels("product")[~case.products["up"].to_numpy()]
    top = fleet.upper + offered(case, *downward).clip(max=fleet.upper.clip(min=0)) + _beyond_capacity(case)
    last, was_high = _first_and_last(case)[1].clip(max=top), runs.earlier(fleet.upper.clip(min=0), initial)
    left_over = _held_before(case, runs, "down", lambda product: most(case, product)) / 2
    # The row before a stop has made room for the regulation already, by that interval's coefficient.
    uncounted = left_over - previous(most(case, "reg_down") * sharing(case, "reg_down"), 0 * initial)
    mean = (held + _held_before(case, runs, "down", lambda product: online(market, product))) * 0.5
    room = _allowance(market, runs, "down") - runs.start * fleet.lower + runs.gap_down
    room = (
        room + runs.stop * (previous(last, initial) + uncounted.clip(min=0)) + runs.elsewhere * (was_high + left_over)
    )
    implied = fleet.lower + ramp(case, "down", was_high, case.horizon.minutes) >= was_high + left_over
    market.ramp_down.limit(
        f"{runs.name}_ramp_down",
        runs.earlier(energy, initial) - energy + mean - room <= 0,
        where=where & _known(case, runs),
        only_if_used=implied & ~varying(case) & ~case.claimed("ramping"),
    )
    may_stop_next = (
        (_committed(case) & market.get("may_switch", True)).broadcast_like(top).shift(interval=-1, fill_value=False)
    )
    if (stopping := where & may_stop_next & (last < top)).any():
        limit = energy + held - market["on"] * top + following(runs.stop) * (top - last) <= 0
        market.ramp_down.limit(f"{runs.name}_ramp_before_stop", limit, where=stopping)
    if (too_high := where & _committed(case) & _cannot_stop_at_once(case, _first_and_last(case)[1])).any():
        market.add_constraints(f"{runs.name}_initial_stop", runs.stop <= 0, where=too_high)


def check_ramps(audit: Audit, runs: Runs) -> None:
    """Audit the rows of 3.11 for resources that are on."""
    case, energy, (first, last) = audit.case, audit.energy, _first_and_last(audit.case)
    was = runs.earlier(energy, case.fleet.initial_mw.fillna(0))
    runs_on, binds = runs.members & (audit.on == 1) & ~runs.start & _known(case, runs), {}
    for way, gap in zip(WAYS, (runs.gap_up, runs.gap_down), strict=True):
        mean = (_held(audit, way) + _held_before(case, runs, way, lambda product: online(audit, product))) / 2
        used, reached = (
            SIGN[way] * (energy - was) + mean + audit.used[f"ramp_{way}"],
            ramp(case, way, was, case.horizon.minutes) + gap,
        )
        binds[way] = audit.at_most("ramps", f"the ramp {way} with its awards", used.where(runs_on), reached)
    committed = runs.members & _committed(case)
    starting, stopping = committed & runs.start, committed & runs.stop.shift(interval=-1, fill_value=False)
    top = {way: energy + _held(audit, way) + audit.used[f"ramp_{way}"] for way in WAYS}
    at_edge = audit.at_most("ramps", "energy with its awards after a start", top["up"].where(starting), first)
    at_edge |= audit.at_most("ramps", "energy with its awards before a stop", top["down"].where(stopping), last)
    audit.never("ramps", committed & runs.stop & _cannot_stop_at_once(case, last), "it stops from too high an output")
    rising, falling = (runs.together(1.0 * binds[way]).shift(interval=-1, fill_value=0) > 0 for way in WAYS)
    either = varying(case) & (rising | falling)
    audit.hold(up=binds["up"] | falling | at_edge | either, down=binds["down"] | rising | either)
