"""The checks that belong to no rule: the summary's costs and MIP gap, and the components of each LMP."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from mkt.checks.audit import PARTS, Audit, AuditState
from mkt.checks.findings import PRICE
from mkt.network.grid import Grid


def check_costs(audit: Audit, state: AuditState, unaudited: Sequence[str]) -> None:
    """Check the summary's costs against those that the rules recomputed. Those of `unaudited` rules are trusted."""
    summary = state.summary
    cost = state.cost + sum(summary["cost_by_rule"].get(rule, 0.0) for rule in unaudited)
    penalty = state.constraints.cost + sum(paid["cost"] for paid in summary["penalties"] if paid["rule"] in unaudited)
    noise = 0.005 + 1e-8 * (abs(cost) + penalty)
    figures = {"cost": (cost, noise), "penalty_cost": (penalty, noise + state.constraints.cost_tolerance)}
    figures["objective"] = summary["cost"] + summary["penalty_cost"], noise
    for name, (expected, tolerance) in figures.items():
        audit.equal("cost", f"summary.json's {name}", xr.DataArray(summary[name]), expected, tolerance)


def check_gap(audit: Audit, summary: Mapping[str, Any]) -> None:
    """Check the MIP gap against the objective, the bound and the status."""
    objective, gap = summary["objective"], xr.DataArray(summary["gap"])
    audit.at_most("gap", "summary.json's bound", xr.DataArray(summary["bound"]), objective)
    audit.equal("gap", "summary.json's gap", gap, (objective - summary["bound"]) / max(abs(objective), 1), 1e-7)
    wide = (gap > summary["options"]["gap"] + 1e-6) & (summary["status"] == "optimal")
    audit.never("gap", wide, "the status is optimal, but the gap is wider than was asked")


def check_price_parts(audit: Audit) -> None:
    """Check that the components of each LMP add up, and follow from the reported shadow prices."""
    prices, grid = audit.prices, Grid.of(audit.case)
    audit.equal("price parts", "lmp", prices["lmp"], sum(prices[part] for part in (*PARTS, "adjustment")))
    audit.never("files", audit.table("prices", "interval", ["bus", "interval"]).isnull(), "prices.csv has no row")
    for part in ("congestion", "loss"):
        mean = grid.island_total(prices[part].fillna(0) * grid.reference)
        audit.equal("price parts", f"the load-weighted mean of {part}", mean, 0.0)
    if audit.complete:
        unexplained = (abs(prices["adjustment"]) > PRICE) & ~audit.adjustable
        audit.never("price parts", unexplained, "no rule accounts for the adjustment")
    if audit.complete and audit.of_schedule:
        # Where a rule supplies a price that the duals lack, all components but the adjustment are 0.
        from_duals = prices["lmp"].notnull() & ~(audit.adjustable & (prices["lmp"] == prices["adjustment"]))
        at_reference = grid.island_total(audit.parts["congestion"] * grid.reference)
        audit.parts["energy"], audit.parts["congestion"] = (
            audit.parts["energy"] + at_reference,
            audit.parts["congestion"] - at_reference,
        )
        for part in PARTS:
            audit.equal("price parts", part, prices[part].where(from_duals), audit.parts[part].where(from_duals))
