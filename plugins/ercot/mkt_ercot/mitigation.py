"""Local market power mitigation: the two steps of SCED."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Clear, Clearing, Grid, Market, Rule, Solution, limit_prices, names_where
from mkt_ercot.competitiveness import assess_competitiveness
from mkt_ercot.constraint_data import SIDE_BY_DIRECTION, lookup_ercot_caps
from mkt_ercot.markets import ScedRule
from mkt_ercot.settings import METHODOLOGY, PROTOCOLS, ercot_settings

OVERLOAD_MW = 1e-6
PRICE_TOLERANCE = 1e-6


class TwoStepMitigation(ScedRule):
    """Step 1 finds reference LMPs with competitive constraints only. Step 2 caps offers that have market power."""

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
        if not _has_mitigated_cap_or_floor(case).any() or len(case.table("ercot_reference")):
            return clear(case)
        _note_missing_input(case)
        reference = _reference_table(clear(case, name="step 1", adding=[CompetitiveConstraintsOnly]))
        step_2 = clear(case.replace(ercot_reference=reference), name="step 2")
        # Step 1 ramps from the previous interval's step 2 base points. Each iteration fixes at least one more interval.
        for _ in range(case.horizon.count - 1):
            step_1 = clear(case, name="step 1", adding=[CompetitiveConstraintsOnly], after=step_2)
            previous, reference = reference, _reference_table(step_1)
            if _has_converged(previous, reference):
                break
            step_2 = clear(case.replace(ercot_reference=reference), name="step 2")
        return step_2

    def mkt_prepare(self, case: Case) -> Case | None:
        """Mitigate the offer curves for step 2 (Nodal Protocols 4.4.9.4)."""
        if case.table("ercot_reference").empty:
            return None
        reference_lmp, moc = (
            case.array("ercot_reference", "reference_lmp"),
            case.fleet.by_interval("mitigated_offer_cap"),
        )
        cap = (reference_lmp + ercot_settings(case).mitigation_margin * moc).clip(min=moc)
        cap = cap.where(case.array("ercot_reference", "mitigated", False)).fillna(np.inf)
        floor = reference_lmp.clip(max=case.array("resources", "mitigated_offer_floor")).fillna(-np.inf)
        offers = case.offers()
        changed = (offers["to_price"].max("block") > cap) | (offers["from_price"].min("block") < floor)
        return case.with_offers(limit_prices(offers, floor.clip(max=cap), cap), changed)


class CompetitiveConstraintsOnly(Rule):
    """Step 1 does not enforce the non-competitive constraints."""

    id = "ercot.competitive_only"

    def mkt_penalties(self, market: Market) -> None:
        case = market.case
        for direction, side in SIDE_BY_DIRECTION.items():
            market.waive("branch_flow", partial(_not_competitive, case, direction=direction), side=side)
            market.waive("interface", partial(_declared_not_competitive, case, direction=direction), side=side)
        market.waive("contingency_flow", partial(_not_competitive, case))


def _not_competitive(case: Case, rows: pd.DataFrame, direction: int | None = None) -> np.ndarray:
    directions = rows["direction"].to_numpy() if direction is None else np.full(len(rows), direction)
    return ~assess_competitiveness(case, rows, directions).competitive


def _declared_not_competitive(case: Case, rows: pd.DataFrame, direction: int) -> np.ndarray:
    return np.asarray(lookup_ercot_caps(case, rows, "competitive", direction) == 0)


def _has_mitigated_cap_or_floor(case: Case) -> xr.DataArray:
    """Where a supplier has a mitigated offer cap or floor."""
    given = (
        case.fleet.by_interval("mitigated_offer_cap").notnull()
        | case.array("resources", "mitigated_offer_floor").notnull()
    )
    return given & (case.fleet.sign > 0)


def _note_missing_input(case: Case) -> None:
    if names := names_where(case.array("resources", "owner").isnull() & (case.fleet.kind == "generator")):
        case.assume(f"In the constraint competitiveness test, a resource with no owner is its own owner: {names}")
    waived = case.table("ercot_caps").query("competitive == 0")["element"].isin(case.labels("interface")).any()
    if waived and case.array("resources", "subject_to_mitigation").isnull().all():
        case.warn("Behind a non-competitive interface, only resources marked subject_to_mitigation are mitigated.")


def _reference_table(step_1: Clearing) -> pd.DataFrame:
    """Return `ercot_reference`: each resource's step 1 LMP, and whether its offer is to be capped."""
    case = step_1.solution.case
    lmp = step_1.prices.lmp.sel(bus=case.fleet.bus).drop_vars("bus").transpose("resource", "interval")
    has_market_power = lmp.copy(data=1.0 * _market_power(step_1.solution))
    subject = case.array("resources", "subject_to_mitigation").fillna(has_market_power) == 1
    mitigated = subject & case.fleet.by_interval("mitigated_offer_cap").notnull()
    table = xr.Dataset({"reference_lmp": lmp.where(_has_mitigated_cap_or_floor(case)), "mitigated": mitigated})
    return table.to_dataframe(["resource", "interval"]).dropna().reset_index()


def _market_power(step_1: Solution) -> np.ndarray:
    """Tell, over (resource, interval), who has market power behind a violated non-competitive constraint."""
    case = step_1.case
    flows = Grid.of(case).flows(step_1.injection).to_series()
    has_market_power = np.zeros((case.horizon.count, len(case.labels("resource"))), bool)
    for name in ("branch_flow", "contingency_flow"):
        if len(rows := step_1.rows(name).query(f"violation > {OVERLOAD_MW}")):
            flow_direction = np.sign(flows[pd.MultiIndex.from_frame(rows[["branch", "interval"]])]).astype(int)
            test = assess_competitiveness(case, rows, np.asarray(rows.get("direction", flow_direction)))
            np.logical_or.at(has_market_power, rows["interval"] - 1, test.has_market_power & ~test.competitive[:, None])
    return has_market_power.T


def _has_converged(previous: pd.DataFrame, reference: pd.DataFrame) -> bool:
    old, new = (table[["reference_lmp", "mitigated"]].to_numpy(dtype=float) for table in (previous, reference))
    return old.shape == new.shape and np.allclose(new, old, rtol=0, atol=PRICE_TOLERANCE)
