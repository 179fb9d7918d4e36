"""Regulation: the range in which a facility can give it, and its balance."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Penalty, Rule, Solution, faulty_rows, names_where, refuse
from mkt_sg_mce.ramping import START_READS, START_SETTINGS, FromExpectedStart, expected_start, start_is_known
from mkt_sg_mce.reports import check_table
from mkt_sg_mce.services import (
    PRODUCT_SETTINGS,
    REGULATION,
    awards,
    derated,
    offered,
    products,
    required,
    take_capacity,
    take_requirement,
)
from mkt_sg_mce.settings import APPENDIX, keys, sg
from mkt_sg_mce.violations import AT_LIMIT_MW, FacilityViolations, facility_limit, hold_where_limited


class RegulationRange(FromExpectedStart):
    """A facility that gives regulation stays that far inside both ends of its regulation range."""

    id = "sg_mce.regulation_range"
    clause = f"{APPENDIX}, D.18.1.3 to D.18.1.5 and D.21.5.2"
    formula = r"Reg_l > 0 \Rightarrow \underline G_l + Reg_l \le G_g \le \bar G_l - Reg_l"
    needs = ("core.dispatch", "commitment", "reserve_offers", FacilityViolations.id)
    reads = ("resources.regulation_min_mw", "resources.regulation_max_mw", *START_READS)
    settings = (*PRODUCT_SETTINGS, *START_SETTINGS, *keys("regulation", "start_in_range"))

    def mkt_prepare(self, case: Case) -> Case:
        offers, (low, high) = (_most(case) > 0).any("interval"), _range(case)
        given = [case.array("resources", f"regulation_{end}_mw").notnull() for end in ("min", "max")]
        advice = "the regulation range of '{resource}' ends below its start (D.18.1.3 and D.18.1.4). Correct it."
        crossed = (low > high).all("interval") & (given[0] | given[1])
        refuse(faulty_rows(case, "resources", crossed, "regulation_max_mw", advice))
        for end, known in zip(("min", "max"), given, strict=True):
            if names := names_where(offers & ~known):
                case.assume(f"resources.regulation_{end}_mw = {end}_mw: {names}")
        if names := names_where(~offers & (given[0] | given[1])):
            case.warn(f"The regulation range of {names} is not used: there is no offer of regulation.")
        return take_capacity(case, REGULATION)

    def mkt_constraints(self, market: Market) -> None:
        case, fleet = market.case, market.case.fleet
        if not (offers := (most := _most(case)) > 0).any():
            return
        energy, regulation, (low, high) = market["energy"], awards(market, REGULATION).sum("product"), _range(case)
        high = high.clip(max=derated(case))
        lowest, highest = fleet.lower.where(~fleet.committable, fleet.lower.clip(max=0)), fleet.upper.clip(min=0)
        below, above = (low - lowest).clip(min=0), (highest - high).clip(min=0)
        by_start = start_is_known(case) & sg(case).regulation.start_in_range
        # Where the range holds every output, an eligible facility is no worse off, and needs no switch.
        switched = offers & ((below + above > 0) | by_start)
        barred = market.add_indicators("regulation_barred", switched)
        market.add_constraints("regulation_eligibility", regulation + barred * most <= most, where=switched)
        facility_limit(market, "regulation_max", energy + regulation - barred * above - high, offers, "headroom")
        facility_limit(market, "regulation_min", regulation - energy - barred * below + low, offers, "footroom")
        if (switching := offers & fleet.committable).any():
            # The same at whole statuses, and far tighter between them.
            slack = market["regulation_min_violation"] + market.get("stable_load_violation", 0)
            floor = market["on"] * low.clip(max=fleet.lower)
            market.add_constraints("regulation_floor", floor + regulation - energy - slack <= 0, where=switching)
            market.add_constraints("regulation_while_on", regulation - market["on"] * most <= 0, where=switching)
        if (checked := offers & by_start).any():
            start, far = expected_start(case, energy), _farthest(case) + abs(low) + abs(high)
            market.add_constraints("regulation_start_min", start + barred * far >= low, where=checked)
            market.add_constraints("regulation_start_max", start - barred * far <= high, where=checked)

    def mkt_checks(self, audit: Audit) -> None:
        case, regulation = audit.case, awards(audit, REGULATION).sum("product")
        if not (given := regulation > 1e-6).any():
            return
        low, high = _range(case)
        high = high.clip(max=derated(case))
        facility_limit(audit, "regulation_max", audit.energy + regulation - high, given, "headroom")
        facility_limit(audit, "regulation_min", regulation - audit.energy + low, given, "footroom")
        hold_where_limited(audit, up=("regulation_max",), down=("regulation_min",))
        audit.never("regulation", (regulation > AT_LIMIT_MW) & (audit.on == 0), "it gives regulation while it is off")
        if sg(case).regulation.start_in_range:
            start = expected_start(case, audit.energy).where(given & start_is_known(case))
            at_low = audit.at_least("regulation", "the start of a facility that regulates", start, low)
            at_high = audit.at_most("regulation", "the start of a facility that regulates", start, high)
            audit.hold(
                up=at_high.shift(interval=-1, fill_value=False), down=at_low.shift(interval=-1, fill_value=False)
            )


def _most(case: Case) -> xr.DataArray:
    return offered(case, REGULATION).sum("product")


def _range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the regulation range as injections. A load states it in its own direction."""
    fleet = case.fleet
    least, most = (case.array("resources", f"regulation_{end}_mw") for end in ("min", "max"))
    low = least.where(fleet.sign > 0, -most).fillna(fleet.lower)
    return low, most.where(fleet.sign > 0, -least).fillna(fleet.upper)


def _farthest(case: Case) -> xr.DataArray:
    """Return a bound on the size of each facility's start."""
    fleet, prior = case.fleet, case.array("resources", "prior_schedule_mw", 0.0)
    return (abs(fleet.lower) + abs(fleet.upper)).max("interval") + abs(fleet.initial_mw.fillna(0)) + prior


class RegulationBalance(Rule):
    """Regulation meets its requirement, or falls short in two tranches: down to the minimum, and below it."""

    id = "sg_mce.regulation_balance"
    clause = f"{APPENDIX}, D.18.2.1, D.21.4 and D.25.1.6A to D.25.1.8"
    formula = r"\sum_l Reg_l + V_1 + V_2 \ge Req,\ V_1 \le (Req - Min)^+"
    needs = ("reserve_offers", "requirements")
    settings = (*PRODUCT_SETTINGS, *keys("regulation", "penalties minimum_mw"))

    def mkt_prepare(self, case: Case) -> Case:
        return take_requirement(case, REGULATION)

    def mkt_constraints(self, market: Market) -> None:
        if products(market.case, REGULATION).empty:
            return
        first, second = (market.add_slack(*tranche) for tranche in _tranches(market.case))
        market.supply.require("regulation", required(market.case, REGULATION), plus=-(first + second))
        market.add_tie_cost(awards(market, REGULATION))

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if products(case := solution.case, REGULATION).empty:
            return {}
        need = required(case, REGULATION)
        return {"sg_regulation": _report(need, solution.awards, solution.duals("regulation", need))}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if products(case := audit.case, REGULATION).empty:
            return
        need, tranches = required(case, REGULATION), _tranches(case)
        short = [audit.slack(*tranche) for tranche in tranches]
        supply = awards(audit, REGULATION).sum("resource") + short[0] + short[1]
        dual = audit.require("regulation", supply, need)
        for mw, (_, penalty, most) in zip(short, tranches, strict=True):
            price = penalty.prices[0]
            wrong = ((mw > AT_LIMIT_MW) & (dual < price - 1e-3)) | ((mw < most - AT_LIMIT_MW) & (dual > price + 1e-3))
            audit.never("regulation", wrong, "its price does not agree with the tranches in use")
        check_table(audit, "sg_regulation", _report(need, audit.awards, dual))


def _tranches(case: Case) -> list[tuple[str, Penalty, xr.DataArray]]:
    settings, need = sg(case).regulation, required(case, REGULATION)
    sizes = (need - settings.minimum_mw).clip(min=0), xr.full_like(need, np.inf)
    return [(f"regulation_shortfall_{at + 1}", Penalty.of(settings.penalties[at]), sizes[at]) for at in range(2)]


def _report(need: xr.DataArray, held: xr.DataArray, dual: xr.DataArray) -> xr.Dataset:
    scheduled = held.sel(product=need["product"]).sum("resource")
    short = (need - scheduled).clip(min=0)
    return xr.Dataset({"raw_price": dual, "requirement_mw": need, "scheduled_mw": scheduled, "shortfall_mw": short})
