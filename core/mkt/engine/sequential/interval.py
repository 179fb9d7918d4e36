"""Solve one interval of a sequential clearing as a separate SCUC or SCED."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mkt.engine.backends.highs import SolveStatus
from mkt.engine.options import Options
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask, dispatch
from mkt.engine.sced.indicator_milp import optimise_indicators
from mkt.engine.sced.tie_breaking import break_ties
from mkt.engine.scuc.commitment import MIN_GAP, CommitmentSolver
from mkt.engine.sequential.bound_propagation import propagate
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Ints
from mkt.model.tie_breaking import Ties

# An interval with at most this many free integers is solved to optimality, whatever MIP gap was asked for.
MAX_EXACT_INTEGERS = 30
MAX_EXACT_NODES = 500
MAX_SWEEPS = 6


@dataclass(frozen=True)
class IntervalColumns:
    """What the full program knows about one interval's columns."""

    indicator: Bools
    penalty: Bools
    owners: Ints
    ties: Ties


@dataclass(frozen=True)
class IntervalSolution:
    point: DispatchSolution
    absolute_gap: float = 0.0
    """The absolute MIP gap: objective - bound."""
    avoidable_penalties: bool = False
    unproved_indicators: bool = False


def solve_interval(problem: Problem, columns: IntervalColumns, options: Options) -> IntervalSolution | SolveStatus:
    """Solve with the statuses that would force a prohibitive penalty fixed, then verify that fixing.

    A soft limit hides from the LP relaxation that, for example, a unit ramps too slowly to shut down, which leaves the
    bound weak. If the solution's cost does not justify the fixing, the interval is solved again with less fixed.
    """
    if (problem.integer & (problem.lower < problem.upper)).sum() <= MAX_EXACT_INTEGERS:
        return _solve(problem, columns, replace(options, gap=0.0))
    min_cost, max_cost = _cost_range(problem, columns.penalty)
    restricted = _fix_by_penalty_budget(problem, columns, max_cost - min_cost)
    found = _solve(restricted, columns, options)
    spare = found.point.objective - min_cost if isinstance(found, IntervalSolution) else math.inf
    proved = _fix_by_penalty_budget(problem, columns, spare) if spare > max_cost - min_cost else restricted
    if found is SolveStatus.STOPPED or ((proved.lower == restricted.lower) & (proved.upper == restricted.upper)).all():
        return found
    return _solve(proved, columns, options)


def _cost_range(problem: Problem, penalty: Bools) -> tuple[float, float]:
    """Return a lower and an upper bound on the cost of any solution, without its penalties."""
    priced = np.flatnonzero(~penalty & ((problem.cost != 0) | (problem.slope != 0)))
    ends = np.array([problem.lower[priced], problem.upper[priced]])
    if not np.isfinite(ends).all():
        return -math.inf, math.inf
    linear, quadratic = ends * problem.cost[priced], problem.slope[priced] @ (ends**2).max(axis=0) / 2
    return problem.offset + float(linear.min(axis=0).sum()), problem.offset + float(
        linear.max(axis=0).sum() + quadratic
    )


def _fix_by_penalty_budget(problem: Problem, columns: IntervalColumns, budget: float) -> Problem:
    """Fix, by bound propagation, the integers whose other value forces a penalty of more than `budget`."""
    paid = columns.penalty & (problem.cost > 0)
    if not math.isfinite(budget) or not paid.any():
        return problem
    capped = problem.upper.copy()
    capped[paid] = np.minimum(capped[paid], budget / problem.cost[paid])
    lower, upper = propagate(problem.matrix, problem.row_lower, problem.row_upper, problem.lower, capped, MAX_SWEEPS)
    lower, upper = np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
    decided = np.flatnonzero(problem.integer & ~columns.indicator & (lower == upper))
    return problem.fixing(decided, lower[decided])


def _solve(problem: Problem, columns: IntervalColumns, options: Options) -> IntervalSolution | SolveStatus:
    program = Program.of(problem, columns.indicator, columns.penalty, columns.ties)
    task = SolveTask(program, lambda x, stage: False, replace(options, progress=Options.progress))
    if not program.has_free_integers:
        found = dispatch(task, program.lower)
        return IntervalSolution(break_ties(task, found)) if isinstance(found, DispatchSolution) else found
    scuc, found = _solve_scuc(task, columns.owners)
    proved = True
    if isinstance(found, DispatchSolution) and scuc.gap > MIN_GAP:
        found, proved = optimise_indicators(task, found)
    if not isinstance(found, DispatchSolution):
        return found
    absolute_gap = max(found.objective - scuc.bound, 0.0) if scuc.gap > MIN_GAP else 0.0
    return IntervalSolution(break_ties(task, found), absolute_gap, scuc.avoidable_penalties, not proved)


def _solve_scuc(task: SolveTask, owners: Ints) -> tuple[CommitmentSolver, DispatchSolution | SolveStatus]:
    """Try a MIP gap of 0 first. It is seldom much slower, and a schedule within the gap can have other prices."""
    if task.options.gap > 0 and not task.program.slope.any():
        zero_gap = replace(task, options=replace(task.options, gap=0.0))
        scuc = CommitmentSolver(zero_gap, owners, one_interval=True, max_nodes=MAX_EXACT_NODES)
        found = scuc.run()
        if found is SolveStatus.INFEASIBLE or scuc.gap <= task.options.gap or task.options.seconds_left <= 0:
            return scuc, found
    scuc = CommitmentSolver(task, owners, one_interval=True)
    return scuc, scuc.run()
