"""Check PyPSA's global constraints. mkt does not model them, so it accepts only those that cannot bind."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mkt.case.source import Notes
from mkt.formats.pypsa.components import Component
from mkt.formats.pypsa.table_builder import from_per_unit

EXPANSION_CONSTRAINTS = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def check_global_constraints(network: Mapping[str, Component], hours: float, notes: Notes) -> None:
    """Raise `InputError` for each global constraint that some dispatch could violate."""
    limits = network["global_constraints"]
    terms = zip(*map(limits.text, ("type", "carrier_attribute", "sense")), limits["constant"], strict=True)
    redundant = np.array([_cannot_bind(network, hours, *term) for term in terms], dtype=bool)
    advice = "the constraint could bind, and mkt has no such limit. Remove it, or add its price to marginal_cost."
    limits.refuse(~redundant, "constant", advice)
    if len(limits):
        notes.assume(f"{limits.origin}: {limits.names_where(redundant)} cannot bind the dispatch, and is left out")


def _cannot_bind(
    network: Mapping[str, Component], hours: float, kind: str, attribute: str, sense: str, constant: float
) -> bool:
    if kind in EXPANSION_CONSTRAINTS or (sense, constant) == ("<=", np.inf):
        return True
    if kind not in ("primary_energy", "operational_limit"):
        return False
    rates = {attribute: 1.0} if kind == "operational_limit" else _carrier_rates(network["carriers"], attribute)
    if any(carrier in rates for name in ("storage_units", "stores", "links") for carrier in _carriers(network, name)):
        return False
    units = network["generators"]
    units = units.subset(np.array([carrier in rates for carrier in units.text("carrier")], dtype=bool))
    if not len(units):
        return True
    rate = np.array([rates[carrier] for carrier in units.text("carrier")])
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = rate / (units.series("efficiency") if kind == "primary_energy" else 1.0)
        ends = [from_per_unit(units["p_nom"], units.series(f"p_{end}_pu")) * rate for end in ("min", "max")]
    return sense == "<=" and bool(np.maximum(*ends).clip(min=0).sum() * hours <= constant)


def _carriers(network: Mapping[str, Component], name: str) -> list[str]:
    """Return each member's carrier. A member with none has the carrier of its bus."""
    buses, component = network["buses"], network[name]
    of_bus = dict(zip(buses.names, buses.text("carrier"), strict=True))
    pairs = zip(component.text("carrier"), component.text("bus0" if name == "links" else "bus"), strict=True)
    return [carrier or of_bus.get(bus, "") for carrier, bus in pairs]


def _carrier_rates(carriers: Component, attribute: str) -> dict[str, float]:
    if attribute not in carriers.static:
        return {}
    rates = pd.to_numeric(carriers.static[attribute], errors="coerce")
    return {str(name): float(rate) for name, rate in rates.items() if rate != 0}
