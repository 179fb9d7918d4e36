"""Break ties by further solves over the optimal schedules alone.

A tiny penalty in the objective would be lost in the solver's tolerances, and would move prices. Instead, whatever has
a dual or a reduced cost is held where it is. Every point left then costs the same, and has the same duals.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.sced.dispatch import Point, Task, dispatch
from mkt.engine.sced.indicators import round_indicators
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints
from mkt.model.ties import Ties

PRICED = 1e-6
EVEN = 1e-7
# In a larger group each offer is paired with a few others, which is enough wherever equal fractions are possible.
MAX_PAIRED = 60
# Up to this size every commitment of the same cost is searched; beyond it, only those that the duals show.
FEW_INTEGERS, FEW_COLUMNS = 30, 3000
MAX_NODES = 100


def break_ties(task: Task, point: Point) -> Point:
    """Return the point, of those that cost the same, that the program's ties prefer."""
    if not task.program.ties:
        return point
    best = _with_integers_fixed(task, point)
    if not task.program.undecided or task.program.ties.costs[0].any() or _spread(task, best) <= EVEN:
        return best
    commitment = _evenest_commitment(task, best)
    other = None if commitment is None else dispatch(task, commitment)
    if isinstance(other, Point) and other.objective <= point.objective + _cost_noise(point):
        other = _with_integers_fixed(task, other, commitment)
        if _spread(task, other) < _spread(task, best) - EVEN:
            return other
    return best


def _cost_noise(point: Point) -> float:
    return 1e-6 + 1e-11 * abs(point.objective)


def _spread(task: Task, point: Point) -> float:
    return task.program.ties.widened(len(point.x)).spread(point.x)


def _with_integers_fixed(task: Task, point: Point, indicators: Floats | None = None) -> Point:
    """Break ties rank by rank. `indicators` are values to try for those left free."""
    ties, integers = task.program.ties.widened(len(point.x)), np.flatnonzero(point.problem.integer)
    face = _face(point.problem, point.x, point.duals)
    face = face.fixing(integers, (point.commitment if indicators is None else indicators)[integers].round())
    problem, x = _evening(face, ties), None
    first, last = np.pad(ties.costs, ((0, 0), (0, len(problem.cost) - len(point.x))))
    session = Session(problem)
    for cost in (first, problem.cost, last):
        if not cost[problem.lower < problem.upper].any():
            continue
        session.extend(problem := replace(problem, cost=cost))
        session.change_columns(np.arange(len(cost)), cost, problem.lower, problem.upper)
        if session.solve() is not Outcome.OPTIMAL:
            break
        x = session.x
        problem = _face(problem, x, session.duals)
    if x is None:
        return point
    x = x[: len(point.x)]
    return replace(point, x=x, commitment=x, objective=point.problem.objective(x))


def _face(problem: Problem, x: Floats, duals: Floats) -> Problem:
    """Return the optimal points of a problem, with no cost. Bounds are widened by the noise in `x`."""
    reduced = problem.cost + problem.slope * x - problem.matrix.T @ duals
    columns = _held(x, problem.lower, problem.upper, (np.abs(reduced) > PRICED) | (problem.slope != 0))
    rows = _held(problem.matrix @ x, problem.row_lower, problem.row_upper, np.abs(duals) > PRICED)
    return Problem(0 * x, 0 * x, *columns, problem.integer, problem.matrix, *rows)


def _held(value: Floats, lower: Floats, upper: Floats, held: Bools) -> tuple[Floats, Floats]:
    return np.where(held, value, np.minimum(lower, value)), np.where(held, value, np.maximum(upper, value))


def _evening(problem: Problem, ties: Ties) -> Problem:
    """Add the cost of unequal fractions: each pair's difference, and twice a slack for when that is negative."""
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
    """Return the pairs in which something can move, and their weights. Fixed offers of one fraction count as one."""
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


def _evenest_commitment(task: Task, point: Point) -> Floats | None:
    """Look for other integers that cost no more, and let the fractions be more equal."""
    program, whole = task.program, task.program.problem()
    if len(point.x) < program.width or point.revision < program.revision:
        return None
    open_integers = whole.integer & (whole.lower < whole.upper)
    if open_integers.sum() <= FEW_INTEGERS and program.width <= FEW_COLUMNS:
        options = _no_dearer(whole, point)
    else:
        options = _face(whole, point.x, point.duals)
    if not (open_integers & (options.lower < options.upper)).any():
        return None
    ties = program.ties.widened(program.width)
    problem = _evening(options, ties)
    relaxation = Session(problem)
    if relaxation.solve(task.options.seconds_left) is not Outcome.OPTIMAL:
        return None
    if ties.spread(relaxation.x[: program.width]) >= ties.spread(point.x) - EVEN:
        return None
    rounded, split = round_indicators(problem, relaxation.x, problem.integer & (problem.lower < problem.upper))
    activity = problem.matrix @ rounded
    if not split.any() and (np.abs(activity - activity.clip(problem.row_lower, problem.row_upper)) <= 1e-6).all():
        return rounded[: program.width]
    search = Session(problem, integer=True)
    search.prefer_branching()
    search.set(mip_max_nodes=MAX_NODES, mip_rel_gap=0.0, mip_abs_gap=EVEN)
    search.start_from(np.pad(point.x, (0, len(problem.cost) - program.width)))
    search.solve(task.options.seconds_left)
    return search.x[: program.width] if search.has_solution else None


def _no_dearer(problem: Problem, point: Point) -> Problem:
    """Return the points that cost no more than this one. Sloped columns stay where they are."""
    sloped = np.flatnonzero(problem.slope)
    return replace(
        problem.fixing(sloped, point.x[sloped]),
        matrix=sparse.csr_array(sparse.vstack([problem.matrix, sparse.csr_array(problem.cost[None])], format="csr")),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, problem.cost @ point.x + _cost_noise(point)),
    )
