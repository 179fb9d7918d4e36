"""A solved market, as a rule sees it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mkt.aliases import aliased
from mkt.model.market import Market
from mkt.model.program import Problem, Rows
from mkt.model.terms import Expression, Floats, elements

NAMING = ["constraint", "element", "contingency", "interval"]


@aliased("Solution")
class Solution:
    """Values of a market's variables. A trial solution, seen while rows are still being added, has no duals."""

    def __init__(self, market: Market, x: Floats, duals: Floats | None = None, stage: int = 0) -> None:
        self.market = market
        self.case = market.case
        self._x = x
        self._commitment = x
        self._duals = duals
        self._program = market._builder.program
        self._revision = self._program.revision
        self.stage = stage
        """For a trial: 0 in the relaxation, where rough rows will do; then one more for each exact dispatch."""

    @property
    def outdated(self) -> bool:
        """Whether some rule has added or withdrawn rows since this trial."""
        return self._program.revision > self._revision

    def value(self, terms: Expression | str) -> xr.DataArray:
        """Evaluate an expression, or the variables of a name."""
        cells, matrix, const = self.market._builder.linear(self.market[terms] if isinstance(terms, str) else terms)
        return cells.mask.copy(data=(matrix[:, : len(self._x)] @ self._x + const).reshape(cells.mask.shape))

    @cached_property
    def injection(self) -> xr.DataArray:
        """Net injection over (bus, interval)."""
        return self.market.injection._value(self._x)

    @cached_property
    def loss_and_hvdc(self) -> xr.DataArray:
        """The part of `injection` that is the network's own doing."""
        return self.market.injection._carried._value(self._x)

    @cached_property
    def local_price(self) -> xr.DataArray:
        """What limits on local injections add to bus prices. It is not part of the worth of what is carried."""
        assert self._duals is not None, "a trial has no shadow prices"
        weights = self._program.weights("local", self.injection.size)
        return self.market.injection._labelled(np.asarray(weights.T @ self._duals) / self.case.horizon.hours)

    @cached_property
    def awards(self) -> xr.DataArray:
        """Awards over (product, resource, interval)."""
        return self.market.supply._value(self._x)

    @cached_property
    def objective(self) -> xr.DataArray:
        """Costs and penalties over `interval`. Whatever has no interval counts in the first."""
        program, x = self._program, self._x
        spent = (program.cost + program.slope * x / 2) * x
        total = np.bincount(program.intervals() - 1, spent, self.case.horizon.count)
        return xr.DataArray(total + self.market._builder.constant_cost, coords=[self.case.horizon.intervals])

    @property
    def penalty_cost(self) -> float:
        """What all violations cost."""
        return float(self._program.cost[self._program.penalty] @ self._x[self._program.penalty])

    def rows(self, name: str) -> pd.DataFrame:
        """Return the labels of the constraints of a name, with their `shadow_price` and `violation`.

        The shadow price of an inequality is what one more MW of room saves per hour, so it is never negative. That
        of an equation is the cost of raising its right side.
        """
        parts = [self._describe(block) for block in self._program.rows if block.name == name]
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

        The factor is how much one MW more at each `bus` loads the constraint. The labels are those of a result.
        """
        assert self._duals is not None, "a trial has no shadow prices"
        buses, count = self.case.labels("bus"), self.case.horizon.count
        labels, factors = [pd.DataFrame(columns=[*NAMING, "shadow_price"])], [np.zeros((0, len(buses)))]
        for block in self._program.rows:
            dual = self._duals[block.span] / self.case.horizon.hours
            priced = np.flatnonzero(np.abs(dual) > 1e-6)
            if len(priced) and "injection" in block.weights and block.part == "congestion" and not block.defining:
                rows, weights = block.labels.iloc[priced], block.weights["injection"][priced].tocoo()
                named = rows.assign(constraint=block.name, element=elements(rows)).reindex(columns=NAMING)
                labels.append(named.assign(shadow_price=np.abs(dual[priced])))
                factors.append(np.zeros((len(priced), len(buses))))
                factors[-1][weights.row, weights.col // count] = -np.sign(dual[priced])[weights.row] * weights.data
        table = pd.concat(labels, ignore_index=True).astype({"interval": int, "shadow_price": float})
        found = xr.Dataset({name: ("row", table[name].to_numpy()) for name in table}).set_coords(NAMING)
        return found.assign(factor=xr.DataArray(np.vstack(factors), dims=("row", "bus"), coords={"bus": buses}))

    def _describe(self, block: Rows) -> pd.DataFrame:
        lower, upper = self._program.row_lower[block.span], self._program.row_upper[block.span]
        activity = self._activity[block.span]
        dual = np.nan if self._duals is None else self._duals[block.span] / self.case.horizon.hours
        signed = lower == upper
        return block.labels.assign(
            shadow_price=np.where(signed, dual, np.abs(dual)),
            violation=np.maximum(np.maximum(lower - activity, activity - upper), 0),
        )

    @cached_property
    def _activity(self) -> Floats:
        """The value of each row without the slacks that soften it."""
        x = np.pad(self._x, (0, self._program.width - len(self._x)))
        for block in self._program.columns:
            if block.penalty and "row" in block.cells.dims:
                x[block.span] = 0
        return np.asarray(self._program.problem().matrix @ x)


@dataclass
class Prices:
    """The prices that will be published. A rule may replace `lmp` and `product`.

    Whatever then separates `lmp` from the sum of its three parts is published as `adjustment`.
    """

    lmp: xr.DataArray
    energy: xr.DataArray
    congestion: xr.DataArray
    loss: xr.DataArray
    product: xr.DataArray
    """Over (product, region, interval); NaN where no requirement sets a price."""
    _payments: list[Expression] = field(default_factory=list)
    _changes: list[tuple[str, xr.DataArray, xr.DataArray]] = field(default_factory=list)
    """By how much each rule changed `lmp` and `product`."""

    def pay(self, rate: Expression) -> None:
        """Pay resources an amount per hour, on top of what their energy and awards earn at these prices.

        It is a price times their variables, so that settlement also knows what another schedule would have earned.
        """
        if not {"resource", "interval"} <= set(rate.const.dims):
            raise ValueError("a payment needs the dimensions resource and interval")
        self._payments.append(rate)


@dataclass(frozen=True)
class PricedPoint:
    """The optimum at which prices are duals, and how each column follows a little less demand."""

    problem: Problem
    x: Floats
    response: Floats


@dataclass(frozen=True)
class PricingRun:
    """The problem whose duals are the prices."""

    objective: float
    gap: float = 0.0
    """The share of the objective by which other prices could leave less lost opportunity."""
    of_schedule: bool = False
    """Whether it is the dispatch that is published."""
    point: PricedPoint | None = None
    """None where the prices come from mixing best responses."""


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
    _pricing: PricingRun
