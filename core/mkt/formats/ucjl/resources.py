"""The resources of UnitCommitment.jl that are not committed: profiled units, price-sensitive loads and storage."""

import numpy as np

from mkt.case.tables import CHARGE, ENERGY
from mkt.formats.tabular.json_fields import JsonNode
from mkt.formats.ucjl.fields import FieldReader, Row, Rows, Values, distinct_steps, varying_rows

MIN_POWER, MAX_POWER, COST = "Minimum power (MW)", "Maximum power (MW)", "Cost ($/MW)"
DEMAND, REVENUE = "Demand (MW)", "Revenue ($/MW)"
CHARGE_COST, DISCHARGE_COST = "Charge cost ($/MW)", "Discharge cost ($/MW)"
SIMULTANEOUS, LOSS, INITIAL = "Allow simultaneous charging and discharging", "Loss factor", "Initial level (MWh)"
FINAL_MIN, FINAL_MAX = "Last period minimum level (MWh)", "Last period maximum level (MWh)"
# mkt's minimum and maximum columns, and the suffix of UnitCommitment.jl's field for each pair.
RANGES = (
    ("min_mwh", "energy_mwh", "level (MWh)"),
    ("min_charge_mw", "max_charge_mw", "charge rate (MW)"),
    ("min_discharge_mw", "max_mw", "discharge rate (MW)"),
)
EFFICIENCIES = {"charge_efficiency": "Charge efficiency", "discharge_efficiency": "Discharge efficiency"}
STORAGE_FIELDS = (
    *("Bus", CHARGE_COST, DISCHARGE_COST, SIMULTANEOUS, LOSS, INITIAL, FINAL_MIN, FINAL_MAX, *EFFICIENCIES.values()),
    *(f"{end} {what}" for _, _, what in RANGES for end in ("Minimum", "Maximum")),
)


def profiled(unit: JsonNode, reader: FieldReader) -> Rows:
    """Return the rows of a profiled unit, which is always on between a minimum and a maximum series."""
    reader.check_keys(unit, ("Bus", "Type", MIN_POWER, MAX_POWER, COST), "Generators")
    low, high = _range(unit, MIN_POWER, MAX_POWER, reader)
    return {
        "resources": [{"kind": "generator", "min_mw": low.min(), "max_mw": high.max(), "must_run": True}],
        "offers": _offer_rows(ENERGY, high.max(), reader.values(unit[COST]), reader),
        "availability": varying_rows(min_mw=low, max_mw=high),
    }


def price_sensitive(load: JsonNode, reader: FieldReader) -> Rows:
    """Return the rows of a price-sensitive load, as a demand bid."""
    reader.check_keys(load, ("Bus", DEMAND, REVENUE), "Price-sensitive loads")
    demand = reader.values(load[DEMAND], 0)
    return {
        "resources": [{"kind": "load", "min_mw": 0.0, "max_mw": demand.max(), "must_run": False}],
        "offers": _offer_rows(ENERGY, demand.max(), reader.values(load[REVENUE]), reader),
        "availability": varying_rows(max_mw=demand),
    }


def storage(unit: JsonNode, reader: FieldReader) -> Rows:
    """Return the rows of a storage unit. Its charge cost becomes a bid at the negative of that cost."""
    reader.check_keys(unit, STORAGE_FIELDS, "Storage units")
    columns = _efficiencies(unit, reader)
    for minimum, maximum, what in RANGES:
        columns[minimum], columns[maximum] = _range(unit, f"Minimum {what}", f"Maximum {what}", reader)
    if reader.flags(unit, SIMULTANEOUS, default=True).any():
        reader.notes.warn(
            f"Storage never charges and discharges at once in mkt, whatever '{SIMULTANEOUS}' (by default true) says. "
            "UnitCommitment.jl may so waste energy, or net out a minimum rate, and find a lower cost."
        )
    resource: Row = {name: values.min() if "min_" in name else values.max() for name, values in columns.items()}
    resource |= {"kind": "storage", "min_mw": 0.0, "must_run": False, **_boundary_conditions(unit, columns, reader)}
    offers = _offer_rows(ENERGY, resource["max_mw"], reader.values(unit[DISCHARGE_COST]), reader)
    offers += _offer_rows(CHARGE, resource["max_charge_mw"], -reader.values(unit[CHARGE_COST]), reader)
    return {"resources": [resource], "offers": offers, "availability": varying_rows(**columns)}


def _efficiencies(unit: JsonNode, reader: FieldReader) -> dict[str, Values]:
    columns = {name: reader.series(unit, key, 1, minimum=1e-6, maximum=1) for name, key in EFFICIENCIES.items()}
    # The loss factor is per time step, whatever the step's length.
    columns["self_discharge_per_h"] = 1 - (1 - reader.series(unit, LOSS, 0, maximum=1)) ** reader.per_hour
    if (columns["self_discharge_per_h"] >= 1).any():
        raise unit[LOSS].fault("the store would keep nothing for an hour. Give the share lost in one time step.")
    return columns


def _boundary_conditions(unit: JsonNode, columns: dict[str, Values], reader: FieldReader) -> Row:
    minimum, maximum = (unit[key].number(0) if key in unit else np.nan for key in (FINAL_MIN, FINAL_MAX))
    if minimum > np.fmin(maximum, columns["energy_mwh"][-1]):
        raise unit[FINAL_MIN].fault(f"{minimum:g} is above the maximum level at the end. Correct one of them.")
    return {"initial_mwh": reader.number(unit, INITIAL, 0), "final_min_mwh": minimum, "final_max_mwh": maximum}


def _range(node: JsonNode, minimum: str, maximum: str, reader: FieldReader) -> tuple[Values, Values]:
    low, high = reader.series(node, minimum, 0), reader.values(node[maximum], 0)
    if (high < low).any():
        raise node[maximum].fault(
            f"the value is below {minimum} in time step {(high < low).argmax() + 1}. Correct one of them."
        )
    return low, high


def _offer_rows(product: str, mw: float, prices: Values, reader: FieldReader) -> list[Row]:
    return [
        {"product": product, "interval": interval, "up_to_mw": mw, "price": prices[at] * reader.per_hour}
        for at, interval in distinct_steps(prices)
    ]
