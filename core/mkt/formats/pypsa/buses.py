"""PyPSA's buses, with the loads and shunts at them."""

from collections.abc import Mapping

import numpy as np

from mkt.formats.matpower.ac import HIGHEST_PU, LOWEST_PU
from mkt.formats.pypsa.branches import bus_positions
from mkt.formats.pypsa.file import Component, Floats, varies
from mkt.formats.pypsa.rows import Rows, given


def add_buses(network: Mapping[str, Component], rows: Rows) -> None:
    """Add the buses and their demand."""
    buses, loads, shunts, units = (network[name] for name in ("buses", "loads", "shunt_impedances", "generators"))
    kv = buses["v_nom"]
    buses.refuse(~np.isfinite(kv) | (kv <= 0), "v_nom", "give a voltage in kV above 0.")
    if names := shunts.named(shunts["g"] != 0):
        rows.notes.warn(
            f"{shunts.origin}, row {names}: as in PyPSA's optimisation, g draws no power. If it should, add a load."
        )
    shunt_mvar = _by_bus(shunts, shunts.series("b"), buses)[0] * kv**2
    columns = {
        "bus": buses.names,
        "kv": given(kv, "v_nom" in buses.static),
        "voltage_pu": _voltages(buses, units, rows),
    }
    rows.add("buses", buses, columns | {"shunt_mvar": given(shunt_mvar, shunt_mvar != 0)})
    mw = _by_bus(loads, -loads["sign"] * loads.series("p_set"), buses)
    fixed = [loads, units.only(units.text("control") == "PQ"), network["storage_units"], network["stores"]]
    mvar = np.sum([_by_bus(part, -part["sign"] * part.series("q_set"), buses) for part in fixed], axis=0)
    demand = {"mw": mw, "mvar": given(mvar, mvar.any())}
    rows.add_series("demand", buses, {"bus": buses.names}, demand, mw.any(axis=0) | mvar.any(axis=0))


def _by_bus(component: Component, values: Floats, buses: Component) -> Floats:
    sums = np.zeros((len(buses), buses.snapshots))
    np.add.at(sums, bus_positions(component, "bus", buses), values.T)
    return sums.T


def _voltages(buses: Component, units: Component, rows: Rows) -> Floats:
    """Return the voltage at each bus where a generator holds one."""
    holding = units.only(units.text("control") != "PQ")
    held = np.isin(np.arange(len(buses)), bus_positions(holding, "bus", buses))
    wanted = buses.series("v_mag_pu_set")
    usable = ~varies(wanted) & (wanted[0] > LOWEST_PU) & (wanted[0] < HIGHEST_PU)
    if names := buses.named(held & ~usable):
        rows.notes.warn(
            f"{buses.origin}, row {names}: v_mag_pu_set is not one value between {LOWEST_PU} and {HIGHEST_PU}, "
            "so for AC losses the bus holds no voltage."
        )
    return given(wanted[0], held & usable)
