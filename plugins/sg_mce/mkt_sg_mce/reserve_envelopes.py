"""Reserve envelopes (D.17.2): the reserve that a generator can provide at each level of output."""

import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Solution, names_where
from mkt_sg_mce.ancillary_services import (
    PRODUCT_SETTINGS,
    REGULATION,
    RESERVE_CLASSES,
    awards,
    claim_capacity,
    derated_capacity,
    offered_mw,
    products,
    standing_data,
)
from mkt_sg_mce.reserve_envelope_inputs import (
    LOAD_COLUMNS,
    SEGMENTS,
    STANDING_COLUMNS,
    check_envelope_inputs,
    envelope_segments,
    generator_reserve_offers,
    is_primary,
)
from mkt_sg_mce.restricted_bids import has_restricted_bid
from mkt_sg_mce.settings import APPENDIX, setting_keys
from mkt_sg_mce.violation_groups import (
    TOLERANCE_MW,
    FacilityViolations,
    MarketOrAudit,
    facility_limit,
    hold_where_binding,
)


class ReserveEnvelopes(Rule):
    """A generator's reserve in each class stays under its reserve envelope. Each class may use the same headroom."""

    id = "sg_mce.reserve_envelopes"
    clause = f"{APPENDIX}, D.17.2.3 to D.17.2.8 and D.21.5.1"
    formula = (
        r"R_r \le \min(\phi_r G_g,\ \bar G_r - G_g - Reg_g,\ envelope_r(G_g)),\ "
        r"R_{primary} > 0 \Rightarrow G_g \ge Low_g"
    )
    needs = ("core.dispatch", "commitment", "reserve_offers", FacilityViolations.id)
    reads = (*(f"resources.{name}" for name in LOAD_COLUMNS), *(f"sg_standing.{name}" for name in STANDING_COLUMNS))
    settings = (*PRODUCT_SETTINGS, *setting_keys("facilities", "medium_load_share high_load_share"))

    def mkt_prepare(self, case: Case) -> Case:
        check_envelope_inputs(case)
        return claim_capacity(case, RESERVE_CLASSES)

    def mkt_constraints(self, market: Market) -> None:
        if (offline := _offline_load_offers(market.case)).any():
            market.add_constraints("load_reserve_while_off", awards(market, RESERVE_CLASSES) <= 0, where=offline)
        if (offers := generator_reserve_offers(market.case)).any():
            _envelope_limits(market, offers)  # D.17.2.3 to D.17.2.7
            _link_to_commitment(market, _requires_online(market.case, offers))
            _add_low_load_limits(market, _requires_low_load(market.case, offers))  # D.17.2.8

    def mkt_outputs(self, solution: Solution) -> None:
        """Warn of a load's reserve above its purchase. The rules allow it: the reserve may be load that has no bid."""
        case, fleet = solution.case, solution.case.fleet
        ordinary_bid = (fleet.sign < 0) & fleet.offers_energy & ~has_restricted_bid(case)
        reserve, purchase = solution.awards.sel(product=products(case, RESERVE_CLASSES)), -solution.value("energy")
        if names := names_where(ordinary_bid & (reserve - purchase > TOLERANCE_MW).any(("product", "interval"))):
            case.warn(f"{names}: more reserve is awarded than energy is bought. Only the offer limits it (D.17.2.1).")

    def mkt_checks(self, audit: Audit) -> None:
        case, reserve = audit.case, awards(audit, RESERVE_CLASSES)
        audit.at_most("reserve", "the reserve of a load that is off", reserve.where(_offline_load_offers(case)), 0.0)
        if not (offers := generator_reserve_offers(case)).any():
            return
        _envelope_limits(audit, offers)
        hold_where_binding(audit, up=("reserve_generation_max", *SEGMENTS), down=("reserve_proportion", *SEGMENTS))
        awarded = reserve > TOLERANCE_MW
        offline = awarded & _requires_online(case, offers) & (audit.on == 0)
        audit.never("reserve", offline, "it gives reserve while it is off")
        generation = audit.energy.where(awarded & _requires_low_load(case, offers))
        low_load = case.array("resources", "low_load_mw", 0.0)
        at_low_load = audit.at_least("reserve", "the output behind primary reserve", generation, low_load)
        audit.hold(down=at_low_load.any("product"))


def _envelope_limits(source: MarketOrAudit, offers: xr.DataArray) -> None:
    case, generation, reserve = source.case, source["energy"], awards(source, RESERVE_CLASSES)
    # D.17.2.3
    proportion = standing_data(case, RESERVE_CLASSES, "reserve_proportion")
    where = offers & proportion.notnull()
    facility_limit(source, "reserve_proportion", reserve, "<=", generation * proportion.fillna(0), where=where)
    # D.17.2.4
    total, generation_max = _generation_plus_awards(source), _reserve_generation_max(case)
    facility_limit(source, "reserve_generation_max", total, "<=", generation_max, where=offers, shared="headroom")
    # D.17.2.7, D.17.2.6 and D.17.2.5
    for name, (intercept, slope) in envelope_segments(case).items():
        if (where := offers & slope.notnull()).any():
            facility_limit(source, name, reserve, "<=", generation * slope.fillna(0) + intercept.fillna(0), where=where)


def _add_low_load_limits(market: Market, where: xr.DataArray) -> None:
    if not where.any():
        return
    case, generation, reserve = market.case, market["energy"], awards(market, RESERVE_CLASSES)
    low_load, min_output = case.array("resources", "low_load_mw", 0.0), case.fleet.lower.clip(max=0)
    switch = market.add_indicators("reserve_eligible", where)  # ReserveEligibilitySwitch
    # D.17.2.8.1, with the offered MW as InfinitePositiveValue
    offered = offered_mw(case, RESERVE_CLASSES)
    market.add_constraints("reserve_eligibility", reserve - switch * offered <= 0, where=where)
    # D.17.2.8.2: generation is at least LowLoad if the switch is 1, and at least its lower bound if it is 0
    market.add_constraints("low_load", switch * (low_load - min_output) - generation <= -min_output, where=where)


def _link_to_commitment(market: Market, where: xr.DataArray) -> None:
    """Allow no reserve from a unit that is off, and tighten the LP relaxation of D.17.2.4."""
    if not where.any():
        return
    case, on, reserve = market.case, market["on"], awards(market, RESERVE_CLASSES)
    market.add_constraints("reserve_while_on", reserve - on * offered_mw(case, RESERVE_CLASSES) <= 0, where=where)
    # At an integral status this row is equivalent to D.17.2.4.
    excess = _generation_plus_awards(market) - on * _reserve_generation_max(case)
    slack = market["reserve_generation_max_violation"] + market.get("output_while_off", 0)
    market.headroom.limit("reserve_room_while_on", excess - slack <= 0, where=where)


def _generation_plus_awards(source: MarketOrAudit) -> Quantity:
    """Return Generation + RawReserve + Regulation, the left side of D.17.2.4."""
    total = awards(source, RESERVE_CLASSES) + source["energy"]
    # Regulation that the standard rules limit is in the shared headroom already.
    if source.case.claimed("capacity").sel(product=products(source.case, REGULATION)).any():
        total = total + awards(source, REGULATION).sum("product")
    return total


def _reserve_generation_max(case: Case) -> xr.DataArray:
    """Return ReserveGenerationMax, capped by any derating."""
    generation_max = standing_data(case, RESERVE_CLASSES, "generation_max_mw").fillna(case.fleet.upper)
    return generation_max.clip(max=derated_capacity(case))


def _offline_load_offers(case: Case) -> xr.DataArray:
    return (offered_mw(case, RESERVE_CLASSES) > 0) & (case.fleet.sign < 0) & (case.fleet.fixed_status == 0)


def _requires_online(case: Case, offers: xr.DataArray) -> xr.DataArray:
    """Tell which offers have no ReserveProportion, through which D.17.2.3 would bar a unit that is off."""
    return offers & standing_data(case, RESERVE_CLASSES, "reserve_proportion").isnull() & case.fleet.committable


def _requires_low_load(case: Case, offers: xr.DataArray) -> xr.DataArray:
    """Tell which offers are of primary reserve, from a generator whose output could be below its LowLoad."""
    return offers & is_primary(case, offers) & (case.array("resources", "low_load_mw") > case.fleet.lower.clip(max=0))
