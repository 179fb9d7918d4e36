"""Interface limits and nomograms: limits on weighted sums of flows and outputs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, Solution, faulty_rows, refuse

TERMS = ("branch", "link", "resource", "bus")


class Interfaces(Rule):
    """An interface or nomogram, a weighted sum of flows and injections, stays within its limits.

    The weights a of interface i apply to branch flows F, DC link flows f, resources' output p, and buses' net injection
    without losses and DC links, m. F is written with shift factors, as in `core.network`, so the dual enters the LMPs.
    """

    id = "core.interfaces"
    clause = "mkt's own convention, interfaces and nomograms"
    formula = (
        r"I^{\min}_{it} \le \sum_l a_{il} F_{lt} + \sum_k a_{ik} f_{kt} "
        r"+ \sum_r a_{ir} p_{rt} + \sum_b a_{ib} m_{bt} \le I^{\max}_{it}"
    )
    slots = ("interfaces",)
    needs = ("core.dispatch", "balance")
    reads = ("interfaces", "interface_terms")
    rows = ("interface",)

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_problems(case))

    def mkt_constraints(self, market: Market) -> None:
        case, grid = market.case, Grid.of(market.case)
        if case.labels("interface").empty:
            return
        direct_terms = (market["energy"] * _weights(case, "resource")).sum("resource")
        if (links := market.get("link_flow")) is not None:
            direct_terms = direct_terms + (links * _weights(case, "link")).sum("link")
        on_branches = _weights(case, "branch")
        lower, upper = (limit - (on_branches * grid.phase_shifter_flow).sum("branch") for limit in _limits(case))
        factors, local = grid.weighted_factors(on_branches), _weights(case, "bus")
        market.injection.limit("interface", factors, lower=lower, upper=upper, plus=direct_terms, local=local)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("interface").empty:
            return {}
        links = 0.0 if solution.market.get("link_flow") is None else solution.value("link_flow")
        mw = _interface_flows(case, solution, solution.value("energy"), links)
        limits = {name: case.array("interfaces", name) for name in ("min_mw", "max_mw")}
        return {"interfaces": xr.Dataset({"mw": mw, **limits})}

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        if case.labels("interface").empty:
            return
        mw = _interface_flows(case, audit, audit.energy, audit.named.get("link_flow", 0.0))
        audit.equal("interface", "interfaces.csv's mw", audit.table("interfaces", "mw", ["interface", "interval"]), mw)
        lower, upper = _limits(case)
        duals = audit.limit("interface", mw, lower=lower, upper=upper)
        audit.parts["congestion"] += Grid.of(case).weighted_factors((duals * _weights(case, "branch")).sum("interface"))
        audit.parts["congestion"] += (local := (duals * _weights(case, "bus")).sum("interface"))
        audit.local_price = audit.local_price + local
        # A resource that is a term of a binding interface is worth less, or more, than the LMP at its bus.
        constrained = abs(duals * _weights(case, "resource")).sum("interface") > 0
        audit.hold(up=constrained, down=constrained)


def _input_problems(case: Case) -> Iterator[str]:
    terms, limits = case.table("interface_terms"), case.table("interfaces")
    names_one = terms[list(TERMS)].notna().sum(axis=1) == 1
    yield from faulty_rows(
        case, "interface_terms", ~names_one, "branch", "name exactly one of branch, link, resource and bus."
    )
    has_no_terms = ~limits["interface"].isin(terms["interface"])
    yield from faulty_rows(
        case, "interfaces", has_no_terms, "interface", "'{interface}' has no rows in interface_terms. Add them."
    )
    yield from faulty_rows(case, "interfaces", limits["min_mw"] > limits["max_mw"], "max_mw", "it is below min_mw.")


def _weights(case: Case, term: str) -> xr.DataArray:
    """Return the weights over (interface, `term`), where `term` is one of `TERMS`."""
    rows, indexes = case.table("interface_terms").dropna(subset=term), [case.labels("interface"), case.labels(term)]
    weights = np.zeros([len(index) for index in indexes])
    np.add.at(weights, tuple(index.get_indexer(pd.Index(rows[index.name])) for index in indexes), rows["weight"])
    return xr.DataArray(weights, coords=indexes)


def _limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    return case.array("interfaces", "min_mw", -np.inf), case.array("interfaces", "max_mw", np.inf)


def _interface_flows(
    case: Case, outcome: Solution | Audit, energy: xr.DataArray, links: xr.DataArray | float
) -> xr.DataArray:
    total = (_weights(case, "branch") * Grid.of(case).flows(outcome.injection)).sum("branch")
    total = total + (_weights(case, "resource") * energy).sum("resource")
    total = total + (_weights(case, "bus") * (outcome.injection - outcome.loss_and_hvdc)).sum("bus")
    return total + (_weights(case, "link") * links).sum("link")
