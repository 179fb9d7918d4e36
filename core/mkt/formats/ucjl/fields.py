"""The fields of a UnitCommitment.jl file: each may be left out, and most may be one value or one for each step."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mkt.case.schema import LARGEST
from mkt.case.source import Notes
from mkt.errors import suggest
from mkt.formats.tabular.json_fields import Node

Row = dict[str, Any]
Rows = dict[str, list[Row]]
Values = NDArray[np.float64]

EXPANSION = ("Investment cost ($)", "Investment cost weight", "Max number of parallel circuits")


def without_nulls(value: Any) -> Any:
    """Drop the members that are null, which the package takes as left out."""
    if not isinstance(value, dict):
        return value
    return {key: without_nulls(member) for key, member in value.items() if member is not None}


def varies(*series: NDArray[Any]) -> bool:
    """Tell whether any of some series changes from step to step."""
    return any((values != values[0]).any() for values in series)


def steps(*series: NDArray[Any]) -> list[tuple[int, int | None]]:
    """Return each position to read with its interval: only the first, for every interval, if nothing changes."""
    return [(at, at + 1) for at in range(len(series[0]))] if varies(*series) else [(0, None)]


def changing(**columns: Values) -> list[Row]:
    """Return a row for each interval, of those columns that change."""
    moving = {name: values for name, values in columns.items() if varies(values)}
    return [
        {"interval": interval, **dict(zip(moving, values, strict=True))}
        for interval, values in enumerate(zip(*moving.values(), strict=True), 1)
    ]


@dataclass(frozen=True)
class Reader:
    """What reading any part of one file needs."""

    origin: str
    count: int
    minutes: float
    buses: Collection[str]
    notes: Notes

    @property
    def per_hour(self) -> float:
        """Steps in an hour. The package charges each cost once a step, so this turns one into a cost an hour."""
        return 60 / self.minutes

    def check_keys(self, node: Node, known: Collection[str], section: str) -> None:
        """Refuse the fields of expansion planning, and warn of any other that is not known."""
        for key in EXPANSION:
            if key in node:
                raise node[key].fault("mkt clears markets, and does not choose what to build. Delete the field.")
        node.note_unknown(known, f"{self.origin}, {section}", self.notes)

    def assume(self, key: str, default: object) -> None:
        """Record a default of the format."""
        self.notes.assume(f"{self.origin}, {key} = {default} where it is not given")

    def number(self, node: Node, key: str, default: float, least: float = 0) -> float:
        """Return a field that is one number."""
        if key in node:
            return node[key].number(least)
        self.assume(key, f"{default:g}")
        return default

    def each(self, node: Node) -> list[Node]:
        """Return a value for each step."""
        if not isinstance(node.value, list):
            return [node] * self.count
        if len(items := node.items()) != self.count:
            raise node.fault(f"it has {len(items)} values for {self.count} time steps. Give one for each, or just one.")
        return items

    def values(self, node: Node, least: float = -LARGEST, most: float = LARGEST) -> Values:
        """Return a number for each step."""
        if isinstance(node.value, list):
            return np.array([item.number(least, most) for item in self.each(node)])
        return np.full(self.count, node.number(least, most))

    def series(self, node: Node, key: str, default: float, least: float = 0, most: float = LARGEST) -> Values:
        """Return a field's number for each step."""
        if key in node:
            return self.values(node[key], least, most)
        self.assume(key, f"{default:g}")
        return np.full(self.count, float(default))

    def flags(self, node: Node, key: str, *, default: bool) -> NDArray[np.bool_]:
        """Return a field's truth value for each step."""
        return np.array([item.flag() for item in self.each(node[key])] if key in node else [default] * self.count)

    def limits(self, node: Node, key: str, unlimited: float) -> Values:
        """Return a limit for each step. The package writes `unlimited` for none."""
        limits = np.array([item.limit() for item in self.each(node[key])] if key in node else [math.inf] * self.count)
        return np.where(limits < unlimited, limits, math.inf)

    def penalty(self, node: Node) -> float:
        """Return a penalty for each MWh."""
        if varies(prices := self.values(node, 0)):
            raise node.fault("mkt has one such penalty for the whole horizon. Give one number.")
        return float(prices[0]) * self.per_hour

    def bus(self, node: Node) -> str:
        """Return the name of a bus."""
        return name_in(node, self.buses, "bus")


def name_in(node: Node, known: Collection[str], noun: str) -> str:
    """Return a name that another section defines."""
    if not isinstance(node.value, str):
        raise node.fault(f"give the name of a {noun}, in quotation marks.")
    if node.value not in known:
        raise node.fault(f"there is no {noun} '{node.value}'. {suggest(node.value, known)}")
    return node.value


def type_of(node: Node, known: Collection[str]) -> str:
    """Return the `Type` of a generator or reserve, which may be in any letter case."""
    if (kind := str(node["Type"].value).lower()) not in known:
        raise node["Type"].fault(f"'{node['Type'].value}' cannot be used. Give {' or '.join(known)}.")
    return kind


def section(root: Node, name: str) -> dict[str, Node]:
    """Return the members of a section that may be left out."""
    return root[name].members() if name in root else {}
