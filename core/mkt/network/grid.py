"""The DC network of a case as labelled arrays: islands, distributed slack, DC power flow and PTDFs (shift factors)."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.aliases import aliased
from mkt.case.case import Case, case_data
from mkt.network.dc_power_flow import Floats, Ints
from mkt.network.ptdf import DcNetwork, branch_values

BASE_MVA = 100.0


@aliased("Grid")
class Grid:
    """The DC network of a case: its islands, branch ratings, DC power flow and PTDFs (shift factors).

    Each island has a load-weighted distributed slack, `reference`, which absorbs any imbalance of its injections.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._buses, self._branches = case.labels("bus"), case.labels("branch")
        self._intervals = case.horizon.intervals
        self._network = case.derived(DcNetwork)
        self._reactance = self._network.reactance
        self._shift = BASE_MVA * np.radians(case.table("branches")["shift_deg"].to_numpy())
        self.in_service = self.by_interval("in_service") == 1
        """Whether each branch is in service, over (branch, interval)."""

    @staticmethod
    def of(case: Case) -> "Grid":
        """Return the `Grid` of a case. It is factorised once and cached."""
        return case.derived(Grid)

    def by_interval(self, column: str) -> xr.DataArray:
        """Return a column of `branches` over (branch, interval), with the overrides in `branch_availability`."""
        return self._label_by_interval(branch_values(self._case, column), self._branches).rename(column)

    def _label_by_interval(self, values: np.ndarray, index: pd.Index) -> xr.DataArray:
        spread = np.broadcast_to(values if values.ndim == 2 else values[:, None], (len(index), len(self._intervals)))
        return case_data(self._case).contents.labelled(spread, str(index.name), "interval")

    def at_buses(self, mw: xr.DataArray, bus: xr.DataArray) -> xr.DataArray:
        """Sum `mw` (element, interval) by bus, giving (bus, interval). `bus` names the bus of each element."""
        total = np.zeros((len(self._buses), len(self._intervals)))
        np.add.at(total, self._network.bus_positions(bus), mw.transpose(*bus.dims, "interval").to_numpy())
        return self._label_by_interval(total, self._buses)

    @cached_property
    def island(self) -> xr.DataArray:
        """The island of each bus over (bus, interval), identified by the position of the island's first bus."""
        first_buses = [np.unique(t.island, return_index=True)[1][t.island] for t in self._network.topologies]
        return self._label_by_interval(np.transpose(first_buses)[:, self._network.topology_of_interval], self._buses)

    @cached_property
    def members(self) -> xr.DataArray:
        """Whether a bus is in an island, over (island, bus, interval).

        An island is named after its first bus. If the network is always connected, its one island is `system`.
        """
        first_buses = np.unique(self.island)
        names = self._buses[first_buses] if len(first_buses) > 1 else pd.Index(["system"], dtype=object)
        return xr.DataArray(first_buses, coords=[names.rename("island")]) == self.island

    def island_total(self, values: xr.DataArray) -> xr.DataArray:
        """Return, at each bus, the sum of `values` (bus, interval) over that bus's island."""
        return self._label_by_interval(
            self._island_total(values.variable.transpose("bus", "interval").values), self._buses
        )

    def _island_total(self, values: Floats) -> Floats:
        cell = self.island.to_numpy() * len(self._intervals) + np.arange(len(self._intervals))
        totals: Floats = np.bincount(cell.ravel(), values.ravel(), minlength=cell.size)[cell]
        return totals

    @cached_property
    def reference(self) -> xr.DataArray:
        """The weights of the distributed slack over (bus, interval): each bus's share of its island's fixed demand.

        An island with no fixed demand is weighted by the capacity of its withdrawing resources, or else equally.
        """
        fleet = self._case.fleet
        weight = self._case.demand.values.clip(min=0)
        if not (self._island_total(weight) > 0).all():
            for fallback in (self.at_buses(fleet.max_mw.where(fleet.sign < 0, 0), fleet.bus).values, 1.0):
                weight = np.where(self._island_total(weight) > 0, weight, fallback)
        return self._label_by_interval(weight / self._island_total(weight), self._buses)

    @cached_property
    def phase_shifter_flow(self) -> xr.DataArray:
        """The loop flows in MW over (branch, interval) that phase shifters cause when all injections are zero."""
        flows = np.hstack([topology.phase_shift_flows(self._shift[:, None]) for topology in self._network.topologies])
        return self._label_by_interval(flows[:, self._network.topology_of_interval], self._branches)

    @cached_property
    def rating(self) -> xr.DataArray:
        """The normal rating, `limit_mw`, over (branch, interval); infinite where there is none."""
        return self.by_interval("limit_mw").fillna(np.inf)

    @cached_property
    def emergency_rating(self) -> xr.DataArray:
        """The post-contingency rating over (branch, interval); NaN where the normal rating applies instead."""
        return self.by_interval("emergency_limit_mw").where(self._case.settings.network.emergency_limits)

    @cached_property
    def flow_range(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The minimum and maximum flow over (branch, interval) under the normal rating and angle-difference limits."""
        angles = [
            self._case.array("branches", f"{end}_angle_deg", unlimited)
            for end, unlimited in (("min", -np.inf), ("max", np.inf))
        ]
        reactance = np.where(self._reactance != 0, self._reactance, 1.0)
        low, high = np.sort(
            [(BASE_MVA * np.radians(angle.to_numpy()) - self._shift) / reactance for angle in angles], 0
        )
        limited, rating = self.in_service.values & (self._reactance != 0)[:, None], self.rating.values
        return (
            self._label_by_interval(np.maximum(-rating, np.where(limited, low[:, None], -np.inf)), self._branches),
            self._label_by_interval(np.minimum(rating, np.where(limited, high[:, None], np.inf)), self._branches),
        )

    def flows(self, injection: xr.DataArray) -> xr.DataArray:
        """Solve the DC power flow: return the MW flows (branch, interval) for net injections (bus, interval)."""
        balanced, flows = balanced_injection(self, injection), self.phase_shifter_flow.to_numpy().copy()
        for topology_number, topology in enumerate(self._network.topologies):
            flows[:, self._network.topology_of_interval == topology_number] += topology.flows(
                balanced[:, self._network.topology_of_interval == topology_number]
            )
        return self._label_by_interval(flows, self._branches)

    def shift_factors(self, branch: xr.DataArray, interval: xr.DataArray) -> xr.DataArray:
        """Return PTDFs (shift factors): MW of branch flow per MW injected at a bus and withdrawn at `reference`.

        `branch` and `interval` list pairs along one shared dimension. The result is over that dimension and `bus`.
        """
        positions = self._branches.get_indexer(pd.Index(branch.to_numpy()))
        factors = self._ptdf(sparse.eye_array(len(self._branches), format="csr")[positions], interval.to_numpy() - 1)
        (dim,) = branch.dims
        coords = {"branch": (dim, branch.to_numpy()), "interval": (dim, interval.to_numpy()), "bus": self._buses}
        return xr.DataArray(factors, dims=(dim, "bus"), coords=coords)

    def cut_off(self, factors: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Set to 0 the PTDFs (row, bus) whose magnitude is below `network.shift_factor_cutoff`.

        Return the remaining PTDFs, and each row's constant flow from fixed demand at the buses that were dropped.
        """
        dropped = factors.where(abs(factors) < self._case.settings.network.shift_factor_cutoff, 0)
        return factors - dropped, -(dropped * self._case.demand.sel(interval=factors["interval"])).sum("bus")

    def cutoff_margin(self, injection: xr.DataArray) -> xr.DataArray:
        """Return, by interval, an upper bound in MW on the error that the PTDF cutoff causes in any flow."""
        gross = injection.variable.transpose("bus", "interval").values + self._case.demand.values
        margin = self._case.settings.network.shift_factor_cutoff * np.nansum(np.abs(gross), axis=0)
        return case_data(self._case).contents.labelled(margin, "interval")

    def weighted_factors(self, weights: xr.DataArray) -> xr.DataArray:
        """Return the PTDFs of a weighted sum of branch flows, such as an interface.

        The result has the dimensions of `weights`, with `bus` and `interval` in place of `branch`.
        """
        weights = weights.broadcast_like(self.phase_shifter_flow).transpose(..., "interval", "branch")
        sums = weights.sum("branch")
        interval = np.tile(np.arange(len(self._intervals)), sums.size // len(self._intervals))
        factors = self._ptdf(sparse.csr_array(weights.to_numpy().reshape(sums.size, -1)), interval)
        return sums.expand_dims(bus=self._buses, axis=-1).copy(data=factors.reshape(*sums.shape, -1))

    def _ptdf(self, branch_weights: sparse.csr_array, interval: Ints) -> Floats:
        return self._network.ptdf(branch_weights, interval, self.reference.to_numpy())


def balanced_injection(grid: Grid, injection: xr.DataArray) -> Floats:
    """Return net injections (bus, interval) after the distributed slack has absorbed each island's imbalance."""
    mw = injection.variable.transpose("bus", "interval").values
    return np.asarray(mw - grid.reference.values * grid.island_total(injection).values)
