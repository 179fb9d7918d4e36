"""One run from end to end: read, validate, choose rules, build, solve, price, assemble."""

import dataclasses
import logging
import math
import os
import time
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mkt.case.case import Case
from mkt.case.settings import Settings, dotted, parse_settings, settings_class
from mkt.case.source import Notes, Source
from mkt.case.tables import CORE_TABLES
from mkt.engine.options import Options, Progress, relative_gap
from mkt.engine.responder import Responder
from mkt.formats.detect import read_source
from mkt.formats.writing import write_case
from mkt.model.solution import Clearing
from mkt.packs.coverage import note_coverage, settings_used
from mkt.packs.design import Design
from mkt.packs.discovery import installed, version_of
from mkt.packs.examples import example_folder
from mkt.packs.hooks import Respond
from mkt.packs.rule import Pack
from mkt.packs.selection import Selection
from mkt.passes import Passes, Record
from mkt.results.assembly import assemble, penalties_paid
from mkt.results.result import Result
from mkt.results.storage import DECIMALS, FORMAT
from mkt.results.tables import LAYOUTS
from mkt.rules import STANDARD

Location = str | os.PathLike[str]
logger = logging.getLogger("mkt")


def read(path: Location, settings: Mapping[str, Any] | None = None, plugins: Iterable[str | Pack] = ()) -> Case:
    """Read and validate a case: a folder, a file in any known format or one that `plugins` read, or `example:NAME`."""
    selection, overrides = select(plugins, (), ()), dotted(settings or {})
    resolve_settings(selection, overrides, Notes())
    return Case(_read_source(path, overrides, selection))


def _read_source(location: Location, settings: Mapping[str, Any], selection: Selection) -> Source:
    text = os.fspath(location)
    path = example_folder(text.removeprefix("example:")) if text.startswith("example:") else text
    return read_source(path, settings, [reader for pack in selection.packs.values() for reader in pack.readers])


def write(case: Case, path: Location) -> None:
    """Write a case as a folder, or as one `.xlsx` or `.json` file. Nothing that exists is overwritten."""
    write_case(case, Path(path))


def solve(
    case: Case | Location,
    plugins: Iterable[str | Pack] = (),
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
    prefer: Iterable[str] = (),
    gap: float = 0.001,
    time_limit: float | None = None,
    threads: int = 1,
    solver: str = "highs",
    progress: Progress | None = None,
) -> Result:
    """Clear a case under the standard market, with the packs and rules in `plugins` laid over it.

    `settings` has the dotted keys of `case.toml`, and wins over it. `without` drops rules; `prefer` names the packs
    that win a contested slot. The search stops at the relative `gap`, or after `time_limit` seconds with the best
    schedule so far. `progress` is told each phase, and the gap so far. Warnings go to the logger `mkt`.
    """
    options = Options(gap, time_limit, threads, solver, progress or Options.progress)
    record = Record(select(plugins, without, prefer), options, {})
    with record.phase("reading"):
        run = Run(case, record.selection, settings or {})
    try:
        record.prepared[id(run.given), tuple(rule.id for rule in run.design.rules)] = run.case
        clearing, cleared, design = record.origins[id(Passes(record, run.design)(run.given))]
        with record.phase("reporting"):
            derived = {name: cleared.table(name) for name in run.replaced_in(cleared)}
            respond = Responder(design, options.threads)
            outputs = design.call("mkt_outputs", prices=clearing.prices, solution=clearing.solution, respond=respond)
            outputs.append(("the procedure", derived))
            dataset, frames, books = assemble(clearing.solution, clearing.prices, outputs, options.threads)
    finally:
        run.log_warnings()
    timings = record.timings | {"total": round(time.monotonic() - options.started, 3)}
    summary: dict[str, Any] = _outcome(run.case, clearing, record.passes) | {"settlement": books} | run.describe()
    summary["design"]["derived"] = list(derived)
    summary |= {"options": _chosen(options), "timings": timings, "tables": [*LAYOUTS, *frames]}
    return Result(summary, dataset, frames)


def prepare(
    case: Case | Location,
    plugins: Iterable[str | Pack],
    settings: Mapping[str, Any] | None = None,
    *,
    without: Iterable[str] = (),
) -> tuple[Case, Respond, dict[str, Any]]:
    """Prepare a case for rules that clear no market, with no standard rule beside them.

    Return the case, the means to solve their models, and a summary. Its notes grow as the rules add to them.
    """
    run = Run(case, select(plugins, without, (), standard=dataclasses.replace(STANDARD, rules=())), settings or {})
    return run.case, Responder(run.design, 1), run.describe()


def select(
    plugins: Iterable[str | Pack], without: Iterable[str], prefer: Iterable[str], standard: Pack = STANDARD
) -> Selection:
    """Load what a run asks for. Each argument may also be one string of names with commas between."""

    def listed(names: Iterable[Any]) -> list[Any]:
        return [name.strip() for name in names.split(",") if name.strip()] if isinstance(names, str) else list(names)

    return Selection(standard, listed(plugins), listed(without), listed(prefer))


def resolve_settings(
    selection: Selection, given: Mapping[str, Any], notes: Notes
) -> tuple[dict[str, Any], type[Settings]]:
    """Return the settings that belong to the core and the active packs, and the class that validates them."""
    model = settings_class({name: pack.settings for name, pack in selection.packs.items() if pack.settings})
    inactive = {
        key: key.partition(".")[0] for key in given if "." in key and key.partition(".")[0] not in model.model_fields
    }
    for key, section in inactive.items():
        if section in installed():
            notes.warn(f"The setting {key} is not used, because pack '{section}' is not active.")
    dormant = {key for key, section in inactive.items() if section in installed()}
    kept = {key: value for key, value in given.items() if key not in dormant}
    parse_settings(kept, model)
    return kept, model


class Run:
    """A case, validated and prepared for the rules that were chosen."""

    def __init__(self, case: Case | Location, selection: Selection, settings: Mapping[str, Any]) -> None:
        self.selection = selection
        overrides = dotted(settings)
        source = (
            case._source.with_settings(overrides)
            if isinstance(case, Case)
            else _read_source(case, overrides, selection)
        )
        early = Notes(warnings=list(source.warnings))
        given, model = resolve_settings(selection, source.settings, early)
        defaults = selection.defaults(parse_settings(given, model), given)
        source = dataclasses.replace(
            source,
            settings=given | {key: value for key, (value, _) in defaults.items()},
            warnings=tuple(early.warnings),
            assumptions=(
                *source.assumptions,
                *(f"{key} = {value}, for {rule}" for key, (value, rule) in defaults.items()),
            ),
        )
        tables = (*CORE_TABLES, *(table for pack in selection.packs.values() for table in pack.tables))
        self.given = Case(source, tables, model)
        self.notes = self.given._notes
        self.design = Design(selection, self.given.settings)
        note_coverage(self.given, self.design.rules)
        self.case = self.design.prepare(self.given)

    def replaced_in(self, case: Case) -> list[str]:
        """Return the tables that a procedure replaced to make the case of a pass."""
        ours = self.given._source.sheets
        return [name for name, sheet in case._source.sheets.items() if sheet is not ours.get(name)]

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
            "case_format": case._source.format,
            "size": {name: len(case.labels(name)) for name in ("resource", "bus", "branch", "interval")},
            "design": {"plugins": selection.plugins, "without": selection.without, "prefer": selection.prefer},
            "packs": list(packs),
            "rules": [rule.id for rule in self.design.rules],
            "versions": packs | {name: version(name) for name in ("linopy", "highspy")},
            "settings": settings_used(case, self.design.rules),
            "assumptions": self.notes.assumptions,
            "warnings": self.notes.warnings,
        }


def _chosen(options: Options) -> dict[str, Any]:
    limit = options.time_limit if options.time_limit != math.inf else None
    return {"gap": options.gap, "time_limit": limit, "threads": options.threads, "solver": options.solver}


def _outcome(case: Case, clearing: Clearing, passes: list[dict[str, Any]]) -> dict[str, Any]:
    penalty = clearing.solution.penalty_cost
    by_rule = clearing.solution.market._builder.cost_by_rule(clearing.solution._x)
    figures = {
        "cost": clearing.objective - penalty,
        "penalty_cost": penalty,
        "objective": clearing.objective,
        "bound": clearing.bound,
        "step_error": clearing.step_error,
    }
    return {
        "format": FORMAT,
        "case": case.name,
        "status": "optimal" if all(one["optimal"] for one in passes) else "feasible",
        **{name: round(value, DECIMALS) + 0.0 for name, value in figures.items()},
        "gap": relative_gap(clearing.objective, clearing.bound),
        "cost_by_rule": {rule: round(cost, DECIMALS) + 0.0 for rule, cost in by_rule.items()},
        "pricing": {
            "method": case.settings.pricing.method,
            "of_schedule": clearing._pricing.of_schedule,
            "objective": round(float(clearing._pricing.objective), DECIMALS) + 0.0,
            "gap": float(clearing._pricing.gap),
        },
        "passes": passes,
        "penalties": penalties_paid(clearing.solution),
    }
