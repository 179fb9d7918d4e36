"""Turns what rules declare in linopy into the rows and columns of a program."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.case.case import Case, case_data
from mkt.errors import suggest
from mkt.model.expressions import expression
from mkt.model.ownership import Owners
from mkt.model.program import Columns, Part, Program, Rows
from mkt.model.softening import Softening
from mkt.model.terms import (
    Bools,
    Cells,
    Expression,
    Floats,
    Ints,
    Values,
    Where,
    grid_of,
    present,
    sparse_rows,
    spread,
    widened,
)

CORE_DIMENSIONS = ("resource", "bus", "branch", "interval", "product", "region")
WAIVED = "waived"
# HiGHS ignores smaller coefficients. Dropping them here keeps prices true to the rows that it solves.
MIN_COEFFICIENT = 1e-9


@cache
def _meant(dimension: str) -> str | None:
    """A misspelt dimension would be a new one, and so would multiply the rows in silence."""
    if dimension in CORE_DIMENSIONS:
        return None
    near = difflib.get_close_matches(dimension.lower(), CORE_DIMENSIONS, n=1, cutoff=0.84)
    return "interval" if dimension in ("time", "snapshot") else next(iter(near), None)


@dataclass(frozen=True)
class Draft:
    """Rows that are not in the program yet."""

    cells: Cells
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    weights: dict[str, sparse.csr_array] = field(default_factory=dict)
    part: Part = "congestion"
    defining: bool = False

    def only(self, keep: Bools) -> "Draft":
        """Return the draft with some of its rows."""
        if keep.all():
            return self
        mask = np.zeros(self.cells.mask.size, bool)
        mask[self.cells.flat[keep]] = True
        cells = Cells(self.cells.mask.copy(data=mask.reshape(self.cells.mask.shape)))
        weights = {name: rows[keep] for name, rows in self.weights.items()}
        return Draft(cells, self.matrix[keep], self.lower[keep], self.upper[keep], weights, self.part, self.defining)

    def plus(self, matrix: sparse.csr_array, const: Floats) -> "Draft":
        """Return the draft with terms and constants added to its rows."""
        width = max(matrix.shape[1], self.matrix.shape[1])
        summed = widened(self.matrix, width) + widened(matrix, width)
        return replace(self, matrix=summed, lower=self.lower - const, upper=self.upper - const)


class Builder:
    """Holds the linopy model whose variables the rules use, and the program that the engine solves."""

    def __init__(self, case: Case, lazy_rows: Iterable[str]) -> None:
        self.case = case
        self.model = linopy.Model()
        self.program = Program()
        self.owners = Owners(case.labels("resource"))
        self.rule = "core"
        self.solving = False
        self._charges: list[tuple[str, Ints, Floats, Floats | float, Floats | float]] = []
        self._column_of = np.zeros(0, np.intp)
        self.constant_cost = np.zeros(case.horizon.count)
        self.own_constant_cost = np.zeros((len(case.labels("resource")), case.horizon.count))
        self.row_names = set(lazy_rows)
        self.softenings: dict[str, list[Softening]] = {}

    def cells(self, grid: xr.DataArray, where: Where = True) -> Cells:
        """Check the labels of a grid, and pick cells of it."""
        for dim, index in grid.indexes.items():
            if not index.is_unique:
                raise ValueError(f"{dim} '{index[index.duplicated()][0]}' appears twice")
            known = self.case.labels(str(dim)) if dim in CORE_DIMENSIONS else index
            if not index.equals(known) and len(unknown := index.difference(known)):
                raise ValueError(f"there is no {dim} '{unknown[0]}'")
            if dim not in case_data(self.case).contents.valid.labels and (misspelt := _meant(str(dim))):
                raise ValueError(f"there is no dimension '{dim}'. Did you mean '{misspelt}'?")
        return Cells.of(grid, where)

    def variables(
        self,
        name: str,
        lower: Values,
        upper: Values,
        where: Where,
        otherwise: Values,
        *,
        integer: bool = False,
        indicator: bool = False,
        penalty: bool = False,
    ) -> Expression:
        """Declare variables to linopy and to the program."""
        cells = self.cells(grid_of(where, upper, lower), where)
        bounds = [present(cells.take(bound), cells) for bound in (lower, upper)]
        low, high = (
            cells.mask.copy(data=np.where(cells.mask, spread(bound, cells.mask), 0.0)) for bound in (lower, upper)
        )
        declared = self.model.add_variables(low, high, name=name, mask=cells.mask, integer=integer or indicator).labels
        labels = spread(declared, cells.mask)
        taken = labels.reshape(-1)[cells.flat]
        self._column_of = np.pad(self._column_of, (0, max(taken.max(initial=-1) + 1 - len(self._column_of), 0)))
        self._column_of[taken] = self.program.width + np.arange(len(cells))
        self.program.add_columns(
            Columns(name, self.rule, cells, self.program.width, penalty), *bounds, integer=integer, indicator=indicator
        )
        const = cells.mask.copy(data=np.where(cells.mask, 0.0, spread(otherwise, cells.mask)))
        return expression(self.model, const, np.ones(1), labels[..., None])

    def linear(self, terms: Expression | xr.DataArray, where: Where = True) -> tuple[Cells, sparse.csr_array, Floats]:
        """Return the cells of an expression, with a sparse row and a constant for each."""
        const = terms if isinstance(terms, xr.DataArray) else terms.const
        cells = self.cells(const, where)
        if isinstance(terms, xr.DataArray):
            return cells, sparse.csr_array((len(cells), self.program.width)), present(cells.take(const), cells)
        return cells, sparse_rows(terms, cells, self._column_of, self.program.width), present(cells.take(const), cells)

    def charge(self, columns: Ints, linear: Floats, slopes: Floats | float = 0.0, const: Floats | float = 0.0) -> None:
        """Add to the objective, and remember which rule did. `const` is by interval."""
        np.add.at(self.program.cost, columns, linear)
        np.add.at(self.program.slope, columns, slopes)
        self.program.offset += float(np.sum(const))
        self.constant_cost += const
        self._charges.append((self.rule, columns, linear, slopes, const))

    def cost_by_rule(self, x: Floats) -> dict[str, Floats]:
        """Return what each rule's costs, other than penalties, come to in each interval."""
        costs: dict[str, Floats] = {}
        interval, count = self.program.intervals() - 1, self.case.horizon.count
        for rule, columns, linear, slopes, const in self._charges:
            mw = np.where(self.program.penalty[columns], 0.0, x[columns])
            spent = np.bincount(interval[columns], (linear + slopes * mw / 2) * mw, count).astype(float)
            costs[rule] = costs.get(rule, 0.0) + const + spent
        return costs

    def draft(self, constraint: Any, where: Where) -> Draft:
        """Return the rows of a comparison such as `energy <= limit`."""
        if not isinstance(constraint, linopy.Constraint):
            raise TypeError("a constraint must compare an expression, as in energy <= limit")
        cells = self.cells(constraint.rhs, where)
        right, sign = present(cells.take(constraint.rhs), cells), cells.take(constraint.sign)
        matrix = sparse_rows(constraint, cells, self._column_of, self.program.width)
        return Draft(cells, matrix, np.where(sign == "<=", -np.inf, right), np.where(sign == ">=", np.inf, right))

    def add(self, name: str, draft: Draft, unit: str = "MW", *, elastic: bool = False) -> None:
        """Put rows in the program. Only a row with no finite bound, or one that is there already, is left out."""
        earlier = [block for block in self.program.rows if block.name == name]
        if earlier and (not self.solving or earlier[0].rule != self.rule):
            raise ValueError(f"{earlier[0].rule} has added constraints named '{name}' already: choose another name")
        self.row_names.add(name)
        draft = draft.only((draft.lower > -np.inf) | (draft.upper < np.inf))
        if earlier:
            seen = pd.MultiIndex.from_frame(self.labels(name))
            draft = draft.only(~pd.MultiIndex.from_frame(draft.cells.labels[seen.names]).isin(seen))
        if not len(draft.cells):
            return
        draft.matrix.data[np.abs(draft.matrix.data) <= MIN_COEFFICIENT] = 0
        draft.matrix.eliminate_zeros()
        block = Rows(
            name, self.rule, draft.cells, self.program.height, draft.weights, draft.part, unit, elastic, draft.defining
        )
        self.program.add_rows(block, draft.matrix, draft.lower, draft.upper)
        for softening in self.softenings.get(name, ()):
            softening.apply(self.program, block)

    def labels(self, name: str) -> pd.DataFrame:
        """Return the labels of the rows of one name."""
        parts = [block.labels for block in self.program.rows if block.name == name]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def soften(self, name: str, softening: Softening) -> None:
        """Soften the rows of one name, now and when more are added. Only one rule may put a price on each side."""
        if name not in self.row_names:
            raise ValueError(f"there are no constraints named '{name}'. {suggest(name, sorted(self.row_names))}")
        for other in self.softenings.setdefault(name, []):
            rivals = other.rule != softening.rule and WAIVED not in (other.terms.called, softening.terms.called)
            if rivals and set(other.terms.sides) & set(softening.terms.sides):
                raise ValueError(f"{other.rule} softens '{name}' already: claim its slot, or run --without it")
        self.softenings[name].append(softening)
        for block in self.program.rows:
            if block.name == name:
                softening.apply(self.program, block)
