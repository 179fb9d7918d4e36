"""Ramping of energy, and of energy together with reserve and regulation."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Quantity, Rule, Window, names_where, previous
from mkt_sg_mce.services import (
    CLASSES,
    PRODUCT_SETTINGS,
    REGULATION,
    awards,
    offered,
    products,
    setting,
    standing,
    warn_of_idle,
)
from mkt_sg_mce.settings import APPENDIX, keys, sg
from mkt_sg_mce.violations import FacilityViolations, Source, facility_limit, hold_where_limited

INTERTIES = ("import", "export")
SERVICES = (*CLASSES, *REGULATION)
START_READS = (
    "resources.initial_mw",
    "resources.prior_schedule_mw",
    "resources.ramp_up_mw_per_min",
    "resources.ramp_down_mw_per_min",
)
START_SETTINGS = keys("facilities", "ramping_minutes")


def first_start(case: Case) -> xr.DataArray:
    """Return the injection that is expected at the start of the first period; NaN if it is not known."""
    fleet, minutes = case.fleet, sg(case).facilities.ramping_minutes
    prior = fleet.sign * case.array("resources", "prior_schedule_mw")
    low, high = (
        (fleet.initial_mw + rate * minutes).fillna(fleet.initial_mw)
        for rate in (-fleet.ramp_down_rate, fleet.ramp_up_rate)
    )
    return prior.clip(low, high).where(prior.notnull() & fleet.initial_mw.notnull(), fleet.initial_mw.fillna(prior))


def start_is_known(case: Case) -> xr.DataArray:
    """Tell, over (resource, interval), whether there is a start to ramp from."""
    return first_start(case).notnull() | (xr.DataArray(case.horizon.intervals) > 1)


def expected_start(case: Case, injection: Quantity) -> Quantity:
    """Return the injection at the start of each period; 0 where it is not known."""
    return previous(injection, first_start(case).fillna(0))


def _hold_neighbours(audit: Audit, names: tuple[str, ...]) -> None:
    """When periods are cleared together, a limit that looks back holds the period before it too."""
    for name in set(names) & set(audit.named["facility_binds"]):
        binds = audit.named["facility_binds"][name].shift(interval=-1, fill_value=False)
        audit.hold(up=binds, down=binds)


class FromExpectedStart(Rule):
    """A rule that counts from where a facility is expected to start."""

    def mkt_carry(self, window: Window) -> None:
        """After the first window, a facility is where its last schedule put it."""
        if window.past:
            window.set("resources", "prior_schedule_mw", np.nan * window.case.array("resources", "prior_schedule_mw"))


class Ramping(FromExpectedStart):
    """A facility or a load ends a period within one ramp of where it is expected to start. Interties are exempt."""

    id = "sg_mce.ramping"
    clause = f"{APPENDIX}, D.19.1, D.19.3, D.21.5.3 and D.21.5A.1"
    formula = r"S_g - R^-_g T - Excess^-_g \le G_g \le S_g + R^+_g T + Excess^+_g"
    slots = ("ramping",)
    needs = ("core.dispatch", FacilityViolations.id)
    reads = START_READS
    settings = START_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        fleet, minutes = case.fleet, case.horizon.minutes
        limited, intertie = fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) < np.inf, fleet.kind.isin(INTERTIES)
        if names := names_where(limited & intertie):
            case.warn(f"Ramp rates do not limit an intertie (D.19.1): {names}.")
        if names := names_where(limited & ~intertie & first_start(case).isnull()):
            case.assume(f"No initial_mw, so no ramp limit into the first interval: {names}")
        slow = fleet.committable & (fleet.min_mw > fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate) * minutes).all(
            "interval"
        )
        if names := names_where(slow):
            case.warn(f"{names}: one period's ramp is below min_mw, so a start or a stop is a violation (D.19.1).")
        if limited.any() and sg(case).penalty.facility.max_mw < np.inf:
            case.assume("Facility violations are bounded, so a facility ramps early enough to meet its later limits")

    def mkt_constraints(self, market: Source) -> None:
        case, fleet = market.case, market.case.fleet
        limited = start_is_known(case) & ~fleet.kind.isin(INTERTIES) & ~case.claimed("ramping")
        if not (limited & np.isfinite(fleet.ramp_up_rate.clip(max=fleet.ramp_down_rate))).any():
            return
        change = market["energy"] - expected_start(case, market["energy"])
        for room, sign, rate in (("ramp_up", 1, fleet.ramp_up_rate), ("ramp_down", -1, fleet.ramp_down_rate)):
            reach = rate.where(finite := np.isfinite(rate), 0) * case.horizon.minutes
            facility_limit(market, room, change * sign - reach, limited & finite, room)

    def mkt_checks(self, audit: Audit) -> None:
        self.mkt_constraints(audit)
        hold_where_limited(audit, up=("ramp_up",), down=("ramp_down",))
        _hold_neighbours(audit, ("ramp_up", "ramp_down"))


class CombinedRamping(FromExpectedStart):
    """What a facility ramps for energy comes off the response that it can give of the slower services."""

    id = "sg_mce.combined_ramping"
    clause = f"{APPENDIX}, D.19.2"
    formula = r"R_r + \rho_r (G_g - S_g) \le \min(MaxResponse_r,\ \kappa_r G_g)"
    needs = ("core.dispatch", "reserve_offers", FacilityViolations.id)
    reads = (
        *START_READS,
        *(f"sg_standing.{name}" for name in ("max_response_mw", "response_ratio", "combined_proportion")),
    )
    settings = (
        *PRODUCT_SETTINGS,
        *START_SETTINGS,
        *keys("facilities", "combined_ramp_seconds"),
        *keys("primary contingency regulation", "response_seconds"),
    )

    def mkt_prepare(self, case: Case) -> None:
        rows, slow = case.table("sg_standing"), _slow(case)
        if rows.empty:
            return
        counts = rows["product"].isin(slow["product"][slow].to_numpy())
        why = "the response period of the product is not above sg_mce.facilities.combined_ramp_seconds"
        warn_of_idle(case, "max_response_mw", counts, why)
        warn_of_idle(case, "combined_proportion", counts & rows["product"].isin(products(case, CLASSES)), why)
        limited = counts & rows[["max_response_mw", "combined_proportion"]].notna().any(axis=1)
        warn_of_idle(case, "response_ratio", limited, "no combined ramp limit applies")
        if (limited & rows["response_ratio"].isna()).any():
            case.assume("sg_standing.response_ratio = the response period over the length of an interval")
        supplies = rows["resource"].isin(case.labels("resource")[(case.fleet.sign > 0).to_numpy()])
        for column in ("max_response_mw", "combined_proportion"):
            warn_of_idle(case, column, supplies, "combined ramping limits generators alone")
        if names := names_where(first_start(case).isnull() & case.labels("resource").isin(rows["resource"][limited])):
            case.assume(f"No initial_mw, so in the first period no ramp comes off the response: {names}")

    def mkt_constraints(self, market: Source) -> None:
        case = market.case
        if case.table("sg_standing").empty or products(case, SERVICES).empty:
            return
        where = (offered(case, SERVICES) > 0) & _slow(case) & (case.fleet.sign > 0)
        by_period = setting(case, SERVICES, "response_seconds") / (60 * case.horizon.minutes)
        ratio, generation = standing(case, SERVICES, "response_ratio").fillna(by_period), market["energy"]
        response = awards(market, SERVICES) + (generation - expected_start(case, generation)) * (
            ratio * start_is_known(case)
        )
        most, share = (standing(case, SERVICES, name) for name in ("max_response_mw", "combined_proportion"))
        facility_limit(market, "response", response - most.fillna(0), where & most.notnull())
        reserve = share.notnull() & share["product"].isin(products(case, CLASSES))
        facility_limit(market, "response_proportion", response - generation * share.fillna(0), where & reserve)

    def mkt_checks(self, audit: Audit) -> None:
        self.mkt_constraints(audit)
        names = ("response", "response_proportion")
        hold_where_limited(audit, up=names, down=names[1:])
        _hold_neighbours(audit, names)


def _slow(case: Case) -> xr.DataArray:
    return setting(case, SERVICES, "response_seconds") > sg(case).facilities.combined_ramp_seconds
