"""The AC power flow by Newton's method, with each island's losses supplied at its reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from mkt.network.grid import BASE_MVA
from mkt.network.topology import COUPLER_REACTANCE, Floats, Ints, Topology

Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

MAX_STEPS = 20
MISMATCH_PU = 1e-9
# Newton's method can land on the lower of the two solutions, where no grid runs.
MIN_VOLTAGE_PU = 0.5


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
        self._terms = self._admittance.tocoo()
        # Rounding in a coupler's large admittance puts a floor under the mismatch.
        self._tolerance = MISMATCH_PU + 1e-14 * np.abs(self._terms.data).max(initial=0)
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
        angle, magnitude, losses = np.zeros(buses), np.nan_to_num(self._held, nan=1.0), np.zeros(islands)
        for step in range(MAX_STEPS):
            voltage = magnitude * np.exp(1j * angle)
            power = voltage * np.conj(self._admittance @ voltage)
            mismatch = np.append(
                power.real - mw / BASE_MVA - reference * losses[self._island],
                (power.imag - mvar / BASE_MVA)[self._floating],
            )
            if not np.abs(mismatch).max() < 1e9:
                return None
            try:
                jacobian: Any = splu(self._jacobian(voltage, power, reference))
            except RuntimeError:
                return None
            if np.abs(mismatch).max() < self._tolerance:
                of_losses = np.append(np.zeros(len(mismatch) - islands), np.ones(islands))
                factors = 1 + jacobian.solve(of_losses, trans="T")[:buses]
                return AcSolution(voltage, BASE_MVA * losses, factors) if magnitude.min() > MIN_VOLTAGE_PU else None
            by_angle, by_magnitude, by_losses = np.split(jacobian.solve(-mismatch), [len(self._angled), -islands])
            angle[self._angled] += by_angle
            # From a flat start, the angles must find their place before the magnitudes can.
            magnitude[self._floating] += by_magnitude if step else 0
            losses += by_losses
        return None

    def _jacobian(self, voltage: Complexes, power: Complexes, reference: Floats) -> sparse.csc_array:
        """Differentiate each branch's term, and then each bus's own. Sparse products would take ten times as long."""
        terms, magnitude = self._terms, np.abs(voltage)
        sent = voltage[terms.row] * np.conj(terms.data * voltage[terms.col])
        by_angle, by_magnitude = 1j * np.append(-sent, power), np.append(sent / magnitude[terms.col], power / magnitude)
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag, -reference])
        kept, rows, columns = self._pattern
        return sparse.csc_array((values[kept], (rows, columns)), shape=(len(voltage) + len(self._floating),) * 2)

    @cached_property
    def _pattern(self) -> tuple[Bools, Ints, Ints]:
        """Which of the Jacobian's values belong to an equation and an unknown, and to which."""
        buses, angles, magnitudes = np.arange(len(self._island)), len(self._angled), len(self._floating)
        reactive, angle, magnitude = np.full((3, len(buses)), -1)
        reactive[self._floating], angle[self._angled] = len(buses) + np.arange(magnitudes), np.arange(angles)
        magnitude[self._floating] = angles + np.arange(magnitudes)
        at, by = np.append(self._terms.row, buses), np.append(self._terms.col, buses)
        rows: Ints = np.concatenate([at, at, reactive[at], reactive[at], buses])
        columns = np.concatenate([angle[by], magnitude[by]] * 2 + [angles + magnitudes + self._island])
        kept = (rows >= 0) & (columns >= 0)
        return kept, rows[kept], columns[kept]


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
