"""PyPSA's storage units and stores as resources of kind storage."""

from typing import Any

import numpy as np

from mkt.case.tables import CHARGE, ENERGY
from mkt.formats.pypsa.file import Component, Floats
from mkt.formats.pypsa.generators import TOLERANCE_MW, block, quadratic_cost
from mkt.formats.pypsa.rows import Rows, given, scaled, steady


def add_storage_units(units: Component, rows: Rows) -> None:
    """Add storage whose cost falls on discharging alone."""
    size = _size(units, "p_nom")
    out, into = size * units.series("p_max_pu"), -size * units.series("p_min_pu") + 0.0
    units.refuse(out < 0, "p_max_pu", "it is below 0, which PyPSA cannot meet either. Give 0 or more.")
    units.refuse(into < 0, "p_min_pu", "it is above 0, which PyPSA cannot meet either. Give 0 or less.")
    inflow = units.series("inflow")
    units.refuse(inflow < 0, "inflow", "mkt cannot drain storage. Give 0 or more.")
    units.refuse((inflow > 0) & (units.series("spill_cost") != 0), "spill_cost", "mkt spills at no cost. Give 0.")
    charge, discharge = _efficiency(units, "efficiency_store", into), _efficiency(units, "efficiency_dispatch", out)
    if names := units.named((into > 0) & (out > 0) & (charge * discharge < 1)):
        rows.notes.assume(
            f"{units.origin}: {names} never charges and discharges at once. PyPSA allows that, and does it "
            "where wasting energy pays"
        )
    top = np.broadcast_to(scaled(_size(units, "max_hours"), size), out.shape)
    limits = {"max_mw": out, "max_charge_mw": into, "charge_efficiency": charge, "discharge_efficiency": discharge}
    limits |= _levels(units, "state_of_charge_set", np.zeros_like(top), top)
    state = _state(units, "cyclic_state_of_charge", "state_of_charge_initial")
    resources = _add(units, limits, state, given(inflow, inflow.any(axis=0)), rows)
    offer = block(units.series("marginal_cost"), quadratic_cost(units), 0.0, out.max(axis=0))
    rows.add_series("offers", units, {"resource": resources, "product": ENERGY}, offer)


def add_stores(stores: Component, rows: Rows) -> None:
    """Add storage with no limit on its power, whose cost is earned back when it charges."""
    size = _size(stores, "e_nom")
    bottom, top = size * stores.series("e_min_pu"), size * stores.series("e_max_pu")
    stores.refuse(bottom < 0, "e_min_pu", "mkt's storage cannot hold less than nothing. Give 0 or more.")
    stores.refuse(bottom > top, "e_max_pu", "it is below e_min_pu. Correct one of them.")
    # Twice what fills or empties it in one interval, so that this limit never binds.
    power = 2 * np.maximum(top.max(axis=0), stores["e_initial"]) / rows.hours
    limits = dict.fromkeys(("max_mw", "max_charge_mw"), power + np.zeros_like(top))
    limits |= _levels(stores, "e_set", bottom, top)
    resources = _add(stores, limits, _state(stores, "e_cyclic", "e_initial"), np.full_like(top, np.nan), rows)
    linear, square = stores.series("marginal_cost"), quadratic_cost(stores)
    for product, slope in ((ENERGY, square), (CHARGE, -square)):
        rows.add_series("offers", stores, {"resource": resources, "product": product}, block(linear, slope, 0.0, power))


def _size(component: Component, attribute: str) -> Floats:
    size = component[attribute]
    component.refuse(np.isinf(size) | (size < 0), attribute, "storage needs a size. Give a finite number from 0.")
    return size


def _efficiency(units: Component, attribute: str, mw: Floats) -> Floats:
    """A reservoir that cannot pump is often given an efficiency of 0, which then has no effect."""
    efficiency = units.series(attribute)
    usable = (efficiency > 0) & (efficiency <= 1)
    units.refuse(~usable & (mw > 0), attribute, "mkt cannot use this efficiency. Give one above 0 and at most 1.")
    return np.where(usable, efficiency, 1.0)


def _levels(component: Component, attribute: str, bottom: Floats, top: Floats) -> dict[str, Floats]:
    level = component.series(attribute)
    outside = (level < bottom - TOLERANCE_MW) | (level > top + TOLERANCE_MW)
    component.refuse(outside, attribute, "it is outside what the storage can hold. Correct it.")
    return {"min_mwh": np.where(np.isnan(level), bottom, level), "energy_mwh": np.where(np.isnan(level), top, level)}


def _state(component: Component, cyclic_attribute: str, initial_attribute: str) -> dict[str, Any]:
    """A cyclic level is free at the start, whatever the file gives; any other is free at the end."""
    cyclic = component[cyclic_attribute] != 0
    initial = component[initial_attribute]
    component.refuse(~cyclic & (initial < 0), initial_attribute, "it is below 0. Give 0 or more.")
    return {"cyclic": cyclic, "initial_mwh": given(initial, ~cyclic), "final_min_mwh": given(0.0, ~cyclic)}


def _add(
    component: Component, limits: dict[str, Floats], state: dict[str, Any], inflow: Floats, rows: Rows
) -> list[str]:
    names, carrier = rows.claim(component, "resource"), component.text("carrier")
    loss = component.series("standing_loss")
    component.refuse((loss < 0) | (loss >= 1), "standing_loss", "mkt cannot use this. Give 0 or more, and below 1.")
    # PyPSA takes no standing loss from the initial level.
    loss[0, state["initial_mwh"] > 0] = 0
    limits = limits | {"self_discharge_per_h": loss}
    own = {column: steady(values) for column, values in limits.items()}
    own |= {"max_mw": limits["max_mw"].max(axis=0), "energy_mwh": limits["energy_mwh"].max(axis=0)}
    fuel = np.where(carrier == "", np.array(None), carrier)
    labels = {"resource": names, "bus": component.text("bus"), "kind": "storage", "fuel": fuel}
    rows.add("resources", component, labels | own | state)
    overrides = {column: given(values, (values != own[column]).any(axis=0)) for column, values in limits.items()}
    rows.add_series("availability", component, {"resource": names}, overrides | {"inflow_mw": inflow})
    return names
