"""Find the points of a calculation, stage by stage, as best responses."""

import numpy as np

from mkt.plugin import SelfSchedule, format_names
from mkt_ieso_eop.calculation import MODEL, RT_LOC, Calculation
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW
from mkt_ieso_eop.given import ByProduct
from mkt_ieso_eop.laminations import Stage
from mkt_ieso_eop.ramping import Chain, RampChain

# Only 2.4.22 ties one class to another in the lost cost points, and it leaves out 30R.
TURNS = ((ENERGY,), ("10S", "30R"), ("10N",))
MAX_NAMED = 20


def find_points(calculation: Calculation, self_schedule: SelfSchedule) -> ByProduct:
    """Return each product's MW, with NaN where a price is blank or limits conflict."""
    products, points = calculation.given.products, ByProduct()
    for turn in [products] if calculation.joint else TURNS:
        if asked := [product for product in turn if product in products]:
            points |= _solve(Stage(calculation, asked, dict(points)), self_schedule)
    if calculation.name == RT_LOC and RampChain.id in self_schedule.rules:
        points = _chained(calculation, points, self_schedule)
    _note_conflicts(calculation)
    schedule = calculation.given.schedule
    return {product: np.where(calculation.overridden, schedule[product], points[product]) for product in products}


def _solve(stage: Stage, self_schedule: SelfSchedule) -> ByProduct:
    calculation, solution = stage.calculation, self_schedule(MODEL, stage.calculation.case, stage=stage)
    points = {
        name: calculation.fleet.cells(solution.value(mw)) for name, mw in solution.market["operating_point"].items()
    }
    stuck = calculation.together(np.any([np.isnan(mw) for mw in points.values()], axis=0))
    if ENERGY in points:
        stuck |= calculation.broken_links
    if stuck.any() and not calculation.conflicts:
        names, intervals = (
            calculation.case.labels("resource")[np.flatnonzero(stuck.any(axis=1))],
            1 + np.flatnonzero(stuck.any(axis=0)),
        )
        calculation.conflicts.append(
            f"{calculation.name}: the limits of {format_names(names)} leave no point "
            f"in interval {format_names(intervals)} once 2.4.23 links them."
        )
    return {name: np.where(stage.solvable(name) & ~stuck, mw.clip(min=0), np.nan) for name, mw in points.items()}


def _chained(calculation: Calculation, free: ByProduct, self_schedule: SelfSchedule) -> ByProduct:
    """Profit is concave in energy, so the best point within a ramp is the free one, or the ramp's nearer end.

    One sweep therefore gives all the windows, and one more solve the reserve that goes with them. Only the other
    reading of 4.4.28 is not concave: there a solve may move a point, and the later windows are then done again.
    """
    chain, points = Chain(calculation), free
    used = (np.full(free[ENERGY].shape, np.nan),) * 2
    while True:
        low, high, calculation.adrift = chain.windows(points[ENERGY])
        window = low, high
        moved = ~np.isclose(window, used, rtol=0, atol=NEAR_MW / 10).all(axis=0)
        if not moved.any():
            return {name: np.where(calculation.adrift, np.nan, mw) for name, mw in points.items()}
        outside = ((free[ENERGY] < low - NEAR_MW / 10) | (free[ENERGY] > high + NEAR_MW / 10)) & ~calculation.adrift
        points, used = {name: np.where(outside, points[name], mw) for name, mw in free.items()}, window
        if (again := outside & moved).any():
            found = _solve(Stage(calculation, list(free), only=again, window=window), self_schedule)
            points = {name: np.where(again, found[name], mw) for name, mw in points.items()}


def _note_conflicts(calculation: Calculation) -> None:
    low, high = calculation.energy_range
    cells = np.argwhere(calculation.conflicting).tolist()
    for resource, interval in cells[:MAX_NAMED]:
        floor, cap = (calculation.clause_at(edge, resource, interval) for edge in (low, high))
        calculation.conflicts.append(
            f"{calculation.name}: {calculation.fleet.place(resource, interval)}: {floor} needs at least "
            f"{low.mw[resource, interval]:g} MW, but {cap} allows at most {high.mw[resource, interval]:g}."
        )
    if len(cells) > MAX_NAMED:
        calculation.conflicts.append(f"{calculation.name}: limits conflict in {len(cells) - MAX_NAMED} more cells.")
