"""Limits on weighted sums of flows and outputs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Grid, InputError, Market, Rule, Solution, faulty_rows

TERMS = ("branch", "link", "resource", "bus")
OPTIONAL = ("link_flow", "line_losses_at_bus")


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
        if problems := list(_problems(case)):
            raise InputError(*problems)

    def mkt_constraints(self, market: Market) -> None:
        case, grid = market.case, Grid.of(market.case)
        if case.labels("interface").empty:
            return
        others = (market["energy"] * _weights(case, "resource")).sum("resource")
        if (links := market.get("link_flow")) is not None:
            others = others + (links * _weights(case, "link")).sum("link")
        if (lost := market.get("line_losses_at_bus")) is not None and case.table("interface_terms")[
            "bus"
        ].notna().any():
            others = others + (lost * _weights(case, "bus")).sum("bus")
        on_branches = _weights(case, "branch")
        lower, upper = (limit - (on_branches * grid.circulating).sum("branch") for limit in _limits(case))
        factors = grid.weighted_factors(on_branches) + _weights(case, "bus")
        market.injection.limit("interface", factors, lower=lower, upper=upper, plus=others)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        case = solution.case
        if case.labels("interface").empty:
            return {}
        named = {name: solution.value(name) for name in OPTIONAL if solution.market.get(name) is not None}
        mw = _sums(case, solution.injection, solution.value("energy"), named)
        limits = {name: case.array("interfaces", name) for name in ("min_mw", "max_mw")}
        return {"interfaces": xr.Dataset({"mw": mw, **limits})}

    def mkt_checks(self, audit: Audit) -> None:
        case = audit.case
        if case.labels("interface").empty:
            return
        mw = _sums(case, audit.injection, audit.energy, audit.named)
        audit.equal("interface", "interfaces.csv's mw", audit.table("interfaces", "mw", ["interface", "interval"]), mw)
        lower, upper = _limits(case)
        duals = audit.limit("interface", mw, lower=lower, upper=upper)
        audit.parts["congestion"] += Grid.of(case).weighted_factors((duals * _weights(case, "branch")).sum("interface"))
        audit.parts["congestion"] += (duals * _weights(case, "bus")).sum("interface")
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


def _sums(case: Case, injection: xr.DataArray, energy: xr.DataArray, named: Mapping[str, Any]) -> xr.DataArray:
    total = (_weights(case, "branch") * Grid.of(case).flows(injection)).sum("branch")
    total = total + (_weights(case, "resource") * energy).sum("resource")
    total = total + (_weights(case, "bus") * (injection + named.get("line_losses_at_bus", 0.0))).sum("bus")
    on_links: xr.DataArray = (_weights(case, "link") * named.get("link_flow", 0.0)).sum("link")
    return total + on_links
