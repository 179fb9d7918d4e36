"""A decomposition's mixture, as a dive sees it."""

import itertools
import math
from contextlib import suppress

import numpy as np

from mkt.engine.decomposition.column_generation import Decomposition, StuckError
from mkt.engine.scuc.diving import INTEGRAL, NEGLIGIBLE, Choices
from mkt.model.terms import Floats, Ints

MAX_ROUNDS, STEPS_BETWEEN_ALL = 15, 8
REACH = 0.1


class MixedRelaxation:
    """It takes a decomposition with exact responses, which then gives no true bound until it is restarted."""

    slow_steps = True

    def __init__(self, decomposition: Decomposition) -> None:
        decomposition.restart()
        self._decomposition, self._master = decomposition, decomposition.master
        self._agents = agents = decomposition.responses.agents
        self._steps = itertools.count(1)
        unit = np.repeat(np.arange(len(agents)), [agent.decides.sum() for agent in agents])
        self.choices = Choices(
            np.concatenate([agent.columns[agent.integers[agent.decides]] for agent in agents]),
            unit,
            self._master.size[unit],
            np.concatenate([agent.lower[agent.decides] for agent in agents]),
            np.concatenate([agent.upper[agent.decides] for agent in agents]),
        )

    @property
    def objective(self) -> float:
        return self._master.objective

    def point(self) -> Floats:
        # A unit's size shows only once it has proposed to run.
        self.choices.size[:] = self._master.size[self.choices.unit]
        return self._master.mixture()

    def restrict(self, places: Ints, lower: Floats, upper: Floats) -> float:
        changed = np.unique(self.choices.unit[places]).tolist()
        for at in changed:
            agent, own = self._agents[at], self.choices.unit == at
            bounds = agent.lower.copy(), agent.upper.copy()
            bounds[0][agent.decides], bounds[1][agent.decides] = lower[own], upper[own]
            agent.restrict(*bounds)
            self._master.follow(at)
        try:
            self._decomposition.ask(changed)
            return self._settle()
        except StuckError:
            return math.inf

    def _settle(self) -> float:
        """Let the others respond once, and again for as long as the mixture does not meet every row."""
        decomposition, step = self._decomposition, next(self._steps)
        decomposition.mix()
        for turn in range(MAX_ROUNDS):
            everyone = turn % 3 == 2 and not decomposition.feasible if turn else step % STEPS_BETWEEN_ALL == 0
            decomposition.ask(decomposition.awake(everyone=everyone))
            decomposition.widen()
            decomposition.mix()
            if decomposition.feasible:
                break
        decomposition.narrow(REACH)
        return self.objective if decomposition.feasible else math.inf

    def rounded_up(self, x: Floats) -> Floats:
        """Each fractional unit completes its own schedule, so that its minimum times hold."""
        values, x = x[self.choices.columns], x.copy()
        fractional = np.unique(self.choices.unit[np.abs(values - values.round()) > INTEGRAL]).tolist()
        agents = [self._agents[at] for at in fractional]
        bounds = [(agent.lower, agent.upper) for agent in agents]
        for agent in agents:
            up = np.ceil(x[agent.columns[agent.integers]] - NEGLIGIBLE).clip(agent.lower, agent.upper)
            agent.restrict(np.where(agent.decides, up, agent.lower), agent.upper)
        with suppress(StuckError):
            for agent, (_, schedule) in zip(agents, self._decomposition.answers(fractional), strict=True):
                x[agent.columns] = schedule
        for agent, own in zip(agents, bounds, strict=True):
            agent.restrict(*own)
        return x
