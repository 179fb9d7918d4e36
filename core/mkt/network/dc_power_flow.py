"""The DC power flow of one topology (a set of branches in service), from one sparse LU factorisation."""

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mkt.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

# A branch below this reactance is a bus coupler. Its susceptance would make the B matrix ill-conditioned, so its flow
# is an unknown beside the bus angles.
COUPLER_REACTANCE = 1e-6
# Replaces a reactance of exactly 0, so that the flows in a loop of couplers are unique.
MIN_REACTANCE = 1e-12


class DcPowerFlow:
    """DC power flow: B @ angle = injection, with the first bus of each island as its slack bus.

    Angles are in radians times the MVA base, so flow in MW = angle difference / reactance. The unknowns are the angles
    of the non-slack buses, followed by the flows of the bus couplers.
    """

    def __init__(self, buses: int, ends: tuple[Ints, Ints], reactance: Floats, in_service: NDArray[np.bool_]) -> None:
        self.ends = ends
        self.in_service = in_service
        rows = np.arange(len(reactance))
        signs = np.concatenate([1.0 * in_service, -1.0 * in_service])
        incidence = sparse.csr_array((signs, (np.tile(rows, 2), np.concatenate(ends))), shape=(len(rows), buses))
        adjacency = sparse.coo_array(
            (np.ones(in_service.sum()), (ends[0][in_service], ends[1][in_service])), shape=(buses, buses)
        )
        _, self.island = connected_components(adjacency, directed=False)
        self._non_slack = np.setdiff1d(np.arange(buses), np.unique(self.island, return_index=True)[1])
        incidence = incidence[:, self._non_slack]

        coupler = in_service & (np.abs(reactance) < COUPLER_REACTANCE)
        self._susceptance = np.divide(1, reactance, out=np.zeros(len(rows)), where=in_service & ~coupler)
        flow_per_angle = sparse.diags_array(self._susceptance) @ incidence
        coupler_flow = sparse.eye_array(len(rows), format="csc")[:, np.flatnonzero(coupler)]
        coupler_reactance = sparse.diags_array(np.where(reactance[coupler] == 0, MIN_REACTANCE, reactance[coupler]))
        self._flow_matrix = sparse.hstack([flow_per_angle, coupler_flow], format="csr")
        system = sparse.block_array(
            [
                [incidence.T @ flow_per_angle, incidence.T @ coupler_flow],
                [coupler_flow.T @ incidence, -coupler_reactance],
            ],
            format="csc",
        )
        try:
            self._lu = splu(system, permc_spec="MMD_AT_PLUS_A") if system.shape[0] else None
        except RuntimeError:
            raise InputError("The flows are undefined: reactances around a loop of branches add up to 0.") from None

    def _solve(self, rhs: Floats) -> Floats:
        return rhs if self._lu is None else self._lu.solve(rhs)

    def flows(self, injection: Floats) -> Floats:
        """Solve the DC power flow: return the flows (branch, k) for k sets of net injections (bus, k)."""
        rhs = np.zeros((self._flow_matrix.shape[1], injection.shape[1]))
        rhs[: len(self._non_slack)] = injection[self._non_slack]
        return np.asarray(self._flow_matrix @ self._solve(rhs))

    def phase_shift_flows(self, shift: Floats) -> Floats:
        """Return the loop flows (branch, k) for k sets of phase shifts (branch, k), with no injections."""
        from_angles = self._flow_matrix @ self._solve(np.asarray(self._flow_matrix.T @ shift))
        return np.asarray(from_angles - self._susceptance[:, None] * shift)

    def shift_factors(self, branch_weights: sparse.csr_array) -> Floats:
        """Return the PTDFs (k, bus), relative to the slack bus, of k weighted sums of branch flows (k, branch)."""
        response = self._solve((branch_weights @ self._flow_matrix).toarray().T)
        factors = np.zeros((branch_weights.shape[0], len(self.island)))
        factors[:, self._non_slack] = response[: len(self._non_slack)].T
        return factors
