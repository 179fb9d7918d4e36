"""Convert linopy's labelled expressions to sparse rows, with checks that no row is dropped silently."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr
from linopy.constants import TERM_DIM
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

Expression = linopy.LinearExpression
Values = xr.DataArray | float
Where = xr.DataArray | bool

Quantity: TypeAlias = Any
"""An `Expression` in a market, and its value as a `DataArray` in an audit, so that one formula can serve both."""


@dataclass(frozen=True)
class Cells:
    """The cells of a labelled array in which `mask` is true, in row-major order."""

    mask: xr.DataArray

    @classmethod
    def of(cls, grid: xr.DataArray, where: Where = True) -> "Cells":
        """Take the cells of `grid` in which `where` is true."""
        return cls(grid.copy(deep=False, data=broadcast_to_grid(where, grid).astype(bool)))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.mask.dims

    @cached_property
    def flat(self) -> Ints:
        """Position of each cell in the flattened grid."""
        return np.flatnonzero(self.mask.to_numpy())

    def __len__(self) -> int:
        return len(self.flat)

    def take(self, values: Values | Where) -> NDArray[Any]:
        """Return the value in each cell."""
        return broadcast_to_grid(values, self.mask).reshape(-1)[self.flat]

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The coordinates of each cell."""
        coords = self.mask.coords.variables
        names = sorted(coords, key=lambda name: self.dims.index(name) if name in self.dims else -1)
        columns = {
            name: np.broadcast_to(align_axes(coords[name], self.dims), self.mask.shape).reshape(-1)[self.flat]
            for name in names
            if coords[name].ndim
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)))

    def describe(self, position: int) -> str:
        """Return one cell's labels for a message, such as "resource coal, interval 3"."""
        return ", ".join(f"{name} {label}" for name, label in self.labels.iloc[position].items())


def element_names(labels: pd.DataFrame) -> list[str] | None:
    """Return each row's `element` in result tables: its labels except interval, contingency and direction.

    The labels are joined in the alphabetical order of their dimensions, so that a name does not depend on how a sum was
    written.
    """
    names = sorted(str(name) for name in labels if name not in ("interval", "contingency", "direction"))
    return ["/".join(map(str, row)) for row in zip(*(labels[name] for name in names), strict=True)] if names else None


def is_aligned(values: Values | Where, grid: xr.DataArray) -> bool:
    """Return whether `values` already has the labels of `grid`, so that `spread` equals xarray's broadcast."""
    if not isinstance(values, xr.DataArray):
        return not np.ndim(values)
    return all(dim in grid.dims and same_labels(values, grid, dim) for dim in values.dims)


def broadcast_to_grid(values: Values | Where, grid: xr.DataArray) -> NDArray[Any]:
    """Broadcast `values` to the shape of `grid`. Raise `ValueError` for an extra dimension or a missing label."""
    if not isinstance(values, xr.DataArray):
        if np.ndim(values):
            raise ValueError("an array has no labels: give an xarray.DataArray")
        return np.broadcast_to(values, grid.shape)
    if extra := [dim for dim in values.dims if dim not in grid.dims]:
        raise ValueError(f"dimension '{extra[0]}' is not among {', '.join(map(str, grid.dims)) or 'none'}")
    for dim in values.dims:
        if dim in grid.indexes and not values.get_index(dim).equals(grid.get_index(dim)):
            order = values.get_index(dim).get_indexer(grid.get_index(dim))
            if (order < 0).any():
                raise ValueError(f"no value is given for {dim} '{grid.get_index(dim)[int(order.argmin())]}'")
            values = values.isel({dim: order})
    return np.broadcast_to(align_axes(values.variable, grid.dims), grid.shape)


def align_axes(values: xr.Variable, dims: Sequence[Hashable]) -> NDArray[Any]:
    """Return an array with one axis for each of `dims`, of length 1 where `values` lacks the dimension."""
    own = values.to_numpy().transpose([values.dims.index(dim) for dim in dims if dim in values.dims])
    return own[(*(slice(None) if dim in values.dims else None for dim in dims), ...)]


def grid_of(*parts: Values | Where) -> xr.DataArray:
    """Return an array with all the dimensions and labels of the parts."""
    arrays = [part for part in parts if isinstance(part, xr.DataArray)]
    sizes = {dim: size for array in reversed(arrays) for dim, size in array.sizes.items()}
    order = list(dict.fromkeys(dim for array in arrays for dim in array.dims))
    shape = [sizes[dim] for dim in order]
    return xr.DataArray(np.broadcast_to(False, shape), dims=order, coords=coordinates(arrays))


def coordinates(arrays: Sequence[xr.DataArray], names: Iterable[Hashable] | None = None) -> xr.Coordinates:
    """Collect the named coordinates, or all non-scalar ones, with their indexes. Earlier arrays win."""
    coords = {name: coord for array in reversed(arrays) for name, coord in array.coords.variables.items() if coord.ndim}
    coords = coords if names is None else {name: coords[name] for name in names}
    indexes = {name: index for array in reversed(arrays) for name, index in array.xindexes.items() if name in coords}
    return xr.Coordinates(coords, indexes)


def term_arrays(terms: Any, dims: Sequence[Hashable]) -> tuple[Floats, NDArray[Any]]:
    """Return the coefficients and variable labels of an expression or constraint, with terms on the last axis."""
    coeffs, labels = (align_axes(terms.data.variables[name], (*dims, TERM_DIM)) for name in ("coeffs", "vars"))
    return coeffs, labels


def same_labels(first: xr.DataArray, second: xr.DataArray, dim: Hashable) -> bool:
    """Tell whether two arrays have the same labels along a dimension, in the same order."""
    return first.get_index(dim).equals(second.get_index(dim))


def sparse_rows(terms: Any, cells: Cells, columns: Ints, width: int) -> sparse.csr_array:
    """Return one sparse row for each cell. `columns` maps linopy's labels to positions."""
    coeffs, labels = term_arrays(terms, cells.dims)
    shape = cells.mask.size, labels.shape[-1]
    coeffs, labels = coeffs.reshape(shape)[cells.flat], labels.reshape(shape)[cells.flat]
    row, term = np.nonzero((labels >= 0) & (coeffs != 0))
    values = coeffs[row, term]
    if not (fine := np.abs(values) < 1e15).all():
        raise ValueError(f"a coefficient is {values[~fine][0]} at {cells.describe(row[~fine][0])}")
    return sparse.csr_array((values, (row, columns[labels[row, term]])), shape=(len(cells), width))


def check_no_nan(values: Floats, cells: Cells) -> Floats:
    """Return the values as floats. Raise `ValueError` on NaN, which marks a row that linopy would drop."""
    if (absent := np.isnan(values)).any():
        raise ValueError(
            f"a term or bound is missing at {cells.describe(int(absent.argmax()))}: "
            "use fillna(0) after shift, where or reindex, keep coefficients finite, or leave the cell out with where="
        )
    return values.astype(float)


def pad_columns(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    """Add empty columns on the right."""
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))
