"""Self-scheduling subproblems, which are the pricing problems of column generation.

With the coupling rows priced instead of enforced, each resource minimises cost - revenue within its own limits. A
subproblem is solved by warm-started simplex and a small depth-first branch and bound, with HiGHS's MILP as fallback.
"""

import hashlib
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mkt.engine.backends.highs import SolveStatus, run_in_threads
from mkt.engine.backends.simplex import WarmStartedLP
from mkt.engine.sced.dispatch import DispatchSolution, dispatch, standalone_task
from mkt.engine.sced.tie_breaking import break_ties
from mkt.engine.scuc.commitment import CommitmentSolver
from mkt.engine.scuc.diving import INTEGRALITY_TOLERANCE
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints
from mkt.model.tie_breaking import Ties

# One resource's LP relaxation is nearly tight: a few nodes solve it, in a tenth of HiGHS's MILP start-up time.
MAX_NODES = 150
COST_TOLERANCE = 1e-7
NO_TIES = Ties.none()


@dataclass(frozen=True)
class SubproblemSolution:
    cost: float
    """Cost less revenue: inf if the subproblem is infeasible, -inf if unbounded, NaN if the solver fails."""
    x: Floats | None = None


class Subproblem:
    """A set of columns, usually one resource's, that only coupling rows link to the rest of the problem."""

    def __init__(self, columns: Ints, problem: Problem, indicator: Bools, ties: Ties) -> None:
        self.columns, self.problem, self._indicator, self.ties = columns, problem, indicator, ties
        self.integers = np.flatnonzero(problem.integer & (problem.lower < problem.upper))
        self.lower, self.upper = problem.lower[self.integers], problem.upper[self.integers]
        """The current bounds of the integers, which a dive tightens."""
        self.is_decision = ~indicator[self.integers]
        """Which of the integers are commitment decisions and not indicators."""
        self._quadratic = bool(problem.slope.any())

    @cached_property
    def _lp(self) -> WarmStartedLP:
        return WarmStartedLP(self.problem)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Set the bounds of the integers."""
        self.lower, self.upper = lower, upper
        self._lp.set_bounds(self.integers, lower, upper)

    def release(self) -> None:
        """Restore the original bounds of the integers."""
        lower, upper = self.problem.lower[self.integers], self.problem.upper[self.integers]
        if (lower != self.lower).any() or (upper != self.upper).any():
            self.restrict(lower, upper)

    def is_integral(self, x: Floats) -> bool:
        return _is_integral(x[self.integers])

    def solve(self, cost: Floats, *, integral: bool) -> SubproblemSolution:
        """Return the cheapest schedule at `cost`. Unless `integral` is true, solve only the LP relaxation."""
        if self._quadratic or self.ties:
            return self._solve_as_scuc(cost, integral=integral)
        self._lp.set_costs(cost)
        if not math.isfinite(objective := self._lp.solve()):
            return SubproblemSolution(objective)
        x = self._lp.x
        if not integral or _is_integral(x[self.integers]):
            return SubproblemSolution(objective, x)
        return self._branch_and_bound(x[self.integers], objective) or self._solve_as_scuc(cost, integral=True)

    def _branch_and_bound(self, values: Floats, objective: float) -> SubproblemSolution | None:
        """Run depth-first branch and bound from a fractional solution. Return None if it does not finish."""
        best, nodes = SubproblemSolution(math.inf), _children(self.lower, self.upper, values, objective)
        for _ in range(MAX_NODES):
            if not (nodes := [node for node in nodes if node[2] < best.cost - COST_TOLERANCE]):
                break
            lower, upper, _ = nodes.pop()
            self._lp.set_bounds(self.integers, lower, upper)
            if math.isnan(objective := self._lp.solve()):
                nodes.append((lower, upper, -math.inf))
                break
            if objective < best.cost - COST_TOLERANCE:
                if _is_integral((x := self._lp.x)[self.integers]):
                    best = SubproblemSolution(objective, x)
                else:
                    nodes += _children(lower, upper, x[self.integers], objective)
        self._lp.set_bounds(self.integers, self.lower, self.upper)
        return None if nodes else best

    def _solve_as_scuc(self, cost: Floats, *, integral: bool) -> SubproblemSolution:
        """Solve with the engine's SCUC and SCED, which handle quadratic costs and tie-breaking."""
        lower, upper = self.problem.lower.copy(), self.problem.upper.copy()
        lower[self.integers], upper[self.integers] = self.lower, self.upper
        problem = replace(self.problem, cost=cost, lower=lower, upper=upper)
        found = dispatch(standalone_task(replace(problem, integer=problem.integer & False)), lower)
        if integral and isinstance(found, DispatchSolution) and not _is_integral(found.x[self.integers]):
            found = CommitmentSolver(
                standalone_task(problem, self._indicator), np.zeros(len(cost), np.intp), one_interval=True
            ).run()
        if self.ties and isinstance(found, DispatchSolution):
            task = standalone_task(problem, self._indicator, self.ties)
            found = dispatch(task, found.commitment) if len(self.integers) else found
            found = break_ties(task, found) if isinstance(found, DispatchSolution) else found
        if isinstance(found, DispatchSolution):
            return SubproblemSolution(found.objective, found.commitment)
        return SubproblemSolution(math.inf if found is SolveStatus.INFEASIBLE else math.nan)


def _is_integral(values: Floats) -> bool:
    return bool(np.abs(values - values.round()).max(initial=0) <= INTEGRALITY_TOLERANCE)


def _children(lower: Floats, upper: Floats, values: Floats, objective: float) -> list[tuple[Floats, Floats, float]]:
    """Branch on the most fractional integer. The nearer child comes last, so that it is explored first."""
    at = np.abs(values - values.round()).argmax()
    raised, lowered = lower.copy(), upper.copy()
    raised[at], lowered[at] = math.ceil(values[at]), math.floor(values[at])
    sides = [(lower, lowered, objective), (raised, upper, objective)]
    return sides if values[at] % 1 > 0.5 else sides[::-1]


class Subproblems:
    """A problem's subproblems. `of_rows` and `of_columns` number them from 0, with -1 for no subproblem."""

    def __init__(
        self,
        problem: Problem,
        of_rows: Ints,
        of_columns: Ints,
        indicator: Bools,
        threads: int,
        tie_costs: Floats | None = None,
    ) -> None:
        def ties(own: Ints) -> Ties:
            return NO_TIES if tie_costs is None else replace(NO_TIES.pad_columns(len(own)), costs=tie_costs[:, own])

        blocks = problem.blocks(of_rows, of_columns)
        self.members = [Subproblem(own, block, indicator[own], ties(own)) for own, block in blocks]
        kinds: dict[bytes, int] = {}
        self._kind = [kinds.setdefault(_fingerprint(subproblem), len(kinds)) for subproblem in self.members]
        self._threads = threads
        self._cancelled = threading.Event()

    def solve(self, cost: Floats, indices: Sequence[int], *, integral: bool) -> list[SubproblemSolution]:
        """Solve some subproblems, given a cost for every column. Identical subproblems are solved once."""
        requests = [(self.members[at], cost[self.members[at].columns]) for at in indices]
        keys = [
            (self._kind[at], own.tobytes(), subproblem.lower.tobytes(), subproblem.upper.tobytes())
            for at, (subproblem, own) in zip(indices, requests, strict=True)
        ]
        distinct = list(dict(zip(keys, requests, strict=True)).items())

        def solve_share(first: int) -> dict[object, SubproblemSolution]:
            assigned = distinct[first :: self._threads]
            return {
                key: member.solve(own, integral=integral)
                for key, (member, own) in assigned
                if not self._cancelled.is_set()
            }

        shares = run_in_threads([partial(solve_share, first) for first in range(self._threads)], self._cancelled)
        found = {key: solution for solutions in shares for key, solution in solutions.items()}
        return [found[key] for key in keys]


def _fingerprint(subproblem: Subproblem) -> bytes:
    problem, matrix = subproblem.problem, subproblem.problem.matrix
    parts = problem.slope, problem.lower, problem.upper, problem.integer, problem.row_lower, problem.row_upper
    digest = hashlib.blake2b(repr(matrix.shape).encode())
    for part in (*parts, matrix.data, matrix.indices, matrix.indptr, subproblem.ties.costs):
        digest.update(part.tobytes())
    return digest.digest()


def number_subproblems(problem: Problem, own_rows: Ints, key: Ints) -> tuple[Ints, Ints]:
    """Make a subproblem of the columns of each key except -1. Return the subproblem of each row and column."""
    of_columns = np.unique(np.append(key, -1), return_inverse=True)[1][:-1] - 1
    of_rows = np.full(len(problem.row_lower), -1)
    of_rows[own_rows] = of_columns[problem.matrix.indices[problem.matrix.indptr[own_rows]]]
    return of_rows, of_columns
