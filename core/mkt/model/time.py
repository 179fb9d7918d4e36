"""Expressions that reach into other intervals. Outside the horizon a term counts as 0: no row is lost."""

import numpy as np
import xarray as xr

from mkt.model.expressions import as_expression, expression
from mkt.model.terms import Expression, Quantity, Values, broadcast_to_grid, grid_of, term_arrays


def lagged_sum(terms: Expression, weights: xr.DataArray) -> Expression:
    """Return the sum over `lag` of weight times the expression `lag` intervals earlier; a negative lag looks ahead.

    `weights` has the dimension `lag`, and may have those of the expression and others.
    """
    terms, lags = as_expression(terms), weights["lag"].to_numpy()
    grid = grid_of(terms.const, weights.sum("lag")).transpose(..., "interval")
    weight = broadcast_to_grid(weights, grid.expand_dims(lag=lags, axis=-1))
    source = np.arange(grid.sizes["interval"])[:, None] - lags
    weight = weight * ((source >= 0) & (source < len(source)))
    source = source.clip(0, len(source) - 1)

    own = [dim for dim in grid.dims if dim in terms.const.dims]
    place = tuple(slice(None) if dim in own else None for dim in grid.dims)
    coeffs, labels = (part[place][..., source, :] for part in term_arrays(terms, own))
    labels = np.where(weight[..., None] != 0, labels, -1)
    const = (broadcast_to_grid(terms.const, grid)[..., source] * weight).sum(-1)
    shape = (*grid.shape, labels.shape[-2] * labels.shape[-1])
    return expression(
        terms.model, grid.copy(data=const), (coeffs * weight[..., None]).reshape(shape), labels.reshape(shape)
    )


def window(terms: Expression, length: xr.DataArray | int, first_lag: xr.DataArray | int = 0) -> Expression:
    """Return the sum of the expression over `length` intervals that end `first_lag` intervals ago."""
    terms, end = as_expression(terms), xr.DataArray(first_lag + length)
    lags = np.arange(int(min(end.to_numpy().max(initial=1), terms.const.sizes["interval"])))
    lag = xr.DataArray(lags, coords={"lag": lags})
    return lagged_sum(terms, 1.0 * ((lag >= first_lag) & (lag < end)))


def previous(terms: Quantity, initial: Values = 0.0) -> Quantity:
    """Return an expression or array one interval earlier, which in the first interval is `initial`."""
    if isinstance(terms, xr.DataArray):
        return terms.shift(interval=1).fillna(initial)
    earlier = lagged_sum(terms, xr.DataArray([1.0], coords={"lag": [1]}))
    before = np.where(
        broadcast_to_grid(earlier.const["interval"] == 1, earlier.const), broadcast_to_grid(initial, earlier.const), 0.0
    )
    return expression(terms.model, earlier.const + before, *term_arrays(earlier, earlier.const.dims))


def following(terms: Expression) -> Expression:
    """Return the expression one interval later, which in the last interval is 0."""
    return lagged_sum(terms, xr.DataArray([1.0], coords={"lag": [-1]}))
