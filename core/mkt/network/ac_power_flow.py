"""The Newton-Raphson AC power flow, with each island's losses supplied by its distributed slack."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from mkt.network.dc_power_flow import COUPLER_REACTANCE, DcPowerFlow, Floats, Ints
from mkt.network.grid import BASE_MVA

Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

MAX_ITERATIONS = 20
MISMATCH_PU = 1e-9
# Newton-Raphson can converge to the low-voltage solution, which is not an operating point.
MIN_VOLTAGE_PU = 0.5


@dataclass(frozen=True)
class AcSolution:
    voltage: Complexes
    losses: Floats
    """Losses of each island, in MW."""
    factors: Floats
    """Marginal loss factors: the change in island losses per MW injected at a bus and withdrawn at the slack."""


class AcNetwork:
    """The AC network of one topology.

    A bus with a `voltage_pu` is a PV bus with no reactive power limits. The others are PQ buses.
    """

    def __init__(self, topology: DcPowerFlow, branches: pd.DataFrame, buses: pd.DataFrame) -> None:
        self._island = topology.island
        self._ybus = _bus_admittance_matrix(topology, branches, buses["shunt_mvar"].fillna(0).to_numpy())
        self._ybus_entries = self._ybus.tocoo()
        # Rounding error in a bus coupler's large admittance limits how small the mismatch can get.
        self._tolerance = MISMATCH_PU + 1e-14 * np.abs(self._ybus_entries.data).max(initial=0)
        isolated = np.bincount(self._island)[self._island] == 1
        self._voltage_setpoint = np.where(isolated, 1.0, buses["voltage_pu"].to_numpy())
        self._pq_buses = np.flatnonzero(np.isnan(self._voltage_setpoint))
        self._non_slack = np.setdiff1d(np.arange(len(isolated)), np.unique(self._island, return_index=True)[1])

    @property
    def has_voltages(self) -> bool:
        """Whether every island has a PV bus."""
        return bool(np.bincount(self._island, ~np.isnan(self._voltage_setpoint)).all())

    def solve(self, mw: Floats, mvar: Floats, reference: Floats) -> AcSolution | None:
        """Solve for net injections whose MW sum to 0 on each island. Return None if it does not converge.

        `reference` holds each bus's weight in the distributed slack. The unknowns are the non-slack angles, the PQ
        buses' voltage magnitudes and each island's losses.
        """
        buses, islands = len(mw), self._island.max() + 1
        angle, magnitude, losses = np.zeros(buses), np.nan_to_num(self._voltage_setpoint, nan=1.0), np.zeros(islands)
        for iteration in range(MAX_ITERATIONS):
            voltage = magnitude * np.exp(1j * angle)
            power = voltage * np.conj(self._ybus @ voltage)
            mismatch = np.append(
                power.real - mw / BASE_MVA - reference * losses[self._island],
                (power.imag - mvar / BASE_MVA)[self._pq_buses],
            )
            if not np.abs(mismatch).max() < 1e9:
                return None
            try:
                jacobian: Any = splu(self._jacobian(voltage, power, reference))
            except RuntimeError:
                return None
            if np.abs(mismatch).max() < self._tolerance:
                loss_selector = np.append(np.zeros(len(mismatch) - islands), np.ones(islands))
                factors = 1 + jacobian.solve(loss_selector, trans="T")[:buses]
                return AcSolution(voltage, BASE_MVA * losses, factors) if magnitude.min() > MIN_VOLTAGE_PU else None
            angle_step, magnitude_step, loss_step = np.split(
                jacobian.solve(-mismatch), [len(self._non_slack), -islands]
            )
            angle[self._non_slack] += angle_step
            # The first iteration updates only the angles: at a flat start, the step in the magnitudes is unreliable.
            magnitude[self._pq_buses] += magnitude_step if iteration else 0
            losses += loss_step
        return None

    def _jacobian(self, voltage: Complexes, power: Complexes, reference: Floats) -> sparse.csc_array:
        """Return the Jacobian, built from the nonzeros of Ybus: sparse matrix products would take ten times as long."""
        ybus, magnitude = self._ybus_entries, np.abs(voltage)
        branch_power = voltage[ybus.row] * np.conj(ybus.data * voltage[ybus.col])
        by_angle = 1j * np.append(-branch_power, power)
        by_magnitude = np.append(branch_power / magnitude[ybus.col], power / magnitude)
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag, -reference])
        kept, rows, columns = self._jacobian_sparsity
        return sparse.csc_array((values[kept], (rows, columns)), shape=(len(voltage) + len(self._pq_buses),) * 2)

    @cached_property
    def _jacobian_sparsity(self) -> tuple[Bools, Ints, Ints]:
        """The Jacobian's sparsity: a mask of the derivatives that it includes, and their rows and columns."""
        buses, angles, magnitudes = np.arange(len(self._island)), len(self._non_slack), len(self._pq_buses)
        reactive, angle, magnitude = np.full((3, len(buses)), -1)
        reactive[self._pq_buses], angle[self._non_slack] = len(buses) + np.arange(magnitudes), np.arange(angles)
        magnitude[self._pq_buses] = angles + np.arange(magnitudes)
        equation_bus, variable_bus = np.append(self._ybus_entries.row, buses), np.append(self._ybus_entries.col, buses)
        rows: Ints = np.concatenate([equation_bus, equation_bus, reactive[equation_bus], reactive[equation_bus], buses])
        columns = np.concatenate(
            [angle[variable_bus], magnitude[variable_bus]] * 2 + [angles + magnitudes + self._island]
        )
        kept = (rows >= 0) & (columns >= 0)
        return kept, rows[kept], columns[kept]


def _bus_admittance_matrix(topology: DcPowerFlow, branches: pd.DataFrame, shunt_mvar: Floats) -> sparse.csr_array:
    """Return the bus admittance matrix, Ybus. A branch is a pi model behind an ideal transformer at `from_bus`."""
    rows = branches[topology.in_service]
    start, end = (end[topology.in_service] for end in topology.ends)
    impedance = rows["resistance"].fillna(0).to_numpy() + 1j * rows["reactance"].to_numpy()
    series = 1 / np.where(np.abs(impedance) < COUPLER_REACTANCE, 1j * COUPLER_REACTANCE, impedance)
    self_admittance = series + 0.5j * rows["charging"].fillna(0).to_numpy()
    ratio = rows["tap"].to_numpy() * np.exp(1j * np.radians(rows["shift_deg"].to_numpy()))
    buses = np.arange(len(shunt_mvar))
    values = np.concatenate(
        [
            self_admittance / np.abs(ratio) ** 2,
            -series / np.conj(ratio),
            -series / ratio,
            self_admittance,
            1j * shunt_mvar / BASE_MVA,
        ]
    )
    places = np.concatenate([start, start, end, end, buses]), np.concatenate([start, end, start, end, buses])
    return sparse.csr_array((values, places), shape=(len(buses), len(buses)))
