"""The sums to which any rule may add terms. Their rows are closed only when every rule has had its turn."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.aliases import aliased
from mkt.case.products import implied_dimensions
from mkt.model.builder import MIN_COEFFICIENT, Builder, Draft
from mkt.model.program import Part
from mkt.model.terms import Cells, Expression, Floats, Ints, Values, Where, grid_of, present, widened


class SharedSum:
    """A linear sum for each cell of a grid."""

    def __init__(self, builder: Builder, name: str, dims: tuple[str, ...]) -> None:
        self._builder = builder
        self._name = name
        self._indexes = [builder.case.labels(dim) for dim in dims]
        self._shape = tuple(map(len, self._indexes))
        self._size = int(np.prod(self._shape))
        self._parts: list[tuple[Ints, sparse.csr_array, Floats]] = []
        self._waiting: list[tuple[str, Callable[[], None]]] | None = []

    def _add(self, terms: Expression | xr.DataArray, where: Where, lookup: dict[Hashable, xr.DataArray]) -> None:
        if self._waiting is None:
            raise ValueError(f"{self._name} is closed: add to it in mkt_variables or mkt_constraints")
        cells, matrix, const = self._builder.linear(terms, where)
        self._parts.append((self._positions(cells, lookup), matrix, const))

    def _positions(self, cells: Cells, lookup: dict[Hashable, xr.DataArray] | None = None) -> Ints:
        """Return the cell of this sum on which each of `cells` falls."""
        positions = []
        for index in self._indexes:
            labels = (lookup or {}).get(index.name, cells.mask.coords.get(index.name))
            if labels is None:
                raise ValueError(f"{self._name} needs the dimension '{index.name}', but got {cells.dims}")
            found = index.get_indexer(pd.Index(labels.to_numpy().ravel())).reshape(labels.shape)
            positions.append(cells.take(labels.copy(data=found)))
        return np.asarray(np.ravel_multi_index(positions, self._shape))

    @cached_property
    def _total(self) -> tuple[sparse.csr_array, Floats]:
        width = self._builder.program.width
        matrix, total = sparse.csr_array((self._size, width)), np.zeros(self._size)
        for positions, rows, const in self._parts:
            gather = sparse.csr_array(
                (np.ones(len(const)), (positions, np.arange(len(const)))), (self._size, len(const))
            )
            matrix, total = matrix + gather @ widened(rows, width), total + gather @ const
        return matrix, total

    def _when_closed(self, name: str, draft: Callable[[], Draft]) -> None:
        if self._waiting is None:
            self._builder.add(name, draft())
        else:
            self._builder.row_names.add(name)
            self._waiting.append((self._builder.rule, lambda: self._builder.add(name, draft())))

    def _close(self) -> list[tuple[str, Callable[[], None]]]:
        waiting, self._waiting = self._waiting or [], None
        return waiting

    def _value(self, x: Floats) -> xr.DataArray:
        matrix, const = self._total
        return self._labelled(matrix @ x[: matrix.shape[1]] + const)

    def _labelled(self, values: Floats) -> xr.DataArray:
        return xr.DataArray(values.reshape(self._shape), coords=self._indexes)

    def _own_terms(self, cells: Cells, lower: Values, upper: Values, plus: Expression | None) -> Draft:
        empty = sparse.csr_array((len(cells), 0))
        own = Draft(cells, empty, present(cells.take(lower), cells), present(cells.take(upper), cells))
        if plus is None:
            return own
        if set(plus.const.dims) != set(cells.dims):
            raise ValueError(f"plus must have the dimensions of the rows, {cells.dims}")
        theirs, matrix, const = self._builder.linear(plus)
        order = cells.take(theirs.mask.copy(data=np.arange(len(theirs)).reshape(theirs.mask.shape)))
        return own.plus(matrix[order], const[order])

    def _weighted(self, own: Draft, weights: sparse.csr_array) -> Draft:
        matrix, const = self._total
        return replace(own.plus(weights @ matrix, weights @ const), weights={self._name: weights})


class SharedCapacity(SharedSum):
    """What the products held by each resource use of its capacity or its ramp, over (resource, interval)."""

    def __init__(self, builder: Builder, name: str, within: "SharedCapacity | None" = None) -> None:
        super().__init__(builder, name, ("resource", "interval"))
        self._within = within

    def add(self, mw: Expression | xr.DataArray, *, where: Where = True) -> None:
        """Use up room. Dimensions other than `resource` and `interval` are summed."""
        self._add(mw, where, {})

    def limit(self, name: str, constraint: Any, *, where: Where = True, only_if_used: Where = False) -> None:
        """Add an inequality that must still hold when its slack is cut by all that is added to this room.

        `only_if_used` marks cells whose inequality other limits imply. They get a row only if something is added
        there; for a ramp, only if more is added than to the capacity in that direction.
        """
        own = self._builder.draft(constraint, where)
        if (np.isfinite(own.lower) & np.isfinite(own.upper)).any():
            raise ValueError(f"a limit on {self._name} must be an inequality")

        def closed() -> Draft:
            cell = self._positions(own.cells)
            matrix, const = self._total
            sign = np.where(np.isfinite(own.lower), -1.0, 1.0)
            draft = own.plus(sparse.csr_array(sparse.diags_array(sign) @ matrix[cell]), sign * const[cell])
            return draft.only(~own.cells.take(only_if_used) | self._used()[cell])

        self._when_closed(name, closed)

    def limit_with_capacity(self, name: str, constraint: Any, *, where: Where = True) -> None:
        """For a ramp: add a `<=` row whose slack is cut by what takes both this room and the capacity beside it.

        Such a row joins a ramp to a capacity limit. There is none where nothing takes both.
        """
        own = self._builder.draft(constraint, where)

        def closed() -> Draft:
            both, const = self._in_both()
            cell = self._positions(own.cells)
            return own.plus(both[cell], const[cell]).only((both[cell] > 0).sum(axis=1) > 0)

        self._when_closed(name, closed)

    def _in_both(self) -> tuple[sparse.csr_array, Floats]:
        """Return a sum that is never above this room's, nor above that of the room which it lies within."""
        assert self._within is not None
        program = self._builder.program
        (ours, const), (theirs, outer_const) = self._total, self._within._total
        ours, theirs = widened(ours, program.width), widened(theirs, program.width)
        comparable = abs(ours - theirs) @ (program.lower < 0) == 0
        least = sparse.csr_array(sparse.diags_array(1.0 * comparable) @ ours.minimum(theirs))
        return least, np.minimum(const, outer_const)

    def _used(self) -> np.ndarray:
        matrix, const = self._total
        if self._within is not None:
            outer, outer_const = self._within._total
            matrix, const = matrix - widened(outer, matrix.shape[1]), const - outer_const
        return np.asarray((matrix > 0).sum(axis=1) > 0) | (const > 0)


@aliased("Injection")
class Injection(SharedSum):
    """Net injection over (bus, interval). A row stated as weights on it shows up in bus prices."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder, "injection", ("bus", "interval"))
        self._carried = SharedSum(builder, "injection", ("bus", "interval"))

    def add(
        self,
        mw: Expression | xr.DataArray,
        *,
        bus: xr.DataArray | None = None,
        where: Where = True,
        loss_or_hvdc: bool = False,
    ) -> None:
        """Inject at buses, at the buses of resources, or at each element's `bus`. Other dimensions are summed.

        What is `carried` is the network's own doing, such as a line's losses, and not made or used at the bus.
        """
        const = mw if isinstance(mw, xr.DataArray) else mw.const
        if bus is None and "bus" not in const.coords and "resource" in const.dims:
            bus = self._builder.case.fleet.bus.sel(resource=const["resource"])
        self._add(mw, where, {} if bus is None else {"bus": bus})
        if loss_or_hvdc:
            self._carried._parts.append(self._parts[-1])

    def limit(
        self,
        name: str,
        weights: xr.DataArray,
        *,
        lower: Values = -np.inf,
        upper: Values = np.inf,
        plus: Expression | None = None,
        where: Where = True,
        part: Part = "congestion",
        local: xr.DataArray | None = None,
    ) -> None:
        """Keep the sum over `bus` of weight times injection, `plus` any other terms, within bounds.

        There is a row for each interval and each label of the other dimensions of `weights`. Or `weights` has one
        other dimension, along which `interval` is a coordinate. `part` is the part of bus prices that they make.
        `local` are further weights, on the injections without what is carried.
        """
        buses, intervals = self._indexes
        grid = grid_of(weights.isel(bus=0, drop=True))
        if "interval" not in grid.coords:
            grid = grid.expand_dims(interval=intervals, axis=-1)
        cells = self._builder.cells(grid, where)
        own = self._own_terms(cells, lower, upper, plus)
        matrix = self._sparse_weights(weights.sel(bus=buses.intersection(weights.get_index("bus"))), cells)
        self._builder.cells(weights["bus"])
        nearby = sparse.csr_array(matrix.shape) if local is None else self._sparse_weights(local, cells)

        def closed() -> Draft:
            carried, const = self._carried._total
            without_carried = own.plus(-nearby @ carried, -np.asarray(nearby @ const))
            draft = self._weighted(without_carried, matrix + nearby)
            return replace(draft, part=part, weights=draft.weights | ({"local": nearby} if nearby.nnz else {}))

        self._when_closed(name, closed)

    def _sparse_weights(self, weights: xr.DataArray, cells: Cells) -> sparse.csr_array:
        buses, intervals = self._indexes
        dense = weights.transpose(..., "bus").to_numpy().astype(float)
        if not np.isfinite(dense).all():
            raise ValueError("a weight on an injection is NaN or infinite")
        # Weights that hold in every interval are stored once and repeated only for the rows that are kept.
        distinct = weights.isel(bus=0, drop=True)
        which = cells.take(distinct.copy(data=np.arange(distinct.size).reshape(distinct.shape)))
        kept = np.where(np.abs(dense) > MIN_COEFFICIENT, dense, 0).reshape(distinct.size, -1)
        rows = sparse.csr_array(kept)[which].tocoo()
        bus = buses.get_indexer(weights.get_index("bus"))[rows.col]
        cell = bus * len(intervals) + cells.take(cells.mask["interval"])[rows.row] - 1
        return sparse.csr_array((rows.data, (rows.row, cell)), shape=(len(cells), self._size))


class Supply(SharedSum):
    """The awards of each product, over (product, resource, interval). A row on it shows up in product prices."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder, "supply", ("product", "resource", "interval"))

    def add(self, mw: Expression, *, product: str | None = None, where: Where = True) -> None:
        """Award resources one `product`, or each along that dimension. Other dimensions are summed."""
        self._add(mw, where, {} if product is None else {"product": xr.DataArray(np.array(product, object))})

    def require(
        self,
        name: str,
        mw: xr.DataArray | float,
        *,
        product: str | None = None,
        plus: Expression | None = None,
        where: Where = True,
        exactly: bool = False,
    ) -> None:
        """Require at least, or `exactly`, `mw` (product, region, interval) `plus` any terms, from each region.

        One `product` may be named in place of that dimension. With no region it is the system's requirement, and with
        no interval that of each. An award counts toward its own product and every product that it meets.
        """
        mw = xr.DataArray(mw)
        mw = mw.expand_dims(implied_dimensions(mw, self._builder.case.horizon.intervals, product))
        if plus is not None and (
            absent := implied_dimensions(plus.const, self._builder.case.horizon.intervals, product)
        ):
            plus = plus.expand_dims(absent)
        cells = self._builder.cells(mw.transpose("product", "region", "interval"), where)
        draft = self._own_terms(cells, mw, mw if exactly else np.inf, None if plus is None else -plus)
        self._when_closed(name, lambda: self._weighted(draft, self._counted(cells.labels)))

    def _counted(self, rows: pd.DataFrame) -> sparse.csr_array:
        """Return which awards count toward each row."""
        case = self._builder.case
        meets = case.products["meets"].transpose("product", "provider").to_numpy()
        inside = case.regions.sel(bus=case.fleet.bus).transpose("region", "resource").to_numpy()
        pairs = sparse.csr_array(sparse.kron(sparse.csr_array(1.0 * meets), sparse.csr_array(1.0 * inside)))
        product, region = (case.labels(dim).get_indexer(pd.Index(rows[dim])) for dim in ("product", "region"))
        picked = pairs[product * len(inside) + region].tocoo()
        cell = picked.col.astype(np.intp) * case.horizon.count + rows["interval"].to_numpy()[picked.row] - 1
        return sparse.csr_array((picked.data, (picked.row, cell)), shape=(len(rows), self._size))
