"""Find a calculation's EOPs by solving each resource's self-scheduling (profit-maximising) subproblem."""

import numpy as np

from mkt.plugin import SelfSchedule, format_names
from mkt_ieso_eop.calculation import MODEL, RT_LOC, Calculation
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW
from mkt_ieso_eop.prices_and_schedules import ByProduct
from mkt_ieso_eop.ramping import EnergyRamping, RampLimits
from mkt_ieso_eop.subproblem import Stage

# In the lost cost EOPs only 2.4.22 couples reserve classes, and it omits 30R, so 10S and 30R can share a solve.
LOST_COST_STAGES = ((ENERGY,), ("10S", "30R"), ("10N",))
MAX_NAMED = 20
RAMP_TOLERANCE_MW = TOLERANCE_MW / 10


def find_points(calculation: Calculation, self_schedule: SelfSchedule) -> ByProduct:
    """Return each product's MW, with NaN where a price is blank or limits conflict."""
    products, points = calculation.inputs.products, ByProduct()
    for group in [products] if calculation.joint else LOST_COST_STAGES:
        if present := [product for product in group if product in products]:
            points |= _solve(Stage(calculation, present, dict(points)), self_schedule)
    if calculation.name == RT_LOC and EnergyRamping.id in self_schedule.rules:
        points = _apply_ramp_limits(calculation, points, self_schedule)
    _record_infeasible_bounds(calculation)
    schedule = calculation.inputs.schedule
    return {product: np.where(calculation.overridden, schedule[product], points[product]) for product in products}


def _solve(stage: Stage, self_schedule: SelfSchedule) -> ByProduct:
    calculation, solution = stage.calculation, self_schedule(MODEL, stage.calculation.case, stage=stage)
    points = {
        name: calculation.fleet.to_numpy(solution.value(mw)) for name, mw in solution.market["operating_point"].items()
    }
    infeasible = calculation.extend_to_cascades(np.any([np.isnan(mw) for mw in points.values()], axis=0))
    if ENERGY in points:
        infeasible |= calculation.infeasible_links
    if infeasible.any() and not calculation.conflicts:
        names, intervals = (
            calculation.case.labels("resource")[np.flatnonzero(infeasible.any(axis=1))],
            1 + np.flatnonzero(infeasible.any(axis=0)),
        )
        calculation.conflicts.append(
            f"{calculation.name}: the limits of {format_names(names)} are infeasible "
            f"in interval {format_names(intervals)} once 2.4.23 links them."
        )
    return {name: np.where(stage.solvable(name) & ~infeasible, mw.clip(min=0), np.nan) for name, mw in points.items()}


def _apply_ramp_limits(calculation: Calculation, unramped: ByProduct, self_schedule: SelfSchedule) -> ByProduct:
    """Apply 4.4.25. Profit is concave in energy, so the ramp-limited EOP is the unramped one, clipped to the ramp.

    One forward sweep therefore gives every interval's bounds, and one more solve gives the matching reserve. Only the
    `reserve_only` reading of 4.4.28 is not concave: a solve may then move an EOP, and the sweep is repeated.
    """
    ramps, points = RampLimits(calculation), unramped
    previous_bounds = (np.full(unramped[ENERGY].shape, np.nan),) * 2
    while True:
        low, high, calculation.unknown_start = ramps.energy_bounds(points[ENERGY])
        bounds = low, high
        moved = ~np.isclose(bounds, previous_bounds, rtol=0, atol=RAMP_TOLERANCE_MW).all(axis=0)
        if not moved.any():
            return {name: np.where(calculation.unknown_start, np.nan, mw) for name, mw in points.items()}
        outside = (unramped[ENERGY] < low - RAMP_TOLERANCE_MW) | (unramped[ENERGY] > high + RAMP_TOLERANCE_MW)
        outside &= ~calculation.unknown_start
        points, previous_bounds = {name: np.where(outside, points[name], mw) for name, mw in unramped.items()}, bounds
        if (solve_again := outside & moved).any():
            found = _solve(Stage(calculation, list(unramped), only=solve_again, energy_bounds=bounds), self_schedule)
            points = {name: np.where(solve_again, found[name], mw) for name, mw in points.items()}


def _record_infeasible_bounds(calculation: Calculation) -> None:
    low, high = calculation.energy_range
    cells = np.argwhere(calculation.infeasible).tolist()
    for resource, interval in cells[:MAX_NAMED]:
        floor, cap = (calculation.clause_at(bound, resource, interval) for bound in (low, high))
        calculation.conflicts.append(
            f"{calculation.name}: {calculation.fleet.describe(resource, interval)}: {floor} needs at least "
            f"{low.mw[resource, interval]:g} MW, but {cap} allows at most {high.mw[resource, interval]:g}."
        )
    if len(cells) > MAX_NAMED:
        calculation.conflicts.append(
            f"{calculation.name}: limits conflict in {len(cells) - MAX_NAMED} more resource-intervals."
        )
