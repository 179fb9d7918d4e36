"""Choose among optimal duals: those that price the last MW served.

When demand sits exactly on a step, many duals are optimal and a solver returns any of them. Near the optimum only the
binding limits matter, so a small LP over them finds the cheapest response to slightly less demand. Its duals are
optimal for the dispatch too, and there is no small number to tune.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.backends.highs import Outcome, Session
from mkt.errors import NoScheduleError
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

AT_BOUND = 1e-6
# The response scales with the move, so any size gives the same duals. This one is far above the solver's tolerances.
MOVE = 100.0


@dataclass(frozen=True)
class ChosenDuals:
    duals: Floats
    undefined: Bools
    """The moves that are feasible in neither direction: no price exists there."""
    response: Floats | None = None
    """How each column follows the moves. Those that follow are the marginal ones."""


def last_mw_duals(problem: Problem, x: Floats, duals: Floats, moves: sparse.csc_array, penalty: Bools) -> ChosenDuals:
    """Return the duals that value the moves least. Each column of `moves` is what less demand does to the rows.

    A move that is infeasible, or that would start a penalty, is made the other way: it prices the next MW. The last
    move only eases limits, so any penalty that it starts is the cheaper choice.
    """
    cone, rows, columns = tangent_cone(problem, x, duals)
    moves = sparse.csc_array(moves.tocsr()[rows])
    count, width = moves.shape[1], len(columns)
    at = width + np.arange(count)
    session, reward = Session(with_moves(cone, moves)), reward_for_moving(cone, duals)
    session.expect_little_work()
    unpaid = penalty[columns] & (x[columns] <= AT_BOUND)
    way = np.ones(count)
    while True:
        session.change_columns(at, -reward * way, MOVE * way.clip(max=0), MOVE * way.clip(min=0))
        if session.solve() is not Outcome.OPTIMAL:
            raise NoScheduleError("The pricing run did not end optimal. Look for numbers of extreme size in the case.")
        response = session.x
        failed = response[at] * way < MOVE * np.abs(way) * (1 - 1e-6)
        started = abs(cone.matrix) @ (1.0 * (unpaid & (response[:width] > AT_BOUND)))
        failed[:-1] |= ((way > 0) & (abs(moves).T @ started > 0))[:-1]
        if not failed.any():
            break
        # Moves that are forced off are settled last: turning the others may free them.
        turn = failed & (way > 0)
        way = np.where(turn, -1.0, way) if turn.any() else np.where(failed, 0.0, way)
    chosen, followed = np.zeros(len(duals)), np.zeros(len(x))
    chosen[rows], followed[columns] = session.duals, response[:width] / MOVE
    return ChosenDuals(chosen, way == 0, followed)


def with_moves(cone: Problem, moves: sparse.csc_array) -> Problem:
    """Add a column for each move, fixed at 0 for now."""
    zeros, width = np.zeros(moves.shape[1]), len(cone.cost) + moves.shape[1]
    return replace(
        cone,
        cost=np.append(cone.cost, zeros),
        slope=np.zeros(width),
        lower=np.append(cone.lower, zeros),
        upper=np.append(cone.upper, zeros),
        integer=np.zeros(width, bool),
        matrix=sparse.csr_array(sparse.hstack([cone.matrix, moves], format="csr")),
    )


def reward_for_moving(cone: Problem, duals: Floats) -> float:
    """Return a reward far above any price, so that a move is made in full wherever it can be."""
    return float(1e3 * max(np.abs(cone.cost).max(initial=0), np.abs(duals).max(initial=0), 1.0))


def tangent_cone(problem: Problem, x: Floats, duals: Floats) -> tuple[Problem, np.ndarray, np.ndarray]:
    """Return the problem in changes from `x`, with the rows and columns that it keeps."""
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
    """Return bounds on a change, 0 where a limit binds and else infinite, and the duals with their noise removed."""
    at_lower, at_upper = value <= lower + AT_BOUND, value >= upper - AT_BOUND
    clean = dual.clip(np.where(at_upper, -np.inf, 0), np.where(at_lower, np.inf, 0))
    return np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf), clean
