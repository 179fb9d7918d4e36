"""What may be offered, and the curves that stand in where an offer is missing or short."""

import numpy as np
import xarray as xr

from mkt.plugin import (
    Case,
    InputError,
    Rule,
    clip_curves,
    curves_through,
    faulty_rows,
    join_curves,
    limit_prices,
    names_where,
    refuse,
)
from mkt_ercot.markets import RealTimeRule
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, OFFER_FLOOR, PROTOCOLS, ercot

CENT = 0.01
RENEWABLE_FUELS = ("wind", "solar", "sun")
RENEWABLE_TOP = 1500.0


class OfferLimits(Rule):
    """An offer does not fall as MW rise, and lies between the floor and the cap in force."""

    id = "ercot.offer_limits"
    clause = f"{METHODOLOGY}, 4.2; {PROTOCOLS}, 4.4.9.3.1"
    formula = r"-250 \le c_{rk} \le c_{r,k+1} \le SWCAP"
    before = ("offers", "ercot.proxy_curves")
    settings = (*OFFER_CAP_SETTINGS, "ercot.market", "ercot.real_time_offer_cap")

    def mkt_prepare(self, case: Case) -> None:
        rows, fleet, cap = case.table("offers").reset_index(drop=True), case.fleet, ercot(case).highest_offer
        sign, least = (
            part.to_series()[rows["resource"]].to_numpy() for part in (fleet.sign, fleet.min_mw.min("interval"))
        )
        # Energy below the minimum is paid for by the minimum-energy offer, which has other limits.
        energy = (rows["product"] == "energy") & (sign > 0) & (rows["up_to_mw"] > least)
        first, last = rows["start_price"].fillna(rows["price"]), rows["price"]
        before = rows[energy].sort_values("up_to_mw").groupby(["resource", "interval"], dropna=False)["price"].shift()
        falls = energy & ((last < first - 1e-9) | (first < before.reindex(rows.index) - 1e-9))
        checks = (
            (falls, "the offer of '{resource}' falls, and must not (Nodal Protocols 4.4.9.3.1)."),
            (energy & (first < OFFER_FLOOR), f"'{{resource}}' offers below the floor of {OFFER_FLOOR:g} (4.2, 4.3)."),
            (
                (energy | rows["product"].isin(case.labels("product"))) & (last > cap),
                f"'{{resource}}' offers {{price:g}}, above the offer cap of {cap:g} (4.2). Lower it, or set the cap.",
            ),
        )
        refuse([text for wrong, advice in checks for text in faulty_rows(case, "offers", wrong, "price", advice)])


class ProxyCurves(RealTimeRule):
    """Every unit gets a curve from its low to its high sustained limit."""

    id = "ercot.proxy_curves"
    clause = f"{METHODOLOGY}, 4.2; {PROTOCOLS}, 6.5.7.3"
    formula = r"\text{schedule } S:\ (LSL, -250), (S, -249.99), (S + 1, SWCAP - 0.01), (HSL, SWCAP)"
    before = ("offers", "ercot.two_step_mitigation")
    reads = ("resources.offer_from_mw", "resources.reliability_commitment", "availability.output_schedule_mw")
    settings = (*OFFER_CAP_SETTINGS, "ercot.real_time_offer_cap", "ercot.reliability_floor")

    def mkt_prepare(self, case: Case) -> Case:
        fleet, settings = case.fleet, ercot(case)
        generator = (fleet.kind == "generator") & (fleet.max_mw > fleet.min_mw)
        schedule = case.array("availability", "output_schedule_mw")
        _check(case, schedule)
        offered = fleet.offered_mw > fleet.offer_floor
        renewable = fleet.kind.copy(
            data=case.table("resources")["fuel"].astype("str").str.lower().isin(RENEWABLE_FUELS)
        )
        partial = (fleet.offered_mw < fleet.max_mw) | (case.array("resources", "offer_from_mw") > fleet.min_mw)
        proxies = (
            ("a curve that does not span its range", offered & partial & schedule.isnull(), _extended),
            ("wind or sun with no curve", ~offered & renewable & schedule.isnull(), _price_taking),
            ("an output schedule", schedule.notnull(), _around_schedule),
        )
        proxied = case
        for reason, applies, make in proxies:
            if names := names_where((where := generator & applies).any("interval")):
                case.assume(f"A proxy curve for {reason} (4.2): {names}")
                proxied = proxied.with_offers(limit_prices(make(case), -np.inf, settings.highest_offer), where)
        if (committed := generator & case.array("resources", "reliability_commitment", False)).any():
            floor = min(settings.reliability_floor, settings.highest_offer)
            curves = _to_the_top(proxied, limit_prices(proxied.offers(), floor, np.inf))
            proxied = proxied.with_offers(curves, committed)
        return proxied


def _check(case: Case, schedule: xr.DataArray) -> None:
    if schedule.isnull().all() and case.array("resources", "offer_from_mw").isnull().all():
        return
    unsized = schedule.notnull() & case.fleet.by_interval("max_mw").isnull()
    first_end = case.offers()["to_mw"].isel(block=0).where(case.fleet.offered_mw > 0)
    late = case.array("resources", "offer_from_mw") >= first_end
    problems = [
        *faulty_rows(
            case,
            "resources",
            unsized.any("interval"),
            "max_mw",
            "'{resource}' has an output schedule. Give its HSL (4.2).",
        ),
        *faulty_rows(
            case, "resources", late.any("interval"), "offer_from_mw", "it must lie within the first block (4.2)."
        ),
    ]
    if problems:
        raise InputError(*problems)


def _from_the_floor(case: Case, *points: tuple[xr.DataArray, xr.DataArray | float]) -> xr.Dataset:
    fleet = case.fleet
    return curves_through((fleet.offer_floor, OFFER_FLOOR), (fleet.min_mw, OFFER_FLOOR), *points)


def _around_schedule(case: Case) -> xr.Dataset:
    fleet, cap = case.fleet, ercot(case).highest_offer
    mw = case.array("availability", "output_schedule_mw").clip(fleet.min_mw, fleet.max_mw)
    return _from_the_floor(case, (mw, OFFER_FLOOR + CENT), (mw + 1, cap - CENT), (fleet.max_mw.clip(min=mw + 1), cap))


def _price_taking(case: Case) -> xr.Dataset:
    fleet = case.fleet
    return _from_the_floor(
        case, ((fleet.max_mw - 1).clip(min=fleet.min_mw), OFFER_FLOOR + CENT), (fleet.max_mw, RENEWABLE_TOP)
    )


def _extended(case: Case) -> xr.Dataset:
    """Below its first point a curve drops to the floor within a MW; above its last it stays flat."""
    fleet, offered = case.fleet, case.offers()
    start, first = case.array("resources", "offer_from_mw"), offered["from_price"].isel(block=0, drop=True)
    own = offered.assign(from_mw=offered["from_mw"].clip(min=start.fillna(-np.inf)))
    step = (start - 1).clip(min=fleet.min_mw)
    below = _from_the_floor(
        case, (step, first.clip(max=OFFER_FLOOR + CENT * (step > fleet.min_mw))), (start.clip(min=step), first)
    )
    below = clip_curves(below, -np.inf, start).where(start.notnull())
    return _to_the_top(case, join_curves(below, own))


def _to_the_top(case: Case, curves: xr.Dataset) -> xr.Dataset:
    end, price = (curves[name].isel(block=-1, drop=True) for name in ("to_mw", "to_price"))
    return join_curves(curves, curves_through((end, price), (case.fleet.max_mw.clip(min=end), price)))
