"""Base classes for the rules that apply in only one of ERCOT's two markets."""

from mkt.plugin import Rule, Settings
from mkt_ercot.settings import ercot_settings


class ScedRule(Rule):
    """A rule of real-time security-constrained economic dispatch: `ercot.market = "sced"`."""

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot_settings(settings).market == "sced"


class DamRule(Rule):
    """A rule of the day-ahead market: `ercot.market = "dam"`."""

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot_settings(settings).market == "dam"
