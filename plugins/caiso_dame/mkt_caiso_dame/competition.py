"""The competitive path assessment: can a constraint do without its largest suppliers of counter-flow?"""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Grid, Solution
from mkt_caiso_dame.limits import economic_range
from mkt_caiso_dame.settings import caiso

NOISE = 1e-6
SUPPLIERS = ("generator", "storage", "import", "virtual_supply")


def assess(solution: Solution) -> xr.Dataset:
    """Test each binding constraint, along `row`. `factor` is each resource's shift factor on it."""
    case, paths = solution.case, solution.congestion()
    fleet, then = case.fleet, {"interval": paths["interval"]}
    factor = _against_reference(case, paths["factor"]).sel(bus=fleet.bus).drop_vars("bus")
    counter = (-factor).where((factor < -NOISE) & fleet.kind.isin(SUPPLIERS), 0)
    scheduled = solution.value("energy").clip(min=0)
    available = economic_range(case)[1].clip(min=0).where(fleet.fixed_status != 0, 0)
    available = available.where(fleet.kind != "virtual_supply", scheduled)
    demand = (counter * scheduled.sel(then)).sum("resource")
    residual, pivotal = _without_largest(case, (counter * available.sel(then)).transpose("resource", "row").to_numpy())
    return paths[["shadow_price"]].assign(
        demand_mw=demand,
        residual_mw=("row", residual),
        supply_index=residual / demand.where(demand > NOISE),
        competitive=residual >= demand - NOISE,
        pivotal=("row", pivotal),
        factor=factor,
    )


def _against_reference(case: Case, factor: xr.DataArray) -> xr.DataArray:
    """Measure shift factors (row, bus) against a bus that the constraint's suppliers have little hold on."""
    grid, then = Grid.of(case), {"interval": factor["interval"]}
    island = grid.island.sel(then)
    near = island == island.isel(bus=abs(factor).argmax("bus")).drop_vars("bus")
    factor = (factor - (factor * grid.reference.sel(then)).where(near).sum("bus")).where(near)
    # If all demand lies behind a constraint, nothing gives counter-flow against the load-weighted reference.
    relieved = (factor < -NOISE).any("bus")
    reference = factor.where((factor > NOISE) | (relieved & (factor > -NOISE))).min("bus").fillna(0)
    if (bus := caiso(case).mitigation.reference_bus) is not None:
        reference = factor.sel(bus=bus, drop=True).fillna(reference)
    return (factor - reference).fillna(0)


def owners(case: Case) -> "pd.Series[str]":
    """Return each resource's portfolio. A plant, or a resource, with no owner is its own."""
    rows = case.table("resources")
    return (
        rows["owner"]
        .fillna(rows["owner"].groupby(rows["plant"]).transform("first"))
        .fillna(rows["plant"])
        .fillna(rows["resource"])
    )


def _without_largest(case: Case, supply: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what is left of the supply (resource, row) without the largest net sellers, and their names."""
    rows, owner = case.table("resources"), owners(case)
    unit = rows["plant"].map("plant {}".format, na_action="ignore").fillna(rows["resource"])
    by_owner = pd.DataFrame(supply, rows.index).groupby([owner, unit]).max().groupby(level=0).sum()
    sellers = by_owner.drop(owner[rows["net_buyer"] == 1].unique())
    order = np.argsort(-sellers.to_numpy(), axis=0, kind="stable")[: caiso(case).mitigation.pivotal_suppliers]
    largest = np.take_along_axis(sellers.to_numpy(), order, axis=0)
    names = [", ".join(sellers.index[at[mw > 0]]) or None for at, mw in zip(order.T, largest.T, strict=True)]
    return by_owner.sum().to_numpy() - largest.sum(axis=0), np.array(names, dtype=object)
