"""Ancillary services: how much is bought, and what a shortage of them costs."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from mkt.plugin import (
    Audit,
    Case,
    Clear,
    Clearing,
    Market,
    PenaltyRule,
    Prices,
    Rule,
    Settings,
    Solution,
    area_under,
    faulty_rows,
    names_where,
    refuse,
)
from mkt_ercot.markets import DayAheadRule
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, PROTOCOLS, ercot

KEY = ["product", "region", "interval"]
# Table 2-1: how far below the offer cap each service's penalty lies. `spin` is responsive reserve. The
# table is older than `ecrs`, which takes the one rank left free.
BELOW_THE_CAP = {"reg_up": 0.0, "reg_down": 0.0, "spin": 0.01, "ecrs": 0.02, "non_spin": 0.03}
SHORT_MW = 1e-6
MAX_RERUNS = 5

# The upward services, in the order in which they lie along the aggregate demand curve.
UPWARD = ["reg_up", "spin", "ecrs", "non_spin"]
MINIMUM_CONTINGENCY_MW, MEAN_ERROR_MW, ERROR_SPREAD_MW = 3000.0, 675.0, 1524.0
CURVE_FLOOR = 15.0
CURVE_STEPS = 10


class SelfArranged(DayAheadRule):
    """The market buys the plan less what is self-arranged."""

    id = "ercot.self_arranged"
    clause = f"{METHODOLOGY}, Appendix 2, 2.2"
    formula = r"R_{jt} = Plan_{jt} - Self_{jt}"
    before = ("requirements", "ercot.dam_service_penalties", "ercot.service_demand_curves")
    reads = ("requirements.self_arranged_mw",)

    def mkt_prepare(self, case: Case) -> Case | None:
        rows = case.table("requirements")
        advice = "it is more than the plan of {mw:g} MW (Appendix 2, 2.2)."
        refuse(faulty_rows(case, "requirements", rows["self_arranged_mw"] > rows["mw"], "self_arranged_mw", advice))
        if rows["self_arranged_mw"].isna().all():
            return None
        return _requiring(case, case.array("requirements", "mw") - case.array("requirements", "self_arranged_mw", 0.0))


class ServicePenalties(PenaltyRule):
    """Penalties rank the services but never price them: a short requirement is cut, and the market is run again."""

    id = "ercot.dam_service_penalties"
    clause = f"{METHODOLOGY}, Appendix 2, 2.2 and Table 2-1"
    formula = r"\text{cost } (SWCAP - \epsilon_j)\, s_{jt}; \text{ then } R_{jt} \leftarrow R_{jt} - s_{jt}"
    slots = ("penalty.reserve",)
    before = ("requirements",)
    reads = ("ercot_service_cuts",)
    settings = (*OFFER_CAP_SETTINGS, "penalty.reserve")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot(settings).market == "dam" and not ercot(settings).rules.co_optimised

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        clearing = clear(case)
        for _ in range(MAX_RERUNS):
            short = clearing.solution.rows("requirement").query(f"violation > {SHORT_MW}")
            if short.empty:
                break
            cuts = pd.concat(
                [case.table("ercot_service_cuts"), short.rename(columns={"violation": "mw"})[[*KEY, "mw"]]]
            )
            case = case.replace(ercot_service_cuts=cuts.groupby(KEY, as_index=False)["mw"].sum())
            clearing = clear(case, name="rerun")
        if (clearing.solution.rows("requirement")["violation"] > SHORT_MW).any():
            case.warn(
                f"A service is still short after {MAX_RERUNS} reruns, so its penalty sets a price. Try a smaller gap."
            )
        cut = case.array("ercot_service_cuts", "mw", 0.0)
        if names := names_where((cut > 0).any(["region", "interval"])):
            case.warn(
                f"The requirement of {names} was cut by up to {float(cut.max()):,.2f} MW, to what could be bought."
            )
        return clearing

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.table("ercot_service_cuts").empty:
            return None
        cut = case.array("ercot_service_cuts", "mw", 0.0)
        # A cut is of a requirement and those that count toward it together, so theirs must not be taken off twice.
        own = xr.dot(cut.rename(product="provider"), _undoing_nesting(case), dim="provider")
        return _requiring(case, (case.array("requirements", "mw") - own).clip(min=0))

    def mkt_penalties(self, market: Market | Audit) -> None:
        case = market.case
        required = case.array("requirements", "mw").to_series().dropna().index

        def ranked(rows: pd.DataFrame, *, ours: bool) -> np.ndarray:
            return np.asarray(
                pd.MultiIndex.from_frame(rows[KEY]).isin(required) & (rows["product"].isin(BELOW_THE_CAP) == ours)
            )

        market.soften(
            "requirement",
            lambda rows: ercot(case).cap_in_force - rows["product"].map(BELOW_THE_CAP),
            called="reserve_shortfall",
            only=lambda rows: ranked(rows, ours=True),
        )
        others = case.settings.penalty.reserve
        market.soften("requirement", others, called="reserve_shortfall", only=lambda rows: ranked(rows, ours=False))

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        """A service that was cut to nothing has no last MW, and so no price."""
        case = solution.case
        emptied = (case.array("ercot_service_cuts", "mw", 0.0) > 0) & (case.array("requirements", "mw") < SHORT_MW)
        prices.product = prices.product.where(~(emptied & (prices.product == 0)))


def _undoing_nesting(case: Case) -> xr.DataArray:
    meets = case.products["meets"]
    return meets.copy(data=np.linalg.inv(1.0 * meets.to_numpy()))


def _requiring(case: Case, mw: xr.DataArray) -> Case:
    table = xr.Dataset({"mw": mw, "penalty": case.array("requirements", "penalty")}).to_dataframe(KEY)
    return case.replace(requirements=table.dropna(subset="mw").reset_index())


class ServiceDemandCurves(Rule):
    """Under co-optimisation each service's plan is bought on a demand curve. What is not bought counts as a cost."""

    id = "ercot.service_demand_curves"
    clause = f"{METHODOLOGY}, the boxes of 4.1 and Appendix 2; {PROTOCOLS}, 4.4.12"
    formula = r"V(R) = \max\left(15, VOLL \left(1 - \Phi\left(\frac{R - 3000 - 675}{1524}\right)\right)\right)"
    before = ("requirements", "penalty.reserve")
    settings = OFFER_CAP_SETTINGS

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot(settings).rules.co_optimised

    def mkt_prepare(self, case: Case) -> Case | None:
        rows, given = case.table("requirements"), case.table("demand_curves")
        services = [name for name in (*UPWARD, "reg_down") if name in set(rows["product"]) - set(given["product"])]
        if not services:
            return None
        case.assume(f"The plan of {', '.join(services)} is bought on a demand curve, whose shape is unverified")
        curves = _curves(case, case.array("requirements", "mw", 0.0).sel(product=services))
        return case.replace(
            requirements=rows[~rows["product"].isin(services)], demand_curves=pd.concat([given, curves])
        )

    def mkt_objective(self, market: Market | Audit) -> None:
        # Without this constant, the curves' whole value would swamp the cost, and with it the meaning of the gap.
        if len(market.case.table("demand_curves")):
            curves = market.case.curves("demand_curves")
            market.add_cost(area_under(curves, curves["to_mw"].max("block")))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        self.mkt_objective(audit)


def _curves(case: Case, plan: xr.DataArray) -> pd.DataFrame:
    """The services share the first 3,000 MW in proportion. The rest of each follows in turn along the curve."""
    settings, up = ercot(case), plan["product"] != "reg_down"
    shared = (MINIMUM_CONTINGENCY_MW / (plan * up).sum("product")).clip(max=1)
    first = (plan * shared).where(up, plan)
    rest = plan - first
    step = xr.DataArray(np.arange(CURVE_STEPS + 1), dims="step")
    beyond = rest.cumsum("product") - rest + rest * (step - 0.5) / CURVE_STEPS
    chance_of_need = beyond.copy(data=ndtr((MEAN_ERROR_MW - beyond.to_numpy()) / ERROR_SPREAD_MW))
    value = (settings.cap_in_force * chance_of_need).clip(min=CURVE_FLOOR)
    premium = plan["product"].to_series().map(dict(settings.rules.service_premiums)).fillna(0).to_numpy()
    top = settings.cap_in_force + xr.DataArray(premium, dims="product")
    curves = xr.Dataset({"up_to_mw": first + rest * step / CURVE_STEPS, "price": value.where(step > 0, top)})
    rows = curves.where((plan > 0) & ((step == 0) | (rest > SHORT_MW))).to_dataframe([*KEY, "step"])
    return rows.dropna().reset_index().drop(columns="step")
