"""Collect arrays over (snapshot, member) into the rows of a case's raw tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.source import Notes, RawTable
from mkt.errors import format_names
from mkt.formats.pypsa.components import Component, Floats, varies


@dataclass
class TableBuilder:
    """Accumulates raw tables. Each row is indexed by its component, such as `Generator coal`, for error messages."""

    file: str
    hours: float
    big_m_mw: float
    """The finite value that replaces an infinite `p_nom`."""
    notes: Notes
    _parts: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    _taken: dict[str, set[str]] = field(default_factory=dict)

    def unique_names(self, component: Component, dimension: str) -> list[str]:
        """Return the members' names, prefixed by their type if taken.

        In PyPSA a line and a transformer may share one.
        """
        taken = self._taken.setdefault(dimension, set())
        names = [
            label if name in taken else name for name, label in zip(component.names, component.labels, strict=True)
        ]
        if renamed := [name for name, original in zip(names, component.names, strict=True) if name != original]:
            self.notes.assume(
                f"{component.origin}: another {dimension} has the name, so these are {format_names(renamed)}"
            )
        taken.update(names)
        return names

    def replace_infinite(self, component: Component, mw: Floats) -> Floats:
        """Return MW with a large number in place of infinity."""
        if names := component.names_where(np.isinf(mw)):
            self.notes.warn(
                f"{component.origin}, row {names}: an infinite p_nom is taken as {self.big_m_mw:g} MW. "
                "If a schedule reaches that, give a real limit."
            )
        return np.where(np.isinf(mw), np.copysign(self.big_m_mw, mw), mw)

    def add(self, table: str, component: Component, columns: Mapping[str, Any], where: Any = None) -> None:
        """Add a row for each member, or for those `where` says."""
        self._append(table, pd.DataFrame(dict(columns), index=component.labels), where)

    def add_series(
        self, table: str, component: Component, keys: Mapping[str, Any], series: Mapping[str, Floats], where: Any = True
    ) -> None:
        """Add one row for a member whose values never change, and a row for each interval for any other."""
        has_values = np.any([~np.isnan(values).all(axis=0) for values in series.values()], axis=0) & where
        varying = np.any([varies(values) for values in series.values()], axis=0)
        member, snapshot = np.nonzero(has_values[:, None] & (varying[:, None] | (np.arange(component.snapshots) == 0)))
        columns = {name: np.broadcast_to(np.array(key, object), len(component))[member] for name, key in keys.items()}
        columns["interval"] = np.where(varying[member], snapshot + 1, np.nan)
        columns |= {name: values[snapshot, member] + 0.0 for name, values in series.items()}
        frame = pd.DataFrame(columns, index=np.array(component.labels, object)[member])
        self._append(table, frame, frame[list(series)].notna().any(axis="columns").to_numpy())

    def _append(self, table: str, frame: pd.DataFrame, where: Any) -> None:
        frame = frame if where is None else frame[where]
        if len(frame):
            self._parts.setdefault(table, []).append(frame.dropna(axis="columns", how="all"))

    def raw_tables(self) -> dict[str, RawTable]:
        """Return the tables."""
        return {table: RawTable(f"{self.file} as {table}", pd.concat(parts)) for table, parts in self._parts.items()}


def from_per_unit(size: Floats, per_unit: Floats) -> Floats:
    """Return size * per_unit, taking infinity * 0 as 0."""
    return np.where(per_unit == 0, 0.0, size) * per_unit


def static_values(values: Floats) -> Floats:
    """Return the value of each member that is constant over snapshots, and NaN for the others."""
    return np.where(varies(values), np.nan, values[0])


def varying_values(values: Floats) -> Floats:
    """Return the series of each member that varies over snapshots, and NaN for the others."""
    return np.where(varies(values), values, np.nan)


def nan_unless(values: Any, where: Any) -> Floats:
    """Return `values` where the mask is true, and NaN (a blank cell) elsewhere."""
    return np.where(where, values, np.nan)
