"""The expressions that rules are given: linopy's, with a short cut for their plainest arithmetic."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NoReturn

import linopy
import numpy as np
import xarray as xr
from linopy.constants import TERM_DIM
from numpy.typing import NDArray

from mkt.model.terms import Expression, Floats, Values, align_axes, coordinates, same_labels, term_arrays

CHANGE_ADVICE = "Give bounds when adding a variable, or add a constraint. For integrality, see market.relax_in_pricing"


def expression(model: linopy.Model, const: xr.DataArray, coeffs: NDArray[Any], labels: NDArray[Any]) -> Expression:
    """Make an expression of terms on a last axis. A label of -1 is no term."""
    dims = (*const.dims, TERM_DIM)
    terms = {"coeffs": (dims, np.where(labels < 0, np.nan, coeffs)), "vars": (dims, labels), "const": const.variable}
    return QuickExpression(xr.Dataset(terms, coords=const.coords), model)


class QuickExpression(linopy.LinearExpression):
    """linopy's expression, with the arithmetic done by numpy where the operands need no aligning and lack no value.

    linopy takes 5 to 15 ms for an operation of any size. All other operands, and so all errors, are left to it.
    """

    __slots__ = ()

    def __init__(self, data: Any, model: linopy.Model) -> None:
        if isinstance(data, xr.Dataset) and _in_normal_form(data):
            self._data, self._model, self._csr = data.assign_attrs(name=None), model, None
        else:
            super().__init__(data, model)

    def _aligned(self, other: Any) -> "tuple[_Grid, _Parts, _Parts] | None":
        """Return the grid of an operation and both operands on it, if they are plain enough."""
        terms = isinstance(other, QuickExpression)
        if isinstance(other, Expression | linopy.Variable) and other.model is not self.model:
            check_variables_are_of(self.model, as_expression(other))
        if not (terms or isinstance(other, xr.DataArray | int | float)):
            return None
        ours, theirs = self.const, other.const if terms else other
        arrays = [ours, theirs] if isinstance(theirs, xr.DataArray) else [ours]
        if not all(map(_plain, arrays)) or not (len(arrays) == 2 or np.isfinite(theirs)):
            return None
        if not all(same_labels(ours, array, dim) for array in arrays[1:] for dim in array.dims if dim in ours.dims):
            return None
        # The dimensions come in the order that linopy would give them, since that is the order of the rows.
        order = [*self.data.coords, *(other.data.coords if terms else getattr(other, "dims", ()))]
        sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
        grid = _Grid({dim: sizes[dim] for dim in order}, coordinates(arrays, order))
        return grid, grid.parts(self), grid.parts(other)

    def __add__(self, other: Any) -> Any:
        if not (aligned := self._aligned(other)):
            return super().__add__(other)
        grid, ours, theirs = aligned
        coeffs = np.concatenate([ours.coeffs, theirs.coeffs], axis=-1)
        labels = np.concatenate([ours.labels, theirs.labels], axis=-1, dtype=ours.labels.dtype)
        return QuickExpression(grid.dataset(coeffs, labels, const=ours.const + theirs.const), self.model)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Expression) or not (aligned := self._aligned(other)):
            return super().__mul__(other)
        grid, ours, factor = aligned
        coeffs = ours.coeffs * factor.const[..., None]
        return QuickExpression(grid.dataset(coeffs, ours.labels, const=ours.const * factor.const), self.model)

    def __neg__(self) -> "QuickExpression":
        negated: QuickExpression = self * -1 if _plain(self.const) else super().__neg__()
        return negated

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if type(rhs) is Expression:
            # Python hands a comparison to a subclass first, so which side each stood on is no longer known.
            raise ValueError("one side was made by a function of linopy: write the comparison as left - right <= 0")
        usual = join is None and sign in ("<=", ">=", "=") and not self.is_constant
        doubtful = isinstance(rhs, xr.DataArray) and (rhs.dtype == bool or not set(rhs.dims) <= set(self.const.dims))
        if not usual or doubtful or not (aligned := self._aligned(rhs)):
            return super().to_constraint(sign, rhs, join)
        grid, ours, theirs = aligned
        coeffs = np.concatenate([ours.coeffs, -theirs.coeffs], axis=-1)
        labels = np.concatenate([ours.labels, theirs.labels], axis=-1, dtype=ours.labels.dtype)
        right = -(ours.const - theirs.const)
        rows = grid.dataset(coeffs, labels, sign=np.full(right.shape, sign), rhs=right, scaling=np.ones(right.shape))
        return linopy.Constraint(rows, self.model, skip_broadcast=True)

    def groupby(self, *arguments: Any, **options: Any) -> Any:
        return _Grouping(super().groupby(*arguments, **options))

    def rolling(self, *arguments: Any, **options: Any) -> Any:
        return _Grouping(super().rolling(*arguments, **options))


class QuickVariable(linopy.Variable):
    """linopy's variable, whose arithmetic gives the same kind of expression as the market's own variables."""

    __slots__ = ()

    def to_linexpr(self, *arguments: Any, **options: Any) -> QuickExpression:
        return QuickExpression(super().to_linexpr(*arguments, **options).data, self.model)

    def update(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(f"the linopy variable '{self.name}' cannot be changed. {CHANGE_ADVICE}")

    fix = unfix = relax = unrelax = update


def check_variables_are_of(model: linopy.Model, terms: Expression | linopy.Constraint) -> None:
    """Refuse the variables of another model, such as another pass's, unless this one labels them the same."""
    if terms.model is model:
        return
    used = terms.data["vars"].to_numpy()
    for name, theirs in terms.model.variables.items():
        if ((used >= theirs.range[0]) & (used < theirs.range[1])).any() and not (
            name in model.variables and model.variables[name].labels.equals(theirs.labels)
        ):
            raise ValueError(f"the variable '{name}' is of another linopy.Model or pass: use this market's own")


def as_expression(terms: Any) -> Expression:
    """Return an expression or a linopy variable as a linear expression, and refuse anything else."""
    if isinstance(terms, linopy.QuadraticExpression):
        raise TypeError(
            "a product of two expressions is not linear. For a cost of slope x^2 / 2, use add_quadratic_cost"
        )
    if isinstance(terms, linopy.Variable):
        return terms.to_linexpr()
    if not isinstance(terms, Expression):
        raise TypeError(f"a {type(terms).__name__} was given in place of a linear expression")
    return terms


class _Grouping:
    """linopy's groups or windows, whose sums are quick expressions again."""

    def __init__(self, groups: Any) -> None:
        self._groups = groups

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._groups, name)

        def quickened(*arguments: Any, **options: Any) -> Any:
            found = member(*arguments, **options)
            return QuickExpression(found.data, found.model) if type(found) is Expression else found

        return quickened if callable(member) else member


@dataclass(frozen=True)
class _Parts:
    """An operand on a grid. A constant has no terms."""

    coeffs: Floats
    labels: NDArray[Any]
    const: NDArray[Any]


@dataclass(frozen=True)
class _Grid:
    """The dimensions and labels of the outcome of an operation."""

    sizes: dict[Hashable, int]
    coords: xr.Coordinates

    def parts(self, operand: Expression | Values) -> _Parts:
        dims, shape = tuple(self.sizes), tuple(self.sizes.values())
        const = operand.const if isinstance(operand, Expression) else operand
        values = np.broadcast_to(align_axes(const.variable, dims) if isinstance(const, xr.DataArray) else const, shape)
        if not isinstance(operand, Expression):
            return _Parts(np.zeros((*shape, 0)), np.zeros((*shape, 0), np.int32), values)
        coeffs, labels = (np.broadcast_to(part, (*shape, part.shape[-1])) for part in term_arrays(operand, dims))
        return _Parts(coeffs, labels, values)

    def dataset(self, coeffs: Floats, labels: NDArray[Any], **by_cell: NDArray[Any]) -> xr.Dataset:
        dims = tuple(self.sizes)
        terms = {"coeffs": ((*dims, TERM_DIM), coeffs), "vars": ((*dims, TERM_DIM), labels)}
        return xr.Dataset(terms | {name: (dims, values) for name, values in by_cell.items()}, coords=self.coords)


def _in_normal_form(data: xr.Dataset) -> bool:
    """Tell whether linopy would leave the data of an expression as it is."""
    if set(data.data_vars) != {"coeffs", "vars", "const"}:
        return False
    coeffs, labels, const = (data.variables[name] for name in ("coeffs", "vars", "const"))
    return (
        coeffs.dims == labels.dims == (*const.dims, TERM_DIM)
        and tuple(dim for dim in data.sizes if dim != TERM_DIM) == const.dims
        and (coeffs.dtype.kind, labels.dtype.kind, const.dtype.kind) == ("f", "i", "f")
        and tuple(data.coords) == const.dims
    )


def _plain(array: xr.DataArray) -> bool:
    """Tell whether an array has only finite numbers, and labels along its dimensions and no others."""
    return (
        set(array.coords) == set(array.xindexes) == set(array.dims)
        and array.dtype.kind in "bif"
        and bool(np.isfinite(array.to_numpy()).all())
    )
