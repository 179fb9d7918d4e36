"""Locational marginal prices (LMPs), their energy, congestion and loss components, and ancillary service prices.

    LMP(bus, interval) = sum over rows of dual(row) * weight of the bus's injection in the row

The formula names no rule, so any constraint on injections enters the LMPs.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.engine.pricing.pricing_run import pricing_duals
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask
from mkt.model.built import BuiltModel
from mkt.model.flows import FLOW
from mkt.model.program import Part
from mkt.model.solved import PricingRun, SolvedModel
from mkt.model.terms import Floats
from mkt.network.grid import Grid


def compute_prices(
    task: SolveTask, model: BuiltModel, point: DispatchSolution
) -> tuple[SolvedModel, dict[str, xr.DataArray], PricingRun]:
    """Do the pricing run. Return the schedule with its last-MW duals, the prices, and a record of the run."""
    program, grid = task.program, Grid.of(model.case)
    group, less_demand = _demand_perturbations(grid)

    def perturbations(matrix: sparse.csr_array) -> sparse.csc_array:
        parts = [program.weights("injection", group.size) @ less_demand, _requirement_perturbation(model, matrix)]
        return sparse.csc_array(sparse.hstack(parts, format="csc"))

    chosen, run = pricing_duals(task, model, point, perturbations)
    added = (0, program.width - len(point.x))
    solved = SolvedModel(model, np.pad(point.x, added), chosen.duals, np.pad(point.commitment, added))
    duals = chosen.duals / model.case.horizon.hours

    def at_buses(part: Part) -> xr.DataArray:
        total = program.weights("injection", group.size, part).T @ duals
        return model.injection.labelled(np.where(chosen.undefined[group], np.nan, total))

    # A row's contribution at the reference bus belongs to the energy component.
    congestion, loss = at_buses("congestion"), at_buses("loss")
    lmp = at_buses("energy") + congestion + loss
    congestion, loss = (part - grid.island_total(part * grid.reference) for part in (congestion, loss))
    parts = {"energy": lmp - congestion - loss, "congestion": congestion, "loss": loss}
    return solved, {"lmp": lmp, **parts, "product": ancillary_service_prices(model, duals)}, run


def _demand_perturbations(grid: Grid) -> tuple[np.ndarray, sparse.csr_array]:
    """Return each (bus, interval)'s island-interval, and 1 MW less demand in each, spread over its buses."""
    island = grid.island.to_numpy()
    _, group = np.unique((island * island.shape[1] + np.arange(island.shape[1])).ravel(), return_inverse=True)
    # Buses with no demand get a small share, so that their LMPs are also those of the last MW.
    share = 0.9 * grid.reference.to_numpy().ravel() + 0.1 / np.bincount(group)[group]
    return group, sparse.csr_array((share, (np.arange(len(group)), group)))


def _requirement_perturbation(model: BuiltModel, matrix: sparse.csr_array) -> sparse.csr_array:
    """Return one perturbation that relaxes every reserve requirement and other system-wide inequality."""
    program, providers = model.program, model.case.products["meets"].sum("provider").to_series()
    relaxation, flows = np.zeros(program.height), np.zeros(program.width)
    for columns in program.columns:
        flows[columns.span] = columns.name == FLOW
    for block in program.rows:
        if block.system and "injection" not in block.weights:
            one_sided = 1.0 * np.isinf(program.row_upper[block.span]) - np.isinf(program.row_lower[block.span])
            # A row holds the requirements of all the products that count toward its own.
            nested = providers[block.labels["product"]].to_numpy() if "supply" in block.weights else 1.0
            relaxation[block.span] = one_sided * nested
    if flows.any():
        # A limit on flows is a limit on injections, which the demand perturbations cover.
        relaxation[abs(matrix) @ flows > 0] = 0
    return sparse.csr_array(relaxation[:, None])


def ancillary_service_prices(model: BuiltModel, duals: Floats) -> xr.DataArray:
    """Return the ancillary service prices over (product, region, interval).

    A price is the sum of the duals of all the requirements that the product counts toward in that region.
    """
    case = model.case
    indexes = [case.labels(dim) for dim in ("product", "region", "interval")]
    own, required = np.zeros((2, *map(len, indexes)))
    for block in model.program.rows:
        if "supply" in block.weights:
            at = tuple(index.get_indexer(pd.Index(block.labels[index.name])) for index in indexes)
            np.add.at(own, at, duals[block.span])
            required[at] = 1
    meets, buses = case.products["meets"].to_numpy(), case.regions.to_numpy()
    within = ~(buses[:, None] & ~buses[None]).any(axis=2)
    summed = np.einsum("pq,gh,qht->pgt", 1.0 * meets, 1.0 * within, own)
    priced = np.einsum("pq,qg->pg", 1.0 * meets, required.sum(axis=2)) > 0
    # A product that is required anywhere has a price in every region that has any requirement.
    shown = priced | (np.einsum("pg,hg->ph", 1.0 * priced, 1.0 * within) > 0) & required.any(axis=(0, 2))
    offered = indexes[0].isin(case.table("offers")["product"].unique()) | required.any(axis=(1, 2))
    return xr.DataArray(np.where((shown & offered[:, None])[..., None], summed, np.nan), coords=indexes)
