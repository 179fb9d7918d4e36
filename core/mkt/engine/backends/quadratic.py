"""Sloped costs, exactly, on a linear solver.

HiGHS's quadratic solver takes no integers, cannot start warm, and has cycled on small problems. Tangents close in on
the optimum instead, until the basis shows which limits bind; one linear system then gives the exact point and duals.
"""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

LADDER = np.array([-np.inf, -27, -9, -3, -1, 0, 1, 3, 9, 27, np.inf])
TOLERANCE = 1e-7


def even_points(problem: Problem, count: int = len(LADDER)) -> Floats:
    """Return evenly spaced points over the range of each sloped column."""
    sloped = problem.slope != 0
    return np.linspace(problem.lower[sloped], problem.upper[sloped], count, axis=1)


def step_error(problem: Problem, points: Floats) -> float:
    """Return the most by which the tangents at these points can understate the total cost."""
    return float(problem.slope[problem.slope != 0] @ np.diff(points).max(axis=1, initial=0) ** 2 / 8)


def tangent_steps(slope: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return the width and price of the step along each tangent, over (sloped column, point)."""
    edges = np.column_stack([points[:, 0], (points[:, 1:] + points[:, :-1]) / 2, points[:, -1]])
    return np.diff(edges), slope[:, None] * points


def with_tangents(problem: Problem, points: Floats) -> Problem:
    """Return a linear problem in which each sloped column is the sum of further columns, one for each tangent."""
    if not len(sloped := np.flatnonzero(problem.slope)):
        return problem
    widths, prices = tangent_steps(problem.slope[sloped], points)
    own = sparse.eye_array(len(problem.cost), format="csr")[sloped]
    steps = sparse.kron(sparse.eye_array(len(sloped)), sparse.csr_array(-np.ones((1, points.shape[1]))))
    return Problem(
        np.append(problem.cost, prices),
        np.zeros(len(problem.cost) + prices.size),
        np.append(problem.lower, 0 * widths),
        np.append(problem.upper, widths),
        np.pad(problem.integer, (0, prices.size)),
        sparse.csr_array(sparse.block_array([[problem.matrix, None], [own, steps]], format="csr")),
        np.append(problem.row_lower, points[:, 0]),
        np.append(problem.row_upper, points[:, 0]),
        problem.offset + float(problem.slope[sloped] @ points[:, 0] ** 2 / 2),
    )


class Refinement:
    """Tangents that crowd around the last solution, more closely each time that it stays put."""

    def __init__(self, problem: Problem) -> None:
        self.points: Floats = even_points(problem)
        self._centre: Floats | None = None
        self._spacing = np.diff(self.points[:, :2]).ravel()

    @property
    def exhausted(self) -> bool:
        """Whether the tangents are as close as the solver can tell apart."""
        return bool((self._spacing < TOLERANCE).all())

    def around(self, x: Floats) -> Floats:
        """Return the next points."""
        moved = 0 if self._centre is None else np.abs(x - self._centre)
        self._centre, self._spacing = x, np.maximum(self._spacing / 6, moved / 4)
        ladder = x[:, None] + np.maximum(self._spacing, 1e-12)[:, None] * LADDER
        self.points = np.asarray(ladder.clip(self.points[:, :1], self.points[:, -1:]))
        return self.points


def polish(problem: Problem, x: Floats, basic_columns: Bools, basic_rows: Bools) -> tuple[Floats, Floats] | None:
    """Return the exact optimum and its duals, if the limits that bind at `x` are the ones that bind there."""
    inside = (x > problem.lower + TOLERANCE / 100) & (x < problem.upper - TOLERANCE / 100)
    free, binding = np.flatnonzero(basic_columns | (inside & (problem.slope != 0))), np.flatnonzero(~basic_rows)
    active = problem.matrix[binding][:, free]
    system = sparse.block_array([[sparse.diags_array(problem.slope[free]), -active.T], [active, None]], format="csc")
    right = np.concatenate([-(problem.cost + problem.slope * x)[free], np.zeros(len(binding))])
    try:
        factors = splu(system)
    except RuntimeError:
        return None
    step = factors.solve(right)
    step += factors.solve(right - system @ step)
    x, duals = x.copy(), np.zeros(len(basic_rows))
    x[free] += step[: len(free)]
    duals[binding] = step[len(free) :]
    reduced = problem.cost + problem.slope * x - problem.matrix.T @ duals
    noise = TOLERANCE + 1e-12 * np.abs(duals).max(initial=0)
    optimal = _complementary(x, problem.lower, problem.upper, reduced, noise) and _complementary(
        problem.matrix @ x, problem.row_lower, problem.row_upper, duals, noise
    )
    return (x, duals) if optimal else None


def _complementary(value: Floats, lower: Floats, upper: Floats, dual: Floats, noise: float) -> bool:
    """Tell whether values keep their bounds, and each dual pushes only against a bound that is reached."""
    room = 2 * TOLERANCE
    feasible = (value >= lower - room) & (value <= upper + room)
    return bool(
        (feasible & ((dual <= noise) | (value <= lower + room)) & ((dual >= -noise) | (value >= upper - room))).all()
    )
