"""The market as a rule sees it while the model is built."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.aliases import aliased
from mkt.case.penalty import Penalty
from mkt.model.builder import WAIVED, Builder
from mkt.model.built import LinearSum
from mkt.model.flows import add_flows
from mkt.model.shared import Injection, SharedCapacity, Supply
from mkt.model.softening import PenaltyTerms, RowMask, RowPrices, Side, Softening
from mkt.model.terms import Expression, Values, Where, check_no_nan

PRICE_TOLERANCE = 1e-9


@aliased("Market")
class Market:
    """The model of one clearing. Rules write linopy algebra; the market checks it and keeps who owns what.

    Quantities are MW and costs are per hour, whatever the length of an interval.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder, self._model, self._named = builder, builder.model, builder.model.named
        self.case = builder.case
        self.sequential = builder.model.sequential
        """Whether the intervals are cleared in turn, each from where the last one ended."""
        headroom, footroom = self._resource_sum("headroom"), self._resource_sum("footroom")
        self.injection = Injection(builder)
        self.supply = Supply(builder)
        self.headroom = SharedCapacity(builder, headroom)
        self.footroom = SharedCapacity(builder, footroom)
        self.ramp_up = SharedCapacity(builder, self._resource_sum("ramp_up"), within=headroom)
        self.ramp_down = SharedCapacity(builder, self._resource_sum("ramp_down"), within=footroom)
        self.stored_energy = SharedCapacity(builder, self._resource_sum("stored_energy"))
        self.storage_space = SharedCapacity(builder, self._resource_sum("storage_space"))

    def _resource_sum(self, name: str) -> LinearSum:
        return LinearSum(self.case, name, ("resource", "interval"))

    def __getitem__(self, name: str) -> Any:
        """Return the variables, expression or array that a rule has named."""
        return self._named[name]

    def get(self, name: str, default: Any = None) -> Any:
        """Return what a rule has named, or `default` if no active rule has."""
        return self._named[name] if name in self._named else default  # noqa: SIM401

    def define(self, name: str, value: object) -> None:
        """Name an expression or array for other rules, or anything that a rule must keep with this market."""
        self._named.define(name, value)

    def define_lazily(self, name: str, make: Callable[[], object]) -> None:
        """Name something that is made only if another rule asks for it."""
        self._named.define(name, None, make)

    def link(self, members: xr.DataArray) -> None:
        """Say which resources each label of another dimension belongs to, as a plant does to its configurations.

        Variables, constraints and costs over that dimension are then theirs, and they self-schedule together.
        """
        self._model.owners.link(members)

    @cached_property
    def flow(self) -> Expression:
        """Flows over (branch, interval). The first use adds the B-theta formulation, which prices them."""
        return add_flows(self._builder)

    def add_variables(
        self,
        name: str,
        lower: Values = 0.0,
        upper: Values = np.inf,
        *,
        where: Where = True,
        otherwise: Values = 0.0,
        integer: bool = False,
    ) -> Expression:
        """Declare variables over the dimensions of the arguments. Where there is none, the value is `otherwise`."""
        self._named.check_free(name)
        terms = self._builder.variables(name, lower, upper, where, otherwise, integer=integer)
        self.define(name, terms)
        return terms

    def add_indicators(self, name: str, where: xr.DataArray) -> Expression:
        """Declare binaries that have no cost and only choose which limits apply. No two may be in one constraint.

        Unlike other integers, each stays free in the pricing run unless the dispatch would then split it.
        """
        self._named.check_free(name)
        self.define(name, terms := self._builder.variables(name, 0.0, 1.0, where, 0.0, indicator=True))
        return terms

    def add_blocks(self, name: str, curves: xr.Dataset, sign: Values = 1.0, *, where: Where = True) -> Expression:
        """Declare the MW cleared in each block of some curves, and charge for them. With `sign` -1 they are bids."""
        width = (curves["to_mw"] - curves["from_mw"]).where(where, 0)
        blocks = self.add_variables(name, upper=width, where=width > 0)
        self.add_cost(blocks * (sign * curves["from_price"]))
        rise = sign * (curves["to_price"] - curves["from_price"])
        if (sloped := (width > 0) & (rise > PRICE_TOLERANCE)).any():
            self.add_quadratic_cost(blocks, (rise / width.where(sloped)).fillna(0))
        return blocks

    def add_slack(self, name: str, penalty: Penalty, up_to: xr.DataArray) -> Expression:
        """Declare a violation of at most `up_to` MW, paid for at `penalty` and reported under `name`."""
        self._named.check_free(name)
        widths, prices = (xr.DataArray(values, dims="step") for values in (penalty.widths, penalty.prices))
        below = xr.DataArray([0.0, *np.cumsum(penalty.widths)[:-1]], dims="step")
        room = (up_to - below).clip(max=widths)
        steps = self._builder.variables(name, 0.0, room, room > 0, 0.0, penalty=True)
        self.add_cost(steps * prices)
        self.define(name, total := steps.sum("step"))
        return total

    def add_constraints(
        self, name: str, constraint: Any, *, where: Where = True, unit: str = "MW", elastic: bool = False
    ) -> None:
        """Add a comparison such as `energy <= limit`. A row whose bound is infinite is left out; no other is.

        `unit` is that of its two sides, for messages. In a sequential pass, an `elastic` constraint is relaxed by the
        least amount that makes an interval feasible.
        """
        self._builder.add(name, self._builder.draft(constraint, where), unit, elastic=elastic)

    def add_definition(self, name: str, equation: Any, *, where: Where = True) -> None:
        """Add an equation that only says what a variable is. It limits nothing, so the result does not list it."""
        self._builder.add(name, replace(self._builder.draft(equation, where), defining=True))

    def added(self, name: str) -> pd.DataFrame:
        """Return the labels of the constraints of this name that are in the model so far."""
        return self._builder.labels(name)

    def withdraw(self, name: str, which: RowMask) -> None:
        """Take back some constraints of this name, as when a new linearisation replaces them."""
        self._builder.check_not_cleared()
        program = self._builder.program
        for block in program.rows:
            if block.name == name:
                program.withdraw(block.start + np.flatnonzero(which(block.labels)))

    def add_cost(self, rate: Expression | xr.DataArray, *, where: Where = True) -> None:
        """Add a cost per hour, summed over all its dimensions, of which `interval` must be one."""
        if "interval" not in rate.coords:
            raise ValueError("a cost per hour needs the dimension interval: for a one-off cost use add_event_cost")
        self._add_cost(rate, where, self.case.horizon.hours)

    def add_event_cost(self, amount: Expression | xr.DataArray, *, where: Where = True) -> None:
        """Add a cost per event, such as a start-up cost, which does not scale with the interval's length."""
        self._add_cost(amount, where, 1.0)

    def _add_cost(self, terms: Expression | xr.DataArray, where: Where, scale: float) -> None:
        cells, matrix, const = self._model.linear(terms, where)
        by_interval = np.zeros(self.case.horizon.count)
        if const.any():
            interval, owner = (
                cells.take(cells.mask.coords.get("interval", 1)) - 1,
                self._model.owners.resource_of(cells),
            )
            np.add.at(by_interval, interval, scale * const)
            owned = owner >= 0
            np.add.at(self._model.resource_constant_cost, (owner[owned], interval[owned]), scale * const[owned])
        self._builder.charge(matrix.indices.astype(np.intp), scale * matrix.data, const=by_interval)

    def add_quadratic_cost(self, variables: Expression, slope: xr.DataArray) -> None:
        """Add the cost per hour slope x^2 / 2 of bounded variables x, whose price so rises by `slope` for each MW."""
        cells, matrix, _ = self._model.linear(variables, slope != 0)
        slopes, program = check_no_nan(cells.take(slope), cells), self._builder.program
        bounded = np.isfinite(program.upper[matrix.indices] - program.lower[matrix.indices]).all()
        if not (bounded and (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all() and (slopes > 0).all()):
            raise ValueError(
                "a quadratic cost needs plain variables with finite bounds, and slopes that are not negative"
            )
        self._builder.charge(matrix.indices.astype(np.intp), 0 * slopes, slopes * self.case.horizon.hours)

    def relax_in_pricing(self, integers: Expression, *, where: Where = True, may_rise: Where = True) -> None:
        """Relax the integrality of some variables in the pricing run. Unless one `may_rise`, its schedule caps it."""
        cells, matrix, _ = self._model.linear(integers, where)
        rising, program = np.repeat(cells.take(may_rise), np.diff(matrix.indptr)), self._builder.program
        if not program.integer[matrix.indices].all():
            raise ValueError("only integer variables can be relaxed: the others are continuous already")
        program.relaxed_in_pricing += [(matrix.indices[rising == way].astype(np.intp), way) for way in (False, True)]

    def share_ties(self, cleared: Expression, curves: xr.Dataset, *, where: Where = True) -> None:
        """Among the cheapest schedules, prefer one in which flat blocks of one price clear equal fractions.

        `cleared` is the MW in each `block` of the curves. Those tied differ only in `resource` and `block`.
        """
        size, price = curves["to_mw"] - curves["from_mw"], curves["from_price"]
        flat = (size > 0) & (abs(curves["to_price"] - price) <= PRICE_TOLERANCE) & where
        cells, matrix, const = self._model.linear(cleared, flat)
        if len(cells):
            keys = cells.labels.drop(columns="block").assign(price=cells.take(price).round(9) + 0.0)
            program = self._builder.program
            program.ties = program.ties.with_blocks(matrix, const, cells.take(size), keys)

    def add_tie_cost(self, terms: Expression, *, where: Where = True, first: bool = False) -> None:
        """Among the schedules that are still tied, prefer the one with the least sum of these. No price moves.

        A cost that comes `first` goes before equal fractions.
        """
        self._builder.check_not_cleared()
        _, matrix, _ = self._model.linear(terms, where)
        program = self._builder.program
        program.ties = program.ties.with_cost(matrix.sum(axis=0), first=first)
        program.revision += bool(matrix.nnz)

    def soften(
        self,
        name: str,
        penalty: Penalty | RowPrices,
        *,
        side: Side | None = None,
        called: str | None = None,
        shared_over: str | None = None,
        only: RowMask | None = None,
    ) -> None:
        """Let the constraints of this name be violated at a price, including those that are added later.

        `side` softens only falling `under` the lower bound or going `over` the upper. `called` is the violation's
        name in the result. Rows that differ only in the label `shared_over` pay once, for their worst violation.
        `only` picks the rows by their labels.
        """
        terms = PenaltyTerms(called or name, penalty, side, shared_over, only)
        self._builder.soften(name, Softening(self._builder.rule, terms, self.case.horizon.hours))

    def waive(self, name: str, which: RowMask, *, side: Side | None = None) -> None:
        """Let some constraints of this name be violated for nothing, whoever else has put a price on them."""
        self.soften(name, Penalty.of(0), side=side, called=WAIVED, only=which)

    def each_violation_counts(self, name: str, label: str) -> bool:
        """Tell whether constraints that differ only in `label` each pay for their own violation."""
        return any(softening.terms.shared_over != label for softening in self._builder.softenings.get(name, ()))


def builder_of(market: Market) -> Builder:
    """Return the core's side of a market. It is not a member, since every member of `Market` is public for good."""
    return market._builder  # noqa: SLF001
