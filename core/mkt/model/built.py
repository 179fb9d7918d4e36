"""The built model: what rules have written, as the engine, pricing, settlement and explanations read it."""

import difflib
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import linopy
import numpy as np
import scipy.sparse as sparse
import xarray as xr

from mkt.case.case import Case, case_data
from mkt.errors import suggest
from mkt.model.expressions import as_expression, check_variables_are_of
from mkt.model.ownership import Owners, Ownership
from mkt.model.program import Program
from mkt.model.terms import Cells, Expression, Floats, Ints, Where, check_no_nan, pad_columns, sparse_rows

CORE_DIMENSIONS = ("resource", "bus", "branch", "interval", "product", "region")


class RuleCost(NamedTuple):
    """Terms that one rule added to the objective. `const` is by interval."""

    rule: str
    columns: Ints
    linear: Floats
    slopes: Floats | float
    const: Floats | float


class LinearSum:
    """A linear sum for each cell of a grid, such as the net injection over (bus, interval)."""

    def __init__(self, case: Case, name: str, dims: tuple[str, ...]) -> None:
        self.name = name
        self.indexes = [case.labels(dim) for dim in dims]
        self.shape = tuple(map(len, self.indexes))
        self.size = int(np.prod(self.shape))
        self.parts: list[tuple[Ints, sparse.csr_array, Floats]] = []
        """The cells, terms and constants that rules have added."""

    @cached_property
    def _total(self) -> tuple[sparse.csr_array, Floats]:
        width = max((rows.shape[1] for _, rows, _ in self.parts), default=0)
        matrix, total = sparse.csr_array((self.size, width)), np.zeros(self.size)
        for positions, rows, const in self.parts:
            gather = sparse.csr_array(
                (np.ones(len(const)), (positions, np.arange(len(const)))), (self.size, len(const))
            )
            matrix, total = matrix + gather @ pad_columns(rows, width), total + gather @ const
        return matrix, total

    def matrix(self, width: int) -> sparse.csr_array:
        """Return the coefficients over (cell, column). Nothing may be added afterwards."""
        return pad_columns(self._total[0], width)

    @property
    def const(self) -> Floats:
        return self._total[1]

    def value(self, x: Floats) -> xr.DataArray:
        return self.labelled(self.matrix(len(x)) @ x + self.const)

    def labelled(self, values: Floats) -> xr.DataArray:
        return xr.DataArray(values.reshape(self.shape), coords=self.indexes)


class Namespace:
    """The variables, expressions and arrays that rules have named."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._deferred: dict[str, Callable[[], object]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise KeyError(f"nothing is named '{name}' yet. {suggest(name, self._values)}")
        if name in self._deferred:
            self._values[name] = self._deferred.pop(name)()
        return self._values[name]

    def check_free(self, name: str) -> None:
        if name in self._values:
            raise ValueError(f"the name '{name}' is taken: choose another")

    def define(self, name: str, value: object, make: Callable[[], object] | None = None) -> None:
        """Name a value, or what `make` will return when it is first asked for."""
        self.check_free(name)
        self._values[name] = value
        if make:
            self._deferred[name] = make


class BuiltModel:
    """The MILP of one pass, with the owner of each row and column, and the sums that prices are made from."""

    def __init__(self, case: Case, linopy_model: linopy.Model, *, sequential: bool) -> None:
        self.case, self.sequential = case, sequential
        self.program = Program()
        self.owners = Owners(case.labels("resource"))
        self.named = Namespace()
        self.injection = LinearSum(case, "injection", ("bus", "interval"))
        self.loss_and_hvdc = LinearSum(case, "injection", ("bus", "interval"))
        self.supply = LinearSum(case, "supply", ("product", "resource", "interval"))
        self.rule_costs: list[RuleCost] = []
        self.constant_cost = np.zeros(case.horizon.count)
        self.resource_constant_cost = np.zeros((len(case.labels("resource")), case.horizon.count))
        self.column_of_label = np.zeros(0, np.intp)
        """The program's column for each of linopy's variable labels."""
        self._linopy_model = linopy_model

    def cells(self, grid: xr.DataArray, where: Where = True) -> Cells:
        """Check the labels of a grid against the case, and pick cells of it."""
        known_dimensions = case_data(self.case).contents.valid.labels
        for dim, index in grid.indexes.items():
            if not index.is_unique:
                raise ValueError(f"{dim} '{index[index.duplicated()][0]}' appears twice")
            known = self.case.labels(str(dim)) if dim in CORE_DIMENSIONS else index
            if not index.equals(known) and len(unknown := index.difference(known)):
                raise ValueError(f"there is no {dim} '{unknown[0]}'")
            if dim not in known_dimensions and (meant := _misspelling_of(str(dim))):
                raise ValueError(f"there is no dimension '{dim}'. Did you mean '{meant}'?")
        return Cells.of(grid, where)

    def linear(self, terms: Expression | xr.DataArray, where: Where = True) -> tuple[Cells, sparse.csr_array, Floats]:
        """Return the cells of an expression, with a sparse row and a constant for each."""
        if isinstance(terms, xr.DataArray):
            cells = self.cells(terms, where)
            return cells, sparse.csr_array((len(cells), self.program.width)), check_no_nan(cells.take(terms), cells)
        terms = as_expression(terms)
        cells = self.cells(terms.const, where)
        return cells, self.rows_of(terms, cells), check_no_nan(cells.take(terms.const), cells)

    def rows_of(self, terms: Expression | linopy.Constraint, cells: Cells) -> sparse.csr_array:
        """Return the coefficients of an expression or constraint in some of its cells."""
        check_variables_are_of(self._linopy_model, terms)
        return sparse_rows(terms, cells, self.column_of_label, self.program.width)

    def ownership(self) -> Ownership:
        """Return the resource, or linked group, of each row and column."""
        return self.owners.ownership(self.program)

    def cost_by_rule(self, x: Floats) -> dict[str, Floats]:
        """Return what each rule's costs, other than penalties, come to in each interval."""
        costs: dict[str, Floats] = {}
        interval, count = self.program.intervals() - 1, self.case.horizon.count
        for rule, columns, linear, slopes, const in self.rule_costs:
            mw = np.where(self.program.penalty[columns], 0.0, x[columns])
            spent = np.bincount(interval[columns], (linear + slopes * mw / 2) * mw, count).astype(float)
            costs[rule] = costs.get(rule, 0.0) + const + spent
        return costs


@cache
def _misspelling_of(dimension: str) -> str | None:
    """A misspelt dimension would be a new one, and so would multiply the rows in silence."""
    if dimension in CORE_DIMENSIONS:
        return None
    near = difflib.get_close_matches(dimension.lower(), CORE_DIMENSIONS, n=1, cutoff=0.84)
    return "interval" if dimension in ("time", "snapshot") else next(iter(near), None)
