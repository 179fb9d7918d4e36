"""Multi-unit facilities, which reach the grid over artificial lines of the first kind."""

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
from mkt_sg_mce.purchases import lost_elsewhere, uneven_proportions
from mkt_sg_mce.settings import APPENDIX
from mkt_sg_mce.violations import FacilityViolations, group


class MultiUnitFacilities(Rule):
    """A facility's output flows to the buses of its units, in the ratios that its constraints set."""

    id = "sg_mce.multi_unit_facilities"
    clause = f"{APPENDIX}, D.16.2.2, D.20.2.1, D.21.5.4 and D.21.5.5"
    formula = r"G_g = \sum_{u \in g} F_u,\ F_u \le \bar F_u + E_u,\ \sum_u w_{su} F_u + Deficit_s - Excess_s = 0"
    needs = ("core.dispatch", FacilityViolations.id)
    reads = ("sg_units", "sg_unit_ratios")

    def mkt_prepare(self, case: Case) -> None:
        if case.labels("unit").empty:
            return
        refuse(_problems(case))
        if names := names_where(_own_units(case).any("unit") & ~_has_ratios(case)):
            case.assume(f"No sg_unit_ratios, so the connected units keep their proportions: {names}")
        own, connected = _own_units(case), case.array("sg_units", "connected")
        island = Grid.of(case).island.sel(bus=case.array("sg_units", "bus")).where(own & connected)
        if names := names_where((island.max("unit") > island.min("unit")).any("interval")):
            case.warn(f"The units of {names} lie on different islands. If one is cut off, set its connected to false.")
        if names := names_where(~connected & (_ratios(case) != 0).any("ratio")):
            case.warn(f"Unit {names} is not connected but is in sg_unit_ratios, which may hold its facility at 0 MW.")
        if len(Contingencies.of(case).lost_resources):
            case.assume("A multi-unit facility picks up a lost resource at its own bus, not at those of its units")

    def mkt_constraints(self, market: Market) -> None:
        if (case := market.case).labels("unit").empty:
            return
        own, periods = _own_units(case), xr.DataArray(case.horizon.intervals) > 0
        market.link(own)
        market.link((own & (_ratios(case) != 0)).any("unit"))
        flow = market.add_variables("unit_flow", where=case.array("sg_units", "connected") & periods)
        market.injection.add(flow, bus=case.array("sg_units", "bus"), loss_or_hvdc=True)
        market.injection.add(-(total := (flow * (1.0 * own)).sum("unit")))
        market.add_constraints("unit_flows", total - market["energy"].sel(resource=own["resource"]) == 0)
        if (award := market.get("award")) is not None and (cut_off := _cut_off(case)).any():
            market.add_constraints("awards_while_cut_off", award <= 0, where=cut_off)
        for name, excess, owner in _limits(case, flow):
            where = owner.any("resource") & periods
            slack = market.add_variables(f"{name}_violation", where=where)
            unused = market.add_variables(f"{name}_room", where=where)
            market.add_definition(name, excess - slack + unused == 0, where=where)
            charged = slack + unused if name == "unit_ratio" else slack
            group(market, "facility").add(charged * (1.0 * owner), owner & periods)

    def mkt_outputs(self, solution: Solution) -> dict[str, xr.Dataset]:
        if solution.case.labels("unit").empty:
            return {}
        return {"sg_unit_flows": xr.Dataset({"mw": solution.value("unit_flow")})}

    def mkt_recompute_totals(self, audit: Audit) -> None:
        if (case := audit.case).labels("unit").empty:
            return
        own, flow = _own_units(case), audit.table("sg_unit_flows", "mw", ["unit", "interval"]).fillna(0)
        audit.named["unit_flow"] = flow
        audit.at_least("units", "the flow", flow, 0.0)
        audit.at_most(
            "units", "the flow of a unit that is not connected", flow.where(~case.array("sg_units", "connected")), 0.0
        )
        audit.at_most("units", "the award, with no unit connected,", audit.awards.where(_cut_off(case)), 0.0)
        total = (own * flow).sum("unit")
        audit.equal("units", "the sum of its units' flows", total, audit.energy.sel(resource=own["resource"]))
        audit.inject(flow, case.array("sg_units", "bus"), loss_or_hvdc=True)
        audit.inject(-total, case.fleet.bus.sel(resource=own["resource"]))
        for name, excess, owner in _limits(case, flow):
            charged = abs(excess) if name == "unit_ratio" else excess.clip(min=0)
            audit.named[f"{name}_violation"] = charged.where(owner.any("resource"), 0)
            group(audit, "facility").add(charged * owner, owner & flow["interval"].notnull())
        # Such a facility answers to the prices at its units, and not to that at its own bus.
        elsewhere = audit.energy["resource"].isin(own["resource"])
        audit.hold(up=elsewhere, down=elsewhere)


def _own_units(case: Case) -> xr.DataArray:
    facilities = pd.Index(case.table("sg_units")["resource"].unique(), name="resource", dtype=object)
    return xr.DataArray(facilities) == case.array("sg_units", "resource")


def _cut_off(case: Case) -> xr.DataArray:
    none_connected = ~(_own_units(case) & case.array("sg_units", "connected")).any("unit")
    return none_connected.reindex(resource=case.labels("resource"), fill_value=False)


def unit_shares(case: Case) -> xr.DataArray:
    """Return each connected unit's share over (resource, unit); NaN for a facility with no unit connected."""
    weight = _own_units(case) * case.array("sg_units", "proportion") * case.array("sg_units", "connected")
    return weight / weight.sum("unit").where(weight.any("unit"))


def _has_ratios(case: Case) -> xr.DataArray:
    own = _own_units(case)
    return (own & own["unit"].isin(case.table("sg_unit_ratios")["unit"].to_numpy())).any("unit")


def _ratios(case: Case) -> xr.DataArray:
    """Return the weights over (ratio, unit): those given, and then one row for each unit of the other facilities."""
    rows, units, names = case.table("sg_unit_ratios"), case.labels("unit"), case.labels("ratio")
    given = np.zeros((len(names), len(units)))
    np.add.at(
        given, (names.get_indexer(pd.Index(rows["ratio"])), units.get_indexer(pd.Index(rows["unit"]))), rows["weight"]
    )
    shares = unit_shares(case).where(~_has_ratios(case)).fillna(0).to_numpy()
    in_proportion = (np.eye(len(units)) - shares.T @ _own_units(case).to_numpy())[shares.any(axis=0)]
    weights = np.vstack([given, in_proportion])
    return xr.DataArray(weights, coords=[pd.RangeIndex(len(weights), name="ratio"), units])


def _limits(case: Case, flow: Quantity) -> Iterator[tuple[str, Quantity, xr.DataArray]]:
    """Yield the name and the excess of the two kinds of constraint, and which facility each is charged to."""
    own = _own_units(case).reindex(resource=case.labels("resource"), fill_value=False)
    most, ratios = case.array("sg_units", "max_mw", np.inf), _ratios(case)
    if (limited := np.isfinite(most)).any():
        yield "unit_limit", flow - most.where(limited, 0), own & limited
    if ratios.any():
        yield "unit_ratio", (flow * ratios).sum("unit"), (own & (ratios != 0)).any("unit")


def _problems(case: Case) -> Iterator[str]:
    units, ratios = case.table("sg_units"), case.table("sg_unit_ratios")
    kind = case.fleet.kind.to_series()[units["resource"]].to_numpy()
    advice = "'{resource}' is no generator, so it cannot be a multi-unit facility (D.20.2.1). Delete the row."
    yield from faulty_rows(case, "sg_units", kind != "generator", "resource", advice)
    yield from uneven_proportions(case, "sg_units", "D.24.1.2")
    yield from lost_elsewhere(case, "sg_units")
    owner = ratios["unit"].map(units.set_index("unit")["resource"])
    advice = "ratio '{ratio}' joins units of two facilities, but a violation must be one facility's (D.21.5.4)."
    yield from faulty_rows(
        case, "sg_unit_ratios", owner != owner.groupby(ratios["ratio"]).transform("first"), "unit", advice
    )
