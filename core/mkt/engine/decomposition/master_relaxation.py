"""The Dantzig-Wolfe master as the relaxation of the diving heuristic, with column generation after each rounding."""

import itertools
import math
from contextlib import suppress

import numpy as np

from mkt.engine.decomposition.column_generation import ColumnGeneration, ColumnGenerationError
from mkt.engine.scuc.diving import INTEGRALITY_TOLERANCE, NEGLIGIBLE, DivingColumns
from mkt.model.terms import Floats, Ints

MAX_ITERATIONS, FULL_PRICING_PERIOD = 15, 8
MIN_DIVING_RADIUS = 0.1


class MasterRelaxation:
    """Implements `DivingRelaxation` on a column generation with integral subproblems.

    The dive restricts the subproblems, so the Lagrangian bound is not valid again until `ColumnGeneration.restart`.
    """

    slow_steps = True

    def __init__(self, decomposition: ColumnGeneration) -> None:
        decomposition.restart()
        self._decomposition, self._master = decomposition, decomposition.master
        self._subproblems = subproblems = decomposition.subproblems.members
        self._steps = itertools.count(1)
        unit = np.repeat(np.arange(len(subproblems)), [subproblem.is_decision.sum() for subproblem in subproblems])
        self.integers = DivingColumns(
            np.concatenate(
                [subproblem.columns[subproblem.integers[subproblem.is_decision]] for subproblem in subproblems]
            ),
            unit,
            self._master.size[unit],
            np.concatenate([subproblem.lower[subproblem.is_decision] for subproblem in subproblems]),
            np.concatenate([subproblem.upper[subproblem.is_decision] for subproblem in subproblems]),
        )

    @property
    def objective(self) -> float:
        return self._master.objective

    def solution(self) -> Floats:
        # A unit's size is known only once it has a column in which it runs.
        self.integers.size[:] = self._master.size[self.integers.unit]
        return self._master.solution()

    def restrict(self, places: Ints, lower: Floats, upper: Floats) -> float:
        changed = np.unique(self.integers.unit[places]).tolist()
        for at in changed:
            subproblem, own = self._subproblems[at], self.integers.unit == at
            bounds = subproblem.lower.copy(), subproblem.upper.copy()
            bounds[0][subproblem.is_decision], bounds[1][subproblem.is_decision] = lower[own], upper[own]
            subproblem.restrict(*bounds)
            self._master.apply_bounds(at)
        try:
            self._decomposition.generate_columns(changed)
            return self._reoptimise()
        except ColumnGenerationError:
            return math.inf

    def _reoptimise(self) -> float:
        """Generate columns once, and then until the master is feasible. Return its objective, or inf."""
        decomposition, step = self._decomposition, next(self._steps)
        decomposition.solve_master()
        for iteration in range(MAX_ITERATIONS):
            full_pricing = (
                iteration % 3 == 2 and not decomposition.feasible if iteration else step % FULL_PRICING_PERIOD == 0
            )
            decomposition.generate_columns(decomposition.active_subproblems(full_pricing=full_pricing))
            decomposition.widen_boxes()
            decomposition.solve_master()
            if decomposition.feasible:
                break
        decomposition.narrow_boxes(MIN_DIVING_RADIUS)
        return self.objective if decomposition.feasible else math.inf

    def round_up(self, x: Floats) -> Floats:
        """Round up, and solve each fractional unit's subproblem so that its minimum up and down times hold."""
        values, x = x[self.integers.columns], x.copy()
        fractional = np.unique(self.integers.unit[np.abs(values - values.round()) > INTEGRALITY_TOLERANCE]).tolist()
        subproblems = [self._subproblems[at] for at in fractional]
        bounds = [(subproblem.lower, subproblem.upper) for subproblem in subproblems]
        for subproblem in subproblems:
            up = np.ceil(x[subproblem.columns[subproblem.integers]] - NEGLIGIBLE).clip(
                subproblem.lower, subproblem.upper
            )
            subproblem.restrict(np.where(subproblem.is_decision, up, subproblem.lower), subproblem.upper)
        with suppress(ColumnGenerationError):
            for subproblem, (_, schedule) in zip(
                subproblems, self._decomposition.solve_subproblems(fractional), strict=True
            ):
                x[subproblem.columns] = schedule
        for subproblem, own in zip(subproblems, bounds, strict=True):
            subproblem.restrict(*own)
        return x
