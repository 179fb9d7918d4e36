"""Solve convex quadratic costs exactly with an LP solver: outer approximation, then an active-set KKT solve.

HiGHS's QP solver takes no integers, cannot be warm-started, and has cycled on small problems. Instead, tangents to each
quadratic cost are refined until the LP basis identifies the active set. One KKT system then gives the exact primal and
dual solution.
"""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

# Tangent points, as multiples of the spacing from the centre. The infinite ones are clipped to the bounds.
TANGENT_OFFSETS = np.array([-np.inf, -27, -9, -3, -1, 0, 1, 3, 9, 27, np.inf])
TOLERANCE = 1e-7


def even_points(problem: Problem, count: int = len(TANGENT_OFFSETS)) -> Floats:
    """Return evenly spaced tangent points between the bounds of each quadratic column."""
    quadratic = problem.slope != 0
    return np.linspace(problem.lower[quadratic], problem.upper[quadratic], count, axis=1)


def with_tangent_at(points: Floats, problem: Problem, x: Floats) -> Floats:
    """Return the tangent points with one more at `x`, where the outer approximation is then exact."""
    return np.sort(np.column_stack([points, x[np.flatnonzero(problem.slope)]]))


def step_error(problem: Problem, points: Floats) -> float:
    """Return the maximum error of the outer approximation: the sum of slope * (widest spacing)^2 / 8."""
    return float(problem.slope[problem.slope != 0] @ np.diff(points).max(axis=1, initial=0) ** 2 / 8)


def tangent_segments(slope: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return the width and marginal cost of each tangent's segment, over (quadratic column, point)."""
    edges = np.column_stack([points[:, 0], (points[:, 1:] + points[:, :-1]) / 2, points[:, -1]])
    return np.diff(edges), slope[:, None] * points


def outer_approximation(problem: Problem, points: Floats) -> Problem:
    """Return the outer approximation: each quadratic column is a sum of new columns, one for each tangent."""
    if not len(quadratic := np.flatnonzero(problem.slope)):
        return problem
    widths, prices = tangent_segments(problem.slope[quadratic], points)
    own = sparse.eye_array(len(problem.cost), format="csr")[quadratic]
    steps = sparse.kron(sparse.eye_array(len(quadratic)), sparse.csr_array(-np.ones((1, points.shape[1]))))
    return Problem(
        np.append(problem.cost, prices),
        np.zeros(len(problem.cost) + prices.size),
        np.append(problem.lower, 0 * widths),
        np.append(problem.upper, widths),
        np.pad(problem.integer, (0, prices.size)),
        sparse.csr_array(sparse.block_array([[problem.matrix, None], [own, steps]], format="csr")),
        np.append(problem.row_lower, points[:, 0]),
        np.append(problem.row_upper, points[:, 0]),
        problem.offset + float(problem.slope[quadratic] @ points[:, 0] ** 2 / 2),
    )


class TangentRefinement:
    """Tangent points centred on the last solution. Their spacing shrinks as the solution converges."""

    def __init__(self, problem: Problem) -> None:
        self.points: Floats = even_points(problem)
        self._centre: Floats | None = None
        self._spacing = np.diff(self.points[:, :2]).ravel()

    @property
    def converged(self) -> bool:
        """Whether the spacing is below the solver's tolerance."""
        return bool((self._spacing < TOLERANCE).all())

    def around(self, x: Floats) -> Floats:
        """Centre the tangent points on `x`, and return them."""
        moved = 0 if self._centre is None else np.abs(x - self._centre)
        self._centre, self._spacing = x, np.maximum(self._spacing / 6, moved / 4)
        points = x[:, None] + np.maximum(self._spacing, 1e-12)[:, None] * TANGENT_OFFSETS
        self.points = np.asarray(points.clip(self.points[:, :1], self.points[:, -1:]))
        return self.points


def solve_kkt(problem: Problem, x: Floats, basic_columns: Bools, basic_rows: Bools) -> tuple[Floats, Floats] | None:
    """Solve the KKT system of the basis's active set. Return (x, duals), or None if that point is not optimal."""
    inside = (x > problem.lower + TOLERANCE / 100) & (x < problem.upper - TOLERANCE / 100)
    free, binding = np.flatnonzero(basic_columns | (inside & (problem.slope != 0))), np.flatnonzero(~basic_rows)
    active = problem.matrix[binding][:, free]
    kkt = sparse.block_array([[sparse.diags_array(problem.slope[free]), -active.T], [active, None]], format="csc")
    rhs = np.concatenate([-(problem.cost + problem.slope * x)[free], np.zeros(len(binding))])
    try:
        factors = splu(kkt)
    except RuntimeError:
        return None
    step = factors.solve(rhs)
    step += factors.solve(rhs - kkt @ step)
    x, duals = x.copy(), np.zeros(len(basic_rows))
    x[free] += step[: len(free)]
    duals[binding] = step[len(free) :]
    reduced = problem.cost + problem.slope * x - problem.matrix.T @ duals
    dual_tolerance = TOLERANCE + 1e-12 * np.abs(duals).max(initial=0)
    optimal = _complementary(x, problem.lower, problem.upper, reduced, dual_tolerance) and _complementary(
        problem.matrix @ x, problem.row_lower, problem.row_upper, duals, dual_tolerance
    )
    return (x, duals) if optimal else None


def _complementary(value: Floats, lower: Floats, upper: Floats, dual: Floats, dual_tolerance: float) -> bool:
    """Check primal feasibility and complementary slackness."""
    tolerance = 2 * TOLERANCE
    feasible = (value >= lower - tolerance) & (value <= upper + tolerance)
    return bool(
        (
            feasible
            & ((dual <= dual_tolerance) | (value <= lower + tolerance))
            & ((dual >= -dual_tolerance) | (value >= upper - tolerance))
        ).all()
    )
