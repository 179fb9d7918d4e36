"""Penalty slacks on named rows, whether the rows exist yet or are added during the solve."""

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
RowPrices = Callable[[pd.DataFrame], Any]
"""Gives the price of each row from a table of the rows' labels; an infinite price leaves a row hard."""


@dataclass
class Softening:
    """Lets the rows of one name fall under their lower bound, or go over their upper one, at a price."""

    rule: str
    called: str
    sides: tuple[Side, ...]
    penalty: Penalty | RowPrices
    hours: float
    shared_over: str | None = None
    _slacks: dict[tuple[Any, ...], Ints] = field(default_factory=dict)

    def apply(self, program: Program, rows: Rows) -> None:
        """Add slack columns to a block of rows."""
        widths, prices = self._steps(rows.labels)
        bounds = {"under": program.row_lower[rows.span], "over": program.row_upper[rows.span]}
        for side in self.sides:
            soft = np.flatnonzero(np.isfinite(bounds[side]) & np.isfinite(prices).any(axis=1))
            if not len(soft):
                continue
            columns = self._columns(program, rows.labels.iloc[soft], widths, prices[soft])
            entries = np.full(columns.size, 1.0 if side == "under" else -1.0)
            place = np.repeat(soft, columns.shape[1]), columns.ravel()
            program.add_to_rows(rows, sparse.csr_array((entries, place), shape=(len(rows.cells), program.width)))

    def _steps(self, labels: pd.DataFrame) -> tuple[Floats, Floats]:
        if isinstance(self.penalty, Penalty):
            return self.penalty.widths, np.tile(self.penalty.prices, (len(labels), 1))
        prices = np.broadcast_to(np.asarray(self.penalty(labels), dtype=float), len(labels))
        if not (prices >= 0).all():
            raise ValueError(f"the penalty '{self.called}' of {self.rule} has a price that is negative or missing")
        return np.array([np.inf]), prices[:, None]

    def _columns(self, program: Program, labels: pd.DataFrame, widths: Floats, prices: Floats) -> Ints:
        """Return each row's slack columns, one a step, adding those that it does not share with an earlier row."""
        if self.shared_over is None:
            return self._new_columns(program, labels, widths, prices)
        # Both sides share one slack: the worst violation is the worst in either direction.
        labels = labels.drop(columns=self.shared_over)
        keys = list(labels.itertuples(index=False, name=None))
        fresh = list({key: at for at, key in enumerate(keys) if key not in self._slacks}.values())
        if fresh:
            added = self._new_columns(program, labels.iloc[fresh], widths, prices[fresh])
            self._slacks.update(zip((keys[at] for at in fresh), added, strict=True))
        return np.array([self._slacks[key] for key in keys])

    def _new_columns(self, program: Program, labels: pd.DataFrame, widths: Floats, prices: Floats) -> Ints:
        coords = {name: ("row", labels[name].to_numpy()) for name in labels}
        cells = Cells(xr.DataArray(np.ones(prices.shape, bool), dims=("row", "step"), coords=coords))
        block = Columns(self.called, self.rule, cells, program.width, penalty=True)
        program.add_columns(block, np.zeros(prices.size), np.tile(widths, len(prices)))
        program.cost[block.span] = prices.ravel() * self.hours
        return np.arange(block.start, program.width).reshape(prices.shape)
