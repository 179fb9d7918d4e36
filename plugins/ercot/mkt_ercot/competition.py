"""The test of whether a constraint is competitive, and of who has power behind it (Nodal Protocols 3.19)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Contingencies, Grid
from mkt_ercot.constraints import listed

MIN_SHIFT_FACTOR = 0.02
HIGHEST_INDEX = 2300
HIGHEST_SHARE = 0.10


@dataclass(frozen=True)
class Verdicts:
    competitive: np.ndarray
    """For each constraint."""
    powerful: np.ndarray
    """Over (constraint, resource): on the import side, with an owner that is pivotal or large."""


def assess(case: Case, rows: pd.DataFrame, direction: np.ndarray) -> Verdicts:
    """Test constraints, given by `branch`, `interval` and perhaps `contingency`, each in its direction."""
    fleet, grid = case.fleet, Grid.of(case)
    factors, room = _linear(case, rows, direction)
    at_bus = case.labels("bus").get_indexer(pd.Index(fleet.bus.to_numpy()))
    resources = case.table("resources")
    owner = pd.factorize(resources["owner"].fillna(resources["resource"]))[0]
    physical, on = (
        fleet.kind.isin(["generator", "storage"]).to_numpy(),
        (fleet.fixed_status != 0).transpose("resource", ...).to_numpy(),
    )
    lower, upper, demand, island = (part.to_numpy() for part in (fleet.lower, fleet.upper, case.demand, grid.island))
    home = case.labels("bus").get_indexer(pd.Index(case.array("branches", "from_bus").to_series()[rows["branch"]]))
    competitive, powerful = np.zeros(len(rows), bool), np.zeros((len(rows), len(owner)), bool)
    for row, t in enumerate(rows["interval"].to_numpy() - 1):
        near = island[:, t] == island[home[row], t]
        present = on[:, t] & near[at_bus]
        supply = _Supply(factors[row, at_bus], lower[:, t] * present, upper[:, t] * present, owner, physical & present)
        competitive[row], powerful[row] = supply.test(demand[near, t].sum(), room[row] + factors[row] @ demand[:, t])
    given = listed(case, rows.assign(direction=direction), "competitive")
    return Verdicts(np.where(np.isnan(given), competitive, given == 1), powerful)


def _linear(case: Case, rows: pd.DataFrame, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each constraint as factors on injections, and the most that their weighted sum may be."""
    if "contingency" in rows:
        after = Contingencies.of(case).linear(rows)
        factors, base, limit = after.factors, after.base, after.limit
    else:
        grid, at = (
            Grid.of(case),
            {dim: xr.DataArray(rows[dim].to_numpy(), dims="row") for dim in ("branch", "interval")},
        )
        factors, base = grid.shift_factors(at["branch"], at["interval"]), grid.phase_shifter_flow.sel(at)
        limit = grid.flow_range[1].sel(at).where(direction > 0, -grid.flow_range[0].sel(at))
    return direction[:, None] * factors.to_numpy(), limit.to_numpy() - direction * base.to_numpy()


@dataclass(frozen=True)
class _Supply:
    """The resources of one island and interval, as one constraint sees them."""

    factor: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    owner: np.ndarray
    physical: np.ndarray

    def test(self, demand: float, limit: float) -> tuple[bool, np.ndarray]:
        importing = self.physical & (self.factor < -MIN_SHIFT_FACTOR) & (self.upper > 0)
        capacity = np.bincount(self.owner, importing * self.upper * self.factor**2)
        if not capacity.any():
            return False, importing
        share = capacity / capacity.sum()
        pivotal = np.zeros(len(share), bool)
        for owner in np.flatnonzero(share):
            pivotal[owner] = self._least_flow(demand, withheld=importing & (self.owner == owner)) > limit + 1e-6
        competitive = ((100 * share) ** 2).sum() < HIGHEST_INDEX and not pivotal.any()
        return bool(competitive), importing & (pivotal | (share > HIGHEST_SHARE))[self.owner]

    def _least_flow(self, demand: float, withheld: np.ndarray) -> float:
        """Meet the demand with the most helpful resources first; infinite if it cannot be met."""
        order = np.argsort(self.factor)
        spare, needed = ((self.upper - self.lower) * ~withheld)[order], demand - self.lower.sum()
        if needed > spare.sum() + 1e-6:
            return np.inf
        raised = (needed - (spare.cumsum() - spare)).clip(0, spare)
        return float(self.factor @ self.lower + self.factor[order] @ raised)
