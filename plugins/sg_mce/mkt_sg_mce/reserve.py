"""The reserve balance of each class: effective reserve against a risk that the dispatch decides."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Penalty, Prices, Rule, Solution, format_names, refuse
from mkt_sg_mce.groups import Groups, group_problems
from mkt_sg_mce.reports import check_table
from mkt_sg_mce.services import (
    CLASSES,
    PRODUCT_SETTINGS,
    awards,
    products,
    required,
    sections,
    setting,
    take_requirement,
)
from mkt_sg_mce.settings import APPENDIX, keys
from mkt_sg_mce.violations import AT_LIMIT_MW

TRANCHES = 3


class ReserveBalance(Rule):
    """The groups' effective reserve covers each class's risk, or falls short in three tranches."""

    id = "sg_mce.reserve_balance"
    clause = f"{APPENDIX}, D.17.1.2, D.17.3.1 to D.17.3.4, D.21.3, D.24.7 and D.25.1.4A to D.25.1.6"
    formula = (
        r"\sum_{x,j} e_{xj} Q_{xj} + V_1 + V_2 + V_3 \ge Risk \ge Min,\ \sum_j Q_{xj} \le \sum_{r \in x} R_r,\ "
        r"V_1 \le \phi\, Risk,\ V_1 + V_2 \le Risk - Min"
    )
    needs = ("core.dispatch", "reserve_offers", "requirements")
    reads = ("sg_groups", "sg_standing.group")
    settings = (*PRODUCT_SETTINGS, *keys("primary contingency", "penalties first_tranche_share"))

    def mkt_prepare(self, case: Case) -> Case:
        refuse(group_problems(case))
        rows, classes = case.table("sg_groups"), products(case, CLASSES)
        if len(idle := rows["product"][~rows["product"].isin(classes)].unique()):
            case.warn(f"The groups of {format_names(idle)} are not used: it is not an active class of reserve.")
        if len(classes):
            case.assume("Reserve from a facility that sg_standing puts in no group is fully effective")
        return take_requirement(case, CLASSES)

    def mkt_variables(self, market: Market) -> None:
        if len(products(market.case, CLASSES)):
            market.add_tie_cost(market.add_variables("risk", required(market.case, CLASSES)))

    def mkt_constraints(self, market: Market) -> None:
        if products(case := market.case, CLASSES).empty:
            return
        risk, least = market["risk"], required(case, CLASSES)
        first, second, third = (_add_tranche(market, tranche) for tranche in range(TRANCHES))
        market.add_constraints("first_tranche", first - risk * setting(case, CLASSES, "first_tranche_share") <= 0)
        market.add_constraints("first_two_tranches", first + second - risk <= -least)
        beyond_awards = risk + _ineffective(market) - first - second - third
        market.supply.require("reserve", 0 * least, plus=beyond_awards)
        market.add_tie_cost(awards(market, CLASSES))

    def mkt_outputs(self, solution: Solution, prices: Prices) -> dict[str, xr.Dataset]:
        if products(solution.case, CLASSES).empty:
            return {}
        risk = solution.value("risk")
        if Groups.of(solution.case).exists.any():
            prices.pay(awards(solution.market, CLASSES) * _discount(solution.case, solution.awards, prices.product))
        return _reports(solution.case, solution.awards, risk, solution.duals("reserve", risk), prices.product)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if (classes := products(case := audit.case, CLASSES)).empty:
            return
        least, reserve = required(case, CLASSES), audit.awards.sel(product=classes)
        audit.named["risk"] = risk = audit.table("sg_reserve", "risk_mw", [classes, "interval"])
        audit.at_least("reserve", "the risk", risk.fillna(-1), least)
        first, second, third = (
            sum(audit.slack(*block) for block in _tranche(case, tranche)) + 0 * least for tranche in range(TRANCHES)
        )
        cover = Groups.of(case).of_class(reserve) + first + second + third
        dual = audit.require("reserve", cover, risk)
        on_first = audit.limit("first_tranche", first, upper=risk * setting(case, CLASSES, "first_tranche_share"))
        on_both = audit.limit("first_two_tranches", first + second, upper=risk - least)
        penalties = np.transpose([section.penalties for section in sections(case, CLASSES)])
        worth = dual + on_first + on_both, dual + on_both, dual
        for mw, penalty, value in zip((first, second, third), penalties, worth, strict=True):
            gain = value - xr.DataArray(penalty, coords=[classes])
            wrong = (gain > 1e-3) | ((gain < -1e-3) & (mw > AT_LIMIT_MW))
            audit.never("dispatch-price consistency", wrong, "its price does not agree with the tranches in use")
        published = audit.table("product_prices", "price", ["product", "region", "interval"])
        for name, table in _reports(case, audit.awards, risk, dual, published).items():
            check_table(audit, name, table)
        if Groups.of(case).exists.any():
            audit.pay(reserve * _discount(case, audit.awards, published))


def _tranche(case: Case, tranche: int) -> list[tuple[str, Penalty, xr.DataArray]]:
    """Return the name, price and cells of one tranche's block in each class."""
    least, names = required(case, CLASSES), [name for name in CLASSES if len(products(case, [name]))]
    return [
        (
            f"{name}_shortfall_{tranche + 1}",
            Penalty.of(section.penalties[tranche]),
            xr.full_like(least, np.inf).where(least["product"] == product, 0),
        )
        for name, section, product in zip(names, sections(case, CLASSES), least["product"].values, strict=True)
    ]


def _add_tranche(market: Market, tranche: int) -> Expression:
    first, *others = (market.add_slack(*block) for block in _tranche(market.case, tranche))
    return sum(others, first)


def _ineffective(market: Market) -> Expression | float:
    """Return by how much the groups' effective reserve falls short of their raw reserve."""
    groups, intervals = Groups.of(market.case), xr.DataArray(market.case.horizon.intervals)
    if not (members := groups.grouped.any("product")).any():
        return 0.0
    own = members["resource"][members].to_numpy()
    raw = (awards(market, CLASSES).sel(resource=own) * (1.0 * groups.members.sel(resource=own))).sum("resource")
    response = market.add_variables("group_response", upper=groups.size, where=(groups.size > 0) & (intervals > 0))
    unused = market.add_variables("group_unused", where=groups.exists & (intervals > 0))
    market.add_definition("group_response", response.sum("block") + unused - raw == 0, where=groups.exists)
    lost: Expression = (raw - (response * groups.effectiveness).sum("block")).sum("group")
    return lost


def _discount(case: Case, held: xr.DataArray, published: xr.DataArray) -> xr.DataArray:
    """Return each facility's group price less the price of its class."""
    groups, classes = Groups.of(case), pd.Index(products(case, CLASSES))
    below = (groups.marginal_effectiveness(held.sel(product=classes)) - 1).where(groups.members, 0).sum("group")
    return below * published.sel(product=classes, region="system", drop=True).fillna(0)


def _reports(
    case: Case, held: xr.DataArray, risk: xr.DataArray, dual: xr.DataArray, published: xr.DataArray
) -> dict[str, xr.Dataset]:
    groups, classes = Groups.of(case), pd.Index(products(case, CLASSES))
    reserve = held.sel(product=classes)
    effective = groups.of_class(reserve)
    by_class = {"raw_price": dual, "risk_mw": risk, "effective_mw": effective}
    reports = {"sg_reserve": xr.Dataset(by_class | {"shortfall_mw": (risk - effective).clip(min=0)})}
    if groups.exists.any():
        price = published.sel(product=classes, region="system", drop=True)
        by_group = {
            "mrp": groups.marginal_effectiveness(reserve) * price,
            "raw_mw": groups.raw(reserve),
            "effective_mw": groups.effective(reserve),
        }
        reports["sg_reserve_groups"] = xr.Dataset(by_group).where(groups.exists)
    return reports
