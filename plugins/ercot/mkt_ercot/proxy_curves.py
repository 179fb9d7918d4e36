"""SCED's proxy energy offer curves, for resources whose own curve is missing or does not span LSL to HSL."""

import numpy as np
import xarray as xr

from mkt.plugin import (
    Case,
    InputError,
    clip_curves,
    curves_through,
    faulty_rows,
    join_curves,
    limit_prices,
    names_where,
)
from mkt_ercot.markets import ScedRule
from mkt_ercot.settings import METHODOLOGY, OFFER_CAP_SETTINGS, OFFER_FLOOR, PROTOCOLS, ercot_settings

CENT = 0.01
RENEWABLE_FUELS = ("wind", "solar", "sun")
RENEWABLE_PRICE_AT_HSL = 1500.0


class ProxyCurves(ScedRule):
    """Every generator gets an offer curve from its low to its high sustained limit (LSL to HSL)."""

    id = "ercot.proxy_curves"
    clause = f"{METHODOLOGY}, 4.2; {PROTOCOLS}, 6.5.7.3"
    formula = r"\text{schedule } S:\ (LSL, -250), (S, -249.99), (S + 1, SWCAP - 0.01), (HSL, SWCAP)"
    before = ("offers", "ercot.two_step_mitigation")
    reads = ("resources.offer_from_mw", "resources.reliability_commitment", "availability.output_schedule_mw")
    settings = (*OFFER_CAP_SETTINGS, "ercot.real_time_offer_cap", "ercot.reliability_floor")

    def mkt_prepare(self, case: Case) -> Case:
        fleet, cap = case.fleet, ercot_settings(case).market_offer_cap
        _check_input(case, schedule := case.array("availability", "output_schedule_mw"))
        generator = (fleet.kind == "generator") & (fleet.max_mw > fleet.min_mw)
        has_curve, has_schedule = fleet.offered_mw > fleet.offer_floor, schedule.notnull()
        partial = (fleet.offered_mw < fleet.max_mw) | (case.array("resources", "offer_from_mw") > fleet.min_mw)
        proxied = case
        for reason, applies, proxy_curve in (
            ("a curve that does not span its range", has_curve & partial & ~has_schedule, _extended_curve),
            ("wind or solar with no curve", ~has_curve & _is_renewable(case) & ~has_schedule, _renewable_curve),
            ("an output schedule", has_schedule, _output_schedule_curve),
        ):
            if names := names_where((where := generator & applies).any("interval")):
                case.assume(f"A proxy curve for {reason} (4.2): {names}")
                proxied = proxied.with_offers(limit_prices(proxy_curve(case), -np.inf, cap), where)
        if (ruc := generator & case.array("resources", "reliability_commitment", False)).any():
            floored = limit_prices(proxied.offers(), min(ercot_settings(case).reliability_floor, cap), np.inf)
            proxied = proxied.with_offers(_extend_to_hsl(proxied, floored), ruc)
        return proxied


def _is_renewable(case: Case) -> xr.DataArray:
    return case.fleet.kind.copy(data=case.table("resources")["fuel"].astype("str").str.lower().isin(RENEWABLE_FUELS))


def _check_input(case: Case, schedule: xr.DataArray) -> None:
    if schedule.isnull().all() and case.array("resources", "offer_from_mw").isnull().all():
        return
    no_hsl = schedule.notnull() & case.fleet.by_interval("max_mw").isnull()
    first_end = case.offers()["to_mw"].isel(block=0).where(case.fleet.offered_mw > 0)
    beyond_first_block = case.array("resources", "offer_from_mw") >= first_end
    problems = [
        *faulty_rows(
            case,
            "resources",
            no_hsl.any("interval"),
            "max_mw",
            "'{resource}' has an output schedule. Give its HSL (4.2).",
        ),
        *faulty_rows(
            case,
            "resources",
            beyond_first_block.any("interval"),
            "offer_from_mw",
            "it must lie within the first block (4.2).",
        ),
    ]
    if problems:
        raise InputError(*problems)


def _curve_from_lsl(case: Case, *points: tuple[xr.DataArray, xr.DataArray | float]) -> xr.Dataset:
    """Return a curve that is at the offer floor up to LSL, and then runs through `points` of (MW, price)."""
    fleet = case.fleet
    return curves_through((fleet.offer_floor, OFFER_FLOOR), (fleet.min_mw, OFFER_FLOOR), *points)


def _output_schedule_curve(case: Case) -> xr.Dataset:
    lsl, hsl, cap = case.fleet.min_mw, case.fleet.max_mw, ercot_settings(case).market_offer_cap
    mw = case.array("availability", "output_schedule_mw").clip(lsl, hsl)
    return _curve_from_lsl(case, (mw, OFFER_FLOOR + CENT), (mw + 1, cap - CENT), (hsl.clip(min=mw + 1), cap))


def _renewable_curve(case: Case) -> xr.Dataset:
    lsl, hsl = case.fleet.min_mw, case.fleet.max_mw
    return _curve_from_lsl(case, ((hsl - 1).clip(min=lsl), OFFER_FLOOR + CENT), (hsl, RENEWABLE_PRICE_AT_HSL))


def _extended_curve(case: Case) -> xr.Dataset:
    """Below its first point a curve drops to the floor within a MW; above its last it stays flat."""
    fleet, offered = case.fleet, case.offers()
    start, first = case.array("resources", "offer_from_mw"), offered["from_price"].isel(block=0, drop=True)
    own = offered.assign(from_mw=offered["from_mw"].clip(min=start.fillna(-np.inf)))
    step = (start - 1).clip(min=fleet.min_mw)
    below = _curve_from_lsl(
        case, (step, first.clip(max=OFFER_FLOOR + CENT * (step > fleet.min_mw))), (start.clip(min=step), first)
    )
    below = clip_curves(below, -np.inf, start).where(start.notnull())
    return _extend_to_hsl(case, join_curves(below, own))


def _extend_to_hsl(case: Case, curves: xr.Dataset) -> xr.Dataset:
    """Extend curves to HSL at their last price."""
    end, price = (curves[name].isel(block=-1, drop=True) for name in ("to_mw", "to_price"))
    return join_curves(curves, curves_through((end, price), (case.fleet.max_mw.clip(min=end), price)))
