"""Line limits, on flows that follow the angles."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, Solution
from mkt_sg_mce.settings import APPENDIX, keys, sg
from mkt_sg_mce.violations import AT_LIMIT_MW, LineViolations, charge_lines

RATING_READS = ("branches.limit_mw", "branches.reverse_limit_mw", "branch_availability.limit_mw")
FLOW_READS = ("branches.reactance", "branches.tap", "branches.shift_deg")


def ratings(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the forward and the reverse rating over (branch, interval); infinite where there is none."""
    forward = Grid.of(case).rating
    derated = case.array("branch_availability", "limit_mw", np.inf)
    return forward, derated.clip(max=case.array("branches", "reverse_limit_mw")).fillna(forward)


def relaxed(case: Case) -> xr.DataArray:
    """Tell which lines a re-run frees of their limits."""
    return case.array("branches", "connects").isnull() & sg(case).lines.rerun


def _limits(case: Case) -> xr.DataArray:
    """Return the limits in force over (direction, branch, interval)."""
    both = xr.concat(ratings(case), xr.DataArray([1, -1], dims="direction"))
    return both.where(Grid.of(case).in_service & ~relaxed(case), np.inf)


class Network(Rule):
    """Each line's flow stays within its forward and its reverse rating. A re-run lifts those of the real lines."""

    id = "sg_mce.network"
    clause = f"{APPENDIX}, D.16.1.1, D.16.2, D.16.4.1, D.16.4.2 and D.25.1.9"
    formula = r"F_k = y_k (\theta_{start} - \theta_{end} + \phi_k),\ -\bar F^-_k - E^-_k \le F_k \le \bar F^+_k + E^+_k"
    slots = ("network",)
    needs = ("balance", LineViolations.id)
    reads = (*RATING_READS, *FLOW_READS)
    settings = keys("lines", "rerun")

    def mkt_constraints(self, market: Market) -> None:
        if not (limited := (limit := _limits(market.case)) < np.inf).any():
            return
        # A flow is beyond at most one of its two limits, so they can share a slack.
        excess = market.add_variables("line_excess", where=limited.any("direction"))
        market.add_constraints("line_flow", market.flow * limit["direction"] - excess <= limit)
        charge_lines(market, excess, limited.any("direction"))

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("branch").empty:
            return {}
        flows = Grid.of(case).flows(solution.injection)
        duals = (solution.duals(name, flows) for name in ("line_flow", "contingency_flow"))
        return {"flows": _table(case, flows, *duals)}

    def mkt_checks(self, audit: Audit) -> None:
        case, grid = audit.case, Grid.of(audit.case)
        if case.labels("branch").empty:
            return
        flows = grid.flows(audit.injection)
        way, limit = _nearer_limit(case, flows)
        excess = (way * flows - limit).clip(min=0)
        charge_lines(audit, excess, (_limits(case) < np.inf).any("direction"))
        dual = -audit.limit("line_flow", way * flows - excess, upper=limit)
        audit.parts["congestion"] -= _at_buses(case, way * dual)
        after_outages = xr.zeros_like(flows)
        for row in audit.reported("contingency_flow").query("element in @flows.branch.values").itertuples():
            after_outages.loc[row.element, row.interval] += row.shadow_price
        for column, expected in _table(case, flows, dual, after_outages).items():
            audit.equal("flows", f"flows.csv's {column}", audit.flows(str(column)).reindex_like(expected), expected)


def _at_buses(case: Case, on_flows: xr.DataArray) -> xr.DataArray:
    return Grid.of(case).weighted_factors(on_flows).transpose("bus", "interval")


def _nearer_limit(case: Case, flows: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the direction of each flow, 1 or -1, and its limit that way."""
    forward, reverse = (_limits(case).sel(direction=way, drop=True) for way in (1, -1))
    backward = (flows < -AT_LIMIT_MW) | ((flows < AT_LIMIT_MW) & (reverse < forward))
    return 1.0 - 2.0 * backward, reverse.where(backward, forward)


def _table(case: Case, flows: xr.DataArray, base: xr.DataArray, after_outages: xr.DataArray) -> xr.Dataset:
    limit = _nearer_limit(case, flows)[1]
    # With no emergency limit of its own, one more MW of a line's limit holds after contingencies too.
    price = base + after_outages.where(Grid.of(case).emergency_rating.isnull(), 0)
    return xr.Dataset({"mw": flows, "limit_mw": limit.where(np.isfinite(limit)), "shadow_price": price})
