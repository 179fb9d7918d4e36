"""High and low dispatch limits. The standard ramp rule supplies their ramp terms."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Penalty, Rule, Window, previous
from mkt_ercot.markets import RealTimeRule
from mkt_ercot.settings import METHODOLOGY, PROTOCOLS, ercot

REGULATION_MINUTES = 5
HELD_MW = 1e-6
ROWS = ("low_dispatch_limit", "high_dispatch_limit", "least_rise", "most_rise")
# Above any shortage, so that a commitment passes a dispatch limit only where a ramp forces it to.
PLANNING_PENALTY = Penalty.of(1e5)


class DispatchLimits(RealTimeRule):
    """A base point leaves room for the services held, and keeps to telemetered limits, as far as its ramp allows."""

    id = "ercot.dispatch_limits"
    clause = f"{METHODOLOGY}, 4.2 and Appendix 1; {PROTOCOLS}, 6.5.7.2"
    formula = r"\max(p_{r,t-1} - h\, SDRAMP, LASL) \le p_{rt} \le \min(p_{r,t-1} + h\, SURAMP, HASL)"
    needs = ("capacity",)
    rows = ROWS
    reads = ("ercot_responsibilities", "availability.hdl_mw", "availability.ldl_mw", "availability.sequence")
    settings = ("ercot.version", "ercot.non_spin_is_held", "ercot.regulation_ramp_share")

    def mkt_carry(self, window: Window) -> None:
        case = window.case
        if window.day_ahead is None or ercot(case).rules.co_optimised or len(case.table("ercot_responsibilities")):
            return
        window.whole.assume("The day-ahead awards of the units that are on are their responsibilities")
        held = window.day_ahead.drop_sel(product="energy").where(case.fleet.fixed_status != 0)
        window.set("ercot_responsibilities", "mw", held.where(held > HELD_MW))

    def mkt_prepare(self, case: Case) -> None:
        if ercot(case).rules.co_optimised and len(case.table("ercot_responsibilities")):
            case.warn("ercot_responsibilities is not used: under co-optimisation the dispatch awards services itself.")

    def mkt_constraints(self, market: Market) -> None:
        case, energy, on = market.case, market["energy"], market["on"]
        (low, high), (least_rise, most_rise) = _range(case), _change(case)
        if (where := (low > case.fleet.lower) | (high < case.fleet.upper)).any():
            market.add_constraints("low_dispatch_limit", energy >= on * low, where=where, elastic=True)
            market.add_constraints("high_dispatch_limit", energy <= on * high, where=where, elastic=True)
        if np.isfinite(least_rise).any() or np.isfinite(most_rise).any():
            rise = energy - previous(energy, case.fleet.initial_mw.fillna(0))
            market.add_constraints("least_rise", rise >= least_rise, elastic=True)
            market.add_constraints("most_rise", rise <= most_rise, elastic=True)

    def mkt_checks(self, audit: Audit) -> None:
        (low, high), (least_rise, most_rise) = _range(audit.case), _change(audit.case)
        before = audit.energy.shift(interval=1).fillna(audit.case.fleet.initial_mw).fillna(0)
        low, high = (audit.on * low).clip(min=before + least_rise), (audit.on * high).clip(max=before + most_rise)
        # A limit may be passed only by a resource that cannot move toward it.
        at_high = audit.at_most(
            "dispatch limits", "the base point", audit.energy, high.where(~audit.held_down, high.clip(min=audit.energy))
        )
        at_low = audit.at_least(
            "dispatch limits", "the base point", audit.energy, low.where(~audit.held_up, low.clip(max=audit.energy))
        )
        audit.hold(up=at_high, down=at_low)


class PlannedLimits(Rule):
    """Where intervals clear together no limit yields, so the commitment pays to pass one."""

    id = "ercot.planned_limits"

    def mkt_penalties(self, market: Market) -> None:
        for name in ROWS:
            market.soften(name, PLANNING_PENALTY)


def _held(case: Case) -> xr.DataArray:
    return case.array("ercot_responsibilities", "mw", 0.0) * (not ercot(case).rules.co_optimised)


def _range(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return LASL and HASL, within any limits from telemetry."""
    fleet, up, held = case.fleet, case.products["up"], _held(case)
    counted = up & ((held["product"] != "non_spin") | ercot(case).non_spin_is_held)
    low = (fleet.lower + (held * ~up).sum("product")).clip(max=fleet.upper)
    high = (fleet.upper - (held * counted).sum("product")).clip(min=low)
    hdl, ldl = case.array("availability", "hdl_mw", np.inf), case.array("availability", "ldl_mw", -np.inf)
    return low.clip(min=ldl).clip(max=hdl), high.clip(min=ldl).clip(max=hdl)


def _change(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the least and greatest rise, where they are narrower than the unit's ramps; else infinite."""
    fleet, minutes = case.fleet, case.horizon.minutes
    sequence = case.array("availability", "sequence", None)
    if case.table("ercot_responsibilities").empty and sequence.isnull().all():
        return xr.full_like(fleet.lower, -np.inf), xr.full_like(fleet.upper, np.inf)
    kept = ercot(case).regulation_ramp_share * _held(case) / REGULATION_MINUTES
    for_up, for_down = (kept.sel(product=product, drop=True) for product in ("reg_up", "reg_down"))
    most = (minutes * (fleet.ramp_up_rate - for_up).clip(min=0)).where(for_up > 0, np.inf)
    least = (-minutes * (fleet.ramp_down_rate - for_down).clip(min=0)).where(for_down > 0, -np.inf)
    least = least.where((sequence != "starting") | np.isinf(fleet.ramp_up_rate), minutes * fleet.ramp_up_rate)
    most = most.where((sequence != "stopping") | np.isinf(fleet.ramp_down_rate), -minutes * fleet.ramp_down_rate)
    was_on = (fleet.fixed_status == 1).shift(interval=1, fill_value=False) | (
        fleet.initial_mw.notnull() & (least["interval"] == 1)
    )
    running = was_on & (fleet.fixed_status == 1)
    return least.where(running, -np.inf), most.where(running, np.inf)
