"""The master problem of a decomposition (Dantzig and Wolfe, 1960): the best mixture of the schedules proposed so far.

Its duals are the next prices. Left alone they would swing wildly, so each is boxed: beyond its box, a row can be met
by an artificial amount bought at the box's edge.
"""

import math
import threading
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import run_aside
from mkt.engine.backends.simplex import Simplex
from mkt.engine.decomposition.subproblems import Agent
from mkt.engine.sced.dispatch import Point, dispatch, plain_task
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

USED = 1e-7


@dataclass(frozen=True)
class Proposal:
    agent: int
    x: Floats


class Master:
    """Its rows are the shared ones, then one for each agent. Its columns: artificial, explicit, then proposals.

    Each agent's proposals are stated as changes from its first. They differ in few intervals, so that is far sparser.
    """

    def __init__(self, whole: Problem, agents: list[Agent], shared: Ints, explicit: Ints, first: list[Floats]) -> None:
        self._whole, self._agents, self.shared, self.explicit = whole, agents, shared, explicit
        self._by_column = sparse.csr_array(whole.matrix[shared].T)
        self._terms = [_entries(self._by_column, agent.columns) for agent in agents]
        self.boxed = np.unique(np.concatenate([np.zeros(0, np.intp), *(rows for rows, _, _ in self._terms)]))
        """The shared rows that involve an agent."""
        self._first_x = first
        uses = [self._use(at, x) for at, x in enumerate(first)]
        self._first_use = _stacked(uses, len(shared))
        self.size = np.array([np.abs(use).max(initial=0) for _, use in uses])
        """The most that each agent has put into any row, or taken out of its first proposal."""
        self.proposals: list[Proposal] = []
        self._of_agent: list[list[int]] = [[] for _ in agents]
        self._costs: list[Floats] = []
        self._columns: list[sparse.csc_array] = []
        self._edges = np.zeros(2 * len(self.boxed))
        self._first = len(self._edges) + len(explicit)
        self._simplex = Simplex(self.problem())
        self._sloped = bool(whole.slope[explicit].any())
        self.objective, self.x = math.inf, np.zeros(self._first)
        self.adopt(np.append(np.zeros(len(shared)), np.full(len(agents), np.inf)))
        self.add([Proposal(at, x) for at, x in enumerate(first)])

    def adopt(self, duals: Floats) -> None:
        """Take these for its duals."""
        self.duals, self.prices = duals, duals[: len(self.shared)]
        self.costs_to_beat = duals[len(self.shared) :] - self._first_use.T @ self.prices
        """What each agent's schedules in the mixture cost, net of the prices."""

    @property
    def at_edge(self) -> Bools:
        """Which boxed rows the mixture does not meet."""
        return np.asarray(self.x[: len(self._edges)].reshape(2, -1).sum(axis=0) > USED)

    @property
    def weights(self) -> Floats:
        return np.pad(self.x[self._first :], (0, len(self.proposals) + self._first - len(self.x)))

    def problem(self) -> Problem:
        """Return the master as it stands."""
        whole, shared, explicit, count = self._whole, self.shared, self.explicit, len(self._agents)
        one = sparse.eye_array(len(shared), format="csc")[:, self.boxed]
        first = sparse.csc_array(sparse.hstack([one, -one, self._by_column[explicit].T]))
        first = sparse.csc_array((first.data, first.indices, first.indptr), (len(shared) + count, first.shape[1]))

        def around(values: Floats, otherwise: float) -> Floats:
            return np.pad(values[explicit], (len(self._edges), len(self.proposals)), constant_values=otherwise)

        cost = np.concatenate([self._edges, whole.cost[explicit], *self._costs])
        given = self._first_use @ np.ones(count)
        return Problem(
            *(cost, around(whole.slope, 0), around(whole.lower, 0), around(whole.upper, np.inf)),
            np.zeros(len(cost), bool),
            sparse.csr_array(sparse.hstack([first, *self._columns])),
            np.append(whole.row_lower[shared] - given, np.ones(count)),
            np.append(whole.row_upper[shared] - given, np.ones(count)),
            whole.offset,
        )

    def add(self, proposals: list[Proposal]) -> None:
        if not proposals:
            return
        columns = []
        for proposal in proposals:
            at = proposal.agent
            rows, use = self._use(at, proposal.x - self._first_x[at])
            columns.append((np.append(rows, len(self.shared) + at), np.append(use, 1.0)))
            self.size[at] = np.abs(use).max(initial=self.size[at])
            self._of_agent[at].append(len(self.proposals))
            self.proposals.append(proposal)
        self._columns.append(_stacked(columns, len(self.duals)))
        self._costs.append(np.array([self._agents[one.agent].problem.objective(one.x) for one in proposals]))
        self._simplex.add_columns(self._costs[-1], self._columns[-1])

    def _use(self, at: int, x: Floats) -> tuple[Ints, Floats]:
        """Return the shared rows that an agent's values put something into, and how much."""
        row, column, weight = self._terms[at]
        use = np.bincount(row, weight * x[column])
        used = np.flatnonzero(np.abs(use) > 1e-9)
        return used, use[used].astype(float)

    def promising(self, most: int) -> list[Proposal]:
        """Return the proposals in the mixture, heaviest first, and then up to `most` that nearly are."""
        costs = np.concatenate([np.zeros(0), *self._costs])
        reduced = costs - np.concatenate([np.zeros(0), *(columns.T @ self.duals for columns in self._columns)])
        order = np.lexsort((reduced, -self.weights))[: np.count_nonzero(self.weights) + most]
        return [self.proposals[at] for at in order.tolist()]

    def follow(self, at: int) -> None:
        """Allow only those of an agent's proposals that keep the bounds which its integers now have."""
        agent, own = self._agents[at], np.array(self._of_agent[at])
        values = np.array([self.proposals[one].x[agent.integers] for one in own])
        fits = ((values >= agent.lower - 1e-6) & (values <= agent.upper + 1e-6)).all(axis=1)
        self._simplex.set_bounds(self._first + own, np.zeros(len(own)), np.where(fits, np.inf, 0))
        self.costs_to_beat[at] = np.inf

    def solve(self, centre: Floats, reach: Floats) -> bool:
        """Solve with each boxed price within `reach` of its `centre`. Tell whether there is an optimum."""
        self._edges = np.append(centre + reach, reach - centre)
        if self._sloped:
            if not isinstance(point := dispatch(plain_task(self.problem()), np.zeros(0)), Point):
                return False
            self.objective, self.x = point.objective, point.x
            self.adopt(point.duals)
            return True
        self._simplex.set_costs(self._edges)
        if not math.isfinite(least := run_aside([self._simplex.solve], threading.Event())[0]):
            return False
        self.objective, self.x = least, self._simplex.x
        self.adopt(self._simplex.duals)
        return True

    def mixture(self) -> Floats:
        """Return the point of the whole problem that the mixture makes."""
        x, weights = np.zeros(len(self._whole.cost)), self.weights
        x[self.explicit] = self.x[len(self._edges) : self._first]
        for at in np.flatnonzero(weights > 0).tolist():
            x[self._agents[self.proposals[at].agent].columns] += weights[at] * self.proposals[at].x
        return x


def _entries(by_column: sparse.csr_array, columns: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the row, the place among `columns`, and the weight of each of their entries."""
    starts, counts = by_column.indptr[columns], by_column.indptr[columns + 1] - by_column.indptr[columns]
    place = np.repeat(np.arange(len(columns)), counts)
    at = np.arange(len(place)) + (starts - counts.cumsum() + counts)[place]
    return by_column.indices[at].astype(np.intp), place, by_column.data[at]


def _stacked(columns: list[tuple[Ints, Floats]], height: int) -> sparse.csc_array:
    """Make a matrix of each column's rows and values."""
    rows = np.concatenate([np.zeros(0, np.intp), *(at for at, _ in columns)])
    values = np.concatenate([np.zeros(0), *(own for _, own in columns)])
    starts = np.cumsum([0, *(len(at) for at, _ in columns)])
    return sparse.csc_array((values, rows, starts), shape=(height, len(columns)))
