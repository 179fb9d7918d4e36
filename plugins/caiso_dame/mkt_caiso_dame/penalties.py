"""Penalty prices for relaxing the power balance, transmission limits and requirements, and scarcity pricing."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Penalty, PenaltyRule, faulty_rows, format_names, refuse
from mkt_caiso_dame.cascade import Cascade
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission, soften_in_both_runs
from mkt_caiso_dame.products import MILEAGE, UPWARD_SERVICES, MarketOrAudit
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys


class BalancePenalty(PenaltyRule):
    """Each island's power balance constraint can be relaxed, by a shortfall or a surplus, at a penalty price."""

    id = "caiso_dame.balance_penalty"
    clause = f"{DRAFT}, 3 and 3.5"
    formula = r"\sum_i EN_i - \sum_i L_i - Loss + x^+ - x^- = 0"
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance", PricingRun.id)
    settings = (*setting_keys("scheduling", "balance"), *setting_keys("pricing", "shortfall surplus"))

    def mkt_penalties(self, market: MarketOrAudit) -> None:
        penalty, pricing = caiso_settings(market.case).scheduling.balance, caiso_settings(market.case).pricing
        soften_in_both_runs(market, "balance", penalty, pricing.shortfall, side="under", called="shortfall")
        soften_in_both_runs(market, "balance", penalty, pricing.surplus, side="over", called="surplus")


class TransmissionPenalty(PenaltyRule):
    """A branch or nomogram limit can be relaxed at a penalty price. Only a branch's worst contingency is priced."""

    id = "caiso_dame.transmission_penalty"
    clause = f"{DRAFT}, 3 and 3.10"
    formula = r"LFL_k - x_k \le F_k \le UFL_k + x_k"
    slots = ("penalty.branch",)
    needs = (PricingRun.id,)
    reads = ("branches.penalty",)
    settings = TRANSMISSION_SETTINGS

    def mkt_penalties(self, market: MarketOrAudit) -> None:
        override = _row_lookup(market.case.array("branches", "penalty"))
        for name, called, shared in (
            ("branch_flow", "overload", None),
            ("contingency_flow", "contingency_overload", "contingency"),
        ):
            options: dict[str, Any] = {"called": called, "shared_over": shared}
            soften_as_transmission(market, name, only=lambda rows: np.isnan(override(rows)), **options)
            market.soften(name, override, only=lambda rows: ~np.isnan(override(rows)), **options)
        soften_as_transmission(market, "interface", called="interface_overload")


class Scarcity(PenaltyRule):
    """Each procurement constraint can be relaxed, and its shortfall is then priced on a scarcity demand curve."""

    id = "caiso_dame.scarcity"
    clause = f"{DRAFT}, 2 and 3"
    formula = r"\sum_{i \in S_r} award_i + x_r \ge requirement_r"
    slots = ("penalty.reserve",)
    needs = (Cascade.id, PricingRun.id)
    reads = ("requirements.penalty",)
    settings = (
        "penalty.reserve",
        *setting_keys("scheduling", "regulation spin non_spin flex mileage"),
        *setting_keys("pricing", "non_spin spin reg_up reg_down flex_up flex_down mileage"),
    )

    def mkt_prepare(self, case: Case) -> None:
        if (rows := case.table("demand_curves")).empty:
            return
        advice = "the curve is worth more than the penalty on the requirement beneath it. Raise that penalty."
        refuse(faulty_rows(case, "demand_curves", _exceeds_shortfall_cost(case, scheduling=True), "price", advice))
        if names := format_names(rows["product"][_exceeds_shortfall_cost(case, scheduling=False)].unique()):
            case.warn(f"The demand curve of {names} lies above its scarcity curve, so in a shortage it sets the price.")

    def mkt_penalties(self, market: MarketOrAudit) -> None:
        case, prices = market.case, _shortfall_prices(market.case)
        # With nothing required, a slack would only be a way to "buy" along a demand curve without any award.
        has_requirement = case.array("requirements", "mw").notnull()
        override = _row_lookup(case.array("requirements", "penalty").where(has_requirement, np.inf))
        required = set(case.table("requirements")["product"])

        def without_override(*products: str) -> Callable[[pd.DataFrame], np.ndarray]:
            return lambda rows: np.isnan(override(rows)) & rows["product"].isin(products).to_numpy()

        for product, (penalty, curve) in prices.items():
            if product in required:
                only = without_override(product)
                soften_in_both_runs(market, "requirement", penalty, curve, called=f"{product}_shortfall", only=only)
        # Other packs' products, and requirements with a penalty of their own, have one price in both runs.
        others = without_override(*(required - set(prices)))
        market.soften("requirement", case.settings.penalty.reserve, called="reserve_shortfall", only=others)
        market.soften("requirement", override, called="reserve_shortfall", only=lambda rows: ~np.isnan(override(rows)))


def _shortfall_prices(case: Case) -> dict[str, tuple[float, Penalty]]:
    """Return each procurement constraint's scheduling-run penalty and scarcity curve.

    A MW short of RU is also short in the SR and NR constraints, so the upward penalties are increments.
    """
    penalty, curve = caiso_settings(case).scheduling, caiso_settings(case).pricing
    return {
        "reg_up": (penalty.regulation - penalty.spin, curve.reg_up),
        "spin": (penalty.spin - penalty.non_spin, curve.spin),
        "non_spin": (penalty.non_spin, curve.non_spin),
        "reg_down": (penalty.regulation, curve.reg_down),
        "flex_up": (penalty.flex, curve.flex_up),
        "flex_down": (penalty.flex, curve.flex_down),
        **dict.fromkeys(MILEAGE.values(), (penalty.mileage, curve.mileage)),
    }


def _exceeds_shortfall_cost(case: Case, *, scheduling: bool) -> "pd.Series[bool]":
    """Return which demand curve blocks are priced above a MW of shortfall, in the scheduling or the pricing run."""
    rows, required, prices = case.table("demand_curves"), case.table("requirements"), _shortfall_prices(case)
    cost = {name: penalty if scheduling else curve.prices[0] for name, (penalty, curve) in prices.items()}
    cost |= {name: sum(cost[lower] for lower in UPWARD_SERVICES[rank:]) for rank, name in enumerate(UPWARD_SERVICES)}
    standard = case.settings.penalty.reserve.prices.min(initial=np.inf)
    penalties = required["penalty"].fillna(required["product"].map(cost).fillna(standard))
    lowest = penalties.groupby([required["product"], required["region"]]).min()
    by_block = lowest.reindex(pd.MultiIndex.from_frame(rows[["product", "region"]])).to_numpy()
    return rows[["price", "start_price"]].max(axis=1) > by_block


def _row_lookup(values: xr.DataArray) -> Callable[[pd.DataFrame], np.ndarray]:
    """Return a function that looks up each constraint row's value by its labels."""
    return lambda rows: values.sel({dim: xr.DataArray(rows[dim].to_numpy()) for dim in values.dims}).to_numpy()
