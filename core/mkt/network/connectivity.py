"""Which outages split a grid."""

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, depth_first_order

from mkt.network.topology import Ints, Topology


def bridges(topology: Topology) -> NDArray[np.bool_]:
    """Tell which branches split their island when lost alone: those of a search tree that no loop passes over."""
    buses, live = len(topology.island), np.flatnonzero(topology.live)
    start, end = topology.ends[0][live], topology.ends[1][live]
    # One more node joins the islands, so that one search covers them all.
    firsts = np.unique(topology.island, return_index=True)[1]
    links = np.append(start, np.full(len(firsts), buses)), np.append(end, firsts)
    graph = sparse.csr_array((np.ones(len(links[0])), links), shape=(buses + 1, buses + 1))
    order, parent = depth_first_order(graph, buses, directed=False)
    rank = np.argsort(order)
    upper, lower = np.where(rank[start] < rank[end], [start, end], [end, start])

    # Every branch joins a bus to an ancestor, so a sum over a subtree counts the branches that leave it.
    leaving = np.bincount(lower, minlength=buses + 1) - np.bincount(upper, minlength=buses + 1)
    for bus in order[:0:-1]:
        leaving[parent[bus]] += leaving[bus]
    found = np.zeros(len(topology.live), bool)
    found[live] = (parent[lower] == upper) & (leaving[lower] == 1)
    return found


def splits(topology: Topology, lost: Ints) -> bool:
    """Tell whether losing some branches together leaves more islands."""
    live = topology.live.copy()
    live[lost] = False
    ends, buses = (topology.ends[0][live], topology.ends[1][live]), len(topology.island)
    count, _ = connected_components(sparse.coo_array((np.ones(live.sum()), ends), shape=(buses, buses)), directed=False)
    return bool(count > topology.island.max() + 1)
