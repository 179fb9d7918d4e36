"""What it costs to break each of the standard market's limits."""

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
from mkt.rules.requirements import has_requirement


class ShortfallPenalty(Rule):
    """A bus may shed up to its demand, at a price."""

    id = "core.shortfall_penalty"
    formula = r"n_{bt} \mathrel{+}= s_{bt},\ 0 \le s_{bt} \le D_{bt}"
    slots = ("penalty.shortfall",)
    settings = ("penalty.shortfall",)

    def mkt_penalties(self, market: Market) -> None:
        if not (penalty := market.case.settings.penalty.shortfall).hard:
            market.injection.add(market.add_slack("shortfall", penalty, up_to=market.case.demand))

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        """Where all demand is shed, one more MWh would be shed too, however dear it is to bring there."""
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
    """A bus may spill energy, at a price."""

    id = "core.surplus_penalty"
    formula = r"n_{bt} \mathrel{-}= e_{bt},\ e_{bt} \ge 0"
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
    """A branch or interface may be overloaded at a price, and a branch pays again for its worst contingency."""

    id = "core.branch_penalty"
    formula = r"|F_{lt}| \le \bar F_{lt} + o_{lt},\ |F_{lct}| \le \bar E_{lt} + o'_{lt}"
    slots = ("penalty.branch",)
    reads = ("branches.penalty",)
    settings = ("penalty.branch",)

    def mkt_penalties(self, market: Market | Audit) -> None:
        penalty, own = market.case.settings.penalty.branch, market.case.array("branches", "penalty")
        _soften(market, "branch_flow", penalty, own, called="overload")
        _soften(market, "contingency_flow", penalty, own, called="contingency_overload", shared_over="contingency")
        market.soften("interface", penalty, called="interface_overload")


class ReservePenalty(PenaltyRule):
    """A requirement may be left short, at a price."""

    id = "core.reserve_penalty"
    formula = r"\sum a_{rjt} + s_{jgt} \ge R_{jgt}"
    slots = ("penalty.reserve",)
    reads = ("requirements.penalty",)
    settings = ("penalty.reserve",)

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("demand_curves")
        if rows.empty:
            return
        penalty = case.array("requirements", "penalty", case.settings.penalty.reserve.prices.min(initial=np.inf))
        least = penalty.where(has_requirement(case), np.inf).min("interval").to_series()
        above = (
            rows[["price", "start_price"]].max(axis=1)
            > least[pd.MultiIndex.from_frame(rows[["product", "region"]])].to_numpy()
        )
        advice = "the curve is worth more than the penalty on the requirement beneath it. Raise that penalty."
        refuse(faulty_rows(case, "demand_curves", above, "price", advice))

    def mkt_penalties(self, market: Market | Audit) -> None:
        case = market.case
        # With nothing required, a slack would only be a way to "buy" along a demand curve without any award.
        own = case.array("requirements", "penalty").where(has_requirement(case), np.inf)
        _soften(market, "requirement", case.settings.penalty.reserve, own, called="reserve_shortfall")


def _soften(market: Market | Audit, name: str, penalty: Penalty, own: xr.DataArray, **terms: Any) -> None:
    """Soften rows at their own price where the case gives one, and else at the setting's."""

    def price(rows: pd.DataFrame) -> np.ndarray:
        if np.isnan(own.values).all():
            return np.full(len(rows), np.nan)
        return own.sel({dim: xr.DataArray(rows[dim].to_numpy()) for dim in own.dims}).to_numpy()

    market.soften(name, penalty, only=lambda rows: np.isnan(price(rows)), **terms)
    market.soften(name, price, only=lambda rows: ~np.isnan(price(rows)), **terms)
