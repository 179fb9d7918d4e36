"""A case's network as labelled arrays: islands, the reference, flows and shift factors."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.aliases import aliased
from mkt.case.case import Case, case_data
from mkt.network.ptdf import DcNetwork, branch_values
from mkt.network.topology import Floats, Ints

BASE_MVA = 100.0


@aliased("Grid")
class Grid:
    """The DC network. Any mismatch of an island is taken up by its reference: its demand, in proportion."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._buses, self._branches = case.labels("bus"), case.labels("branch")
        self._intervals = case.horizon.intervals
        self._network = case.derived(DcNetwork)
        self._reactance = self._network.reactance
        self._shift = BASE_MVA * np.radians(case.table("branches")["shift_deg"].to_numpy())
        self.in_service = self.by_interval("in_service") == 1
        """Over (branch, interval)."""

    @staticmethod
    def of(case: Case) -> "Grid":
        """Return the grid of a case, factorised only once."""
        return case.derived(Grid)

    def by_interval(self, column: str) -> xr.DataArray:
        """Return a column of `branches` over (branch, interval), as `branch_availability` overrides it."""
        return self._over_time(branch_values(self._case, column), self._branches).rename(column)

    def _over_time(self, values: np.ndarray, index: pd.Index) -> xr.DataArray:
        spread = np.broadcast_to(values if values.ndim == 2 else values[:, None], (len(index), len(self._intervals)))
        return case_data(self._case).contents.labelled(spread, str(index.name), "interval")

    def at_buses(self, mw: xr.DataArray, bus: xr.DataArray) -> xr.DataArray:
        """Sum values over (element, interval) at each element's bus."""
        total = np.zeros((len(self._buses), len(self._intervals)))
        np.add.at(total, self._network.bus_positions(bus), mw.transpose(*bus.dims, "interval").to_numpy())
        return self._over_time(total, self._buses)

    @cached_property
    def island(self) -> xr.DataArray:
        """Each bus's island over (bus, interval), as the position of the island's first bus."""
        firsts = [np.unique(t.island, return_index=True)[1][t.island] for t in self._network.topologies]
        return self._over_time(np.transpose(firsts)[:, self._network.topology_of_interval], self._buses)

    @cached_property
    def members(self) -> xr.DataArray:
        """Whether a bus is on an island, over (island, bus, interval). An island has its first bus's name."""
        firsts = np.unique(self.island)
        names = self._buses[firsts] if len(firsts) > 1 else pd.Index(["system"], dtype=object)
        return xr.DataArray(firsts, coords=[names.rename("island")]) == self.island

    def island_total(self, values: xr.DataArray) -> xr.DataArray:
        """Give each bus the sum of `values` (bus, interval) over its island."""
        return self._over_time(self._island_total(values.variable.transpose("bus", "interval").values), self._buses)

    def _island_total(self, values: Floats) -> Floats:
        cell = self.island.to_numpy() * len(self._intervals) + np.arange(len(self._intervals))
        totals: Floats = np.bincount(cell.ravel(), values.ravel(), minlength=cell.size)[cell]
        return totals

    @cached_property
    def reference(self) -> xr.DataArray:
        """Each bus's share of its island's demand. An island with none uses its bids, or else equal shares."""
        fleet = self._case.fleet
        weight = self._case.demand.values.clip(min=0)
        if not (self._island_total(weight) > 0).all():
            for fallback in (self.at_buses(fleet.max_mw.where(fleet.sign < 0, 0), fleet.bus).values, 1.0):
                weight = np.where(self._island_total(weight) > 0, weight, fallback)
        return self._over_time(weight / self._island_total(weight), self._buses)

    @cached_property
    def phase_shifter_flow(self) -> xr.DataArray:
        """The flows over (branch, interval) that phase shifters drive when nothing is injected."""
        flows = np.hstack([topology.shifted_flows(self._shift[:, None]) for topology in self._network.topologies])
        return self._over_time(flows[:, self._network.topology_of_interval], self._branches)

    @cached_property
    def rating(self) -> xr.DataArray:
        """Each branch's limit over (branch, interval); infinite where there is none."""
        return self.by_interval("limit_mw").fillna(np.inf)

    @cached_property
    def emergency_rating(self) -> xr.DataArray:
        """Each branch's own limit after a contingency; NaN where its normal limit holds then too."""
        return self.by_interval("emergency_limit_mw").where(self._case.settings.network.emergency_limits)

    @cached_property
    def flow_range(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and greatest flow that each branch's rating and angle limits allow."""
        angles = [
            self._case.array("branches", f"{end}_angle_deg", far) for end, far in (("min", -np.inf), ("max", np.inf))
        ]
        reactance = np.where(self._reactance != 0, self._reactance, 1.0)
        low, high = np.sort(
            [(BASE_MVA * np.radians(angle.to_numpy()) - self._shift) / reactance for angle in angles], 0
        )
        limited, rating = self.in_service.values & (self._reactance != 0)[:, None], self.rating.values
        return (
            self._over_time(np.maximum(-rating, np.where(limited, low[:, None], -np.inf)), self._branches),
            self._over_time(np.minimum(rating, np.where(limited, high[:, None], np.inf)), self._branches),
        )

    def flows(self, injection: xr.DataArray) -> xr.DataArray:
        """Return the flows over (branch, interval) that net injections over (bus, interval) cause."""
        balanced, flows = balanced_injection(self, injection), self.phase_shifter_flow.to_numpy().copy()
        for state, topology in enumerate(self._network.topologies):
            flows[:, self._network.topology_of_interval == state] += topology.flows(
                balanced[:, self._network.topology_of_interval == state]
            )
        return self._over_time(flows, self._branches)

    def shift_factors(self, branch: xr.DataArray, interval: xr.DataArray) -> xr.DataArray:
        """Return the flow per MW sent from each bus to the reference, for pairs of branch and interval.

        The two arguments lie along one dimension, which the result has too, before `bus`.
        """
        picked = self._branches.get_indexer(pd.Index(branch.to_numpy()))
        factors = self._ptdf(sparse.eye_array(len(self._branches), format="csr")[picked], interval.to_numpy() - 1)
        (along,) = branch.dims
        coords = {"branch": (along, branch.to_numpy()), "interval": (along, interval.to_numpy()), "bus": self._buses}
        return xr.DataArray(factors, dims=(along, "bus"), coords=coords)

    def cut_off(self, factors: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """Drop the shift factors (row, bus) below the cutoff. Also return the flow of the fixed demand behind them."""
        dropped = factors.where(abs(factors) < self._case.settings.network.shift_factor_cutoff, 0)
        return factors - dropped, -(dropped * self._case.demand.sel(interval=factors["interval"])).sum("bus")

    def cutoff_margin(self, injection: xr.DataArray) -> xr.DataArray:
        """Return, by interval, the most by which the cutoff can change a flow."""
        gross = injection.variable.transpose("bus", "interval").values + self._case.demand.values
        margin = self._case.settings.network.shift_factor_cutoff * np.nansum(np.abs(gross), axis=0)
        return case_data(self._case).contents.labelled(margin, "interval")

    def weighted_factors(self, weights: xr.DataArray) -> xr.DataArray:
        """Return the shift factors of a weighted sum of flows, with `bus` and `interval` in place of `branch`."""
        weights = weights.broadcast_like(self.phase_shifter_flow).transpose(..., "interval", "branch")
        sums = weights.sum("branch")
        interval = np.tile(np.arange(len(self._intervals)), sums.size // len(self._intervals))
        factors = self._ptdf(sparse.csr_array(weights.to_numpy().reshape(sums.size, -1)), interval)
        return sums.expand_dims(bus=self._buses, axis=-1).copy(data=factors.reshape(*sums.shape, -1))

    def _ptdf(self, combination: sparse.csr_array, interval: Ints) -> Floats:
        return self._network.ptdf(combination, interval, self.reference.to_numpy())


def balanced_injection(grid: Grid, injection: xr.DataArray) -> Floats:
    """Return injections over (bus, interval) after each island's reference has taken up their sum."""
    mw = injection.variable.transpose("bus", "interval").values
    return np.asarray(mw - grid.reference.values * grid.island_total(injection).values)
