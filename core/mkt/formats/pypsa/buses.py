"""PyPSA's buses, with the loads and shunts at them."""

from collections.abc import Mapping

import numpy as np

from mkt.formats.matpower.ac_data import MAX_VOLTAGE_PU, MIN_VOLTAGE_PU
from mkt.formats.pypsa.branches import bus_positions
from mkt.formats.pypsa.components import Component, Floats, varies
from mkt.formats.pypsa.table_builder import TableBuilder, nan_unless


def add_buses(network: Mapping[str, Component], builder: TableBuilder) -> None:
    """Add the buses and their demand."""
    buses, loads, shunts, units = (network[name] for name in ("buses", "loads", "shunt_impedances", "generators"))
    kv = buses["v_nom"]
    buses.refuse(~np.isfinite(kv) | (kv <= 0), "v_nom", "give a voltage in kV above 0.")
    if names := shunts.names_where(shunts["g"] != 0):
        builder.notes.warn(
            f"{shunts.origin}, row {names}: as in PyPSA's optimisation, g draws no power. If it should, add a load."
        )
    shunt_mvar = _sum_by_bus(shunts, shunts.series("b"), buses)[0] * kv**2
    columns = {
        "bus": buses.names,
        "kv": nan_unless(kv, "v_nom" in buses.static),
        "voltage_pu": _voltage_setpoints(buses, units, builder),
    }
    builder.add("buses", buses, columns | {"shunt_mvar": nan_unless(shunt_mvar, shunt_mvar != 0)})
    mw = _sum_by_bus(loads, -loads["sign"] * loads.series("p_set"), buses)
    fixed = [loads, units.subset(units.text("control") == "PQ"), network["storage_units"], network["stores"]]
    mvar = np.sum([_sum_by_bus(part, -part["sign"] * part.series("q_set"), buses) for part in fixed], axis=0)
    demand = {"mw": mw, "mvar": nan_unless(mvar, mvar.any())}
    builder.add_series("demand", buses, {"bus": buses.names}, demand, mw.any(axis=0) | mvar.any(axis=0))


def _sum_by_bus(component: Component, values: Floats, buses: Component) -> Floats:
    sums = np.zeros((len(buses), buses.snapshots))
    np.add.at(sums, bus_positions(component, "bus", buses), values.T)
    return sums.T


def _voltage_setpoints(buses: Component, units: Component, builder: TableBuilder) -> Floats:
    """Return the voltage set point of each bus with a PV or slack generator."""
    regulating = units.subset(units.text("control") != "PQ")
    is_pv = np.isin(np.arange(len(buses)), bus_positions(regulating, "bus", buses))
    setpoint = buses.series("v_mag_pu_set")
    usable = ~varies(setpoint) & (setpoint[0] > MIN_VOLTAGE_PU) & (setpoint[0] < MAX_VOLTAGE_PU)
    if names := buses.names_where(is_pv & ~usable):
        builder.notes.warn(
            f"{buses.origin}, row {names}: v_mag_pu_set is not one value between {MIN_VOLTAGE_PU} and "
            f"{MAX_VOLTAGE_PU}, so for AC losses the bus holds no voltage."
        )
    return nan_unless(setpoint[0], is_pv & usable)
