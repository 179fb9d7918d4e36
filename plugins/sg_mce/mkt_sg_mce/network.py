"""Line flow limits (D.16.2) on a DC power flow in the bus-angle formulation."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, Solution
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.violation_groups import TOLERANCE_MW, LineViolations, add_line_slack

RATING_READS = ("branches.limit_mw", "branches.reverse_limit_mw", "branch_availability.limit_mw")
FLOW_READS = ("branches.reactance", "branches.tap", "branches.shift_deg")


def line_ratings(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the forward and the reverse rating over (branch, interval); infinite where there is none."""
    forward = Grid.of(case).rating
    derating = case.array("branch_availability", "limit_mw", np.inf)
    return forward, derating.clip(max=case.array("branches", "reverse_limit_mw")).fillna(forward)


def relaxed_in_rerun(case: Case) -> xr.DataArray:
    """Tell which lines have no flow limit because this is a re-run (D.16.4): all but the artificial lines."""
    return case.array("branches", "connects").isnull() & sg_settings(case).lines.rerun


def weighted_ptdf(case: Case, weights: xr.DataArray) -> xr.DataArray:
    """Return the sum over branches of weight x PTDF, over (bus, interval)."""
    return Grid.of(case).weighted_factors(weights).transpose("bus", "interval")


class Network(Rule):
    """Each line's DC power flow stays within its forward and reverse ratings. A re-run relaxes those of real lines."""

    id = "sg_mce.network"
    clause = f"{APPENDIX}, D.16.1.1, D.16.2, D.16.4.1, D.16.4.2 and D.25.1.9"
    formula = r"F_k = y_k (\theta_{start} - \theta_{end} + \phi_k),\ -\bar F^-_k - E^-_k \le F_k \le \bar F^+_k + E^+_k"
    slots = ("network",)
    needs = ("balance", LineViolations.id)
    reads = (*RATING_READS, *FLOW_READS)
    settings = setting_keys("lines", "rerun")

    def mkt_constraints(self, market: Market) -> None:
        limit = _flow_limits(market.case)
        if not (limited := (limit < np.inf).any("direction")).any():
            return
        # A flow violates at most one of its two limits, so they share a slack.
        excess = market.add_variables("line_excess", where=limited)
        # D.16.2.2 in direction 1, and D.16.2.1 in direction -1. `market.flow` brings D.16.1.1, D.16.2.3 and D.16.2.4.
        market.add_constraints("line_flow", market.flow * limit["direction"] - excess <= limit)
        add_line_slack(market, excess, limited)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("branch").empty:
            return {}
        flows = Grid.of(case).flows(solution.injection)
        duals = (solution.duals(name, flows) for name in ("line_flow", "contingency_flow"))
        return {"flows": _flows_table(case, flows, *duals)}

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        if case.labels("branch").empty:
            return
        flows = Grid.of(case).flows(audit.injection)
        direction, limit = _direction_and_limit(case, flows)
        excess = (direction * flows - limit).clip(min=0)
        add_line_slack(audit, excess, (_flow_limits(case) < np.inf).any("direction"))
        dual = -audit.limit("line_flow", direction * flows - excess, upper=limit)
        audit.parts["congestion"] -= weighted_ptdf(case, direction * dual)
        contingency_dual = xr.zeros_like(flows)
        for row in audit.reported("contingency_flow").query("element in @flows.branch.values").itertuples():
            contingency_dual.loc[row.element, row.interval] += row.shadow_price
        for column, expected in _flows_table(case, flows, dual, contingency_dual).items():
            audit.equal("flows", f"flows.csv's {column}", audit.flows(str(column)).reindex_like(expected), expected)


def _flow_limits(case: Case) -> xr.DataArray:
    """Return the limits that are enforced, over (direction, branch, interval); infinite where there is none."""
    ratings = xr.concat(line_ratings(case), xr.DataArray([1, -1], dims="direction"))
    return ratings.where(Grid.of(case).in_service & ~relaxed_in_rerun(case), np.inf)


def _direction_and_limit(case: Case, flows: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the direction of each flow, 1 or -1, and its limit that way. A flow of 0 takes the tighter limit."""
    forward, reverse = (_flow_limits(case).sel(direction=direction, drop=True) for direction in (1, -1))
    is_reverse = (flows < -TOLERANCE_MW) | ((flows < TOLERANCE_MW) & (reverse < forward))
    return 1.0 - 2.0 * is_reverse, reverse.where(is_reverse, forward)


def _flows_table(case: Case, flows: xr.DataArray, dual: xr.DataArray, contingency_dual: xr.DataArray) -> xr.Dataset:
    limit = _direction_and_limit(case, flows)[1]
    # A line with no emergency rating uses its normal rating in N-1 constraints, so their duals price that rating too.
    price = dual + contingency_dual.where(Grid.of(case).emergency_rating.isnull(), 0)
    return xr.Dataset({"mw": flows, "limit_mw": limit.where(np.isfinite(limit)), "shadow_price": price})
