"""The input of the storage rule: its columns, their defaults, and checks of their values."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mkt.plugin import Case, faulty_rows
from mkt.rules.monotonicity import monotonicity_problems

BY_INTERVAL = (
    "max_charge_mw",
    "min_charge_mw",
    "min_discharge_mw",
    "energy_mwh",
    "min_mwh",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_per_h",
)
COLUMNS = {
    "resources": (*BY_INTERVAL, "initial_mwh", "final_min_mwh", "final_max_mwh", "cyclic"),
    "availability": (*BY_INTERVAL, "inflow_mw"),
}
DEFAULTS = {"min_mwh": 0.0, "charge_efficiency": 1.0, "discharge_efficiency": 1.0, "self_discharge_per_h": 0.0}


def storage_parameters(case: Case) -> xr.Dataset:
    """Return the storage columns with their defaults, and the bounds on the initial state of charge."""
    data = xr.Dataset({name: case.fleet.by_interval(name, DEFAULTS.get(name, 0.0)) for name in BY_INTERVAL})
    cyclic, initial = case.array("resources", "cyclic", False), case.array("resources", "initial_mwh")
    min_soc = data["min_mwh"].isel(interval=0, drop=True)
    return data.assign(
        retention=(1 - data["self_discharge_per_h"]) ** case.horizon.hours,
        inflow_mw=case.array("availability", "inflow_mw", 0.0),
        final_min_mwh=case.array("resources", "final_min_mwh", -np.inf),
        final_max_mwh=case.array("resources", "final_max_mwh", np.inf),
        cyclic=cyclic,
        min_initial_mwh=initial.fillna(min_soc.where(~cyclic, 0)),
        max_initial_mwh=initial.fillna(min_soc.where(~cyclic, data["energy_mwh"].max("interval"))),
    )


def input_problems(case: Case) -> Iterator[str]:
    """Yield storage data given for other kinds of resource, a positive `min_mw`, and faulty charge bids."""
    resources, offers = case.table("resources"), case.table("offers")
    storage = resources.loc[resources["kind"] == "storage", "resource"]
    for table, columns in COLUMNS.items():
        rows = case.table(table)
        others = ~rows["resource"].isin(storage)
        for column in (column for column in columns if rows[column].notna().any()):
            wrong = others & rows[column].notna() & (rows[column] != DEFAULTS.get(column, 0))
            yield from faulty_rows(
                case, table, wrong, column, "'{resource}' is not storage. Set its kind, or leave this blank."
            )
        yield from faulty_rows(
            case, table, ~others & (rows["min_mw"] > 0), "min_mw", "for storage, give min_discharge_mw."
        )
    bids = offers["product"] == "charge"
    yield from faulty_rows(case, "offers", bids & ~offers["resource"].isin(storage), "product", "only storage charges.")
    yield from monotonicity_problems(case, bids, -1.0, 0.0)


def soc_problems(case: Case) -> Iterator[str]:
    """Yield missing ratings, and states of charge above the energy capacity."""
    fleet, rows = case.fleet, case.table("resources")
    if not fleet.is_storage.any():
        return
    capacity_mwh, min_soc = fleet.by_interval("energy_mwh"), fleet.by_interval("min_mwh", 0.0)
    unrated = fleet.by_interval("max_mw").isnull().any("interval") & ~fleet.offers_energy
    for wrong, column, advice in (
        (capacity_mwh.isnull().any("interval"), "energy_mwh", "storage needs its size. Give it."),
        (unrated, "max_mw", "storage needs its rate of discharge, or an energy offer. Give one."),
        (
            (min_soc > capacity_mwh).any("interval"),
            "min_mwh",
            "the minimum state of charge is above energy_mwh. Correct one of them.",
        ),
        (capacity_mwh.max("interval") < rows["initial_mwh"].to_numpy(), "initial_mwh", "it is above energy_mwh."),
        (capacity_mwh[:, -1] < rows["final_min_mwh"].to_numpy(), "final_min_mwh", "it is above energy_mwh."),
    ):
        yield from faulty_rows(case, "resources", wrong & fleet.is_storage, column, advice)
