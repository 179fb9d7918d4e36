"""Multi-stage generators. Each configuration is a resource, so that every other rule applies to it as it stands."""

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
from mkt_caiso_dame.hours import trading_day, trading_days
from mkt_caiso_dame.plants import Plants, over, plant_problems
from mkt_caiso_dame.products import AT_LIMIT_MW
from mkt_caiso_dame.ramping import RAMP_READS, RAMP_SETTINGS, Runs, add_ramp_rows, check_ramps
from mkt_caiso_dame.settings import DRAFT
from mkt_caiso_dame.sharing import carry_awards

CHECK = "multi-stage plants"
LONG_H = 1e9


class MultiStage(Rule):
    """A plant is in one configuration at a time, and moves between them by transitions that cost and take time."""

    id = "caiso_dame.multi_stage"
    clause = f"{DRAFT}, 1.2 and 2"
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
        *RAMP_READS[1:],
    )
    settings = RAMP_SETTINGS

    def mkt_carry(self, window: Window) -> None:
        if (past := window.past) is None or window.case.labels("plant").empty:
            return
        plants = Plants.of(past.case)
        on = over(past.on, plants.members, "resource")
        window.set("caiso_plants", "initial_status_h", past.hours_in_state(on, plants.initial_hours))
        carry_awards(window)
        # In real time the transitions are those of the day-ahead market, which has kept these limits.
        if window.day_ahead is None:
            held = over(
                1.0 * (past.schedule.drop_sel(product="energy") > AT_LIMIT_MW).any("product"),
                plants.members,
                "resource",
            )
            free = -past.hours_in_state(1.0 * (held > 0), -past.case.array("caiso_plants", "initial_free_h"))
            window.set("caiso_plants", "initial_free_h", free.clip(min=0))
            _carry_transitions(window, past)

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.labels("plant").empty:
            return None
        refuse(plant_problems(case))
        durations, times = case.table("caiso_transitions")["minutes"] / 60, case.table("caiso_plants")
        hours = pd.concat([durations, times["min_up_h"], times["min_down_h"]]).dropna() / case.horizon.hours
        if not np.allclose(hours, hours.round()):
            case.assume("The times of plants and of transitions are rounded up to whole intervals")
        case = case.replace(resources=_with_statuses(case))
        return case.claiming("ramping", list(case.labels("resource")[Plants.of(case).configuration.to_numpy()]))

    def mkt_constraints(self, market: Market) -> None:
        if (case := market.case).labels("plant").empty:
            return
        plants, periods = Plants.of(case), xr.DataArray(case.horizon.intervals) > 0
        market.link(plants.members)
        market.link((plants.members & plants.owns).any("plant"))
        moves = market.add_variables("transition", upper=1.0 * _in_time(case), where=plants.owns.any("plant") & periods)
        market.add_event_cost(moves * plants.column("cost").fillna(0))
        for name, ends in (("start", plants.enters), ("stop", plants.leaves)):
            market.add_constraints(
                f"{name}_by_transition", over(moves, ends) - market[name] == 0, where=plants.configuration
            )
        resting = _add_plant_times(market, moves)
        if (most := plants.column("most_per_day")).notnull().any():
            daily = (moves * (1.0 * trading_days(case)[0])).sum("interval")
            market.add_constraints("transitions_per_day", daily <= most.fillna(np.inf), unit="")
        _limit_awards(market, _add_durations(market, moves) + over(resting, plants.members, "plant"))
        add_ramp_rows(market, _runs(case, market["on"], moves))

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        if (case := solution.case).labels("plant").empty:
            return {}
        table = _report(
            case, solution.value("on").round(), solution.value("energy"), solution.value("transition").round()
        )
        return {"caiso_stages": table.to_dataframe(["plant", "interval"]).reset_index()}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if len(audit.case.labels("plant")):
            audit.add_event_cost(_made(audit) * Plants.of(audit.case).column("cost").fillna(0))

    def mkt_checks(self, audit: Audit) -> None:
        if (case := audit.case).labels("plant").empty:
            return
        moves = _made(audit)
        _check_transitions(audit, moves)
        _check_awards(audit, moves)
        runs = _runs(case, audit.on, moves)
        check_ramps(audit, replace(runs, start=runs.start == 1, stop=runs.stop == 1))
        for name, expected in _report(case, audit.on, audit.energy, moves)[["mw", "transition_cost"]].items():
            published = audit.table("caiso_stages", str(name), ["plant", "interval"])
            audit.equal(CHECK, f"caiso_stages.csv's {name}", published, expected)


def _carry_transitions(window: Window, past: Past) -> None:
    """A window that starts within a day has the transitions that the day has left, on each of its days."""
    rows, was = window.case.table("caiso_transitions"), past.case.fleet.initial_hours
    switched = (past.on - previous(past.on, (1.0 * (was > 0)).where(was.notnull()))).fillna(0)
    day = pd.Series(trading_day(window.whole)[: window.offset + 1])
    today = (day == day.iloc[-1]).to_numpy()[:-1]
    count = past.on.sizes["interval"]
    made = _transitions(past.case, switched).isel(interval=today[-count:]).sum("interval").to_numpy()
    window.memory[MultiStage.id] = made = made + (window.memory.get(MultiStage.id, 0) if today[:-count].any() else 0)
    if made.any():
        window.replace("caiso_transitions", rows.assign(most_per_day=(rows["most_per_day"] - made).clip(lower=0)))


def _check_transitions(audit: Audit, moves: xr.DataArray) -> None:
    case, plants = audit.case, Plants.of(audit.case)
    on, changes = over(audit.on, plants.members, "resource"), (plants.members & (audit.switched != 0)).any("resource")
    audit.at_most(CHECK, "the configurations that are on", on, 1)
    audit.never(CHECK, changes & (over(moves, plants.owns) == 0), "it changes by no allowed transition")
    daily = (moves * trading_days(case)[0]).sum("interval")
    audit.at_most(CHECK, "the transitions in a day", daily, plants.column("most_per_day"))
    hours = _hours_in_state(case, on)
    in_configuration = over(audit.hours_in_state.clip(max=LONG_H), plants.leaves, "resource")
    in_state = in_configuration + plants.starts * over(hours, plants.owns, "plant")
    audit.at_least(CHECK, "the hours before a transition", in_state.where(moves == 1), plants.column("minutes") / 60)
    for ends, column in ((plants.stops, "min_up_h"), (plants.starts, "min_down_h")):
        ended = over(moves * ends, plants.owns) == 1
        audit.at_least(CHECK, f"the hours against {column}", hours.where(ended), case.array("caiso_plants", column))


def _check_awards(audit: Audit, moves: xr.DataArray) -> None:
    case, plants, durations = audit.case, Plants.of(audit.case), _durations(audit.case)
    on = over(audit.on, plants.members, "resource")
    hours_off = _hours_in_state(case, on).where(over(moves * plants.stops, plants.owns) == 0, 0)
    unable = (on == 1) | (hours_off < case.array("caiso_plants", "min_down_h") - 1e-9)
    idle = (audit.on == 0) & (plants.members & unable).any("plant")
    for ahead in range(1, int(durations.max()) + 1):
        idle |= over(moves.shift(interval=-ahead, fill_value=0) * (ahead <= durations), plants.leaves) > 0
    audit.at_most(CHECK, "the award of a configuration that is leaving, or cannot start,", audit.awards.where(idle), 0)
    audit.held_awards = audit.held_awards | idle


def _with_statuses(case: Case) -> pd.DataFrame:
    """Give every configuration a status, and an initial state if its plant has one."""
    rows, plants, fleet = case.table("resources"), Plants.of(case), case.fleet
    plain = (plants.configuration & ~fleet.has_status).to_numpy()
    blank = (plants.members & plants.initial_hours.notnull()).any("plant") & fleet.initial_hours.isnull()
    if names := names_where(blank):
        case.assume(f"No initial state, so it has long been off: {names}")
    return rows.assign(
        min_down_h=rows["min_down_h"].mask(plain, case.horizon.hours),
        initial_mw=rows["initial_mw"].mask(blank.to_numpy(), 0.0),
    )


def _add_plant_times(market: Market, moves: Expression) -> Quantity:
    """Return 1 while a plant must stay off. These rows also keep it to one configuration and transition at a time."""
    case, plants = market.case, Plants.of(market.case)
    on, intervals = over(market["on"], plants.members, "resource"), xr.DataArray(case.horizon.intervals)
    for way, ends, state, sign in (("up", plants.starts, on, 1), ("down", plants.stops, 1 - on, -1)):
        hours, so_far = case.array("caiso_plants", f"min_{way}_h", 0.0), sign * plants.initial_hours
        held = (so_far > 0) & (intervals <= case.horizon.covering(hours - so_far))
        recent = window(over(moves * (1.0 * ends), plants.owns), case.horizon.covering(hours).clip(min=1))
        market.add_constraints(f"plant_min_{way}", recent - state <= -1.0 * held, unit="")
    rest = case.horizon.covering(case.array("caiso_plants", "min_down_h", 0.0))
    return window(over(moves * (1.0 * plants.stops), plants.owns), rest) + 1.0 * held


def _durations(case: Case) -> xr.DataArray:
    return case.horizon.covering(Plants.of(case).column("minutes").fillna(0) / 60).clip(max=case.horizon.count)


def _in_time(case: Case) -> xr.DataArray:
    """Where the time since before the horizon may be enough for a transition."""
    plants = Plants.of(case)
    free = case.array("caiso_plants", "initial_free_h").where(plants.owns).max("plant")
    in_state = case.fleet.initial_hours.where(plants.leaves).max("resource")
    so_far = in_state.where(~(free < in_state), free).where(
        ~plants.starts, -plants.initial_hours.where(plants.owns).max("plant")
    )
    passed = (xr.DataArray(case.horizon.intervals) - 1) * case.horizon.hours + so_far.clip(min=0).fillna(np.inf)
    return passed >= plants.column("minutes").fillna(0) / 60 - 1e-9


def _add_durations(market: Market, moves: Expression) -> Quantity:
    """Keep a plant in the state that it leaves while a transition lasts. Return 1 for a configuration in one."""
    case, plants = market.case, Plants.of(market.case)
    if not (durations := _durations(case)).any():
        return 0.0
    lag = xr.DataArray(pd.Index(-np.arange(1, int(durations.max()) + 1), name="lag"))
    coming = lagged_sum(moves, 1.0 * (-lag <= durations))
    leaving, slow = over(coming, plants.leaves), (plants.leaves & (durations > 0)).any("transition")
    market.add_constraints("transition_time", leaving - market["on"] <= 0, where=slow, unit="")
    starting = over(coming * (1.0 * plants.starts), plants.owns) + over(market["on"], plants.members, "resource")
    market.add_constraints("start_time", starting <= 1, unit="")
    return leaving


def _limit_awards(market: Market, barred: Quantity) -> None:
    """A configuration holds nothing while it leaves, while its plant is in another, or while that must stay off."""
    if (awards := market.get("award")) is None:
        return
    case, plants, offers = market.case, Plants.of(market.case), market["reserve_offered"]
    others = plants.together(market["on"]) - market["on"]
    slow = (plants.leaves & (_durations(case) > 0)).any("transition")
    if (
        where := plants.configuration & (slow | case.array("resources", "start_minutes").notnull()) & (offers > 0)
    ).any():
        market.add_constraints("awards_of_configuration", awards + (others + barred) * offers <= offers, where=where)


def _runs(case: Case, on: Quantity, moves: Quantity) -> Runs:
    plants = Plants.of(case)
    start, stop = over(moves * (1.0 * plants.starts), plants.enters), over(moves * (1.0 * plants.stops), plants.leaves)
    was_on = previous(plants.together(on), plants.together(1.0 * (case.fleet.initial_hours > 0)))
    gaps = (over(moves * gap, plants.enters) for gap in plants.gaps(case))
    return Runs("plant", plants.configuration, start, stop, plants.together, was_on - on + start - stop, *gaps)


def _made(audit: Audit) -> xr.DataArray:
    return _transitions(audit.case, audit.switched)


def _transitions(case: Case, switched: xr.DataArray) -> xr.DataArray:
    """Return 1 for each transition that the changes of status show, over (transition, interval)."""
    plants = Plants.of(case)
    differs = (plants.members & (switched != 1 * plants.enters - 1 * plants.leaves)).any("resource")
    return 1.0 * (plants.owns & ~differs).any("plant")


def _hours_in_state(case: Case, on: xr.DataArray) -> xr.DataArray:
    """How long, at the start of each interval, a plant has been on or off."""
    initial = Plants.of(case).initial_hours
    changed = on != previous(on, (1.0 * (initial > 0)).where(initial.notnull(), on.isel(interval=0, drop=True)))
    began = -abs(initial).fillna(LONG_H).clip(max=LONG_H)
    elapsed = (on["interval"] - 1) * case.horizon.hours
    since = elapsed.where(changed, began).transpose("plant", "interval")
    since = since.copy(data=np.maximum.accumulate(since.to_numpy(), axis=1))
    hours: xr.DataArray = elapsed - previous(since, began)
    return hours


def _report(case: Case, on: xr.DataArray, energy: xr.DataArray, moves: xr.DataArray) -> xr.Dataset:
    plants = Plants.of(case)
    active = plants.members & (on == 1)
    return xr.Dataset(
        {
            "configuration": active.idxmax("resource").where(active.any("resource"), None),
            "mw": over(energy, plants.members, "resource"),
            "transition_cost": over(moves * plants.column("cost").fillna(0), plants.owns),
        }
    )
