"""The audit of multi-stage generators. `z` is 1 where a transition is made, over (transition, interval)."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, previous
from mkt_caiso_dame.clock import in_trading_day
from mkt_caiso_dame.multi_stage_plants import Plants, sum_into

CHECK = "multi-stage plants"
MAX_HOURS = 1e9
"""Stands for infinity, which would give NaN when multiplied by 0."""


def check_transitions(audit: Audit, z: xr.DataArray) -> None:
    """Audit the transition matrix, the daily limits, the transition times and the plants' minimum times."""
    case, plants = audit.case, Plants.of(audit.case)
    on, changes = plants.total(audit.on), (plants.members & (audit.switched != 0)).any("resource")
    audit.at_most(CHECK, "the number of configurations online", on, 1)
    audit.never(CHECK, changes & (sum_into(z, plants.has_transition) == 0), "its transition is not allowed")
    per_day = (z * in_trading_day(case)).sum("interval")
    audit.at_most(CHECK, "the transitions in a day", per_day, plants.column("most_per_day"))
    hours = _plant_hours_in_state(case, on)
    in_configuration = sum_into(audit.hours_in_state.clip(max=MAX_HOURS), plants.leaves, "resource")
    in_state = in_configuration + plants.is_startup * sum_into(hours, plants.has_transition, "plant")
    audit.at_least(CHECK, "the hours before a transition", in_state.where(z == 1), plants.column("minutes") / 60)
    for switches, column in ((plants.is_shutdown, "min_up_h"), (plants.is_startup, "min_down_h")):
        ended = sum_into(z * switches, plants.has_transition) == 1
        audit.at_least(CHECK, f"the hours against {column}", hours.where(ended), case.array("caiso_plants", column))


def check_awards(audit: Audit, z: xr.DataArray) -> None:
    """Audit that a configuration has no award in transition, nor offline unless its plant is free to start."""
    case, plants = audit.case, Plants.of(audit.case)
    on, durations = plants.total(audit.on), plants.transition_intervals
    hours_off = _plant_hours_in_state(case, on).where(sum_into(z * plants.is_shutdown, plants.has_transition) == 0, 0)
    cannot_start = (on == 1) | (hours_off < case.array("caiso_plants", "min_down_h") - 1e-9)
    unavailable = (audit.on == 0) & (plants.members & cannot_start).any("plant")
    for ahead in range(1, int(durations.max()) + 1):
        unavailable |= sum_into(z.shift(interval=-ahead, fill_value=0) * (ahead <= durations), plants.leaves) > 0
    what = "the award of a configuration that is in transition, or cannot start,"
    audit.at_most(CHECK, what, audit.awards.where(unavailable), 0)
    audit.held_awards = audit.held_awards | unavailable


def _plant_hours_in_state(case: Case, on: xr.DataArray) -> xr.DataArray:
    """Return how long a plant has been online or offline at the start of each interval."""
    initial = Plants.of(case).initial_hours
    changed = on != previous(on, (1.0 * (initial > 0)).where(initial.notnull(), on.isel(interval=0, drop=True)))
    initial_change = -abs(initial).fillna(MAX_HOURS).clip(max=MAX_HOURS)
    elapsed = (on["interval"] - 1) * case.horizon.hours
    last_change = elapsed.where(changed, initial_change).transpose("plant", "interval")
    last_change = last_change.copy(data=np.maximum.accumulate(last_change.to_numpy(), axis=1))
    hours: xr.DataArray = elapsed - previous(last_change, initial_change)
    return hours
