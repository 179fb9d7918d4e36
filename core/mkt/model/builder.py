"""Turns what rules declare in linopy into the rows and columns of a built model."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.case.case import Case
from mkt.errors import suggest
from mkt.model.built import BuiltModel, LinearSum, RuleCost
from mkt.model.expressions import expression
from mkt.model.program import Columns, Part, Rows
from mkt.model.rule_model import RuleModel
from mkt.model.softening import Softening
from mkt.model.terms import (
    Bools,
    Cells,
    Expression,
    Floats,
    Ints,
    Values,
    Where,
    broadcast_to_grid,
    check_no_nan,
    grid_of,
    pad_columns,
)

# In the order in which their rows are added.
SHARED_SUMS = ("injection", "supply", "headroom", "footroom", "ramp_up", "ramp_down", "stored_energy", "storage_space")
WAIVED = "waived"
# HiGHS ignores smaller coefficients. Dropping them here keeps prices true to the rows that it solves.
MIN_COEFFICIENT = 1e-9


@dataclass(frozen=True)
class PendingRows:
    """Rows that are not in the program yet."""

    cells: Cells
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    weights: dict[str, sparse.csr_array] = field(default_factory=dict)
    part: Part = "congestion"
    defining: bool = False

    def only(self, keep: Bools) -> "PendingRows":
        """Return the draft with some of its rows."""
        if keep.all():
            return self
        mask = np.zeros(self.cells.mask.size, bool)
        mask[self.cells.flat[keep]] = True
        cells = Cells(self.cells.mask.copy(data=mask.reshape(self.cells.mask.shape)))
        weights = {name: rows[keep] for name, rows in self.weights.items()}
        return PendingRows(
            cells, self.matrix[keep], self.lower[keep], self.upper[keep], weights, self.part, self.defining
        )

    def plus(self, matrix: sparse.csr_array, const: Floats) -> "PendingRows":
        """Return the draft with terms and constants added to its rows."""
        width = max(matrix.shape[1], self.matrix.shape[1])
        summed = pad_columns(self.matrix, width) + pad_columns(matrix, width)
        return replace(self, matrix=summed, lower=self.lower - const, upper=self.upper - const)

    def on_sum(self, shared: LinearSum, weights: sparse.csr_array, width: int) -> "PendingRows":
        """Return the draft with weighted cells of a shared sum added to its rows. Prices follow from these weights."""
        summed = self.plus(weights @ shared.matrix(width), weights @ shared.const)
        return replace(summed, weights={shared.name: weights})


class Builder:
    """Checks what rules declare, and writes it to a built model under the name of the rule that is running."""

    def __init__(self, case: Case, lazy_rows: Iterable[str] = (), *, sequential: bool = False) -> None:
        self._linopy_model = RuleModel(self._take_linopy_variables, self._take_linopy_constraints)
        self.model = BuiltModel(case, self._linopy_model, sequential=sequential)
        self.case, self.program = case, self.model.program
        self.rule, self._first_new_column = "core", 0
        self.stage: Literal["building", "solving", "correcting", "cleared"] = "building"
        self.row_names = set(lazy_rows)
        self.softenings: dict[str, list[Softening]] = {}
        self._waiting: dict[str, list[tuple[str, Callable[[], None]]]] | None = {name: [] for name in SHARED_SUMS}

    @contextmanager
    def on_behalf_of(self, rule: str) -> Iterator[None]:
        """Give a rule all that is added meanwhile."""
        self.rule, self._first_new_column = rule, self.program.width
        yield
        self._linopy_model.check_unchanged()

    def check_not_cleared(self) -> None:
        if self.stage == "cleared":
            raise ValueError("the market has been cleared, so its model cannot change: do this in an earlier hook")

    def check_sums_open(self, name: str) -> None:
        if self._waiting is None:
            raise ValueError(f"{name} is closed: add to it in mkt_variables or mkt_constraints")

    def add_when_closed(self, shared: str, name: str, draft: Callable[[], PendingRows]) -> None:
        """Add rows on a shared sum, once every rule has added its terms to that sum."""
        if self._waiting is None:
            self.add(name, draft())
        else:
            self.row_names.add(name)
            self._waiting[shared].append((self.rule, lambda: self.add(name, draft())))

    def close_sums(self) -> list[tuple[str, Callable[[], None]]]:
        """Close the shared sums. Return, with its rule, a function that adds each block of rows that was waiting."""
        waiting, self._waiting = self._waiting or {}, None
        return [rows for on_one_sum in waiting.values() for rows in on_one_sum]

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
        cells = self.model.cells(grid_of(where, upper, lower), where)
        bounds = [check_no_nan(cells.take(bound), cells) for bound in (lower, upper)]
        low, high = (
            cells.mask.copy(data=np.where(cells.mask, broadcast_to_grid(bound, cells.mask), 0.0))
            for bound in (lower, upper)
        )
        declared = self._linopy_model.declare(low, high, name=name, mask=cells.mask, integer=integer or indicator)
        terms = self._with_columns(declared, cells, otherwise)
        self.program.add_columns(
            Columns(name, self.rule, cells, self.program.width, penalty), *bounds, integer=integer, indicator=indicator
        )
        return terms

    def _with_columns(self, declared: linopy.Variable, cells: Cells, otherwise: Values) -> Expression:
        """Give linopy's labels the program's next columns, and return them as an expression."""
        self.check_not_cleared()
        if self.stage != "building" and len(cells) and _is_integer(declared):
            raise ValueError(f"the integer variables '{declared.name}' come too late: add them in mkt_variables")
        model, labels = self.model, broadcast_to_grid(declared.labels, cells.mask)
        taken, known = labels.reshape(-1)[cells.flat], len(model.column_of_label)
        model.column_of_label = np.pad(model.column_of_label, (0, max(taken.max(initial=-1) + 1 - known, 0)))
        model.column_of_label[taken] = self.program.width + np.arange(len(cells))
        const = cells.mask.copy(data=np.where(cells.mask, 0.0, broadcast_to_grid(otherwise, cells.mask)))
        return expression(self._linopy_model, const, np.ones(1), labels[..., None])

    def _take_linopy_variables(self, variable: linopy.Variable) -> None:
        cells = self.model.cells(variable.labels, variable.labels >= 0)
        bounds = [check_no_nan(cells.take(bound), cells) for bound in (variable.lower, variable.upper)]
        self.model.named.define(variable.name, self._with_columns(variable, cells, 0.0))
        integer = _is_integer(variable)
        self.program.add_columns(Columns(variable.name, self.rule, cells, self.program.width), *bounds, integer=integer)

    def _take_linopy_constraints(self, constraint: linopy.Constraint, mask: Any) -> None:
        """linopy masks a row that has an absent term. Only the rule's own mask may leave one out."""
        where = xr.DataArray(mask).astype(bool) if isinstance(mask, xr.DataArray | pd.Series | pd.DataFrame) else mask
        where = True if where is None else where
        cells = self.model.cells(constraint.rhs, where)
        check_no_nan(cells.take(constraint.rhs.where(constraint.labels >= 0)), cells)
        self.add(constraint.name, self.draft(constraint, where))

    def charge(self, columns: Ints, linear: Floats, slopes: Floats | float = 0.0, const: Floats | float = 0.0) -> None:
        """Add to the objective, and remember which rule did. `const` is by interval."""
        self.check_not_cleared()
        if self.stage != "building" and (columns < self._first_new_column).any():
            # A running solver takes new rows and columns, but keeps its costs. Only a new solve sees a change in those.
            if self.stage == "solving" or self.model.sequential:
                raise ValueError("the cost of existing variables cannot change during the solve: use mkt_objective")
            self.program.revision += 1
        np.add.at(self.program.cost, columns, linear)
        np.add.at(self.program.slope, columns, slopes)
        self.program.offset += float(np.sum(const))
        self.model.constant_cost += const
        self.model.rule_costs.append(RuleCost(self.rule, columns, linear, slopes, const))

    def draft(self, constraint: Any, where: Where) -> PendingRows:
        """Return the rows of a comparison such as `energy <= limit`."""
        if not isinstance(constraint, linopy.Constraint):
            raise TypeError("a constraint must compare an expression, as in energy <= limit")
        cells = self.model.cells(constraint.rhs, where)
        right, sign = check_no_nan(cells.take(constraint.rhs), cells), cells.take(constraint.sign)
        matrix = self.model.rows_of(constraint, cells)
        return PendingRows(cells, matrix, np.where(sign == "<=", -np.inf, right), np.where(sign == ">=", np.inf, right))

    def add(self, name: str, draft: PendingRows, unit: str = "MW", *, elastic: bool = False) -> None:
        """Put rows in the program. Only a row with no finite bound, or one that is there already, is left out."""
        self.check_not_cleared()
        earlier = [block for block in self.program.rows if block.name == name]
        if earlier and (self.stage == "building" or earlier[0].rule != self.rule):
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
        self.check_not_cleared()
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


def _is_integer(variable: linopy.Variable) -> bool:
    return bool(variable.attrs["integer"] or variable.attrs["binary"])
