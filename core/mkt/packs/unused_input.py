"""Match a case's input against what the active rules read: warn of what none does, and record defaults."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mkt.case.case import Case, case_data
from mkt.case.settings import flatten_settings
from mkt.case.source import SeriesSource
from mkt.errors import format_names
from mkt.packs.rule_inputs import RuleInputs

# What the core itself reads, and labels that are there only for people.
ALWAYS_READ = (
    "buses.bus",
    "buses.zone",
    "regions",
    "resources.resource",
    "resources.bus",
    "resources.kind",
    "resources.owner",
    "resources.fuel",
)
ALWAYS_SET = (
    "format",
    "time.minutes",
    "time.intervals",
    "time.days",
    "time.start",
    "time.timezone",
)
SET_FOR_CLEARING = ("losses.method", "pricing.method", "pricing.fast_start")


def note_unused_input(case: Case, uses: RuleInputs) -> None:
    """Warn of input that no rule uses, and record each default setting that one does."""
    if unused := list(_unused_input(case, {*ALWAYS_READ, *uses.reads})):
        case.warn(f"No active rule uses {format_names(unused, 12)}.")
    used = _keys_used(case, uses)
    given = case_data(case).source.settings
    if unused := [key for key in given if key not in used]:
        case.warn(f"No active rule uses the setting {format_names(unused, 12)}.")
    for key, value in settings_used(case, uses).items():
        if key not in given and value is not None and key != "format":
            case.assume(f"{key} = {value}")


def settings_used(case: Case, uses: RuleInputs) -> dict[str, Any]:
    """Return the value of each setting that the core or an active rule uses."""
    used = _keys_used(case, uses)
    return {key: value for key, value in flatten_settings(case.settings.model_dump(mode="json")).items() if key in used}


def keys_used(uses: RuleInputs) -> set[str]:
    """Return the settings that the core or some rules could use, whatever the case."""
    return {*ALWAYS_SET, *SET_FOR_CLEARING, "time.series", "pricing.tolerance", *uses.settings}


def _keys_used(case: Case, uses: RuleInputs) -> set[str]:
    of_method = [] if case.settings.pricing.method == "fixed" else ["pricing.tolerance"]
    return {
        *ALWAYS_SET,
        *(["time.series"] if isinstance(case_data(case).source, SeriesSource) else ()),
        *([*SET_FOR_CLEARING, *of_method] if uses.clears else ()),
        *uses.settings,
    }


def _unused_input(case: Case, read: set[str]) -> Iterator[str]:
    for name, schema in case_data(case).contents.schemas.items():
        rows = case_data(case).contents.valid.tables[name]
        if rows.empty or name in read:
            continue
        if not any(entry.startswith(f"{name}.") for entry in read):
            yield f"the table {name}"
            continue
        for column, field in schema.model_fields.items():
            if column in schema.key or f"{name}.{column}" in read:
                continue
            cells = case_data(case).contents.column(name, column)
            if (cells[pd.notna(cells)] != field.default).any():
                yield f"{name}.{column}"
