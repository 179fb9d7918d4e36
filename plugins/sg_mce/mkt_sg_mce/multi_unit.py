"""Multi-unit facilities (D.20.2), such as combined cycles. Each unit connects over an artificial line of type 1."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import (
    Audit,
    Case,
    Contingencies,
    Grid,
    Market,
    Quantity,
    Rule,
    Solution,
    faulty_rows,
    names_where,
    refuse,
)
from mkt_sg_mce.multi_bus_inputs import contingency_errors, proportion_errors
from mkt_sg_mce.settings import APPENDIX
from mkt_sg_mce.violation_groups import FacilityViolations, MarketOrAudit, violation_group


class MultiUnitFacilities(Rule):
    """A facility injects at the buses of its units, in the ratios that its multi-unit constraints set."""

    id = "sg_mce.multi_unit_facilities"
    clause = f"{APPENDIX}, D.16.2.2, D.20.2.1, D.21.5.4 and D.21.5.5"
    formula = r"G_g = \sum_{u \in g} F_u,\ F_u \le \bar F_u + E_u,\ \sum_u w_{su} F_u + Deficit_s - Excess_s = 0"
    needs = ("core.dispatch", FacilityViolations.id)
    reads = ("sg_units", "sg_unit_ratios")

    def mkt_prepare(self, case: Case) -> None:
        if case.labels("unit").empty:
            return
        refuse(_input_errors(case))
        units, connected = _units_of_facility(case), case.array("sg_units", "connected")
        if names := names_where(units.any("unit") & ~_has_ratios(case)):
            case.assume(f"No sg_unit_ratios, so the connected units keep their proportions: {names}")
        island = Grid.of(case).island.sel(bus=case.array("sg_units", "bus")).where(units & connected)
        if names := names_where((island.max("unit") > island.min("unit")).any("interval")):
            case.warn(f"The units of {names} lie on different islands. If one is cut off, set its connected to false.")
        if names := names_where(~connected & (_ratio_weights(case) != 0).any("ratio")):
            case.warn(f"Unit {names} is not connected but is in sg_unit_ratios, which may hold its facility at 0 MW.")
        if len(Contingencies.of(case).lost_resources):
            case.assume("A multi-unit facility picks up a lost resource at its own bus, not at those of its units")

    def mkt_constraints(self, market: Market) -> None:
        if (case := market.case).labels("unit").empty:
            return
        units, weights = _units_of_facility(case), _ratio_weights(case)
        market.link(units)
        market.link((units & (weights != 0)).any("unit"))
        flow = market.add_variables("unit_flow", where=case.array("sg_units", "connected") & _every_period(case))
        # D.16.1: the facility's generation leaves its own bus, and arrives at the buses of its units.
        total = (flow * (1.0 * units)).sum("unit")
        market.injection.add(flow, bus=case.array("sg_units", "bus"), loss_or_hvdc=True)
        market.injection.add(-total)
        market.add_constraints("unit_flows", total - market["energy"].sel(resource=units["resource"]) == 0)
        if (award := market.get("award")) is not None and (disconnected := _has_no_connected_unit(case)).any():
            market.add_constraints("awards_while_cut_off", award <= 0, where=disconnected)
        _unit_limits(market, flow)  # D.16.2.2 and D.20.2.1

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if solution.case.labels("unit").empty:
            return {}
        return {"sg_unit_flows": xr.Dataset({"mw": solution.value("unit_flow")})}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if (case := audit.case).labels("unit").empty:
            return
        units, connected = _units_of_facility(case), case.array("sg_units", "connected")
        audit.named["unit_flow"] = flow = audit.table("sg_unit_flows", "mw", ["unit", "interval"]).fillna(0)
        audit.at_least("units", "the flow", flow, 0.0)
        audit.at_most("units", "the flow of a unit that is not connected", flow.where(~connected), 0.0)
        disconnected_awards = audit.awards.where(_has_no_connected_unit(case))
        audit.at_most("units", "the award, with no unit connected,", disconnected_awards, 0.0)
        total = (units * flow).sum("unit")
        audit.equal("units", "the sum of its units' flows", total, audit.energy.sel(resource=units["resource"]))
        audit.inject(flow, case.array("sg_units", "bus"), loss_or_hvdc=True)
        audit.inject(-total, case.fleet.bus.sel(resource=units["resource"]))
        _unit_limits(audit, flow)
        # The dispatch of such a facility follows the prices at its units, not the price at its own bus.
        is_multi_unit = audit.energy["resource"].isin(units["resource"])
        audit.hold(up=is_multi_unit, down=is_multi_unit)


def _unit_limits(source: MarketOrAudit, flow: Quantity) -> None:
    case = source.case
    units = _units_of_facility(case).reindex(resource=case.labels("resource"), fill_value=False)
    # D.16.2.2 and D.21.5.5: flow <= LineMaxForward
    max_flow = case.array("sg_units", "max_mw", np.inf)
    if (limited := np.isfinite(max_flow)).any():
        _soft_constraint(source, "unit_limit", flow - max_flow.where(limited, 0), units & limited, equality=False)
    # D.20.2.1 and D.21.5.4: the weighted flows sum to 0
    if (weights := _ratio_weights(case)).any():
        facility = (units & (weights != 0)).any("unit")
        _soft_constraint(source, "unit_ratio", (flow * weights).sum("unit"), facility, equality=True)


def _soft_constraint(
    source: MarketOrAudit, name: str, left: Quantity, facility: xr.DataArray, *, equality: bool
) -> None:
    """State `left` <= 0, or `left` = 0. `facility` tells which resource's violation each row's slack counts toward."""
    every_period = _every_period(source.case)
    if isinstance(source, Market):
        where = facility.any("resource") & every_period
        excess = source.add_variables(f"{name}_violation", where=where)
        deficit = source.add_variables(f"{name}_room", where=where)
        source.add_definition(name, left - excess + deficit == 0, where=where)
        violation = excess + deficit if equality else excess
    else:
        violation = abs(left) if equality else left.clip(min=0)
        source.named[f"{name}_violation"] = violation.where(facility.any("resource"), 0)
    violation_group(source, "facility").add(violation * (1.0 * facility), facility & every_period)


def unit_proportions(case: Case) -> xr.DataArray:
    """Return Proportion over (resource, unit), rescaled to sum to 1 over the connected units; NaN if there are none."""
    weight = _units_of_facility(case) * case.array("sg_units", "proportion") * case.array("sg_units", "connected")
    return weight / weight.sum("unit").where(weight.any("unit"))


def _every_period(case: Case) -> xr.DataArray:
    return xr.DataArray(case.horizon.intervals) > 0


def _units_of_facility(case: Case) -> xr.DataArray:
    """Return the incidence matrix over (resource, unit), for the facilities that `sg_units` lists."""
    facilities = pd.Index(case.table("sg_units")["resource"].unique(), name="resource", dtype=object)
    return xr.DataArray(facilities) == case.array("sg_units", "resource")


def _has_no_connected_unit(case: Case) -> xr.DataArray:
    none_connected = ~(_units_of_facility(case) & case.array("sg_units", "connected")).any("unit")
    return none_connected.reindex(resource=case.labels("resource"), fill_value=False)


def _has_ratios(case: Case) -> xr.DataArray:
    units = _units_of_facility(case)
    return (units & units["unit"].isin(case.table("sg_unit_ratios")["unit"].to_numpy())).any("unit")


def _ratio_weights(case: Case) -> xr.DataArray:
    """Return LineWeight of D.20.2.1 over (ratio, unit).

    The rows of `sg_unit_ratios` come first. A facility with none gets, for each connected unit u, the row
    flow_u - proportion_u x (the facility's total flow).
    """
    rows, units, names = case.table("sg_unit_ratios"), case.labels("unit"), case.labels("ratio")
    from_table = np.zeros((len(names), len(units)))
    positions = names.get_indexer(pd.Index(rows["ratio"])), units.get_indexer(pd.Index(rows["unit"]))
    np.add.at(from_table, positions, rows["weight"])
    proportions = unit_proportions(case).where(~_has_ratios(case)).fillna(0).to_numpy()
    default = (np.eye(len(units)) - proportions.T @ _units_of_facility(case).to_numpy())[proportions.any(axis=0)]
    weights = np.vstack([from_table, default])
    return xr.DataArray(weights, coords=[pd.RangeIndex(len(weights), name="ratio"), units])


def _input_errors(case: Case) -> Iterator[str]:
    units, ratios = case.table("sg_units"), case.table("sg_unit_ratios")
    kind = case.fleet.kind.to_series()[units["resource"]].to_numpy()
    advice = "'{resource}' is no generator, so it cannot be a multi-unit facility (D.20.2.1). Delete the row."
    yield from faulty_rows(case, "sg_units", kind != "generator", "resource", advice)
    yield from proportion_errors(case, "sg_units", "D.24.1.2")
    yield from contingency_errors(case, "sg_units")
    facility = ratios["unit"].map(units.set_index("unit")["resource"])
    of_another_facility = facility != facility.groupby(ratios["ratio"]).transform("first")
    advice = "ratio '{ratio}' joins units of two facilities, but a violation must be one facility's (D.21.5.4)."
    yield from faulty_rows(case, "sg_unit_ratios", of_another_facility, "unit", advice)
