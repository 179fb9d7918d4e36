"""Estimates of the make-whole payments (uplift) for lost cost and lost opportunity cost."""

import numpy as np

from mkt.plugin import Audit, Rule
from mkt_ieso_eop.calculation import DAM_LC, RT_LC, Calculation, ConstraintRule
from mkt_ieso_eop.fleet import ENERGY, Floats
from mkt_ieso_eop.prices_and_schedules import ByProduct
from mkt_ieso_eop.settings import setting_keys


class MakeWhole(Rule):
    """The make-whole payment is the operating profit at the EOP less that at the schedule. Formulas are unverified."""

    id = "ieso_eop.make_whole"
    clause = "IESO Market Rules, Chapter 9, which was not seen"
    formula = r"MWP = \max\big(0, \sum_j OP_j(EOP_j) - OP_j(AS_j)\big),\ OP(Q) = \pi Q - \int_0^Q P"
    needs = ConstraintRule.needs
    reads = ("ieso_schedules.day_ahead_mw", "ieso_schedules.metered_mw")
    settings = setting_keys("payments")

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named[self.id] = True


def make_whole_payments(calculation: Calculation, points: ByProduct) -> dict[str, Floats]:
    """Return the columns of `eop_payments.csv` over (resource, interval)."""
    offered = calculation.fleet.offered
    lost = {
        product: np.where(offered[product].to_numpy() > 0, _lost_profit(calculation, product, mw), 0.0)
        for product, mw in points.items()
    }
    energy = lost.pop(ENERGY)
    reserve = sum(lost.values(), np.zeros(energy.shape))
    return {"energy": energy, "reserve": reserve, "estimated_payment": (energy + reserve).clip(min=0)}


def _lost_profit(calculation: Calculation, product: str, point: Floats) -> Floats:
    """Return one product's component of the payment. The guide's section "Unverified" has the three formulas."""
    inputs, schedule = calculation.inputs, calculation.inputs.schedule[product]

    def profit(mw: Floats) -> Floats:
        return calculation.profit(product, mw)

    if calculation.name == DAM_LC:
        return profit(point) - profit(schedule)
    metered = np.where(np.isnan(inputs.metered), schedule, inputs.metered) if product == ENERGY else schedule
    # A meter may read beyond the laminations, where nothing has a price.
    metered = np.minimum(metered, np.maximum(schedule, calculation.fleet.priced_mw[product]))
    if calculation.name == RT_LC:
        day_ahead = np.nan_to_num(inputs.day_ahead[product]).clip(max=calculation.fleet.priced_mw[product])
        mw = np.minimum(schedule, metered)
        lost, wrong_side = profit(np.maximum(point, day_ahead)) - profit(np.maximum(day_ahead, mw)), mw <= point
    else:
        mw = np.maximum(schedule, metered)
        lost, wrong_side = profit(point) - profit(mw).clip(min=0), mw >= point
    # Lost cost needs a schedule above the EOP, and lost opportunity one below. Otherwise both would pay for one gap.
    return np.where(wrong_side & (calculation.settings.payments == "by_direction"), lost.clip(max=0), lost)
