"""Price curves: from rows of blocks to arrays, and the algebra of their blocks."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.horizon import Horizon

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
    rows = rows.assign(owner=owner, interval=rows["interval"].fillna(0).astype(int))
    rows = rows.sort_values(["owner", "interval", "up_to_mw"], kind="stable")
    block = rows.groupby(["owner", "interval"]).cumcount().to_numpy()
    blocks = pd.Index(np.arange(1, block.max(initial=0) + 2), name="block")

    # Place 0 on the last axis holds the curve that applies in every interval.
    cells = np.full((3, int(np.prod(shape)), len(blocks), horizon.count + 1), np.nan)
    start_price = rows["start_price"].fillna(rows["price"]) if "start_price" in rows else rows["price"]
    cells[:, rows["owner"], block, rows["interval"]] = [rows["up_to_mw"], start_price, rows["price"]]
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
    dims = [index.name for index in coords]
    return xr.Dataset(
        {name: (dims, values.reshape([len(index) for index in coords])) for name, values in named.items()},
        coords={index.name: index for index in coords},
    )


def clip_curves(curves: xr.Dataset, low: xr.DataArray | float, high: xr.DataArray | float) -> xr.Dataset:
    """Keep the part of each curve between `low` and `high` MW."""
    grid, (start, end, first, last), (low_mw, high_mw) = _unpacked(curves, low, high)
    slope = np.divide(last - first, end - start, out=np.zeros(grid.shape), where=end > start)
    ends = [np.minimum(np.maximum(mw, low_mw), high_mw) for mw in (start, end)]
    columns = [*ends, *(first + slope * (mw - start) for mw in ends)]
    return xr.Dataset({name: (grid.dims, values) for name, values in zip(COLUMNS, columns, strict=True)}, grid.coords)


def _unpacked(
    curves: xr.Dataset, *limits: xr.DataArray | float
) -> tuple[xr.DataArray, list[np.ndarray], list[np.ndarray]]:
    """Align curves with some limits once, so that the arithmetic can be numpy's."""
    parts = xr.align(*(curves[name] for name in COLUMNS), *map(xr.DataArray, limits), join="exact", copy=False)
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    coords = {dim: part.coords[dim].variable for part in parts for dim in part.indexes}
    grid = xr.DataArray(np.broadcast_to(0.0, list(sizes.values())), dims=list(sizes), coords=coords)
    values = [part.variable.set_dims(sizes).to_numpy() for part in parts]  # type: ignore[no-untyped-call]
    return grid, values[: len(COLUMNS)], values[len(COLUMNS) :]


def area_under(curves: xr.Dataset, mw: xr.DataArray) -> xr.DataArray:
    """Return the cost per hour of going from 0 to `mw` along each curve."""
    part = clip_curves(curves, mw.clip(max=0), mw.clip(min=0))
    start, end, first, last = (part.variables[name] for name in COLUMNS)
    area = part["to_mw"].copy(data=((end - start) * (first + last) / 2).to_numpy()).sum("block")
    return area.where(mw >= 0, -area)


def price_at(curves: xr.Dataset, mw: xr.DataArray) -> xr.DataArray:
    """Return each curve's price at `mw`; NaN outside the curve."""
    inside = (curves["from_mw"] < mw) & (mw <= curves["to_mw"])
    return clip_curves(curves, mw, mw)["to_price"].where(inside).sum("block", min_count=1)


def curves_through(*points: tuple[xr.DataArray | float, xr.DataArray | float]) -> xr.Dataset:
    """Return the curves that run straight from each point of (MW, price) to the next."""
    blocks = [
        xr.Dataset({"from_mw": start[0], "to_mw": end[0], "from_price": start[1], "to_price": end[1]})
        for start, end in pairwise(points)
    ]
    return join_curves(*(block.expand_dims(block=[1]) for block in blocks))


def join_curves(*parts: xr.Dataset) -> xr.Dataset:
    """Put the blocks of several sets of curves one after another."""
    spread = xr.broadcast(*parts, exclude=["block"])
    joined = xr.concat([xr.broadcast(part)[0] for part in spread], "block")
    return joined.assign_coords(block=np.arange(1, joined.sizes["block"] + 1))


def limit_prices(curves: xr.Dataset, floor: xr.DataArray | float, cap: xr.DataArray | float) -> xr.Dataset:
    """Hold rising curves between a floor and a cap. A sloped block is cut where it crosses either."""
    rise, width = curves["to_price"] - curves["from_price"], curves["to_mw"] - curves["from_mw"]
    crossings = [((limit - curves["from_price"]) / rise.where(rise > 0)).fillna(0).clip(0, 1) for limit in (floor, cap)]
    edges = [curves["from_mw"], *(curves["from_mw"] + share * width for share in crossings), curves["to_mw"]]
    pieces = join_curves(*(clip_curves(curves, low, high) for low, high in pairwise(edges)))
    count = curves.sizes["block"]
    pieces = pieces.isel(block=np.arange(3 * count).reshape(3, count).T.ravel()).assign_coords(
        block=pieces["block"].values
    )
    return pieces.assign({name: pieces[name].clip(floor, cap) for name in ("from_price", "to_price")})


def offer_rows(curves: xr.Dataset, where: xr.DataArray) -> pd.DataFrame:
    """Return curves over (resource, block, interval) as rows of `offers`, for the cells in `where`."""
    chosen = where.any("interval")
    curves = curves.sel(resource=chosen).where(where.sel(resource=chosen))
    rows = xr.broadcast(curves)[0].to_dataframe(["resource", "interval", "block"]).reset_index()
    rows = rows[rows["to_mw"] - rows["from_mw"] > NARROWEST_MW]
    renamed = {"to_mw": "up_to_mw", "to_price": "price", "from_price": "start_price"}
    return rows.rename(columns=renamed)[["resource", "interval", *renamed.values()]]
