"""The slacks of the nodal power balance: deficit generation, excess generation and the unserved bid of fixed demand."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Penalty, Rule
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.violation_groups import TOLERANCE_MW


class EnergyViolations(Rule):
    """Each node's balance has penalised deficit and excess generation. Fixed demand is a bid at a very high price."""

    id = "sg_mce.energy_violations"
    clause = f"{APPENDIX}, D.14 and D.16.1.2 to D.16.1.4"
    formula = r"N_n \mathrel{+}= \sum_j Deficit_{nj} - \sum_j Excess_{nj} + Unserved_n"
    slots = ("penalty.shortfall", "penalty.surplus")
    settings = (*setting_keys("penalty", "deficit excess"), *setting_keys("energy", "load_bid"))

    def mkt_variables(self, market: Market) -> None:
        for name, sign, penalty, max_mw in _balance_slacks(market.case):
            if not penalty.hard and max_mw.any():
                slack = market.add_slack(name, penalty, max_mw)
                market.injection.add(slack * sign)  # D.16.1.2
                # Among schedules of equal cost, report a shortfall where the demand is.
                market.add_tie_cost(slack * (1 - Grid.of(market.case).reference))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        for name, sign, penalty, max_mw in _balance_slacks(audit.case):
            audit.named[name] = mw = audit.slack(name, penalty, max_mw)
            audit.injection, audit.shed = audit.injection + sign * mw, audit.shed + sign * mw

    def mkt_checks(self, audit: Audit) -> None:
        audit.last(lambda: _check_prices_against_penalties(audit))


def _balance_slacks(case: Case) -> list[tuple[str, float, Penalty, xr.DataArray]]:
    """Return each slack's name, its sign in the net injection, its penalty, and its bound over (bus, interval)."""
    settings, unbounded = sg_settings(case), xr.full_like(case.demand, np.inf)
    deficit, load_bid = settings.penalty.deficit, settings.energy.load_bid
    # While deficit generation is unlimited and cheaper than the bid, all fixed demand clears and needs no variable.
    always_served = deficit.max_mw == np.inf and deficit.prices.max() < load_bid
    return [
        ("shortfall", 1.0, deficit, unbounded),  # D.16.1.3
        ("surplus", -1.0, settings.penalty.excess, unbounded),  # D.16.1.4
        ("unserved_bid", 1.0, Penalty.of(load_bid), case.demand.clip(min=0) * (not always_served)),  # D.14
    ]


def _check_prices_against_penalties(audit: Audit) -> None:
    """Check complementary slackness: a node's dual lies between the penalties of its last and its next MW of slack."""
    for name, sign, penalty, max_mw in _balance_slacks(audit.case):
        mw, dual = audit.named[name], sign * (audit.prices["lmp"] - audit.prices["adjustment"])
        if name == "unserved_bid":
            # Load that is served also lowers the risk, through load damping (D.17.1.1).
            dual = dual - audit.named.get("damping_value", 0.0)
        last_mw, next_mw = (mw.copy(data=penalty.price_at(mw.to_numpy() + step)) for step in (0, TOLERANCE_MW))
        wrong = ((mw > TOLERANCE_MW) & ~(dual >= last_mw - 1e-3)) | ((dual > next_mw + 1e-3) & (mw < max_mw - 1e-3))
        audit.never("dispatch-price consistency", wrong, f"the price does not agree with the penalty for {name}")
