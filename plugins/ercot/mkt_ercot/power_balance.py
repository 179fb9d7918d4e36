"""The price of a mismatch between generation and load in real time."""

import math

import xarray as xr

from mkt.plugin import Audit, Grid, Market, Penalty, PenaltyRule, Prices, Rule, Settings, Solution
from mkt_ercot.markets import RealTimeRule
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, OFFER_FLOOR, PROTOCOLS, Ercot, ercot

SURPLUS = Penalty.of([(100_000, -OFFER_FLOOR)])


class PowerBalancePenalty(RealTimeRule, PenaltyRule):
    """Each island as a whole may run short along a rising curve, or long at the offer floor."""

    id = "ercot.power_balance_penalty"
    clause = f"{METHODOLOGY}, 4.1 and 4.3"
    formula = r"\sum_b n_{bt} + \sum_k s_{kt} - e_t = 0,\ \text{cost } \sum_k \min(P_k, SWCAP + 1)\, s_{kt} + 250\, e_t"
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance",)
    settings = (*OFFER_CAP_SETTINGS, "ercot.real_time_offer_cap")

    def mkt_penalties(self, market: Market | Audit) -> None:
        market.soften("balance", shortage_curve(ercot(market.case)), side="under", called="shortfall")
        market.soften("balance", SURPLUS, side="over", called="surplus")


def shortage_curve(settings: Ercot) -> Penalty:
    """Return the steps of 4.3, or the one price that outranks every offer and service under co-optimisation."""
    version, cap = settings.rules, settings.cap_in_force
    premium = max((premium for _, premium in version.service_premiums), default=0)
    one_price = [(math.inf, cap + min(settings.real_time_offer_cap, cap) + premium + 0.01)]
    return Penalty.of([(mw, min(price, cap + 1)) for mw, price in version.shortage_steps] or one_price)


class PriceCaps(Rule):
    """After the solve, system lambda and service prices are held to the value of lost load; congestion is kept."""

    id = "ercot.price_caps"
    clause = f"{PROTOCOLS}, 6.5.7.3, as in force from December 2025"
    formula = r"LMP > VOLL \Rightarrow LMP \leftarrow \max(VOLL, LMP - (\lambda - VOLL)^+)"
    slots = ("price_limits",)
    needs = ("balance",)
    settings = OFFER_CAP_SETTINGS

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot(settings).market == "sced" and ercot(settings).rules.caps_prices

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        lost_load = ercot(solution.case).cap_in_force
        # Under a shift factor cutoff, the energy part of a price is not quite the balance's shadow price.
        members = Grid.of(solution.case).members
        duals = solution.rows("balance").set_index(["island", "interval"])["shadow_price"].to_xarray()
        prices.lmp = _capped(prices.lmp, (members * duals).sum("island"), lost_load)
        prices.product = prices.product.clip(max=lost_load)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        prices, lost_load = audit.prices, ercot(audit.case).cap_in_force
        uncapped = prices["lmp"] - prices["adjustment"]
        audit.last(
            lambda: audit.equal("price caps", "lmp", prices["lmp"], _capped(uncapped, audit.parts["energy"], lost_load))
        )
        audit.adjustable = audit.adjustable | (prices["lmp"] >= lost_load)
        audit.highest_product_price = lost_load


def _capped(lmp: xr.DataArray, system_lambda: xr.DataArray, lost_load: float) -> xr.DataArray:
    return lmp.where(~(lmp > lost_load), (lmp - (system_lambda - lost_load).clip(min=0)).clip(min=lost_load))
