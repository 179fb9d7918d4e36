"""The constraint competitiveness test, and who has local market power behind a constraint (Nodal Protocols 3.19).

A constraint is competitive if no owner is pivotal, and the Herfindahl-Hirschman index (HHI) of import-side capacity,
weighted by shift factor squared, is below 2,300.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Contingencies, Grid
from mkt_ercot.constraint_data import lookup_ercot_caps

MIN_SHIFT_FACTOR = 0.02
MAX_HHI = 2300
MAX_SHARE = 0.10


@dataclass(frozen=True)
class Competitiveness:
    competitive: np.ndarray
    """For each constraint."""
    has_market_power: np.ndarray
    """Over (constraint, resource): on the import side, with an owner that is pivotal or has over 10% of it."""


def assess_competitiveness(case: Case, rows: pd.DataFrame, direction: np.ndarray) -> Competitiveness:
    """Test constraints, given by `branch`, `interval` and perhaps `contingency`, each in its direction."""
    fleet, grid = case.fleet, Grid.of(case)
    factors, limit = _shift_factor_form(case, rows, direction)
    at_bus = case.labels("bus").get_indexer(pd.Index(fleet.bus.to_numpy()))
    resources = case.table("resources")
    owner = pd.factorize(resources["owner"].fillna(resources["resource"]))[0]
    physical, on = (
        fleet.kind.isin(["generator", "storage"]).to_numpy(),
        (fleet.fixed_status != 0).transpose("resource", ...).to_numpy(),
    )
    lower, upper, demand, island = (part.to_numpy() for part in (fleet.lower, fleet.upper, case.demand, grid.island))
    from_bus = case.labels("bus").get_indexer(pd.Index(case.array("branches", "from_bus").to_series()[rows["branch"]]))
    competitive, has_market_power = np.zeros(len(rows), bool), np.zeros((len(rows), len(owner)), bool)
    for row, t in enumerate(rows["interval"].to_numpy() - 1):
        in_island = island[:, t] == island[from_bus[row], t]
        online = on[:, t] & in_island[at_bus]
        supply = _Supply(factors[row, at_bus], lower[:, t] * online, upper[:, t] * online, owner, physical & online)
        competitive[row], has_market_power[row] = supply.assess(
            demand[in_island, t].sum(), limit[row] + factors[row] @ demand[:, t]
        )
    declared = lookup_ercot_caps(case, rows.assign(direction=direction), "competitive")
    return Competitiveness(np.where(np.isnan(declared), competitive, declared == 1), has_market_power)


def _shift_factor_form(case: Case, rows: pd.DataFrame, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each constraint as sum(shift factor x injection) <= limit, in its own direction."""
    if "contingency" in rows:
        post_contingency = Contingencies.of(case).linear(rows)
        factors, base, limit = post_contingency.factors, post_contingency.base, post_contingency.limit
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
    """The resources of one island and interval, with their shift factors on one constraint."""

    shift_factor: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    owner: np.ndarray
    physical: np.ndarray

    def assess(self, demand: float, limit: float) -> tuple[bool, np.ndarray]:
        """Return whether the constraint is competitive, and which resources have market power behind it."""
        import_side = self.physical & (self.shift_factor < -MIN_SHIFT_FACTOR) & (self.upper > 0)
        capacity = np.bincount(self.owner, import_side * self.upper * self.shift_factor**2)
        if not capacity.any():
            return False, import_side
        share = capacity / capacity.sum()
        pivotal = np.zeros(len(share), bool)
        for owner in np.flatnonzero(share):
            pivotal[owner] = self._min_flow(demand, withheld=import_side & (self.owner == owner)) > limit + 1e-6
        competitive = ((100 * share) ** 2).sum() < MAX_HHI and not pivotal.any()
        return bool(competitive), import_side & (pivotal | (share > MAX_SHARE))[self.owner]

    def _min_flow(self, demand: float, withheld: np.ndarray) -> float:
        """Return the lowest flow that serves the demand with the `withheld` units at their minimum, or infinity."""
        order = np.argsort(self.shift_factor)
        headroom, needed = ((self.upper - self.lower) * ~withheld)[order], demand - self.lower.sum()
        if needed > headroom.sum() + 1e-6:
            return np.inf
        dispatched = (needed - (headroom.cumsum() - headroom)).clip(0, headroom)
        return float(self.shift_factor @ self.lower + self.shift_factor[order] @ dispatched)
