"""Sequential dispatch periods, self-commitment, and the minimum stable load (D.15.1)."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Clear, Clearing, Market, Rule, format_names, names_where
from mkt_sg_mce.settings import APPENDIX
from mkt_sg_mce.violation_groups import (
    TOLERANCE_MW,
    FacilityViolations,
    MarketOrAudit,
    facility_limit,
    hold_where_binding,
)

COMMITMENT_COLUMNS = ("startup_cost", "shutdown_cost", "min_up_h", "min_down_h")


class DispatchPeriods(Rule):
    """Dispatch periods are cleared sequentially, each from the previous period's schedule and with no look-ahead."""

    id = "sg_mce.periods"
    clause = f"{APPENDIX}, D.14 and D.19.1"
    formula = r"\max NetBenefit_t \text{ given the schedule of } t - 1, \text{ for } t = 1, 2, \dots"
    before = ("sg_mce.counterfactual",)

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        if case.horizon.minutes != 30:
            case.assume(f"A dispatch period is the case's {case.horizon.minutes:g} minutes, not Singapore's 30")
        if names := names_where(case.fleet.is_storage):
            case.assume(f"Storage follows its offers with no look ahead, but can still reach its end level: {names}")
        return clear(case, name="dispatch", sequential=True)


class SelfCommitment(Rule):
    """Generators self-commit: offers have no start-up or shutdown costs and no minimum up or down times."""

    id = "sg_mce.self_commitment"
    clause = f"{APPENDIX}, D.14 and D.15.1"
    formula = r"UT_g = DT_g = 0,\ C^{start}_g = C^{stop}_g = 0"
    before = ("commitment", "startup_costs")

    def mkt_prepare(self, case: Case) -> Case | None:
        resources, startup_costs = case.table("resources"), case.table("startup_costs")
        if names := names_where((case.fleet.by_interval("min_load_cost", 0.0) != 0).any("interval")):
            case.assume(f"min_load_cost is the offer of the minimum stable load: {names}")
        dropped = [f"resources.{name}" for name in COMMITMENT_COLUMNS if resources[name].fillna(0).any()]
        if len(startup_costs):
            dropped.append("startup_costs")
        if not dropped:
            return None
        case.warn(
            f"Singapore's offers have no place for {format_names(dropped)}. To keep them, run --without {self.id}."
        )
        blank = dict.fromkeys(COMMITMENT_COLUMNS, np.nan)
        return case.replace(resources=resources.assign(**blank), startup_costs=startup_costs.iloc[:0])


class MinimumStableLoad(Rule):
    """A generator's output is 0 MW or at least its minimum stable load (MSL). Both limits are soft."""

    id = "sg_mce.minimum_stable_load"
    clause = f"{APPENDIX}, D.15.1.3 and D.21.5.6"
    formula = r"MSL_g\, u_g - Deficit_g \le G_g \le \bar G_g\, u_g + Excess_g"
    slots = ("capacity",)
    needs = ("core.dispatch", "commitment", FacilityViolations.id)

    def mkt_constraints(self, market: Market) -> None:
        fleet, energy, on = market.case.fleet, market["energy"], market["on"]
        soft = _has_msl_selector(market.case)
        # A resource whose status is not a decision has hard output limits.
        market.footroom.limit("minimum", energy >= on * fleet.lower, where=~soft, only_if_used=~fleet.committable)
        market.headroom.limit("maximum", energy <= on * fleet.upper, where=~soft, only_if_used=~fleet.committable)
        if soft.any():
            # No slack lets output and awards leave the range from 0 to the capacity.
            market.headroom.limit("capacity", energy <= fleet.upper, where=soft, only_if_used=True)
            market.footroom.limit("floor", energy >= 0, where=soft, only_if_used=True)
            _msl_limits(market)
            market.define("output_while_off", market["decommitment_violation"])

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if _has_msl_selector(audit.case).any():
            audit.named["output_while_off"] = audit.energy.where(audit.on == 0, 0)

    def mkt_checks(self, audit: Audit) -> None:
        fleet, on, soft = audit.case.fleet, audit.on, _has_msl_selector(audit.case)
        highest, lowest = audit.energy + audit.used["headroom"], audit.energy - audit.used["footroom"]
        audit.hold(
            up=audit.at_most("limits", "energy with upward awards", highest, fleet.upper * on.where(~soft, 1)),
            down=audit.at_least("limits", "energy less downward awards", lowest, fleet.lower * on.where(~soft, 0)),
        )
        _msl_limits(audit)
        hold_where_binding(audit, up=("decommitment",), down=("stable_load",))
        # The marginal cost of a facility in violation includes the penalty, so its offer need not match the price.
        in_violation = (lowest < on * fleet.lower - TOLERANCE_MW) | (highest > on * fleet.upper + TOLERANCE_MW)
        audit.hold(up=in_violation, down=in_violation)


def _msl_limits(source: MarketOrAudit) -> None:
    generation, selector, where = source["energy"], source["on"], _has_msl_selector(source.case)
    msl, capacity = source.case.fleet.lower, source.case.fleet.upper
    # D.15.1.3.2
    facility_limit(source, "stable_load", generation, ">=", selector * msl, where=where, shared="footroom")
    # D.15.1.3.1, with the capacity as InfinitePositiveValue
    facility_limit(source, "decommitment", generation, "<=", selector * capacity, where=where, shared="headroom")


def _has_msl_selector(case: Case) -> xr.DataArray:
    """Tell, over (resource, interval), where the on/off status is a decision variable."""
    return case.fleet.committable & case.fleet.fixed_status.isnull()
