"""The components in a netCDF file that PyPSA saved, with their defaults filled in."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mkt.case.source import Notes
from mkt.errors import InputError, format_names
from mkt.formats.netcdf import check_unpacked
from mkt.formats.pypsa.attributes import COMPONENTS, DESCRIPTIVE, Attributes
from mkt.input_limits import MAX_FILE_MB

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

HDF5, CLASSIC = b"\x89HDF\r\n\x1a\n", (b"CDF\x01", b"CDF\x02", b"CDF\x05")
EXTRA_PORT = re.compile(r"(bus|efficiency|p|delay|cyclic_delay)([2-9]|[1-9]\d+)")
ADVICE = {
    "_extendable": "mkt does not choose capacities. Fix them first, as with n.optimize.fix_optimal_capacities().",
    "": "mkt cannot honour this attribute. Reset it to its default to clear the network without it.",
}


@dataclass(frozen=True)
class Component:
    """All members of one component type, such as `generators`. Arrays are over member, or (snapshot, member)."""

    origin: str
    attributes: Attributes
    static: pd.DataFrame
    dynamic: Mapping[str, pd.DataFrame]
    snapshots: int

    def __len__(self) -> int:
        return len(self.static)

    @property
    def names(self) -> list[str]:
        """The members' names."""
        return list(self.static.index)

    @property
    def labels(self) -> list[str]:
        """Names that are unique across component types, such as `Line 1`."""
        return [f"{self.attributes.noun} {name}" for name in self.names]

    def subset(self, kept: Mask) -> "Component":
        """Return the members that a mask selects."""
        return replace(self, static=self.static[kept])

    def text(self, attribute: str) -> NDArray[np.object_]:
        """Return an attribute that is a name."""
        if attribute not in self.static:
            return np.full(len(self), self.attributes.read[attribute], dtype=object)
        return np.array(_texts(self.static[attribute].fillna("")), dtype=object)

    def series(self, attribute: str) -> Floats:
        """Return a number for each snapshot. A member's series replaces its static value altogether."""
        default = float({**self.attributes.read, **self.attributes.refused}[attribute])
        values = np.full((self.snapshots, len(self)), default)
        try:
            if attribute in self.static:
                values[:] = self.static[attribute].to_numpy(dtype=float)
            if (time_series := self.dynamic.get(attribute)) is not None:
                has_series = self.static.index.isin(time_series.columns)
                values[:, has_series] = time_series[self.static.index[has_series]].to_numpy(dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self.origin}, column {attribute}: it holds text. Give numbers.") from None
        self.refuse(np.isnan(values) & ~np.isnan(default), attribute, "NaN cannot be used here. Give a number.")
        return values

    def __getitem__(self, attribute: str) -> Floats:
        """Return an attribute that mkt cannot vary from one snapshot to the next."""
        values = self.series(attribute)
        self.refuse(varies(values), attribute, "mkt cannot vary this by snapshot. Give one value.")
        first: Floats = values[0]
        return first

    def refuse(self, wrong: Any, attribute: str, advice: str) -> None:
        """Raise if `wrong` is true for any member."""
        if problems := list(self.faults(wrong, attribute, advice)):
            raise InputError(*problems)

    def faults(self, wrong: Any, attribute: str, advice: str) -> Iterator[str]:
        """Yield a problem that names the members for which `wrong` is true, if there are any."""
        if names := self.names_where(wrong):
            first = int(np.argmax(wrong.any(axis=1))) if np.ndim(wrong) == 2 else 0
            when = f", snapshot {first + 1}" if first else ""
            yield f"{self.origin}, row {names}, column {attribute}{when}: {advice}"

    def names_where(self, which: Any) -> str:
        """Format the names of the members for which `which` is ever true; "" if there are none."""
        return format_names(self.static.index[np.flatnonzero(np.atleast_2d(which).any(axis=0))])


def varies(values: Floats) -> Mask:
    """Tell, for each member, whether its value changes."""
    same: Mask = ((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))).all(axis=0)
    return ~same


def open_network(path: Path) -> xr.Dataset:
    """Read the whole file."""
    try:
        with path.open("rb") as file:
            classic = file.read(4) in CLASSIC
        if not classic:
            check_unpacked(path, MAX_FILE_MB)
        options: dict[str, Any] = {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "sort"}
        dataset = xr.load_dataset(path, decode_timedelta=False, **options)
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError):
        raise InputError(f"{path.name} is damaged, or is not netCDF. Save it with n.export_to_netcdf().") from None
    if "buses_i" not in dataset.variables:
        raise InputError(f"{path.name} holds no buses, so it is not a network that n.export_to_netcdf() saved.")
    return dataset


def components(dataset: xr.Dataset, file: str, snapshots: int, notes: Notes) -> dict[str, Component]:
    """Return the active members of every component type. Raise `InputError` for unsupported attributes."""
    lists = (*COMPONENTS, *DESCRIPTIVE, "breakpoint")
    if unknown := [name for name in map(str, dataset.variables) if not name.startswith(lists)]:
        raise InputError(
            f"{file}: {format_names(unknown)} belongs to no component that mkt knows. Remove it from the network."
        )
    found = {name: _active_members(_component(dataset, file, name, snapshots), notes) for name in COMPONENTS}
    if _written_before_version_1(dataset):
        found |= {
            name: _without_set_points(found[name], notes) for name in ("generators", "links", "storage_units", "stores")
        }
    problems = [
        problem for name, component in found.items() for problem in _unsupported_attributes(component, name, dataset)
    ]
    if problems:
        raise InputError(*problems)
    for name in (name for name in found if name not in DESCRIPTIVE):
        _warn_of_unknown(found[name], notes)
    return found


def _texts(values: Any) -> list[str]:
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]


def _component(dataset: xr.Dataset, file: str, name: str, snapshots: int) -> Component:
    index = pd.Index(_texts(dataset[f"{name}_i"].to_numpy()) if f"{name}_i" in dataset else [], dtype=object)
    if index.has_duplicates:
        raise InputError(f"{file}, {name}: {format_names(index[index.duplicated()])} is there twice. Rename one.")
    static, dynamic = {}, {}
    for key, data in dataset.data_vars.items():
        attribute = str(key).removeprefix(f"{name}_")
        if data.dims == (f"{name}_i",):
            static[attribute] = data.to_numpy()
        elif str(key).startswith(f"{name}_t_") and set(data.dims) == {"snapshots", f"{key}_i"}:
            values = data.transpose("snapshots", ...).to_numpy()
            dynamic[attribute.removeprefix("t_")] = pd.DataFrame(values, columns=_texts(data[f"{key}_i"].to_numpy()))
        elif attribute != key and not attribute.startswith("pw_"):
            raise InputError(
                f"{file}: {key} is not laid out as PyPSA 1.4 saves it. Load and save the network with that."
            )
    return Component(f"{file}, {name}", COMPONENTS[name], pd.DataFrame(static, index=index), dynamic, snapshots)


def _active_members(component: Component, notes: Notes) -> Component:
    if "active" not in component.attributes.read:
        return component
    active = component["active"] != 0
    if names := component.names_where(~active):
        notes.assume(f"{component.origin}: {names} is not active, and is left out")
    return component.subset(active)


def _written_before_version_1(dataset: xr.Dataset) -> bool:
    return str(dataset.attrs.get("network_pypsa_version", "")).startswith("0.")


def _without_set_points(component: Component, notes: Notes) -> Component:
    """Before PyPSA 1.0 a static `p_set` defaulted to 0 and served only the power flow."""
    if "p_set" not in component.static:
        return component
    notes.warn(
        f"{component.origin}: the static p_set does not fix the dispatch, because the file is from before PyPSA 1.0. "
        "To have it do so, load and save the network with a later PyPSA."
    )
    return replace(component, static=component.static.drop(columns="p_set"))


def _unsupported_attributes(component: Component, name: str, dataset: xr.Dataset) -> Iterator[str]:
    for attribute, default in component.attributes.refused.items():
        if attribute in component.static or attribute in component.dynamic:
            values = component.series(attribute)
            advice = next(text for end, text in ADVICE.items() if attribute.endswith(end))
            yield from component.faults(~np.isnan(values) & (values != default), attribute, advice)
    for key in map(str, dataset.data_vars):
        if key.startswith(f"{name}_pw_") and not key.endswith("capital_cost"):
            curved = component.static.index.isin(_texts(dataset[f"{key}_i"].to_numpy()))
            advice = "mkt does not read piecewise curves. Give one value, or a component for each segment."
            yield from component.faults(curved, key.removeprefix(f"{name}_pw_"), advice)
    if name == "processes":
        yield from component.faults(np.ones(len(component), bool), "active", "mkt has no processes. Use a link.")
    for column in component.static.columns if name == "links" else ():
        if (port := EXTRA_PORT.fullmatch(column)) and port[1] == "bus":
            advice = "mkt's links have two ends. Remove the further bus."
            yield from component.faults(component.text(port[0]) != "", port[0], advice)


def _warn_of_unknown(component: Component, notes: Notes) -> None:
    attributes = component.attributes
    known = {*attributes.read, *attributes.refused, *attributes.ignored.split()}
    present = dict.fromkeys([*map(str, component.static), *component.dynamic]) if len(component) else ()
    if unknown := [name for name in present if name not in known and not EXTRA_PORT.fullmatch(name)]:
        notes.warn(f"{component.origin}: {format_names(unknown, 20)} is no attribute of PyPSA 1.4, and is not used.")
