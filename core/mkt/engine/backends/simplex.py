"""A small LP that stays loaded in HiGHS for thousands of warm-started simplex solves."""

import math
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sparse
from highspy import simplex_constants

from mkt.model.program import Problem
from mkt.model.terms import Floats, Ints

ModelStatus = highspy.HighsModelStatus
DUAL, PRIMAL = int(simplex_constants.kSimplexStrategyDual), int(simplex_constants.kSimplexStrategyPrimal)
DEVEX = int(simplex_constants.kSimplexEdgeWeightStrategyDevex)
OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": DEVEX,
}
BY_ROW, MINIMISE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)


class WarmStartedLP:
    """An LP without `HighsSolver`'s integers, quadratic costs, callbacks and thread, which cost more than a solve.

    Call `solve` inside `highs.run_in_threads`.
    """

    def __init__(self, problem: Problem) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._strategy, self._has_added_columns = DUAL, False
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        matrix, (height, width) = problem.matrix, problem.matrix.shape
        self._all_columns = np.arange(width, dtype=np.int32)
        integrality = np.full(width, int(highspy.HighsVarType.kContinuous), np.int32)
        self._highs.passModel(
            *(width, height, matrix.nnz, BY_ROW, MINIMISE, problem.offset),
            *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integrality),
        )

    def set_costs(self, cost: Floats) -> None:
        """Change the costs of the first columns."""
        self._highs.changeColsCost(len(cost), self._all_columns[: len(cost)], cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        self._set_strategy(PRIMAL if self._has_added_columns else DUAL)

    def add_columns(self, cost: Floats, entries: sparse.csc_array) -> None:
        """Add non-negative columns."""
        self._has_added_columns = True
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        places = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
        self._highs.addCols(len(cost), cost, *bounds, entries.nnz, *places, entries.data)

    def _set_strategy(self, strategy: int) -> None:
        if strategy != self._strategy:
            self._highs.setOptionValue("simplex_strategy", strategy)
            self._strategy = strategy

    def solve(self) -> float:
        """Return the optimal objective: inf if the LP is infeasible, -inf if unbounded, NaN if the solver fails."""
        self._highs.run()
        if (status := self._highs.getModelStatus()) not in (
            ModelStatus.kOptimal,
            ModelStatus.kInfeasible,
            ModelStatus.kUnbounded,
        ):
            self._highs.clearSolver()
            self._set_strategy(DUAL)
            self._highs.run()
            status = self._highs.getModelStatus()
        # New costs and columns keep the basis primal feasible. New bounds keep it dual feasible.
        self._set_strategy(PRIMAL)
        if status == ModelStatus.kOptimal:
            return float(self._highs.getObjectiveValue())
        return {ModelStatus.kInfeasible: math.inf, ModelStatus.kUnbounded: -math.inf}.get(status, math.nan)

    @property
    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)
