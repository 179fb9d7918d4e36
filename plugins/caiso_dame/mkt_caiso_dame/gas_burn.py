"""Gas-burn nomograms: a limit on the gas that the generators of an area burn in each interval."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Window, faulty_rows, names_where, refuse
from mkt_caiso_dame.clock import in_trading_day, is_complete_day
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, soften_as_transmission
from mkt_caiso_dame.products import MarketOrAudit
from mkt_caiso_dame.settings import DRAFT

# A MW of output burns about 0.01 MMcf an hour. Scaled by 100, the constraint can take the transmission penalty per MW.
GAS_SCALE = 100.0


class GasBurn(Rule):
    """In each interval, the generators of a gas area burn at most that interval's share of the daily limit."""

    id = "caiso_dame.gas_burn"
    clause = f"{DRAFT}, 2"
    formula = r"h \sum_{i \in a} g_i EN_{it} \le \gamma_{at} R_a + S_{at}"
    needs = ("core.dispatch", PricingRun.id)
    reads = ("caiso_gas_areas", "resources.gas_area", "resources.gas_mmcf_per_mwh")
    settings = TRANSMISSION_SETTINGS

    def mkt_carry(self, window: Window) -> None:
        """Take the shares from the whole simulation, since a window may cover only part of a day."""
        if len(window.case.labels("gas_area")):
            intervals = window.case.horizon.intervals
            share = window.whole.derived(_interval_share).sel(interval=intervals + window.offset)
            window.set("caiso_gas_areas", "share", share.assign_coords(interval=intervals))

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_errors(case))
        if case.labels("gas_area").empty:
            return
        if names := names_where(~_in_area(case).any("resource")):
            case.warn(f"No resource is in gas area {names}.")
        if case.array("caiso_gas_areas", "share").isnull().any():
            case.assume("caiso_gas_areas.share = the interval's share of the day's fixed demand")

    def mkt_constraints(self, market: Market) -> None:
        if len(market.case.labels("gas_area")):
            limit = _burn_rate(market) <= _max_burn_rate(market.case)
            market.add_constraints("gas_burn", limit, unit="hundredths of an MMcf an hour")
            soften_as_transmission(market, "gas_burn")

    def mkt_checks(self, audit: Audit) -> None:
        if len((case := audit.case).labels("gas_area")):
            soften_as_transmission(audit, "gas_burn")
            limit = _max_burn_rate(case)
            dual = audit.limit("gas_burn", _burn_rate(audit), upper=limit, where=limit < np.inf)
            audit.hold(up=((dual != 0) & _in_area(case)).any("gas_area"))


def _in_area(case: Case) -> xr.DataArray:
    return xr.DataArray(case.labels("gas_area")) == case.array("resources", "gas_area", None)


def _burn_rate(source: MarketOrAudit) -> Quantity:
    rates = _in_area(source.case) * source.case.array("resources", "gas_mmcf_per_mwh", 0.0)
    return (source["energy"] * (GAS_SCALE * rates)).sum("resource")


def _max_burn_rate(case: Case) -> xr.DataArray:
    daily_limit = case.array("caiso_gas_areas", "daily_limit_mmcf")
    mmcf = _interval_share(case) * daily_limit + case.array("caiso_gas_areas", "scheduled_mmcf", 0.0)
    return mmcf.fillna(np.inf) * GAS_SCALE / case.horizon.hours


def _interval_share(case: Case) -> xr.DataArray:
    """Return each interval's share of the daily limit. Blank shares follow demand; six hours of a day get 6/24."""
    in_day = in_trading_day(case)
    demand = case.demand.clip(min=0).sum("bus") * in_day
    weight = demand.where(demand.any("interval"), 1.0 * in_day)
    of_day = (in_day.sum("interval") * case.horizon.hours / 24).where(~is_complete_day(case), 1.0)
    return case.array("caiso_gas_areas", "share").fillna((weight / weight.sum("interval") * of_day).sum("day"))


def _input_errors(case: Case) -> Iterator[str]:
    rows, areas = case.table("resources"), case.table("caiso_gas_areas")
    if areas.empty and rows["gas_mmcf_per_mwh"].isna().all():
        return
    only_one = rows["gas_area"].isna() != rows["gas_mmcf_per_mwh"].isna()
    yield from faulty_rows(case, "resources", only_one, "gas_mmcf_per_mwh", "give both gas_area and this, or neither.")
    others = rows["gas_area"].notna() & (rows["kind"] != "generator")
    yield from faulty_rows(case, "resources", others, "gas_area", "'{resource}' is not a generator. Leave it blank.")
    unlimited = areas["daily_limit_mmcf"].isna().groupby(areas["gas_area"]).transform("all")
    yield from faulty_rows(case, "caiso_gas_areas", unlimited, "daily_limit_mmcf", "'{gas_area}' needs it (section 2).")
    shares = (case.array("caiso_gas_areas", "share", 0.0) * in_trading_day(case)).sum("interval").max("day")
    too_large = areas["gas_area"].map(shares.to_series()) > 1 + 1e-6
    advice = "the shares of '{gas_area}' add up to more than 1 in a day. Each share is for one interval."
    yield from faulty_rows(case, "caiso_gas_areas", too_large & ~areas["gas_area"].duplicated(), "share", advice)
