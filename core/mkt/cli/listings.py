"""The terminal output of `mkt check`, `mkt verify`, `mkt plugins` and `mkt rules`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mkt.case.settings import flatten_settings
from mkt.case.source import Notes
from mkt.errors import InputError, PackError
from mkt.explanation.headline import format_counts
from mkt.formats.atomic_writes import write_atomically
from mkt.packs.discovery import installed, load_pack, version_of
from mkt.packs.mathematics import as_latex, as_markdown, purpose
from mkt.packs.rule import Rule
from mkt.packs.selection import Selection
from mkt.run.preparation import Run, design_without_case, logger
from mkt.verification import Verdict


def print_check(run: Run) -> None:
    """Print a case's size, demand, capacity and requirements, and the assumptions made in reading it."""
    case, about = run.given, run.describe()
    start = f", from {case.horizon.start}" if case.horizon.start is not None else ""
    kinds = case.table("resources")["kind"].value_counts()
    demand, fleet = case.demand.sum("bus"), case.fleet
    capacity = fleet.upper.clip(min=0).where(fleet.fixed_status != 0, 0).sum("resource")
    print(f"{case.name} is a valid case ({about['case_format']}).")
    print(f"Size       {format_counts(about['size'])} of {case.horizon.minutes:g} minutes{start}")
    print(f"Resources  {', '.join(f'{count} {kind}' for kind, count in kinds.items())}", end="")
    print(f"; {int(fleet.committable.sum())} committable")
    print(f"Demand     {float(demand.min()):,.1f} to {float(demand.max()):,.1f} MW")
    print(f"Capacity   {float(capacity.min()):,.1f} to {float(capacity.max()):,.1f} MW")
    print(f"Required   {', '.join(case.table('requirements')['product'].unique()) or 'no products'}")
    print("Assumed")
    for assumption in about["assumptions"]:
        print(f"  {assumption}")


def print_verdict(verdict: Verdict) -> None:
    """List the faults that an audit found, and the checks that found none."""
    for check, faults in verdict.checks.items():
        for fault in faults:
            print(f"Fault in {check}: {fault}")
    print(f"Passed: {', '.join(check for check, faults in verdict.checks.items() if not faults) or 'nothing'}")
    if verdict.unaudited:
        print(f"Not audited: {', '.join(verdict.unaudited)}. Their costs are trusted, and LMPs are not recomputed.")
    if not verdict.prices_of_schedule:
        print("The prices come from a relaxed pricing run, so they are not checked against the schedule.")
    print("No fault was found." if verdict else "The result failed the audit.")


def print_packs() -> None:
    """List each installed pack, with the error of any pack that fails to load."""
    for name in installed():
        try:
            pack = load_pack(name)
            print(f"{name} {version_of(name)}: {pack.title} ({len(pack.rules)} rules)")
        except PackError as error:
            print(f"{name} {version_of(name)}: broken. {' '.join(str(error).split())}")
    if not installed():
        print("No packs are installed. The standard market needs none.")


def print_rules(selection: Selection, given: Mapping[str, Any], math: Path | None) -> None:
    """List the active rules in execution order, or write their formulas to the file `math`."""
    notes = Notes()
    design, settings = design_without_case(selection, given, notes)
    for warning in notes.warnings:
        logger.warning(warning)
    if math is not None:
        _write_mathematics(design.rules, math)
        return
    values = flatten_settings(settings.model_dump(mode="json"))
    for rule in design.rules:
        facts = {
            "clause": rule.clause,
            "slots": ", ".join(rule.slots),
            "needs": ", ".join(rule.needs),
            "settings": ", ".join(f"{key} = {values.get(key)}" for key in rule.settings),
        }
        print(f"{rule.id}\n  {purpose(rule)}")
        for name, fact in facts.items():
            if fact:
                print(f"  {name}: {fact}")
    for displaced in notes.assumptions:
        print(f"{displaced}.")


def _write_mathematics(rules: list[type[Rule]], path: Path) -> None:
    text = (
        as_latex(rules) if path.suffix.lower() == ".tex" else f"# The mathematics of the design\n\n{as_markdown(rules)}"
    )
    if str(path) == "-":
        print(text, end="")
    elif path.suffix.lower() not in (".md", ".tex"):
        raise InputError(f"--math {path}: end the name with .md or .tex, or give - to print the formulas.")
    else:
        write_atomically(path, text.encode())
        print(f"The formulas of {len(rules)} rules are in {path}")
