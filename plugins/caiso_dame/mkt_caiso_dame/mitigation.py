"""Market power mitigation: a trial run, the test of its constraints, and the bids that replace those with power."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Case,
    Clear,
    Clearing,
    Rule,
    Solution,
    clip_curves,
    faulty_rows,
    join_curves,
    limit_prices,
    names_where,
    overriding,
    refuse,
    suggest,
)
from mkt_caiso_dame.competition import NOISE, assess
from mkt_caiso_dame.hours import hourly
from mkt_caiso_dame.plants import Plants
from mkt_caiso_dame.pricing_run import PricingRun
from mkt_caiso_dame.settings import DRAFT, caiso, keys

COSTS = ("variable_cost", "proxy_startup_cost", "proxy_min_load_cost")


class Mitigation(Rule):
    """Where a constraint that is not competitive raises a generator's price, its bids are capped near its costs."""

    id = "caiso_dame.mitigation"
    clause = f"{DRAFT}, 1.1 and 2"
    formula = r"RSI_k < 1,\ SF_{ik} < 0 \Rightarrow ENP_i \leftarrow \min(ENP_i, \max(DEB_i, LMP_i^{competitive}))"
    slots = ("mitigation",)
    before = (PricingRun.id, "offers")
    reads = (
        "caiso_default_bids",
        "caiso_mitigation",
        "caiso_transitions.proxy_cost",
        *(f"resources.{name}" for name in (*COSTS, "net_buyer")),
    )
    settings = keys("mitigation", "reference_bus pivotal_suppliers default_bid_adder commitment_cap")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        if len(case.table("caiso_mitigation")):
            return clear(case)
        published = trial = clear(case, name="trial run" if _exposed(case).any() else None)
        paths = _tested(trial)
        if paths is None:
            return trial
        flagged = _flagged(trial, paths)
        cuts = _cuts(trial.solution.case, flagged["competitive_lmp"])
        if (cuts.to_dataarray() > NOISE).any():
            handed = flagged["competitive_lmp"].to_dataframe(dim_order=["resource", "interval"]).dropna().reset_index()
            published = clear(case.replace(caiso_mitigation=handed), name="mitigated run", mip_start=trial)
        mitigated = flagged.merge(cuts).to_dataframe(["resource", "interval"]).dropna(subset="competitive_lmp")
        tests = paths.drop_vars(["factor", "resource"]).reset_coords().to_dataframe()
        tests = tests[["constraint", "element", "contingency", "interval", *map(str, paths.drop_vars("factor"))]]
        tests = tests.astype({"element": "str", "contingency": "str", "pivotal": "str", "competitive": int})
        tables = {
            "caiso_paths": tests.sort_values("interval", kind="stable"),
            "caiso_mitigated": mitigated.reset_index(),
        }
        published.solution.market.define("mitigation", tables)
        return published

    def mkt_prepare(self, case: Case) -> Case | None:
        refuse(_problems(case))
        given = sum(1 * case.array("resources", name).notnull() for name in COSTS) + 1 * _has_curve(case).any(
            "interval"
        )
        if names := names_where((xr.DataArray(given) > 0) & ~_exposed(case).any("interval")):
            case.warn(f"{names} cannot be mitigated: that takes a generator, not hourly, with a default energy bid.")
        if case.table("caiso_mitigation").empty:
            return None
        competitive = case.array("caiso_mitigation", "competitive_lmp").where(_exposed(case))
        pieces = [limit_prices(offers, -np.inf, cap) for offers, cap in _capped_pieces(case, competitive)]
        case = case.with_offers(join_curves(*pieces), _cuts(case, competitive)["energy_cut"] > 0)
        return case.replace(**_commitment_tables(case, competitive.notnull()))

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        return dict(solution.market.get("mitigation", {}))


def _tested(trial: Clearing) -> xr.Dataset | None:
    """Return the tests of the trial's constraints, if any binds."""
    case = trial.solution.case
    terms = case.table("interface_terms")
    if _exposed(case).any() and (len(case.labels("link")) or terms["resource"].notna().any()):
        case.assume("The limits of DC links, and nomograms' terms on resources, are not tested for competition")
    if case.table("resources")[list(COSTS[1:])].notna().to_numpy().any():
        case.assume("Commitment bids are mitigated only behind a constraint that still binds with the unit on")
    if not trial.solution.congestion().sizes["row"]:
        if (abs(trial.prices.congestion) > 1e-3).any() and _exposed(case).any():
            case.warn("Nobody is mitigated: the active network rule does not state its limits by shift factors.")
        return None
    if names := names_where(case.array("resources", "owner").isnull() & (case.fleet.kind == "generator")):
        case.assume(f"In the competitive test, a resource with no owner is its own: {names}")
    if not _exposed(case).any():
        case.assume("No resource has a default energy bid, so nobody is mitigated")
    return assess(trial.solution)


def _flagged(trial: Clearing, paths: xr.Dataset) -> xr.Dataset:
    """Return, where a resource is flagged, the constraints that raise its price, and its price without them."""
    case, prices = trial.solution.case, trial.prices
    effect = (-paths["factor"] * paths["shadow_price"]).where(~paths["competitive"], 0).transpose("row", "resource")
    rise, causes = np.zeros(case.fleet.upper.shape), np.full(case.fleet.upper.shape, "", object)
    np.add.at(rise.T, paths["interval"].to_numpy() - 1, effect.to_numpy())
    labels = paths["shadow_price"].reset_coords().to_dataframe()
    for row, resource in zip(*np.nonzero(effect.to_numpy() > NOISE), strict=True):
        path = labels.iloc[row]
        name = f"{path['constraint']} {path['element']}" + (
            f" after {path['contingency']}" if pd.notna(path["contingency"]) else ""
        )
        causes[resource, path["interval"] - 1] += f"; {name}"
    lmp = (prices.energy + prices.congestion + prices.loss).sel(bus=case.fleet.bus).drop_vars("bus")
    like = case.fleet.upper
    competitive = (lmp - like.copy(data=rise)).where(like.copy(data=rise > NOISE) & _exposed(case))
    names = np.array([cause.removeprefix("; ") for cause in causes.ravel()], object).reshape(causes.shape)
    return xr.Dataset({"constraints": like.copy(data=names), "competitive_lmp": competitive})


def _has_curve(case: Case) -> xr.DataArray:
    return case.array("caiso_default_bids", "price").notnull()


def _exposed(case: Case) -> xr.DataArray:
    """Where a resource can be mitigated."""
    has_bid = _has_curve(case) | case.array("resources", "variable_cost").notnull()
    return has_bid & (case.fleet.kind == "generator") & ~hourly(case)


def _capped_pieces(case: Case, competitive: xr.DataArray) -> Iterator[tuple[xr.Dataset, xr.DataArray]]:
    """Yield the offers under each block of the default bids, and their cap there."""
    bids, cost = case.curves("caiso_default_bids"), case.array("resources", "variable_cost")
    price = bids["to_price"].where(_has_curve(case), cost + abs(cost) * caiso(case).mitigation.default_bid_adder)
    cap = price.clip(min=competitive).fillna(np.inf)
    start = bids["from_mw"].where(bids["block"] > 1, -np.inf)
    end = bids["to_mw"].where(bids["block"] < bids.sizes["block"], np.inf)
    for block in bids["block"].to_numpy():
        low, high, own = (part.sel(block=block, drop=True) for part in (start, end, cap))
        yield clip_curves(case.offers(), low, high), own


def _commitment_cap(case: Case, proxy: xr.DataArray, flagged: xr.DataArray) -> xr.DataArray:
    return (proxy * caiso(case).mitigation.commitment_cap).where(flagged).fillna(np.inf)


def _caps(case: Case, flagged: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return the caps on minimum load costs, on start-up costs, and on the costs of transitions."""
    ever, plants = flagged.any("interval"), Plants.of(case)
    return (
        _commitment_cap(case, case.array("resources", "proxy_min_load_cost"), flagged),
        _commitment_cap(case, case.array("resources", "proxy_startup_cost"), ever),
        _commitment_cap(case, plants.column("proxy_cost"), (plants.enters & ever).any("resource")),
    )


def _cuts(case: Case, competitive: xr.DataArray) -> xr.Dataset:
    """Return the most by which each bid falls, over (resource, interval)."""
    above = [
        (offers["to_price"] - cap).where(offers["to_mw"] > offers["from_mw"], 0).max("block")
        for offers, cap in _capped_pieces(case, competitive)
    ]
    at_minimum, start, transition = _caps(case, competitive.notnull())
    tiers = case.table("startup_costs").groupby("resource")["cost"].max().reindex(case.labels("resource"))
    plants = Plants.of(case)
    entering = (
        ((plants.column("cost") - transition).fillna(0).clip(min=0) * plants.enters).to_numpy().max(axis=0, initial=0)
    )
    cuts = {
        "energy_cut": xr.concat(above, "piece").max("piece"),
        "min_load_cut": case.fleet.by_interval("min_load_cost") - at_minimum,
        "startup_cut": (case.array("resources", "startup_cost").fillna(tiers.to_numpy()) - start)
        .fillna(0)
        .clip(min=entering),
    }
    return xr.Dataset(cuts).fillna(0).clip(min=0).where(competitive.notnull(), 0)


def _commitment_tables(case: Case, flagged: xr.DataArray) -> dict[str, Any]:
    at_minimum, start, transition = _caps(case, flagged)
    resources, tiers, moves = (case.table(name) for name in ("resources", "startup_costs", "caiso_transitions"))
    lowered = at_minimum.where(case.fleet.by_interval("min_load_cost") > at_minimum)
    return {
        "availability": overriding(case.table("availability"), xr.Dataset({"min_load_cost": lowered})),
        "resources": resources.assign(startup_cost=np.minimum(resources["startup_cost"], start.to_numpy())),
        "startup_costs": tiers.assign(cost=np.minimum(tiers["cost"], start.to_series()[tiers["resource"]].to_numpy())),
        "caiso_transitions": moves.assign(cost=np.minimum(moves["cost"], transition.to_numpy())),
    }


def _problems(case: Case) -> Iterator[str]:
    bus, buses = caiso(case).mitigation.reference_bus, case.labels("bus")
    if bus is not None and bus not in buses:
        yield f"Setting caiso_dame.mitigation.reference_bus: there is no bus '{bus}'. {suggest(bus, buses)}"
    if (rows := case.table("caiso_default_bids")).empty:
        return
    in_order, key = rows.reset_index(drop=True).sort_values("up_to_mw"), ["resource", "interval"]
    falls = (in_order.groupby(key, dropna=False)["price"].diff() < 0).sort_index()
    yield from faulty_rows(case, "caiso_default_bids", falls, "price", "the default bid of '{resource}' must not fall.")
    repeated = rows.duplicated([*key, "up_to_mw"])
    yield from faulty_rows(case, "caiso_default_bids", repeated, "up_to_mw", "it is a running total, and must rise.")
