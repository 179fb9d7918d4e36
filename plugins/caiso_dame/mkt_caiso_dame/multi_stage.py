"""Multi-stage generators (MSGs), such as combined-cycle plants. The draft names them without a formula.

Each configuration is a resource, so every other rule applies to it unchanged.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Expression,
    Market,
    Past,
    Quantity,
    Rule,
    Solution,
    Window,
    lagged_sum,
    names_where,
    previous,
    refuse,
    window,
)
from mkt_caiso_dame.clock import in_trading_day, trading_date
from mkt_caiso_dame.multi_stage_audit import CHECK, check_awards, check_transitions
from mkt_caiso_dame.multi_stage_plants import Plants, plant_input_errors, sum_into
from mkt_caiso_dame.products import TOLERANCE_MW
from mkt_caiso_dame.ramp_capability import SINGLE_RATE_READS
from mkt_caiso_dame.ramp_sharing import SHARING_READS, RampGroup, carry_awards
from mkt_caiso_dame.ramping import RAMP_SETTINGS, add_ramp_constraints, check_ramp_constraints
from mkt_caiso_dame.settings import DRAFT


class MultiStage(Rule):
    """A plant runs in one configuration at a time. Each transition between configurations has a cost and a time."""

    id = "caiso_dame.multi_stage"
    clause = f"{DRAFT}, 1.2, 2 and 3.11"
    formula = (
        r"\sum_{c \in p} u_{ct} \le 1,\ v_{ct} = \sum_{k \to c} z_{kt},\ w_{ct} = \sum_{c \to k} z_{kt},\ "
        r"\text{cost } \sum_k C_k z_{kt}"
    )
    needs = ("core.dispatch", "capacity", "reserve_offers")
    reads = (
        "resources.plant",
        "caiso_plants",
        *(
            f"caiso_transitions.{name}"
            for name in ("from_configuration", "to_configuration", "cost", "minutes", "most_per_day")
        ),
        *SINGLE_RATE_READS,
        *SHARING_READS,
        "resources.initial_mw",
    )
    settings = RAMP_SETTINGS

    def mkt_carry(self, window: Window) -> None:
        if (past := window.past) is None or window.case.labels("plant").empty:
            return
        plants = Plants.of(past.case)
        window.set("caiso_plants", "initial_status_h", past.hours_in_state(plants.total(past.on), plants.initial_hours))
        carry_awards(window)
        # In real time the transitions are those of the day-ahead market, which has already met these limits.
        if window.day_ahead is None:
            _carry_hours_without_award(window, past)
            _carry_transition_counts(window, past)

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.labels("plant").empty:
            return None
        refuse(plant_input_errors(case))
        durations, times = case.table("caiso_transitions")["minutes"] / 60, case.table("caiso_plants")
        intervals = pd.concat([durations, times["min_up_h"], times["min_down_h"]]).dropna() / case.horizon.hours
        if not np.allclose(intervals, intervals.round()):
            case.assume("Transition times and plants' minimum up and down times are rounded up to whole intervals")
        case = case.replace(resources=_with_committable_configurations(case))
        return case.claiming("ramping", list(case.labels("resource")[Plants.of(case).is_configuration.to_numpy()]))

    def mkt_constraints(self, market: Market) -> None:
        if (case := market.case).labels("plant").empty:
            return
        plants = Plants.of(case)
        # A plant's configurations and transitions form one self-scheduling subproblem.
        market.link(plants.members)
        market.link((plants.members & plants.has_transition).any("plant"))

        # z is 1 where a transition is made. It is integral because the commitment is.
        everywhere = plants.has_transition.any("plant") & (xr.DataArray(case.horizon.intervals) > 0)
        z = market.add_variables("transition", upper=1.0 * _initial_state_allows(case), where=everywhere)
        market.add_event_cost(z * plants.column("cost").fillna(0))

        # v = the sum of z into the configuration,  w = the sum of z out of it
        for name, incidence in (("start", plants.enters), ("stop", plants.leaves)):
            linked = sum_into(z, incidence) - market[name] == 0
            market.add_constraints(f"{name}_by_transition", linked, where=plants.is_configuration)

        _add_plant_minimum_times(market, z)
        if (max_per_day := plants.column("most_per_day")).notnull().any():
            per_day = (z * (1.0 * in_trading_day(case))).sum("interval")
            market.add_constraints("transitions_per_day", per_day <= max_per_day.fillna(np.inf), unit="")
        in_transition = _add_transition_times(market, z)
        _add_award_limits(market, in_transition + sum_into(_in_min_down_time(case, z), plants.members, "plant"))
        add_ramp_constraints(market, _ramp_group(case, market["on"], z))

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        if (case := solution.case).labels("plant").empty:
            return {}
        on, z = solution.value("on").round(), solution.value("transition").round()
        table = _plant_schedule(case, on, solution.value("energy"), z)
        return {"caiso_stages": table.to_dataframe(["plant", "interval"]).reset_index()}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if len(audit.case.labels("plant")):
            plants = Plants.of(audit.case)
            audit.add_event_cost(plants.transitions_made(audit.switched) * plants.column("cost").fillna(0))

    def mkt_checks(self, audit: Audit) -> None:
        if (case := audit.case).labels("plant").empty:
            return
        z = Plants.of(case).transitions_made(audit.switched)
        check_transitions(audit, z)
        check_awards(audit, z)
        group = _ramp_group(case, audit.on, z)
        check_ramp_constraints(audit, replace(group, start=group.start == 1, stop=group.stop == 1))
        for name, expected in _plant_schedule(case, audit.on, audit.energy, z)[["mw", "transition_cost"]].items():
            published = audit.table("caiso_stages", str(name), ["plant", "interval"])
            audit.equal(CHECK, f"caiso_stages.csv's {name}", published, expected)


def _add_plant_minimum_times(market: Market, z: Expression) -> None:
    """Add the minimum up and down times. They also allow only one configuration and one transition at a time."""
    case, plants = market.case, Plants.of(market.case)
    on = plants.total(market["on"])
    for direction, switches, state in (("up", plants.is_startup, on), ("down", plants.is_shutdown, 1 - on)):
        length = case.horizon.covering(case.array("caiso_plants", f"min_{direction}_h", 0.0)).clip(min=1)
        recent = window(sum_into(z * (1.0 * switches), plants.has_transition), length)
        limit = recent - state <= -1.0 * _in_initial_minimum_time(case, direction)
        market.add_constraints(f"plant_min_{direction}", limit, unit="")


def _in_initial_minimum_time(case: Case, direction: str) -> xr.DataArray:
    """Return where a plant's minimum up or down time from before the horizon is still running."""
    elapsed = Plants.of(case).initial_hours * (1 if direction == "up" else -1)
    remaining = case.horizon.covering(case.array("caiso_plants", f"min_{direction}_h", 0.0) - elapsed)
    return (elapsed > 0) & (xr.DataArray(case.horizon.intervals) <= remaining)


def _in_min_down_time(case: Case, z: Expression) -> Quantity:
    """Return 1 while a plant must stay offline."""
    plants, length = Plants.of(case), case.horizon.covering(case.array("caiso_plants", "min_down_h", 0.0))
    shutdowns = sum_into(z * (1.0 * plants.is_shutdown), plants.has_transition)
    return window(shutdowns, length) + 1.0 * _in_initial_minimum_time(case, "down")


def _initial_state_allows(case: Case) -> xr.DataArray:
    """Return where the hours in the initial state, plus those of the horizon so far, cover a transition's time."""
    plants = Plants.of(case)
    without_award = case.array("caiso_plants", "initial_free_h").where(plants.has_transition).max("plant")
    in_configuration = case.fleet.initial_hours.where(plants.leaves).max("resource")
    offline = -plants.initial_hours.where(plants.has_transition).max("plant")
    before = in_configuration.where(~(without_award < in_configuration), without_award).where(
        ~plants.is_startup, offline
    )
    elapsed = (xr.DataArray(case.horizon.intervals) - 1) * case.horizon.hours + before.clip(min=0).fillna(np.inf)
    return elapsed >= plants.column("minutes").fillna(0) / 60 - 1e-9


def _add_transition_times(market: Market, z: Expression) -> Quantity:
    """Keep a plant in the state that it leaves for the transition time. Return 1 for a configuration in transition."""
    plants = Plants.of(market.case)
    if not (durations := plants.transition_intervals).any():
        return 0.0
    lag = xr.DataArray(pd.Index(-np.arange(1, int(durations.max()) + 1), name="lag"))
    under_way = lagged_sum(z, 1.0 * (-lag <= durations))
    leaving = sum_into(under_way, plants.leaves)
    market.add_constraints("transition_time", leaving - market["on"] <= 0, where=plants.takes_time_to_leave, unit="")
    starting = sum_into(under_way * (1.0 * plants.is_startup), plants.has_transition)
    market.add_constraints("start_time", starting + plants.total(market["on"]) <= 1, unit="")
    return leaving


def _add_award_limits(market: Market, unavailable: Quantity) -> None:
    """Allow a configuration no award while it is `unavailable`, or while its plant runs in another configuration."""
    if (awards := market.get("award")) is None:
        return
    plants, offers = Plants.of(market.case), market["reserve_offered"]
    in_another = plants.plant_sum(market["on"]) - market["on"]
    may_be_offline = market.case.array("resources", "start_minutes").notnull()
    if (where := plants.is_configuration & (plants.takes_time_to_leave | may_be_offline) & (offers > 0)).any():
        limit = awards + (in_another + unavailable) * offers <= offers
        market.add_constraints("awards_of_configuration", limit, where=where)


def _ramp_group(case: Case, on: Quantity, z: Quantity) -> RampGroup:
    plants = Plants.of(case)
    start = sum_into(z * (1.0 * plants.is_startup), plants.enters)
    stop = sum_into(z * (1.0 * plants.is_shutdown), plants.leaves)
    plant_was_on = previous(plants.plant_sum(on), plants.plant_sum(1.0 * (case.fleet.initial_hours > 0)))
    gaps = {direction: sum_into(z * gap, plants.enters) for direction, gap in plants.range_gaps(case).items()}
    return RampGroup(
        "plant", plants.is_configuration, start, stop, plants.plant_sum, plant_was_on - on + start - stop, gaps
    )


def _plant_schedule(case: Case, on: xr.DataArray, energy: xr.DataArray, z: xr.DataArray) -> xr.Dataset:
    plants = Plants.of(case)
    active = plants.members & (on == 1)
    return xr.Dataset(
        {
            "configuration": active.idxmax("resource").where(active.any("resource"), None),
            "mw": plants.total(energy),
            "transition_cost": sum_into(z * plants.column("cost").fillna(0), plants.has_transition),
        }
    )


def _with_committable_configurations(case: Case) -> pd.DataFrame:
    """Return `resources` with every configuration committable, and given an initial state if its plant has one."""
    rows, plants, fleet = case.table("resources"), Plants.of(case), case.fleet
    lacks_status = (plants.is_configuration & ~fleet.has_status).to_numpy()
    lacks_initial = (plants.members & plants.initial_hours.notnull()).any("plant") & fleet.initial_hours.isnull()
    if names := names_where(lacks_initial):
        case.assume(f"A configuration with no initial state has long been offline: {names}")
    return rows.assign(
        # A minimum down time of one interval makes a resource committable and constrains nothing.
        min_down_h=rows["min_down_h"].mask(lacks_status, case.horizon.hours),
        initial_mw=rows["initial_mw"].mask(lacks_initial.to_numpy(), 0.0),
    )


def _carry_hours_without_award(window: Window, past: Past) -> None:
    """Set `initial_free_h`: a plant in transition has no award, so no transition began before its last award."""
    awarded = Plants.of(past.case).total(1.0 * (past.schedule.drop_sel(product="energy") > TOLERANCE_MW).any("product"))
    hours = -past.hours_in_state(1.0 * (awarded > 0), -past.case.array("caiso_plants", "initial_free_h"))
    window.set("caiso_plants", "initial_free_h", hours.clip(min=0))


def _carry_transition_counts(window: Window, past: Past) -> None:
    """Subtract the transitions made earlier in the trading day from `most_per_day`, on every day of the window."""
    rows, initial = window.case.table("caiso_transitions"), past.case.fleet.initial_hours
    switched = (past.on - previous(past.on, (1.0 * (initial > 0)).where(initial.notnull()))).fillna(0)
    date = pd.Series(trading_date(window.whole)[: window.offset + 1])
    today, count = (date == date.iloc[-1]).to_numpy()[:-1], past.on.sizes["interval"]
    made = Plants.of(past.case).transitions_made(switched).isel(interval=today[-count:]).sum("interval").to_numpy()
    window.memory[MultiStage.id] = made = made + (window.memory.get(MultiStage.id, 0) if today[:-count].any() else 0)
    if made.any():
        window.replace("caiso_transitions", rows.assign(most_per_day=(rows["most_per_day"] - made).clip(lower=0)))
