"""The regulation requirement (D.18.2) and its two shortfall tranches (D.21.4)."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Penalty, Rule, Solution
from mkt_sg_mce.ancillary_services import (
    PRODUCT_SETTINGS,
    REGULATION,
    awards,
    claim_requirement,
    products,
    requirement_mw,
)
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.table_audit import check_table
from mkt_sg_mce.violation_groups import TOLERANCE_MW


class RegulationBalance(Rule):
    """Regulation meets its requirement, or falls short in two tranches: down to MinimumRegulation, and below it."""

    id = "sg_mce.regulation_balance"
    clause = f"{APPENDIX}, D.18.2.1, D.21.4 and D.25.1.6A to D.25.1.8"
    formula = r"\sum_l Reg_l + V_1 + V_2 \ge Req,\ V_1 \le (Req - Min)^+"
    needs = ("reserve_offers", "requirements")
    settings = (*PRODUCT_SETTINGS, *setting_keys("regulation", "penalties minimum_mw"))

    def mkt_prepare(self, case: Case) -> Case:
        return claim_requirement(case, REGULATION)

    def mkt_constraints(self, market: Market) -> None:
        if products(case := market.case, REGULATION).empty:
            return
        deficit_1, deficit_2 = (market.add_slack(*tranche) for tranche in _deficit_tranches(case))  # D.21.4
        # D.18.2.1: awards >= requirement - deficit
        market.supply.require("regulation", requirement_mw(case, REGULATION), plus=-(deficit_1 + deficit_2))
        # Regulation that is offered at a price of 0 must not clear beyond the requirement.
        market.add_tie_cost(awards(market, REGULATION))

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if products(case := solution.case, REGULATION).empty:
            return {}
        requirement = requirement_mw(case, REGULATION)
        return {"sg_regulation": _result_table(requirement, solution.awards, solution.duals("regulation", requirement))}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if products(case := audit.case, REGULATION).empty:
            return
        requirement, tranches = requirement_mw(case, REGULATION), _deficit_tranches(case)
        deficits = [audit.slack(*tranche) for tranche in tranches]
        supply = awards(audit, REGULATION).sum("resource") + deficits[0] + deficits[1]
        dual = audit.require("regulation", supply, requirement)
        for mw, (_, penalty, max_mw) in zip(deficits, tranches, strict=True):
            too_low = (mw > TOLERANCE_MW) & (dual < penalty.prices[0] - 1e-3)
            too_high = (mw < max_mw - TOLERANCE_MW) & (dual > penalty.prices[0] + 1e-3)
            audit.never("regulation", too_low | too_high, "its price does not agree with the tranches in use")
        check_table(audit, "sg_regulation", _result_table(requirement, audit.awards, dual))


def _deficit_tranches(case: Case) -> list[tuple[str, Penalty, xr.DataArray]]:
    """Return the name, penalty and size of each tranche."""
    settings, requirement = sg_settings(case).regulation, requirement_mw(case, REGULATION)
    above_minimum = (requirement - settings.minimum_mw).clip(min=0)  # D.21.4.1
    return [
        ("regulation_shortfall_1", Penalty.of(settings.penalties[0]), above_minimum),
        ("regulation_shortfall_2", Penalty.of(settings.penalties[1]), xr.full_like(requirement, np.inf)),
    ]


def _result_table(requirement: xr.DataArray, awarded: xr.DataArray, dual: xr.DataArray) -> xr.Dataset:
    scheduled = awarded.sel(product=requirement["product"]).sum("resource")
    shortfall = (requirement - scheduled).clip(min=0)
    return xr.Dataset(
        {"raw_price": dual, "requirement_mw": requirement, "scheduled_mw": scheduled, "shortfall_mw": shortfall}
    )
