"""A built model with its solution, and what the engine returns for one pass."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mkt.model.built import BuiltModel
from mkt.model.prices import Prices
from mkt.model.program import Problem, Rows
from mkt.model.terms import Expression, Floats


class SolvedModel:
    """Values of the columns, and duals of the rows once they are priced. `commitment` has the indicators rounded."""

    def __init__(
        self, model: BuiltModel, x: Floats, duals: Floats | None = None, commitment: Floats | None = None
    ) -> None:
        self.model, self.program, self.case = model, model.program, model.case
        self.x, self.commitment, self._duals = x, x if commitment is None else commitment, duals

    @property
    def duals(self) -> Floats:
        assert self._duals is not None, "a trial has no shadow prices"
        return self._duals

    def value(self, terms: Expression | str) -> xr.DataArray:
        cells, matrix, const = self.model.linear(self.model.named[terms] if isinstance(terms, str) else terms)
        return cells.mask.copy(data=(matrix[:, : len(self.x)] @ self.x + const).reshape(cells.mask.shape))

    @cached_property
    def injection(self) -> xr.DataArray:
        return self.model.injection.value(self.x)

    @cached_property
    def awards(self) -> xr.DataArray:
        return self.model.supply.value(self.x)

    def describe(self, block: Rows) -> pd.DataFrame:
        """Return the labels of some rows, with their `shadow_price` and `violation`."""
        lower, upper = self.program.row_lower[block.span], self.program.row_upper[block.span]
        activity = self.activity[block.span]
        dual = np.nan if self._duals is None else self._duals[block.span] / self.case.horizon.hours
        return block.labels.assign(
            shadow_price=np.where(lower == upper, dual, np.abs(dual)),
            violation=np.maximum(np.maximum(lower - activity, activity - upper), 0),
        )

    @cached_property
    def activity(self) -> Floats:
        """The value of each row without the slacks that soften it."""
        x = np.pad(self.x, (0, self.program.width - len(self.x)))
        for block in self.program.columns:
            if block.penalty and "row" in block.cells.dims:
                x[block.span] = 0
        return np.asarray(self.program.problem().matrix @ x)


@dataclass(frozen=True)
class PricingOptimum:
    """The optimum at which prices are duals, and each column's sensitivity to a little less demand."""

    problem: Problem
    x: Floats
    sensitivity: Floats


@dataclass(frozen=True)
class PricingRun:
    """The problem whose duals are the prices."""

    objective: float
    gap: float = 0.0
    """The share of the objective by which other prices could leave less lost opportunity cost."""
    of_schedule: bool = False
    """Whether it is the dispatch that is published."""
    point: PricingOptimum | None = None
    """None where the prices come from column generation."""


@dataclass(frozen=True)
class ClearedModel:
    """A schedule with its prices and its proved bound."""

    solved: SolvedModel
    problem: Problem
    """What the schedule was chosen from: the program, with whatever the pass held fixed."""
    objective: float
    bound: float
    optimal: bool
    step_error: float
    pricing: PricingRun
    prices: Prices
    payments: list[Expression]
    """What rules give to `Prices.pay`."""
    price_changes: list[tuple[str, xr.DataArray, xr.DataArray]] = field(default_factory=list)
    """By how much each rule changed the LMPs and the product prices."""
