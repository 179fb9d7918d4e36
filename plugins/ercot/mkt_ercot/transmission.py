"""The most that relieving a transmission constraint may cost."""

from mkt.plugin import Market, Penalty, Rule
from mkt_ercot.settings import METHODOLOGY

BASE_CASE_CAP = 5251


class TransmissionCaps(Rule):
    """A constraint is violated rather than relieved at more than its cap."""

    id = "ercot.transmission_caps"
    clause = f"{METHODOLOGY}, 3.5"
    formula = r"|F_{ct}| \le \bar F_{ct} + o_{ct},\ \text{cost } Cap_c\, o_{ct}"
    slots = ("penalty.branch",)

    def mkt_penalties(self, market: Market) -> None:
        market.soften("branch_flow", Penalty.of(BASE_CASE_CAP), called="overload")
