"""The price of a mismatch between generation and load."""

import math

from mkt.plugin import Audit, Market, Penalty, Rule
from mkt_ercot.settings import METHODOLOGY, Ercot

# Up to MW, and price. The last step's price is set by the offer cap.
SHORTAGE_STEPS = ((5, 250), (10, 300), (20, 400), (30, 500), (40, 1000), (50, 2250), (100, 4500), (math.inf, math.inf))
SURPLUS = Penalty.of([(100_000, 250)])


class PowerBalancePenalty(Rule):
    """Each island as a whole may run short along a rising curve, or long at the offer floor."""

    id = "ercot.power_balance_penalty"
    clause = f"{METHODOLOGY}, 4.3"
    formula = r"\sum_b n_{bt} + \sum_k s_{kt} - e_t = 0,\ \text{cost } \sum_k \min(P_k, SWCAP + 1)\, s_{kt} + 250\, e_t"
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance",)
    settings = ("ercot.offer_cap", "ercot.high_offer_cap", "ercot.low_offer_cap")

    def mkt_penalties(self, market: Market | Audit) -> None:
        top = market.case.settings.of(Ercot).cap_in_force + 1
        shortage = Penalty.of([(mw, min(price, top)) for mw, price in SHORTAGE_STEPS])
        market.soften("balance", shortage, side="under", called="shortfall")
        market.soften("balance", SURPLUS, side="over", called="surplus")

    def mkt_tally(self, audit: Audit) -> None:
        self.mkt_penalties(audit)
