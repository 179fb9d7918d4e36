"""The model's block structure: the resource, or group of linked resources, that owns each column and row."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mkt.model.program import Problem, Program
from mkt.model.terms import Cells, Ints

SYSTEM = -1


@dataclass(frozen=True)
class Ownership:
    """The group of each column and row: the position of the group's first resource, or SYSTEM."""

    of_columns: Ints
    of_rows: Ints
    """A group owns a row that has its label, uses only its columns, and is on no shared sum."""

    def limiting_rows(self, problem: Problem) -> Ints:
        """Return the rows that groups own, except those that are empty or have no bound."""
        bounded = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        return np.flatnonzero((self.of_rows != SYSTEM) & bounded & (np.diff(problem.matrix.indptr) > 0))


class Owners:
    """Maps labels to resources: the `resource` dimension, and the dimensions that rules have linked to it."""

    def __init__(self, resources: pd.Index) -> None:
        self._resources = resources
        self._labels: dict[Hashable, tuple[pd.Index, Ints]] = {"resource": (resources, np.arange(len(resources)))}
        self.group = np.arange(len(resources))
        """Each resource's group."""

    def link(self, members: xr.DataArray) -> None:
        """Assign each label of a dimension to its member resources, and merge those resources into one group."""
        others = [dim for dim in members.dims if dim != "resource"]
        if members.ndim != 2 or len(others) != 1 or members.dtype != bool:
            raise ValueError("members must be true or false over resource and one other dimension")
        if others[0] in self._labels:
            raise ValueError(f"the dimension '{others[0]}' is linked already")
        owns = members.reindex(resource=self._resources, fill_value=False).transpose(..., "resource").to_numpy()
        self._labels[others[0]] = members.get_index(others[0]), np.where(owns.any(axis=1), owns.argmax(axis=1), SYSTEM)
        for together in owns[owns.sum(axis=1) > 1]:
            self.group = np.where(np.isin(self.group, self.group[together]), self.group[together].min(), self.group)

    def resource_of(self, cells: Cells) -> Ints:
        """Return the resource that owns each cell. A label with several members belongs to the first."""
        for dim, (labels, owner) in self._labels.items():
            if dim in cells.mask.coords:
                own = cells.mask[dim]
                at = labels.get_indexer(pd.Index(own.to_numpy().ravel())).reshape(own.shape)
                return np.asarray(cells.take(own.copy(data=np.append(owner, SYSTEM)[at])))
        return np.full(len(cells), SYSTEM)

    def of_columns(self, program: Program) -> Ints:
        """Return the resource that each column belongs to."""
        return np.concatenate([self.resource_of(block.cells) for block in program.columns])

    def grouped(self, resource: Ints) -> Ints:
        """Return the groups of some resources."""
        return np.append(self.group, SYSTEM)[resource]

    def ownership(self, program: Program) -> Ownership:
        """Return the groups of a program's columns and rows."""
        matrix = program.problem().matrix
        of_columns = self.grouped(self.of_columns(program))
        labelled = [
            np.full(len(block.cells), SYSTEM) if block.weights else self.resource_of(block.cells)
            for block in program.rows
        ]
        of_rows = self.grouped(np.concatenate(labelled))
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        of_rows[row[of_columns[matrix.indices] != of_rows[row]]] = SYSTEM
        return Ownership(of_columns, of_rows)
