"""Power transfer distribution factors (PTDFs, or shift factors) relative to the load-weighted distributed slack."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse

from mkt.case.case import Case
from mkt.network.dc_power_flow import DcPowerFlow, Floats, Ints


class DcNetwork:
    """The factorised DC power flows of a case. Intervals with the same branches in service share a `DcPowerFlow`."""

    def __init__(self, case: Case) -> None:
        self._buses, rows = case.labels("bus"), case.table("branches")
        ends = self.bus_positions(rows["from_bus"]), self.bus_positions(rows["to_bus"])
        self.reactance = (rows["reactance"] * rows["tap"]).to_numpy()
        in_service = branch_values(case, "in_service") == 1
        self.topology_of_interval, _ = pd.factorize(
            np.array([column.tobytes() for column in in_service.T], dtype=object)
        )
        first_intervals = np.unique(self.topology_of_interval, return_index=True)[1]
        self.topologies = [
            DcPowerFlow(len(self._buses), ends, self.reactance, in_service[:, first]) for first in first_intervals
        ]

    def bus_positions(self, names: Any) -> Ints:
        return self._buses.get_indexer(pd.Index(np.asarray(names)))

    def ptdf(self, combination: sparse.csr_array, interval: Ints, reference: Floats) -> Floats:
        """Return the PTDFs (k, bus) of k weighted sums of branch flows (k, branch), each in its own interval.

        `reference` holds the distributed slack's weights w over (bus, interval). Within each island, PTDF[b] =
        single-slack PTDF[b] - sum over buses n of w[n] * single-slack PTDF[n].
        """
        factors = np.zeros((len(interval), len(self._buses)))
        for number in np.unique(self.topology_of_interval[interval]):
            rows, topology = np.flatnonzero(self.topology_of_interval[interval] == number), self.topologies[number]
            single_slack = topology.shift_factors(combination[rows])
            members = sparse.csr_array(
                (np.ones(single_slack.shape[1]), (np.arange(single_slack.shape[1]), topology.island))
            )
            at_reference = (single_slack * reference.T[interval[rows]]) @ members
            factors[rows] = single_slack - at_reference[:, topology.island]
        return factors


def branch_values(case: Case, column: str) -> np.ndarray:
    """Return a column of `branches` over (branch, interval), with the overrides in `branch_availability`."""
    override, static = (case.array(table, column).values for table in ("branch_availability", "branches"))
    return np.where(pd.isna(override), static[:, None], override)
