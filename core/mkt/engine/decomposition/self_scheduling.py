"""Solve every resource's self-scheduling (profit-maximising) subproblem once, at fixed prices.

Lost opportunity cost and the `self_schedule` argument of `mkt_outputs` use this.
"""

from dataclasses import dataclass

import numpy as np

from mkt.engine.decomposition.subproblems import Subproblems, number_subproblems
from mkt.engine.sced.tie_breaking import DUAL_TOLERANCE
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

# Continuous components are pooled into LPs of this many columns: each solve has a fixed overhead, but the cost of a
# pivot grows with the LP.
POOLED_COLUMNS = 1500
# Tie-breaking takes further solves, each with a far larger overhead.
POOLED_WITH_TIES = 15_000


@dataclass(frozen=True)
class SelfSchedulingProblem:
    """A problem in which only `rows` are enforced, so that it separates into independent components."""

    problem: Problem
    rows: Ints
    indicator: Bools
    threads: int
    tie_costs: Floats | None = None

    def solve(self, wanted: Bools | bool = True) -> Floats:
        """Return the optimal values of the `wanted` columns; NaN in a component that has no optimum."""
        problem, component = self.problem, self.problem.components(self.rows)
        x = self._solve_without_rows()
        rows, activity = self.rows, (problem.matrix @ np.nan_to_num(x, posinf=0, neginf=0))[self.rows]
        violated = rows[(activity < problem.row_lower[rows] - 1e-9) | (activity > problem.row_upper[rows] + 1e-9)]
        unsolved = np.bincount(component, ~np.isfinite(x)) > 0
        unsolved[component[problem.matrix.indices[problem.matrix.indptr[violated]]]] = True
        has_integers = np.bincount(component, problem.integer & (problem.lower < problem.upper)) > 0
        size = POOLED_COLUMNS if self.tie_costs is None else POOLED_WITH_TIES
        pool = (np.bincount(component) * (unsolved & ~has_integers)).cumsum() // size
        subproblem = np.where(has_integers, pool.max(initial=0) + 1 + np.arange(len(pool)), pool)
        self._solve_subproblems(np.where(unsolved[component] & wanted, subproblem[component], -1), x)
        # One infeasible or unbounded component fails its pool, so solve that pool's components separately.
        self._solve_subproblems(np.where(np.isnan(x) & ~has_integers[component], component, -1), x)
        return x

    def _solve_without_rows(self) -> Floats:
        """Minimise over the column bounds alone. A component whose rows then hold needs no solver."""
        problem = self.problem
        gradient = problem.cost
        for tie_cost in () if self.tie_costs is None else self.tie_costs:
            gradient = np.where(np.abs(gradient) > DUAL_TOLERANCE, gradient, tie_cost)
        stationary = np.divide(-problem.cost, problem.slope, out=np.zeros(len(gradient)), where=problem.slope != 0)
        unconstrained = np.select([problem.slope != 0, gradient > 0, gradient < 0], [stationary, -np.inf, np.inf], 0.0)
        return np.asarray(unconstrained.clip(problem.lower, problem.upper))

    def _solve_subproblems(self, key: Ints, x: Floats) -> None:
        if (key < 0).all():
            return
        numbers = number_subproblems(self.problem, self.rows, key)
        subproblems = Subproblems(self.problem, *numbers, self.indicator, self.threads, self.tie_costs)
        solutions = subproblems.solve(self.problem.cost, range(len(subproblems.members)), integral=True)
        for subproblem, solution in zip(subproblems.members, solutions, strict=True):
            x[subproblem.columns] = np.nan if solution.x is None else solution.x
