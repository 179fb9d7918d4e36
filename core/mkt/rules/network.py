"""Branch limits in the DC network."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Grid, Market, Rule, Solution

OVERLOAD_MW = 1e-6
REACHED_MW = 1e-4
# A first dispatch overloads many branches that the few worst, once enforced, relieve as well.
MOST_ROWS_PER_INTERVAL = 50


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
        lower, upper = grid.flow_range
        audit.parts["congestion"] += grid.weighted_factors(
            audit.limit("branch_flow", table["mw"], lower=lower, upper=upper)
        )


def _flow_table(grid: Grid, injection: xr.DataArray, base: pd.DataFrame, after_outages: pd.DataFrame) -> xr.Dataset:
    flows, (lower, upper) = grid.flows(injection), grid.flow_range
    # An angle limit is shown in place of the rating only where the flow has reached it.
    reached = upper.where(flows >= upper - REACHED_MW).fillna(-lower.where(flows <= lower + REACHED_MW))
    limit = reached.fillna(grid.rating)

    def summed(rows: pd.DataFrame) -> xr.DataArray:
        if rows.empty:
            return xr.zeros_like(flows)
        prices = rows.assign(price=rows["shadow_price"].abs()).groupby(["branch", "interval"])["price"].sum()
        return flows.copy(
            data=prices.unstack().reindex(flows["branch"].values, columns=flows["interval"].values)
        ).fillna(0)

    # With no emergency limit of its own, one more MW of a branch's limit holds after contingencies too.
    price = summed(base) + summed(after_outages).where(grid.emergency_rating.isnull(), 0)
    return xr.Dataset({"mw": flows, "limit_mw": limit.where(np.isfinite(limit)), "shadow_price": price})
