"""Parse the KEY=VALUE arguments of `--set`."""

import tomllib
from collections.abc import Iterable
from typing import Any

from mkt.errors import InputError


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse KEY=VALUE strings into a dict of settings. A value that is not valid TOML is kept as text."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set penalty.shortfall=5000.")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            settings[key] = text
    return settings
