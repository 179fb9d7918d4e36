"""A case's network as labelled arrays: islands, the reference, flows and shift factors."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.case.case import Case
from mkt.network.topology import Floats, Topology

BASE_MVA = 100.0


class Grid:
    """The DC network. Any mismatch of an island is taken up by its reference: its demand, in proportion."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._buses, self._branches = case.labels("bus"), case.labels("branch")
        self._intervals = case.horizon.intervals
        rows = case.table("branches")
        ends = self._buses.get_indexer(pd.Index(rows["from_bus"])), self._buses.get_indexer(pd.Index(rows["to_bus"]))
        self._reactance = (rows["reactance"] * rows["tap"]).to_numpy()
        self._shift = BASE_MVA * np.radians(rows["shift_deg"].to_numpy())
        self._topology = Topology(len(self._buses), ends, self._reactance, rows["in_service"].to_numpy())

    @staticmethod
    def of(case: Case) -> "Grid":
        """Return the grid of a case, factorised only once."""
        return case.derived(Grid)

    def _over_time(self, values: np.ndarray, index: pd.Index) -> xr.DataArray:
        spread = np.broadcast_to(values if values.ndim == 2 else values[:, None], (len(index), len(self._intervals)))
        return xr.DataArray(spread, coords=[index, self._intervals])

    @cached_property
    def island(self) -> xr.DataArray:
        """Each bus's island over (bus, interval), as the position of the island's first bus."""
        island = self._topology.island
        return self._over_time(np.unique(island, return_index=True)[1][island], self._buses)

    def island_total(self, values: xr.DataArray) -> xr.DataArray:
        """Give each bus the sum of `values` (bus, interval) over its island."""
        cell = self.island.to_numpy() * len(self._intervals) + np.arange(len(self._intervals))
        totals = np.bincount(cell.ravel(), values.transpose("bus", "interval").to_numpy().ravel(), minlength=cell.size)
        return self._over_time(totals[cell], self._buses)

    @cached_property
    def reference(self) -> xr.DataArray:
        """Each bus's share of its island's demand. An island with none uses its bids, or else equal shares."""
        fleet = self._case.fleet
        bids = np.zeros((len(self._buses), len(self._intervals)))
        at = self._buses.get_indexer(pd.Index(fleet.bus.to_numpy()))
        np.add.at(bids, at, fleet.max_mw.where(fleet.sign < 0, 0).to_numpy())
        weight = self._case.demand.clip(min=0)
        for fallback in (self._over_time(bids, self._buses), 1.0):
            weight = weight.where(self.island_total(weight) > 0, fallback)
        return weight / self.island_total(weight)

    @cached_property
    def circulating(self) -> xr.DataArray:
        """The flows over (branch, interval) that phase shifters drive when nothing is injected."""
        return self._over_time(self._topology.shifted_flows(self._shift[:, None]), self._branches)

    @cached_property
    def rating(self) -> xr.DataArray:
        """Each branch's limit over (branch, interval); infinite where there is none."""
        return self._over_time(self._case.array("branches", "limit_mw", np.inf).to_numpy(), self._branches)

    @cached_property
    def flow_range(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and greatest flow that each branch's rating and angle limits allow."""
        angles = [
            self._case.array("branches", f"{end}_angle_deg", far) for end, far in (("min", -np.inf), ("max", np.inf))
        ]
        limited = self._topology.live & (self._reactance != 0)
        reactance = np.where(limited, self._reactance, 1.0)
        low, high = np.sort(
            [(BASE_MVA * np.radians(angle.to_numpy()) - self._shift) / reactance for angle in angles], 0
        )
        return (
            (-self.rating).clip(min=self._over_time(np.where(limited, low, -np.inf), self._branches)),
            self.rating.clip(max=self._over_time(np.where(limited, high, np.inf), self._branches)),
        )

    def flows(self, injection: xr.DataArray) -> xr.DataArray:
        """Return the flows over (branch, interval) that net injections over (bus, interval) cause."""
        balanced = (injection - self.reference * self.island_total(injection)).transpose("bus", "interval")
        return self.circulating + self._topology.flows(balanced.to_numpy())

    def shift_factors(self, branch: xr.DataArray, interval: xr.DataArray) -> xr.DataArray:
        """Return the flow per MW sent from each bus to the reference, for pairs of branch and interval.

        The two arguments lie along one dimension, which the result has too, before `bus`.
        """
        distinct, which = np.unique(self._branches.get_indexer(pd.Index(branch.to_numpy())), return_inverse=True)
        picked = sparse.eye_array(len(self._branches), format="csr")[distinct]
        factors = self._to_reference(self._topology.shift_factors(picked)[which], interval.to_numpy() - 1)
        (along,) = branch.dims
        coords = {"branch": (along, branch.to_numpy()), "interval": (along, interval.to_numpy()), "bus": self._buses}
        return xr.DataArray(factors, dims=(along, "bus"), coords=coords)

    def _to_reference(self, factors: Floats, interval: np.ndarray) -> Floats:
        """Restate factors against each island's reference, where they were against its first bus."""
        island = self._topology.island
        members = sparse.csr_array((np.ones(len(island)), (np.arange(len(island)), island)))
        at_reference = (factors * self.reference.to_numpy().T[interval]) @ members
        return np.asarray(factors - at_reference[:, island])
