"""Base-case branch flow limits, written with PTDFs (shift factors) and added as lazy constraints."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Grid, Market, Rule, Solution

OVERLOAD_TOLERANCE_MW = 1e-6
AT_LIMIT_MW = 1e-4
# An unconstrained dispatch overloads many branches, and enforcing the worst few relieves most of the others.
MAX_ROWS_PER_INTERVAL = 50


class Network(Rule):
    """Branch flows follow the DC power flow and stay within their limits. Only violated limits enter the model.

    n is net injection, PTDF the shift factor of bus b on branch l, and F0 the flow that phase shifters drive. Fmin and
    Fmax come from the branch's rating and its angle-difference limits. Shift factors below
    `network.shift_factor_cutoff` are dropped, and the flow of the fixed demand at those buses is kept as a constant.
    """

    id = "core.network"
    clause = "Stott et al. 2009, DC power flow"
    formula = r"F^{\min}_{lt} \le F_{lt} = F^0_{lt} + \sum_b PTDF_{lbt}\, n_{bt} \le F^{\max}_{lt}"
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
        grid = Grid.of(market.case)
        if (violated := _worst_new_overloads(grid, solution.injection, market.added("branch_flow"))).any():
            factors, lower, upper = _ptdf_rows(grid, violated)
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
        listed = _is_listed(overload, audit.reported("branch_flow").rename(columns={"element": "branch"}))
        factors, lower, upper = _ptdf_rows(grid, (overload > OVERLOAD_TOLERANCE_MW) | listed)
        flows = (factors * audit.injection.sel(interval=factors["interval"])).sum("bus")
        audit.parts["congestion"] += audit.by_interval(
            factors * audit.limit("branch_flow", flows, lower=lower, upper=upper)
        )


def _overload(grid: Grid, injection: xr.DataArray) -> xr.DataArray:
    """Return the MW by which each flow exceeds its limit, plus the largest error of the shift factor cutoff."""
    flows, (lower, upper) = grid.flows(injection), grid.flow_range
    beyond = np.maximum(flows.values - upper.values, lower.values - flows.values)
    return flows.copy(data=beyond + grid.cutoff_margin(injection).values)


def _worst_new_overloads(grid: Grid, injection: xr.DataArray, in_model: pd.DataFrame) -> xr.DataArray:
    """Mark each interval's largest overloads among the branches that have no row in the model yet."""
    overload = _overload(grid, injection)
    overload = overload.where(~_is_listed(overload, in_model), 0)
    rank = np.argsort(np.argsort(-overload.to_numpy(), axis=0, kind="stable"), axis=0)
    return (overload > OVERLOAD_TOLERANCE_MW) & (rank < MAX_ROWS_PER_INTERVAL)


def _is_listed(cells: xr.DataArray, rows: pd.DataFrame) -> xr.DataArray:
    """Tell which cells of (branch, interval) are listed in some rows."""
    found = np.zeros(cells.shape, bool)
    if len(rows):
        found[_positions(cells, rows)[1]] = True
    return cells.copy(data=found)


def _positions(cells: xr.DataArray, rows: pd.DataFrame) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Tell which rows name a cell of (branch, interval), and return the positions of those cells."""
    at = np.array([cells.get_index(dim).get_indexer(pd.Index(rows[dim])) for dim in ("branch", "interval")])
    known = np.asarray((at >= 0).all(axis=0))
    return known, tuple(at[:, known])


def _ptdf_rows(grid: Grid, chosen: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return the PTDF row of each chosen (branch, interval), and the bounds on PTDF times net injection."""
    at = {
        dim: xr.DataArray(found, dims="row")
        for dim, found in zip(chosen.dims, np.nonzero(chosen.to_numpy()), strict=True)
    }
    base = grid.phase_shifter_flow.isel(at)
    factors, dropped_flow = grid.cut_off(grid.shift_factors(base["branch"], base["interval"]))
    lower, upper = (limit.isel(at) - base - dropped_flow for limit in grid.flow_range)
    return factors, lower, upper


def _flow_table(grid: Grid, injection: xr.DataArray, base: pd.DataFrame, post_contingency: pd.DataFrame) -> xr.Dataset:
    flows, (lower, upper) = grid.flows(injection), (bound.values for bound in grid.flow_range)
    # An angle limit is shown in place of the rating only where the flow has reached it.
    at_limit = [flows.values >= upper - AT_LIMIT_MW, flows.values <= lower + AT_LIMIT_MW]
    limit = np.select(at_limit, [upper, -lower], grid.rating.values)

    def shadow_prices(rows: pd.DataFrame) -> np.ndarray:
        total = np.zeros(flows.shape)
        if len(rows):
            listed, at = _positions(flows, rows)
            np.add.at(total, at, np.nan_to_num(np.abs(rows["shadow_price"].to_numpy(dtype=float)[listed])))
        return total

    # With no emergency limit of its own, one more MW of a branch's limit holds after contingencies too.
    price = shadow_prices(base) + np.where(np.isnan(grid.emergency_rating.values), shadow_prices(post_contingency), 0)
    columns = {"mw": flows.values, "limit_mw": np.where(np.isfinite(limit), limit, np.nan), "shadow_price": price}
    return xr.Dataset({name: (flows.dims, values) for name, values in columns.items()}, flows.coords)
