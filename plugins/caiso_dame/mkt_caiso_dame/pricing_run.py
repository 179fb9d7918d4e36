"""The scheduling run relaxes constraints at penalty prices; the pricing run prices that at administrative prices."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mkt.plugin import Case, Clear, Clearing, Market, Penalty, Rule
from mkt_caiso_dame.products import MarketOrAudit
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys

MIN_RELAXATION_MW = 1e-6
TRANSMISSION_SETTINGS = (*setting_keys("scheduling", "transmission"), *setting_keys("pricing", "transmission"))


class PricingRun(Rule):
    """If the scheduling run relaxes a constraint, its commitment is dispatched again at administrative prices."""

    id = "caiso_dame.pricing_run"
    clause = f"{DRAFT}, 3"
    formula = (
        r"\text{cost}(x) = \int_0^x \big( \pi^{pricing}(y) \text{ if } y \le x^{scheduling} + \epsilon \text{ "
        r"else } \pi^{scheduling} \big) dy"
    )
    reads = ("caiso_relaxations",)
    settings = setting_keys("pricing", "margin_mw")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        scheduling = clear(case)
        if len(case.table("caiso_relaxations")) or (relaxations := _relaxations(scheduling)).empty:
            return scheduling
        return clear(case.replace(caiso_relaxations=relaxations), name="pricing run", fixed_commitment=scheduling)

    def mkt_variables(self, market: Market) -> None:
        # `soften_in_both_runs` lists each soft constraint's penalties here.
        market.define("relaxable", {})

    def mkt_checks(self) -> None:
        """Each rule audits its own relaxations. The scheduling run's relaxations are trusted."""


def soften_in_both_runs(
    source: MarketOrAudit, name: str, penalty: float, price: Penalty, *, shared_over: str | None = None, **options: Any
) -> None:
    """Make a constraint soft at `penalty`. In the pricing run, the scheduling run's relaxation costs `price`."""
    if isinstance(source, Market):
        source["relaxable"].setdefault((name, shared_over), []).append(penalty)
    case = source.case
    relaxed = case.table("caiso_relaxations").query("constraint == @name").groupby(["element", "interval"])["mw"].max()
    flat = Penalty.of(penalty)

    def curves(rows: pd.DataFrame) -> list[Penalty]:
        cells = pd.MultiIndex.from_arrays([_element_names(rows, shared_over), rows["interval"].astype(float)])
        allowed = relaxed.reindex(cells).to_numpy() + caiso_settings(case).pricing.margin_mw
        return [flat if np.isnan(mw) else _pricing_run_curve(mw, price, penalty) for mw in allowed]

    source.soften(name, curves if len(relaxed) else flat, shared_over=shared_over, **options)


def soften_as_transmission(source: MarketOrAudit, name: str, **options: Any) -> None:
    """Make a constraint soft at the two runs' prices for transmission constraints."""
    settings = caiso_settings(source.case)
    soften_in_both_runs(source, name, settings.scheduling.transmission, settings.pricing.transmission, **options)


def _pricing_run_curve(mw: float, price: Penalty, penalty: float) -> Penalty:
    """Return a curve that follows `price` up to `mw`, and is at least `penalty` beyond."""
    steps = [(end, cost) for end, cost in price.steps if end < mw]
    last = price.steps[len(steps)][1]
    return Penalty((*steps, (mw, last), (math.inf, max(penalty, last))))


def _relaxations(scheduling: Clearing) -> pd.DataFrame:
    """Return `caiso_relaxations`: the rows that the scheduling run violated, or priced at a penalty."""
    parts = [pd.DataFrame(columns=["constraint", "element", "interval", "mw"])]
    for (name, shared_over), penalties in scheduling.solution.market["relaxable"].items():
        rows = scheduling.solution.rows(name)
        # In a degenerate solution, a penalty can set the price of a row that holds exactly.
        at_penalty = np.isclose(np.abs(rows[["shadow_price"]].to_numpy(dtype=float)), penalties, rtol=0).any(axis=1)
        if len(rows := rows[(rows["violation"] > MIN_RELAXATION_MW) | (at_penalty & (rows["shadow_price"] != 0))]):
            rows = rows.assign(element=_element_names(rows, shared_over))
            worst = rows.groupby(["element", "interval"])["violation"].max()
            parts.append(worst.rename("mw").reset_index().assign(constraint=name))
    return pd.concat(parts, ignore_index=True)


def _element_names(rows: pd.DataFrame, shared_over: str | None) -> "pd.Series[str]":
    """Return each row's labels joined by slashes, such as "spin/system"."""
    skipped = ("interval", "direction", "shadow_price", "violation", shared_over)
    columns = sorted(str(name) for name in rows if name not in skipped)
    names = ["/".join(map(str, labels)) for labels in rows[columns].itertuples(index=False)]
    return pd.Series(names, rows.index, dtype=object)
