"""Transmission losses and marginal loss factors, from the AC power flow or the quadratic DC approximation."""

from functools import cached_property

import numpy as np
import xarray as xr

from mkt.case.case import Case
from mkt.network.ac_power_flow import AcNetwork, AcSolution
from mkt.network.grid import BASE_MVA, Grid, balanced_injection
from mkt.network.ptdf import DcNetwork


class PowerFlow:
    """Computes the transmission losses and marginal loss factors of a dispatch.

    Injections are net of losses, which are withdrawn at each island's distributed slack, `Grid.reference`.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._grid, self._network = case, Grid.of(case), case.derived(DcNetwork)
        self._last_solution: dict[int, tuple[np.ndarray, AcSolution | None]] = {}

    @staticmethod
    def of(case: Case) -> "PowerFlow":
        """Return the `PowerFlow` of a case. It is built once and cached."""
        return case.derived(PowerFlow)

    @cached_property
    def _ac_networks(self) -> list[AcNetwork]:
        buses = self._case.table("buses").set_index("bus").reindex(self._case.labels("bus"))
        return [AcNetwork(topology, self._case.table("branches"), buses) for topology in self._network.topologies]

    @property
    def has_ac_data(self) -> xr.DataArray:
        """Whether the AC power flow can be run in each interval: every island needs a bus with `voltage_pu`."""
        has_pv_buses = np.array([network.has_voltages for network in self._ac_networks])
        return xr.DataArray(has_pv_buses[self._network.topology_of_interval], coords=[self._case.horizon.intervals])

    def losses(self, injection: xr.DataArray, ac: xr.DataArray) -> xr.Dataset:
        """Return the losses at net injections over (bus, interval).

        The result has the losses `mw` (island, interval), the marginal loss factors `factor` (bus, interval), and `ac`
        (interval), which is true where the argument `ac` asked for an AC power flow and that converged. In the other
        intervals, losses are the sum over branches of resistance times DC flow squared.
        """
        grid = self._grid
        flows, resistance = grid.flows(injection), self._case.array("branches", "resistance", 0.0) / BASE_MVA
        dc_losses = grid.island_total(grid.at_buses(resistance * flows**2, self._case.array("branches", "from_bus")))
        total = dc_losses.to_numpy().copy()
        factor = grid.weighted_factors(2 * resistance * flows).transpose("bus", "interval").to_numpy().copy()
        converged = np.zeros(ac.shape, bool)
        net_mw, net_mvar = balanced_injection(grid, injection), -self._case.array("demand", "mvar", 0.0).to_numpy()
        for interval in np.flatnonzero(ac).tolist():
            if solution := self._solve(interval, net_mw[:, interval], net_mvar[:, interval]):
                total[:, interval] = solution.losses[
                    self._network.topologies[self._network.topology_of_interval[interval]].island
                ]
                factor[:, interval], converged[interval] = solution.factors, True
        mw = (dc_losses.copy(data=total) * grid.reference * grid.members).sum("bus").transpose("island", "interval")
        return xr.Dataset({"mw": mw, "factor": dc_losses.copy(data=factor), "ac": ac.copy(data=converged)})

    def _solve(self, interval: int, mw: np.ndarray, mvar: np.ndarray) -> AcSolution | None:
        """Solve one interval's AC power flow, or reuse the last solution: most intervals converge in few passes."""
        if interval not in self._last_solution or np.abs(self._last_solution[interval][0] - mw).max() > 1e-8:
            network = self._ac_networks[self._network.topology_of_interval[interval]]
            self._last_solution[interval] = mw, network.solve(mw, mvar, self._grid.reference.to_numpy()[:, interval])
        return self._last_solution[interval][1]
