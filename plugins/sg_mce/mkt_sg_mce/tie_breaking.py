"""Pro-rata tie-breaking between offer blocks of equal price (D.20A)."""

from mkt.plugin import Audit, Market, Rule
from mkt_sg_mce.ancillary_services import PRODUCT_SETTINGS, SERVICES, products
from mkt_sg_mce.settings import APPENDIX


class TieBreaking(Rule):
    """Offer blocks of equal price clear pro rata to their sizes, as far as that adds no cost."""

    id = "sg_mce.tie_breaking"
    clause = f"{APPENDIX}, D.20A"
    formula = r"\min \sum_{o} \left| q_o / \bar q_o - q'_o / \bar q'_o \right| \text{ among the optimal schedules}"
    needs = ("offers",)
    settings = PRODUCT_SETTINGS

    def mkt_objective(self, market: Market) -> None:
        case = market.case
        # D.20A.1, for offers only: bids are not tied
        market.share_ties(*market["energy_by_block"], where=(case.fleet.sign > 0) & (case.fleet.offer_floor >= 0))
        # D.20A.2 and D.20A.3
        if (by_block := market.get("award_by_block")) is not None:
            cleared, curves = by_block
            market.share_ties(cleared, curves, where=curves["product"].isin(products(case, SERVICES)))

    def mkt_checks(self, audit: Audit) -> None:
        """Any split of a tie is feasible and has the same cost and prices, so the other audits cover this rule."""
