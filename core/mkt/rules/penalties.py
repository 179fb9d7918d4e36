"""Penalty prices on constraint violations: load shedding, over-generation, overloads and reserve shortage."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Market,
    Penalty,
    PenaltyRule,
    Prices,
    Rule,
    Solution,
    faulty_rows,
    refuse,
)
from mkt.rules.reserve_requirements import has_requirement


class ShortfallPenalty(Rule):
    """Load may be shed at each bus, up to its demand, at the value of lost load (VOLL).

    s is the load shed, n net injection and D fixed demand. Pi is the cost under `penalty.shortfall`, a price or a step
    curve, and Pi' its marginal price.
    """

    id = "core.shortfall_penalty"
    clause = "mkt's own convention, load shedding"
    formula = (
        r"n_{bt} \mathrel{+}= s_{bt},\quad 0 \le s_{bt} \le \max(D_{bt}, 0),\quad \text{cost } \Pi(s_{bt}),\quad "
        r"LMP_{bt} \le \Pi'(D_{bt}) \text{ where } s_{bt} = D_{bt}"
    )
    slots = ("penalty.shortfall",)
    settings = ("penalty.shortfall",)

    def mkt_penalties(self, market: Market) -> None:
        if not (penalty := market.case.settings.penalty.shortfall).hard:
            market.injection.add(market.add_slack("shortfall", penalty, up_to=market.case.demand))

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        """Cap the LMP where all demand is shed: one more MWh would be shed too, whatever it costs to deliver."""
        demand, penalty = solution.case.demand, solution.case.settings.penalty.shortfall
        if not penalty.hard:
            all_shed = (demand >= 0) & (solution.value("shortfall") >= demand - 1e-6)
            cap = demand.copy(data=penalty.price_at(demand.to_numpy()))
            prices.lmp = prices.lmp.where(~all_shed | (prices.lmp <= cap) | np.isinf(cap), cap)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        demand, penalty = audit.case.demand, audit.case.settings.penalty.shortfall
        audit.named["shortfall"] = shed = audit.slack("shortfall", penalty, demand)
        audit.injection, audit.shed = audit.injection + shed, audit.shed + shed
        audit.never("shortfall", (shed > 1e-4) & audit.prices["lmp"].isnull(), "demand is shed, but the price is blank")
        at_cap = abs(audit.prices["lmp"] - penalty.price_at(demand.to_numpy())) < 1e-6
        audit.adjustable = audit.adjustable | ((shed >= demand - 1e-4) & at_cap)


class SurplusPenalty(Rule):
    """Over-generation may be spilled at each bus, at a penalty price.

    e is the surplus and n net injection. Pi is the cost under `penalty.surplus`, a price or a step curve.
    """

    id = "core.surplus_penalty"
    clause = "mkt's own convention, over-generation"
    formula = r"n_{bt} \mathrel{-}= e_{bt},\quad e_{bt} \ge 0,\quad \text{cost } \Pi(e_{bt})"
    slots = ("penalty.surplus",)
    settings = ("penalty.surplus",)

    def mkt_penalties(self, market: Market) -> None:
        if not (penalty := market.case.settings.penalty.surplus).hard:
            market.injection.add(-market.add_slack("surplus", penalty, up_to=xr.full_like(market.case.demand, np.inf)))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        unlimited = xr.full_like(audit.case.demand, np.inf)
        audit.named["surplus"] = spilled = audit.slack("surplus", audit.case.settings.penalty.surplus, unlimited)
        audit.injection, audit.shed = audit.injection - spilled, audit.shed - spilled


class BranchPenalty(PenaltyRule):
    """A branch or interface may be overloaded at a penalty price. A branch pays again for its worst contingency.

    F is a branch's base-case flow, F_c its flow after contingency c, and E its emergency limit. I is the flow on an
    interface. The overloads o, o' and o'' are at least 0. Pi is the cost under `penalty.branch`, a price or a step
    curve, which a branch's own `penalty` replaces.
    """

    id = "core.branch_penalty"
    clause = "mkt's own convention, transmission constraint penalty"
    formula = (
        r"F^{\min}_{lt} - o_{lt} \le F_{lt} \le F^{\max}_{lt} + o_{lt},\quad |F_{lct}| \le E_{lt} + o'_{lt},\quad "
        r"I^{\min}_{it} - o''_{it} \le I_{it} \le I^{\max}_{it} + o''_{it},\quad "
        r"\text{cost } \Pi_l(o_{lt}) + \Pi_l(o'_{lt}) + \Pi(o''_{it})"
    )
    slots = ("penalty.branch",)
    reads = ("branches.penalty",)
    settings = ("penalty.branch",)

    def mkt_penalties(self, market: Market | Audit) -> None:
        penalty, own_price = market.case.settings.penalty.branch, market.case.array("branches", "penalty")
        _soften(market, "branch_flow", penalty, own_price, called="overload")
        _soften(
            market, "contingency_flow", penalty, own_price, called="contingency_overload", shared_over="contingency"
        )
        market.soften("interface", penalty, called="interface_overload")


class ReservePenalty(PenaltyRule):
    """A reserve requirement may be left short at a penalty price, which then sets the scarcity price.

    s is the shortage of product j in region g. A and N are the two sides of `core.requirements`: the awards that count,
    and the MW needed. Pi is the cost under `penalty.reserve`, a price or a step curve, which a requirement's own
    `penalty` replaces. Where there is only a demand curve, s is 0.
    """

    id = "core.reserve_penalty"
    clause = "mkt's own convention, reserve shortage"
    formula = r"A_{jgt} + s_{jgt} \ge N_{jgt},\quad s_{jgt} \ge 0,\quad \text{cost } \Pi_{jgt}(s_{jgt})"
    slots = ("penalty.reserve",)
    reads = ("requirements.penalty",)
    settings = ("penalty.reserve",)

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("demand_curves")
        if rows.empty:
            return
        penalty = case.array("requirements", "penalty", case.settings.penalty.reserve.prices.min(initial=np.inf))
        min_penalty = penalty.where(has_requirement(case), np.inf).min("interval").to_series()
        beneath = min_penalty[pd.MultiIndex.from_frame(rows[["product", "region"]])].to_numpy()
        above = rows[["price", "start_price"]].max(axis=1) > beneath
        advice = "the curve is worth more than the penalty on the requirement beneath it. Raise that penalty."
        refuse(faulty_rows(case, "demand_curves", above, "price", advice))

    def mkt_penalties(self, market: Market | Audit) -> None:
        case = market.case
        # With nothing required, a slack would only be a way to "buy" along a demand curve without any award.
        own_price = case.array("requirements", "penalty").where(has_requirement(case), np.inf)
        _soften(market, "requirement", case.settings.penalty.reserve, own_price, called="reserve_shortfall")


def _soften(market: Market | Audit, name: str, penalty: Penalty, own_price: xr.DataArray, **terms: Any) -> None:
    """Make rows soft, at their own penalty price where the case gives one, and else at the setting's."""

    def price(rows: pd.DataFrame) -> np.ndarray:
        if np.isnan(own_price.values).all():
            return np.full(len(rows), np.nan)
        return own_price.sel({dim: xr.DataArray(rows[dim].to_numpy()) for dim in own_price.dims}).to_numpy()

    market.soften(name, penalty, only=lambda rows: np.isnan(price(rows)), **terms)
    market.soften(name, price, only=lambda rows: ~np.isnan(price(rows)), **terms)
