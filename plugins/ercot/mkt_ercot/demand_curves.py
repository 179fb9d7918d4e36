"""Ancillary service demand curves (ASDCs), which price a shortage under real-time co-optimisation."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from mkt.plugin import Audit, Case, Market, Rule, Settings, area_under
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, PROTOCOLS, ercot_settings

KEY = ["product", "region", "interval"]
MIN_STEP_MW = 1e-6

# The upward services, in the order in which they lie along the aggregate demand curve.
UPWARD = ["reg_up", "spin", "ecrs", "non_spin"]
MINIMUM_CONTINGENCY_MW, MEAN_ERROR_MW, ERROR_STD_MW = 3000.0, 675.0, 1524.0
CURVE_FLOOR = 15.0
CURVE_STEPS = 10


class AncillaryServiceDemandCurves(Rule):
    """Under co-optimisation each ancillary service is bought on a demand curve. Unserved value counts as a cost."""

    id = "ercot.service_demand_curves"
    clause = f"{METHODOLOGY}, the boxes of 4.1 and Appendix 2; {PROTOCOLS}, 4.4.12"
    formula = (
        r"V(R) = \max\left(15, VOLL \left(1 - \Phi\left(\frac{R - 3000 - 675}{1524}\right)\right)\right),\ R > 3000"
    )
    before = ("requirements", "penalty.reserve")
    settings = OFFER_CAP_SETTINGS

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot_settings(settings).version_data.co_optimised

    def mkt_prepare(self, case: Case) -> Case | None:
        rows, given = case.table("requirements"), case.table("demand_curves")
        services = [name for name in (*UPWARD, "reg_down") if name in set(rows["product"]) - set(given["product"])]
        if not services:
            return None
        case.assume(f"The plan of {', '.join(services)} is bought on a demand curve, whose shape is unverified")
        curves = _demand_curve_rows(case, case.array("requirements", "mw", 0.0).sel(product=services))
        return case.replace(
            requirements=rows[~rows["product"].isin(services)], demand_curves=pd.concat([given, curves])
        )

    def mkt_objective(self, market: Market | Audit) -> None:
        # Without this constant, the curves' whole value would dominate the objective, and so the relative MIP gap.
        if len(market.case.table("demand_curves")):
            curves = market.case.curves("demand_curves")
            market.add_cost(area_under(curves, curves["to_mw"].max("block")))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        self.mkt_objective(audit)


def _demand_curve_rows(case: Case, plan: xr.DataArray) -> pd.DataFrame:
    """Split the aggregate demand curve among the services, as rows of `demand_curves`.

    The upward services share the minimum contingency level, 3,000 MW, in proportion to their plans, at the top price.
    The rest of each plan follows in turn along the curve, in steps that are priced at their midpoints.
    """
    settings, upward = ercot_settings(case), plan["product"] != "reg_down"
    shared = (MINIMUM_CONTINGENCY_MW / (plan * upward).sum("product")).clip(max=1)
    within_minimum = (plan * shared).where(upward, plan)
    above_minimum = plan - within_minimum
    step = xr.DataArray(np.arange(CURVE_STEPS + 1), dims="step")
    # R - 3000 at the midpoint of each step.
    midpoint = above_minimum.cumsum("product") - above_minimum + above_minimum * (step - 0.5) / CURVE_STEPS
    loss_of_load_probability = midpoint.copy(data=ndtr((MEAN_ERROR_MW - midpoint.to_numpy()) / ERROR_STD_MW))
    value = (settings.swcap * loss_of_load_probability).clip(min=CURVE_FLOOR)
    premium = plan["product"].to_series().map(dict(settings.version_data.service_premiums)).fillna(0).to_numpy()
    top_price = settings.swcap + xr.DataArray(premium, dims="product")
    curves = xr.Dataset(
        {"up_to_mw": within_minimum + above_minimum * step / CURVE_STEPS, "price": value.where(step > 0, top_price)}
    )
    rows = curves.where((plan > 0) & ((step == 0) | (above_minimum > MIN_STEP_MW))).to_dataframe([*KEY, "step"])
    return rows.dropna().reset_index().drop(columns="step")
