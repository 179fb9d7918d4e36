"""From a relaxation to a commitment: round the largest fractions, let the rest respond, and repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mkt.engine.options import Options
from mkt.model.terms import Floats, Ints

INTEGRAL = 1e-6
# Rounding down only passes a fraction on to a dearer unit, so its first cost understates what follows.
ROUND_UP_FROM, DOWN_IS_DEARER = 0.15, 3.0
NEARLY_WHOLE, NEGLIGIBLE = 0.8, 1e-3
# A step needs no look at its other side if it uses this share of the gap, or its unit's share of what is left.
HARMLESS = 0.05
MAX_STEPS = 300


@dataclass(frozen=True)
class Choices:
    """The integers that a dive rounds."""

    columns: Ints
    unit: Ints
    size: Floats
    """About how many MW hang on each."""
    lower: Floats
    upper: Floats


class Relaxation(Protocol):
    choices: Choices
    slow_steps: bool
    """Whether steps cost so much that it pays to try rounding all that is left."""

    @property
    def objective(self) -> float: ...

    def point(self) -> Floats: ...

    def restrict(self, places: Ints, lower: Floats, upper: Floats) -> float:
        """Take these bounds for all the choices, of which `places` have changed. Return the least cost."""

    def rounded_up(self, x: Floats) -> Floats:
        """Return a commitment that has each unit on wherever it is partly so."""


@dataclass(frozen=True)
class Rounding:
    places: Ints
    values: Floats
    up: bool


class Dive:
    def __init__(self, relaxation: Relaxation, options: Options, target: float) -> None:
        self._relaxation, self._choices, self._options, self._target = relaxation, relaxation.choices, options, target
        self._bounds = self._choices.lower, self._choices.upper
        self._harmless = HARMLESS * max(options.gap, 1e-4) * abs(target)

    def run(self, evaluate: Callable[[Floats], float]) -> None:
        """Dive until a commitment meets the target. `evaluate` gives a commitment's true cost."""
        relaxation, at_once, cost_of_rounding = self._relaxation, 1, 0.0
        for _ in range(MAX_STEPS):
            values = (x := relaxation.point())[self._choices.columns]
            roundings, spare = self._roundings(values), self._target - relaxation.objective
            lacking = self._choices.size @ (np.ceil(values - NEGLIGIBLE) - values).clip(min=0)
            # The last attempt shows what rounding costs for each MW, and so when the next is worth making.
            hopeful = relaxation.slow_steps and lacking * cost_of_rounding <= max(0.9 * spare, self._harmless)
            if (last := not roundings or spare < -self._harmless or self._options.seconds_left <= 0) or hopeful:
                rise = evaluate(relaxation.rounded_up(x)) - relaxation.objective
                if last or rise <= max(spare, self._harmless):
                    return
                cost_of_rounding = max(min(rise, 100 * self._harmless) / max(lacking, 1e-9), 2 * cost_of_rounding)
            if not (at_once := self._step(roundings[:at_once], max(self._harmless, spare / len(roundings)))):
                return

    def _roundings(self, values: Floats) -> list[Rounding]:
        """Return each fractional unit's largest fraction, with those that are nearly whole; most MW first."""
        found, fractional = [], np.flatnonzero(np.abs(values - values.round()) > INTEGRAL)
        for unit in np.unique(self._choices.unit[fractional]):
            own = fractional[self._choices.unit[fractional] == unit]
            top = (part := values[own] % 1).max()
            places = own[part >= min(NEARLY_WHOLE, top - INTEGRAL / 2)]
            found.append((top * self._choices.size[own[0]], Rounding(places, values[places], top > ROUND_UP_FROM)))
        return [rounding for _, rounding in sorted(found, key=lambda pair: -pair[0])]

    def _step(self, roundings: list[Rounding], allowed: float) -> int:
        """Take some roundings, or the better side of one. Return how many to try at once next; 0 at a dead end."""
        before, bounds, first = self._relaxation.objective, self._bounds, roundings[0]

        def rise(taken: list[Rounding]) -> float:
            return (self._take(taken, bounds) - before) * (1 if taken[0].up else DOWN_IS_DEARER)

        if (cost := rise(roundings)) <= allowed:
            return 2 * len(roundings) if cost <= allowed / 2 else len(roundings)
        if len(roundings) > 1 and (cost := rise([first])) <= allowed:
            return len(roundings) // 2
        if (other := rise([replace(first, up=not first.up)])) > cost:
            other = rise([first])
        return int(math.isfinite(other))

    def _take(self, roundings: list[Rounding], bounds: tuple[Floats, Floats]) -> float:
        """Go back to `bounds` but for these roundings, and return what the relaxation then costs."""
        lower, upper = (bound.copy() for bound in bounds)
        for one in roundings:
            if one.up:
                lower[one.places] = np.ceil(one.values)
            else:
                upper[one.places] = np.floor(one.values)
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))
        self._bounds = lower, upper
        return self._relaxation.restrict(changed, lower, upper)
