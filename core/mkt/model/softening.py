"""Soft constraints: penalised slack variables on named rows, including lazy rows that are added during the solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.case.penalty import Penalty
from mkt.model.program import Columns, Program, Rows
from mkt.model.terms import Cells, Floats, Ints

Side = Literal["under", "over"]
SIDES: tuple[Side, ...] = ("under", "over")
RowPrices = Callable[[pd.DataFrame], Any]
"""Maps a table of row labels to each row's price or `Penalty`. An infinite price leaves a row hard."""
RowMask = Callable[[pd.DataFrame], Any]
"""Maps a table of row labels to a mask of the rows to soften."""


@dataclass(frozen=True)
class PenaltyTerms:
    """The penalty for violating rows' lower or upper bounds. The fields are the arguments of `Market.soften`."""

    called: str
    penalty: Penalty | RowPrices
    side: Side | None
    shared_over: str | None
    only: RowMask | None

    @property
    def sides(self) -> tuple[Side, ...]:
        return (self.side,) if self.side else SIDES

    def steps(self, labels: pd.DataFrame) -> tuple[Floats, Floats]:
        """Return widths and prices over (row, step). The price is infinite where a row has no such step."""
        picked = np.ones(len(labels), bool) if self.only is None else np.asarray(self.only(labels), dtype=bool)
        widths, prices = _steps([self.penalty] if isinstance(self.penalty, Penalty) else self.penalty(labels))
        prices = np.where(picked[:, None], prices, np.inf)
        if not (prices >= 0).all():
            raise ValueError(f"the penalty '{self.called}' has a price that is negative or missing")
        return np.broadcast_to(widths, prices.shape), prices


def _steps(given: Any) -> tuple[Floats, Floats]:
    if not (isinstance(given, list) and given and isinstance(given[0], Penalty)):
        return np.array([[np.inf]]), np.asarray(given, dtype=float).reshape(-1, 1)
    shape = len(given), max(len(penalty.steps) for penalty in given)
    widths, prices = np.zeros(shape), np.full(shape, np.inf)
    for at, penalty in enumerate(given):
        widths[at, : len(penalty.steps)], prices[at, : len(penalty.steps)] = penalty.widths, penalty.prices
    return widths, prices


@dataclass
class Softening:
    """Adds the slack columns for one `PenaltyTerms`."""

    rule: str
    terms: PenaltyTerms
    hours: float
    _slacks: dict[tuple[Any, ...], Ints] = field(default_factory=dict)

    def apply(self, program: Program, rows: Rows) -> None:
        """Add slack columns to a block of rows."""
        widths, prices = self.terms.steps(rows.labels)
        bounds = {"under": program.row_lower[rows.span], "over": program.row_upper[rows.span]}
        if self.terms.shared_over and np.isfinite(bounds["over"] - bounds["under"]).any():
            raise ValueError("rows that share a slack must each have one bound: give each direction its own row")
        for side in self.terms.sides:
            soft = np.flatnonzero(np.isfinite(bounds[side]) & np.isfinite(prices).any(axis=1))
            if not len(soft):
                continue
            columns = self._columns(program, rows.labels.iloc[soft], widths[soft], prices[soft])
            entries = np.full(columns.size, 1.0 if side == "under" else -1.0)
            place = np.repeat(soft, columns.shape[1]), columns.ravel()
            program.add_to_rows(rows, sparse.csr_array((entries, place), shape=(len(rows.cells), program.width)))

    def _columns(self, program: Program, labels: pd.DataFrame, widths: Floats, prices: Floats) -> Ints:
        """Return each row's slack columns, one per penalty step. Add those that no earlier row shares."""
        if self.terms.shared_over is None:
            return self._new_columns(program, labels, widths, prices)
        # Both directions share one slack, since the worst violation may be in either.
        labels = labels.drop(columns=[self.terms.shared_over, "direction"], errors="ignore")
        keys = list(labels.itertuples(index=False, name=None))
        fresh = list({key: at for at, key in enumerate(keys) if key not in self._slacks}.values())
        if fresh:
            added = self._new_columns(program, labels.iloc[fresh], widths[fresh], prices[fresh])
            self._slacks.update(zip((keys[at] for at in fresh), added, strict=True))
        return np.array([self._slacks[key] for key in keys])

    def _new_columns(self, program: Program, labels: pd.DataFrame, widths: Floats, prices: Floats) -> Ints:
        coords = {name: ("row", labels[name].to_numpy()) for name in labels}
        cells = Cells(xr.DataArray(np.ones(prices.shape, bool), dims=("row", "step"), coords=coords))
        block = Columns(self.terms.called, self.rule, cells, program.width, penalty=True)
        program.add_columns(block, np.zeros(prices.size), widths.ravel())
        program.cost[block.span] = np.where(widths > 0, prices, 0).ravel() * self.hours
        return np.arange(block.start, program.width).reshape(prices.shape)
