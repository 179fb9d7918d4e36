"""Best responses. With the system's rows priced instead of enforced, each resource has a small problem of its own."""

import hashlib
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mkt.engine.backends.highs import Outcome, run_aside
from mkt.engine.backends.simplex import Simplex
from mkt.engine.sced.dispatch import Point, dispatch, plain_task
from mkt.engine.sced.tie_breaking import break_ties
from mkt.engine.scuc.commitment import Search
from mkt.engine.scuc.diving import INTEGRAL
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints
from mkt.model.ties import Ties

# One resource's relaxation is nearly tight: a few nodes settle it, in a tenth of the time that HiGHS takes to begin.
MAX_NODES = 150
SAME_COST = 1e-7
NO_TIES = Ties.none()


@dataclass(frozen=True)
class Response:
    cost: float
    """Infinite if there is no schedule, and minus that or NaN if there is no best one."""
    x: Floats | None = None


class Agent:
    """Some columns that no row of their own joins to any others."""

    def __init__(self, columns: Ints, problem: Problem, indicator: Bools, ties: Ties) -> None:
        self.columns, self.problem, self._indicator, self.ties = columns, problem, indicator, ties
        self.integers = np.flatnonzero(problem.integer & (problem.lower < problem.upper))
        self.lower, self.upper = problem.lower[self.integers], problem.upper[self.integers]
        """The bounds that its integers have at present."""
        self.decides = ~indicator[self.integers]
        """Which of its integers are more than indicators."""
        self._sloped = bool(problem.slope.any())

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self.problem)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Change the bounds of its integers."""
        self.lower, self.upper = lower, upper
        self._simplex.set_bounds(self.integers, lower, upper)

    def release(self) -> None:
        """Give its integers their own bounds again."""
        lower, upper = self.problem.lower[self.integers], self.problem.upper[self.integers]
        if (lower != self.lower).any() or (upper != self.upper).any():
            self.restrict(lower, upper)

    def keeps_whole(self, x: Floats) -> bool:
        return _whole(x[self.integers])

    def respond(self, cost: Floats, *, exact: bool) -> Response:
        """Return its cheapest schedule at these costs. Unless that must be `exact`, integers may be fractions."""
        if self._sloped or self.ties:
            return self._search(cost, exact=exact)
        self._simplex.set_costs(cost)
        if not math.isfinite(least := self._simplex.solve()):
            return Response(least)
        x = self._simplex.x
        if not exact or _whole(x[self.integers]):
            return Response(least, x)
        return self._branch(x[self.integers], least) or self._search(cost, exact=True)

    def _branch(self, values: Floats, least: float) -> Response | None:
        """Search depth first from a fractional point; None if that takes too long."""
        best, nodes = Response(math.inf), _children(self.lower, self.upper, values, least)
        for _ in range(MAX_NODES):
            if not (nodes := [node for node in nodes if node[2] < best.cost - SAME_COST]):
                break
            lower, upper, _ = nodes.pop()
            self._simplex.set_bounds(self.integers, lower, upper)
            if math.isnan(least := self._simplex.solve()):
                nodes.append((lower, upper, -math.inf))
                break
            if least < best.cost - SAME_COST:
                if _whole((x := self._simplex.x)[self.integers]):
                    best = Response(least, x)
                else:
                    nodes += _children(lower, upper, x[self.integers], least)
        self._simplex.set_bounds(self.integers, self.lower, self.upper)
        return None if nodes else best

    def _search(self, cost: Floats, *, exact: bool) -> Response:
        """Solve as a market is solved, which sloped costs and ties need."""
        lower, upper = self.problem.lower.copy(), self.problem.upper.copy()
        lower[self.integers], upper[self.integers] = self.lower, self.upper
        problem = replace(self.problem, cost=cost, lower=lower, upper=upper)
        found = dispatch(plain_task(replace(problem, integer=problem.integer & False)), lower)
        if exact and isinstance(found, Point) and not _whole(found.x[self.integers]):
            found = Search(plain_task(problem, self._indicator), np.zeros(len(cost), np.intp), one_interval=True).run()
        if self.ties and isinstance(found, Point):
            task = plain_task(problem, self._indicator, self.ties)
            found = dispatch(task, found.commitment) if len(self.integers) else found
            found = break_ties(task, found) if isinstance(found, Point) else found
        if isinstance(found, Point):
            return Response(found.objective, found.commitment)
        return Response(math.inf if found is Outcome.INFEASIBLE else math.nan)


def _whole(values: Floats) -> bool:
    return bool(np.abs(values - values.round()).max(initial=0) <= INTEGRAL)


def _children(lower: Floats, upper: Floats, values: Floats, least: float) -> list[tuple[Floats, Floats, float]]:
    """Split on the integer that is furthest from whole. The nearer side comes last."""
    at = np.abs(values - values.round()).argmax()
    raised, lowered = lower.copy(), upper.copy()
    raised[at], lowered[at] = math.ceil(values[at]), math.floor(values[at])
    sides = [(lower, lowered, least), (raised, upper, least)]
    return sides if values[at] % 1 > 0.5 else sides[::-1]


class Responses:
    """The agents of a problem, numbered from 0 along its rows and columns. Those numbered -1 belong to none."""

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
            return NO_TIES if tie_costs is None else replace(NO_TIES.widened(len(own)), costs=tie_costs[:, own])

        blocks = problem.blocks(of_rows, of_columns)
        self.agents = [Agent(own, block, indicator[own], ties(own)) for own, block in blocks]
        kinds: dict[bytes, int] = {}
        self._kind = [kinds.setdefault(_fingerprint(agent), len(kinds)) for agent in self.agents]
        self._threads = threads
        self._cancelled = threading.Event()

    def at(self, cost: Floats, agents: Sequence[int], *, exact: bool) -> list[Response]:
        """Return some agents' responses to a cost on every column. Of twins, only one is solved."""
        asked = [(self.agents[at], cost[self.agents[at].columns]) for at in agents]
        keys = [
            (self._kind[at], own.tobytes(), agent.lower.tobytes(), agent.upper.tobytes())
            for at, (agent, own) in zip(agents, asked, strict=True)
        ]
        distinct = list(dict(zip(keys, asked, strict=True)).items())

        def share(first: int) -> dict[object, Response]:
            mine = distinct[first :: self._threads]
            return {key: one.respond(own, exact=exact) for key, (one, own) in mine if not self._cancelled.is_set()}

        shares = run_aside([partial(share, first) for first in range(self._threads)], self._cancelled)
        found = {key: response for answers in shares for key, response in answers.items()}
        return [found[key] for key in keys]


def _fingerprint(agent: Agent) -> bytes:
    problem, matrix = agent.problem, agent.problem.matrix
    parts = problem.slope, problem.lower, problem.upper, problem.integer, problem.row_lower, problem.row_upper
    digest = hashlib.blake2b(repr(matrix.shape).encode())
    for part in (*parts, matrix.data, matrix.indices, matrix.indptr, agent.ties.costs):
        digest.update(part.tobytes())
    return digest.digest()


def number_agents(problem: Problem, own_rows: Ints, key: Ints) -> tuple[Ints, Ints]:
    """Make an agent of the columns of each key but -1. Return each row's agent, and each column's."""
    of_columns = np.unique(np.append(key, -1), return_inverse=True)[1][:-1] - 1
    of_rows = np.full(len(problem.row_lower), -1)
    of_rows[own_rows] = of_columns[problem.matrix.indices[problem.matrix.indptr[own_rows]]]
    return of_rows, of_columns
