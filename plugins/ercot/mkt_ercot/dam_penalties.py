"""The day-ahead market's penalty factors, which set the order in which its constraints are relaxed (Appendix 2)."""

from functools import partial

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Market, Penalty, PenaltyRule
from mkt_ercot.constraint_data import branch_kv, warn_of_missing_voltages
from mkt_ercot.markets import DamRule
from mkt_ercot.settings import METHODOLOGY, ercot_settings


class BalancePenalty(DamRule, PenaltyRule):
    """Over- and under-generation have the highest penalty, so the power balance is relaxed last."""

    id = "ercot.dam_balance_penalty"
    clause = f"{METHODOLOGY}, Appendix 2, 2.1 and Table 2-1"
    formula = r"\sum_b n_{bt} + s_t - e_t = 0,\ \text{cost } 5{,}000{,}000\, (s_t + e_t)"
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance",)
    settings = ("ercot.market", "ercot.dam_balance_penalty")

    def mkt_penalties(self, market: Market | Audit) -> None:
        penalty = Penalty.of(ercot_settings(market.case).dam_balance_penalty)
        market.soften("balance", penalty, side="under", called="shortfall")
        market.soften("balance", penalty, side="over", called="surplus")


class NetworkPenalties(DamRule, PenaltyRule):
    """Lower voltages are relaxed first, and within a voltage band N-1 constraints before the base case."""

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
        case, settings = market.case, ercot_settings(market.case)
        market.soften("branch_flow", partial(_penalty_by_voltage, case, 0.0), called="overload")
        post_contingency = partial(_penalty_by_voltage, case, settings.dam_contingency_discount)
        market.soften("contingency_flow", post_contingency, called="contingency_overload")
        market.soften("interface", Penalty.of(settings.dam_non_thermal_penalty), called="interface_overload")


def _penalty_by_voltage(case: Case, discount: float, rows: pd.DataFrame) -> np.ndarray:
    """A band includes its upper end, and the last band has none."""
    ends, penalties = np.transpose(ercot_settings(case).dam_base_case_penalties)
    return np.asarray(penalties[np.searchsorted(ends[:-1], branch_kv(case, rows["branch"]))] - discount)
