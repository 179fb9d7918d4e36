"""Transmission constraints in real time: what relieving them may cost, and who takes part."""

from functools import partial

import numpy as np
import pandas as pd

from mkt.plugin import Audit, Case, Market, PenaltyRule
from mkt_ercot.calculators import generic_cap
from mkt_ercot.constraints import SIDES, branch_kv, listed, warn_of_missing_voltages, warn_of_unknown_constraints
from mkt_ercot.markets import RealTimeRule
from mkt_ercot.settings import METHODOLOGY, ercot


class TransmissionCaps(RealTimeRule, PenaltyRule):
    """A constraint is violated rather than relieved at more than its cap. Each monitored one is capped on its own."""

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
        for direction, side in SIDES.items():
            caps = partial(_caps, market.case, direction=direction)
            market.soften("branch_flow", caps, side=side, called="overload")
            market.soften("interface", caps, side=side, called="interface_overload")
        market.soften("contingency_flow", partial(_caps, market.case), called="contingency_overload")


def _caps(case: Case, rows: pd.DataFrame, direction: int | None = None) -> np.ndarray:
    settings, own = ercot(case), listed(case, rows, "cap", direction)
    if "contingency" in rows:
        generic = generic_cap(branch_kv(case, rows["branch"]), base_case=False, version=settings.version)
        return np.where(np.isnan(own), generic, own)
    return np.where(np.isnan(own), settings.rules.base_case_cap, own)


class ShiftFactorCutoff(RealTimeRule):
    """A resource with next to no effect on a constraint is left out of it, so modelled and actual flows differ."""

    id = "ercot.shift_factor_cutoff"
    clause = f"{METHODOLOGY}, 3.3"
    formula = r"|SF_{cb}| < 0.0001 \Rightarrow SF_{cb} = 0"
    before = ("balance",)
    settings = ("ercot.shift_factor_cutoff",)

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.labels("branch").empty:
            return None
        case.assume("ercot.shift_factor_cutoff takes the place of network.shift_factor_cutoff")
        return case.replace(settings={"network.shift_factor_cutoff": ercot(case).shift_factor_cutoff})
