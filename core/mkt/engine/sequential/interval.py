"""Solve one interval of a sequence, as a small problem of its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mkt.engine.backends.highs import Outcome
from mkt.engine.options import Options
from mkt.engine.sced.dispatch import Point, Task, dispatch
from mkt.engine.sced.tie_breaking import break_ties
from mkt.engine.scuc.commitment import MIN_GAP, Search
from mkt.engine.sequential.bound_propagation import propagate
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Ints
from mkt.model.ties import Ties

# An interval with no more integers than this is solved to the optimum, whatever gap would do.
FEW_INTEGERS = 30
NODES_FOR_THE_OPTIMUM = 500
SWEEPS = 6


@dataclass(frozen=True)
class Columns:
    """What the whole program knows about an interval's columns."""

    indicator: Bools
    penalty: Bools
    owners: Ints
    ties: Ties


@dataclass(frozen=True)
class Solved:
    point: Point
    unproved: float = 0.0
    """The most by which a better schedule could cost less."""
    doubtful_penalties: bool = False


def solve_interval(problem: Problem, columns: Columns, options: Options) -> Solved | Outcome:
    """Search without the statuses that would take a ruinous penalty, and then make sure that it would be ruinous.

    A soft limit keeps the relaxation from seeing that, say, a unit is too slow to stop, and so leaves its bound weak.
    """
    if (problem.integer & (problem.lower < problem.upper)).sum() <= FEW_INTEGERS:
        return _solve(problem, columns, replace(options, gap=0.0))
    cheapest, dearest = _cost_range(problem, columns.penalty)
    narrow = _affordable(problem, columns, dearest - cheapest)
    found = _solve(narrow, columns, options)
    spare = found.point.objective - cheapest if isinstance(found, Solved) else math.inf
    proved = _affordable(problem, columns, spare) if spare > dearest - cheapest else narrow
    if found is Outcome.STOPPED or ((proved.lower == narrow.lower) & (proved.upper == narrow.upper)).all():
        return found
    return _solve(proved, columns, options)


def _cost_range(problem: Problem, penalty: Bools) -> tuple[float, float]:
    """Return bounds on what any point costs before its penalties."""
    priced = np.flatnonzero(~penalty & ((problem.cost != 0) | (problem.slope != 0)))
    ends = np.array([problem.lower[priced], problem.upper[priced]])
    if not np.isfinite(ends).all():
        return -math.inf, math.inf
    linear, sloped = ends * problem.cost[priced], problem.slope[priced] @ (ends**2).max(axis=0) / 2
    return problem.offset + float(linear.min(axis=0).sum()), problem.offset + float(linear.max(axis=0).sum() + sloped)


def _affordable(problem: Problem, columns: Columns, budget: float) -> Problem:
    """Return the problem without the values of integers that force some penalty to cost more than the budget."""
    paid = columns.penalty & (problem.cost > 0)
    if not math.isfinite(budget) or not paid.any():
        return problem
    most = problem.upper.copy()
    most[paid] = np.minimum(most[paid], budget / problem.cost[paid])
    lower, upper = propagate(problem.matrix, problem.row_lower, problem.row_upper, problem.lower, most, SWEEPS)
    lower, upper = np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
    decided = np.flatnonzero(problem.integer & ~columns.indicator & (lower == upper))
    return problem.fixing(decided, lower[decided])


def _solve(problem: Problem, columns: Columns, options: Options) -> Solved | Outcome:
    program = Program.of(problem, columns.indicator, columns.penalty, columns.ties)
    task = Task(program, lambda x, stage: False, replace(options, progress=Options.progress))
    if not program.undecided:
        found = dispatch(task, program.lower)
        return Solved(break_ties(task, found)) if isinstance(found, Point) else found
    search, found = _search(task, columns.owners)
    if not isinstance(found, Point):
        return found
    unproved = found.objective - search.bound if search.gap > MIN_GAP else 0.0
    return Solved(break_ties(task, found), unproved, search.doubtful_penalties)


def _search(task: Task, owners: Ints) -> tuple[Search, Point | Outcome]:
    """Try for the optimum first: it is seldom much slower, and a schedule within the gap can have other prices."""
    if task.options.gap > 0 and not task.program.slope.any():
        exact = replace(task, options=replace(task.options, gap=0.0))
        search = Search(exact, owners, one_interval=True, most_nodes=NODES_FOR_THE_OPTIMUM)
        found = search.run()
        if found is Outcome.INFEASIBLE or search.gap <= task.options.gap or task.options.seconds_left <= 0:
            return search, found
    search = Search(task, owners, one_interval=True)
    return search, search.run()
