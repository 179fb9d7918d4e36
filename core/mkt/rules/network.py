"""Branch limits in the DC network."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Grid, Market, Rule, Solution

OVERLOAD_MW = 1e-6
REACHED_MW = 1e-4
# A first dispatch overloads many branches that the few worst, once enforced, relieve as well.
MAX_ROWS_PER_INTERVAL = 50


class Network(Rule):
    """Flows follow the DC power flow and stay within their limits. A branch gets a row only once it is overloaded."""

    id = "core.network"
    formula = r"-\bar F_{lt} \le F^0_{lt} + \sum_b SF_{lbt}\, n_{bt} \le \bar F_{lt}"
    slots = ("network",)
    needs = ("balance",)
    reads = (
        *(
            f"branches.{name}"
            for name in ("reactance", "limit_mw", "tap", "shift_deg", "min_angle_deg", "max_angle_deg")
        ),
        "branch_availability.limit_mw",
    )
    settings = ("network.shift_factor_cutoff",)
    rows = ("branch_flow",)

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        if market.case.labels("branch").empty:
            return
        overload = _overload(Grid.of(market.case), solution.injection)
        overload = overload.where(~_among(overload, market.added("branch_flow")), 0)
        rank = np.argsort(np.argsort(-overload.to_numpy(), axis=0, kind="stable"), axis=0)
        if (chosen := (overload > OVERLOAD_MW) & (rank < MAX_ROWS_PER_INTERVAL)).any():
            factors, lower, upper = _rows(Grid.of(market.case), chosen)
            market.injection.limit("branch_flow", factors, lower=lower, upper=upper)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        rows = (solution.rows(name) for name in ("branch_flow", "contingency_flow"))
        return {"flows": _flow_table(Grid.of(solution.case), solution.injection, *rows)}

    def mkt_checks(self, audit: Audit) -> None:
        grid = Grid.of(audit.case)
        if audit.case.labels("branch").empty:
            return
        rows = (
            audit.reported(name).rename(columns={"element": "branch"}) for name in ("branch_flow", "contingency_flow")
        )
        table = _flow_table(grid, audit.injection, *rows)
        for column, expected in table.items():
            audit.equal("flows", f"flows.csv's {column}", audit.flows(str(column)).reindex_like(expected), expected)
        overload = _overload(grid, audit.injection)
        listed = _among(overload, audit.reported("branch_flow").rename(columns={"element": "branch"}))
        factors, lower, upper = _rows(grid, (overload > OVERLOAD_MW) | listed)
        flows = (factors * audit.injection.sel(interval=factors["interval"])).sum("bus")
        audit.parts["congestion"] += audit.by_interval(
            factors * audit.limit("branch_flow", flows, lower=lower, upper=upper)
        )


def _overload(grid: Grid, injection: xr.DataArray) -> xr.DataArray:
    """Return by how much each flow, as the model sees it, may be over its limit."""
    flows, (lower, upper) = grid.flows(injection), grid.flow_range
    beyond = np.maximum(flows.values - upper.values, lower.values - flows.values)
    return flows.copy(data=beyond + grid.cutoff_margin(injection).values)


def _among(cells: xr.DataArray, rows: pd.DataFrame) -> xr.DataArray:
    """Tell which cells of (branch, interval) are listed in some rows."""
    found = np.zeros(cells.shape, bool)
    if len(rows):
        found[_places(cells, rows)[1]] = True
    return cells.copy(data=found)


def _places(cells: xr.DataArray, rows: pd.DataFrame) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Tell which rows name a cell of (branch, interval), and return the positions of those cells."""
    at = np.array([cells.get_index(dim).get_indexer(pd.Index(rows[dim])) for dim in ("branch", "interval")])
    known = np.asarray((at >= 0).all(axis=0))
    return known, tuple(at[:, known])


def _rows(grid: Grid, chosen: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return the shift factors of some branches in some intervals, and the bounds on their weighted sum."""
    at = {
        dim: xr.DataArray(found, dims="row")
        for dim, found in zip(chosen.dims, np.nonzero(chosen.to_numpy()), strict=True)
    }
    base = grid.phase_shifter_flow.isel(at)
    factors, of_demand = grid.cut_off(grid.shift_factors(base["branch"], base["interval"]))
    lower, upper = (limit.isel(at) - base - of_demand for limit in grid.flow_range)
    return factors, lower, upper


def _flow_table(grid: Grid, injection: xr.DataArray, base: pd.DataFrame, after_outages: pd.DataFrame) -> xr.Dataset:
    flows, (lower, upper) = grid.flows(injection), (bound.values for bound in grid.flow_range)
    # An angle limit is shown in place of the rating only where the flow has reached it.
    reached = [flows.values >= upper - REACHED_MW, flows.values <= lower + REACHED_MW]
    limit = np.select(reached, [upper, -lower], grid.rating.values)

    def summed(rows: pd.DataFrame) -> np.ndarray:
        total = np.zeros(flows.shape)
        if len(rows):
            listed, at = _places(flows, rows)
            np.add.at(total, at, np.nan_to_num(np.abs(rows["shadow_price"].to_numpy(dtype=float)[listed])))
        return total

    # With no emergency limit of its own, one more MW of a branch's limit holds after contingencies too.
    price = summed(base) + np.where(np.isnan(grid.emergency_rating.values), summed(after_outages), 0)
    columns = {"mw": flows.values, "limit_mw": np.where(np.isfinite(limit), limit, np.nan), "shadow_price": price}
    return xr.Dataset({name: (flows.dims, values) for name, values in columns.items()}, flows.coords)
