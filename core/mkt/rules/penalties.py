"""What it costs to break each of the standard market's limits."""

import numpy as np
import xarray as xr

from mkt.plugin import Market, Prices, Rule, Solution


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


class SurplusPenalty(Rule):
    """A bus may spill energy, at a price."""

    id = "core.surplus_penalty"
    formula = r"n_{bt} \mathrel{-}= e_{bt},\ e_{bt} \ge 0"
    slots = ("penalty.surplus",)
    settings = ("penalty.surplus",)

    def mkt_penalties(self, market: Market) -> None:
        if not (penalty := market.case.settings.penalty.surplus).hard:
            market.injection.add(-market.add_slack("surplus", penalty, up_to=xr.full_like(market.case.demand, np.inf)))


class BranchPenalty(Rule):
    """A branch may be overloaded, at a price."""

    id = "core.branch_penalty"
    formula = r"|F_{lt}| \le \bar F_{lt} + o_{lt}"
    slots = ("penalty.branch",)
    settings = ("penalty.branch",)

    def mkt_penalties(self, market: Market) -> None:
        market.soften("branch_flow", market.case.settings.penalty.branch, called="overload")


class ReservePenalty(Rule):
    """A requirement may be left short, at a price."""

    id = "core.reserve_penalty"
    formula = r"\sum a_{rjt} + s_{jgt} \ge R_{jgt}"
    slots = ("penalty.reserve",)
    settings = ("penalty.reserve",)

    def mkt_penalties(self, market: Market) -> None:
        market.soften("requirement", market.case.settings.penalty.reserve, called="reserve_shortfall")
