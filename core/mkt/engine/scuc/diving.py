"""A diving heuristic for unit commitment: round the largest fractional statuses, re-solve the relaxation, repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mkt.engine.options import Options
from mkt.model.terms import Floats, Ints

INTEGRALITY_TOLERANCE = 1e-6
# Rounding down passes the fraction to a more expensive unit, so its immediate cost understates its final cost.
ROUND_UP_FROM, ROUND_DOWN_WEIGHT = 0.15, 3.0
NEARLY_INTEGRAL, NEGLIGIBLE = 0.8, 1e-3
# A rounding is accepted without trying the other branch if it uses at most this share of the MIP gap, or its unit's
# share of the remaining gap.
ACCEPTED_GAP_SHARE = 0.05
MAX_STEPS = 300


@dataclass(frozen=True)
class DivingColumns:
    """The integer columns that a dive rounds, with the unit and the bounds of each."""

    columns: Ints
    unit: Ints
    size: Floats
    """The approximate capacity, in MW, of each column's unit."""
    lower: Floats
    upper: Floats


class DivingRelaxation(Protocol):
    """What a dive needs of the LP relaxation or of the Dantzig-Wolfe master."""

    integers: DivingColumns
    slow_steps: bool
    """Whether a re-solve is so slow that it pays to try rounding up all remaining fractions."""

    @property
    def objective(self) -> float: ...

    def solution(self) -> Floats: ...

    def restrict(self, places: Ints, lower: Floats, upper: Floats) -> float:
        """Set the bounds of all the integers, of which `places` have changed. Return the new objective."""

    def round_up(self, x: Floats) -> Floats:
        """Return a commitment in which each unit is on wherever its status is fractional."""


@dataclass(frozen=True)
class Rounding:
    places: Ints
    values: Floats
    up: bool


class Dive:
    def __init__(self, relaxation: DivingRelaxation, options: Options, target: float) -> None:
        self._relaxation, self._integers, self._options, self._target = relaxation, relaxation.integers, options, target
        self._bounds = self._integers.lower, self._integers.upper
        self._accepted_increase = ACCEPTED_GAP_SHARE * max(options.gap, 1e-4) * abs(target)

    def run(self, evaluate: Callable[[Floats], float]) -> None:
        """Dive until a commitment meets the target. `evaluate` gives a commitment's true cost."""
        relaxation, batch_size, cost_of_rounding = self._relaxation, 1, 0.0
        for _ in range(MAX_STEPS):
            values = (x := relaxation.solution())[self._integers.columns]
            roundings, remaining_gap = self._roundings(values), self._target - relaxation.objective
            rounded_mw = self._integers.size @ (np.ceil(values - NEGLIGIBLE) - values).clip(min=0)
            # The previous attempt gives the cost of rounding up per MW, which shows when another attempt may succeed.
            try_rounding = relaxation.slow_steps and rounded_mw * cost_of_rounding <= max(
                0.9 * remaining_gap, self._accepted_increase
            )
            if (
                last := not roundings or remaining_gap < -self._accepted_increase or self._options.seconds_left <= 0
            ) or try_rounding:
                increase = evaluate(relaxation.round_up(x)) - relaxation.objective
                if last or increase <= max(remaining_gap, self._accepted_increase):
                    return
                cost_of_rounding = max(
                    min(increase, 100 * self._accepted_increase) / max(rounded_mw, 1e-9), 2 * cost_of_rounding
                )
            if not (
                batch_size := self._step(
                    roundings[:batch_size], max(self._accepted_increase, remaining_gap / len(roundings))
                )
            ):
                return

    def _roundings(self, values: Floats) -> list[Rounding]:
        """Return a rounding for each fractional unit, largest MW first.

        A rounding covers the unit's largest fraction and its other fractions from `NEARLY_INTEGRAL` up.
        """
        found, fractional = [], np.flatnonzero(np.abs(values - values.round()) > INTEGRALITY_TOLERANCE)
        for unit in np.unique(self._integers.unit[fractional]):
            own = fractional[self._integers.unit[fractional] == unit]
            top = (part := values[own] % 1).max()
            places = own[part >= min(NEARLY_INTEGRAL, top - INTEGRALITY_TOLERANCE / 2)]
            found.append((top * self._integers.size[own[0]], Rounding(places, values[places], top > ROUND_UP_FROM)))
        return [rounding for _, rounding in sorted(found, key=lambda pair: -pair[0])]

    def _step(self, roundings: list[Rounding], allowed: float) -> int:
        """Apply a batch of roundings, or else the better branch of the first.

        Return the size of the next batch, or 0 if both branches are infeasible.
        """
        before, bounds, first = self._relaxation.objective, self._bounds, roundings[0]

        def increase(taken: list[Rounding]) -> float:
            return (self._apply(taken, bounds) - before) * (1 if taken[0].up else ROUND_DOWN_WEIGHT)

        if (cost := increase(roundings)) <= allowed:
            return 2 * len(roundings) if cost <= allowed / 2 else len(roundings)
        if len(roundings) > 1 and (cost := increase([first])) <= allowed:
            return len(roundings) // 2
        if (other := increase([replace(first, up=not first.up)])) > cost:
            other = increase([first])
        return int(math.isfinite(other))

    def _apply(self, roundings: list[Rounding], bounds: tuple[Floats, Floats]) -> float:
        """Reset the bounds to `bounds`, apply the roundings, and return the relaxation's objective."""
        lower, upper = (bound.copy() for bound in bounds)
        for rounding in roundings:
            if rounding.up:
                lower[rounding.places] = np.ceil(rounding.values)
            else:
                upper[rounding.places] = np.floor(rounding.values)
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))
        self._bounds = lower, upper
        return self._relaxation.restrict(changed, lower, upper)
