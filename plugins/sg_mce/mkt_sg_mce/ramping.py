"""Ramp limits (D.19): on energy alone, and on energy combined with reserve or regulation."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, names_where
from mkt_sg_mce.ancillary_services import (
    PRODUCT_SETTINGS,
    RESERVE_CLASSES,
    SERVICES,
    awards,
    offered_mw,
    products,
    service_setting,
    standing_data,
    warn_of_unused_standing_data,
)
from mkt_sg_mce.expected_start import (
    START_READS,
    START_SETTINGS,
    ExpectedStartRule,
    expected_start,
    first_period_start,
    slower_ramp_rate,
    start_is_known,
)
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings
from mkt_sg_mce.violation_groups import (
    FacilityViolations,
    MarketOrAudit,
    binding_masks,
    facility_limit,
    hold_where_binding,
)

INTERTIES = ("import", "export")


class Ramping(ExpectedStartRule):
    """A generator or load ends each period within its ramp limits of its expected start. Interties are exempt."""

    id = "sg_mce.ramping"
    clause = f"{APPENDIX}, D.19.1, D.19.3, D.21.5.3 and D.21.5A.1"
    formula = r"S_g - R^-_g T - Excess^-_g \le G_g \le S_g + R^+_g T + Excess^+_g"
    slots = ("ramping",)
    needs = ("core.dispatch", FacilityViolations.id)
    reads = START_READS
    settings = START_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        fleet, rate = case.fleet, slower_ramp_rate(case)
        limited, intertie = rate < np.inf, fleet.kind.isin(INTERTIES)
        if names := names_where(limited & intertie):
            case.warn(f"Ramp rates do not limit an intertie (D.19.1): {names}.")
        if names := names_where(limited & ~intertie & first_period_start(case).isnull()):
            case.assume(f"No initial_mw, so no ramp limit into the first interval: {names}")
        if names := names_where(fleet.committable & (fleet.min_mw > rate * case.horizon.minutes).all("interval")):
            case.warn(f"{names}: one period's ramp is below min_mw, so a start or a stop is a violation (D.19.1).")
        if limited.any() and sg_settings(case).penalty.facility.max_mw < np.inf:
            case.assume("Facility violations are bounded, so a facility ramps early enough to meet its later limits")

    def mkt_constraints(self, market: Market) -> None:
        _ramp_limits(market)

    def mkt_checks(self, audit: Audit) -> None:
        _ramp_limits(audit)
        hold_where_binding(audit, up=("ramp_up",), down=("ramp_down",))
        _hold_previous_period(audit, ("ramp_up", "ramp_down"))


def _ramp_limits(source: MarketOrAudit) -> None:
    """State D.19.1 on injections, which covers D.19.3 too: a load's ramp up is its injection's ramp down."""
    case, fleet = source.case, source.case.fleet
    applies = start_is_known(case) & ~fleet.kind.isin(INTERTIES) & ~case.claimed("ramping")
    has_max, has_min = np.isfinite(fleet.ramp_up_rate), np.isfinite(fleet.ramp_down_rate)
    if not (applies & (has_max | has_min)).any():
        return
    energy, start = source["energy"], expected_start(case, source["energy"])
    end_max = start + fleet.ramp_up_rate.where(has_max, 0) * case.horizon.minutes
    end_min = start - fleet.ramp_down_rate.where(has_min, 0) * case.horizon.minutes
    facility_limit(source, "ramp_up", energy, "<=", end_max, where=applies & has_max, shared="ramp_up")  # D.19.1.1
    facility_limit(source, "ramp_down", energy, ">=", end_min, where=applies & has_min, shared="ramp_down")  # D.19.1.2


class CombinedRamping(ExpectedStartRule):
    """Energy shares a generator's ramp with reserve and regulation whose response period is above a threshold."""

    id = "sg_mce.combined_ramping"
    clause = f"{APPENDIX}, D.19.2"
    formula = (
        r"R_r + \rho_r (G_g - S_g) \le \min(MaxResponse_r,\ \kappa_r G_g),\ "
        r"Reg_l + \rho_l (G_g - S_g) \le MaxResponse_l"
    )
    needs = ("core.dispatch", "reserve_offers", FacilityViolations.id)
    reads = (
        *START_READS,
        *(f"sg_standing.{name}" for name in ("max_response_mw", "response_ratio", "combined_proportion")),
    )
    settings = (
        *PRODUCT_SETTINGS,
        *START_SETTINGS,
        *setting_keys("facilities", "combined_ramp_seconds"),
        *setting_keys("primary contingency regulation", "response_seconds"),
    )

    def mkt_prepare(self, case: Case) -> None:
        rows, slow = case.table("sg_standing"), _above_ramp_threshold(case)
        if rows.empty:
            return
        applies = rows["product"].isin(slow["product"][slow].to_numpy())
        is_reserve = rows["product"].isin(products(case, RESERVE_CLASSES))
        reason = "the response period of the product is not above sg_mce.facilities.combined_ramp_seconds"
        warn_of_unused_standing_data(case, "max_response_mw", applies, reason)
        warn_of_unused_standing_data(case, "combined_proportion", applies & is_reserve, reason)
        limited = applies & rows[["max_response_mw", "combined_proportion"]].notna().any(axis=1)
        warn_of_unused_standing_data(case, "response_ratio", limited, "no combined ramp limit applies")
        if (limited & rows["response_ratio"].isna()).any():
            case.assume("sg_standing.response_ratio = the response period over the length of an interval")
        is_generator = rows["resource"].isin(case.labels("resource")[(case.fleet.sign > 0).to_numpy()])
        for column in ("max_response_mw", "combined_proportion"):
            warn_of_unused_standing_data(case, column, is_generator, "combined ramping limits generators alone")
        has_limit = case.labels("resource").isin(rows["resource"][limited])
        if names := names_where(first_period_start(case).isnull() & has_limit):
            case.assume(f"No initial_mw, so in the first period no ramp comes off the response: {names}")

    def mkt_constraints(self, market: Market) -> None:
        _combined_ramp_limits(market)

    def mkt_checks(self, audit: Audit) -> None:
        _combined_ramp_limits(audit)
        hold_where_binding(audit, up=("response", "response_proportion"), down=("response_proportion",))
        _hold_previous_period(audit, ("response", "response_proportion"))


def _combined_ramp_limits(source: MarketOrAudit) -> None:
    case, generation = source.case, source["energy"]
    if case.table("sg_standing").empty or products(case, SERVICES).empty:
        return
    offers = (offered_mw(case, SERVICES) > 0) & _above_ramp_threshold(case) & (case.fleet.sign > 0)
    response = awards(source, SERVICES) + (generation - expected_start(case, generation)) * _response_ratio(case)
    # D.19.2.1 for reserve, and D.19.2.3 for regulation
    max_response = standing_data(case, SERVICES, "max_response_mw")
    facility_limit(source, "response", response, "<=", max_response.fillna(0), where=offers & max_response.notnull())
    # D.19.2.2, for reserve only
    proportion = standing_data(case, SERVICES, "combined_proportion")
    where = offers & proportion.notnull() & proportion["product"].isin(products(case, RESERVE_CLASSES))
    facility_limit(source, "response_proportion", response, "<=", generation * proportion.fillna(0), where=where)


def _response_ratio(case: Case) -> xr.DataArray:
    """Return ReserveResponseRatio and RegulationResponseRatio; 0 where the expected start is not known."""
    default = service_setting(case, SERVICES, "response_seconds") / (60 * case.horizon.minutes)
    return standing_data(case, SERVICES, "response_ratio").fillna(default) * start_is_known(case)


def _above_ramp_threshold(case: Case) -> xr.DataArray:
    """Tell which products have a response period above CombinedRampThreshold."""
    return service_setting(case, SERVICES, "response_seconds") > sg_settings(case).facilities.combined_ramp_seconds


def _hold_previous_period(audit: Audit, names: tuple[str, ...]) -> None:
    """When periods are co-optimised, a ramp limit that binds in period t also constrains the dispatch of t - 1."""
    for binds in binding_masks(audit, names):
        binds_next = binds.shift(interval=-1, fill_value=False)
        audit.hold(up=binds_next, down=binds_next)
