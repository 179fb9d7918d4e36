"""A case's DC power flow in each interval, and its PTDFs (shift factors) against the load-weighted reference."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from mkt.case.case import Case
from mkt.network.topology import Floats, Ints, Topology


class DcNetwork:
    """The factorisations behind a `Grid`. Intervals with the same branches in service share one topology."""

    def __init__(self, case: Case) -> None:
        self._buses, rows = case.labels("bus"), case.table("branches")
        ends = self.bus_positions(rows["from_bus"]), self.bus_positions(rows["to_bus"])
        self.reactance = (rows["reactance"] * rows["tap"]).to_numpy()
        live = branch_values(case, "in_service") == 1
        self.topology_of_interval, _ = pd.factorize(np.array([column.tobytes() for column in live.T], dtype=object))
        firsts = np.unique(self.topology_of_interval, return_index=True)[1]
        self.topologies = [Topology(len(self._buses), ends, self.reactance, live[:, first]) for first in firsts]

    def bus_positions(self, names: Any) -> Ints:
        return self._buses.get_indexer(pd.Index(np.asarray(names)))

    def ptdf(self, combination: sparse.csr_array, interval: Ints, reference: Floats) -> Floats:
        """Return the PTDFs (k, bus) of sums of flows (k, branch), each in its own interval.

        `reference` is each bus's share, over (bus, interval), of the withdrawal that balances an injection.
        """
        factors = np.zeros((len(interval), len(self._buses)))
        for number in np.unique(self.topology_of_interval[interval]):
            rows, topology = np.flatnonzero(self.topology_of_interval[interval] == number), self.topologies[number]
            own = topology.shift_factors(combination[rows])
            members = sparse.csr_array((np.ones(own.shape[1]), (np.arange(own.shape[1]), topology.island)))
            at_reference = (own * reference.T[interval[rows]]) @ members
            factors[rows] = own - at_reference[:, topology.island]
        return factors


def branch_values(case: Case, column: str) -> np.ndarray:
    """Return a column of `branches` over (branch, interval), as `branch_availability` overrides it."""
    given, usual = (case.array(table, column).values for table in ("branch_availability", "branches"))
    return np.where(pd.isna(given), usual[:, None], given)
