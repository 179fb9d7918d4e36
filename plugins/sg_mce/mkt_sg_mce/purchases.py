"""Restricted energy bids: where they withdraw, and how far they are curtailed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Grid, Market, Rule, Solution, faulty_rows, names_where, refuse
from mkt_sg_mce.ramping import START_READS, START_SETTINGS, expected_start, start_is_known
from mkt_sg_mce.reports import check_table
from mkt_sg_mce.settings import APPENDIX

ADDS_UP = 1e-6


def buyers(case: Case) -> xr.DataArray:
    """Tell which resources purchase within Singapore."""
    return (case.fleet.sign < 0) & (case.fleet.kind != "export")


def restricted(case: Case) -> xr.DataArray:
    """Tell which resources have a restricted energy bid."""
    fleet = case.fleet
    return (fleet.kind == "load") & fleet.offers_energy & (case.array("resources", "restricted", 1.0) == 1)


def bid_mw(case: Case) -> xr.DataArray:
    """Return all that each restricted bid asks for, over (resource, interval)."""
    fleet = case.fleet
    return fleet.offered_mw.clip(max=fleet.max_mw).where(restricted(case) & (fleet.fixed_status != 0), 0)


def curtailed(case: Case, energy: xr.DataArray) -> xr.DataArray:
    """Return how much less each restricted bid takes than it asks for and could ramp up to; NaN for others."""
    reach = (case.fleet.ramp_down_rate * case.horizon.minutes - expected_start(case, energy)).where(
        start_is_known(case), np.inf
    )
    short: xr.DataArray = bid_mw(case).clip(max=reach) + energy
    return short.where(restricted(case))


def nodal_purchases(case: Case, energy: xr.DataArray, at_nodes: xr.DataArray | None) -> xr.DataArray:
    """Return the purchases of bids within Singapore over (bus, interval). `at_nodes` are those of `sg_load_nodes`."""
    grid = Grid.of(case)
    if at_nodes is None:
        return grid.at_buses(-energy.where(buyers(case), 0), case.fleet.bus)
    at_own_bus = buyers(case) & ~case.labels("resource").isin(case.table("sg_load_nodes")["resource"])
    return grid.at_buses(-energy.where(at_own_bus, 0), case.fleet.bus) + grid.at_buses(at_nodes, _nodes(case, "bus"))


class RestrictedBids(Rule):
    """A restricted bid takes at each of its nodes no more than that node's share. What it forgoes is curtailment."""

    id = "sg_mce.restricted_bids"
    clause = f"{APPENDIX}, D.15.3, D.23.5, D.25.1.2A and D.25.1.2B"
    formula = r"P_p = \sum_n P_{pn},\ P_{pn} \le \phi_{pn} \bar P_p,\ Curtailed_p = \min(EndMax_p, \bar P_p) - P_p"
    needs = ("core.dispatch",)
    reads = ("sg_load_nodes", "resources.restricted", "resources.total_load_mw", *START_READS)
    settings = START_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        refuse(_problems(case))
        if names := names_where(restricted(case) & case.array("resources", "restricted").isnull()):
            case.assume(f"resources.restricted = true: {names}")
        if names := names_where(restricted(case) & case.array("resources", "total_load_mw").isnull()):
            case.assume(f"resources.total_load_mw = all that it bids for: {names}")
        if names := names_where(~restricted(case) & case.array("resources", "total_load_mw").notnull()):
            case.warn(f"resources.total_load_mw of {names} is not used: there is no restricted energy bid.")

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        market.define_lazily("curtailed", lambda: _add_curtailed(market))
        if case.table("sg_load_nodes").empty:
            return
        at_nodes = market.add_variables("nodal_purchase", upper=_most_at_nodes(case))
        market.injection.add(-at_nodes, bus=_nodes(case, "bus"))
        own = _own_nodes(case)
        market.injection.add(total := (at_nodes * (1.0 * own)).sum("load_node"))
        market.add_constraints("nodal_purchases", total + market["energy"].sel(resource=own["resource"]) == 0)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset | pd.DataFrame]:
        case = solution.case
        if not restricted(case).any():
            return {}
        tables: dict[str, xr.Dataset | pd.DataFrame] = {"sg_curtailment": _report(case, solution.value("energy"))}
        if len(case.table("sg_load_nodes")):
            mw = solution.value("nodal_purchase").assign_coords(
                {name: _nodes(case, name) for name in ("resource", "bus")}
            )
            tables["sg_nodal_purchases"] = mw.to_dataframe("mw").reset_index()[["resource", "bus", "interval", "mw"]]
        return tables

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case = audit.case
        if restricted(case).any():
            check_table(audit, "sg_curtailment", _report(case, audit.energy))
        if case.table("sg_load_nodes").empty:
            return
        own, where = _own_nodes(case), {name: _nodes(case, name) for name in ("resource", "bus")}
        table = audit.table("sg_nodal_purchases", "mw", [own.get_index("resource"), "bus", "interval"])
        audit.named["nodal_purchase"] = at_nodes = table.sel(where).reset_coords(drop=True).fillna(0)
        audit.at_least("restricted bids", "the purchase at a node", at_nodes, 0.0)
        audit.at_most("restricted bids", "the purchase at a node", at_nodes, _most_at_nodes(case))
        total = (at_nodes * own).sum("load_node")
        audit.equal("restricted bids", "the sum over its nodes", total, -audit.energy.sel(resource=own["resource"]))
        audit.inject(-at_nodes, where["bus"])
        audit.inject(total, case.fleet.bus.sel(resource=own["resource"]))
        # Such a load answers to the prices at its nodes, and not to that at its own bus.
        elsewhere = audit.energy["resource"].isin(own["resource"])
        audit.hold(up=elsewhere, down=elsewhere)


def _nodes(case: Case, column: str) -> xr.DataArray:
    values = case.table("sg_load_nodes")[column].to_numpy()
    return xr.DataArray(values, coords={"load_node": np.arange(1, len(values) + 1)})


def _own_nodes(case: Case) -> xr.DataArray:
    loads = pd.Index(case.table("sg_load_nodes")["resource"].unique(), name="resource", dtype=object)
    return xr.DataArray(loads) == _nodes(case, "resource")


def _most_at_nodes(case: Case) -> xr.DataArray:
    return _nodes(case, "proportion") * bid_mw(case).sel(resource=_nodes(case, "resource")).drop_vars("resource")


def _add_curtailed(market: Market) -> Expression:
    """Return the curtailment. Where the start is itself a variable, a switch picks the lesser of bid and reach."""
    case, energy = market.case, market["energy"]
    bid, ramp = bid_mw(case), case.fleet.ramp_down_rate * case.horizon.minutes
    unrestrained: Expression = (energy + bid) * (1.0 * restricted(case))
    if not (slow := restricted(case) & start_is_known(case) & (ramp < bid)).any():
        return unrestrained
    gap = expected_start(case, energy) + (bid - ramp).where(slow, 0)
    far = case.fleet.max_mw.max("interval") + abs(expected_start(case, 0 * bid))
    ramping = market.add_indicators("load_ramping", slow)
    beyond = market.add_variables("bid_beyond_reach", upper=bid, where=slow)
    market.add_constraints("beyond_reach", beyond - gap + ramping * far <= far, where=slow)
    market.add_constraints("within_reach", beyond - ramping * bid <= 0, where=slow)
    return unrestrained - beyond


def _report(case: Case, energy: xr.DataArray) -> xr.Dataset:
    rest = (case.array("resources", "total_load_mw") - bid_mw(case)).fillna(0)
    columns = {"purchase_mw": -energy, "curtailed_mw": curtailed(case, energy), "reference_mw": rest - energy}
    return xr.Dataset(columns).where(restricted(case))


def _problems(case: Case) -> Iterator[str]:
    rows, resources, ours = case.table("sg_load_nodes"), case.table("resources"), restricted(case).to_numpy()
    advice = "'{resource}' has no restricted energy bid (D.15.3). That takes the kind load, and a bid for energy."
    yield from faulty_rows(
        case, "sg_load_nodes", ~rows["resource"].isin(resources["resource"][ours]), "resource", advice
    )
    yield from faulty_rows(case, "resources", (resources["restricted"] == 1) & ~ours, "restricted", advice)
    yield from uneven_proportions(case, "sg_load_nodes", "D.15.3.1")
    yield from lost_elsewhere(case, "sg_load_nodes")
    small = resources["total_load_mw"] < bid_mw(case).max("interval").to_numpy() - ADDS_UP
    advice = "'{resource}' bids for more than its total load of {total_load_mw:g} MW (D.23.5). Correct one of them."
    yield from faulty_rows(case, "resources", small, "total_load_mw", advice)


def lost_elsewhere(case: Case, table: str) -> Iterator[str]:
    """A contingency loses a resource at its own bus, where those of this table inject nothing."""
    lost = case.table("contingencies")["resource"].isin(case.table(table)["resource"])
    advice = (
        f"'{{resource}}' is spread over the buses of {table}, so it cannot be lost at one. "
        "State the limit after its loss as an interface (D.20.1.1)."
    )
    yield from faulty_rows(
        case, "contingencies", lost & (case.settings.network.contingencies != "none"), "resource", advice
    )


def uneven_proportions(case: Case, table: str, clause: str) -> Iterator[str]:
    """Yield a problem for each facility whose proportions do not add up to 1."""
    for resource, rows in case.table(table).groupby("resource", sort=False):
        if abs((total := rows["proportion"].sum()) - 1) > ADDS_UP:
            where = case.cell(table, rows.index[0], "proportion")
            yield f"{where}: the proportions of '{resource}' add up to {total:.7g} ({clause}). Make them add up to 1."
