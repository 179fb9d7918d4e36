"""Branch limits in the DC network."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Grid, Market, Rule, Solution

OVERLOAD_MW = 1e-6
# A first dispatch overloads many branches that the few worst, once enforced, relieve as well.
MOST_ROWS_PER_INTERVAL = 50


class Network(Rule):
    """Flows follow the DC power flow and stay within their limits. A branch gets a row only once it is overloaded."""

    id = "core.network"
    formula = r"-\bar F_{lt} \le F^0_{lt} + \sum_b SF_{lbt}\, n_{bt} \le \bar F_{lt}"
    slots = ("network",)
    needs = ("balance",)
    reads = tuple(
        f"branches.{column}"
        for column in ("reactance", "limit_mw", "tap", "shift_deg", "min_angle_deg", "max_angle_deg")
    )
    rows = ("branch_flow",)

    def mkt_lazy_constraints(self, market: Market, solution: Solution) -> None:
        if market.case.labels("branch").empty:
            return
        grid = Grid.of(market.case)
        flows, (lower, upper) = grid.flows(solution.injection), grid.flow_range
        overload = (flows - upper).clip(min=lower - flows).to_numpy().copy()
        if len(added := market.added("branch_flow")):
            overload[flows.get_index("branch").get_indexer(pd.Index(added["branch"])), added["interval"] - 1] = 0
        rank = np.argsort(np.argsort(-overload, axis=0, kind="stable"), axis=0)
        branch, interval = np.nonzero((overload > OVERLOAD_MW) & (rank < MOST_ROWS_PER_INTERVAL))
        if not len(branch):
            return
        at = {"branch": xr.DataArray(branch, dims="row"), "interval": xr.DataArray(interval, dims="row")}
        base = grid.circulating.isel(at)
        factors = grid.shift_factors(base["branch"], base["interval"])
        market.injection.limit("branch_flow", factors, lower=lower.isel(at) - base, upper=upper.isel(at) - base)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        grid = Grid.of(solution.case)
        flows, (lower, upper) = grid.flows(solution.injection), grid.flow_range
        # An angle limit is shown in place of the rating only where the flow has reached it.
        reached = upper.where(flows >= upper - OVERLOAD_MW).fillna(-lower.where(flows <= lower + OVERLOAD_MW))
        limit = reached.fillna(grid.rating)
        price = xr.zeros_like(flows)
        if len(rows := solution.rows("branch_flow")):
            at = {dim: xr.DataArray(rows[dim].to_numpy(), dims="row") for dim in ("branch", "interval")}
            price.loc[at] = rows["shadow_price"].to_numpy()
        return {"flows": xr.Dataset({"mw": flows, "limit_mw": limit.where(np.isfinite(limit)), "shadow_price": price})}
