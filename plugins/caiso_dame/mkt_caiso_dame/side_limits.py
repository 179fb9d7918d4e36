"""Limits on groups of generators: the gas that they burn, and the capacity that they keep on."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Market, Quantity, Rule, Window, faulty_rows, names_where, refuse
from mkt_caiso_dame.hours import trading_days
from mkt_caiso_dame.pricing_run import TRANSMISSION_SETTINGS, PricingRun, relax_limits
from mkt_caiso_dame.products import Source
from mkt_caiso_dame.settings import DRAFT

# In hundredths of an MMcf, a MW of output burns about 1 an hour, so that the penalties on MW fit these rows too.
GAS_SCALE = 100.0


class GasBurn(Rule):
    """In each interval, the generators of a gas area burn no more than its part of their daily limit."""

    id = "caiso_dame.gas_burn"
    clause = f"{DRAFT}, 2"
    formula = r"h \sum_{i \in a} g_i EN_{it} \le \gamma_{at} R_a + S_{at}"
    needs = ("core.dispatch", PricingRun.id)
    reads = ("caiso_gas_areas", "resources.gas_area", "resources.gas_mmcf_per_mwh")
    settings = TRANSMISSION_SETTINGS

    def mkt_carry(self, window: Window) -> None:
        """An interval's share is of its whole day, which a window may hold only part of."""
        if len(window.case.labels("gas_area")):
            intervals = window.case.horizon.intervals
            share = window.whole.derived(_share).sel(interval=intervals + window.offset)
            window.set("caiso_gas_areas", "share", share.assign_coords(interval=intervals))

    def mkt_prepare(self, case: Case) -> None:
        refuse(_gas_problems(case))
        if case.labels("gas_area").empty:
            return
        if names := names_where(~_burners(case).any("resource")):
            case.warn(f"No resource is in gas area {names}.")
        if case.array("caiso_gas_areas", "share").isnull().any():
            case.assume("caiso_gas_areas.share = the interval's part of the day's fixed demand")

    def mkt_constraints(self, market: Market) -> None:
        if len(market.case.labels("gas_area")):
            market.add_constraints(
                "gas_burn", _burn(market) <= _allowance(market.case), unit="hundredths of an MMcf an hour"
            )
            relax_limits(market, "gas_burn")

    def mkt_checks(self, audit: Audit) -> None:
        if len((case := audit.case).labels("gas_area")):
            relax_limits(audit, "gas_burn")
            priced = audit.limit("gas_burn", _burn(audit), upper=_allowance(case), where=_allowance(case) < np.inf) != 0
            audit.hold(up=(priced & _burners(case)).any("gas_area"))


def _burners(case: Case) -> xr.DataArray:
    return xr.DataArray(case.labels("gas_area")) == case.array("resources", "gas_area", None)


def _burn(source: Source) -> Quantity:
    rates = _burners(source.case) * source.case.array("resources", "gas_mmcf_per_mwh", 0.0)
    return (source["energy"] * (GAS_SCALE * rates)).sum("resource")


def _share(case: Case) -> xr.DataArray:
    inside, whole = trading_days(case)
    demand = case.demand.clip(min=0).sum("bus") * inside
    weight = demand.where(demand.any("interval"), 1.0 * inside)
    of_day = (inside.sum("interval") * case.horizon.hours / 24).where(~whole, 1.0)
    return case.array("caiso_gas_areas", "share").fillna((weight / weight.sum("interval") * of_day).sum("day"))


def _allowance(case: Case) -> xr.DataArray:
    mmcf = _share(case) * case.array("caiso_gas_areas", "daily_limit_mmcf") + case.array(
        "caiso_gas_areas", "scheduled_mmcf", 0.0
    )
    return mmcf.fillna(np.inf) * GAS_SCALE / case.horizon.hours


def _gas_problems(case: Case) -> Iterator[str]:
    rows, areas = case.table("resources"), case.table("caiso_gas_areas")
    if areas.empty and rows["gas_mmcf_per_mwh"].isna().all():
        return
    half = rows["gas_area"].isna() != rows["gas_mmcf_per_mwh"].isna()
    yield from faulty_rows(case, "resources", half, "gas_mmcf_per_mwh", "give both gas_area and this, or neither.")
    others = rows["gas_area"].notna() & (rows["kind"] != "generator")
    yield from faulty_rows(case, "resources", others, "gas_area", "'{resource}' is no generator. Leave it blank.")
    unlimited = areas["daily_limit_mmcf"].isna().groupby(areas["gas_area"]).transform("all")
    yield from faulty_rows(case, "caiso_gas_areas", unlimited, "daily_limit_mmcf", "'{gas_area}' needs it (section 2).")
    shares = (
        (case.array("caiso_gas_areas", "share", 0.0) * trading_days(case)[0]).sum("interval").max("day").to_series()
    )
    over = areas["gas_area"].map(shares) > 1 + 1e-6
    advice = "the shares of '{gas_area}' add up to more than 1 in a day. Each is one interval's."
    yield from faulty_rows(case, "caiso_gas_areas", over & ~areas["gas_area"].duplicated(), "share", advice)


class MinimumOnline(Rule):
    """A group keeps enough effective capacity on. That is a matter of statuses, so it sets no price."""

    id = "caiso_dame.minimum_online"
    clause = f"{DRAFT}, 2"
    formula = r"\sum_{i \in g} e_{gi}\, UOL_{it}\, u_{it} \ge MOC_{gt}"
    needs = ("commitment", PricingRun.id)
    reads = ("caiso_online_groups", "caiso_online_members")
    settings = TRANSMISSION_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        rows = case.table("caiso_online_groups")
        bare = ~rows["online_group"].isin(case.table("caiso_online_members")["online_group"])
        advice = "'{online_group}' has no rows in caiso_online_members (section 2). Add them."
        refuse(faulty_rows(case, "caiso_online_groups", bare, "online_group", advice))

    def mkt_constraints(self, market: Market) -> None:
        if (need := market.case.array("caiso_online_groups", "mw", 0.0)).any():
            market.add_constraints("minimum_online", _online_capacity(market) >= need, where=need > 0)
            relax_limits(market, "minimum_online")

    def mkt_checks(self, audit: Audit) -> None:
        if (need := audit.case.array("caiso_online_groups", "mw", 0.0)).any():
            relax_limits(audit, "minimum_online")
            audit.limit("minimum_online", _online_capacity(audit), lower=need, where=need > 0)


def _online_capacity(source: Source) -> Quantity:
    weight = source.case.array("caiso_online_members", "effectiveness", 0.0) * source.case.fleet.max_mw
    return (source["on"] * weight).sum("resource")
