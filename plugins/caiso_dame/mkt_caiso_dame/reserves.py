"""What a resource can deliver of the four reserves within ten minutes, whether it is on or off."""

import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Rule, names_where, window
from mkt_caiso_dame.capability import (
    RATE_READS,
    RESERVE_MINUTES,
    Way,
    check_rates,
    limited,
    ramp,
    reach,
    varying,
)
from mkt_caiso_dame.limits import capacity_limit
from mkt_caiso_dame.products import (
    FLEX,
    REGULATION,
    RESERVES,
    UPWARD,
    award,
    nothing,
    offered,
    online,
    total,
    with_terms,
)
from mkt_caiso_dame.settings import DRAFT, caiso, keys

WAYS: dict[Way, tuple[str, ...]] = {"up": UPWARD, "down": ("reg_down",)}
ROOMS: dict[Way, str] = {"up": "headroom", "down": "footroom"}
OFFLINE_READS = ("resources.start_minutes", "availability.may_start", *RATE_READS)


def starts_within(case: Case, minutes: float) -> xr.DataArray:
    """Where a unit that is off could be at its minimum in time."""
    fleet = case.fleet
    startable = (fleet.fixed_status != 0) | case.array("availability", "may_start", False)
    return (
        startable
        & fleet.committable
        & (case.array("resources", "start_minutes") <= minutes)
        & (fleet.upper >= fleet.lower)
    )


def given_offline(case: Case, product: str) -> bool:
    """Tell whether the case lets a unit that is off give a product. In the draft it may."""
    return bool(case.array("products", "offline").sel(product=product) != 0)


def note_unused_terms(case: Case, products: tuple[str, ...]) -> None:
    """Warn of the standard market's ramp shares, for which the draft has its own."""
    shares = case.products["ramp_share"]
    if names := names_where((shares > 0) & shares["product"].isin(products)):
        case.warn(f"products.ramp_share of {names} is not used: see caiso_dame.ramp_sharing.")


def offline_reach(case: Case, minutes: float) -> xr.DataArray:
    """Return the output that a unit could reach in some minutes from off, whatever its upper limits."""
    spare = minutes - case.array("resources", "start_minutes", minutes)
    return (case.fleet.lower + ramp(case, "up", case.fleet.lower, spare)).where(starts_within(case, minutes), 0)


def add_offline(market: Market, product: str, most: xr.DataArray) -> None:
    """Declare the part of an award that a unit holds while it is off, and past its minimum down time."""
    if (where := (most > 0) & (offered(market.case, product) > 0)).any():
        offline = market.add_variables(f"offline_{product}", where=where)
        market.add_constraints(f"offline_{product}_part", offline - award(market, product) <= 0, where=where)
        rest = market.case.horizon.covering(market.case.array("resources", "min_down_h", 0.0))
        free = 1 - market["held_down"] - market["on"] - window(market["stop"], rest)
        market.add_constraints(f"offline_{product}_reach", offline - free * most <= 0, where=where)


def limit_offline_total(market: Market) -> None:
    """Keep all that a unit holds while it is off, whichever rule awards it, within its capacity."""
    others = market.get("offline_award")
    parts = [
        market.get("offline_non_spin"),
        market.get("offline_flex_up"),
        None if others is None else others.sum("product"),
    ]
    if sum(part is not None for part in parts) > 1 and market.added("offline_capacity").empty:
        case, capacity = market.case, capacity_limit(market.case).clip(min=0)
        quick = case.fleet.committable & case.array("resources", "start_minutes").notnull()
        market.add_constraints(
            "offline_capacity", total(case, parts) + market["on"] * capacity <= capacity, where=quick
        )


def check_offline_total(audit: Audit) -> None:
    """The audit of `limit_offline_total`, and of the minimum down time."""
    hours_off = audit.hours_in_state.where(audit.switched == 0, 0)
    resting = (audit.on == 0) & (hours_off < audit.case.array("resources", "min_down_h", 0.0) - 1e-9)
    audit.at_most(
        "offline reserve",
        "the award of a unit that must rest",
        audit.awards.sel(product=["non_spin", "flex_up"]).where(resting),
        0,
    )
    held = award(audit, "non_spin", "flex_up") + audit.named.get("offline_award", 0 * audit.awards).drop_sel(
        product=["non_spin", "flex_up"]
    ).sum("product")
    audit.at_most(
        "offline reserve", "all that it holds", held.where(audit.on == 0), capacity_limit(audit.case).clip(min=0)
    )


class TimeDomain(Rule):
    """The reserves of each direction fit in ten minutes' ramp. A fast-start unit gives non-spin while it is off."""

    id = "caiso_dame.time_domain"
    clause = f"{DRAFT}, 3.4, 3.8 and 3.12"
    formula = r"RU + SR + NR \le RRU_{10}(EN),\ RD \le RRD_{10}(EN),\ NR^{off} \le LOL + RRU_{10 - SUT}(LOL)"
    needs = ("core.dispatch", "commitment", "reserve_offers")
    reads = OFFLINE_READS

    def mkt_prepare(self, case: Case) -> Case:
        check_rates(case)
        note_unused_terms(case, RESERVES)
        if offered(case, *RESERVES).any():
            case.assume("Regulation, spin and non-spin share the ten minutes of 3.8, whatever products.minutes says")
        return case.claiming("capacity", RESERVES)

    def mkt_variables(self, market: Market) -> None:
        add_offline(market, "non_spin", _offline_most(market.case))

    def mkt_constraints(self, market: Market) -> None:
        case = market.case
        for way, products in WAYS.items():
            if not isinstance(held := online(market, *products), Expression):
                continue
            getattr(market, ROOMS[way]).add(held)
            offer = offered(case, *products).clip(max=case.fleet.upper - case.fleet.lower)
            tight = (offer > ramp(case, way, nothing(case), RESERVE_MINUTES)) | (varying(case) & (offer > 0))
            if tight.any():
                market.add_constraints(
                    f"ten_minutes_{way}", held - reach(market, way, RESERVE_MINUTES) <= 0, where=tight
                )
        limit_offline_total(market)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        for way, products in WAYS.items():
            audit.used[ROOMS[way]] = audit.used[ROOMS[way]] + online(audit, *products)

    def mkt_checks(self, audit: Audit) -> None:
        case, off = audit.case, audit.on == 0
        for way, products in WAYS.items():
            most = ramp(case, way, audit.energy, RESERVE_MINUTES).where(limited(case, way))
            binds = audit.at_most("delivery", f"the reserve {way}ward", online(audit, *products), most) & varying(case)
            audit.hold(up=binds, down=binds)
        audit.at_most("offline reserve", "non-spin", award(audit, "non_spin").where(off), _offline_most(case))
        audit.at_most(
            "offline reserve", "regulation and spin", award(audit, "reg_up", "reg_down", "spin").where(off), 0
        )
        check_offline_total(audit)


def _offline_most(case: Case) -> xr.DataArray:
    reached = offline_reach(case, RESERVE_MINUTES).clip(max=capacity_limit(case)).clip(min=0)
    return reached * given_offline(case, "non_spin")


class StateOfCharge(Rule):
    """A store holds the energy, or the room, to keep up each award for as long as California asks."""

    id = "caiso_dame.state_of_charge"
    clause = f"{DRAFT}, 2"
    formula = (
        r"\underline E + \sum_{j \uparrow} \tau_j a_j / \eta^d \le e \le \bar E - \eta^c \sum_{j \downarrow} \tau_j a_j"
    )
    needs = ("storage",)
    before = ("reserve_offers",)
    settings = keys("sustain_minutes", "regulation reserve flex")

    def mkt_prepare(self, case: Case) -> Case | None:
        if not case.fleet.is_storage.any():
            return None
        minutes, given = caiso(case).sustain_minutes, case.array("products", "sustain_minutes").to_series()
        usual = dict.fromkeys(RESERVES, minutes.reserve) | dict.fromkeys(REGULATION, minutes.regulation)
        usual |= dict.fromkeys(FLEX, minutes.flex)
        return with_terms(
            case, "sustain_minutes", {name: usual[name] for name in given.index[given.isna()] if name in usual}
        )
