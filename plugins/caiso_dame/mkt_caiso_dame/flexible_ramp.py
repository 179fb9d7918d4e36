"""Flexible ramping up and down (FRU and FRD): capacity and ramp reserved for day-ahead forecast uncertainty."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Window, format_names, names_where, overriding, previous
from mkt_caiso_dame.capacity_limits import LEL, economic_range, limit_reads
from mkt_caiso_dame.eligibility import Eligibility, eligible_mw
from mkt_caiso_dame.offline_awards import (
    OFFLINE_READS,
    add_offline_award,
    add_offline_capacity,
    allows_offline,
    can_start_within,
    check_offline_awards,
    offline_capability,
)
from mkt_caiso_dame.products import (
    FLEX,
    MarketOrAudit,
    award,
    initial_award,
    offered_mw,
    online_award,
    requirement,
    service_column,
    zero_price_offers,
)
from mkt_caiso_dame.ramp_capability import validate_ramp_rates
from mkt_caiso_dame.ramp_sharing import SHARING_READS, carry_awards, sharing_coefficient
from mkt_caiso_dame.settings import DRAFT, setting_keys
from mkt_caiso_dame.ten_minute_capability import warn_of_unused_ramp_share

FLEX_MINUTES = 15.0
KINDS_CERTIFIED_BY_DEFAULT = ("generator", "storage", "import", "export")
SHARED_SUMS = {"flex_up": ("headroom", "ramp_up"), "flex_down": ("footroom", "ramp_down")}


class FlexibleRamp(Rule):
    """FRU and FRD meet a system requirement, within each resource's economic limits and the ramp that energy leaves."""

    id = "caiso_dame.flexible_ramp"
    clause = f"{DRAFT}, 3.3, 3.4, 3.7, 3.9, 3.11 and 3.12"
    formula = (
        r"LEL + FRD \le EN \le UEL - FRU,\ -RRD + \delta FRD \le \Delta EN \le RRU - \delta FRU,\ \sum FRU \ge FRUR,\ "
        r"\sum FRD \ge FRDR,\ \text{offline: } \gamma \overline{NR} + \delta FRU \le LOL + RRU_{15 - SUT}(LOL)"
    )
    needs = ("core.dispatch", "commitment", "requirements", Eligibility.id)
    reads = (*OFFLINE_READS, *SHARING_READS, *limit_reads(LEL))
    settings = setting_keys("ramp_sharing", "flex non_spin")

    def mkt_carry(self, window: Window) -> None:
        carry_awards(window)

    def mkt_prepare(self, case: Case) -> Case:
        validate_ramp_rates(case)
        case = case.with_rows("offers", *(_implied_offers(case, product) for product in FLEX))
        warn_of_unused_ramp_share(case, FLEX)
        if offered_mw(case, *FLEX).any():
            case.assume("Flexible ramp is limited by the ramp between intervals (3.11), not by products.minutes")
        # The standard requirements rule then states 3.9:  sum(FRU) >= FRUR,  sum(FRD) >= FRDR
        if tables := _drop_demand_curves(case) | _drop_cascade(case) | _drop_regional_minimums(case):
            case = case.replace(**tables)
        return case.claiming("capacity", FLEX)

    def mkt_variables(self, market: Market) -> None:
        add_offline_award(market, "flex_up", _max_offline_flex_up(market.case))

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, energy, on = market.case, market.case.fleet, market["energy"], market["on"]
        # Online awards enter the capacity constraints of 3.12, and times delta the ramp constraints of 3.11.
        for product, (capacity, ramp) in SHARED_SUMS.items():
            if offered_mw(case, product).any():
                getattr(market, capacity).add(mw := online_award(market, product))
                getattr(market, ramp).add(mw * sharing_coefficient(case, product))

        # 3.12, online:  LEL + FRD <= EN <= UEL - FRU
        lel, uel = economic_range(case)
        if (where := (uel < fleet.upper) & (offered_mw(case, "flex_up") > 0)).any():
            fru = online_award(market, "flex_up")
            market.add_constraints("economic_maximum", energy + fru <= on * uel, where=where)
        if (where := (lel > fleet.lower) & (offered_mw(case, "flex_down") > 0)).any():
            frd = online_award(market, "flex_down")
            market.add_constraints("economic_minimum", energy - frd >= on * lel, where=where)

        # 3.12, offline:  NR + FRU <= UOL'
        add_offline_capacity(market)

        # 3.11, offline:  gamma avg(NR) + delta FRU <= LOL + RRU(LOL, 15 min - SUT)
        limit = offline_capability(case, FLEX_MINUTES)
        if (where := (limit > 0) & (limit < np.inf) & (offered_mw(case, "non_spin", "flex_up") > 0)).any():
            # Online, only NR[t-1] remains on the left, so its upper bound takes the place of the limit.
            big_m = _average_non_spin_ramp(case, offered_mw(case, "non_spin"), 0.0) - limit.where(where, 0)
            market.add_constraints("offline_ramp", _offline_ramp(market) - on * big_m <= limit, where=where)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        for product, (capacity, ramp) in SHARED_SUMS.items():
            audit.used[capacity] = audit.used[capacity] + (mw := online_award(audit, product))
            audit.used[ramp] = audit.used[ramp] + mw * sharing_coefficient(audit.case, product)

    def mkt_checks(self, audit: Audit) -> None:
        case, offline, check = audit.case, audit.on == 0, "flexible ramp"
        (lel, uel), (fru, frd) = economic_range(case), (online_award(audit, product) for product in FLEX)
        top, bottom = (audit.energy + fru).where(fru > 0), (audit.energy - frd).where(frd > 0)
        audit.hold(
            up=audit.at_most(check, "energy plus flex_up", top, uel),
            down=audit.at_least(check, "energy less flex_down", bottom.where(lel > case.fleet.lower), lel),
        )
        audit.at_most(check, "offline flex_up", award(audit, "flex_up").where(offline), _max_offline_flex_up(case))
        audit.at_most(check, "offline flex_down", award(audit, "flex_down").where(offline), 0)
        limit = offline_capability(case, FLEX_MINUTES)
        audit.at_most(check, "the ramp reserved offline", _offline_ramp(audit).where(offline & (limit > 0)), limit)
        check_offline_awards(audit)


def _max_offline_flex_up(case: Case) -> xr.DataArray:
    """Return UEL for a 15-minute-start unit (3.12), and 0 for other resources (3.4)."""
    eligible = can_start_within(case, FLEX_MINUTES) & allows_offline(case, "flex_up")
    return economic_range(case)[1].where(eligible, 0).clip(min=0)


def _average_non_spin_ramp(case: Case, to_lag: Quantity, current: Quantity) -> Quantity:
    """Return gamma (to_lag[t-1] + current[t]) / 2."""
    return (previous(to_lag, initial_award(case, "non_spin")) + current) * (sharing_coefficient(case, "non_spin") / 2)


def _offline_ramp(source: MarketOrAudit) -> Quantity:
    """Return gamma avg(NR) + delta FRU. Of the awards in t, only the offline parts count."""
    nr, fru = (award(source, product) - online_award(source, product) for product in ("non_spin", "flex_up"))
    case = source.case
    return _average_non_spin_ramp(case, award(source, "non_spin"), nr) + fru * sharing_coefficient(case, "flex_up")


def _implied_offers(case: Case, product: str) -> pd.DataFrame:
    """Return offers at 0 for certified resources with none, since flexible ramp has no capacity bid (3.7)."""
    fleet, offers = case.fleet, offered_mw(case, product).any("interval")
    certified = service_column(case, product, "certified_mw")
    required = requirement(case, product).notnull() | (case.array("caiso_regions", f"{product}_mw") > 0)
    if required.any() and not (offers | (certified > 0)).any():
        certified = certified.fillna(xr.where(fleet.kind.isin(KINDS_CERTIFIED_BY_DEFAULT), np.inf, 0))  # type: ignore[no-untyped-call]
    rows = case.table("offers")
    has_offer = certified["resource"].isin(rows.loc[rows["product"] == product, "resource"].unique())
    implied = (certified > 0) & ~has_offer & (fleet.offers_energy | fleet.is_storage)
    if names := names_where(implied := implied & eligible_mw(case, product).any("interval")):
        case.assume(f"No offer of {product}, so all available capacity is offered at 0: {names}")
    full_range = (fleet.upper.clip(min=0) - fleet.lower.clip(max=0)).max("interval")
    return zero_price_offers(product, full_range.where(implied, 0))


def _drop_demand_curves(case: Case) -> dict[str, Any]:
    """Return the tables to replace so that flexible ramp is procured without demand elasticity (section 2)."""
    curves = case.table("demand_curves")
    if not (elastic := curves["product"].isin(FLEX)).any():
        return {}
    case.warn(f"The demand curve of {format_names(curves['product'][elastic].unique())} is not used (section 2).")
    return {"demand_curves": curves[~elastic]}


def _drop_cascade(case: Case) -> dict[str, Any]:
    """Return the tables to replace so that flexible ramp cascades with no other product (3.6)."""
    rows = case.table("products")
    if not (linked := rows["counts_toward"].notna() & rows[["product", "counts_toward"]].isin(FLEX).any(axis=1)).any():
        return {}
    names = format_names(rows["product"][linked])
    case.warn(f"{names} does not count toward another product: flexible ramp has no cascade (3.6).")
    return {"products": rows.assign(counts_toward=rows["counts_toward"].mask(linked))}


def _drop_regional_minimums(case: Case) -> dict[str, Any]:
    """Return the tables to replace so that regional FRUR and FRDR enter only the deliverability constraints (3.9)."""
    rows, regions = case.table("requirements"), case.table("caiso_regions")
    if not (regional := rows["product"].isin(FLEX) & (rows["region"] != "system")).any():
        return {}
    if unlimited := sorted(set(rows["region"][regional]) - set(regions["region"])):
        names = format_names(unlimited)
        case.warn(f"Flexible ramp has no regional minimum (3.9), and caiso_regions has no limit for {names}.")
    blanks = {}
    for product in FLEX:
        column, mw = f"{product}_mw", requirement(case, product).drop_sel(region="system")
        blanks[column] = mw.where(case.array("caiso_regions", column).sel(region=mw["region"]).isnull())
    filled = overriding(regions, xr.Dataset(blanks).drop_sel(region=unlimited))
    return {"requirements": rows[~regional], "caiso_regions": filled}
