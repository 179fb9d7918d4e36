"""MATPOWER's cost functions as a cost at minimum output and an offer above it."""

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
# How closely sloped blocks follow a curved marginal cost, per MWh, if so many blocks can.
PRICE_TOLERANCE = 1e-3
MAX_BLOCKS = 200
# Points printed to a few decimals miss a convex curve by less than this, per hour.
ROUNDING_COST = 0.01


class Block(NamedTuple):
    """A row of `offers`."""

    up_to_mw: float
    price: float
    start_price: float = math.nan


@dataclass(frozen=True)
class Cost:
    """One generator's cost, and how far it departs from what the file states."""

    at_minimum: float
    blocks: list[Block]
    price_error: float = 0.0
    above_points: float = 0.0


def read_costs(gencost: Matrix, online: Mask, low: Floats, high: Floats, notes: Notes) -> dict[int, Cost]:
    """Return the cost of each generator in service, by its row from 1. Later rows price reactive power."""
    _check_shape(gencost, online)
    costs, problems, overlong = {}, [], []
    for at in np.flatnonzero(online).tolist():
        model, _, _, count, *numbers = gencost.values[at].tolist()
        used = int(count) * (2 if model == PIECEWISE else 1)
        if any(numbers[used:]):
            overlong.append(at + 1)
        try:
            costs[at + 1] = _cost(model, numbers[:used], float(low[at]), float(high[at]))
        except ValueError as error:
            problems.append(f"{gencost.origin}, row {at + 1}, from column 5 (COST): {error}")
    if problems:
        raise InputError(*problems)
    if overlong:
        notes.warn(
            f"{gencost.origin}, row {format_names(overlong)}: numbers beyond those that NCOST counts are not used."
        )
    _note_departures(costs, gencost.origin, notes)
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


def _note_departures(costs: dict[int, Cost], origin: str, notes: Notes) -> None:
    if curved := {f"g{row}": cost.price_error for row, cost in costs.items() if cost.price_error}:
        notes.warn(
            f"{origin}: the cost of {format_names(curved)} is of degree 3 or more. Sloped blocks follow its marginal cost "
            f"to within {max(curved.values()):.2g} per MWh."
        )
    if bent := {f"g{row}": cost.above_points for row, cost in costs.items() if cost.above_points > ROUNDING_COST}:
        notes.warn(
            f"{origin}: the piecewise cost of {format_names(bent)} is not convex. As in MATPOWER, the highest of its "
            f"segments' lines applies, which lies up to {max(bent.values()):.6g} per hour above the points."
        )


def _cost(model: float, numbers: list[float], low: float, high: float) -> Cost:
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a cost cannot be Inf or NaN. Give numbers.")
    if model == PIECEWISE:
        return _piecewise(list(zip(numbers[::2], numbers[1::2], strict=True)), low, high)
    if any(numbers[:-3]):
        return _curved(Polynomial(numbers[::-1]).trim(), low, high)
    square, linear, constant = [0.0, 0.0, *numbers][-3:]
    if square < 0 and high > low:
        raise ValueError(f"the cost is not convex: its quadratic coefficient is {square:g}. Give one of 0 or more.")
    start_price = linear + 2 * square * min(low, 0) if square and high > low else math.nan
    return Cost(constant + low * (linear + low * square), [Block(high, linear + 2 * square * high, start_price)])


def _curved(cost: Polynomial, low: float, high: float) -> Cost:
    marginal = cost.deriv()
    # An offer starts at 0 MW, but the polynomial need not be convex below the minimum.
    below = [Block(low, float(marginal(low)))] if low > 0 or low == high else []
    if low == high:
        return Cost(float(cost(low)), below)
    if _extremes(cost.deriv(2), low, high).min() < -1e-12:
        raise ValueError("the cost is not convex between PMIN and PMAX. Give one whose marginal cost never falls.")
    # A chord of width h misses a curve by at most h^2 / 8 times the curve's second derivative.
    one_block_error = float(np.abs(_extremes(cost.deriv(3), low, high)).max()) * (high - low) ** 2 / 8
    count = max(math.ceil(min(math.sqrt(one_block_error / PRICE_TOLERANCE), MAX_BLOCKS)), 1)
    ends = np.linspace(low, high, count + 1)
    prices = np.maximum.accumulate(marginal(ends))
    blocks = [Block(*block) for block in zip(ends[1:], prices[1:], prices[:-1], strict=True)]
    return Cost(float(cost(low)), below + blocks, price_error=one_block_error / count**2)


def _extremes(curve: Polynomial, low: float, high: float) -> Floats:
    """Return values of a polynomial, its least and greatest on a range among them."""
    turns = np.clip(curve.deriv().roots().real, low, high)
    return np.asarray(curve(np.append(turns, [low, high])), dtype=float)


class _Line(NamedTuple):
    """A segment of a piecewise cost, extended both ways."""

    start: float
    end: float
    start_cost: float
    slope: float

    def at(self, mw: float) -> float:
        return self.start_cost + self.slope * (mw - self.start)

    def meets(self, steeper: "_Line") -> float:
        # Neighbours meet at the file's own point, which division would blur.
        if steeper.start == self.end:
            return self.end
        return self.end + (self.at(self.end) - steeper.at(self.end)) / (steeper.slope - self.slope)


def _piecewise(points: list[tuple[float, float]], low: float, high: float) -> Cost:
    """MATPOWER holds the cost above the line of every segment, so it is their maximum."""
    points = list(dict.fromkeys(points))
    if len(points) == 1 and points[0][0] == low == high:
        return Cost(points[0][1], [Block(high, 0.0)])
    if len(points) == 1 or any(right[0] <= left[0] for left, right in pairwise(points)):
        raise ValueError("a piecewise cost needs two or more points, in rising order of MW. Correct them.")
    lines = [_Line(x0, x1, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(points)]
    above = max(line.at(mw) - cost for line in lines for mw, cost in points)
    return Cost(max(line.at(low) for line in lines), _highest_slopes(lines, low, high), above_points=above)


def _highest_slopes(lines: list[_Line], low: float, high: float) -> list[Block]:
    line = max(lines, key=lambda line: (line.at(low), line.slope))
    blocks, reached = [], low
    while steeper := [other for other in lines if other.slope > line.slope]:
        following = min(steeper, key=line.meets)
        end = line.meets(following)
        if end >= high:
            break
        if end > reached:
            blocks.append(Block(end, line.slope))
            reached = end
        line = following
    return [*blocks, Block(high, line.slope)]
