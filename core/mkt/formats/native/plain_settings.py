"""Serialise a case's settings as plain (JSON-compatible) values, and as TOML."""

import datetime
import json
import math
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from mkt.case.penalty import Penalty
from mkt.case.settings import FORMAT, Penalties
from mkt.errors import InputError


def plain_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the format version and the settings that were given, including those of inactive packs."""
    settings: dict[str, Any] = {"format": FORMAT}
    for key, value in given.items():
        section, _, name = key.partition(".")
        if section == "penalty" and name in Penalties.model_fields:
            settings[key] = _plain(Penalty.of(value), key)
        elif key != "format" and not (section == "time" and value is None):
            settings[key] = _plain(value, key)
    return settings


def _plain(value: Any, key: str) -> Any:
    """Convert a value for JSON. Dates and infinity become text, which a setting of that type parses back."""
    if isinstance(value, Penalty):
        return _plain(value.plain(), key)
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist(), key)
    if isinstance(value, Mapping):
        return {str(name): _plain(item, key) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key) for item in value]
    if isinstance(value, float):
        return plain_number(value)
    if isinstance(value, datetime.date | datetime.time | PurePath):
        return str(value)
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(f"Setting {key} = {value!r} cannot be saved. Give text, a number or a list.")


def plain_number(number: float) -> float | int | str:
    """Convert a float for JSON: an integer if it is integral, and text if it is not finite."""
    if not math.isfinite(number):
        return str(number)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def toml_value(value: Any, key: str) -> str:
    """Write a plain value as TOML."""
    if value is None:
        raise InputError(f"Setting {key} holds null, which only a .json can store. Give a value, or convert to .json.")
    if isinstance(value, list):
        return f"[{', '.join(toml_value(item, key) for item in value)}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml_key(name)} = {toml_value(item, key)}" for name, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def toml_text(settings: Mapping[str, Any]) -> str:
    """Write dotted settings as the sections of `case.toml`."""
    sections: dict[str, list[str]] = {"": []}
    for key, value in settings.items():
        first, *rest = map(_toml_key, key.split("."))
        section, name = (first, ".".join(rest)) if rest else ("", first)
        sections.setdefault(section, [f"\n[{section}]\n"]).append(f"{name} = {toml_value(value, key)}\n")
    return "".join(line for lines in sections.values() for line in lines)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
