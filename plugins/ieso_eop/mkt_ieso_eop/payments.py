"""Estimates of the make-whole payments."""

import numpy as np

from mkt.plugin import Audit, Rule
from mkt_ieso_eop.calculation import DAM_LC, RT_LC, Calculation, LimitRule
from mkt_ieso_eop.fleet import ENERGY, Floats
from mkt_ieso_eop.given import ByProduct
from mkt_ieso_eop.settings import keys


class MakeWhole(Rule):
    """A resource is owed the operating profit that its schedule lost against its point. The formulas are unverified."""

    id = "ieso_eop.make_whole"
    clause = "IESO Market Rules, Chapter 9, which was not seen"
    formula = r"MWP = \max\big(0, \sum_j OP_j(EOP_j) - OP_j(AS_j)\big),\ OP(Q) = \pi Q - \int_0^Q P"
    needs = LimitRule.needs
    reads = ("ieso_schedules.day_ahead_mw", "ieso_schedules.metered_mw")
    settings = keys("payments")

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named[self.id] = True


def payments(calculation: Calculation, points: ByProduct) -> dict[str, Floats]:
    """Return the columns of `eop_payments.csv` over (resource, interval)."""
    offered = calculation.fleet.offered
    lost = {
        product: np.where(offered[product].to_numpy() > 0, _lost(calculation, product, mw), 0.0)
        for product, mw in points.items()
    }
    energy = lost.pop(ENERGY)
    reserve = sum(lost.values(), np.zeros(energy.shape))
    return {"energy": energy, "reserve": reserve, "estimated_payment": (energy + reserve).clip(min=0)}


def _lost(calculation: Calculation, product: str, point: Floats) -> Floats:
    given, schedule = calculation.given, calculation.given.schedule[product]

    def profit(mw: Floats) -> Floats:
        return calculation.profit(product, mw)

    if calculation.name == DAM_LC:
        return profit(point) - profit(schedule)
    metered = np.where(np.isnan(given.metered), schedule, given.metered) if product == ENERGY else schedule
    # A meter may read beyond the laminations, where nothing has a price.
    metered = np.minimum(metered, np.maximum(schedule, calculation.extent(product)))
    if calculation.name == RT_LC:
        day_ahead = np.nan_to_num(given.day_ahead[product]).clip(max=calculation.extent(product))
        mw = np.minimum(schedule, metered)
        lost, other_side = profit(np.maximum(point, day_ahead)) - profit(np.maximum(day_ahead, mw)), mw <= point
    else:
        mw = np.maximum(schedule, metered)
        lost, other_side = profit(point) - profit(mw).clip(min=0), mw >= point
    # Or else both real-time calculations would pay for one gap.
    return np.where(other_side & (calculation.settings.payments == "by_direction"), lost.clip(max=0), lost)
