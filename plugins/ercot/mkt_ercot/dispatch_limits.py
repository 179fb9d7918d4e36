"""SCED's high and low dispatch limits (HDL, LDL), between which a resource's base point lies.

LSL and HSL are the sustained limits, `min_mw` and `max_mw`. LASL and HASL are those less ancillary service
responsibilities. The standard ramp rule supplies the plain ramp rates, and this rule narrows them.
"""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Penalty, Rule, Window, previous
from mkt_ercot.markets import ScedRule
from mkt_ercot.settings import METHODOLOGY, PROTOCOLS, ercot_settings

REGULATION_MINUTES = 5
MIN_RESPONSIBILITY_MW = 1e-6
ROWS = ("low_dispatch_limit", "high_dispatch_limit", "least_rise", "most_rise")
# Above any shortage price, so that the unit commitment violates a dispatch limit only where a ramp rate forces it.
COMMITMENT_PENALTY = Penalty.of(1e5)


class DispatchLimits(ScedRule):
    """A base point respects ancillary service responsibilities and telemetered limits, as far as its ramp allows."""

    id = "ercot.dispatch_limits"
    clause = f"{METHODOLOGY}, 4.2 and Appendix 1; {PROTOCOLS}, 6.5.7.2"
    formula = r"\max(p_{r,t-1} - h\, SDRAMP, LASL) \le p_{rt} \le \min(p_{r,t-1} + h\, SURAMP, HASL)"
    needs = ("capacity",)
    rows = ROWS
    reads = ("ercot_responsibilities", "availability.hdl_mw", "availability.ldl_mw", "availability.sequence")
    settings = ("ercot.version", "ercot.non_spin_is_held", "ercot.regulation_ramp_share")

    def mkt_carry(self, window: Window) -> None:
        case = window.case
        if (
            window.day_ahead is None
            or ercot_settings(case).version_data.co_optimised
            or len(case.table("ercot_responsibilities"))
        ):
            return
        window.whole.assume("The day-ahead awards of the units that are on are their responsibilities")
        awards = window.day_ahead.drop_sel(product="energy").where(case.fleet.fixed_status != 0)
        window.set("ercot_responsibilities", "mw", awards.where(awards > MIN_RESPONSIBILITY_MW))

    def mkt_prepare(self, case: Case) -> None:
        if ercot_settings(case).version_data.co_optimised and len(case.table("ercot_responsibilities")):
            case.warn("ercot_responsibilities is not used: under co-optimisation SCED awards ancillary services.")

    def mkt_constraints(self, market: Market) -> None:
        case, base_point, on = market.case, market["energy"], market["on"]
        lasl, hasl = _ancillary_service_limits(case)
        if (narrowed := (lasl > case.fleet.lower) | (hasl < case.fleet.upper)).any():
            market.add_constraints("low_dispatch_limit", base_point >= on * lasl, where=narrowed, elastic=True)
            market.add_constraints("high_dispatch_limit", base_point <= on * hasl, where=narrowed, elastic=True)
        min_change, max_change = _ramp_limits(case)
        if np.isfinite(min_change).any() or np.isfinite(max_change).any():
            change = base_point - previous(base_point, case.fleet.initial_mw.fillna(0))
            market.add_constraints("least_rise", change >= min_change, elastic=True)
            market.add_constraints("most_rise", change <= max_change, elastic=True)

    def mkt_checks(self, audit: Audit) -> None:
        (lasl, hasl), (min_change, max_change) = _ancillary_service_limits(audit.case), _ramp_limits(audit.case)
        base_point = audit.energy
        before = base_point.shift(interval=1).fillna(audit.case.fleet.initial_mw).fillna(0)
        ldl = (audit.on * lasl).clip(min=before + min_change)
        hdl = (audit.on * hasl).clip(max=before + max_change)
        # A resource may violate a limit only if it cannot move toward that limit.
        ldl = ldl.where(~audit.held_up, ldl.clip(max=base_point))
        hdl = hdl.where(~audit.held_down, hdl.clip(min=base_point))
        at_hdl = audit.at_most("dispatch limits", "the base point", base_point, hdl)
        at_ldl = audit.at_least("dispatch limits", "the base point", base_point, ldl)
        audit.hold(up=at_hdl, down=at_ldl)


class SoftDispatchLimits(Rule):
    """Penalise the dispatch limits in the unit commitment, because rows are elastic only in a sequential pass."""

    id = "ercot.planned_limits"

    def mkt_penalties(self, market: Market) -> None:
        for name in ROWS:
            market.soften(name, COMMITMENT_PENALTY)


def _responsibilities(case: Case) -> xr.DataArray:
    return case.array("ercot_responsibilities", "mw", 0.0) * (not ercot_settings(case).version_data.co_optimised)


def _ancillary_service_limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return LASL and HASL, clipped to any HDL and LDL from telemetry or an operator."""
    lsl, hsl, upward, mw = case.fleet.lower, case.fleet.upper, case.products["up"], _responsibilities(case)
    lowers_hasl = upward & ((mw["product"] != "non_spin") | ercot_settings(case).non_spin_is_held)
    lasl = (lsl + (mw * ~upward).sum("product")).clip(max=hsl)
    hasl = (hsl - (mw * lowers_hasl).sum("product")).clip(min=lasl)
    hdl, ldl = case.array("availability", "hdl_mw", np.inf), case.array("availability", "ldl_mw", -np.inf)
    return lasl.clip(min=ldl).clip(max=hdl), hasl.clip(min=ldl).clip(max=hdl)


def _ramp_limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the minimum and maximum change in base point, where tighter than the plain ramp rates; else infinite."""
    fleet, minutes, sequence = case.fleet, case.horizon.minutes, case.array("availability", "sequence", None)
    if case.table("ercot_responsibilities").empty and sequence.isnull().all():
        return xr.full_like(fleet.lower, -np.inf), xr.full_like(fleet.upper, np.inf)
    # SURAMP and SDRAMP are the ramp rates less the share reserved for regulation.
    reserved = ercot_settings(case).regulation_ramp_share * _responsibilities(case) / REGULATION_MINUTES
    reg_up, reg_down = (reserved.sel(product=product, drop=True) for product in ("reg_up", "reg_down"))
    suramp = (fleet.ramp_up_rate - reg_up).clip(min=0).where(reg_up > 0, np.inf)
    sdramp = (fleet.ramp_down_rate - reg_down).clip(min=0).where(reg_down > 0, np.inf)
    # A unit that is starting up or shutting down moves at its full ramp rate.
    starting = (sequence == "starting") & np.isfinite(fleet.ramp_up_rate)
    stopping = (sequence == "stopping") & np.isfinite(fleet.ramp_down_rate)
    min_change = minutes * (-sdramp).where(~starting, fleet.ramp_up_rate)
    max_change = minutes * suramp.where(~stopping, -fleet.ramp_down_rate)
    online = fleet.fixed_status == 1
    was_online = online.shift(interval=1, fill_value=False) | (fleet.initial_mw.notnull() & (online["interval"] == 1))
    return min_change.where(was_online & online, -np.inf), max_change.where(was_online & online, np.inf)
