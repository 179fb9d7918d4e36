"""Which of the two markets a rule belongs to."""

from mkt.plugin import Rule, Settings
from mkt_ercot.settings import ercot


class RealTimeRule(Rule):
    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot(settings).market == "sced"


class DayAheadRule(Rule):
    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot(settings).market == "dam"
