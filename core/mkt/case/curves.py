"""Offer, bid and demand curves: conversion between table rows and arrays, and operations on their blocks.

A set of curves is a Dataset of `from_mw`, `to_mw`, `from_price` and `to_price` with a `block` dimension. The price is
linear within a block, so both step curves and piecewise-linear curves fit.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.horizon import Horizon
from mkt.input_limits import MAX_CURVE_CELLS, check_array

COLUMNS = ("from_mw", "to_mw", "from_price", "to_price")
MIN_BLOCK_MW = 1e-9


def stack_curves(
    rows: pd.DataFrame, owners: list[pd.Index], horizon: Horizon, floor: xr.DataArray | None = None
) -> xr.Dataset:
    """Convert rows of `up_to_mw`, `price` and `start_price` to curves over (*owners, block, interval).

    Curves start at `floor`, or at 0 MW. Shorter curves are padded with zero-width blocks at their last price.
    """
    shape = [len(index) for index in owners]
    owner = np.ravel_multi_index([index.get_indexer(pd.Index(rows[index.name])) for index in owners], shape)
    interval = np.nan_to_num(rows["interval"].to_numpy(dtype=float)).astype(int)
    up_to_mw, price = rows["up_to_mw"].to_numpy(), rows["price"].to_numpy()
    start_price = rows["start_price"].to_numpy() if "start_price" in rows else price
    curve = owner * (horizon.count + 1) + interval
    order = np.lexsort((up_to_mw, curve))
    block = np.empty_like(order)
    block[order] = np.arange(len(order)) - np.searchsorted(curve[order], curve[order])
    blocks = pd.Index(np.arange(1, block.max(initial=0) + 2), name="block")
    sizes = {str(index.name): len(index) for index in (*owners, blocks, horizon.intervals)}
    check_array("The curves", sizes, MAX_CURVE_CELLS)

    # Position 0 on the last axis holds the curve for all intervals, which a curve for one interval overrides.
    cells = np.full((3, int(np.prod(shape)), len(blocks), horizon.count + 1), np.nan)
    cells[:, owner, block, interval] = [up_to_mw, np.where(np.isnan(start_price), price, start_price), price]
    cells = np.where(np.isnan(cells[0, :, :1, 1:]), cells[..., :1], cells[..., 1:])
    ends, from_price, to_price = cells
    curve_start = np.zeros(len(ends)) if floor is None else floor.to_numpy().ravel()
    starts = np.empty_like(ends)
    last_end, last_price = curve_start[:, None], np.zeros((len(ends), 1))
    for k in range(len(blocks)):
        absent = np.isnan(ends[:, k])
        starts[:, k] = last_end
        last_end = ends[:, k] = np.where(absent, last_end, ends[:, k])
        from_price[:, k] = np.where(absent, last_price, from_price[:, k])
        last_price = to_price[:, k] = np.where(absent, last_price, to_price[:, k])

    coords = [*owners, blocks, horizon.intervals]
    named = {"from_mw": starts, "to_mw": ends, "from_price": from_price, "to_price": to_price}
    for values in named.values():
        values.flags.writeable = False
    dims = [index.name for index in coords]
    return xr.Dataset(
        {name: (dims, values.reshape([len(index) for index in coords])) for name, values in named.items()},
        coords={index.name: index for index in coords},
    )


def clip_curves(curves: xr.Dataset, low: xr.DataArray | float, high: xr.DataArray | float) -> xr.Dataset:
    """Return the part of each curve between `low` and `high` MW. Blocks outside that range get zero width."""
    aligned = _AlignedCurves(curves, low, high)
    return aligned.curves(_clip_blocks(aligned.columns, *aligned.limits))


def _clip_blocks(columns: Sequence[np.ndarray], low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    start, end, start_prices, end_prices = columns
    with np.errstate(invalid="ignore"):
        slope = np.divide(end_prices - start_prices, end - start, out=np.zeros(start.shape), where=end > start)
        ends = [np.minimum(np.maximum(mw, low), high) for mw in (start, end)]
        return [*ends, *(start_prices + slope * (mw - start) for mw in ends)]


class _AlignedCurves:
    """Curves and limits, aligned and broadcast once, so that the arithmetic can be done in numpy."""

    def __init__(self, curves: xr.Dataset, *limits: xr.DataArray | float) -> None:
        labelled: list[Any] = [curves, *(limit for limit in limits if isinstance(limit, xr.DataArray))]
        if len(labelled) > 1:
            xr.align(*labelled, join="exact", copy=False)
        parts = [curves.variables[name] for name in COLUMNS]
        parts += [limit.variable if isinstance(limit, xr.DataArray) else xr.Variable((), limit) for limit in limits]
        self.sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
        self.block = list(self.sizes).index("block") if "block" in self.sizes else None
        self.labelled = labelled
        values = [_broadcast(part, self.sizes) for part in parts]
        self.columns, self.limits = values[: len(COLUMNS)], values[len(COLUMNS) :]

    def curves(self, columns: Sequence[np.ndarray]) -> xr.Dataset:
        named = {name: (list(self.sizes), values) for name, values in zip(COLUMNS, columns, strict=True)}
        return xr.Dataset(named, _shared_coords(self.labelled, self.sizes))

    def by_curve(self, values: np.ndarray) -> xr.DataArray:
        dims = [dim for dim in self.sizes if dim != "block"]
        return xr.DataArray(values, _shared_coords(self.labelled, dims), dims)


def _broadcast(values: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    own = values.to_numpy().transpose([values.dims.index(dim) for dim in sizes if dim in values.dims])
    return np.broadcast_to(own.reshape([values.sizes.get(dim, 1) for dim in sizes]), list(sizes.values()))


def _shared_coords(parts: Sequence[xr.Dataset | xr.DataArray], dims: Iterable[Hashable]) -> xr.Coordinates:
    """Return coordinates for `dims` that reuse the index objects of `parts`."""
    owners = {dim: part for dim in dims for part in parts if dim in part.xindexes}
    return xr.Coordinates(
        {dim: part.coords.variables[dim] for dim, part in owners.items()},
        {dim: part.xindexes[dim] for dim, part in owners.items()},
    )


def area_under(curves: xr.Dataset, mw: xr.DataArray) -> xr.DataArray:
    """Return the integral of each curve from 0 to `mw`: the as-offered cost per hour."""
    aligned = _AlignedCurves(curves, mw)
    (quantity,) = aligned.limits
    start, end, start_prices, end_prices = _clip_blocks(aligned.columns, quantity.clip(max=0), quantity.clip(min=0))
    area = (end - start) * (start_prices + end_prices) / 2
    return aligned.by_curve(np.nansum(np.where(quantity >= 0, area, -area), axis=aligned.block))


def price_at(curves: xr.Dataset, mw: xr.DataArray) -> xr.DataArray:
    """Return each curve's price at `mw`; NaN outside the curve. At a breakpoint, the block that ends there applies."""
    aligned = _AlignedCurves(curves, mw)
    (start, end, _, _), (at,) = aligned.columns, aligned.limits
    price = _clip_blocks(aligned.columns, at, at)[-1]
    inside = (start < at) & (at <= end) & ~np.isnan(price)
    return aligned.by_curve(
        np.where(inside.any(axis=aligned.block), np.where(inside, price, 0).sum(axis=aligned.block), np.nan)
    )


def curves_through(*points: tuple[xr.DataArray | float, xr.DataArray | float]) -> xr.Dataset:
    """Return piecewise-linear curves through the given (MW, price) points."""
    parts = xr.align(*(xr.DataArray(part) for point in points for part in point), join="outer", copy=False)
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    mw, price = (np.array([_broadcast(part.variable, sizes) for part in parts[axis::2]]) for axis in (0, 1))
    return _with_numbered_blocks([mw[:-1], mw[1:], price[:-1], price[1:]], ["block", *sizes], parts)


def join_curves(*parts: xr.Dataset) -> xr.Dataset:
    """Concatenate sets of curves along `block`, renumbering the blocks from 1."""
    parts = xr.align(*parts, join="outer", exclude=["block"], copy=False)
    sizes = {dim: size for part in parts for name in COLUMNS for dim, size in part.variables[name].sizes.items()}
    columns = [
        np.concatenate(
            [_broadcast(part.variables[name], sizes | {"block": part.sizes["block"]}) for part in parts],
            axis=list(sizes).index("block"),
        )
        for name in COLUMNS
    ]
    return _with_numbered_blocks(columns, list(sizes), parts)


def _with_numbered_blocks(
    columns: Sequence[np.ndarray], dims: list[Hashable], like: Sequence[xr.Dataset | xr.DataArray]
) -> xr.Dataset:
    """Return curves whose blocks are numbered from 1, and whose other labels are those of `like`."""
    blocks = xr.Dataset(coords={"block": np.arange(1, columns[0].shape[dims.index("block")] + 1)})
    named = {name: (dims, values) for name, values in zip(COLUMNS, columns, strict=True)}
    return xr.Dataset(named, _shared_coords([*like, blocks], dims))


def limit_prices(curves: xr.Dataset, floor: xr.DataArray | float, cap: xr.DataArray | float) -> xr.Dataset:
    """Apply a price floor and cap to non-decreasing curves. A sloped block is split where it crosses either."""
    aligned = _AlignedCurves(curves, floor, cap)
    (start, end, start_prices, end_prices), dims = aligned.columns, list(aligned.sizes)
    price_range = np.where(end_prices > start_prices, end_prices - start_prices, np.nan)
    crossings = [np.nan_to_num((limit - start_prices) / price_range).clip(0, 1) for limit in aligned.limits]
    edges = [start, *(start + share * (end - start) for share in crossings), end]
    pieces = [_clip_blocks(aligned.columns, low, high) for low, high in pairwise(edges)]
    pieces = [[*piece[:2], *(price.clip(*aligned.limits) for price in piece[2:])] for piece in pieces]
    # Interleave, so that the three pieces of each block are consecutive.
    shape = [3 * size if dim == "block" else size for dim, size in aligned.sizes.items()]
    columns = [np.stack(column, axis=dims.index("block") + 1).reshape(shape) for column in zip(*pieces, strict=True)]
    return _with_numbered_blocks(columns, dims, aligned.labelled)


def offer_rows(curves: xr.Dataset, where: xr.DataArray) -> pd.DataFrame:
    """Convert curves (resource, block, interval) to rows of `offers`, wherever `where` (resource, interval) is true."""
    chosen = where.any("interval")
    curves = curves.sel(resource=chosen).where(where.sel(resource=chosen))
    rows = xr.broadcast(curves)[0].to_dataframe(["resource", "interval", "block"]).reset_index()
    rows = rows[rows["to_mw"] - rows["from_mw"] > MIN_BLOCK_MW]
    renamed = {"to_mw": "up_to_mw", "to_price": "price", "from_price": "start_price"}
    return rows.rename(columns=renamed)[["resource", "interval", *renamed.values()]]
