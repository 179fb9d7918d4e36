"""The reserve balance of each class (D.17.3), its three shortfall tranches (D.21.3) and group prices (D.24.7)."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Penalty, Prices, Rule, Solution, format_names, refuse
from mkt_sg_mce.ancillary_services import (
    PRODUCT_SETTINGS,
    RESERVE_CLASSES,
    active_sections,
    awards,
    claim_requirement,
    products,
    requirement_mw,
    service_setting,
)
from mkt_sg_mce.reserve_groups import ReserveGroups, group_input_errors
from mkt_sg_mce.settings import APPENDIX, setting_keys
from mkt_sg_mce.table_audit import check_table
from mkt_sg_mce.violation_groups import TOLERANCE_MW

TRANCHES = (1, 2, 3)


class ReserveBalance(Rule):
    """The provider groups' effective reserve covers each class's risk, or falls short in three tranches."""

    id = "sg_mce.reserve_balance"
    clause = f"{APPENDIX}, D.17.1.2, D.17.3.1 to D.17.3.4, D.21.3, D.24.7 and D.25.1.4A to D.25.1.6"
    formula = (
        r"\sum_{x,j} e_{xj} Q_{xj} + V_1 + V_2 + V_3 \ge Risk \ge Min,\ \sum_j Q_{xj} \le \sum_{r \in x} R_r,\ "
        r"V_1 \le \phi\, Risk,\ V_1 + V_2 \le Risk - Min"
    )
    needs = ("core.dispatch", "reserve_offers", "requirements")
    reads = ("sg_groups", "sg_standing.group")
    settings = (*PRODUCT_SETTINGS, *setting_keys("primary contingency", "penalties first_tranche_share"))

    def mkt_prepare(self, case: Case) -> Case:
        refuse(group_input_errors(case))
        rows, classes = case.table("sg_groups"), products(case, RESERVE_CLASSES)
        if len(unused := rows["product"][~rows["product"].isin(classes)].unique()):
            case.warn(f"The groups of {format_names(unused)} are not used: it is not an active class of reserve.")
        if len(classes):
            case.assume("Reserve from a facility that sg_standing puts in no group is fully effective")
        return claim_requirement(case, RESERVE_CLASSES)

    def mkt_variables(self, market: Market) -> None:
        if len(products(market.case, RESERVE_CLASSES)):
            risk = market.add_variables("risk", lower=requirement_mw(market.case, RESERVE_CLASSES))  # D.17.1.2
            # Where reserve is free, the objective leaves Risk undetermined. Report its smallest value.
            market.add_tie_cost(risk)

    def mkt_constraints(self, market: Market) -> None:
        if products(case := market.case, RESERVE_CLASSES).empty:
            return
        risk, minimum_risk = market["risk"], requirement_mw(case, RESERVE_CLASSES)
        proportion = service_setting(case, RESERVE_CLASSES, "first_tranche_share")
        deficit_1, deficit_2, deficit_3 = (_add_deficit(market, tranche) for tranche in TRANCHES)  # D.21.3
        market.add_constraints("first_tranche", deficit_1 - risk * proportion <= 0)  # D.21.3.1
        market.add_constraints("first_two_tranches", deficit_1 + deficit_2 - risk <= -minimum_risk)  # D.21.3.2
        # D.17.3.4, as raw reserve >= Risk + (raw - effective reserve) - deficit, so that its dual prices the awards
        raw_requirement = risk + _add_ineffective_reserve(market) - deficit_1 - deficit_2 - deficit_3
        market.supply.require("reserve", 0 * minimum_risk, plus=raw_requirement)
        # Reserve that is offered at a price of 0 must not clear beyond the requirement.
        market.add_tie_cost(awards(market, RESERVE_CLASSES))

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        if (classes := products(case := solution.case, RESERVE_CLASSES)).empty:
            return {}
        risk, reserve = solution.value("risk"), solution.awards.sel(product=classes)
        price = prices.product.sel(product=classes, region="system", drop=True)
        if ReserveGroups.of(case).exists.any():
            prices.pay(awards(solution.market, RESERVE_CLASSES) * _mrp_minus_class_price(case, reserve, price))
        return _result_tables(case, reserve, risk, solution.duals("reserve", risk), price)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if (classes := products(case := audit.case, RESERVE_CLASSES)).empty:
            return
        groups, reserve = ReserveGroups.of(case), audit.awards.sel(product=classes)
        audit.named["risk"] = risk = audit.table("sg_reserve", "risk_mw", [classes, "interval"])
        dual = _audit_balance(audit, groups.class_effective_reserve(reserve), risk)
        published = audit.table("product_prices", "price", ["product", "region", "interval"])
        price = published.sel(product=classes, region="system", drop=True)
        for name, table in _result_tables(case, reserve, risk, dual, price).items():
            check_table(audit, name, table)
        if groups.exists.any():
            audit.pay(reserve * _mrp_minus_class_price(case, reserve, price))


def _add_ineffective_reserve(market: Market) -> Expression | float:
    """Add the groups' response blocks. Return raw less effective reserve, over (product, interval)."""
    groups, every_period = ReserveGroups.of(market.case), xr.DataArray(market.case.horizon.intervals) > 0
    if not groups.in_a_group.any():
        return 0.0
    raw = groups.raw_reserve_expression(awards(market, RESERVE_CLASSES))
    # D.17.3.2
    response = market.add_variables("group_response", upper=groups.size, where=(groups.size > 0) & every_period)
    # D.17.3.1, as an equation with a slack, so that results do not list it as a binding constraint
    unused = market.add_variables("group_unused", where=groups.exists & every_period)
    market.add_definition("group_response", response.sum("block") + unused - raw == 0, where=groups.exists)
    # D.17.3.3
    effective = (response * groups.effectiveness).sum("block")
    ineffective: Expression = (raw - effective).sum("group")
    return ineffective


def _add_deficit(market: Market, tranche: int) -> Expression:
    """Add one tranche of DeficitReserve, over (product, interval)."""
    first, *others = (market.add_slack(*slack) for slack in _deficit_slacks(market.case, tranche))
    return sum(others, first)


def _deficit_slacks(case: Case, tranche: int) -> list[tuple[str, Penalty, xr.DataArray]]:
    """Return the name, penalty and bound of a tranche's slack for each class. The bound is 0 in the other class."""
    unbounded = xr.full_like(requirement_mw(case, RESERVE_CLASSES), np.inf)
    return [
        (
            f"{name}_shortfall_{tranche}",
            Penalty.of(section.penalties[tranche - 1]),
            unbounded.where(unbounded["product"] == products(case, [name])[0], 0),
        )
        for name, section in active_sections(case, RESERVE_CLASSES).items()
    ]


def _audit_balance(audit: Audit, effective: xr.DataArray, risk: xr.DataArray) -> xr.DataArray:
    """Check D.17.1.2, D.17.3.4 and D.21.3, and the tranches' complementary slackness. Return the balance's dual."""
    case, minimum_risk = audit.case, requirement_mw(audit.case, RESERVE_CLASSES)
    audit.at_least("reserve", "the risk", risk.fillna(-1), minimum_risk)
    deficit_1, deficit_2, deficit_3 = deficits = [
        sum(audit.slack(*slack) for slack in _deficit_slacks(case, tranche)) + 0 * minimum_risk for tranche in TRANCHES
    ]
    dual = audit.require("reserve", effective + deficit_1 + deficit_2 + deficit_3, risk)
    proportion = service_setting(case, RESERVE_CLASSES, "first_tranche_share")
    dual_first = audit.limit("first_tranche", deficit_1, upper=risk * proportion)
    dual_first_two = audit.limit("first_two_tranches", deficit_1 + deficit_2, upper=risk - minimum_risk)
    marginal_values = dual + dual_first + dual_first_two, dual + dual_first_two, dual
    penalties = np.transpose([section.penalties for section in active_sections(case, RESERVE_CLASSES).values()])
    for mw, penalty, value in zip(deficits, penalties, marginal_values, strict=True):
        gain = value - xr.DataArray(penalty, coords=[products(case, RESERVE_CLASSES)])
        wrong = (gain > 1e-3) | ((gain < -1e-3) & (mw > TOLERANCE_MW))
        audit.never("dispatch-price consistency", wrong, "its price does not agree with the tranches in use")
    return dual


def _mrp_minus_class_price(case: Case, reserve: xr.DataArray, class_price: xr.DataArray) -> xr.DataArray:
    """Return what a facility's market reserve price (MRP) adds to the class price, which the core pays."""
    groups = ReserveGroups.of(case)
    return (groups.marginal_effectiveness(reserve) - 1).where(groups.members, 0).sum("group") * class_price.fillna(0)


def _result_tables(
    case: Case, reserve: xr.DataArray, risk: xr.DataArray, dual: xr.DataArray, class_price: xr.DataArray
) -> dict[str, xr.Dataset]:
    groups = ReserveGroups.of(case)
    effective = groups.class_effective_reserve(reserve)
    by_class = {"raw_price": dual, "risk_mw": risk, "effective_mw": effective}
    tables = {"sg_reserve": xr.Dataset(by_class | {"shortfall_mw": (risk - effective).clip(min=0)})}
    if groups.exists.any():
        by_group = {
            "mrp": groups.marginal_effectiveness(reserve) * class_price,  # D.24.7
            "raw_mw": groups.raw_reserve(reserve),
            "effective_mw": groups.effective_reserve(reserve),  # D.25.1.5
        }
        tables["sg_reserve_groups"] = xr.Dataset(by_group).where(groups.exists)
    return tables
