"""Energy, and its balance on each island."""

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Grid, Market, Rule, named


class Dispatch(Rule):
    """Each resource injects or withdraws energy at its bus, and fixed demand withdraws at its own."""

    id = "core.dispatch"
    formula = r"n_{bt} = \sum_{r \in b} p_{rt} - D_{bt}"
    reads = ("demand", "resources.min_mw", "resources.max_mw", "availability.min_mw", "availability.max_mw")

    def mkt_variables(self, market: Market) -> None:
        fleet = market.case.fleet
        lower = fleet.lower.where(~fleet.switches, fleet.lower.clip(max=0))
        upper = fleet.upper.where(~fleet.switches, fleet.upper.clip(min=0))
        market.injection.add(market.add_variables("energy", lower, upper))
        market.injection.add(-market.case.demand)


class Balance(Rule):
    """Injections add up to zero on each island, with no losses."""

    id = "core.balance"
    formula = r"\sum_{b \in i} n_{bt} = 0"
    slots = ("balance",)
    reads = ("branches.from_bus", "branches.to_bus", "branches.in_service")

    def mkt_prepare(self, case: Case) -> None:
        warn_of_islands(case)

    def mkt_constraints(self, market: Market) -> None:
        members = island_members(market.case)
        market.injection.limit("balance", members, lower=0, upper=0, where=members.any("bus"), balance=True)


def island_members(case: Case) -> xr.DataArray:
    """Return whether a bus is on an island, over (island, bus, interval). An island has its first bus's name."""
    island = Grid.of(case).island
    firsts = np.unique(island)
    names = case.labels("bus")[firsts] if len(firsts) > 1 else pd.Index(["system"], dtype=object)
    return xr.DataArray(firsts, coords=[names.rename("island")]) == island


def warn_of_islands(case: Case) -> None:
    """Name the buses that the main grid does not reach."""
    island = Grid.of(case).island
    if names := named((island != np.bincount(island.to_numpy().ravel()).argmax()).any("interval")):
        case.warn(f"No branch joins bus {names} to the main grid. Each island clears alone.")
