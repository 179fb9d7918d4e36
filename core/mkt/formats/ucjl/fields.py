"""Read the fields of a UnitCommitment.jl file. Most are optional, and may be a scalar or a time series."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mkt.case.schema import MAX_MAGNITUDE
from mkt.case.source import Notes
from mkt.errors import suggest
from mkt.formats.tabular.json_fields import JsonNode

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


def distinct_steps(*series: NDArray[Any]) -> list[tuple[int, int | None]]:
    """Return (position, interval) for each time step; only (0, None), meaning all intervals, if no series varies."""
    return [(at, at + 1) for at in range(len(series[0]))] if varies(*series) else [(0, None)]


def varying_rows(**columns: Values) -> list[Row]:
    """Return a row for each interval, with only the columns that vary over time."""
    varying = {name: values for name, values in columns.items() if varies(values)}
    return [
        {"interval": interval, **dict(zip(varying, values, strict=True))}
        for interval, values in enumerate(zip(*varying.values(), strict=True), 1)
    ]


@dataclass(frozen=True)
class FieldReader:
    """Reads fields as scalars or time series, given the file's number and length of time steps."""

    origin: str
    count: int
    minutes: float
    buses: Collection[str]
    notes: Notes

    @property
    def per_hour(self) -> float:
        """Time steps per hour. UnitCommitment.jl's costs are per step; this factor converts them to costs per hour."""
        return 60 / self.minutes

    def check_keys(self, node: JsonNode, known: Collection[str], section: str) -> None:
        """Refuse the fields of expansion planning, and warn of any other that is not known."""
        for key in EXPANSION:
            if key in node:
                raise node[key].fault("mkt clears markets, and does not choose what to build. Delete the field.")
        node.warn_of_unknown_keys(known, f"{self.origin}, {section}", self.notes)

    def assume(self, key: str, default: object) -> None:
        """Record a default of the format."""
        self.notes.assume(f"{self.origin}, {key} = {default} where it is not given")

    def number(self, node: JsonNode, key: str, default: float, minimum: float = 0) -> float:
        """Return a field that is one number."""
        if key in node:
            return node[key].number(minimum)
        self.assume(key, f"{default:g}")
        return default

    def per_step(self, node: JsonNode) -> list[JsonNode]:
        """Return a value for each step."""
        if not isinstance(node.value, list):
            return [node] * self.count
        if len(items := node.items()) != self.count:
            raise node.fault(f"it has {len(items)} values for {self.count} time steps. Give one for each, or just one.")
        return items

    def values(self, node: JsonNode, minimum: float = -MAX_MAGNITUDE, maximum: float = MAX_MAGNITUDE) -> Values:
        """Return a number for each step."""
        if isinstance(node.value, list):
            return np.array([item.number(minimum, maximum) for item in self.per_step(node)])
        return np.full(self.count, node.number(minimum, maximum))

    def series(
        self, node: JsonNode, key: str, default: float, minimum: float = 0, maximum: float = MAX_MAGNITUDE
    ) -> Values:
        """Return a field's number for each step."""
        if key in node:
            return self.values(node[key], minimum, maximum)
        self.assume(key, f"{default:g}")
        return np.full(self.count, float(default))

    def flags(self, node: JsonNode, key: str, *, default: bool) -> NDArray[np.bool_]:
        """Return a field's boolean for each step."""
        return np.array([item.flag() for item in self.per_step(node[key])] if key in node else [default] * self.count)

    def limits(self, node: JsonNode, key: str, unlimited: float) -> Values:
        """Return a limit for each step. The package writes `unlimited` for none."""
        limits = np.array(
            [item.limit() for item in self.per_step(node[key])] if key in node else [math.inf] * self.count
        )
        return np.where(limits < unlimited, limits, math.inf)

    def penalty(self, node: JsonNode) -> float:
        """Return a penalty for each MWh."""
        if varies(prices := self.values(node, 0)):
            raise node.fault("mkt has one such penalty for the whole horizon. Give one number.")
        return float(prices[0]) * self.per_hour

    def bus(self, node: JsonNode) -> str:
        """Return the name of a bus."""
        return name_in(node, self.buses, "bus")


def name_in(node: JsonNode, known: Collection[str], noun: str) -> str:
    """Return a name that another section defines."""
    if not isinstance(node.value, str):
        raise node.fault(f"give the name of a {noun}, in quotation marks.")
    if node.value not in known:
        raise node.fault(f"there is no {noun} '{node.value}'. {suggest(node.value, known)}")
    return node.value


def type_of(node: JsonNode, known: Collection[str]) -> str:
    """Return the `Type` of a generator or reserve, which may be in any letter case."""
    if (kind := str(node["Type"].value).lower()) not in known:
        raise node["Type"].fault(f"'{node['Type'].value}' cannot be used. Give {' or '.join(known)}.")
    return kind


def section(root: JsonNode, name: str) -> dict[str, JsonNode]:
    """Return the members of a section that may be left out."""
    return root[name].members() if name in root else {}
