"""Market power mitigation (MPM): a trial run, the competitive path assessment, and a second run with mitigated bids."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Clear, Clearing, Rule, Solution, faulty_rows, names_where, refuse, suggest
from mkt_caiso_dame.competitive_paths import TOLERANCE, assess_paths
from mkt_caiso_dame.mitigated_bids import bid_reductions, can_be_mitigated, has_default_bid_curve, mitigate_bids
from mkt_caiso_dame.pricing_run import PricingRun
from mkt_caiso_dame.products import at_resources
from mkt_caiso_dame.settings import DRAFT, caiso_settings, setting_keys

PROXY_COSTS = ("proxy_startup_cost", "proxy_min_load_cost")
COSTS = ("variable_cost", *PROXY_COSTS)


class Mitigation(Rule):
    """Where a non-competitive constraint raises a generator's LMP, its energy and commitment bids are capped."""

    id = "caiso_dame.mitigation"
    clause = f"{DRAFT}, 1.1 and 2"
    formula = (
        r"LMP_i^{competitive} = LMP_i + \sum_{k: RSI_k < 1} SF_{ik} \mu_k < LMP_i \Rightarrow "
        r"ENP_i \leftarrow \min(ENP_i, \max(DEB_i, LMP_i^{competitive}))"
    )
    slots = ("mitigation",)
    before = (PricingRun.id, "offers")
    reads = (
        "caiso_default_bids",
        "caiso_mitigation",
        "caiso_transitions.proxy_cost",
        *(f"resources.{name}" for name in (*COSTS, "net_buyer")),
    )
    settings = setting_keys("mitigation", "reference_bus pivotal_suppliers default_bid_adder commitment_cap")

    def mkt_procedure(self, case: Case, clear: Clear) -> Clearing:
        if len(case.table("caiso_mitigation")):
            return clear(case)
        published = trial = clear(case, name="trial run" if can_be_mitigated(case).any() else None)
        _record_assumptions(trial)
        if not trial.solution.congestion().sizes["row"]:
            return trial
        paths = assess_paths(trial.solution)
        flagged = _flag_resources(trial, paths)
        reductions = bid_reductions(trial.solution.case, flagged["competitive_lmp"])
        if (reductions.to_dataarray() > TOLERANCE).any():
            # `mkt_prepare` mitigates the bids of the resources in this table.
            rows = flagged["competitive_lmp"].to_dataframe(dim_order=["resource", "interval"]).dropna().reset_index()
            published = clear(case.replace(caiso_mitigation=rows), name="mitigated run", mip_start=trial)
        published.solution.market.define("mitigation", _result_tables(paths, flagged.merge(reductions)))
        return published

    def mkt_prepare(self, case: Case) -> Case | None:
        refuse(_input_errors(case))
        has_costs = has_default_bid_curve(case).any("interval")
        for name in COSTS:
            has_costs = has_costs | case.array("resources", name).notnull()
        if names := names_where(has_costs & ~can_be_mitigated(case).any("interval")):
            case.warn(f"{names} cannot be mitigated: only a non-hourly generator with a default energy bid can.")
        if case.table("caiso_mitigation").empty:
            return None
        return mitigate_bids(case, case.array("caiso_mitigation", "competitive_lmp").where(can_be_mitigated(case)))

    def mkt_outputs(self, solution: Solution) -> dict[str, pd.DataFrame]:
        return dict(solution.market.get("mitigation", {}))


def _flag_resources(trial: Clearing, paths: xr.Dataset) -> xr.Dataset:
    """Return the non-competitive `constraints` that raise each LMP, and `competitive_lmp`; NaN if not flagged."""
    case, prices = trial.solution.case, trial.prices
    effect = (-paths["factor"] * paths["shadow_price"]).where(~paths["competitive"], 0).transpose("row", "resource")
    non_competitive = _sum_by_interval(case, effect)
    lmp = at_resources(case, prices.energy + prices.congestion + prices.loss)
    competitive_lmp = (lmp - non_competitive).where((non_competitive > TOLERANCE) & can_be_mitigated(case))
    return xr.Dataset({"constraints": _constraint_names(case, paths, effect), "competitive_lmp": competitive_lmp})


def _sum_by_interval(case: Case, effect: xr.DataArray) -> xr.DataArray:
    """Sum an array over (row, resource) into one over (resource, interval)."""
    total = np.zeros(case.fleet.upper.shape)
    np.add.at(total.T, effect["interval"].to_numpy() - 1, effect.to_numpy())
    return case.fleet.upper.copy(data=total)


def _constraint_names(case: Case, paths: xr.Dataset, effect: xr.DataArray) -> xr.DataArray:
    """Return, over (resource, interval), the constraints with a positive effect, joined by semicolons."""
    names, labels = np.full(case.fleet.upper.shape, "", object), paths["shadow_price"].reset_coords().to_dataframe()
    for row, resource in zip(*np.nonzero(effect.to_numpy() > TOLERANCE), strict=True):
        path = labels.iloc[row]
        cell = resource, path["interval"] - 1
        after = f" after {path['contingency']}" if pd.notna(path["contingency"]) else ""
        names[cell] += f"{'; ' if names[cell] else ''}{path['constraint']} {path['element']}{after}"
    return case.fleet.upper.copy(data=names)


def _result_tables(paths: xr.Dataset, flagged: xr.Dataset) -> dict[str, pd.DataFrame]:
    tests = paths.drop_vars(["factor", "resource"]).reset_coords().to_dataframe()
    tests = tests[["constraint", "element", "contingency", "interval", *map(str, paths.drop_vars("factor"))]]
    tests = tests.astype({"element": "str", "contingency": "str", "pivotal": "str", "competitive": int})
    mitigated = flagged.to_dataframe(["resource", "interval"]).dropna(subset="competitive_lmp")
    return {"caiso_paths": tests.sort_values("interval", kind="stable"), "caiso_mitigated": mitigated.reset_index()}


def _record_assumptions(trial: Clearing) -> None:
    case = trial.solution.case
    applies = can_be_mitigated(case).any()
    if applies and (len(case.labels("link")) or case.table("interface_terms")["resource"].notna().any()):
        case.assume("The limits of DC links, and nomograms' terms on resources, are not tested for competition")
    if case.table("resources")[list(PROXY_COSTS)].notna().to_numpy().any():
        case.assume("Commitment bids are mitigated only behind a constraint that still binds with the unit online")
    if not trial.solution.congestion().sizes["row"]:
        if applies and (abs(trial.prices.congestion) > 1e-3).any():
            case.warn("No bid is mitigated: the active network rule does not state its limits by shift factors.")
        return
    if names := names_where(case.array("resources", "owner").isnull() & (case.fleet.kind == "generator")):
        case.assume(f"In the competitive path assessment, a resource with no owner is a portfolio by itself: {names}")
    if not applies:
        case.assume("No resource has a default energy bid, so no bid is mitigated")


def _input_errors(case: Case) -> Iterator[str]:
    bus, buses = caiso_settings(case).mitigation.reference_bus, case.labels("bus")
    if bus is not None and bus not in buses:
        yield f"Setting caiso_dame.mitigation.reference_bus: there is no bus '{bus}'. {suggest(bus, buses)}"
    if (rows := case.table("caiso_default_bids")).empty:
        return
    in_order, key = rows.reset_index(drop=True).sort_values("up_to_mw"), ["resource", "interval"]
    falls = (in_order.groupby(key, dropna=False)["price"].diff() < 0).sort_index()
    yield from faulty_rows(case, "caiso_default_bids", falls, "price", "the default bid of '{resource}' must not fall.")
    repeated = rows.duplicated([*key, "up_to_mw"])
    yield from faulty_rows(case, "caiso_default_bids", repeated, "up_to_mw", "it is cumulative, and must increase.")
