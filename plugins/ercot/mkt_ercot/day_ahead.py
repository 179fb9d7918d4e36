"""The ranks in which the day-ahead market gives up its constraints."""

from functools import partial

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Market, Penalty, PenaltyRule
from mkt_ercot.constraints import branch_kv, warn_of_missing_voltages
from mkt_ercot.markets import DayAheadRule
from mkt_ercot.settings import METHODOLOGY, ercot


class BalancePenalty(DayAheadRule, PenaltyRule):
    """Over- and under-generation outrank every other violation."""

    id = "ercot.dam_balance_penalty"
    clause = f"{METHODOLOGY}, Appendix 2, 2.1 and Table 2-1"
    formula = r"\sum_b n_{bt} + s_t - e_t = 0,\ \text{cost } 5{,}000{,}000\, (s_t + e_t)"
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance",)
    settings = ("ercot.market", "ercot.dam_balance_penalty")

    def mkt_penalties(self, market: Market | Audit) -> None:
        penalty = Penalty.of(ercot(market.case).dam_balance_penalty)
        market.soften("balance", penalty, side="under", called="shortfall")
        market.soften("balance", penalty, side="over", called="surplus")


class NetworkPenalties(DayAheadRule, PenaltyRule):
    """Lower voltages give way first, and within a band a contingency gives way before the base case."""

    id = "ercot.dam_network_penalties"
    clause = f"{METHODOLOGY}, Appendix 2, 2.3 and Table 2-1"
    formula = r"|F_{ct}| \le \bar F_{ct} + o_{ct},\ \text{cost } Penalty(kV_c)\, o_{ct}"
    slots = ("penalty.branch",)
    reads = ("buses.kv",)
    settings = tuple(
        f"ercot.{name}"
        for name in ("default_kv", "dam_base_case_penalties", "dam_contingency_discount", "dam_non_thermal_penalty")
    )

    def mkt_prepare(self, case: Case) -> None:
        warn_of_missing_voltages(case, "Table 2-1")

    def mkt_penalties(self, market: Market | Audit) -> None:
        case, settings = market.case, ercot(market.case)
        market.soften("branch_flow", partial(_by_band, case, 0.0), called="overload")
        after_outage = partial(_by_band, case, settings.dam_contingency_discount)
        market.soften("contingency_flow", after_outage, called="contingency_overload")
        market.soften("interface", Penalty.of(settings.dam_non_thermal_penalty), called="interface_overload")


def _by_band(case: Case, discount: float, rows: pd.DataFrame) -> np.ndarray:
    """A band includes its upper end, and the last band has none."""
    ends, penalties = np.transpose(ercot(case).dam_base_case_penalties)
    return np.asarray(penalties[np.searchsorted(ends[:-1], branch_kv(case, rows["branch"]))] - discount)
