"""One stage of the self-scheduling subproblem: its bounds, lamination variables and rows.

Bounds are tightened first, so a constraint on energy alone needs no row, nor does a constraint that cannot bind.
"""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mkt.plugin import (
    Expression,
    Market,
    clip_curves,
)
from mkt_ieso_eop.calculation import Calculation, Limit
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW, Bools, Floats
from mkt_ieso_eop.prices_and_schedules import ByProduct


@dataclass(frozen=True)
class Stage:
    """The `products` to optimise in one solve. Those in `known` are fixed, and all others count as 0."""

    calculation: Calculation
    products: list[str]
    known: ByProduct = field(default_factory=dict)
    only: Bools | None = None
    """Restricts the solve to these resources and intervals."""
    energy_bounds: tuple[Floats, Floats] | None = None
    """Replaces the calculation's `energy_range`."""

    def solvable(self, product: str) -> Bools:
        """Tell where a product's EOP is optimised: no price is blank, no bounds conflict, and 2.4.24 does not apply."""
        calculation = self.calculation
        undefined = [calculation.unpriced(one) for one in (self.products if calculation.joint else [product])]
        if product != ENERGY and not calculation.joint:
            undefined += [np.isnan(limit.slack(self.known)) for limit in calculation.limits if product in limit.weights]
            undefined.append(np.isnan(self.known[ENERGY]))
        blank = np.any([calculation.infeasible, *undefined], axis=0)
        blank = calculation.extend_to_cascades(blank) if ENERGY in self.products else blank
        cells = calculation.fleet.to_numpy(calculation.fleet.has_eop) & ~blank & ~calculation.overridden
        return np.asarray(cells if self.only is None else cells & self.only)

    def bounds(self, product: str) -> tuple[Floats, Floats]:
        """Return the minimum and maximum MW of a product. Both are 0 where it is not solvable."""
        calculation, cells = self.calculation, self.solvable(product)
        if product == ENERGY:
            low, high = self.energy_bounds or (bound.mw for bound in calculation.energy_range)
        else:
            low, high = np.zeros(cells.shape), calculation.fleet.offered[product].to_numpy()
        return np.where(cells, low, 0.0), np.where(cells, np.maximum(high, low), 0.0)


def add_laminations(market: Market, stage: Stage, product: str) -> tuple[Expression, Expression]:
    """Add a product's lamination variables, with their offer cost. Return its MW, and its distance from the schedule.

    The laminations are split at the schedule, which makes the distance linear (up to a constant).
    """
    calculation, fleet, (low, high) = stage.calculation, stage.calculation.fleet, stage.bounds(product)
    target = np.nan_to_num(calculation.inputs.schedule[product]) if calculation.settings.ties == "nearest" else low
    minimum, split, maximum = (fleet.to_xarray(mw) for mw in (low, target.clip(low, high), high))

    def add_blocks(side: str, start: xr.DataArray, end: xr.DataArray) -> Expression:
        curves = _drop_empty_blocks(clip_curves(fleet.curves[product], start, end))
        return market.add_blocks(f"{product}_{side}", curves, fleet.sign(product)).sum("block")

    below, above = add_blocks("below", minimum, split), add_blocks("above", split, maximum)
    return below + above + minimum, above - below


def _drop_empty_blocks(curves: xr.Dataset) -> xr.Dataset:
    """Drop the blocks that have no width anywhere, but keep at least one."""
    wide = (curves["to_mw"] > curves["from_mw"]).any(("resource", "interval")).to_numpy()
    return curves.isel(block=np.flatnonzero(wide) if wide.any() else [0])


def add_limit_rows(market: Market, stage: Stage) -> None:
    """Add a row for each limit on this stage's reserve. A limit on energy alone is in the bounds already."""
    bounds = {product: stage.bounds(product) for product in stage.products}
    for at, limit in enumerate(stage.calculation.limits):
        if set(limit.weights) & set(bounds) - {ENERGY}:
            _add_row(market, f"{limit.clause} ({at})", limit, stage, bounds)


def _add_row(market: Market, name: str, limit: Limit, stage: Stage, bounds: dict[str, tuple[Floats, Floats]]) -> None:
    to_xarray, points = stage.calculation.fleet.to_xarray, market["operating_point"]
    weights = {product: weight for product, weight in limit.weights.items() if product in bounds}
    # Zero reserve is always feasible, so a negative slack is only the solver's tolerance in the known products.
    slack = limit.slack(stage.known) if ENERGY in bounds else limit.slack(stage.known).clip(min=0)
    max_term = {product: np.maximum(*(weight * mw for mw in bounds[product])) for product, weight in weights.items()}
    max_reserve = np.sum([mw for product, mw in max_term.items() if product != ENERGY], axis=0)
    max_excess = max_reserve + max_term.get(ENERGY, 0.0) - slack
    if not (can_bind := (max_excess > TOLERANCE_MW) & (max_reserve > 0)).any():
        return

    def masked(values: Floats) -> xr.DataArray:
        return to_xarray(np.where(can_bind, values, 0.0))

    first, *others = (points[product] * masked(weight) for product, weight in weights.items())
    total, where = sum(others, first), to_xarray(can_bind)
    if limit.reserve_only and ENERGY in bounds:
        # A big-M disjunction: either the row holds, or (beyond = 1) reserve is 0.
        beyond = market.add_variables(f"beyond {name}", upper=1, where=where, integer=True)
        reserve = total - points[ENERGY] * masked(weights[ENERGY])
        market.add_constraints(f"no reserve {name}", reserve + (beyond - 1) * to_xarray(max_reserve) <= 0, where=where)
        total = total - beyond * masked(max_excess)
    market.add_constraints(name, total <= masked(slack), where=where)
