"""Ancillary service time domain constraints (3.8): each award is deliverable within ten minutes."""

import xarray as xr

from mkt.plugin import Audit, Case, Expression, Market, Rule, names_where
from mkt_caiso_dame.capacity_limits import capacity_limit
from mkt_caiso_dame.offline_awards import (
    OFFLINE_READS,
    add_offline_award,
    add_offline_capacity,
    allows_offline,
    check_offline_awards,
    offline_capability,
)
from mkt_caiso_dame.products import (
    ANCILLARY_SERVICES,
    SERVICES_BY_DIRECTION,
    Direction,
    award,
    offered_mw,
    online_award,
    zeros,
)
from mkt_caiso_dame.ramp_capability import (
    SERVICE_MINUTES,
    has_ramp_curve,
    has_ramp_limit,
    ramp_capability,
    scheduled_ramp_capability,
    validate_ramp_rates,
)
from mkt_caiso_dame.settings import DRAFT

SHARED_CAPACITY: dict[Direction, str] = {"up": "headroom", "down": "footroom"}


class TimeDomain(Rule):
    """Each direction's ancillary services share ten minutes of ramp. Offline fast-start units can provide non-spin."""

    id = "caiso_dame.time_domain"
    clause = f"{DRAFT}, 3.4, 3.8 and 3.12"
    formula = r"RU + SR + NR \le RRU_{10}(EN),\ RD \le RRD_{10}(EN),\ NR^{off} \le LOL + RRU_{10 - SUT}(LOL)"
    needs = ("core.dispatch", "commitment", "reserve_offers")
    reads = OFFLINE_READS

    def mkt_prepare(self, case: Case) -> Case:
        validate_ramp_rates(case)
        warn_of_unused_ramp_share(case, ANCILLARY_SERVICES)
        if offered_mw(case, *ANCILLARY_SERVICES).any():
            case.assume("Regulation, spin and non-spin share the ten minutes of 3.8, whatever products.minutes says")
        return case.claiming("capacity", ANCILLARY_SERVICES)

    def mkt_variables(self, market: Market) -> None:
        add_offline_award(market, "non_spin", _max_offline_non_spin(market.case))

    def mkt_constraints(self, market: Market) -> None:
        for direction, products in SERVICES_BY_DIRECTION.items():
            if not isinstance(awards := online_award(market, *products), Expression):
                continue
            # 3.12:  EN + RU + SR + NR <= UOL,  LOL <= EN - RD
            getattr(market, SHARED_CAPACITY[direction]).add(awards)
            # 3.8:  RU + SR + NR <= RRU(EN, 10 min),  RD <= RRD(EN, 10 min)
            if (where := _ramp_can_bind(market.case, direction)).any():
                capability = scheduled_ramp_capability(market, direction, SERVICE_MINUTES)
                market.add_constraints(f"ten_minutes_{direction}", awards <= capability, where=where)
        add_offline_capacity(market)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        for direction, products in SERVICES_BY_DIRECTION.items():
            name = SHARED_CAPACITY[direction]
            audit.used[name] = audit.used[name] + online_award(audit, *products)

    def mkt_checks(self, audit: Audit) -> None:
        case, offline = audit.case, audit.on == 0
        for direction, products in SERVICES_BY_DIRECTION.items():
            limit = ramp_capability(case, direction, audit.energy, SERVICE_MINUTES)
            awards, limit = online_award(audit, *products), limit.where(has_ramp_limit(case, direction))
            binds = audit.at_most("delivery", f"the {direction}ward ancillary service award", awards, limit)
            audit.hold(up=binds & has_ramp_curve(case), down=binds & has_ramp_curve(case))
        non_spin, synchronised = award(audit, "non_spin"), award(audit, "reg_up", "reg_down", "spin")
        audit.at_most("offline reserve", "non-spin", non_spin.where(offline), _max_offline_non_spin(case))
        audit.at_most("offline reserve", "regulation and spin", synchronised.where(offline), 0)
        check_offline_awards(audit)


def _max_offline_non_spin(case: Case) -> xr.DataArray:
    """Return min(LOL + RRU(LOL, 10 min - SUT), UOL'): the limits of 3.8 and 3.12 on offline NR."""
    limit = offline_capability(case, SERVICE_MINUTES).clip(max=capacity_limit(case)).clip(min=0)
    return limit * allows_offline(case, "non_spin")


def _ramp_can_bind(case: Case, direction: Direction) -> xr.DataArray:
    """Return where the offers and the operating range may both exceed ten minutes of ramp."""
    max_award = offered_mw(case, *SERVICES_BY_DIRECTION[direction]).clip(max=case.fleet.upper - case.fleet.lower)
    capability = ramp_capability(case, direction, zeros(case), SERVICE_MINUTES)
    return (max_award > capability) | (has_ramp_curve(case) & (max_award > 0))


def warn_of_unused_ramp_share(case: Case, products: tuple[str, ...]) -> None:
    """Warn of `products.ramp_share`, which the coefficients of 3.11 replace."""
    shares = case.products["ramp_share"]
    if names := names_where((shares > 0) & shares["product"].isin(products)):
        case.warn(f"products.ramp_share of {names} is not used: see caiso_dame.ramp_sharing.")
