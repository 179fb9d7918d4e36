"""Every best response to one set of prices, once."""

from dataclasses import dataclass

import numpy as np

from mkt.engine.decomposition.subproblems import Responses, number_agents
from mkt.engine.sced.tie_breaking import PRICED
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

# What has no integers is solved this many columns at a time: each solve has a fixed cost, and each pivot grows with it.
POOLED_COLUMNS = 1500
# Breaking ties takes further solves, each with a far larger fixed cost.
POOLED_WITH_TIES = 15_000


@dataclass(frozen=True)
class Choosing:
    """A problem of which only some `rows` hold. It falls into the pieces that those join."""

    problem: Problem
    rows: Ints
    indicator: Bools
    threads: int
    tie_costs: Floats | None = None

    def best_point(self, asked: Bools | bool = True) -> Floats:
        """Return the cheapest values of the columns that are `asked` for; NaN in a piece that has none."""
        problem, piece = self.problem, self.problem.pieces(self.rows)
        x = self._at_first_sight()
        rows, activity = self.rows, (problem.matrix @ np.nan_to_num(x, posinf=0, neginf=0))[self.rows]
        broken = rows[(activity < problem.row_lower[rows] - 1e-9) | (activity > problem.row_upper[rows] + 1e-9)]
        unsettled = np.bincount(piece, ~np.isfinite(x)) > 0
        unsettled[piece[problem.matrix.indices[problem.matrix.indptr[broken]]]] = True
        alone = np.bincount(piece, problem.integer & (problem.lower < problem.upper)) > 0
        size = POOLED_COLUMNS if self.tie_costs is None else POOLED_WITH_TIES
        pool = (np.bincount(piece) * (unsettled & ~alone)).cumsum() // size
        agent = np.where(alone, pool.max(initial=0) + 1 + np.arange(len(pool)), pool)
        self._solve(np.where(unsettled[piece] & asked, agent[piece], -1), x)
        # One piece with no point takes its whole pool with it.
        self._solve(np.where(np.isnan(x) & ~alone[piece], piece, -1), x)
        return x

    def _at_first_sight(self) -> Floats:
        """Put each column where it is cheapest by itself. Wherever that breaks no row, nothing is left to solve."""
        problem = self.problem
        leaning = problem.cost
        for tie_cost in () if self.tie_costs is None else self.tie_costs:
            leaning = np.where(np.abs(leaning) > PRICED, leaning, tie_cost)
        on_slope = np.divide(-problem.cost, problem.slope, out=np.zeros(len(leaning)), where=problem.slope != 0)
        wanted = np.select([problem.slope != 0, leaning > 0, leaning < 0], [on_slope, -np.inf, np.inf], 0.0)
        return np.asarray(wanted.clip(problem.lower, problem.upper))

    def _solve(self, key: Ints, x: Floats) -> None:
        if (key < 0).all():
            return
        agents = number_agents(self.problem, self.rows, key)
        responses = Responses(self.problem, *agents, self.indicator, self.threads, self.tie_costs)
        answers = responses.at(self.problem.cost, range(len(responses.agents)), exact=True)
        for agent, answer in zip(responses.agents, answers, strict=True):
            x[agent.columns] = np.nan if answer.x is None else answer.x
