"""Losses and marginal loss factors at given injections, from the AC power flow or from DC flows."""

from functools import cached_property

import numpy as np
import xarray as xr

from mkt.case.case import Case
from mkt.network.ac import AcNetwork, AcSolution
from mkt.network.grid import BASE_MVA, Grid, balanced_injection
from mkt.network.ptdf import DcNetwork


class PowerFlow:
    """Evaluates a case's losses. Injections are net of the losses, which are withdrawn at each island's reference."""

    def __init__(self, case: Case) -> None:
        self._case, self._grid, self._network = case, Grid.of(case), case.derived(DcNetwork)
        self._last: dict[int, tuple[np.ndarray, AcSolution | None]] = {}

    @staticmethod
    def of(case: Case) -> "PowerFlow":
        """Return the power flow of a case, set up only once."""
        return case.derived(PowerFlow)

    @cached_property
    def _ac_networks(self) -> list[AcNetwork]:
        buses = self._case.table("buses").set_index("bus").reindex(self._case.labels("bus"))
        return [AcNetwork(topology, self._case.table("branches"), buses) for topology in self._network.topologies]

    @property
    def has_ac_data(self) -> xr.DataArray:
        """Whether each interval has a held voltage on every island."""
        able = np.array([network.has_voltages for network in self._ac_networks])
        return xr.DataArray(able[self._network.topology_of_interval], coords=[self._case.horizon.intervals])

    def losses(self, injection: xr.DataArray, ac: xr.DataArray) -> xr.Dataset:
        """Return `mw` (island, interval), `factor` (bus, interval), and `ac`: where that was asked for and converged.

        The other intervals have the losses of their DC flows: resistance times flow squared.
        """
        grid = self._grid
        flows, resistance = grid.flows(injection), self._case.array("branches", "resistance", 0.0) / BASE_MVA
        on_island = grid.island_total(grid.at_buses(resistance * flows**2, self._case.array("branches", "from_bus")))
        total = on_island.to_numpy().copy()
        factor = grid.weighted_factors(2 * resistance * flows).transpose("bus", "interval").to_numpy().copy()
        converged = np.zeros(ac.shape, bool)
        given = balanced_injection(grid, injection), -self._case.array("demand", "mvar", 0.0).to_numpy()
        for at in np.flatnonzero(ac).tolist():
            if solution := self._solve(at, given[0][:, at], given[1][:, at]):
                total[:, at] = solution.losses[self._network.topologies[self._network.topology_of_interval[at]].island]
                factor[:, at], converged[at] = solution.factors, True
        mw = (on_island.copy(data=total) * grid.reference * grid.members).sum("bus").transpose("island", "interval")
        return xr.Dataset({"mw": mw, "factor": on_island.copy(data=factor), "ac": ac.copy(data=converged)})

    def _solve(self, interval: int, mw: np.ndarray, mvar: np.ndarray) -> AcSolution | None:
        """Most intervals settle long before the last one, and are not solved again."""
        if interval not in self._last or np.abs(self._last[interval][0] - mw).max() > 1e-8:
            network = self._ac_networks[self._network.topology_of_interval[interval]]
            self._last[interval] = mw, network.solve(mw, mvar, self._grid.reference.to_numpy()[:, interval])
        return self._last[interval][1]
