"""Ancillary services in the day-ahead market: self-arranged quantities, and shortage penalties (Appendix 2, 2.2)."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Clear,
    Clearing,
    Market,
    PenaltyRule,
    Prices,
    Settings,
    Solution,
    faulty_rows,
    names_where,
    refuse,
)
from mkt_ercot.markets import DamRule
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, ercot_settings

KEY = ["product", "region", "interval"]
# Table 2-1: how far below the offer cap each service's penalty lies. `spin` is responsive reserve. The
# table is older than `ecrs`, which takes the one rank left free.
PENALTY_BELOW_SWCAP = {"reg_up": 0.0, "reg_down": 0.0, "spin": 0.01, "ecrs": 0.02, "non_spin": 0.03}
SHORT_MW = 1e-6
MAX_RERUNS = 5


class SelfArranged(DamRule):
    """The day-ahead market buys the ancillary service plan less the self-arranged quantity."""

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
        return _with_requirements(
            case, case.array("requirements", "mw") - case.array("requirements", "self_arranged_mw", 0.0)
        )


class AncillaryServicePenalties(PenaltyRule):
    """Penalties rank the ancillary services but set no price: a short requirement is reduced, and the DAM is rerun."""

    id = "ercot.dam_service_penalties"
    clause = f"{METHODOLOGY}, Appendix 2, 2.2 and Table 2-1"
    formula = r"\text{cost } (SWCAP - \epsilon_j)\, s_{jt}; \text{ then } R_{jt} \leftarrow R_{jt} - s_{jt}"
    slots = ("penalty.reserve",)
    before = ("requirements",)
    reads = ("ercot_service_cuts",)
    settings = (*OFFER_CAP_SETTINGS, "penalty.reserve")

    @classmethod
    def applies(cls, settings: Settings) -> bool:
        return ercot_settings(settings).market == "dam" and not ercot_settings(settings).version_data.co_optimised

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        clearing = clear(case)
        for _ in range(MAX_RERUNS):
            if (shortfalls := _shortfalls(clearing)).empty:
                break
            cuts = pd.concat([case.table("ercot_service_cuts"), shortfalls]).groupby(KEY, as_index=False)["mw"].sum()
            case = case.replace(ercot_service_cuts=cuts)
            clearing = clear(case, name="rerun")
        _warn_of_cuts(case, clearing)
        return clearing

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.table("ercot_service_cuts").empty:
            return None
        cut = case.array("ercot_service_cuts", "mw", 0.0)
        # A product's row also covers the products that count toward it, so their cuts must not be subtracted twice.
        own_cut = xr.dot(cut.rename(product="provider"), _inverse_nesting(case), dim="provider")
        return _with_requirements(case, (case.array("requirements", "mw") - own_cut).clip(min=0))

    def mkt_penalties(self, market: Market | Audit) -> None:
        case, swcap = market.case, ercot_settings(market.case).swcap
        market.soften(
            "requirement",
            lambda rows: swcap - rows["product"].map(PENALTY_BELOW_SWCAP),
            called="reserve_shortfall",
            only=partial(_has_requirement, case, in_table_2_1=True),
        )
        market.soften(
            "requirement",
            case.settings.penalty.reserve,
            called="reserve_shortfall",
            only=partial(_has_requirement, case, in_table_2_1=False),
        )

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        """A requirement that was cut to 0 has no last awarded MW, and so no price."""
        case = solution.case
        cut_to_zero = (case.array("ercot_service_cuts", "mw", 0.0) > 0) & (case.array("requirements", "mw") < SHORT_MW)
        prices.product = prices.product.where(~(cut_to_zero & (prices.product == 0)))


def _shortfalls(clearing: Clearing) -> pd.DataFrame:
    short = clearing.solution.rows("requirement").query(f"violation > {SHORT_MW}")
    # With no requirement at all, the rows lack the key columns.
    return short.rename(columns={"violation": "mw"}).reindex(columns=[*KEY, "mw"])


def _warn_of_cuts(case: Case, clearing: Clearing) -> None:
    if not _shortfalls(clearing).empty:
        case.warn(
            f"A service is still short after {MAX_RERUNS} reruns, so its penalty sets a price. Try a smaller gap."
        )
    cut = case.array("ercot_service_cuts", "mw", 0.0)
    if names := names_where((cut > 0).any(["region", "interval"])):
        case.warn(f"The requirement of {names} was cut by up to {float(cut.max()):,.2f} MW, to what could be bought.")


def _has_requirement(case: Case, rows: pd.DataFrame, *, in_table_2_1: bool) -> np.ndarray:
    """Select the rows that the case requires, of the products that Table 2-1 ranks or of all the others."""
    required = pd.MultiIndex.from_frame(rows[KEY]).isin(case.array("requirements", "mw").to_series().dropna().index)
    return np.asarray(required & (rows["product"].isin(PENALTY_BELOW_SWCAP) == in_table_2_1))


def _inverse_nesting(case: Case) -> xr.DataArray:
    """Invert the matrix that says which product counts toward which requirement."""
    meets = case.products["meets"]
    return meets.copy(data=np.linalg.inv(1.0 * meets.to_numpy()))


def _with_requirements(case: Case, mw: xr.DataArray) -> Case:
    table = xr.Dataset({"mw": mw, "penalty": case.array("requirements", "penalty")}).to_dataframe(KEY)
    return case.replace(requirements=table.dropna(subset="mw").reset_index())
