"""The LP relaxation of the full SCUC as the relaxation of the diving heuristic."""

import math

import numpy as np

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.sced.dispatch import SolveTask
from mkt.engine.scuc.diving import NEGLIGIBLE, DivingColumns
from mkt.model.terms import Floats, Ints


class LPRelaxation:
    """Implements `DivingRelaxation` by changing bounds and re-solving from the previous basis."""

    slow_steps = False

    def __init__(self, task: SolveTask, solver: HighsSolver, owners: Ints) -> None:
        """`solver` must hold the solved LP relaxation."""
        self._solver, self._options, program = solver, task.options, task.program
        columns = np.flatnonzero(program.free_decisions)
        size, upper = np.zeros(owners.max() + 2), program.upper[: len(owners)]
        np.maximum.at(size, owners, np.where(np.isfinite(upper), upper, 0))
        unit = owners[columns]
        self.integers = DivingColumns(columns, unit, size[unit], program.lower[columns], program.upper[columns])

    @property
    def objective(self) -> float:
        return self._solver.objective

    def solution(self) -> Floats:
        return self._solver.x

    def restrict(self, places: Ints, lower: Floats, upper: Floats) -> float:
        columns = self.integers.columns[places]
        self._solver.change_columns(columns, self._solver.problem.cost[columns], lower[places], upper[places])
        return self.objective if self._solver.solve(self._options.seconds_left) is SolveStatus.OPTIMAL else math.inf

    def round_up(self, x: Floats) -> Floats:
        x = x.copy()
        x[self.integers.columns] = np.ceil(x[self.integers.columns] - NEGLIGIBLE)
        return x
