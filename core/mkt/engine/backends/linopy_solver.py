"""Solve a MILP through linopy, with a solver other than HiGHS such as Gurobi, CPLEX or SCIP."""

import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from mkt.engine.backends.highs import SolveStatus
from mkt.engine.backends.quadratic import outer_approximation
from mkt.engine.options import Options
from mkt.engine.solvers import SOLVERS
from mkt.errors import NoScheduleError
from mkt.model.export import linear_expression, padded_terms
from mkt.model.expressions import expression
from mkt.model.program import Problem
from mkt.model.terms import Floats, Ints

FEASIBILITY_TOLERANCE = 1e-4


class LinopySolver:
    """Has the MILP interface of `HighsSolver`. Quadratic costs are replaced by their tangents at `points`."""

    def __init__(self, problem: Problem, points: Floats, options: Options, gap: float) -> None:
        self._width, self._problem = len(problem.cost), outer_approximation(problem, points)
        self._name, self._threads, self._gap = options.solver, options.threads, gap
        self.quadratic = np.flatnonzero(problem.slope)
        self.has_solution, self.x = False, np.zeros(0)
        self.objective, self.bound = math.inf, -math.inf

    def solve(self, seconds: float) -> SolveStatus:
        if seconds <= 0:
            return SolveStatus.STOPPED
        names = SOLVERS[self._name]
        given = {names.gap: self._gap, names.seconds: seconds, names.threads: self._threads}
        options: dict[str, Any] = names.quiet | {
            name: value for name, value in given.items() if name and math.isfinite(value)
        }
        with linopy.options, _suppress_output():
            linopy.options["semantics"] = "v1"
            model, labels = _to_linopy(self._problem)
            try:
                _, condition = model.solve(self._name, progress=False, **options)
            except MemoryError:
                raise
            except Exception as error:  # Each solver has errors of its own, for a licence above all.
                raise NoScheduleError(f"The solver {self._name} failed: {error}") from error
        if condition in ("infeasible", "infeasible_or_unbounded"):
            return SolveStatus.INFEASIBLE
        self._read_solution(model, labels, optimal=condition == "optimal")
        return SolveStatus.OPTIMAL if condition == "optimal" else SolveStatus.STOPPED

    def _read_solution(self, model: linopy.Model, labels: Ints, *, optimal: bool) -> None:
        """Read the solution and check its feasibility: linopy may report success for a run that found none."""
        problem, x = self._problem, np.full(labels.max() + 1, np.nan)
        for _, variable in model.variables.items():
            if "solution" in variable.data:
                x[variable.labels.to_numpy()] = variable.data["solution"].to_numpy()
        x = x[labels][:-1]
        activity = problem.matrix @ x
        tolerance = FEASIBILITY_TOLERANCE * (1 + abs(problem.matrix) @ np.abs(x))
        self.has_solution = bool(
            (np.abs(activity - activity.clip(problem.row_lower, problem.row_upper)) <= tolerance).all()
        )
        if self.has_solution:
            self.x, self.objective = x[: self._width], problem.objective(x)
            if optimal and not math.isclose(self.objective, model.objective.value or 0, rel_tol=1e-6, abs_tol=1e-4):
                raise NoScheduleError(f"The solver {self._name} reports a cost that is not that of its schedule.")
        self.bound = _dual_bound(model)
        if self.bound == -math.inf and optimal and self.has_solution:
            self.bound = self.objective - self._gap * abs(self.objective) / (1 - self._gap)


def _dual_bound(model: linopy.Model) -> float:
    solver: Any = model.solver
    if hasattr(solver.solver_model, "getDualbound"):  # linopy does not pass on SCIP's.
        return float(solver.solver_model.getDualbound())
    bound = solver.report.dual_bound if solver.report else None
    return -math.inf if bound is None else float(bound)


def _to_linopy(problem: Problem) -> tuple[linopy.Model, Ints]:
    """Return a linopy model and its columns' labels. An extra column, fixed at 1, carries the constant cost."""
    model, labels = linopy.Model(), np.zeros(len(problem.cost) + 1, np.intp)
    lower, upper, integer = np.append(problem.lower, 1), np.append(problem.upper, 1), np.append(problem.integer, False)
    for name, integral in (("continuous", False), ("integer", True)):
        if len(at := pd.Index(np.flatnonzero(integer == integral), name=f"{name}_column")):
            bounds = xr.DataArray(lower[at], coords=[at]), xr.DataArray(upper[at], coords=[at])
            labels[at] = model.add_variables(*bounds, name=name, integer=integral).labels.to_numpy()
    model.add_objective(linear_expression(model, xr.DataArray(0.0), np.append(problem.cost, problem.offset), labels))
    terms, equal = np.diff(problem.matrix.indptr), problem.row_lower == problem.row_upper
    # linopy pads every row of a block to the longest, so rows of similar length share a block.
    length = np.where(terms > 0, np.ceil(np.log2(terms.clip(min=1))), -1)
    sides = ("=", problem.row_lower, equal), (">=", problem.row_lower, ~equal), ("<=", problem.row_upper, ~equal)
    for sign, right, chosen in sides:
        for like in np.unique(length[length >= 0]):
            if len(rows := np.flatnonzero(chosen & np.isfinite(right) & (length == like))):
                const = xr.DataArray(right[rows], coords=[pd.Index(rows, name=f"row_{len(model.constraints)}")])
                left = expression(model, 0 * const, *padded_terms(problem.matrix[rows], labels))
                model.add_constraints(left.to_constraint(sign, const))
    return model, labels


@contextmanager
def _suppress_output() -> Iterator[None]:
    """Redirect file descriptor 1. Solvers write to it directly, and standard output is for the result only."""
    logger = logging.getLogger("linopy")
    sys.stdout.flush()
    level, saved_stdout, devnull = logger.level, os.dup(1), os.open(os.devnull, os.O_WRONLY)
    logger.setLevel(logging.CRITICAL)
    os.dup2(devnull, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved_stdout, 1)
        os.close(saved_stdout)
        os.close(devnull)
        logger.setLevel(level)
