"""Limits on weighted sums of flows and outputs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, Solution, faulty_rows, refuse

TERMS = ("branch", "link", "resource", "bus")


class Interfaces(Rule):
    """A weighted sum of branch flows, DC link flows and injections stays within its limits."""

    id = "core.interfaces"
    formula = (
        r"\underline I_{it} \le \sum_l w_{il} F_{lt} + \sum_k w_{ik} f_{kt} "
        r"+ \sum_r w_{ir} p_{rt} + \sum_b w_{ib} n_{bt} \le \bar I_{it}"
    )
    slots = ("interfaces",)
    needs = ("core.dispatch", "balance")
    reads = ("interfaces", "interface_terms")
    rows = ("interface",)

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))

    def mkt_constraints(self, market: Market) -> None:
        case, grid = market.case, Grid.of(market.case)
        if case.labels("interface").empty:
            return
        others = (market["energy"] * _weights(case, "resource")).sum("resource")
        if (links := market.get("link_flow")) is not None:
            others = others + (links * _weights(case, "link")).sum("link")
        on_branches = _weights(case, "branch")
        lower, upper = (limit - (on_branches * grid.phase_shifter_flow).sum("branch") for limit in _limits(case))
        factors, local = grid.weighted_factors(on_branches), _weights(case, "bus")
        market.injection.limit("interface", factors, lower=lower, upper=upper, plus=others, local=local)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("interface").empty:
            return {}
        links = 0.0 if solution.market.get("link_flow") is None else solution.value("link_flow")
        mw = _sums(case, solution, solution.value("energy"), links)
        limits = {name: case.array("interfaces", name) for name in ("min_mw", "max_mw")}
        return {"interfaces": xr.Dataset({"mw": mw, **limits})}

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        if case.labels("interface").empty:
            return
        mw = _sums(case, audit, audit.energy, audit.named.get("link_flow", 0.0))
        audit.equal("interface", "interfaces.csv's mw", audit.table("interfaces", "mw", ["interface", "interval"]), mw)
        lower, upper = _limits(case)
        duals = audit.limit("interface", mw, lower=lower, upper=upper)
        audit.parts["congestion"] += Grid.of(case).weighted_factors((duals * _weights(case, "branch")).sum("interface"))
        audit.parts["congestion"] += (local := (duals * _weights(case, "bus")).sum("interface"))
        audit.local_price = audit.local_price + local
        # A resource that is a term of a binding interface is worth less, or more, than the price at its bus.
        own = abs(duals * _weights(case, "resource")).sum("interface") > 0
        audit.hold(up=own, down=own)


def _problems(case: Case) -> Iterator[str]:
    terms, limits = case.table("interface_terms"), case.table("interfaces")
    one = terms[list(TERMS)].notna().sum(axis=1) == 1
    yield from faulty_rows(
        case, "interface_terms", ~one, "branch", "name exactly one of branch, link, resource and bus."
    )
    bare = ~limits["interface"].isin(terms["interface"])
    yield from faulty_rows(
        case, "interfaces", bare, "interface", "'{interface}' has no rows in interface_terms. Add them."
    )
    yield from faulty_rows(case, "interfaces", limits["min_mw"] > limits["max_mw"], "max_mw", "it is below min_mw.")


def _weights(case: Case, term: str) -> xr.DataArray:
    rows, indexes = case.table("interface_terms").dropna(subset=term), [case.labels("interface"), case.labels(term)]
    weights = np.zeros([len(index) for index in indexes])
    np.add.at(weights, tuple(index.get_indexer(pd.Index(rows[index.name])) for index in indexes), rows["weight"])
    return xr.DataArray(weights, coords=indexes)


def _limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    return case.array("interfaces", "min_mw", -np.inf), case.array("interfaces", "max_mw", np.inf)


def _sums(case: Case, outcome: Solution | Audit, energy: xr.DataArray, links: xr.DataArray | float) -> xr.DataArray:
    total = (_weights(case, "branch") * Grid.of(case).flows(outcome.injection)).sum("branch")
    total = total + (_weights(case, "resource") * energy).sum("resource")
    total = total + (_weights(case, "bus") * (outcome.injection - outcome.loss_and_hvdc)).sum("bus")
    return total + (_weights(case, "link") * links).sum("link")
