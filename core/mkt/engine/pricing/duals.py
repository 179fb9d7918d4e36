"""Resolve dual degeneracy: of all optimal duals, choose those that price the last MW served.

When demand lies exactly on an offer step, many duals are optimal and a solver may return any of them. Near the optimum
only the binding constraints matter, so a small LP over the tangent cone finds the cheapest redispatch for slightly less
demand. That LP's duals are optimal for the dispatch too, and no epsilon needs tuning.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.errors import NoScheduleError
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

AT_BOUND = 1e-6
# The cone is scale-invariant, so any size gives the same duals. This size is far above the solver's tolerances.
PERTURBATION_MW = 100.0


@dataclass(frozen=True)
class ChosenDuals:
    duals: Floats
    undefined: Bools
    """Which perturbations are infeasible in both directions, so that they have no price."""
    sensitivity: Floats | None = None
    """Each column's change per unit of perturbation. The columns that change are marginal."""


def last_mw_duals(
    problem: Problem, x: Floats, duals: Floats, perturbations: sparse.csc_array, penalty: Bools
) -> ChosenDuals:
    """Return the optimal duals that give the perturbations their lowest value.

    Each column of `perturbations` is the effect of less demand on the rows. A perturbation that is infeasible, or that
    would start a penalty, is reversed and so prices the next MW. The final perturbation only relaxes limits, so any
    penalty that it starts is the cheaper choice.
    """
    cone, rows, columns = tangent_cone(problem, x, duals)
    perturbations = sparse.csc_array(perturbations.tocsr()[rows])
    count, width = perturbations.shape[1], len(columns)
    at = width + np.arange(count)
    solver, reward = HighsSolver(with_perturbations(cone, perturbations)), perturbation_reward(cone, duals)
    solver.limit_presolve()
    unused_penalty = penalty[columns] & (x[columns] <= AT_BOUND)
    direction = np.ones(count)
    while True:
        solver.change_columns(
            at, -reward * direction, PERTURBATION_MW * direction.clip(max=0), PERTURBATION_MW * direction.clip(min=0)
        )
        if solver.solve() is not SolveStatus.OPTIMAL:
            raise NoScheduleError("The pricing run did not end optimal. Look for numbers of extreme size in the case.")
        change = solver.x
        failed = change[at] * direction < PERTURBATION_MW * np.abs(direction) * (1 - 1e-6)
        started = abs(cone.matrix) @ (1.0 * (unused_penalty & (change[:width] > AT_BOUND)))
        failed[:-1] |= ((direction > 0) & (abs(perturbations).T @ started > 0))[:-1]
        if not failed.any():
            break
        # Reverse the failed perturbations before dropping any: reversing some may make the others feasible.
        reverse = failed & (direction > 0)
        direction = np.where(reverse, -1.0, direction) if reverse.any() else np.where(failed, 0.0, direction)
    chosen, sensitivity = np.zeros(len(duals)), np.zeros(len(x))
    chosen[rows], sensitivity[columns] = solver.duals, change[:width] / PERTURBATION_MW
    return ChosenDuals(chosen, direction == 0, sensitivity)


def with_perturbations(cone: Problem, perturbations: sparse.csc_array) -> Problem:
    """Add one column for each perturbation, initially fixed at 0."""
    zeros, width = np.zeros(perturbations.shape[1]), len(cone.cost) + perturbations.shape[1]
    return replace(
        cone,
        cost=np.append(cone.cost, zeros),
        slope=np.zeros(width),
        lower=np.append(cone.lower, zeros),
        upper=np.append(cone.upper, zeros),
        integer=np.zeros(width, bool),
        matrix=sparse.csr_array(sparse.hstack([cone.matrix, perturbations], format="csr")),
    )


def perturbation_reward(cone: Problem, duals: Floats) -> float:
    """Return a reward far above any price, so that every feasible perturbation is made in full."""
    return float(1e3 * max(np.abs(cone.cost).max(initial=0), np.abs(duals).max(initial=0), 1.0))


def tangent_cone(problem: Problem, x: Floats, duals: Floats) -> tuple[Problem, np.ndarray, np.ndarray]:
    """Return the LP over feasible directions from `x`, and the rows and columns of `problem` that it keeps."""
    row_lower, row_upper, duals = _binding(problem.matrix @ x, problem.row_lower, problem.row_upper, duals)
    priced = problem.matrix.T @ duals
    lower, upper, reduced = _binding(x, problem.lower, problem.upper, problem.cost + problem.slope * x - priced)
    rows, columns = np.flatnonzero((row_lower == 0) | (row_upper == 0)), np.flatnonzero(lower < upper)
    # Costs rebuilt from clean duals differ from the true ones only by noise, which would make the cone unbounded.
    cost = (priced + reduced)[columns]
    matrix = problem.matrix[rows][:, columns]
    cone = Problem(
        cost, 0 * cost, lower[columns], upper[columns], cost < -np.inf, matrix, row_lower[rows], row_upper[rows]
    )
    return cone, rows, columns


def _binding(value: Floats, lower: Floats, upper: Floats, dual: Floats) -> tuple[Floats, Floats, Floats]:
    """Return bounds on a direction (0 where a limit binds, else infinite), and the duals without sign errors."""
    at_lower, at_upper = value <= lower + AT_BOUND, value >= upper - AT_BOUND
    clean = dual.clip(np.where(at_upper, -np.inf, 0), np.where(at_lower, np.inf, 0))
    return np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf), clean
