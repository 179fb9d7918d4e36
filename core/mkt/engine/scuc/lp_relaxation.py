"""The linear relaxation of a whole problem, as a dive sees it."""

import math

import numpy as np

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.sced.dispatch import Task
from mkt.engine.scuc.diving import NEGLIGIBLE, Choices
from mkt.model.terms import Floats, Ints


class WholeRelaxation:
    slow_steps = False

    def __init__(self, task: Task, session: Session, owners: Ints) -> None:
        """`session` has just solved it."""
        self._session, self._options, program = session, task.options, task.program
        columns = np.flatnonzero(program.deciding)
        size, upper = np.zeros(owners.max() + 2), program.upper[: len(owners)]
        np.maximum.at(size, owners, np.where(np.isfinite(upper), upper, 0))
        unit = owners[columns]
        self.choices = Choices(columns, unit, size[unit], program.lower[columns], program.upper[columns])

    @property
    def objective(self) -> float:
        return self._session.objective

    def point(self) -> Floats:
        return self._session.x

    def restrict(self, places: Ints, lower: Floats, upper: Floats) -> float:
        columns = self.choices.columns[places]
        self._session.change_columns(columns, self._session.problem.cost[columns], lower[places], upper[places])
        return self.objective if self._session.solve(self._options.seconds_left) is Outcome.OPTIMAL else math.inf

    def rounded_up(self, x: Floats) -> Floats:
        x = x.copy()
        x[self.choices.columns] = np.ceil(x[self.choices.columns] - NEGLIGIBLE)
        return x
