"""Mitigated bids: energy capped at max(default energy bid, competitive LMP), and commitment costs near proxy costs.

`competitive_lmp` is over (resource, interval), and NaN where the resource is not flagged for mitigation.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Case, clip_curves, join_curves, limit_prices, overriding
from mkt_caiso_dame.hourly import is_hourly
from mkt_caiso_dame.multi_stage_plants import Plants
from mkt_caiso_dame.settings import caiso_settings


def has_default_bid_curve(case: Case) -> xr.DataArray:
    """Return where `caiso_default_bids` gives a curve."""
    return case.array("caiso_default_bids", "price").notnull()


def can_be_mitigated(case: Case) -> xr.DataArray:
    """Return where a resource is a generator that is not hourly and has a default energy bid (DEB)."""
    has_default_bid = has_default_bid_curve(case) | case.array("resources", "variable_cost").notnull()
    return has_default_bid & (case.fleet.kind == "generator") & ~is_hourly(case)


def mitigate_bids(case: Case, competitive_lmp: xr.DataArray) -> Case:
    """Return the case with the flagged resources' energy bids and commitment costs capped."""
    segments = [limit_prices(offers, -np.inf, cap) for offers, cap in _energy_bid_caps(case, competitive_lmp)]
    case = case.with_offers(join_curves(*segments), bid_reductions(case, competitive_lmp)["energy_cut"] > 0)
    min_load, startup, transition = _commitment_cost_caps(case, competitive_lmp.notnull())
    resources, tiers, transitions = (case.table(name) for name in ("resources", "startup_costs", "caiso_transitions"))
    lowered = min_load.where(case.fleet.by_interval("min_load_cost") > min_load)
    return case.replace(
        availability=overriding(case.table("availability"), xr.Dataset({"min_load_cost": lowered})),
        resources=resources.assign(startup_cost=np.minimum(resources["startup_cost"], startup.to_numpy())),
        startup_costs=tiers.assign(cost=np.minimum(tiers["cost"], startup.to_series()[tiers["resource"]].to_numpy())),
        caiso_transitions=transitions.assign(cost=np.minimum(transitions["cost"], transition.to_numpy())),
    )


def bid_reductions(case: Case, competitive_lmp: xr.DataArray) -> xr.Dataset:
    """Return the largest reduction in each kind of bid, over (resource, interval)."""
    above_cap = [
        (offers["to_price"] - cap).where(offers["to_mw"] > offers["from_mw"], 0).max("block")
        for offers, cap in _energy_bid_caps(case, competitive_lmp)
    ]
    min_load, startup, transition = _commitment_cost_caps(case, competitive_lmp.notnull())
    coldest = case.table("startup_costs").groupby("resource")["cost"].max().reindex(case.labels("resource"))
    startup_cut = (case.array("resources", "startup_cost").fillna(coldest.to_numpy()) - startup).fillna(0)
    plants = Plants.of(case)
    transition_cut = (plants.column("cost") - transition).fillna(0).clip(min=0) * plants.enters
    reductions = {
        "energy_cut": xr.concat(above_cap, "piece").max("piece"),
        "min_load_cut": case.fleet.by_interval("min_load_cost") - min_load,
        "startup_cut": startup_cut.clip(min=transition_cut.to_numpy().max(axis=0, initial=0)),
    }
    return xr.Dataset(reductions).fillna(0).clip(min=0).where(competitive_lmp.notnull(), 0)


def _energy_bid_caps(case: Case, competitive_lmp: xr.DataArray) -> Iterator[tuple[xr.Dataset, xr.DataArray]]:
    """Yield, for each block of the default energy bids, the offers in its MW range and their cap."""
    bids, cost = case.curves("caiso_default_bids"), case.array("resources", "variable_cost")
    from_cost = cost + abs(cost) * caiso_settings(case).mitigation.default_bid_adder
    cap = bids["to_price"].where(has_default_bid_curve(case), from_cost).clip(min=competitive_lmp).fillna(np.inf)
    start = bids["from_mw"].where(bids["block"] > 1, -np.inf)
    end = bids["to_mw"].where(bids["block"] < bids.sizes["block"], np.inf)
    for block in bids["block"].to_numpy():
        from_mw, to_mw, price = (part.sel(block=block, drop=True) for part in (start, end, cap))
        yield clip_curves(case.offers(), from_mw, to_mw), price


def _commitment_cost_caps(case: Case, flagged: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return the caps on minimum load, start-up and transition costs. The last two apply to the whole horizon."""
    ever_flagged, plants = flagged.any("interval"), Plants.of(case)

    def cap(proxy_cost: xr.DataArray, where: xr.DataArray) -> xr.DataArray:
        return (proxy_cost * caiso_settings(case).mitigation.commitment_cap).where(where).fillna(np.inf)

    return (
        cap(case.array("resources", "proxy_min_load_cost"), flagged),
        cap(case.array("resources", "proxy_startup_cost"), ever_flagged),
        cap(plants.column("proxy_cost"), (plants.enters & ever_flagged).any("resource")),
    )
