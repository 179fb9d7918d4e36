"""PyPSA's storage units and stores as resources of kind storage."""

from typing import Any

import numpy as np

from mkt.case.tables import CHARGE, ENERGY
from mkt.formats.pypsa.components import Component, Floats
from mkt.formats.pypsa.generators import TOLERANCE_MW, offer_block, quadratic_cost
from mkt.formats.pypsa.table_builder import TableBuilder, from_per_unit, nan_unless, static_values


def add_storage_units(units: Component, builder: TableBuilder) -> None:
    """Add PyPSA's storage units, whose marginal cost applies only to discharging."""
    size = _size(units, "p_nom")
    max_discharge, max_charge = size * units.series("p_max_pu"), -size * units.series("p_min_pu") + 0.0
    units.refuse(max_discharge < 0, "p_max_pu", "the value is below 0, which PyPSA cannot meet either. Give 0 or more.")
    units.refuse(max_charge < 0, "p_min_pu", "the value is above 0, which PyPSA cannot meet either. Give 0 or less.")
    inflow = units.series("inflow")
    units.refuse(inflow < 0, "inflow", "mkt cannot drain storage. Give 0 or more.")
    units.refuse((inflow > 0) & (units.series("spill_cost") != 0), "spill_cost", "mkt spills at no cost. Give 0.")
    charge = _efficiency(units, "efficiency_store", max_charge)
    discharge = _efficiency(units, "efficiency_dispatch", max_discharge)
    if names := units.names_where((max_charge > 0) & (max_discharge > 0) & (charge * discharge < 1)):
        builder.notes.assume(
            f"{units.origin}: {names} never charges and discharges at once. PyPSA allows that, and does it "
            "where wasting energy pays"
        )
    max_soc = np.broadcast_to(from_per_unit(_size(units, "max_hours"), size), max_discharge.shape)
    limits = {
        "max_mw": max_discharge,
        "max_charge_mw": max_charge,
        "charge_efficiency": charge,
        "discharge_efficiency": discharge,
    }
    limits |= _state_of_charge_limits(units, "state_of_charge_set", np.zeros_like(max_soc), max_soc)
    state = _boundary_conditions(units, "cyclic_state_of_charge", "state_of_charge_initial")
    resources = _add_storage(units, limits, state, nan_unless(inflow, inflow.any(axis=0)), builder)
    offer = offer_block(units.series("marginal_cost"), quadratic_cost(units), 0.0, max_discharge.max(axis=0))
    builder.add_series("offers", units, {"resource": resources, "product": ENERGY}, offer)


def add_stores(stores: Component, builder: TableBuilder) -> None:
    """Add PyPSA's stores, which have no power limit and earn their marginal cost when charging."""
    size = _size(stores, "e_nom")
    min_soc, max_soc = size * stores.series("e_min_pu"), size * stores.series("e_max_pu")
    stores.refuse(min_soc < 0, "e_min_pu", "mkt's storage cannot hold less than nothing. Give 0 or more.")
    stores.refuse(min_soc > max_soc, "e_max_pu", "the value is below e_min_pu. Correct one of them.")
    # Twice the power that fills or empties the store in one interval, so that this limit never binds.
    power = 2 * np.maximum(max_soc.max(axis=0), stores["e_initial"]) / builder.hours
    limits = dict.fromkeys(("max_mw", "max_charge_mw"), power + np.zeros_like(max_soc))
    limits |= _state_of_charge_limits(stores, "e_set", min_soc, max_soc)
    resources = _add_storage(
        stores, limits, _boundary_conditions(stores, "e_cyclic", "e_initial"), np.full_like(max_soc, np.nan), builder
    )
    linear, quadratic = stores.series("marginal_cost"), quadratic_cost(stores)
    for product, slope in ((ENERGY, quadratic), (CHARGE, -quadratic)):
        builder.add_series(
            "offers", stores, {"resource": resources, "product": product}, offer_block(linear, slope, 0.0, power)
        )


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


def _state_of_charge_limits(
    component: Component, attribute: str, min_soc: Floats, max_soc: Floats
) -> dict[str, Floats]:
    level = component.series(attribute)
    outside = (level < min_soc - TOLERANCE_MW) | (level > max_soc + TOLERANCE_MW)
    component.refuse(outside, attribute, "the value is outside what the storage can hold. Correct it.")
    return {
        "min_mwh": np.where(np.isnan(level), min_soc, level),
        "energy_mwh": np.where(np.isnan(level), max_soc, level),
    }


def _boundary_conditions(component: Component, cyclic_attribute: str, initial_attribute: str) -> dict[str, Any]:
    """Return the boundary conditions. A cyclic store's initial state of charge is free; otherwise the final one is."""
    cyclic = component[cyclic_attribute] != 0
    initial = component[initial_attribute]
    component.refuse(~cyclic & (initial < 0), initial_attribute, "the value is below 0. Give 0 or more.")
    return {"cyclic": cyclic, "initial_mwh": nan_unless(initial, ~cyclic), "final_min_mwh": nan_unless(0.0, ~cyclic)}


def _add_storage(
    component: Component, limits: dict[str, Floats], state: dict[str, Any], inflow: Floats, builder: TableBuilder
) -> list[str]:
    names, carrier = builder.unique_names(component, "resource"), component.text("carrier")
    loss = component.series("standing_loss")
    component.refuse((loss < 0) | (loss >= 1), "standing_loss", "mkt cannot use this. Give 0 or more, and below 1.")
    # PyPSA takes no standing loss from the initial level.
    loss[0, state["initial_mwh"] > 0] = 0
    limits = limits | {"self_discharge_per_h": loss}
    static = {column: static_values(values) for column, values in limits.items()}
    static |= {"max_mw": limits["max_mw"].max(axis=0), "energy_mwh": limits["energy_mwh"].max(axis=0)}
    fuel = np.where(carrier == "", np.array(None), carrier)
    labels = {"resource": names, "bus": component.text("bus"), "kind": "storage", "fuel": fuel}
    builder.add("resources", component, labels | static | state)
    overrides = {
        column: nan_unless(values, (values != static[column]).any(axis=0)) for column, values in limits.items()
    }
    builder.add_series("availability", component, {"resource": names}, overrides | {"inflow_mw": inflow})
    return names
