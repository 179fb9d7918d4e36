"""The dynamic competitive path assessment (DCPA): a three-pivotal-supplier test of each binding network constraint.

The residual supply index (RSI) is the counter-flow that remains available without the largest suppliers, divided by
the counter-flow that is scheduled. A constraint with an RSI below 1 is non-competitive.
"""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Grid, Solution
from mkt_caiso_dame.capacity_limits import economic_range
from mkt_caiso_dame.products import at_resources
from mkt_caiso_dame.settings import caiso_settings

TOLERANCE = 1e-6
SUPPLIERS = ("generator", "storage", "import", "virtual_supply")


def assess_paths(solution: Solution) -> xr.Dataset:
    """Test each binding constraint, along `row`. `factor` is each resource's shift factor (PTDF) on the constraint."""
    case, paths = solution.case, solution.congestion()
    fleet, when = case.fleet, {"interval": paths["interval"]}
    factor = at_resources(case, _rebase_shift_factors(case, paths["factor"]))
    counter_flow = (-factor).where((factor < -TOLERANCE) & fleet.kind.isin(SUPPLIERS), 0)
    scheduled = solution.value("energy").clip(min=0)
    available = economic_range(case)[1].clip(min=0).where(fleet.fixed_status != 0, 0)
    available = available.where(fleet.kind != "virtual_supply", scheduled)
    demand = (counter_flow * scheduled.sel(when)).sum("resource")
    supply = (counter_flow * available.sel(when)).transpose("resource", "row")
    residual, pivotal = _residual_supply(case, supply.to_numpy())
    return paths[["shadow_price"]].assign(
        demand_mw=demand,
        residual_mw=("row", residual),
        supply_index=residual / demand.where(demand > TOLERANCE),
        competitive=residual >= demand - TOLERANCE,
        pivotal=("row", pivotal),
        factor=factor,
    )


def _rebase_shift_factors(case: Case, factor: xr.DataArray) -> xr.DataArray:
    """Return shift factors (row, bus) against a reference bus whose price the counter-flow suppliers affect little.

    Without `reference_bus`, that is the bus with the smallest non-negative shift factor against the distributed slack.
    """
    grid, when = Grid.of(case), {"interval": factor["interval"]}
    island = grid.island.sel(when)
    same_island = island == island.isel(bus=abs(factor).argmax("bus")).drop_vars("bus")
    factor = (factor - (factor * grid.reference.sel(when)).where(same_island).sum("bus")).where(same_island)
    # If all demand lies behind a constraint, no bus gives counter-flow against the load-weighted reference.
    has_counter_flow = (factor < -TOLERANCE).any("bus")
    reference = factor.where((factor > TOLERANCE) | (has_counter_flow & (factor > -TOLERANCE))).min("bus").fillna(0)
    if (bus := caiso_settings(case).mitigation.reference_bus) is not None:
        reference = factor.sel(bus=bus, drop=True).fillna(reference)
    return (factor - reference).fillna(0)


def _portfolios(case: Case) -> "pd.Series[str]":
    """Return each resource's owner. A plant or a resource with no owner is a portfolio by itself."""
    rows = case.table("resources")
    plant_owner = rows["owner"].groupby(rows["plant"]).transform("first")
    return rows["owner"].fillna(plant_owner).fillna(rows["plant"]).fillna(rows["resource"])


def _residual_supply(case: Case, supply: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each constraint's supply without the largest net sellers, and their names. `supply` is (resource, row)."""
    rows, owner = case.table("resources"), _portfolios(case)
    # A multi-stage plant counts by its largest configuration.
    unit = rows["plant"].map("plant {}".format, na_action="ignore").fillna(rows["resource"])
    by_owner = pd.DataFrame(supply, rows.index).groupby([owner, unit]).max().groupby(level=0).sum()
    sellers = by_owner.drop(owner[rows["net_buyer"] == 1].unique())
    order = np.argsort(-sellers.to_numpy(), axis=0, kind="stable")[: caiso_settings(case).mitigation.pivotal_suppliers]
    largest = np.take_along_axis(sellers.to_numpy(), order, axis=0)
    names = [", ".join(sellers.index[ranks[mw > 0]]) or None for ranks, mw in zip(order.T, largest.T, strict=True)]
    return by_owner.sum().to_numpy() - largest.sum(axis=0), np.array(names, dtype=object)
