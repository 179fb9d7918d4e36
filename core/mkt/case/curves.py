"""Price curves: from rows of blocks to arrays, and the algebra of their blocks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.horizon import Horizon
from mkt.limits import MAX_CURVE_CELLS, check_array

COLUMNS = ("from_mw", "to_mw", "from_price", "to_price")
NARROWEST_MW = 1e-9


def stack_curves(
    rows: pd.DataFrame, owners: list[pd.Index], horizon: Horizon, floor: xr.DataArray | None = None
) -> xr.Dataset:
    """Arrange rows of `up_to_mw`, `price` and `start_price` over (*owners, block, interval).

    Curves start at `floor`, or at 0 MW. Short curves are padded with blocks of no width at their last price.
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

    # Place 0 on the last axis holds the curve that applies in every interval.
    cells = np.full((3, int(np.prod(shape)), len(blocks), horizon.count + 1), np.nan)
    cells[:, owner, block, interval] = [up_to_mw, np.where(np.isnan(start_price), price, start_price), price]
    cells = np.where(np.isnan(cells[0, :, :1, 1:]), cells[..., :1], cells[..., 1:])
    ends, from_price, to_price = cells
    first = np.zeros(len(ends)) if floor is None else floor.to_numpy().ravel()
    starts = np.empty_like(ends)
    last_end, last_price = first[:, None], np.zeros((len(ends), 1))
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
    """Keep the part of each curve between `low` and `high` MW."""
    grid = _Grid(curves, low, high)
    return grid.curves(_clipped(grid.columns, *grid.limits))


def _clipped(columns: Sequence[np.ndarray], low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    start, end, first, last = columns
    with np.errstate(invalid="ignore"):
        slope = np.divide(last - first, end - start, out=np.zeros(start.shape), where=end > start)
        ends = [np.minimum(np.maximum(mw, low), high) for mw in (start, end)]
        return [*ends, *(first + slope * (mw - start) for mw in ends)]


class _Grid:
    """Curves and some limits, aligned once, so that the arithmetic can be numpy's."""

    def __init__(self, curves: xr.Dataset, *limits: xr.DataArray | float) -> None:
        labelled: list[Any] = [curves, *(limit for limit in limits if isinstance(limit, xr.DataArray))]
        if len(labelled) > 1:
            xr.align(*labelled, join="exact", copy=False)
        parts = [curves.variables[name] for name in COLUMNS]
        parts += [limit.variable if isinstance(limit, xr.DataArray) else xr.Variable((), limit) for limit in limits]
        self.sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
        self.block = list(self.sizes).index("block") if "block" in self.sizes else None
        self.labelled = labelled
        values = [_spread(part, self.sizes) for part in parts]
        self.columns, self.limits = values[: len(COLUMNS)], values[len(COLUMNS) :]

    def curves(self, columns: Sequence[np.ndarray]) -> xr.Dataset:
        named = {name: (list(self.sizes), values) for name, values in zip(COLUMNS, columns, strict=True)}
        return xr.Dataset(named, _labels(self.labelled, self.sizes))

    def by_curve(self, values: np.ndarray) -> xr.DataArray:
        dims = [dim for dim in self.sizes if dim != "block"]
        return xr.DataArray(values, _labels(self.labelled, dims), dims)


def _spread(values: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    own = values.to_numpy().transpose([values.dims.index(dim) for dim in sizes if dim in values.dims])
    return np.broadcast_to(own.reshape([values.sizes.get(dim, 1) for dim in sizes]), list(sizes.values()))


def _labels(parts: Sequence[xr.Dataset | xr.DataArray], dims: Iterable[Hashable]) -> xr.Coordinates:
    """Return the labels along some dimensions, with the indexes that the parts have already."""
    owners = {dim: part for dim in dims for part in parts if dim in part.xindexes}
    return xr.Coordinates(
        {dim: part.coords.variables[dim] for dim, part in owners.items()},
        {dim: part.xindexes[dim] for dim, part in owners.items()},
    )


def area_under(curves: xr.Dataset, mw: xr.DataArray) -> xr.DataArray:
    """Return the cost per hour of going from 0 to `mw` along each curve."""
    grid = _Grid(curves, mw)
    (reached,) = grid.limits
    start, end, first, last = _clipped(grid.columns, reached.clip(max=0), reached.clip(min=0))
    area = (end - start) * (first + last) / 2
    return grid.by_curve(np.nansum(np.where(reached >= 0, area, -area), axis=grid.block))


def price_at(curves: xr.Dataset, mw: xr.DataArray) -> xr.DataArray:
    """Return each curve's price at `mw`; NaN outside the curve."""
    grid = _Grid(curves, mw)
    (start, end, _, _), (at,) = grid.columns, grid.limits
    price = _clipped(grid.columns, at, at)[-1]
    inside = (start < at) & (at <= end) & ~np.isnan(price)
    return grid.by_curve(np.where(inside.any(axis=grid.block), np.where(inside, price, 0).sum(axis=grid.block), np.nan))


def curves_through(*points: tuple[xr.DataArray | float, xr.DataArray | float]) -> xr.Dataset:
    """Return the curves that run straight from each point of (MW, price) to the next."""
    parts = xr.align(*(xr.DataArray(part) for point in points for part in point), join="outer", copy=False)
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    mw, price = (np.array([_spread(part.variable, sizes) for part in parts[first::2]]) for first in (0, 1))
    return _numbered([mw[:-1], mw[1:], price[:-1], price[1:]], ["block", *sizes], parts)


def join_curves(*parts: xr.Dataset) -> xr.Dataset:
    """Put the blocks of several sets of curves one after another."""
    parts = xr.align(*parts, join="outer", exclude=["block"], copy=False)
    sizes = {dim: size for part in parts for name in COLUMNS for dim, size in part.variables[name].sizes.items()}
    columns = [
        np.concatenate(
            [_spread(part.variables[name], sizes | {"block": part.sizes["block"]}) for part in parts],
            axis=list(sizes).index("block"),
        )
        for name in COLUMNS
    ]
    return _numbered(columns, list(sizes), parts)


def _numbered(
    columns: Sequence[np.ndarray], dims: list[Hashable], like: Sequence[xr.Dataset | xr.DataArray]
) -> xr.Dataset:
    """Return curves whose blocks are numbered from 1, and whose other labels are those of `like`."""
    blocks = xr.Dataset(coords={"block": np.arange(1, columns[0].shape[dims.index("block")] + 1)})
    named = {name: (dims, values) for name, values in zip(COLUMNS, columns, strict=True)}
    return xr.Dataset(named, _labels([*like, blocks], dims))


def limit_prices(curves: xr.Dataset, floor: xr.DataArray | float, cap: xr.DataArray | float) -> xr.Dataset:
    """Hold rising curves between a floor and a cap. A sloped block is cut where it crosses either."""
    grid = _Grid(curves, floor, cap)
    (start, end, first, last), dims = grid.columns, list(grid.sizes)
    rise = np.where(last > first, last - first, np.nan)
    crossings = [np.nan_to_num((limit - first) / rise).clip(0, 1) for limit in grid.limits]
    edges = [start, *(start + share * (end - start) for share in crossings), end]
    pieces = [_clipped(grid.columns, low, high) for low, high in pairwise(edges)]
    pieces = [[*piece[:2], *(price.clip(*grid.limits) for price in piece[2:])] for piece in pieces]
    # The three pieces of each block follow one another.
    shape = [3 * size if dim == "block" else size for dim, size in grid.sizes.items()]
    columns = [np.stack(column, axis=dims.index("block") + 1).reshape(shape) for column in zip(*pieces, strict=True)]
    return _numbered(columns, dims, grid.labelled)


def offer_rows(curves: xr.Dataset, where: xr.DataArray) -> pd.DataFrame:
    """Return curves over (resource, block, interval) as rows of `offers`, for the cells in `where`."""
    chosen = where.any("interval")
    curves = curves.sel(resource=chosen).where(where.sel(resource=chosen))
    rows = xr.broadcast(curves)[0].to_dataframe(["resource", "interval", "block"]).reset_index()
    rows = rows[rows["to_mw"] - rows["from_mw"] > NARROWEST_MW]
    renamed = {"to_mw": "up_to_mw", "to_price": "price", "from_price": "start_price"}
    return rows.rename(columns=renamed)[["resource", "interval", *renamed.values()]]
