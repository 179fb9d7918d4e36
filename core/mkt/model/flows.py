"""The B-theta formulation, for rules that need every flow at once. PTDFs would make those rows dense."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import xarray as xr

from mkt.model.builder import Builder, PendingRows
from mkt.model.terms import Cells, Expression
from mkt.network.dc_power_flow import COUPLER_REACTANCE, MIN_REACTANCE
from mkt.network.grid import BASE_MVA, Grid

FLOW = "flow"


def add_flows(builder: Builder) -> Expression:
    """Declare the flows over (branch, interval), and tie them to the injections as `Grid.flows` does."""
    case, grid = builder.case, Grid.of(builder.case)
    flow = builder.variables(FLOW, -np.inf, np.inf, grid.in_service, 0.0)
    reactance = case.array("branches", "reactance") * case.array("branches", "tap")
    shift = BASE_MVA * np.radians(case.array("branches", "shift_deg"))
    coupler = abs(reactance) < COUPLER_REACTANCE
    first_of_island = grid.island == xr.DataArray(np.arange(grid.island.sizes["bus"]), coords=[case.labels("bus")])
    angle = builder.variables("angle", -np.inf, np.inf, ~first_of_island, 0.0)
    _add_voltage_law(builder, "angles", flow * reactance.where(~coupler, 0) + shift, angle, grid.in_service)
    if coupler.any():
        # Equal angles leave the flows in a loop of couplers open. They share as their tiny reactances would have it.
        tiny = reactance.where(reactance != 0, MIN_REACTANCE).where(coupler, 0)
        drop = builder.variables("coupler_drop", -np.inf, np.inf, xr.ones_like(first_of_island), 0.0)
        _add_voltage_law(builder, "coupler_shares", flow * (tiny / abs(tiny).max()), drop, grid.in_service & coupler)
    _balance_buses(builder, flow)
    return flow


def _add_voltage_law(builder: Builder, name: str, drop: Expression, level: Expression, where: xr.DataArray) -> None:
    """Kirchhoff's voltage law: each branch's `drop` is the difference between the `level`s, or angles, at its ends."""
    start, end = (level.sel(bus=builder.case.array("branches", end)).drop_vars("bus") for end in ("from_bus", "to_bus"))
    builder.add(name, replace(builder.draft(drop - start + end == 0, where), defining=True))


def _balance_buses(builder: Builder, flow: Expression) -> None:
    """What a bus injects, less its share of its island's mismatch, flows out. So an island's balance can be soft."""
    case, grid = builder.case, Grid.of(builder.case)
    mismatch = builder.variables("mismatch", -np.inf, np.inf, grid.members.any("bus"), 0.0)
    count, buses = case.horizon.count, sparse.eye_array(len(case.labels("bus")), format="csr")
    start, end = (
        buses[case.labels("bus").get_indexer(pd.Index(case.table("branches")[end]))] for end in ("from_bus", "to_bus")
    )
    outflow = sparse.kron((start - end).T, sparse.eye_array(count), format="csr") @ builder.model.linear(flow)[1]
    island = grid.members.transpose("island", "bus", "interval").to_numpy().argmax(axis=0)
    own_mismatch = builder.model.linear(mismatch)[1][(island * count + np.arange(count)).ravel()]
    terms = -sparse.csr_array(outflow + sparse.diags_array(grid.reference.to_numpy().ravel()) @ own_mismatch)
    cells = Cells.of(case.demand)
    own = PendingRows(cells, terms, np.zeros(len(cells)), np.zeros(len(cells)), defining=True)
    each_bus = sparse.eye_array(len(cells), format="csr")
    injection, program = builder.model.injection, builder.program
    builder.add_when_closed(injection.name, "bus_balance", lambda: own.on_sum(injection, each_bus, program.width))
