"""The unit commitment that precedes SCED, where a case leaves statuses or ancillary service responsibilities open."""

import numpy as np
import xarray as xr

from mkt.plugin import Case, Clear
from mkt_ercot.dispatch_limits import SoftDispatchLimits
from mkt_ercot.settings import ercot_settings

# The commitment is the standard market's SCUC, but must see the same operating ranges as SCED.
RULES_KEPT_IN_COMMITMENT = ("ercot.proxy_curves", "ercot.dispatch_limits")


def commit_units(case: Case, clear: Clear) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the standard market's statuses and ancillary service awards for each interval."""
    per_block = _intervals_per_block(case)
    block = (case.horizon.intervals.to_numpy() - 1) // per_block
    without = [rule for rule in clear.rules if rule.startswith("ercot.") and rule not in RULES_KEPT_IN_COMMITMENT]
    if case.array("resources", "offer_from_mw").notnull().any():
        # The proxy under a partial curve is at the offer floor, which would make a start look profitable.
        case = case.replace(resources=case.table("resources").assign(offer_from_mw=np.nan))
    commitment_case = _hourly_case(case, block, per_block) if per_block > 1 else case
    solution = clear(commitment_case, name="commitment", without=without, adding=[SoftDispatchLimits]).solution
    on, awards = (
        values.isel(interval=block).assign_coords(interval=case.horizon.intervals)
        # Only the case's own products: a rule that adds a product buys it again in real time.
        for values in (solution.value("on").round(), solution.awards.sel(product=case.labels("product")))
    )
    return on, awards


def _intervals_per_block(case: Case) -> int:
    """Return how many intervals are committed as one: an hour's, unless that could contradict the case."""
    fleet, per_hour = case.fleet, int(60 // case.horizon.minutes)
    fine_grained = (
        case.array("availability", "status").notnull().any()
        or (fleet.max_mw < fleet.min_mw).any()
        or len(case.table("energy_limits"))
    )
    return 1 if fine_grained or case.horizon.count <= ercot_settings(case).most_planned_intervals else max(per_hour, 1)


def _hourly_case(case: Case, block: np.ndarray, per_block: int) -> Case:
    """Represent each hour by its peak-demand interval. A unit's shut-down limit stays that of one short interval."""
    case.assume(f"Statuses are chosen for {per_block} intervals at a time, for the one with the highest demand")
    fleet, resources = case.fleet, case.table("resources")
    peaks = case.demand.sum("bus").to_series().groupby(block).idxmax().tolist()
    ramp_limited = (fleet.min_mw.min("interval") + fleet.ramp_down_rate * case.horizon.minutes).where(fleet.committable)
    given = resources["shutdown_mw"]
    shutdown_mw = (
        np.fmin(given, ramp_limited)
        if case.settings.ramping.holds_at_switch
        else given.where(given.notna(), ramp_limited.to_numpy())
    )
    return case.sampled(peaks, per_block * case.horizon.minutes).replace(
        resources=resources.assign(shutdown_mw=shutdown_mw)
    )
