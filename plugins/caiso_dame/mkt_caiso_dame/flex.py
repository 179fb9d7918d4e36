"""Flexible ramp: capacity under the energy bid, and ramp, held against the errors of the day-ahead forecast."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Market,
    Quantity,
    Rule,
    Window,
    format_names,
    names_where,
    overriding,
    previous,
    window,
)
from mkt_caiso_dame.capability import RESERVE_MINUTES, check_rates, fastest
from mkt_caiso_dame.eligibility import Eligibility, allowed
from mkt_caiso_dame.limits import economic_range, reading
from mkt_caiso_dame.products import (
    AT_LIMIT_MW,
    FLEX,
    RESERVES,
    Source,
    award,
    free_offers,
    offered,
    online,
    required,
    service,
)
from mkt_caiso_dame.reserves import (
    OFFLINE_READS,
    WAYS,
    add_offline,
    check_offline_total,
    given_offline,
    limit_offline_total,
    note_unused_terms,
    offline_reach,
    starts_within,
)
from mkt_caiso_dame.settings import DRAFT, keys
from mkt_caiso_dame.sharing import SHARING_READS, carry_awards, sharing

FLEX_MINUTES = 15.0
USUAL_KINDS = ("generator", "storage", "import", "export")
ROOMS = {"flex_up": ("headroom", "ramp_up"), "flex_down": ("footroom", "ramp_down")}


class FlexibleRamp(Rule):
    """The system holds flexible ramp within the economic limits, and within the ramp that energy leaves."""

    id = "caiso_dame.flexible_ramp"
    clause = f"{DRAFT}, 3.3, 3.4, 3.7, 3.9, 3.11 and 3.12"
    formula = (
        r"LEL + FRD \le EN \le UEL - FRU,\ -RRD + \delta FRD \le \Delta EN \le RRU - \delta FRU,\ \sum FRU \ge FRUR"
    )
    needs = ("core.dispatch", "commitment", "requirements", Eligibility.id)
    reads = (*OFFLINE_READS, *SHARING_READS, *reading("economic_min_mw"))
    settings = keys("ramp_sharing", "flex non_spin")

    def mkt_carry(self, window: Window) -> None:
        carry_awards(window)

    def mkt_prepare(self, case: Case) -> Case:
        check_rates(case)
        case = case.with_rows("offers", *(_implied_offers(case, product) for product in FLEX))
        note_unused_terms(case, FLEX)
        if offered(case, *FLEX).any():
            case.assume("Flexible ramp is limited by the ramp between intervals (3.11), not by products.minutes")
        return (case.replace(**tables) if (tables := _inelastic_and_system_wide(case)) else case).claiming(
            "capacity", FLEX
        )

    def mkt_variables(self, market: Market) -> None:
        add_offline(market, "flex_up", _offline_most(market.case))

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, energy, on = market.case, market.case.fleet, market["energy"], market["on"]
        for product, (room, ramp) in ROOMS.items():
            if offered(case, product).any():
                getattr(market, room).add(held := online(market, product))
                getattr(market, ramp).add(held * sharing(case, product))
        low, high = economic_range(case)
        if (where := (high < fleet.upper) & (offered(case, "flex_up") > 0)).any():
            market.add_constraints("economic_maximum", energy + online(market, "flex_up") <= on * high, where=where)
        if (where := (low > fleet.lower) & (offered(case, "flex_down") > 0)).any():
            market.add_constraints("economic_minimum", energy - online(market, "flex_down") >= on * low, where=where)
        limit_offline_total(market)
        reach = offline_reach(case, FLEX_MINUTES)
        if (where := (reach > 0) & (reach < np.inf) & (offered(case, "non_spin", "flex_up") > 0)).any():
            # While the unit is on, only the non-spin of the interval before is left in the row.
            earlier = _averaged_non_spin(case, offered(case, "non_spin"), 0.0)
            market.add_constraints(
                "offline_ramp", _offline_ramp(market) - on * (earlier - reach.where(where, 0)) <= reach, where=where
            )

    def mkt_recompute_totals(self, audit: Audit) -> None:
        for product, (room, ramp) in ROOMS.items():
            audit.used[room] = audit.used[room] + (held := online(audit, product))
            audit.used[ramp] = audit.used[ramp] + held * sharing(audit.case, product)

    def mkt_checks(self, audit: Audit) -> None:
        case, off, check = audit.case, audit.on == 0, "flexible ramp"
        (low, high), (up, down) = economic_range(case), (online(audit, product) for product in FLEX)
        audit.hold(
            up=audit.at_most(check, "energy with flex_up", (audit.energy + up).where(up > 0), high),
            down=audit.at_least(
                check, "energy less flex_down", (audit.energy - down).where((down > 0) & (low > case.fleet.lower)), low
            ),
        )
        audit.at_most(check, "flex_up while off", award(audit, "flex_up").where(off), _offline_most(case))
        audit.at_most(check, "flex_down while off", award(audit, "flex_down").where(off), 0)
        reach = offline_reach(case, FLEX_MINUTES)
        audit.at_most(check, "the ramp held while off", _offline_ramp(audit).where(off & (reach > 0)), reach)
        check_offline_total(audit)


def _offline_most(case: Case) -> xr.DataArray:
    return (
        economic_range(case)[1].where(starts_within(case, FLEX_MINUTES) & given_offline(case, "flex_up"), 0).clip(min=0)
    )


def _averaged_non_spin(case: Case, earlier: Quantity, now: Quantity) -> Quantity:
    return (previous(earlier, service(case, "non_spin", "initial_mw", 0.0)) + now) * (sharing(case, "non_spin") / 2)


def _offline_ramp(source: Source) -> Quantity:
    non_spin, flex = (award(source, product) - online(source, product) for product in ("non_spin", "flex_up"))
    return _averaged_non_spin(source.case, award(source, "non_spin"), non_spin) + flex * sharing(source.case, "flex_up")


def _implied_offers(case: Case, product: str) -> pd.DataFrame:
    """Flexible ramp has no capacity bid: being certified is enough."""
    fleet, offers = case.fleet, offered(case, product).any("interval")
    certified = service(case, product, "certified_mw")
    needed = required(case, product).notnull() | (case.array("caiso_regions", f"{product}_mw") > 0)
    if needed.any() and not (offers | (certified > 0)).any():
        certified = certified.fillna(xr.where(fleet.kind.isin(USUAL_KINDS), np.inf, 0))  # type: ignore[no-untyped-call]
    rows = case.table("offers")
    listed = certified["resource"].isin(rows.loc[rows["product"] == product, "resource"].unique())
    able = (certified > 0) & ~listed & (fleet.offers_energy | fleet.is_storage) & allowed(case, product).any("interval")
    if names := names_where(able):
        case.assume(f"No offer of {product}, so all that it can give is offered at 0: {names}")
    return free_offers(product, (fleet.upper.clip(min=0) - fleet.lower.clip(max=0)).max("interval").where(able, 0))


def _inelastic_and_system_wide(case: Case) -> dict[str, Any]:
    """Return the tables without what flexible ramp cannot have: a demand curve, a cascade or a regional minimum."""
    curves, links, needs = (case.table(name) for name in ("demand_curves", "products", "requirements"))
    tables: dict[str, Any] = {}
    if (elastic := curves["product"].isin(FLEX)).any():
        case.warn(f"The demand curve of {format_names(curves['product'][elastic].unique())} is not used (section 2).")
        tables["demand_curves"] = curves[~elastic]
    if (linked := links["counts_toward"].notna() & links[["product", "counts_toward"]].isin(FLEX).any(axis=1)).any():
        case.warn(
            f"{format_names(links['product'][linked])} does not count toward another: flexible ramp has no cascade (3.6)."
        )
        tables["products"] = links.assign(counts_toward=links["counts_toward"].mask(linked))
    if (regional := needs["product"].isin(FLEX) & (needs["region"] != "system")).any():
        if idle := set(needs["region"][regional]) - set(case.table("caiso_regions")["region"]):
            case.warn(
                f"Flexible ramp has no regional minimum (3.9), and caiso_regions has no limit for {format_names(sorted(idle))}."
            )
        own = {f"{product}_mw": required(case, product).drop_sel(region="system") for product in FLEX}
        blanks = xr.Dataset(
            {
                name: mw.where(case.array("caiso_regions", name).sel(region=mw["region"]).isnull())
                for name, mw in own.items()
            }
        )
        tables |= {
            "requirements": needs[~regional],
            "caiso_regions": overriding(case.table("caiso_regions"), blanks.drop_sel(region=sorted(idle))),
        }
    return tables


class FlexBelowMinimum(Rule):
    """A unit that could be shut down, and holds no reserve, may give flexible ramp all the way down to 0 MW."""

    id = "caiso_dame.flex_below_minimum"
    clause = f"{DRAFT}, 3.12"
    formula = (
        r"(1 - s) LOL + FRD \le EN,\ s = 1 \Rightarrow RU + RD + SR + NR = 0,\ s_t + \sum_{k < UT} v_{t-k} \le u_t"
    )
    needs = (FlexibleRamp.id,)

    def mkt_constraints(self, market: Market) -> None:
        case, fleet, on = market.case, market.case.fleet, market["on"]
        if not (where := _may_stop(case) & (market["held_up"] == 0)).any():
            return
        stoppable = market.add_indicators("may_stop", where)
        below = market.add_variables("flex_below_minimum", where=where)
        market.footroom.add(-below)
        market.add_constraints("below_if_stoppable", below - stoppable * fleet.lower <= 0, where=where)
        market.add_constraints("below_is_flex", below - award(market, "flex_down") <= 0, where=where)
        market.add_constraints("may_stop", stoppable + window(market["start"], market["min_up"]) <= on, where=where)
        for way, products in WAYS.items():
            most = offered(case, *products).clip(max=fleet.upper - fleet.lower)
            if case.claimed("capacity").sel(product=list(products)).all():
                most = most.clip(max=fastest(case, way, RESERVE_MINUTES))
            if (offers := where & (most > 0)).any():
                limit = online(market, *products) + (stoppable - on) * most <= 0
                market.add_constraints(f"no_reserve_{way}_if_stoppable", limit, where=offers)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case = audit.case
        served = (audit.switched == 0) & (audit.hours_in_state >= case.array("resources", "min_up_h", 0.0) - 1e-9)
        stoppable = _may_stop(case) & served & (online(audit, *RESERVES) < AT_LIMIT_MW)
        below = online(audit, "flex_down").clip(max=case.fleet.lower).where(stoppable, 0)
        audit.used["footroom"] = audit.used["footroom"] - below


def _may_stop(case: Case) -> xr.DataArray:
    fleet = case.fleet
    free = fleet.committable & fleet.fixed_status.isnull() & case.array("resources", "plant", None).isnull()
    return free & (fleet.lower > 0) & (economic_range(case)[0] <= fleet.lower) & (offered(case, "flex_down") > 0)
