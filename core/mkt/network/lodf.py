"""Line outage distribution factors (LODFs): the share of an outaged branch's flow that moves to each other branch.

    post-contingency flow = flow + LODF @ flow[outaged]

An outage is modelled as the phase shift that brings the outaged branches' flows to zero. This needs no new
factorisation and, unlike the usual PTDF / (1 - PTDF), also holds for bus couplers of zero reactance. With S the flows
per unit of phase shift on the outaged branches, LODF = -S @ inverse(S[outaged]).

LODFs do not exist for an outage that causes islanding: see `mkt.network.islanding`.
"""

import numpy as np

from mkt.errors import InputError
from mkt.network.dc_power_flow import DcPowerFlow, Floats, Ints


def single_outage_lodf(topology: DcPowerFlow, outaged: Ints) -> Floats:
    """Return the LODFs (branch, outaged) of N-1 contingencies: each column is the outage of one branch alone."""
    response = _flows_per_unit_shift(topology, outaged)
    return -response / response[outaged, np.arange(len(outaged))]


def multiple_outage_lodf(topology: DcPowerFlow, branches: Ints, contingency: str) -> tuple[Ints, Floats]:
    """Return those of `branches` that are in service, and the LODFs (branch, outaged) of losing them together."""
    outaged = branches[topology.in_service[branches]]
    response = _flows_per_unit_shift(topology, outaged)
    try:
        return outaged, -response @ np.linalg.inv(response[outaged])
    except np.linalg.LinAlgError:
        raise InputError(f"After contingency {contingency}, reactances around a loop add up to 0.") from None


def _flows_per_unit_shift(topology: DcPowerFlow, branches: Ints) -> Floats:
    shifts = np.zeros((len(topology.in_service), len(branches)))
    shifts[branches, np.arange(len(branches))] = 1
    return topology.phase_shift_flows(shifts)
