"""The range of output within which a facility can provide regulation (D.18.1)."""

import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Quantity, faulty_rows, names_where, refuse
from mkt_sg_mce.ancillary_services import (
    PRODUCT_SETTINGS,
    REGULATION,
    awards,
    claim_capacity,
    derated_capacity,
    offered_mw,
)
from mkt_sg_mce.expected_start import START_READS, START_SETTINGS, ExpectedStartRule, expected_start, start_is_known
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.violation_groups import (
    TOLERANCE_MW,
    FacilityViolations,
    MarketOrAudit,
    facility_limit,
    hold_where_binding,
)


class RegulationRange(ExpectedStartRule):
    """A facility that provides regulation keeps its output, plus or minus the award, within its regulation range."""

    id = "sg_mce.regulation_range"
    clause = f"{APPENDIX}, D.18.1.3 to D.18.1.5 and D.21.5.2"
    formula = r"Reg_l > 0 \Rightarrow RegMin_g + Reg_l - Deficit_l \le G_g \le RegMax_g - Reg_l + Excess_l"
    needs = ("core.dispatch", "commitment", "reserve_offers", FacilityViolations.id)
    reads = ("resources.regulation_min_mw", "resources.regulation_max_mw", *START_READS)
    settings = (*PRODUCT_SETTINGS, *START_SETTINGS, *setting_keys("regulation", "start_in_range"))

    def mkt_prepare(self, case: Case) -> Case:
        offers, (reg_min, reg_max) = (_offered_regulation(case) > 0).any("interval"), _rated_range(case)
        is_given = {end: case.array("resources", f"regulation_{end}_mw").notnull() for end in ("min", "max")}
        has_range = is_given["min"] | is_given["max"]
        crossed = (reg_min > reg_max).all("interval") & has_range
        advice = "the regulation range of '{resource}' ends below its start (D.18.1.3 and D.18.1.4). Correct it."
        refuse(faulty_rows(case, "resources", crossed, "regulation_max_mw", advice))
        for end in ("min", "max"):
            if names := names_where(offers & ~is_given[end]):
                case.assume(f"resources.regulation_{end}_mw = {end}_mw: {names}")
        if names := names_where(~offers & has_range):
            case.warn(f"The regulation range of {names} is not used: there is no offer of regulation.")
        return claim_capacity(case, REGULATION)

    def mkt_constraints(self, market: Market) -> None:
        case, offered = market.case, _offered_regulation(market.case)
        if not (offers := offered > 0).any():
            return
        generation, regulation = market["energy"], _regulation(market)
        (reg_min, reg_max), (big_m_min, big_m_max) = _regulation_range(case), _big_m(case)
        # A facility whose range covers every output loses nothing by being eligible, so it needs no binary.
        has_switch = offers & ((big_m_min + big_m_max > 0) | _start_must_be_in_range(case))
        ineligible = market.add_indicators("regulation_barred", has_switch)  # 1 - RegulationEligibilitySwitch

        # D.18.1.5
        market.add_constraints("regulation_eligibility", regulation + ineligible * offered <= offered, where=has_switch)
        # D.18.1.3
        highest = generation + regulation - ineligible * big_m_max
        facility_limit(market, "regulation_max", highest, "<=", reg_max, where=offers, shared="headroom")
        # D.18.1.4
        lowest = generation - regulation + ineligible * big_m_min
        facility_limit(market, "regulation_min", lowest, ">=", reg_min, where=offers, shared="footroom")

        _link_to_commitment(market, regulation, offers & case.fleet.committable)
        _require_start_in_range(market, ineligible, offers & _start_must_be_in_range(case))

    def mkt_checks(self, audit: Audit) -> None:
        case, generation, regulation = audit.case, audit.energy, _regulation(audit)
        if not (awarded := regulation > 1e-6).any():
            return
        reg_min, reg_max = _regulation_range(case)
        highest, lowest = generation + regulation, generation - regulation
        facility_limit(audit, "regulation_max", highest, "<=", reg_max, where=awarded, shared="headroom")
        facility_limit(audit, "regulation_min", lowest, ">=", reg_min, where=awarded, shared="footroom")
        hold_where_binding(audit, up=("regulation_max",), down=("regulation_min",))
        audit.never("regulation", (regulation > TOLERANCE_MW) & (audit.on == 0), "it gives regulation while it is off")
        if sg_settings(case).regulation.start_in_range:
            start = expected_start(case, generation).where(awarded & start_is_known(case))
            at_min = audit.at_least("regulation", "the start of a facility that regulates", start, reg_min)
            at_max = audit.at_most("regulation", "the start of a facility that regulates", start, reg_max)
            # A period's start is the previous period's dispatch.
            audit.hold(up=at_max.shift(interval=-1, fill_value=False), down=at_min.shift(interval=-1, fill_value=False))


def _link_to_commitment(market: Market, regulation: Expression, where: xr.DataArray) -> None:
    """Allow no regulation from a unit that is off, and tighten the LP relaxation of D.18.1.4."""
    if not where.any():
        return
    case, on = market.case, market["on"]
    # At an integral status, D.18.1.4 and D.15.1.3.2 imply this row.
    floor = on * _regulation_range(case)[0].clip(max=case.fleet.lower)
    slack = market["regulation_min_violation"] + market.get("stable_load_violation", 0)
    market.add_constraints("regulation_floor", floor + regulation - market["energy"] - slack <= 0, where=where)
    market.add_constraints("regulation_while_on", regulation - on * _offered_regulation(case) <= 0, where=where)


def _require_start_in_range(market: Market, ineligible: Expression, where: xr.DataArray) -> None:
    """Make a facility ineligible unless its expected start lies within its regulation range."""
    if not where.any():
        return
    case, fleet = market.case, market.case.fleet
    start, (reg_min, reg_max) = expected_start(case, market["energy"]), _regulation_range(case)
    prior = case.array("resources", "prior_schedule_mw", 0.0)
    max_start = (abs(fleet.lower) + abs(fleet.upper)).max("interval") + abs(fleet.initial_mw.fillna(0)) + prior
    big_m = max_start + abs(reg_min) + abs(reg_max)
    market.add_constraints("regulation_start_min", start + ineligible * big_m >= reg_min, where=where)
    market.add_constraints("regulation_start_max", start - ineligible * big_m <= reg_max, where=where)


def _start_must_be_in_range(case: Case) -> xr.DataArray:
    return start_is_known(case) & sg_settings(case).regulation.start_in_range


def _regulation(source: MarketOrAudit) -> Quantity:
    return awards(source, REGULATION).sum("product")


def _offered_regulation(case: Case) -> xr.DataArray:
    return offered_mw(case, REGULATION).sum("product")


def _rated_range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return RegulationMin and RegulationMax as injections. A load's input gives them as withdrawals."""
    fleet, injects = case.fleet, case.fleet.sign > 0
    min_mw, max_mw = (case.array("resources", f"regulation_{end}_mw") for end in ("min", "max"))
    return min_mw.where(injects, -max_mw).fillna(fleet.lower), max_mw.where(injects, -min_mw).fillna(fleet.upper)


def _regulation_range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the range with RegulationMax capped by any derating."""
    reg_min, reg_max = _rated_range(case)
    return reg_min, reg_max.clip(max=derated_capacity(case))


def _big_m(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the tightest InfinitePositiveValue: how far output can lie below RegulationMin and above RegulationMax."""
    fleet, (reg_min, reg_max) = case.fleet, _regulation_range(case)
    min_output, max_output = fleet.lower.where(~fleet.committable, fleet.lower.clip(max=0)), fleet.upper.clip(min=0)
    return (reg_min - min_output).clip(min=0), (max_output - reg_max).clip(min=0)
