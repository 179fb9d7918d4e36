"""Transmission constraints in SCED: shadow price caps (3.5, 3.6) and the shift factor cutoff (3.3)."""

from functools import partial

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Market, PenaltyRule
from mkt_ercot.cap_formulas import generic_cap
from mkt_ercot.constraint_data import (
    SIDE_BY_DIRECTION,
    branch_kv,
    lookup_ercot_caps,
    warn_of_missing_voltages,
    warn_of_unknown_constraints,
)
from mkt_ercot.markets import ScedRule
from mkt_ercot.settings import METHODOLOGY, ercot_settings


class TransmissionCaps(ScedRule, PenaltyRule):
    """A base-case or N-1 constraint is violated where redispatch would cost more than its shadow price cap."""

    id = "ercot.transmission_caps"
    clause = f"{METHODOLOGY}, 3.5 and 3.6"
    formula = r"\sum_b SF_{cb}\, n_{bt} - o_{ct} \le \bar F_{ct},\ \text{cost } Cap_c\, o_{ct}"
    slots = ("penalty.branch",)
    reads = ("buses.kv", "ercot_caps.contingency", "ercot_caps.direction", "ercot_caps.cap")
    settings = ("ercot.version", "ercot.default_kv")

    def mkt_prepare(self, case: Case) -> None:
        warn_of_missing_voltages(case, "3.5")
        warn_of_unknown_constraints(case)

    def mkt_penalties(self, market: Market | Audit) -> None:
        for direction, side in SIDE_BY_DIRECTION.items():
            caps = partial(_shadow_price_caps, market.case, direction=direction)
            market.soften("branch_flow", caps, side=side, called="overload")
            market.soften("interface", caps, side=side, called="interface_overload")
        market.soften("contingency_flow", partial(_shadow_price_caps, market.case), called="contingency_overload")


def _shadow_price_caps(case: Case, rows: pd.DataFrame, direction: int | None = None) -> np.ndarray:
    """Return each constraint's cap: its own from `ercot_caps` (3.6), or else the generic one (3.5)."""
    own, base_case = lookup_ercot_caps(case, rows, "cap", direction), "contingency" not in rows
    kv = np.nan if base_case else branch_kv(case, rows["branch"])
    return np.where(np.isnan(own), generic_cap(kv, base_case=base_case, version=ercot_settings(case).version), own)


class ShiftFactorCutoff(ScedRule):
    """A shift factor (PTDF) below the cutoff is set to 0, so modelled and actual flows differ."""

    id = "ercot.shift_factor_cutoff"
    clause = f"{METHODOLOGY}, 3.3"
    formula = r"|SF_{cb}| < 0.0001 \Rightarrow SF_{cb} = 0"
    before = ("balance",)
    settings = ("ercot.shift_factor_cutoff",)

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.labels("branch").empty:
            return None
        case.assume("ercot.shift_factor_cutoff takes the place of network.shift_factor_cutoff")
        return case.replace(settings={"network.shift_factor_cutoff": ercot_settings(case).shift_factor_cutoff})
