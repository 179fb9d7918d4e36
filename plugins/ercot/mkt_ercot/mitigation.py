"""The two steps of real-time dispatch."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Clear, Clearing, Grid, Market, Rule, limit_prices, names_where
from mkt_ercot.competition import assess
from mkt_ercot.constraints import SIDES, listed
from mkt_ercot.markets import RealTimeRule
from mkt_ercot.settings import METHODOLOGY, PROTOCOLS, ercot

OVERLOAD_MW = 1e-6
SAME_PRICE = 1e-6


class TwoStepMitigation(RealTimeRule):
    """Step 1 prices with competitive constraints alone. Step 2 caps the offers of those with power behind the rest."""

    id = "ercot.two_step_mitigation"
    clause = f"{METHODOLOGY}, 4.2; {PROTOCOLS}, 6.5.7.3, 4.4.9.4 and 3.19"
    formula = r"\min(LMP^1, Floor_r) \le c_r(p) \le \max(LMP^1 + k\, MOC_r, MOC_r)"
    slots = ("mitigation",)
    before = ("offers",)
    reads = (
        *(f"resources.{name}" for name in ("mitigated_offer_cap", "mitigated_offer_floor", "subject_to_mitigation")),
        "availability.mitigated_offer_cap",
        "ercot_caps.competitive",
        "ercot_reference",
    )
    settings = ("ercot.mitigation_margin",)

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        if not _exposed(case).any() or len(case.table("ercot_reference")):
            return clear(case)
        if names := names_where(case.array("resources", "owner").isnull() & (case.fleet.kind == "generator")):
            case.assume(f"In the competitive test, a resource with no owner is its own: {names}")
        waived = case.table("ercot_caps").query("competitive == 0")["element"].isin(case.labels("interface")).any()
        if waived and case.array("resources", "subject_to_mitigation").isnull().all():
            case.warn(
                "Nobody behind an interface that is not competitive is mitigated unless marked subject_to_mitigation."
            )
        reference = _reference(clear(case, name="step 1", adding=[CompetitiveOnly]))
        second = clear(case.replace(ercot_reference=reference), name="step 2")
        # Step 1 starts from the base points of step 2 before it. Each round settles at least one more interval.
        for _ in range(case.horizon.count - 1):
            again = _reference(clear(case, name="step 1", adding=[CompetitiveOnly], after=second))
            if again.shape == reference.shape and np.allclose(
                again.iloc[:, 2:].astype(float), reference.iloc[:, 2:].astype(float), 0, SAME_PRICE
            ):
                break
            reference = again
            second = clear(case.replace(ercot_reference=reference), name="step 2")
        return second

    def mkt_prepare(self, case: Case) -> Case | None:
        if case.table("ercot_reference").empty:
            return None
        reference, cost = case.array("ercot_reference", "reference_lmp"), case.fleet.by_interval("mitigated_offer_cap")
        cap = (reference + ercot(case).mitigation_margin * cost).clip(min=cost)
        cap = cap.where(case.array("ercot_reference", "mitigated", False)).fillna(np.inf)
        floor = reference.clip(max=case.array("resources", "mitigated_offer_floor")).fillna(-np.inf)
        offers = case.offers()
        changed = (offers["to_price"].max("block") > cap) | (offers["from_price"].min("block") < floor)
        return case.with_offers(limit_prices(offers, floor.clip(max=cap), cap), changed)


class CompetitiveOnly(Rule):
    """In step 1, a constraint that is not competitive does not hold."""

    id = "ercot.competitive_only"

    def mkt_penalties(self, market: Market) -> None:
        case = market.case
        for direction, side in SIDES.items():
            market.waive("branch_flow", partial(_not_competitive, case, direction=direction), side=side)
            market.waive("interface", partial(_declared_not_competitive, case, direction=direction), side=side)
        market.waive("contingency_flow", partial(_not_competitive, case))


def _not_competitive(case: Case, rows: pd.DataFrame, direction: int | None = None) -> np.ndarray:
    return ~assess(
        case, rows, rows["direction"].to_numpy() if direction is None else np.full(len(rows), direction)
    ).competitive


def _declared_not_competitive(case: Case, rows: pd.DataFrame, direction: int) -> np.ndarray:
    return np.asarray(listed(case, rows, "competitive", direction) == 0)


def _exposed(case: Case) -> xr.DataArray:
    """Where a supplier has a mitigated offer cap or floor."""
    given = (
        case.fleet.by_interval("mitigated_offer_cap").notnull()
        | case.array("resources", "mitigated_offer_floor").notnull()
    )
    return given & (case.fleet.sign > 0)


def _reference(first: Clearing) -> pd.DataFrame:
    """Return step 1's price at each exposed resource, and whether it has power behind a broken constraint."""
    solution, case = first.solution, first.solution.case
    flows = Grid.of(case).flows(solution.injection).to_series()
    powerful = np.zeros((case.horizon.count, len(case.labels("resource"))), bool)
    for name in ("branch_flow", "contingency_flow"):
        if len(rows := solution.rows(name).query(f"violation > {OVERLOAD_MW}")):
            own = np.sign(flows[pd.MultiIndex.from_frame(rows[["branch", "interval"]])]).astype(int)
            verdicts = assess(case, rows, np.asarray(rows.get("direction", own)))
            np.logical_or.at(powerful, rows["interval"] - 1, verdicts.powerful & ~verdicts.competitive[:, None])
    lmp = first.prices.lmp.sel(bus=case.fleet.bus).drop_vars("bus").transpose("resource", "interval")
    tested = case.array("resources", "subject_to_mitigation").fillna(lmp.copy(data=1.0 * powerful.T)) == 1
    table = xr.Dataset(
        {
            "reference_lmp": lmp.where(_exposed(case)),
            "mitigated": tested & case.fleet.by_interval("mitigated_offer_cap").notnull(),
        }
    )
    return table.to_dataframe(["resource", "interval"]).dropna().reset_index()
