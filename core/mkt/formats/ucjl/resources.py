"""The resources of UnitCommitment.jl that are not committed: profiled units, price-sensitive loads and storage."""

import numpy as np

from mkt.case.tables import CHARGE, ENERGY
from mkt.formats.tabular.json_fields import Node
from mkt.formats.ucjl.fields import Reader, Row, Rows, Values, changing, steps

LEAST, MOST, COST = "Minimum power (MW)", "Maximum power (MW)", "Cost ($/MW)"
DEMAND, REVENUE = "Demand (MW)", "Revenue ($/MW)"
CHARGE_COST, DISCHARGE_COST = "Charge cost ($/MW)", "Discharge cost ($/MW)"
AT_ONCE, LOSS, INITIAL = "Allow simultaneous charging and discharging", "Loss factor", "Initial level (MWh)"
FINAL_LEAST, FINAL_MOST = "Last period minimum level (MWh)", "Last period maximum level (MWh)"
# mkt's columns for the least and the most, and the package's word for each pair.
RANGES = (
    ("min_mwh", "energy_mwh", "level (MWh)"),
    ("min_charge_mw", "max_charge_mw", "charge rate (MW)"),
    ("min_discharge_mw", "max_mw", "discharge rate (MW)"),
)
EFFICIENCIES = {"charge_efficiency": "Charge efficiency", "discharge_efficiency": "Discharge efficiency"}
STORAGE_FIELDS = (
    *("Bus", CHARGE_COST, DISCHARGE_COST, AT_ONCE, LOSS, INITIAL, FINAL_LEAST, FINAL_MOST, *EFFICIENCIES.values()),
    *(f"{end} {what}" for _, _, what in RANGES for end in ("Minimum", "Maximum")),
)


def profiled(unit: Node, reader: Reader) -> Rows:
    """Return the rows of a unit that is always on, between two series."""
    reader.check_keys(unit, ("Bus", "Type", LEAST, MOST, COST), "Generators")
    low, high = _range(unit, LEAST, MOST, reader)
    return {
        "resources": [{"kind": "generator", "min_mw": low.min(), "max_mw": high.max(), "must_run": True}],
        "offers": _block(ENERGY, high.max(), reader.values(unit[COST]), reader),
        "availability": changing(min_mw=low, max_mw=high),
    }


def price_sensitive(load: Node, reader: Reader) -> Rows:
    """Return the rows of a load that is served only if it pays the price."""
    reader.check_keys(load, ("Bus", DEMAND, REVENUE), "Price-sensitive loads")
    demand = reader.values(load[DEMAND], 0)
    return {
        "resources": [{"kind": "load", "min_mw": 0.0, "max_mw": demand.max(), "must_run": False}],
        "offers": _block(ENERGY, demand.max(), reader.values(load[REVENUE]), reader),
        "availability": changing(max_mw=demand),
    }


def storage(unit: Node, reader: Reader) -> Rows:
    """Return the rows of a storage unit. What it pays to charge is a bid at the negative of that price."""
    reader.check_keys(unit, STORAGE_FIELDS, "Storage units")
    columns = _conversion(unit, reader)
    for least, most, what in RANGES:
        columns[least], columns[most] = _range(unit, f"Minimum {what}", f"Maximum {what}", reader)
    if reader.flags(unit, AT_ONCE, default=True).any():
        reader.notes.warn(
            f"Storage never charges and discharges at once in mkt, whatever '{AT_ONCE}' (by default true) says. "
            "UnitCommitment.jl may so waste energy, or net out a minimum rate, and find a lower cost."
        )
    resource: Row = {name: values.min() if "min_" in name else values.max() for name, values in columns.items()}
    resource |= {"kind": "storage", "min_mw": 0.0, "must_run": False, **_levels(unit, columns, reader)}
    offers = _block(ENERGY, resource["max_mw"], reader.values(unit[DISCHARGE_COST]), reader)
    offers += _block(CHARGE, resource["max_charge_mw"], -reader.values(unit[CHARGE_COST]), reader)
    return {"resources": [resource], "offers": offers, "availability": changing(**columns)}


def _conversion(unit: Node, reader: Reader) -> dict[str, Values]:
    columns = {name: reader.series(unit, key, 1, least=1e-6, most=1) for name, key in EFFICIENCIES.items()}
    # The factor is lost once a step, however long that is.
    columns["self_discharge_per_h"] = 1 - (1 - reader.series(unit, LOSS, 0, most=1)) ** reader.per_hour
    if (columns["self_discharge_per_h"] >= 1).any():
        raise unit[LOSS].fault("the store would keep nothing for an hour. Give the share lost in one time step.")
    return columns


def _levels(unit: Node, columns: dict[str, Values], reader: Reader) -> Row:
    least, most = (unit[key].number(0) if key in unit else np.nan for key in (FINAL_LEAST, FINAL_MOST))
    if least > np.fmin(most, columns["energy_mwh"][-1]):
        raise unit[FINAL_LEAST].fault(f"{least:g} is above the maximum level at the end. Correct one of them.")
    return {"initial_mwh": reader.number(unit, INITIAL, 0), "final_min_mwh": least, "final_max_mwh": most}


def _range(node: Node, least: str, most: str, reader: Reader) -> tuple[Values, Values]:
    low, high = reader.series(node, least, 0), reader.values(node[most], 0)
    if (high < low).any():
        raise node[most].fault(f"it is below {least} in time step {(high < low).argmax() + 1}. Correct one of them.")
    return low, high


def _block(product: str, mw: float, prices: Values, reader: Reader) -> list[Row]:
    return [
        {"product": product, "interval": interval, "up_to_mw": mw, "price": prices[at] * reader.per_hour}
        for at, interval in steps(prices)
    ]
