"""The DC power flow of one set of branches in service, factorised once."""

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mkt.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

# Below this reactance a susceptance would swamp the matrix, so the branch's flow becomes an unknown instead.
COUPLER_REACTANCE = 1e-6
# Stands in for a reactance of exactly 0, so that a loop of couplers shares its flow.
MIN_REACTANCE = 1e-12


class Topology:
    """Flows as a linear function of injections, with the first bus of each island taking up any mismatch.

    Angles are in radians times the MVA base, so that a flow in MW is an angle difference over a reactance.
    """

    def __init__(self, buses: int, ends: tuple[Ints, Ints], reactance: Floats, live: NDArray[np.bool_]) -> None:
        self.ends = ends
        self.live = live
        rows = np.arange(len(reactance))
        signs = np.concatenate([1.0 * live, -1.0 * live])
        incidence = sparse.csr_array((signs, (np.tile(rows, 2), np.concatenate(ends))), shape=(len(rows), buses))
        links = sparse.coo_array((np.ones(live.sum()), (ends[0][live], ends[1][live])), shape=(buses, buses))
        _, self.island = connected_components(links, directed=False)
        self._angled = np.setdiff1d(np.arange(buses), np.unique(self.island, return_index=True)[1])
        incidence = incidence[:, self._angled]

        coupler = live & (np.abs(reactance) < COUPLER_REACTANCE)
        self._susceptance = np.divide(1, reactance, out=np.zeros(len(rows)), where=live & ~coupler)
        by_angle = sparse.diags_array(self._susceptance) @ incidence
        own_flow = sparse.eye_array(len(rows), format="csc")[:, np.flatnonzero(coupler)]
        drop = sparse.diags_array(np.where(reactance[coupler] == 0, MIN_REACTANCE, reactance[coupler]))
        self._flow_of = sparse.hstack([by_angle, own_flow], format="csr")
        system = sparse.block_array(
            [[incidence.T @ by_angle, incidence.T @ own_flow], [own_flow.T @ incidence, -drop]], format="csc"
        )
        try:
            self._factors = splu(system, permc_spec="MMD_AT_PLUS_A") if system.shape[0] else None
        except RuntimeError:
            raise InputError("The flows are undefined: reactances around a loop of branches add up to 0.") from None

    def _solve(self, right: Floats) -> Floats:
        return right if self._factors is None else self._factors.solve(right)

    def flows(self, injection: Floats) -> Floats:
        """Return the flows (branch, k) that injections (bus, k) cause."""
        right = np.zeros((self._flow_of.shape[1], injection.shape[1]))
        right[: len(self._angled)] = injection[self._angled]
        return np.asarray(self._flow_of @ self._solve(right))

    def shifted_flows(self, shift: Floats) -> Floats:
        """Return the flows (branch, k) that phase shifts (branch, k) drive around loops."""
        around = self._flow_of @ self._solve(np.asarray(self._flow_of.T @ shift))
        return np.asarray(around - self._susceptance[:, None] * shift)

    def shift_factors(self, combination: sparse.csr_array) -> Floats:
        """Return, over (k, bus), how each weighted sum of flows (k, branch) responds to an injection."""
        response = self._solve((combination @ self._flow_of).toarray().T)
        factors = np.zeros((combination.shape[0], len(self.island)))
        factors[:, self._angled] = response[: len(self._angled)].T
        return factors
