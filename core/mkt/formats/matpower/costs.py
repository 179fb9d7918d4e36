"""Convert MATPOWER's `gencost` to a minimum-load cost and an offer curve."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from mkt.case.source import Notes
from mkt.errors import InputError, format_names
from mkt.formats.matpower.matrix import Floats, Mask, Matrix

PIECEWISE, POLYNOMIAL = 1, 2
# Target error, per MWh, of the piecewise-linear approximation of a marginal cost, given at most MAX_BLOCKS blocks.
PRICE_TOLERANCE = 1e-3
MAX_BLOCKS = 200
# A cost curve is taken as convex if rounding of its points explains the non-convexity: up to this much per hour.
COST_TOLERANCE = 0.01


class Block(NamedTuple):
    """A row of `offers`."""

    up_to_mw: float
    price: float
    start_price: float = math.nan


@dataclass(frozen=True)
class Cost:
    """One generator's cost. `price_error` and `above_points` measure how far it deviates from the file's curve."""

    min_load_cost: float
    blocks: list[Block]
    price_error: float = 0.0
    above_points: float = 0.0


def read_costs(gencost: Matrix, online: Mask, pmin: Floats, pmax: Floats, notes: Notes) -> dict[int, Cost]:
    """Return the cost of each in-service generator, by row number from 1. Reactive power cost rows are ignored."""
    _check_shape(gencost, online)
    costs, problems, overlong = {}, [], []
    for at in np.flatnonzero(online).tolist():
        model, _, _, count, *numbers = gencost.values[at].tolist()
        used = int(count) * (2 if model == PIECEWISE else 1)
        if any(numbers[used:]):
            overlong.append(at + 1)
        try:
            costs[at + 1] = _cost(model, numbers[:used], float(pmin[at]), float(pmax[at]))
        except ValueError as error:
            problems.append(f"{gencost.origin}, row {at + 1}, from column 5 (COST): {error}")
    if problems:
        raise InputError(*problems)
    if overlong:
        notes.warn(
            f"{gencost.origin}, row {format_names(overlong)}: numbers beyond those that NCOST counts are not used."
        )
    _warn_of_approximations(costs, gencost.origin, notes)
    return costs


def _check_shape(gencost: Matrix, online: Mask) -> None:
    if len(gencost) < len(online):
        raise InputError(f"{gencost.origin} has {len(gencost)} rows for {len(online)} generators. Give one for each.")
    used = np.pad(online, (0, len(gencost) - len(online)))
    model, count = gencost["MODEL"], gencost["NCOST"]
    unknown = ~np.isin(model, (PIECEWISE, POLYNOMIAL))
    gencost.refuse(used & unknown, "MODEL", "{} is no cost model. Give 1 (piecewise linear) or 2 (polynomial).")
    gencost.refuse(used & ((count < 1) | (count % 1 != 0)), "NCOST", "{} is no count. Give a whole number from 1.")
    short = count * np.where(model == PIECEWISE, 2, 1) > gencost.values.shape[1] - 4
    gencost.refuse(used & short, "NCOST", "the row is too short for {} points or coefficients. Correct the count.")


def _warn_of_approximations(costs: dict[int, Cost], origin: str, notes: Notes) -> None:
    if approximated := {f"g{row}": cost.price_error for row, cost in costs.items() if cost.price_error}:
        notes.warn(
            f"{origin}: the cost of {format_names(approximated)} is of degree 3 or more. Sloped blocks follow its "
            f"marginal cost to within {max(approximated.values()):.2g} per MWh."
        )
    if non_convex := {
        f"g{row}": cost.above_points for row, cost in costs.items() if cost.above_points > COST_TOLERANCE
    }:
        notes.warn(
            f"{origin}: the piecewise cost of {format_names(non_convex)} is not convex. As in MATPOWER, the highest of "
            f"its segments' lines applies, which lies up to {max(non_convex.values()):.6g} per hour "
            "above the points."
        )


def _cost(model: float, numbers: list[float], pmin: float, pmax: float) -> Cost:
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a cost cannot be Inf or NaN. Give numbers.")
    if model == PIECEWISE:
        return _piecewise_cost(list(zip(numbers[::2], numbers[1::2], strict=True)), pmin, pmax)
    if any(numbers[:-3]):
        return _high_degree_cost(Polynomial(numbers[::-1]).trim(), pmin, pmax)
    quadratic, linear, constant = [0.0, 0.0, *numbers][-3:]
    if quadratic < 0 and pmax > pmin:
        raise ValueError(f"the cost is not convex: its quadratic coefficient is {quadratic:g}. Give one of 0 or more.")
    start_price = linear + 2 * quadratic * min(pmin, 0) if quadratic and pmax > pmin else math.nan
    return Cost(
        constant + pmin * (linear + pmin * quadratic), [Block(pmax, linear + 2 * quadratic * pmax, start_price)]
    )


def _high_degree_cost(cost: Polynomial, pmin: float, pmax: float) -> Cost:
    marginal = cost.deriv()
    # An offer starts at 0 MW, but the polynomial need not be convex below the minimum.
    below = [Block(pmin, float(marginal(pmin)))] if pmin > 0 or pmin == pmax else []
    if pmin == pmax:
        return Cost(float(cost(pmin)), below)
    if _extremes(cost.deriv(2), pmin, pmax).min() < -1e-12:
        raise ValueError("the cost is not convex between PMIN and PMAX. Give one whose marginal cost never falls.")
    # A chord of width h misses a curve by at most h^2 / 8 times the curve's second derivative.
    one_block_error = float(np.abs(_extremes(cost.deriv(3), pmin, pmax)).max()) * (pmax - pmin) ** 2 / 8
    count = max(math.ceil(min(math.sqrt(one_block_error / PRICE_TOLERANCE), MAX_BLOCKS)), 1)
    ends = np.linspace(pmin, pmax, count + 1)
    prices = np.maximum.accumulate(marginal(ends))
    blocks = [Block(*block) for block in zip(ends[1:], prices[1:], prices[:-1], strict=True)]
    return Cost(float(cost(pmin)), below + blocks, price_error=one_block_error / count**2)


def _extremes(curve: Polynomial, pmin: float, pmax: float) -> Floats:
    """Return a polynomial's values at its stationary points and the range's ends, which include its min and max."""
    stationary = np.clip(curve.deriv().roots().real, pmin, pmax)
    return np.asarray(curve(np.append(stationary, [pmin, pmax])), dtype=float)


class _Line(NamedTuple):
    """A segment of a piecewise-linear cost, extended in both directions."""

    start: float
    end: float
    start_cost: float
    slope: float

    def at(self, mw: float) -> float:
        return self.start_cost + self.slope * (mw - self.start)

    def intersection(self, steeper: "_Line") -> float:
        # Adjacent segments meet at the file's own breakpoint; computing the intersection would add rounding error.
        if steeper.start == self.end:
            return self.end
        return self.end + (self.at(self.end) - steeper.at(self.end)) / (steeper.slope - self.slope)


def _piecewise_cost(points: list[tuple[float, float]], pmin: float, pmax: float) -> Cost:
    """Convert a piecewise-linear cost. MATPOWER's epigraph formulation makes it the maximum of its segments' lines."""
    points = list(dict.fromkeys(points))
    if len(points) == 1 and points[0][0] == pmin == pmax:
        return Cost(points[0][1], [Block(pmax, 0.0)])
    if len(points) == 1 or any(right[0] <= left[0] for left, right in pairwise(points)):
        raise ValueError("a piecewise cost needs two or more points, in rising order of MW. Correct them.")
    lines = [_Line(x0, x1, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(points)]
    above = max(line.at(mw) - cost for line in lines for mw, cost in points)
    return Cost(max(line.at(pmin) for line in lines), _upper_envelope(lines, pmin, pmax), above_points=above)


def _upper_envelope(lines: list[_Line], pmin: float, pmax: float) -> list[Block]:
    line = max(lines, key=lambda line: (line.at(pmin), line.slope))
    blocks, reached = [], pmin
    while steeper := [other for other in lines if other.slope > line.slope]:
        following = min(steeper, key=line.intersection)
        end = line.intersection(following)
        if end >= pmax:
            break
        if end > reached:
            blocks.append(Block(end, line.slope))
            reached = end
        line = following
    return [*blocks, Block(pmax, line.slope)]
