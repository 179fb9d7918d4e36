"""A built model as a labelled `linopy.Model`, whose variables and constraints have the names that the rules gave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.model.expressions import expression
from mkt.model.program import Block, Problem, Program
from mkt.model.terms import Floats, Ints

# linopy takes no constant in an objective, and drops a row with no variable even if it cannot hold.
CONSTANT = "constant"


@dataclass(frozen=True)
class Layout:
    """Where the rows or columns of one name lie on a labelled grid; -1 marks an empty cell."""

    name: str
    positions: xr.DataArray

    def take(self, values: np.ndarray, empty: float = 0.0) -> xr.DataArray:
        return self.positions.copy(data=np.append(values, empty)[self.positions.to_numpy()])


def to_linopy(program: Program, problem: Problem, tangents: Floats | None) -> linopy.Model:
    """Label `problem` as the program is. With `tangents`, quadratic costs are linearised at those points."""
    height, width = problem.matrix.shape
    model = linopy.Model()
    labels = _add_variables(model, _layouts(program.columns, width), problem)
    for layout in _layouts(program.rows, height):
        _add_constraints(model, layout, problem, labels)
    objective = linear_expression(model, xr.DataArray(0.0), np.append(problem.cost, problem.offset), labels)
    model.add_objective(
        objective + _quadratic_cost(model, problem, labels, tangents) if problem.slope.any() else objective
    )
    return model


def linear_expression(
    model: linopy.Model, const: xr.DataArray, coeffs: Floats, labels: Ints
) -> linopy.LinearExpression:
    """Return linopy's own kind of expression. It writes no objective at all for a subclass."""
    return linopy.LinearExpression(expression(model, const, coeffs, labels).data, model)


def padded_terms(rows: sparse.csr_array, labels: Ints) -> tuple[Floats, Ints]:
    """Return the coefficients and variable labels of sparse rows, padded to the longest as linopy holds them."""
    counts = np.diff(rows.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    coeffs, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
    coeffs[filled], variables[filled] = rows.data, labels[rows.indices]
    return coeffs, variables


def _layouts(blocks: Sequence[Block], count: int) -> Iterator[Layout]:
    """Gather the first `count` rows or columns by name. Lazy rows and their slacks come in several blocks."""
    by_name: dict[str, list[Block]] = {}
    for block in (block for block in blocks if block.start < count and len(block.cells)):
        by_name.setdefault(block.name, []).append(block)
    for name, (first, *others) in by_name.items():
        mask = first.cells.mask
        if others or not set(mask.indexes) == set(mask.coords) >= set(mask.dims):
            yield Layout(name, _listed([first, *others]))
        else:
            positions = np.full(mask.size, -1)
            positions[first.cells.flat] = np.arange(first.span.start, first.span.stop)
            yield Layout(name, mask.copy(data=positions.reshape(mask.shape)))


def _listed(blocks: list[Block]) -> xr.DataArray:
    """Lay out rows or columns that have no grid over `interval`, and one dimension that joins their other labels."""
    labels = pd.concat([block.labels for block in blocks], ignore_index=True)
    others = [str(name) for name in labels if name != "interval"]
    element = pd.Series(["/".join(map(str, row)) for row in labels[others].to_numpy(object)], dtype=object)
    when = [labels["interval"]] if "interval" in labels and labels["interval"].notna().all() else []
    # The steps of a penalty have the same labels.
    repeat = element.groupby([element, *when]).cumcount()
    element = element.where(repeat == 0, element + "#" + (repeat + 1).astype(str))
    keys = {"_".join(others) or "element": element} | ({"interval": when[0]} if when else {})
    codes, indexes = zip(*(pd.factorize(key, sort=True) for key in keys.values()), strict=True)
    positions = np.full([len(index) for index in indexes], -1)
    positions[codes] = np.concatenate([np.arange(block.span.start, block.span.stop) for block in blocks])
    return xr.DataArray(positions, coords=[index.rename(dim) for dim, index in zip(keys, indexes, strict=True)])


def _add_variables(model: linopy.Model, layouts: Iterator[Layout], problem: Problem) -> Ints:
    """Return linopy's label for each column, and last that of the constant."""
    labels = np.full(len(problem.cost) + 1, -1)
    for layout in layouts:
        at, filled = layout.positions.to_numpy(), layout.positions >= 0
        own = at[at >= 0]
        # Fixed integers are left continuous, so that a solver gives duals where nothing is left to commit.
        integer = bool((problem.integer[own] & (problem.lower[own] < problem.upper[own])).any())
        bounds = layout.take(problem.lower), layout.take(problem.upper)
        variable = model.add_variables(*bounds, name=layout.name, mask=filled, integer=integer)
        labels[own] = variable.labels.transpose(*filled.dims).to_numpy()[at >= 0]
    labels[-1] = model.add_variables(1, 1, name=_unused(CONSTANT, model)).labels.item()
    return labels


def _add_constraints(model: linopy.Model, layout: Layout, problem: Problem, labels: Ints) -> None:
    """linopy has no ranges, so rows with two bounds become `NAME_lower` and `NAME_upper`."""
    lower, upper = layout.take(problem.row_lower, -np.inf), layout.take(problem.row_upper, np.inf)
    coeffs, variables = padded_terms(problem.matrix[layout.positions.to_numpy().ravel().clip(min=0)], labels)
    empty = lower.copy(data=(variables < 0).all(axis=1).reshape(lower.shape))
    coeffs[empty.values.ravel(), 0], variables[empty.values.ravel(), 0] = 1.0, labels[-1]
    left = linear_expression(model, 0.0 * empty, coeffs.reshape(*lower.shape, -1), variables.reshape(*lower.shape, -1))
    needed = ~empty | (lower > 0) | (upper < 0)
    signs = lower.copy(data=np.select([lower == upper, np.isinf(lower)], ["=", "<="], ">="))
    sides: dict[str, tuple[Any, xr.DataArray]] = {"": (signs, lower.where(np.isfinite(lower), upper))}
    if (np.isfinite(lower) & np.isfinite(upper) & (lower < upper)).any():
        sides = {"_lower": (">=", lower), "_upper": ("<=", upper)}
    for suffix, (sign, right) in sides.items():
        if (kept := np.isfinite(right) & needed).any():
            model.add_constraints(left, sign, (right + empty).where(kept, 0), name=layout.name + suffix, mask=kept)


def _quadratic_cost(
    model: linopy.Model, problem: Problem, labels: Ints, tangents: Floats | None
) -> linopy.LinearExpression | linopy.QuadraticExpression:
    """Return the sum of slope x^2 / 2; or with `tangents`, that of variables which lie above each tangent."""
    columns = np.flatnonzero(problem.slope)
    slope = xr.DataArray(problem.slope[columns], coords=[pd.Index(columns, name="quadratic_term")])
    x = linear_expression(model, 0 * slope, np.ones(1), labels[columns, None])
    if tangents is None:
        return (x * (slope / 2) * x).sum()
    points = xr.DataArray(
        tangents, coords=[slope.get_index("quadratic_term"), pd.RangeIndex(tangents.shape[1], name="tangent")]
    )
    cost = model.add_variables(0 * slope, name=_unused("quadratic_cost", model))
    model.add_constraints(cost - x * (slope * points) >= -slope * points**2 / 2, name=f"{cost.name}_tangents")
    return cost.sum()


def _unused(name: str, model: linopy.Model) -> str:
    return _unused(f"{name}_", model) if name in model.variables else name
