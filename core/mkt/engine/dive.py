"""From a mixture to a commitment: round the largest fractions, let the others respond, and repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mkt.engine.decomposition import Decomposition, StuckError
from mkt.engine.options import Options
from mkt.engine.search import INTEGRAL
from mkt.model.terms import Floats, Ints

# Rounding down only passes a fraction on to a dearer unit, so its first cost understates what follows.
ROUND_UP_FROM, DOWN_IS_DEARER = 0.15, 3.0
# A step is taken without a look at the other side if it uses no more than this share of the gap.
HARMLESS = 0.05
MOST_STEPS, ROUNDS_TO_RESPOND, MOST_ROUNDS, STEPS_BETWEEN_ALL = 300, 3, 15, 8
REACH = 0.1
NEARLY_WHOLE, NEGLIGIBLE = 0.8, 1e-3


@dataclass(frozen=True)
class Rounding:
    agent: int
    integers: Ints
    """Places among the agent's integers."""
    value: Floats
    up: bool

    def reversed(self) -> "Rounding":
        return Rounding(self.agent, self.integers, self.value, not self.up)


class Dive:
    """It takes a decomposition with exact responses, which then gives no true bound until it is restarted."""

    def __init__(self, decomposition: Decomposition, options: Options, target: float) -> None:
        decomposition.restart()
        self._decomposition, self._options, self._target = decomposition, options, target
        self._master, self._agents = decomposition.master, decomposition.responses.agents
        self._harmless = HARMLESS * max(options.gap, 1e-4) * abs(decomposition.bound)
        self._steps = 0
        columns = [agent.columns[agent.integers[agent.decides]] for agent in self._agents]
        self._deciding = np.concatenate(columns)
        self._owner = np.repeat(np.arange(len(columns)), [len(own) for own in columns])

    def run(self, evaluate: Callable[[Floats], float]) -> None:
        """Dive until a commitment meets the target. `evaluate` gives a commitment's true cost."""
        at_once, cost_of_rounding = 1, 0.0
        for self._steps in range(MOST_STEPS):
            roundings = self._roundings(x := self._master.mixture())
            values, spare = x[self._deciding], self._target - self._master.objective
            lacking = self._master.size[self._owner] @ (np.ceil(values - NEGLIGIBLE) - values).clip(min=0)
            # The last attempt shows what rounding costs for each MW, and so when the next is worth making.
            if not roundings or lacking * cost_of_rounding <= max(0.9 * spare, self._harmless):
                cost = evaluate(self._rounded_up(x, [one.agent for one in roundings]))
                if cost <= self._target or not roundings or cost - self._master.objective <= self._harmless:
                    return
                rise = min(cost - self._master.objective, 100 * self._harmless)
                cost_of_rounding = max(rise / max(lacking, 1e-9), 2 * cost_of_rounding)
            if self._options.seconds_left <= 0:
                return
            try:
                at_once = self._step(roundings[:at_once])
            except StuckError:
                return

    def _roundings(self, x: Floats) -> list[Rounding]:
        """Return each fractional agent's largest fraction, with those that are nearly as large; most MW first."""
        found, values = [], x[self._deciding]
        for at in np.unique(self._owner[np.abs(values - values.round()) > INTEGRAL]).tolist():
            agent = self._agents[at]
            values = x[agent.columns[agent.integers]]
            part = np.where(agent.decides & (np.abs(values - values.round()) > INTEGRAL), values % 1, 0)
            alike = np.flatnonzero(part >= min(NEARLY_WHOLE, (top := part.max()) - INTEGRAL / 2))
            found.append((top * self._master.size[at], Rounding(at, alike, values[alike], top > ROUND_UP_FROM)))
        return [rounding for _, rounding in sorted(found, key=lambda pair: -pair[0])]

    def _rounded_up(self, x: Floats, fractional: list[int]) -> Floats:
        """Return the point with each of these agents on wherever it is partly so, and wherever that then requires."""
        agents, x = [self._agents[at] for at in fractional], x.copy()
        bounds = [(agent.lower, agent.upper) for agent in agents]
        for agent in agents:
            up = np.ceil(x[agent.columns[agent.integers]] - NEGLIGIBLE)
            agent.restrict(np.where(agent.decides, up.clip(agent.lower, agent.upper), agent.lower), agent.upper)
        try:
            answers = self._decomposition.answers(fractional)
        except StuckError:
            return x
        finally:
            for agent, own in zip(agents, bounds, strict=True):
                agent.restrict(*own)
        for agent, (_, schedule) in zip(agents, answers, strict=True):
            x[agent.columns] = schedule
        return x

    def _step(self, roundings: list[Rounding]) -> int:
        """Take some roundings, or the better side of one. Return how many to try at once in the next step."""
        bounds = {one.agent: (self._agents[one.agent].lower, self._agents[one.agent].upper) for one in roundings}
        before, first = self._master.objective, roundings[0]

        def rise(taken: list[Rounding]) -> float:
            return (self._take(taken, bounds) - before) * (1 if taken[0].up else DOWN_IS_DEARER)

        if (cost := rise(roundings)) <= self._harmless:
            return 2 * len(roundings) if cost <= self._harmless / 2 else len(roundings)
        if len(roundings) > 1 and (cost := rise([first])) <= self._harmless:
            return len(roundings) // 2
        if (other := rise([first.reversed()])) > cost:
            rise([first])
        if math.isinf(min(cost, other)):
            raise StuckError
        return 1

    def _take(self, roundings: list[Rounding], bounds: dict[int, tuple[Floats, Floats]]) -> float:
        """Put some agents back to `bounds` but for these roundings, and return what the mixture then costs."""
        changed = {at: (lower.copy(), upper.copy()) for at, (lower, upper) in bounds.items()}
        for one in roundings:
            changed[one.agent][not one.up][one.integers] = np.ceil(one.value) if one.up else np.floor(one.value)
        for at, (lower, upper) in changed.items():
            self._agents[at].restrict(lower, upper)
            self._master.follow(at)
        try:
            self._decomposition.ask(list(changed))
        except StuckError:
            return math.inf
        return self._settle()

    def _settle(self) -> float:
        decomposition = self._decomposition
        decomposition.mix()
        for turn in range(MOST_ROUNDS):
            everyone = (
                turn % 3 == 2 and not decomposition.feasible if turn else (self._steps + 1) % STEPS_BETWEEN_ALL == 0
            )
            saving = decomposition.ask(decomposition.awake(everyone=everyone))
            decomposition.widen()
            decomposition.mix()
            if decomposition.feasible and (saving < self._harmless * 0.6 or turn + 1 >= ROUNDS_TO_RESPOND):
                break
        decomposition.narrow(REACH)
        return self._master.objective if decomposition.feasible else math.inf
