"""The AC power flow by Newton's method, with each island's losses supplied at its reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from mkt.network.grid import BASE_MVA
from mkt.network.topology import COUPLER_REACTANCE, Floats, Topology

Complexes = NDArray[np.complex128]

MOST_STEPS = 20
MISMATCH_PU = 1e-9
# Newton's method can land on the lower of the two solutions, where no grid runs.
LEAST_VOLTAGE_PU = 0.5


@dataclass(frozen=True)
class AcSolution:
    voltage: Complexes
    losses: Floats
    """MW on each island."""
    factors: Floats
    """The change in its island's losses per MW sent from each bus to the reference."""


class AcNetwork:
    """A bus with a `voltage_pu` holds it, with no limit on reactive power. The others have fixed reactive demand."""

    def __init__(self, topology: Topology, branches: pd.DataFrame, buses: pd.DataFrame) -> None:
        self._island = topology.island
        self._admittance = _admittance(topology, branches, buses["shunt_mvar"].fillna(0).to_numpy())
        alone = np.bincount(self._island)[self._island] == 1
        self._held = np.where(alone, 1.0, buses["voltage_pu"].to_numpy())
        self._floating = np.flatnonzero(np.isnan(self._held))
        self._angled = np.setdiff1d(np.arange(len(alone)), np.unique(self._island, return_index=True)[1])

    @property
    def has_voltages(self) -> bool:
        """Whether every island has a bus that holds its voltage."""
        return bool(np.bincount(self._island, ~np.isnan(self._held)).all())

    def solve(self, mw: Floats, mvar: Floats, reference: Floats) -> AcSolution | None:
        """Solve for net injections that add up to 0 on each island; None if that does not converge."""
        buses, islands = len(mw), self._island.max() + 1
        supply = sparse.csr_array((reference, (np.arange(buses), self._island)), shape=(buses, islands))
        angle, magnitude, losses = np.zeros(buses), np.nan_to_num(self._held, nan=1.0), np.zeros(islands)
        for step in range(MOST_STEPS):
            voltage = magnitude * np.exp(1j * angle)
            power = voltage * np.conj(self._admittance @ voltage)
            mismatch = np.append(
                power.real - mw / BASE_MVA - supply @ losses, (power.imag - mvar / BASE_MVA)[self._floating]
            )
            if not np.abs(mismatch).max() < 1e9:
                return None
            try:
                jacobian: Any = splu(self._jacobian(voltage, supply))
            except RuntimeError:
                return None
            # Rounding in a coupler's large admittance puts a floor under the mismatch.
            if np.abs(mismatch).max() < MISMATCH_PU + 1e-14 * abs(self._admittance).max():
                of_losses = np.append(np.zeros(len(mismatch) - islands), np.ones(islands))
                factors = 1 + jacobian.solve(of_losses, trans="T")[:buses]
                return AcSolution(voltage, BASE_MVA * losses, factors) if magnitude.min() > LEAST_VOLTAGE_PU else None
            by_angle, by_magnitude, by_losses = np.split(jacobian.solve(-mismatch), [len(self._angled), -islands])
            angle[self._angled] += by_angle
            # From a flat start, the angles must find their place before the magnitudes can.
            magnitude[self._floating] += by_magnitude if step else 0
            losses += by_losses
        return None

    def _jacobian(self, voltage: Complexes, supply: sparse.csr_array) -> sparse.csc_array:
        at_bus, current = sparse.diags_array(voltage), sparse.diags_array(np.asarray(self._admittance @ voltage))
        direction = sparse.diags_array(voltage / np.abs(voltage))
        by_angle = sparse.csr_array(1j * at_bus @ (current - self._admittance @ at_bus).conj())
        by_magnitude = sparse.csr_array(at_bus @ (self._admittance @ direction).conj() + current.conj() @ direction)
        power = sparse.csr_array(sparse.hstack([by_angle[:, self._angled], by_magnitude[:, self._floating]]))
        blocks: Any = [[power.real, -supply], [power.imag[self._floating], None]]
        return sparse.csc_array(sparse.block_array(blocks))


def _admittance(topology: Topology, branches: pd.DataFrame, shunt_mvar: Floats) -> sparse.csr_array:
    """Each branch is a pi section behind an ideal transformer at its first bus."""
    rows, start, end = branches[topology.live], topology.ends[0][topology.live], topology.ends[1][topology.live]
    impedance = rows["resistance"].fillna(0).to_numpy() + 1j * rows["reactance"].to_numpy()
    series = 1 / np.where(np.abs(impedance) < COUPLER_REACTANCE, 1j * COUPLER_REACTANCE, impedance)
    own = series + 0.5j * rows["charging"].fillna(0).to_numpy()
    ratio = rows["tap"].to_numpy() * np.exp(1j * np.radians(rows["shift_deg"].to_numpy()))
    every = np.arange(len(shunt_mvar))
    values = np.concatenate(
        [own / np.abs(ratio) ** 2, -series / np.conj(ratio), -series / ratio, own, 1j * shunt_mvar / BASE_MVA]
    )
    places = np.concatenate([start, start, end, end, every]), np.concatenate([start, end, start, end, every])
    return sparse.csr_array((values, places), shape=(len(every), len(every)))
