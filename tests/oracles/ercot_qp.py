"""An exact solver of small convex QPs: a dense active-set method, started from a vertex."""

import numpy as np
from scipy.linalg import null_space

from oracles.lp import Solution


def minimise(program, objective, slopes):
    """Minimise `objective` plus, for each variable named in `slopes`, half its slope times its square."""
    start = program.minimise(objective)
    if not any(slopes.values()):
        return start
    names = list(program.bounds)
    x = np.array([start.values[name] for name in names])
    linear = np.array([objective.terms.get(name, 0.0) for name in names])
    slope = np.array([slopes.get(name, 0.0) for name in names])

    # Rows and bounds alike, as `left @ x <= right`.
    unit = np.eye(len(names))
    left = np.array([[row.left.terms.get(name, 0.0) for name in names] for row in program.rows.values()])
    left = np.vstack([left, -unit, unit])
    right = [-row.left.constant for row in program.rows.values()]
    right = np.array(
        right + [-low for low, _ in program.bounds.values()] + [high for _, high in program.bounds.values()]
    )
    equalities = [k for k, row in enumerate(program.rows.values()) if row.equality]
    active = independent(left, equalities + np.flatnonzero(right - left @ x < 1e-9).tolist())

    for _ in range(2000):
        active_rows = [k for k in active if k < len(program.rows)]
        bounds = [k for k in active if k >= len(program.rows)]
        free_variables, gradient, step = ~left[bounds].any(axis=0), linear + slope * x, np.zeros(len(x))
        step[free_variables], longest = descent(
            left[active_rows][:, free_variables], slope[free_variables], gradient[free_variables]
        )
        rate, blocking = left @ step, None
        for k in np.flatnonzero(rate > 1e-10 * max(1.0, abs(step).max())):
            room = max(right[k] - left[k] @ x, 0.0) / rate[k]
            if room < longest:
                longest, blocking = room, k
        x = x + longest * step
        if blocking is not None:
            active.append(blocking)
            continue
        duals = np.zeros(len(right))
        gradient = linear + slope * x
        duals[active_rows] = np.linalg.lstsq(left[active_rows][:, free_variables].T, gradient[free_variables])[0]
        duals[bounds] = left[bounds] @ (gradient - left[active_rows].T @ duals[active_rows])
        wrong = [k for k in active if k not in equalities and duals[k] > 1e-8]
        if not wrong:
            # These are the conditions of Karush, Kuhn and Tucker, so the answer does not depend on the path taken.
            assert (left @ x <= right + 1e-7).all()
            assert np.allclose(left[active] @ x, right[active], rtol=0, atol=1e-7)
            assert np.allclose(left.T @ duals, gradient, rtol=0, atol=1e-6)
            optimum = objective.constant + linear @ x + slope @ x**2 / 2
            by_row = dict(zip(program.rows, duals.tolist(), strict=False))
            return Solution(optimum, dict(zip(names, x.tolist(), strict=True)), by_row)
        active.remove(max(wrong, key=lambda k: duals[k]))
    raise AssertionError("the active set cycles")


def independent(left, candidates):
    """Return those of the candidate rows that do not follow from earlier ones."""
    chosen, basis = [], np.zeros((0, left.shape[1]))
    for k in candidates:
        rest = left[k] - basis.T @ (basis @ left[k])
        if np.linalg.norm(rest) > 1e-8:
            chosen.append(k)
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return chosen


def descent(active_rows, slope, gradient):
    """Return a step that keeps the active rows, and how many times it may be taken before the cost rises."""
    free = null_space(active_rows)
    curvature, axes = np.linalg.eigh(free.T @ (slope[:, None] * free))
    axes = free @ axes
    flat = curvature < 1e-10
    downhill = -axes[:, flat] @ (axes[:, flat].T @ gradient)
    if np.linalg.norm(downhill) > 1e-8:
        return downhill / np.linalg.norm(downhill), np.inf
    return -axes[:, ~flat] @ (axes[:, ~flat].T @ gradient / curvature[~flat]), 1.0
