"""What it costs to relax the balance, the network's limits and the requirements."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Penalty, PenaltyRule, faulty_rows, format_names, refuse
from mkt_caiso_dame.cascade import Cascade
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, relax, relax_limits
from mkt_caiso_dame.products import MILEAGE, UPWARD, Source
from mkt_caiso_dame.settings import DRAFT, caiso, keys


class BalancePenalty(PenaltyRule):
    """Each island as a whole may run short or long."""

    id = "caiso_dame.balance_penalty"
    clause = f"{DRAFT}, 3 and 3.5"
    formula = r"\sum_i EN_i - \sum_i L_i - Loss + x^+ - x^- = 0"
    slots = ("penalty.shortfall", "penalty.surplus")
    needs = ("balance", PricingRun.id)
    settings = (*keys("scheduling", "balance"), *keys("pricing", "shortfall surplus"))

    def mkt_penalties(self, market: Source) -> None:
        penalty, pricing = caiso(market.case).scheduling.balance, caiso(market.case).pricing
        relax(market, "balance", penalty, pricing.shortfall, side="under", called="shortfall")
        relax(market, "balance", penalty, pricing.surplus, side="over", called="surplus")


class TransmissionPenalty(PenaltyRule):
    """A branch or a nomogram may be overloaded. Of a branch's contingencies, only the worst is priced."""

    id = "caiso_dame.transmission_penalty"
    clause = f"{DRAFT}, 3 and 3.10"
    formula = r"LFL_k - x_k \le F_k \le UFL_k + x_k"
    slots = ("penalty.branch",)
    needs = (PricingRun.id,)
    reads = ("branches.penalty",)
    settings = TRANSMISSION_SETTINGS

    def mkt_penalties(self, market: Source) -> None:
        own = _lookup(market.case.array("branches", "penalty"))
        for name, called, shared in (
            ("branch_flow", "overload", None),
            ("contingency_flow", "contingency_overload", "contingency"),
        ):
            relax_limits(market, name, called=called, shared_over=shared, only=lambda rows: np.isnan(own(rows)))
            market.soften(name, own, called=called, shared_over=shared, only=lambda rows: ~np.isnan(own(rows)))
        relax_limits(market, "interface", called="interface_overload")


class Scarcity(PenaltyRule):
    """Each row of the cascade may be left short, and is then priced on its scarcity curve."""

    id = "caiso_dame.scarcity"
    clause = f"{DRAFT}, 2 and 3"
    formula = r"\sum_{i \in S_r} award_i + x_r \ge requirement_r"
    slots = ("penalty.reserve",)
    needs = (Cascade.id, PricingRun.id)
    reads = ("requirements.penalty",)
    settings = (
        "penalty.reserve",
        *keys("scheduling", "regulation spin non_spin flex mileage"),
        *keys("pricing", "non_spin spin reg_up reg_down flex_up flex_down mileage"),
    )

    def mkt_prepare(self, case: Case) -> None:
        if (rows := case.table("demand_curves")).empty:
            return
        advice = "the curve is worth more than the penalty on the requirement beneath it. Raise that penalty."
        refuse(faulty_rows(case, "demand_curves", _outbid(case, scheduling=True), "price", advice))
        if names := format_names(rows["product"][_outbid(case, scheduling=False)].unique()):
            case.warn(f"The demand curve of {names} lies above its scarcity curve, so in a shortage it sets the price.")

    def mkt_penalties(self, market: Source) -> None:
        case, prices = market.case, _prices(market.case)
        # With nothing required, a slack would only be a way to "buy" along a demand curve without any award.
        own = _lookup(case.array("requirements", "penalty").where(case.array("requirements", "mw").notnull(), np.inf))
        used = set(case.table("requirements")["product"])

        def plain(*products: str) -> Callable[[pd.DataFrame], np.ndarray]:
            return lambda rows: np.isnan(own(rows)) & rows["product"].isin(products).to_numpy()

        for product in filter(used.__contains__, prices):
            relax(market, "requirement", *prices[product], called=f"{product}_shortfall", only=plain(product))
        others = plain(*(used - set(prices)))
        market.soften("requirement", case.settings.penalty.reserve, called="reserve_shortfall", only=others)
        market.soften("requirement", own, called="reserve_shortfall", only=lambda rows: ~np.isnan(own(rows)))


def _prices(case: Case) -> dict[str, tuple[float, Penalty]]:
    """Return each row's penalty and scarcity curve. A shortage counts in the rows below too, so theirs add up."""
    penalty, curve = caiso(case).scheduling, caiso(case).pricing
    return {
        "reg_up": (penalty.regulation - penalty.spin, curve.reg_up),
        "spin": (penalty.spin - penalty.non_spin, curve.spin),
        "non_spin": (penalty.non_spin, curve.non_spin),
        "reg_down": (penalty.regulation, curve.reg_down),
        "flex_up": (penalty.flex, curve.flex_up),
        "flex_down": (penalty.flex, curve.flex_down),
        **dict.fromkeys(MILEAGE.values(), (penalty.mileage, curve.mileage)),
    }


def _outbid(case: Case, *, scheduling: bool) -> "pd.Series[bool]":
    """Tell which blocks of the demand curves are worth more than it costs to leave their requirement short."""
    rows, needs = case.table("demand_curves"), case.table("requirements")
    own = {name: penalty if scheduling else curve.prices[0] for name, (penalty, curve) in _prices(case).items()}
    usual = own | {name: sum(own[lesser] for lesser in UPWARD[at:]) for at, name in enumerate(UPWARD)}
    standard = case.settings.penalty.reserve.prices.min(initial=np.inf)
    lowest = (
        needs["penalty"]
        .fillna(needs["product"].map(usual).fillna(standard))
        .groupby([needs["product"], needs["region"]])
        .min()
    )
    beneath = lowest.reindex(pd.MultiIndex.from_frame(rows[["product", "region"]])).to_numpy()
    return rows[["price", "start_price"]].max(axis=1) > beneath


def _lookup(values: xr.DataArray) -> Callable[[pd.DataFrame], np.ndarray]:
    """Return a function that gives each row's value by its labels."""
    return lambda rows: values.sel({dim: xr.DataArray(rows[dim].to_numpy()) for dim in values.dims}).to_numpy()
