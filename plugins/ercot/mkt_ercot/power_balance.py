"""SCED's power balance penalty (4.1, 4.3), and the cap on prices of the 2025 rules."""

import math

import xarray as xr

from mkt.plugin import Audit, Grid, Market, Penalty, PenaltyRule, Prices, Rule, Settings, Solution
from mkt_ercot.markets import ScedRule
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, OFFER_FLOOR, PROTOCOLS, ErcotSettings, ercot_settings

SURPLUS = Penalty.of([(100_000, -OFFER_FLOOR)])


class PowerBalancePenalty(ScedRule, PenaltyRule):
    """Each island's under-generation is priced on a step curve, and its over-generation at the offer floor."""

    id = "ercot.power_balance_penalty"
    clause = f"{METHODOLOGY}, 4.1 and 4.3"
    formula = (
        r"\sum_b n_{bt} + \sum_k s_{kt} - e_t = 0,\ \text{cost } \sum_k \min(P_k, SWCAP + 1)\, s_{kt} + 250\, e_t,\ "
        r"\text{or with co-optimisation one step at } VOLL + RTSWCAP + \text{top service premium} + 0.01"
    )
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance",)
    settings = (*OFFER_CAP_SETTINGS, "ercot.real_time_offer_cap")

    def mkt_penalties(self, market: Market | Audit) -> None:
        market.soften("balance", shortage_curve(ercot_settings(market.case)), side="under", called="shortfall")
        market.soften("balance", SURPLUS, side="over", called="surplus")


def shortage_curve(settings: ErcotSettings) -> Penalty:
    """Return the under-generation penalty curve."""
    version, swcap = settings.version_data, settings.swcap
    if not version.co_optimised:  # 4.3
        return Penalty.of([(mw, min(price, swcap + 1)) for mw, price in version.shortage_steps])
    # The box of 4.1: VOLL + RTSWCAP + 0.01. Version 2025 adds the top of the ancillary service demand curves.
    premium = max((premium for _, premium in version.service_premiums), default=0)
    return Penalty.of([(math.inf, swcap + min(settings.real_time_offer_cap, swcap) + premium + 0.01)])


class PriceCaps(Rule):
    """System lambda and ancillary service prices are capped at the value of lost load; congestion is kept."""

    id = "ercot.price_caps"
    clause = f"{PROTOCOLS}, 6.5.7.3, as in force from December 2025"
    formula = r"LMP > VOLL \Rightarrow LMP \leftarrow \max(VOLL, LMP - (\lambda - VOLL)^+)"
    slots = ("price_limits",)
    needs = ("balance",)
    settings = OFFER_CAP_SETTINGS

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot_settings(settings).market == "sced" and ercot_settings(settings).version_data.caps_prices

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        voll = ercot_settings(solution.case).swcap
        # Under a shift factor cutoff, an LMP's energy component differs slightly from system lambda, so read the dual.
        members = Grid.of(solution.case).members
        duals = solution.rows("balance").set_index(["island", "interval"])["shadow_price"].to_xarray()
        prices.lmp = _cap_lmp(prices.lmp, (members * duals).sum("island"), voll)
        prices.product = prices.product.clip(max=voll)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        prices, voll = audit.prices, ercot_settings(audit.case).swcap
        uncapped = prices["lmp"] - prices["adjustment"]
        audit.last(
            lambda: audit.equal("price caps", "lmp", prices["lmp"], _cap_lmp(uncapped, audit.parts["energy"], voll))
        )
        audit.adjustable = audit.adjustable | (prices["lmp"] >= voll)
        audit.highest_product_price = voll


def _cap_lmp(lmp: xr.DataArray, system_lambda: xr.DataArray, voll: float) -> xr.DataArray:
    return lmp.where(~(lmp > voll), (lmp - (system_lambda - voll).clip(min=0)).clip(min=voll))
