"""The first half of a run: read a case, choose the rules, validate the case for them, and let them prepare it."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

from mkt.case.case import Case, case_data
from mkt.case.settings import Settings, flatten_settings, parse_settings, settings_class
from mkt.case.source import Notes, Source, with_settings
from mkt.case.tables import CORE_TABLES
from mkt.formats.detect import read_source
from mkt.packs.conflict_resolution import resolve_conflicts
from mkt.packs.design import Design
from mkt.packs.design_file import DesignSpec, split_names
from mkt.packs.discovery import installed, version_of
from mkt.packs.examples import example_folder
from mkt.packs.rule import Pack
from mkt.packs.selection import Selection
from mkt.packs.unused_input import note_unused_input, settings_used
from mkt.rules import STANDARD

Location = str | os.PathLike[str]
logger = logging.getLogger("mkt")


def select(
    plugins: Iterable[str | Pack], without: Iterable[str], prefer: Iterable[str], standard: Pack = STANDARD
) -> Selection:
    """Load what a run asks for. Each argument may also be one string of names with commas between."""
    return Selection(standard, split_names(plugins), split_names(without), split_names(prefer))


def select_design(spec: DesignSpec) -> Selection:
    """Load what a design asks for."""
    return select(spec.plugins, spec.without, spec.prefer)


def source_of(case: Case | Source | Location, settings: Mapping[str, Any], selection: Selection) -> Source:
    """Return a case before validation, with some settings laid over its own."""
    if isinstance(case, Case | Source):
        return with_settings(case_data(case).source if isinstance(case, Case) else case, settings)
    text = os.fspath(case)
    path = example_folder(text.removeprefix("example:")) if text.startswith("example:") else text
    return read_source(path, settings, [reader for pack in selection.packs.values() for reader in pack.readers])


def resolve_settings(
    selection: Selection, given: Mapping[str, Any], notes: Notes
) -> tuple[dict[str, Any], type[Settings]]:
    """Return the settings that belong to the core and the active packs, and the class that validates them."""
    model = settings_class({name: pack.settings for name, pack in selection.packs.items() if pack.settings})
    inactive = {
        key: key.partition(".")[0] for key in given if "." in key and key.partition(".")[0] not in model.model_fields
    }
    dormant = {key: section for key, section in inactive.items() if section in installed()}
    for key, section in dormant.items():
        notes.warn(f"The setting {key} is not used, because pack '{section}' is not active.")
    kept = {key: value for key, value in given.items() if key not in dormant}
    parse_settings(kept, model)
    return kept, model


def design_without_case(selection: Selection, given: Mapping[str, Any], notes: Notes) -> tuple[Design, Settings]:
    """Return the rules and the settings of a design, as far as they can be known without a case."""
    given, model = resolve_settings(selection, given, notes)

    def attempt(selection: Selection) -> tuple[Design, Settings]:
        defaults = selection.defaults(parse_settings(given, model), given)
        settings = parse_settings(given | {key: value for key, (value, _) in defaults.items()}, model)
        return Design(selection, settings), settings

    selection, (design, settings) = resolve_conflicts(selection, parse_settings(given, model), attempt)
    _note_displaced(selection, settings, notes)
    return design, settings


def _note_displaced(selection: Selection, settings: Settings, notes: Notes) -> None:
    for rule, reason in selection.displaced(settings).items():
        notes.assume(f"{rule} is left out, because {reason}")


class Run:
    """A case, validated and prepared for the rules that were chosen."""

    def __init__(
        self,
        case: Case | Source | Location,
        selection: Selection,
        settings: Mapping[str, Any],
        *,
        one_model: bool = False,
    ) -> None:
        source = source_of(case, flatten_settings(settings), selection)
        early = Notes(warnings=list(source.warnings))
        given, model = resolve_settings(selection, source.settings, early)
        source = dataclasses.replace(source, settings=given, warnings=tuple(early.warnings))
        self.selection, (self.given, self.design, self.case) = resolve_conflicts(
            selection, parse_settings(given, model), lambda selection: _prepared(source, selection, model, one_model)
        )
        self.notes = case_data(self.given).notes

    def replaced_in(self, case: Case) -> list[str]:
        """Return the tables that a procedure replaced to make the case of a pass."""
        ours = case_data(self.given).source.raw_tables
        return [name for name, sheet in case_data(case).source.raw_tables.items() if sheet is not ours.get(name)]

    def log_warnings(self) -> None:
        """Send the warnings so far to the logger."""
        for warning in self.notes.warnings:
            logger.warning(warning)

    def describe(self) -> dict[str, Any]:
        """Return what was understood, chosen and assumed."""
        case, selection = self.given, self.selection
        packs = {name: version("mkt-core") if name == STANDARD.name else version_of(name) for name in selection.packs}
        return {
            "case": case.name,
            "case_format": case_data(case).source.format,
            "size": {name: len(case.labels(name)) for name in ("resource", "bus", "branch", "interval")},
            "design": {"plugins": selection.plugins, "without": selection.without, "prefer": selection.prefer},
            "packs": list(packs),
            "rules": [rule.id for rule in self.design.rules],
            "versions": packs | {name: version(name) for name in ("linopy", "highspy")},
            "settings": settings_used(case, self.design.uses),
            "assumptions": self.notes.assumptions,
            "warnings": self.notes.warnings,
        }


def _prepared(
    source: Source, selection: Selection, model: type[Settings], one_model: bool
) -> tuple[Case, Design, Case]:
    defaults = selection.defaults(parse_settings(source.settings, model), source.settings)
    source = dataclasses.replace(
        source,
        settings={**source.settings, **{key: value for key, (value, _) in defaults.items()}},
        assumptions=(*source.assumptions, *(f"{key} = {value}, for {rule}" for key, (value, rule) in defaults.items())),
    )
    tables = (*CORE_TABLES, *(table for pack in selection.packs.values() for table in pack.tables))
    given = Case(source, tables, model, one_model=one_model)
    design = Design(selection, given.settings)
    _note_displaced(selection, given.settings, case_data(given).notes)
    note_unused_input(given, design.uses)
    return given, design, design.prepare(given)
