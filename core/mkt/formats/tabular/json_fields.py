"""Typed access to the values of a JSON document, with errors that give the path of keys."""

import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mkt.case.schema import MAX_MAGNITUDE
from mkt.case.source import Notes
from mkt.errors import InputError, suggest


@dataclass(frozen=True)
class JsonNode:
    """A JSON value and its location, `place`: the file and the keys that lead to it. List items count from 1."""

    value: Any
    place: str

    def fault(self, advice: str) -> InputError:
        """Return an error that names this value's location."""
        return InputError(f"{self.place}: {advice}")

    def __contains__(self, key: str) -> bool:
        return key in self._object()

    def __getitem__(self, key: str) -> "JsonNode":
        if key not in self:
            raise self.fault(f"'{key}' is missing. Add it, or correct its spelling.")
        return JsonNode(self.value[key], f"{self.place}, {key}")

    def members(self) -> dict[str, "JsonNode"]:
        """Return the members of an object."""
        return {key: self[key] for key in self._object()}

    def items(self) -> list["JsonNode"]:
        """Return the items of a list."""
        if not isinstance(self.value, list):
            raise self._expected("a list in [ ]")
        return [JsonNode(item, f"{self.place}, item {number}") for number, item in enumerate(self.value, 1)]

    def number(self, minimum: float = -MAX_MAGNITUDE, maximum: float = MAX_MAGNITUDE) -> float:
        """Return a number within a range."""
        if type(self.value) not in (int, float):
            raise self._expected("a number, without quotation marks" if isinstance(self.value, str) else "a number")
        if not minimum <= self.value <= maximum:
            raise self._expected(
                f"a number of at most {maximum:g}" if self.value > maximum else f"a number from {minimum:g}"
            )
        return float(self.value)

    def limit(self) -> float:
        """Return a non-negative number, which may be infinite."""
        return math.inf if type(self.value) in (int, float) and self.value > MAX_MAGNITUDE else self.number(0)

    def integer(self, minimum: int = 0) -> int:
        """Return an integer."""
        if not self.number(minimum).is_integer():
            raise self._expected("a whole number")
        return int(self.value)

    def flag(self) -> bool:
        """Return a boolean, written as true or false, or as 1 or 0."""
        if self.value not in (0, 1):
            raise self._expected("0 or 1")
        return bool(self.value)

    def series(self, count: int, notes: Notes, minimum: float = -MAX_MAGNITUDE) -> NDArray[np.float64]:
        """Return a number for each of `count` intervals."""
        items = self.items()
        if len(items) < count:
            raise self.fault(f"it has {len(items)} values for {count} intervals. Give one for each.")
        if len(items) > count:
            notes.warn(f"Some series are longer than the horizon: only their first {count} values are used.")
        return np.array([item.number(minimum) for item in items[:count]])

    def warn_of_unknown_keys(self, known: Collection[str], where: str, notes: Notes) -> None:
        """Warn of keys that the format does not define. Objects with the same `where` give one warning."""
        for key in self._object():
            if key not in known:
                notes.warn(f"{where}: '{key}' is no part of the format, and is not used. {suggest(key, known)}")

    def _object(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self._expected("an object in { }")
        return self.value

    def _expected(self, what: str) -> InputError:
        shown = json.dumps(self.value, ensure_ascii=False)
        return self.fault(f"{shown if len(shown) <= 40 else shown[:37] + '...'} cannot be used. Give {what}.")
