"""Gather arrays over (snapshot, member) into the rows of a case's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mkt.case.source import Notes, RawTable
from mkt.errors import format_names
from mkt.formats.pypsa.file import Component, Floats, varies


@dataclass
class Rows:
    """The tables so far. A row is known by its component, as `Generator coal`, so that messages name that."""

    file: str
    hours: float
    endless_mw: float
    """Stands in for an infinite `p_nom`."""
    notes: Notes
    _parts: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    _taken: dict[str, set[str]] = field(default_factory=dict)

    def claim(self, component: Component, dimension: str) -> list[str]:
        """Return the members' names. PyPSA lets a line and a transformer share one; mkt does not."""
        taken = self._taken.setdefault(dimension, set())
        names = [
            label if name in taken else name for name, label in zip(component.names, component.labels, strict=True)
        ]
        if renamed := [name for name, own in zip(names, component.names, strict=True) if name != own]:
            self.notes.assume(
                f"{component.origin}: another {dimension} has the name, so these are {format_names(renamed)}"
            )
        taken.update(names)
        return names

    def finite(self, component: Component, mw: Floats) -> Floats:
        """Return MW with a large number in place of infinity."""
        if names := component.named(np.isinf(mw)):
            self.notes.warn(
                f"{component.origin}, row {names}: an infinite p_nom is taken as {self.endless_mw:g} MW. "
                "If a schedule reaches that, give a real limit."
            )
        return np.where(np.isinf(mw), np.copysign(self.endless_mw, mw), mw)

    def add(self, table: str, component: Component, columns: Mapping[str, Any], where: Any = None) -> None:
        """Add a row for each member, or for those `where` says."""
        self._append(table, pd.DataFrame(dict(columns), index=component.labels), where)

    def add_series(
        self, table: str, component: Component, keys: Mapping[str, Any], series: Mapping[str, Floats], where: Any = True
    ) -> None:
        """Add one row for a member whose values never change, and a row for each interval for any other."""
        given = np.any([~np.isnan(values).all(axis=0) for values in series.values()], axis=0) & where
        changing = np.any([varies(values) for values in series.values()], axis=0)
        member, snapshot = np.nonzero(given[:, None] & (changing[:, None] | (np.arange(component.snapshots) == 0)))
        columns = {name: np.broadcast_to(np.array(key, object), len(component))[member] for name, key in keys.items()}
        columns["interval"] = np.where(changing[member], snapshot + 1, np.nan)
        columns |= {name: values[snapshot, member] + 0.0 for name, values in series.items()}
        rows = pd.DataFrame(columns, index=np.array(component.labels, object)[member])
        self._append(table, rows, rows[list(series)].notna().any(axis="columns").to_numpy())

    def _append(self, table: str, rows: pd.DataFrame, where: Any) -> None:
        rows = rows if where is None else rows[where]
        if len(rows):
            self._parts.setdefault(table, []).append(rows.dropna(axis="columns", how="all"))

    def raw_tables(self) -> dict[str, RawTable]:
        """Return the tables."""
        return {table: RawTable(f"{self.file} as {table}", pd.concat(parts)) for table, parts in self._parts.items()}


def scaled(size: Floats, per_unit: Floats) -> Floats:
    """Multiply, with no share of an infinite size being 0."""
    return np.where(per_unit == 0, 0.0, size) * per_unit


def steady(values: Floats) -> Floats:
    """Return the value of each member that has only one, and NaN for the others."""
    return np.where(varies(values), np.nan, values[0])


def changing(values: Floats) -> Floats:
    """Return the values of each member that has several, and NaN for the others."""
    return np.where(varies(values), values, np.nan)


def given(values: Any, where: Any) -> Floats:
    """Return values that are blank except where they are wanted."""
    return np.where(where, values, np.nan)
