"""The sums to which any rule may add terms. Their rows are closed only when every rule has had its turn."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.aliases import aliased
from mkt.case.products import implied_dimensions
from mkt.model.builder import MIN_COEFFICIENT, Builder, PendingRows
from mkt.model.built import LinearSum
from mkt.model.expressions import as_expression
from mkt.model.program import Part
from mkt.model.terms import Cells, Expression, Floats, Ints, Values, Where, check_no_nan, grid_of


class SharedSum:
    """A linear sum for each cell of a grid."""

    def __init__(self, builder: Builder, total: LinearSum) -> None:
        self._builder, self._model, self._sum = builder, builder.model, total
        self._name, self._indexes = total.name, total.indexes

    def _add(self, terms: Expression | xr.DataArray, where: Where, lookup: dict[Hashable, xr.DataArray]) -> None:
        self._builder.check_sums_open(self._name)
        cells, matrix, const = self._model.linear(terms, where)
        self._sum.parts.append((self._positions(cells, lookup), matrix, const))

    def _positions(self, cells: Cells, lookup: dict[Hashable, xr.DataArray] | None = None) -> Ints:
        """Return the cell of this sum on which each of `cells` falls."""
        positions = []
        for index in self._indexes:
            labels = (lookup or {}).get(index.name, cells.mask.coords.get(index.name))
            if labels is None:
                raise ValueError(f"{self._name} needs the dimension '{index.name}', but got {cells.dims}")
            found = index.get_indexer(pd.Index(labels.to_numpy().ravel())).reshape(labels.shape)
            positions.append(cells.take(labels.copy(data=found)))
        return np.asarray(np.ravel_multi_index(positions, self._sum.shape))

    def _terms(self, total: LinearSum) -> tuple[sparse.csr_array, Floats]:
        return total.matrix(self._model.program.width), total.const

    def _when_closed(self, name: str, draft: Callable[[], PendingRows]) -> None:
        self._builder.add_when_closed(self._name, name, draft)

    def _own_terms(self, cells: Cells, lower: Values, upper: Values, plus: Expression | None) -> PendingRows:
        empty = sparse.csr_array((len(cells), 0))
        own = PendingRows(cells, empty, check_no_nan(cells.take(lower), cells), check_no_nan(cells.take(upper), cells))
        if plus is None:
            return own
        if set(as_expression(plus).const.dims) != set(cells.dims):
            raise ValueError(f"plus must have the dimensions of the rows, {cells.dims}")
        theirs, matrix, const = self._model.linear(plus)
        order = cells.take(theirs.mask.copy(data=np.arange(len(theirs)).reshape(theirs.mask.shape)))
        return own.plus(matrix[order], const[order])

    def _weighted(self, own: PendingRows, weights: sparse.csr_array) -> PendingRows:
        return own.on_sum(self._sum, weights, self._model.program.width)


class SharedCapacity(SharedSum):
    """The capacity, ramp or stored energy that each resource's awards use, over (resource, interval)."""

    def __init__(self, builder: Builder, total: LinearSum, within: LinearSum | None = None) -> None:
        super().__init__(builder, total)
        self._within = within

    def add(self, mw: Expression | xr.DataArray, *, where: Where = True) -> None:
        """Use some of it. Dimensions other than `resource` and `interval` are summed."""
        self._add(mw, where, {})

    def limit(self, name: str, constraint: Any, *, where: Where = True, only_if_used: Where = False) -> None:
        """Add an inequality that must still hold when its slack is cut by all that rules add to this sum.

        `only_if_used` marks cells whose inequality other limits imply. They get a row only if something is added
        there; for a ramp, only if more is added than to the capacity in that direction.
        """
        own = self._builder.draft(constraint, where)
        if (np.isfinite(own.lower) & np.isfinite(own.upper)).any():
            raise ValueError(f"a limit on {self._name} must be an inequality")

        def closed() -> PendingRows:
            cell = self._positions(own.cells)
            matrix, const = self._terms(self._sum)
            sign = np.where(np.isfinite(own.lower), -1.0, 1.0)
            draft = own.plus(sparse.csr_array(sparse.diags_array(sign) @ matrix[cell]), sign * const[cell])
            return draft.only(~own.cells.take(only_if_used) | self._used()[cell])

        self._when_closed(name, closed)

    def limit_with_capacity(self, name: str, constraint: Any, *, where: Where = True) -> None:
        """For a ramp: add a `<=` row whose slack is cut by the awards that use both ramp and capacity.

        Such a row joins a ramp to a capacity limit. There is none where nothing takes both.
        """
        own = self._builder.draft(constraint, where)

        def closed() -> PendingRows:
            both, const = self._in_both()
            cell = self._positions(own.cells)
            return own.plus(both[cell], const[cell]).only((both[cell] > 0).sum(axis=1) > 0)

        self._when_closed(name, closed)

    def _in_both(self) -> tuple[sparse.csr_array, Floats]:
        """Return a sum that is above neither this ramp's sum nor that of the capacity in its direction."""
        assert self._within is not None
        program = self._builder.program
        (ours, const), (theirs, outer_const) = self._terms(self._sum), self._terms(self._within)
        comparable = abs(ours - theirs) @ (program.lower < 0) == 0
        least = sparse.csr_array(sparse.diags_array(1.0 * comparable) @ ours.minimum(theirs))
        return least, np.minimum(const, outer_const)

    def _used(self) -> np.ndarray:
        matrix, const = self._terms(self._sum)
        if self._within is not None:
            outer, outer_const = self._terms(self._within)
            matrix, const = matrix - outer, const - outer_const
        return np.asarray((matrix > 0).sum(axis=1) > 0) | (const > 0)


@aliased("Injection")
class Injection(SharedSum):
    """Net injection over (bus, interval). A row stated as weights on it shows up in bus prices."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder, builder.model.injection)

    def add(
        self,
        mw: Expression | xr.DataArray,
        *,
        bus: xr.DataArray | None = None,
        where: Where = True,
        loss_or_hvdc: bool = False,
    ) -> None:
        """Inject at buses, at the buses of resources, or at each element's `bus`. Other dimensions are summed.

        With `loss_or_hvdc`, the MW are losses or an HVDC link's flow, and are not produced or consumed at the bus.
        """
        const = mw if isinstance(mw, xr.DataArray) else as_expression(mw).const
        if bus is None and "bus" not in const.coords and "resource" in const.dims:
            bus = self._builder.case.fleet.bus.sel(resource=const["resource"])
        self._add(mw, where, {} if bus is None else {"bus": bus})
        if loss_or_hvdc:
            self._model.loss_and_hvdc.parts.append(self._sum.parts[-1])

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
        `local` are further weights, on the injections other than losses and HVDC flows.
        """
        buses, intervals = self._indexes
        grid = grid_of(weights.isel(bus=0, drop=True))
        if "interval" not in grid.coords:
            grid = grid.expand_dims(interval=intervals, axis=-1)
        cells = self._model.cells(grid, where)
        own = self._own_terms(cells, lower, upper, plus)
        matrix = self._sparse_weights(weights.sel(bus=buses.intersection(weights.get_index("bus"))), cells)
        self._model.cells(weights["bus"])
        local_weights = sparse.csr_array(matrix.shape) if local is None else self._sparse_weights(local, cells)

        def closed() -> PendingRows:
            network, const = self._terms(self._model.loss_and_hvdc)
            net_of_network = own.plus(-local_weights @ network, -np.asarray(local_weights @ const))
            draft = self._weighted(net_of_network, matrix + local_weights)
            return replace(
                draft, part=part, weights=draft.weights | ({"local": local_weights} if local_weights.nnz else {})
            )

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
        return sparse.csr_array((rows.data, (rows.row, cell)), shape=(len(cells), self._sum.size))


class Supply(SharedSum):
    """The awards of each product, over (product, resource, interval). A row on it shows up in product prices."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder, builder.model.supply)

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
            absent := implied_dimensions(as_expression(plus).const, self._builder.case.horizon.intervals, product)
        ):
            plus = plus.expand_dims(absent)
        cells = self._model.cells(mw.transpose("product", "region", "interval"), where)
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
        return sparse.csr_array((picked.data, (picked.row, cell)), shape=(len(rows), self._sum.size))
