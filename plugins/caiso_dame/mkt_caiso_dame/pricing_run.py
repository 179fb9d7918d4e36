"""The scheduling run relaxes limits at penalties; the pricing run prices those relaxations at administrative prices."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mkt.plugin import Case, Clear, Clearing, Market, Penalty, Rule
from mkt_caiso_dame.products import Source
from mkt_caiso_dame.settings import DRAFT, caiso, keys

RELAXED_MW = 1e-6
TRANSMISSION_SETTINGS = (*keys("scheduling", "transmission"), *keys("pricing", "transmission"))


class PricingRun(Rule):
    """If the scheduling run relaxed a limit, its commitment is dispatched again with that relaxation made cheaper."""

    id = "caiso_dame.pricing_run"
    clause = f"{DRAFT}, 3"
    formula = (
        r"\text{cost}(x) = \int_0^x \big( \pi^{pricing}(y) \text{ if } y \le x^{scheduling} + \epsilon \text{ "
        r"else } \pi^{scheduling} \big) dy"
    )
    reads = ("caiso_relaxations",)
    settings = keys("pricing", "margin_mw")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        scheduled = clear(case)
        if len(case.table("caiso_relaxations")) or (relaxations := _relaxations(scheduled)).empty:
            return scheduled
        return clear(case.replace(caiso_relaxations=relaxations), name="pricing run", fixed_commitment=scheduled)

    def mkt_variables(self, market: Market) -> None:
        market.define("relaxable", {})

    def mkt_checks(self) -> None:
        """Each rule audits its own relaxations. How far the scheduling run went is taken on trust."""


def _elements(rows: pd.DataFrame, shared_over: str | None) -> "pd.Series[str]":
    names = sorted(
        str(name) for name in rows if name not in ("interval", "direction", "shadow_price", "violation", shared_over)
    )
    return pd.Series(
        ["/".join(map(str, labels)) for labels in rows[names].itertuples(index=False)], rows.index, dtype=object
    )


def _relaxations(scheduled: Clearing) -> pd.DataFrame:
    parts = [pd.DataFrame(columns=["constraint", "element", "interval", "mw"])]
    for (name, shared_over), penalties in scheduled.solution.market["relaxable"].items():
        rows = scheduled.solution.rows(name)
        # Where nothing else can move, a penalty sets the price of a row that only just holds.
        at_penalty = np.isclose(np.abs(rows[["shadow_price"]].to_numpy(dtype=float)), penalties, rtol=0).any(axis=1)
        if len(rows := rows[(rows["violation"] > RELAXED_MW) | (at_penalty & (rows["shadow_price"] != 0))]):
            worst = (
                rows.assign(element=_elements(rows, shared_over)).groupby(["element", "interval"])["violation"].max()
            )
            parts.append(worst.rename("mw").reset_index().assign(constraint=name))
    return pd.concat(parts, ignore_index=True)


def relax(
    source: Source, name: str, penalty: float, price: Penalty, *, shared_over: str | None = None, **terms: Any
) -> None:
    """Soften rows at the scheduling run's `penalty`, and at `price` as far as that run relaxed them."""
    if isinstance(source, Market):
        source["relaxable"].setdefault((name, shared_over), []).append(penalty)
    case = source.case
    relaxed = case.table("caiso_relaxations").query("constraint == @name").groupby(["element", "interval"])["mw"].max()
    full = Penalty.of(penalty)

    def curves(rows: pd.DataFrame) -> list[Penalty]:
        cells = pd.MultiIndex.from_arrays([_elements(rows, shared_over), rows["interval"].astype(float)])
        reach = relaxed.reindex(cells).to_numpy() + caiso(case).pricing.margin_mw
        return [full if np.isnan(mw) else _cheaper_up_to(mw, price, penalty) for mw in reach]

    source.soften(name, curves if len(relaxed) else full, shared_over=shared_over, **terms)


def _cheaper_up_to(mw: float, price: Penalty, penalty: float) -> Penalty:
    steps = [(end, cost) for end, cost in price.steps if end < mw]
    last = price.steps[len(steps)][1]
    return Penalty((*steps, (mw, last), (math.inf, max(penalty, last))))


def relax_limits(source: Source, *names: str, **terms: Any) -> None:
    """Soften limits of the network, or like it."""
    settings = caiso(source.case)
    for name in names:
        relax(source, name, settings.scheduling.transmission, settings.pricing.transmission, **terms)
