"""Net injection at each bus, and the power balance of each island."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Grid, Market, Rule, names_where


class Dispatch(Rule):
    """The net injection at a bus is the output of its resources less its fixed demand.

    n is net injection and D fixed demand. p is a resource's output, negative for a withdrawal. Its bounds Pmin and Pmax
    widen to include 0 for a resource that can be off, and C is `output_cap_mw`. Other rules add their own terms to n.
    """

    id = "core.dispatch"
    clause = "mkt's own convention, net injection"
    formula = r"n_{bt} = \sum_{r \in b} p_{rt} - D_{bt},\quad P^{\min}_{rt} \le p_{rt} \le \min(P^{\max}_{rt}, C_{rt})"
    reads = (
        "demand.mw",
        "resources.min_mw",
        "resources.max_mw",
        *(f"availability.{name}" for name in ("min_mw", "max_mw", "output_cap_mw")),
    )

    def mkt_prepare(self, case: Case) -> None:
        if case.table("demand")["mw"].isna().all() and (case.fleet.sign.values > 0).all():
            case.warn("The case has no demand.")

    def mkt_variables(self, market: Market) -> None:
        fleet = market.case.fleet
        lower = fleet.lower.where(~fleet.committable, fleet.lower.clip(max=0))
        upper = fleet.upper.where(~fleet.committable, fleet.upper.clip(min=0))
        market.injection.add(market.add_variables("energy", lower, upper.clip(max=_output_cap(market.case))))
        market.injection.add(-market.case.demand)

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.inject(audit.energy, audit.case.fleet.bus)
        audit.injection = audit.injection - audit.case.demand
        audit.hold(up=audit.at_most("limits", "the output", audit.energy, _output_cap(audit.case)))


def _output_cap(case: Case) -> xr.DataArray:
    return case.array("availability", "output_cap_mw", np.inf)


class PowerBalance(Rule):
    """Net injections add up to zero on each island. The dual is the energy component of the LMP.

    n is the net injection at a bus b of island i, after any losses, DC link flows, shed load and surplus.
    """

    id = "core.balance"
    clause = "Schweppe et al. 1988, energy balance"
    formula = r"\sum_{b \in i} n_{bt} = 0"
    slots = ("balance",)
    reads = ("branches.from_bus", "branches.to_bus", "branches.in_service", "branch_availability.in_service")

    def mkt_prepare(self, case: Case) -> None:
        grid, links = Grid.of(case), case.table("dc_links")
        if not grid.island.values.any():
            return
        linked = case.labels("bus").isin([*links["from_bus"], *links["to_bus"]])
        main = grid.island == np.bincount(grid.island.to_numpy().ravel()).argmax()
        connected = main | (grid.island_total(0.0 * grid.island + linked[:, None]) > 0)
        if names := names_where((~connected).any("interval")):
            case.warn(f"No branch joins bus {names} to the main grid. Each island clears alone.")

    def mkt_constraints(self, market: Market) -> None:
        members = Grid.of(market.case).members
        market.injection.limit("balance", members, lower=0, upper=0, where=members.any("bus"), part="energy")

    def mkt_checks(self, audit: Audit) -> None:
        members = Grid.of(audit.case).members
        mismatch = (members * audit.injection).sum("bus")
        dual = audit.limit("balance", mismatch, lower=0, upper=0, where=members.any("bus"))
        audit.parts["energy"] = audit.parts["energy"] + (members * dual).sum("island")
