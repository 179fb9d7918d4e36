"""Tie-breaking by lexicographic optimisation over the optimal face.

A tiny penalty in the objective would be lost in the solver's tolerances, and would change prices. Instead, every row
with a non-zero dual and every column with a non-zero reduced cost is fixed. By complementary slackness, every point
that remains has the same cost and the same duals.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask, cost_tolerance, dispatch
from mkt.engine.sced.indicators import round_indicators
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints
from mkt.model.tie_breaking import Ties

DUAL_TOLERANCE = 1e-6
SPREAD_TOLERANCE = 1e-7
# In a larger group each offer is paired with only a few others, which suffices if equal fractions are feasible.
MAX_PAIRED = 60
# Up to this size all commitments of equal cost are considered. Beyond it, only those on the optimal face are.
MAX_EXHAUSTIVE_INTEGERS, MAX_EXHAUSTIVE_COLUMNS = 30, 3000
MAX_NODES = 100


def break_ties(task: SolveTask, point: DispatchSolution) -> DispatchSolution:
    """Return the dispatch of equal cost that the program's tie-breaking objectives prefer."""
    if not task.program.ties:
        return point
    best = _break_dispatch_ties(task, point)
    if (
        not task.program.has_free_integers
        or task.program.ties.costs[0].any()
        or _spread(task, best) <= SPREAD_TOLERANCE
    ):
        return best
    commitment = _pro_rata_commitment(task, best)
    other = None if commitment is None else dispatch(task, commitment)
    if isinstance(other, DispatchSolution) and other.objective <= point.objective + cost_tolerance(point):
        other = _break_dispatch_ties(task, other, commitment)
        if _spread(task, other) < _spread(task, best) - SPREAD_TOLERANCE:
            return other
    return best


def _spread(task: SolveTask, point: DispatchSolution) -> float:
    return task.program.ties.pad_columns(len(point.x)).spread(point.x)


def _break_dispatch_ties(
    task: SolveTask, point: DispatchSolution, indicators: Floats | None = None
) -> DispatchSolution:
    """Optimise the tie-breaking objectives in order. `indicators` gives values for the free indicators."""
    ties, integers = task.program.ties.pad_columns(len(point.x)), np.flatnonzero(point.problem.integer)
    face = _optimal_face(point.problem, point.x, point.duals)
    face = face.fixing(integers, (point.commitment if indicators is None else indicators)[integers].round())
    problem, x = _pro_rata_problem(face, ties), None
    first, last = np.pad(ties.costs, ((0, 0), (0, len(problem.cost) - len(point.x))))
    solver = HighsSolver(problem)
    for cost in (first, problem.cost, last):
        if not cost[problem.lower < problem.upper].any():
            continue
        solver.extend(problem := replace(problem, cost=cost))
        solver.change_columns(np.arange(len(cost)), cost, problem.lower, problem.upper)
        if solver.solve() is not SolveStatus.OPTIMAL:
            break
        x = solver.x
        problem = _optimal_face(problem, x, solver.duals)
    if x is None:
        return point
    x = x[: len(point.x)]
    return replace(point, x=x, commitment=x, objective=point.problem.objective(x))


def _optimal_face(problem: Problem, x: Floats, duals: Floats) -> Problem:
    """Return the optimal face as a problem with no cost. Bounds are widened to contain `x` despite its noise."""
    reduced = problem.cost + problem.slope * x - problem.matrix.T @ duals
    columns = _fix_where(x, problem.lower, problem.upper, (np.abs(reduced) > DUAL_TOLERANCE) | (problem.slope != 0))
    rows = _fix_where(problem.matrix @ x, problem.row_lower, problem.row_upper, np.abs(duals) > DUAL_TOLERANCE)
    return Problem(0 * x, 0 * x, *columns, problem.integer, problem.matrix, *rows)


def _fix_where(value: Floats, lower: Floats, upper: Floats, fixed: Bools) -> tuple[Floats, Floats]:
    return np.where(fixed, value, np.minimum(lower, value)), np.where(fixed, value, np.maximum(upper, value))


def _pro_rata_problem(problem: Problem, ties: Ties) -> Problem:
    """Return the problem of minimising the sum over tied pairs of the difference in cleared fractions.

    Each absolute difference is modelled as d + 2 s, with s >= 0 and s >= -d.
    """
    fixed = problem.lower == problem.upper
    const = ties.const + ties.fraction @ np.where(fixed, problem.lower, 0.0)
    fraction = sparse.csr_array(ties.fraction @ sparse.diags_array(1.0 * ~fixed))
    first, second, weight = _pairs(ties.group, abs(fraction).sum(axis=1) > 0, const)
    difference, count = fraction[first] - fraction[second], len(weight)
    matrix = sparse.block_array([[problem.matrix, None], [difference, sparse.eye_array(count)]], format="csr")
    return Problem(
        np.append(difference.T @ weight, 2 * weight),
        np.zeros(len(fixed) + count),
        np.append(problem.lower, np.zeros(count)),
        np.append(problem.upper, np.full(count, np.inf)),
        np.append(problem.integer, np.zeros(count, bool)),
        sparse.csr_array(matrix),
        np.append(problem.row_lower, const[second] - const[first]),
        np.append(problem.row_upper, np.full(count, np.inf)),
    )


def _pairs(group: Ints, free: Bools, const: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the pairs with a free offer, and their weights. Fixed offers with equal fractions are merged."""
    parts = [np.zeros((3, 0), np.intp)]
    for label in np.unique(group[free]):
        moving, still = (np.flatnonzero((group == label) & chosen) for chosen in (free, ~free))
        size = len(moving)
        for step in range(1, size) if size <= MAX_PAIRED else 2 ** np.arange(int(np.log2(size - 1)) + 1):
            parts.append(np.array([moving[:-step], moving[step:], np.ones(size - step, np.intp)]))
        _, at, counts = np.unique(const[still].round(9), return_index=True, return_counts=True)
        parts.append(np.array([np.tile(moving, len(at)), still[at].repeat(size), counts.repeat(size)]))
    first, second, weight = np.hstack(parts)
    return first, second, 1.0 * weight


def _pro_rata_commitment(task: SolveTask, point: DispatchSolution) -> Floats | None:
    """Look for a commitment that costs no more and shares tied MW closer to pro rata."""
    program, full = task.program, task.program.problem()
    if len(point.x) < program.width or point.revision < program.revision:
        return None
    free_integers = full.integer & (full.lower < full.upper)
    if free_integers.sum() <= MAX_EXHAUSTIVE_INTEGERS and program.width <= MAX_EXHAUSTIVE_COLUMNS:
        options = _with_cost_cap(full, point)
    else:
        options = _optimal_face(full, point.x, point.duals)
    if not (free_integers & (options.lower < options.upper)).any():
        return None
    ties = program.ties.pad_columns(program.width)
    problem = _pro_rata_problem(options, ties)
    relaxation = HighsSolver(problem)
    if relaxation.solve(task.options.seconds_left) is not SolveStatus.OPTIMAL:
        return None
    if ties.spread(relaxation.x[: program.width]) >= ties.spread(point.x) - SPREAD_TOLERANCE:
        return None
    rounded, fractional = round_indicators(problem, relaxation.x, problem.integer & (problem.lower < problem.upper))
    activity = problem.matrix @ rounded
    if not fractional.any() and (np.abs(activity - activity.clip(problem.row_lower, problem.row_upper)) <= 1e-6).all():
        return rounded[: program.width]
    milp = HighsSolver(problem, integer=True)
    milp.prefer_branching()
    milp.set(mip_max_nodes=MAX_NODES, mip_rel_gap=0.0, mip_abs_gap=SPREAD_TOLERANCE)
    milp.set_mip_start(np.pad(point.x, (0, len(problem.cost) - program.width)))
    milp.solve(task.options.seconds_left)
    return milp.x[: program.width] if milp.has_solution else None


def _with_cost_cap(problem: Problem, point: DispatchSolution) -> Problem:
    """Add the row cost <= the cost of `point`, and fix the quadratic columns at their values there."""
    quadratic = np.flatnonzero(problem.slope)
    return replace(
        problem.fixing(quadratic, point.x[quadratic]),
        matrix=sparse.csr_array(sparse.vstack([problem.matrix, sparse.csr_array(problem.cost[None])], format="csr")),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, problem.cost @ point.x + cost_tolerance(point)),
    )
