"""Read a PyPSA netCDF network as the dispatch and unit commitment that `n.optimize()` solves in PyPSA 1.4."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.source import Notes, Source
from mkt.errors import InputError
from mkt.formats.pypsa.branches import add_branches, add_links
from mkt.formats.pypsa.buses import add_buses
from mkt.formats.pypsa.components import CLASSIC, HDF5, Component, components, open_network
from mkt.formats.pypsa.generators import add_generators
from mkt.formats.pypsa.global_constraints import check_global_constraints
from mkt.formats.pypsa.storage import add_storage_units, add_stores
from mkt.formats.pypsa.table_builder import TableBuilder

SETTINGS = {f"penalty.{name}": "hard" for name in ("shortfall", "surplus", "branch", "reserve")}


def recognises(data: bytes) -> bool:
    """Tell whether a file is netCDF. Its names may be compressed, so `read` tells whether it is PyPSA's."""
    return data.startswith((HDF5, *CLASSIC))


def read(path: Path) -> Source:
    """Translate a network into tables, in which every limit is hard."""
    notes = Notes()
    dataset = open_network(path)
    _check_scope(dataset, path.name, notes)
    count = dataset.sizes.get("snapshots", 1)
    network = components(dataset, path.name, count, notes)
    hours = _interval_hours(dataset, network, path.name)
    check_global_constraints(network, hours, notes)
    builder = TableBuilder(path.name, hours, _big_m_mw(network), notes)
    add_buses(network, builder)
    add_branches(network, builder)
    add_links(network["links"], builder)
    add_generators(network["generators"], builder)
    add_storage_units(network["storage_units"], builder)
    add_stores(network["stores"], builder)
    if "resources" not in (raw_tables := builder.raw_tables()):
        raise InputError(f"{path.name} has no active generator, storage unit or store. Add one.")
    time = {"time.minutes": float(f"{hours * 60:.12g}"), "time.intervals": count}
    settings = time | _start_setting(dataset, hours, path.name, notes) | SETTINGS
    return Source(path.stem, raw_tables, settings, "PyPSA", tuple(notes.assumptions), tuple(notes.warnings))


def _check_scope(dataset: xr.Dataset, file: str, notes: Notes) -> None:
    if dataset.sizes.get("investment_periods") or "snapshots_period" in dataset:
        raise InputError(f"{file} has investment_periods, and mkt clears one horizon. Save a network for each period.")
    if "scenario" in dataset.dims:
        raise InputError(f"{file} has scenarios, and mkt clears one. Save one, as with n.get_scenario(name).")
    if dataset.sizes.get("snapshots") == 0:
        raise InputError(f"{file} has no snapshots. Set them with n.set_snapshots().")
    if dataset.attrs.get("network__linearized_uc"):
        notes.warn(f"{file} was last solved with linearized_unit_commitment. In mkt a unit is wholly on or off.")


def _interval_hours(dataset: xr.Dataset, network: Mapping[str, Component], file: str) -> float:
    """Return the interval length: the snapshot weighting, which must be equal in every column that the network uses."""
    units = network["generators"]
    used = {
        "objective": True,
        "stores": len(network["storage_units"]) + len(network["stores"]),
        "generators": len(network["global_constraints"]) or np.isfinite([units["e_sum_min"], units["e_sum_max"]]).any(),
    }
    # Before PyPSA 0.18 one column had all three roles.
    shared = dataset.get("snapshots_weightings", 1.0)
    weights = {role: np.atleast_1d(dataset.get(f"snapshots_{role}", shared)) for role in used if used[role]}
    hours = float(weights["objective"][0])
    for role, values in weights.items():
        wrong = ~np.isclose(values, hours, rtol=1e-9, atol=0) | ~np.isfinite(values) | (values <= 0)
        if wrong.any():
            raise InputError(
                f"{file}, snapshot_weightings, row {wrong.argmax() + 1}, column {role}: {values[wrong.argmax()]:g} "
                "cannot be used, because mkt's intervals have one length. Give all weightings one value above 0."
            )
    return hours


def _start_setting(dataset: xr.Dataset, hours: float, file: str, notes: Notes) -> dict[str, Any]:
    labels = dataset.get("snapshots_snapshot", dataset.get("snapshots"))
    if labels is None or labels.dtype.kind != "M":
        return {}
    starts = pd.DatetimeIndex(labels.to_numpy())
    steps = np.diff(starts.to_numpy()) / np.timedelta64(1, "h")
    if starts.hasnans or not np.allclose(steps, hours, rtol=1e-6, atol=0):
        notes.warn(
            f"{file}: the snapshots are not {hours:g} h apart, which is their weighting. As in PyPSA, each counts for "
            f"{hours:g} h. The intervals are numbered, and have no clock."
        )
        return {}
    return {"time.start": str(starts[0])}


def _big_m_mw(network: Mapping[str, Component]) -> float:
    """Return a power of ten well above all the demand and finite capacity together."""
    loads, units = network["loads"], network["generators"]
    sizes = [abs(loads.series("p_set") * loads["sign"]).max(axis=0), units["p_nom"] * abs(units["sign"])]
    sizes += [network["storage_units"]["p_nom"], network["stores"]["e_nom"]]
    mw = abs(np.concatenate(sizes))
    return float(10 ** np.ceil(np.log10(10 * mw[np.isfinite(mw)].sum() + 1)))
