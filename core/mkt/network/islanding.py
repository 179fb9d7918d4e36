"""Islanding detection: which branch outages split the network."""

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, depth_first_order

from mkt.network.dc_power_flow import DcPowerFlow, Ints


def islanding_branches(topology: DcPowerFlow) -> NDArray[np.bool_]:
    """Return a mask of the branches whose outage alone (N-1) causes islanding.

    These are the bridges of the graph: the edges of a depth-first search tree that lie on no cycle.
    """
    buses, in_service = len(topology.island), np.flatnonzero(topology.in_service)
    start, end = topology.ends[0][in_service], topology.ends[1][in_service]
    # A dummy root node joins the islands, so that one depth-first search covers them all.
    first_buses = np.unique(topology.island, return_index=True)[1]
    edges = np.append(start, np.full(len(first_buses), buses)), np.append(end, first_buses)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(buses + 1, buses + 1))
    order, parent = depth_first_order(graph, buses, directed=False)
    rank = np.argsort(order)
    ancestor, descendant = np.where(rank[start] < rank[end], [start, end], [end, start])

    # Every branch joins a bus to an ancestor in the tree, so the sum over a subtree counts the branches leaving it.
    leaving = np.bincount(descendant, minlength=buses + 1) - np.bincount(ancestor, minlength=buses + 1)
    for bus in order[:0:-1]:
        leaving[parent[bus]] += leaving[bus]
    is_bridge = np.zeros(len(topology.in_service), bool)
    is_bridge[in_service] = (parent[descendant] == ancestor) & (leaving[descendant] == 1)
    return is_bridge


def causes_islanding(topology: DcPowerFlow, outaged: Ints) -> bool:
    """Return whether the simultaneous outage of the `outaged` branches increases the number of islands."""
    in_service = topology.in_service.copy()
    in_service[outaged] = False
    ends, buses = (topology.ends[0][in_service], topology.ends[1][in_service]), len(topology.island)
    count, _ = connected_components(
        sparse.coo_array((np.ones(in_service.sum()), ends), shape=(buses, buses)), directed=False
    )
    return bool(count > topology.island.max() + 1)
