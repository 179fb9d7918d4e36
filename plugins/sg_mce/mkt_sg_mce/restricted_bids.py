"""Restricted energy bids (D.15.3), which are price-responsive load: their nodal purchases and their curtailment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Audit, Case, Expression, Grid, Market, Rule, Solution, faulty_rows, names_where, refuse
from mkt_sg_mce.expected_start import START_READS, START_SETTINGS, expected_start, start_is_known
from mkt_sg_mce.multi_bus_inputs import SUM_TOLERANCE, contingency_errors, proportion_errors
from mkt_sg_mce.settings import APPENDIX
from mkt_sg_mce.table_audit import check_table


def is_domestic_purchaser(case: Case) -> xr.DataArray:
    """Tell which resources purchase energy within Singapore, which excludes exports."""
    return (case.fleet.sign < 0) & (case.fleet.kind != "export")


def has_restricted_bid(case: Case) -> xr.DataArray:
    """Tell which resources have a restricted energy bid."""
    fleet = case.fleet
    return (fleet.kind == "load") & fleet.offers_energy & (case.array("resources", "restricted", 1.0) == 1)


def bid_mw(case: Case) -> xr.DataArray:
    """Return the total quantity of each restricted bid over (resource, interval); 0 for other resources."""
    fleet = case.fleet
    return fleet.offered_mw.clip(max=fleet.max_mw).where(has_restricted_bid(case) & (fleet.fixed_status != 0), 0)


def curtailed_load(case: Case, energy: xr.DataArray) -> xr.DataArray:
    """Return CurtailedLoad = min(PurchaseEndMax, bid) - Purchase (D.15.3.3); NaN where there is no restricted bid."""
    purchase = -energy
    end_max = (_max_purchase_ramp(case) - expected_start(case, energy)).where(start_is_known(case), np.inf)
    curtailed: xr.DataArray = bid_mw(case).clip(max=end_max) - purchase
    return curtailed.where(has_restricted_bid(case))


def purchases_by_bus(case: Case, energy: xr.DataArray, nodal_purchase: xr.DataArray | None) -> xr.DataArray:
    """Return the cleared domestic bids over (bus, interval). `nodal_purchase` is over the rows of `sg_load_nodes`."""
    grid, at_own_bus = Grid.of(case), is_domestic_purchaser(case)
    if nodal_purchase is None:
        return grid.at_buses(-energy.where(at_own_bus, 0), case.fleet.bus)
    at_own_bus = at_own_bus & ~case.labels("resource").isin(case.table("sg_load_nodes")["resource"])
    at_nodes = grid.at_buses(nodal_purchase, _node_column(case, "bus"))
    return grid.at_buses(-energy.where(at_own_bus, 0), case.fleet.bus) + at_nodes


class RestrictedBids(Rule):
    """A restricted bid buys at most its proportion at each of its nodes. What it does not buy is curtailed load."""

    id = "sg_mce.restricted_bids"
    clause = f"{APPENDIX}, D.15.3, D.23.5, D.25.1.2A and D.25.1.2B"
    formula = r"P_p = \sum_n P_{pn},\ P_{pn} \le \phi_{pn} \bar P_p,\ Curtailed_p = \min(EndMax_p, \bar P_p) - P_p"
    needs = ("core.dispatch",)
    reads = ("sg_load_nodes", "resources.restricted", "resources.total_load_mw", *START_READS)
    settings = START_SETTINGS

    def mkt_prepare(self, case: Case) -> None:
        refuse(_input_errors(case))
        restricted, total_load = has_restricted_bid(case), case.array("resources", "total_load_mw")
        if names := names_where(restricted & case.array("resources", "restricted").isnull()):
            case.assume(f"resources.restricted = true: {names}")
        if names := names_where(restricted & total_load.isnull()):
            case.assume(f"resources.total_load_mw = the total bid quantity: {names}")
        if names := names_where(~restricted & total_load.notnull()):
            case.warn(f"resources.total_load_mw of {names} is not used: there is no restricted energy bid.")

    def mkt_variables(self, market: Market) -> None:
        case = market.case
        market.define_lazily("curtailed", lambda: _add_curtailed_load(market))  # D.15.3.3
        if case.table("sg_load_nodes").empty:
            return
        nodes_of_bid = _nodes_of_bid(case)
        nodal_purchase = market.add_variables("nodal_purchase", upper=_max_nodal_purchase(case))  # D.15.3.1
        total = (nodal_purchase * (1.0 * nodes_of_bid)).sum("load_node")
        energy = market["energy"].sel(resource=nodes_of_bid["resource"])  # Minus Purchase
        market.add_constraints("nodal_purchases", total + energy == 0)  # D.15.3.2
        # D.16.1.2: move the withdrawal from the load's own bus to its nodes.
        market.injection.add(-nodal_purchase, bus=_node_column(case, "bus"))
        market.injection.add(total)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset | pd.DataFrame]:
        case = solution.case
        if not has_restricted_bid(case).any():
            return {}
        curtailment = _curtailment_table(case, solution.value("energy"))
        tables: dict[str, xr.Dataset | pd.DataFrame] = {"sg_curtailment": curtailment}
        if len(case.table("sg_load_nodes")):
            mw = solution.value("nodal_purchase").assign_coords(_node_labels(case))
            tables["sg_nodal_purchases"] = mw.to_dataframe("mw").reset_index()[["resource", "bus", "interval", "mw"]]
        return tables

    def mkt_recompute_totals(self, audit: Audit) -> None:
        case, check = audit.case, "restricted bids"
        if has_restricted_bid(case).any():
            check_table(audit, "sg_curtailment", _curtailment_table(case, audit.energy))
        if case.table("sg_load_nodes").empty:
            return
        nodes_of_bid = _nodes_of_bid(case)
        loads = nodes_of_bid["resource"]
        table = audit.table("sg_nodal_purchases", "mw", [nodes_of_bid.get_index("resource"), "bus", "interval"])
        audit.named["nodal_purchase"] = nodal_purchase = table.sel(_node_labels(case)).reset_coords(drop=True).fillna(0)
        audit.at_least(check, "the purchase at a node", nodal_purchase, 0.0)
        audit.at_most(check, "the purchase at a node", nodal_purchase, _max_nodal_purchase(case))
        total = (nodal_purchase * nodes_of_bid).sum("load_node")
        audit.equal(check, "the sum over its nodes", total, -audit.energy.sel(resource=loads))
        audit.inject(-nodal_purchase, _node_column(case, "bus"))
        audit.inject(total, case.fleet.bus.sel(resource=loads))
        # The dispatch of such a load follows the prices at its nodes, not the price at its own bus.
        has_nodes = audit.energy["resource"].isin(loads)
        audit.hold(up=has_nodes, down=has_nodes)


def _add_curtailed_load(market: Market) -> Expression:
    """Return CurtailedLoad of D.15.3.3 as bid - Purchase - max(0, bid - PurchaseEndMax).

    PurchaseEndMax depends on the previous period's purchase, which is a variable, so the max takes a binary.
    """
    case, energy = market.case, market["energy"]
    bid, ramp = bid_mw(case), _max_purchase_ramp(case)
    bid_less_purchase: Expression = (energy + bid) * (1.0 * has_restricted_bid(case))
    if not (may_bind := has_restricted_bid(case) & start_is_known(case) & (ramp < bid)).any():
        return bid_less_purchase
    bid_less_end_max = expected_start(case, energy) + (bid - ramp).where(may_bind, 0)
    big_m = case.fleet.max_mw.max("interval") + abs(expected_start(case, 0 * bid))
    ramp_binds = market.add_indicators("load_ramping", may_bind)
    # Upper bounds are enough: a larger `unreachable` can only relax the limits on curtailment.
    unreachable = market.add_variables("bid_beyond_reach", upper=bid, where=may_bind)
    market.add_constraints("beyond_reach", unreachable - bid_less_end_max + ramp_binds * big_m <= big_m, where=may_bind)
    market.add_constraints("within_reach", unreachable - ramp_binds * bid <= 0, where=may_bind)
    return bid_less_purchase - unreachable


def _max_purchase_ramp(case: Case) -> xr.DataArray:
    """Return the MW by which a purchase can rise in one period. `Fleet`'s rates are those of the injection."""
    return case.fleet.ramp_down_rate * case.horizon.minutes


def _max_nodal_purchase(case: Case) -> xr.DataArray:
    bid = bid_mw(case).sel(resource=_node_column(case, "resource")).drop_vars("resource")
    return _node_column(case, "proportion") * bid


def _curtailment_table(case: Case, energy: xr.DataArray) -> xr.Dataset:
    purchase, non_dispatchable = -energy, (case.array("resources", "total_load_mw") - bid_mw(case)).fillna(0)
    columns = {
        "purchase_mw": purchase,  # D.25.1.2A
        "curtailed_mw": curtailed_load(case, energy),  # D.25.1.2B
        "reference_mw": non_dispatchable + purchase,  # D.23.5
    }
    return xr.Dataset(columns).where(has_restricted_bid(case))


def _node_column(case: Case, column: str) -> xr.DataArray:
    """Return a column of `sg_load_nodes` over `load_node`, which numbers its rows."""
    values = case.table("sg_load_nodes")[column].to_numpy()
    return xr.DataArray(values, coords={"load_node": np.arange(1, len(values) + 1)})


def _node_labels(case: Case) -> dict[str, xr.DataArray]:
    return {name: _node_column(case, name) for name in ("resource", "bus")}


def _nodes_of_bid(case: Case) -> xr.DataArray:
    """Return the incidence matrix over (resource, load_node), for the loads that `sg_load_nodes` lists."""
    loads = pd.Index(case.table("sg_load_nodes")["resource"].unique(), name="resource", dtype=object)
    return xr.DataArray(loads) == _node_column(case, "resource")


def _input_errors(case: Case) -> Iterator[str]:
    nodes, resources = case.table("sg_load_nodes"), case.table("resources")
    restricted = has_restricted_bid(case).to_numpy()
    advice = "'{resource}' has no restricted energy bid (D.15.3). That takes the kind load, and a bid for energy."
    has_no_bid = ~nodes["resource"].isin(resources["resource"][restricted])
    yield from faulty_rows(case, "sg_load_nodes", has_no_bid, "resource", advice)
    yield from faulty_rows(case, "resources", (resources["restricted"] == 1) & ~restricted, "restricted", advice)
    yield from proportion_errors(case, "sg_load_nodes", "D.15.3.1")
    yield from contingency_errors(case, "sg_load_nodes")
    below_bid = resources["total_load_mw"] < bid_mw(case).max("interval").to_numpy() - SUM_TOLERANCE
    advice = "'{resource}' bids for more than its total load of {total_load_mw:g} MW (D.23.5). Correct one of them."
    yield from faulty_rows(case, "resources", below_bid, "total_load_mw", advice)
