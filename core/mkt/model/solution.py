"""A solved market, as a rule sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mkt.aliases import aliased
from mkt.model.market import Market
from mkt.model.prices import Prices
from mkt.model.solved import SolvedModel
from mkt.model.terms import Expression, element_names

NAMING = ["constraint", "element", "contingency", "interval"]


@aliased("Solution")
class Solution:
    """Values of a market's variables. A trial solution, seen while rows are still being added, has no duals."""

    def __init__(self, market: Market, solved: SolvedModel, stage: int = 0) -> None:
        self.market = market
        self.case = market.case
        self._solved, self._model, self._program, self._x = solved, solved.model, solved.program, solved.x
        self._revision = self._program.revision
        self.stage = stage
        """For a trial: 0 in the relaxation, where rough rows will do; then one more for each exact dispatch."""

    @property
    def outdated(self) -> bool:
        """Whether some rule has added or withdrawn rows since this trial."""
        return self._program.revision > self._revision

    def value(self, terms: Expression | str) -> xr.DataArray:
        """Evaluate an expression, or the variables of a name."""
        return self._solved.value(terms)

    @cached_property
    def injection(self) -> xr.DataArray:
        """Net injection over (bus, interval)."""
        return self._solved.injection

    @cached_property
    def loss_and_hvdc(self) -> xr.DataArray:
        """The part of `injection` that is losses and HVDC flows."""
        return self._model.loss_and_hvdc.value(self._x)

    @cached_property
    def local_price(self) -> xr.DataArray:
        """What limits on local injections add to bus prices. Losses and HVDC flows are not valued at it."""
        weights = self._program.weights("local", self.injection.size)
        return self._model.injection.labelled(np.asarray(weights.T @ self._solved.duals) / self.case.horizon.hours)

    @cached_property
    def awards(self) -> xr.DataArray:
        """Awards over (product, resource, interval)."""
        return self._solved.awards

    @cached_property
    def objective(self) -> xr.DataArray:
        """Costs and penalties over `interval`. Whatever has no interval counts in the first."""
        program, x = self._program, self._x
        spent = (program.cost + program.slope * x / 2) * x
        total = np.bincount(program.intervals() - 1, spent, self.case.horizon.count)
        return xr.DataArray(total + self._model.constant_cost, coords=[self.case.horizon.intervals])

    @property
    def penalty_cost(self) -> float:
        """What all violations cost."""
        return float(self._program.cost[self._program.penalty] @ self._x[self._program.penalty])

    def rows(self, name: str) -> pd.DataFrame:
        """Return the labels of the constraints of a name, with their `shadow_price` and `violation`.

        The shadow price of an inequality is what one more MW of room saves per hour, so it is never negative. That
        of an equation is the cost of raising its right side.
        """
        parts = [self._solved.describe(block) for block in self._program.rows if block.name == name]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["shadow_price", "violation"])

    def duals(self, name: str, like: xr.DataArray) -> xr.DataArray:
        """Return the shadow prices of a name's constraints over the dimensions of `like`, summed over any others."""
        rows, total = self.rows(name), np.zeros(like.shape)
        if len(rows):
            at = np.array([like.get_index(dim).get_indexer(pd.Index(rows[dim])) for dim in like.dims])
            known = (at >= 0).all(axis=0)
            np.add.at(total, tuple(at[:, known]), rows["shadow_price"].to_numpy()[known])
        return like.copy(data=total)

    def congestion(self) -> xr.Dataset:
        """Return the constraints that make congestion prices, along `row`, with their `shadow_price` and `factor`.

        The factor is the shift factor (PTDF) of each `bus` on the constraint. The labels are those of a result.
        """
        buses, count = self.case.labels("bus"), self.case.horizon.count
        labels, factors = [pd.DataFrame(columns=[*NAMING, "shadow_price"])], [np.zeros((0, len(buses)))]
        for block in self._program.rows:
            dual = self._solved.duals[block.span] / self.case.horizon.hours
            priced = np.flatnonzero(np.abs(dual) > 1e-6)
            if len(priced) and "injection" in block.weights and block.part == "congestion" and not block.defining:
                rows, weights = block.labels.iloc[priced], block.weights["injection"][priced].tocoo()
                named = rows.assign(constraint=block.name, element=element_names(rows)).reindex(columns=NAMING)
                labels.append(named.assign(shadow_price=np.abs(dual[priced])))
                factors.append(np.zeros((len(priced), len(buses))))
                factors[-1][weights.row, weights.col // count] = -np.sign(dual[priced])[weights.row] * weights.data
        table = pd.concat(labels, ignore_index=True).astype({"interval": int, "shadow_price": float})
        found = xr.Dataset({name: ("row", table[name].to_numpy()) for name in table}).set_coords(NAMING)
        return found.assign(factor=xr.DataArray(np.vstack(factors), dims=("row", "bus"), coords={"bus": buses}))


@dataclass(frozen=True, eq=False)
class Clearing:
    """The outcome of one pass."""

    solution: Solution
    prices: Prices
    objective: float
    bound: float
    optimal: bool
    """Whether the objective is within the gap that was asked for."""
    step_error: float
    """The most by which the piecewise-linear form of quadratic costs understated a schedule's cost in the SCUC."""
