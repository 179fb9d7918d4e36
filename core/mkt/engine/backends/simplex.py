"""A small linear program that stays inside HiGHS, to be solved thousands of times with little changed."""

import math
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sparse
from highspy import simplex_constants

from mkt.model.program import Problem
from mkt.model.terms import Floats, Ints

Status = highspy.HighsModelStatus
DUAL, PRIMAL = int(simplex_constants.kSimplexStrategyDual), int(simplex_constants.kSimplexStrategyPrimal)
DEVEX = int(simplex_constants.kSimplexEdgeWeightStrategyDevex)
OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": DEVEX,
}
BY_ROW, MINIMISE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)


class Simplex:
    """Unlike a session it has no integers, slopes, callbacks or thread, which would cost more than its solves.

    Call `solve` within `session.run_aside`.
    """

    def __init__(self, problem: Problem) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._method, self._growing = DUAL, False
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        matrix, (height, width) = problem.matrix, problem.matrix.shape
        self._every = np.arange(width, dtype=np.int32)
        self._highs.passModel(
            *(width, height, matrix.nnz, BY_ROW, MINIMISE, problem.offset),
            *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, 0 * self._every),
        )

    def set_costs(self, cost: Floats) -> None:
        """Change the costs of the first columns."""
        self._highs.changeColsCost(len(cost), self._every[: len(cost)], cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        self._use(PRIMAL if self._growing else DUAL)

    def add_columns(self, cost: Floats, entries: sparse.csc_array) -> None:
        """Add columns that are not negative."""
        self._growing = True
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        places = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
        self._highs.addCols(len(cost), cost, *bounds, entries.nnz, *places, entries.data)

    def _use(self, method: int) -> None:
        if method != self._method:
            self._highs.setOptionValue("simplex_strategy", method)
            self._method = method

    def solve(self) -> float:
        """Return the least cost: infinite if there is no point, minus that if it has no floor, NaN on a failure."""
        self._highs.run()
        if (status := self._highs.getModelStatus()) not in (Status.kOptimal, Status.kInfeasible, Status.kUnbounded):
            self._highs.clearSolver()
            self._use(DUAL)
            self._highs.run()
            status = self._highs.getModelStatus()
        # New costs and columns leave the basis feasible, and new bounds leave it optimal.
        self._use(PRIMAL)
        if status == Status.kOptimal:
            return float(self._highs.getObjectiveValue())
        return {Status.kInfeasible: math.inf, Status.kUnbounded: -math.inf}.get(status, math.nan)

    @property
    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)
