"""Dispatch periods, and generators that commit themselves through their offers."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Clear, Clearing, Market, Rule, format_names, names_where
from mkt_sg_mce.settings import APPENDIX
from mkt_sg_mce.violations import AT_LIMIT_MW, FacilityViolations, facility_limit, hold_where_limited

COMMITMENT_COLUMNS = ("startup_cost", "shutdown_cost", "min_up_h", "min_down_h")


class Periods(Rule):
    """Each period is cleared on its own, from where the last one ended."""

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
    """An offer is prices and quantities alone: the market knows no start costs and no minimum times."""

    id = "sg_mce.self_commitment"
    clause = f"{APPENDIX}, D.14 and D.15.1"
    formula = r"UT_g = DT_g = 0,\ C^{start}_g = C^{stop}_g = 0"
    before = ("commitment", "startup_costs")

    def mkt_prepare(self, case: Case) -> Case | None:
        resources, starts = case.table("resources"), case.table("startup_costs")
        if names := names_where((case.fleet.by_interval("min_load_cost", 0.0) != 0).any("interval")):
            case.assume(f"min_load_cost is the offer of the minimum stable load: {names}")
        given = [f"resources.{name}" for name in COMMITMENT_COLUMNS if resources[name].fillna(0).any()]
        if not (given := given + ["startup_costs"] * bool(len(starts))):
            return None
        case.warn(f"Singapore's offers have no place for {format_names(given)}. To keep them, run --without {self.id}.")
        blank = dict.fromkeys(COMMITMENT_COLUMNS, np.nan)
        return case.replace(resources=resources.assign(**blank), startup_costs=starts.iloc[:0])


class MinimumStableLoad(Rule):
    """A generator is at 0 MW or at least at its minimum stable load, unless it pays for a violation."""

    id = "sg_mce.minimum_stable_load"
    clause = f"{APPENDIX}, D.15.1.3 and D.21.5.6"
    formula = r"MSL_g\, u_g - Deficit_g \le G_g \le \bar G_g\, u_g + Excess_g"
    slots = ("capacity",)
    needs = ("core.dispatch", "commitment", FacilityViolations.id)

    def mkt_constraints(self, market: Market) -> None:
        fleet, energy, on = market.case.fleet, market["energy"], market["on"]
        soft = _chooses(market.case)
        market.footroom.limit("minimum", energy >= on * fleet.lower, where=~soft, only_if_used=~fleet.committable)
        market.headroom.limit("maximum", energy <= on * fleet.upper, where=~soft, only_if_used=~fleet.committable)
        if soft.any():
            market.headroom.limit("capacity", energy <= fleet.upper, where=soft, only_if_used=True)
            market.footroom.limit("floor", energy >= 0, where=soft, only_if_used=True)
            facility_limit(market, "stable_load", on * fleet.lower - energy, soft, "footroom")
            facility_limit(market, "decommitment", energy - on * fleet.upper, soft, "headroom")
            market.define("output_while_off", market["decommitment_violation"])

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if _chooses(audit.case).any():
            audit.named["output_while_off"] = audit.energy.where(audit.on == 0, 0)

    def mkt_checks(self, audit: Audit) -> None:
        fleet, soft = audit.case.fleet, _chooses(audit.case)
        top, bottom = audit.energy + audit.used["headroom"], audit.energy - audit.used["footroom"]
        audit.hold(
            up=audit.at_most("limits", "energy with upward awards", top, fleet.upper * audit.on.where(~soft, 1)),
            down=audit.at_least(
                "limits", "energy less downward awards", bottom, fleet.lower * audit.on.where(~soft, 0)
            ),
        )
        facility_limit(audit, "stable_load", audit.on * fleet.lower - audit.energy, soft, "footroom")
        facility_limit(audit, "decommitment", audit.energy - audit.on * fleet.upper, soft, "headroom")
        hold_where_limited(audit, up=("decommitment",), down=("stable_load",))
        # A facility that pays for a violation weighs that, and not only the price.
        astray = (bottom < audit.on * fleet.lower - AT_LIMIT_MW) | (top > audit.on * fleet.upper + AT_LIMIT_MW)
        audit.hold(up=astray, down=astray)


def _chooses(case: Case) -> xr.DataArray:
    """Where the market decides whether a generator is on."""
    return case.fleet.committable & case.fleet.fixed_status.isnull()
