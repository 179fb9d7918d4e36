"""Solve under rules that need not be installed, and audit the result."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mkt.case.case import Case
from mkt.packs.rule import API_VERSION, Pack, Rule, pack_of
from mkt.results.folder import write_texts
from mkt.run import api
from mkt.run.result import Result
from mkt.verification import verify

Plugin = str | Pack | type[Rule]


def solve(
    case: Case,
    *plugins: Plugin,
    settings: Mapping[str, Any] | None = None,
    without: Iterable[str] = (),
    prefer: Iterable[str] = (),
) -> Result:
    """Solve to a MIP gap of 0, and assert that the audit passes. A plugin is a pack, a pack's name or a rule."""
    __tracebackhide__ = True
    given = as_packs(plugins)
    result = api.solve(case, given, settings, without=without, prefer=prefer, gap=0)
    assert_audit_passes(case, result, *given)
    return result


def as_packs(plugins: Iterable[Plugin]) -> list[str | Pack]:
    """Group rule classes into packs, by the prefixes of their ids."""
    plugins = list(plugins)
    bare: dict[str, list[type[Rule]]] = {}
    for rule in (plugin for plugin in plugins if isinstance(plugin, type)):
        bare.setdefault(pack_of(getattr(rule, "id", "mine")), []).append(rule)
    made = [Pack(name=name, title=name, api=API_VERSION, rules=tuple(rules)) for name, rules in bare.items()]
    return [*(plugin for plugin in plugins if not isinstance(plugin, type)), *made]


def assert_audit_passes(case: Case, result: Result, *plugins: Plugin) -> None:
    """Assert that a result passes `mkt verify`. `plugins` are the packs or rules that are not installed."""
    __tracebackhide__ = True
    with tempfile.TemporaryDirectory() as folder:
        # `result.nc` is slow to write, and no audit reads it.
        write_texts(Path(folder), result.summary, ((name, result.table(name)) for name in result.tables))
        verdict = verify(case, folder, packs=[pack for pack in as_packs(plugins) if isinstance(pack, Pack)])
    if not verdict:
        faults = (f"\n  {check}: {fault}" for check, found in verdict.checks.items() for fault in found)
        raise AssertionError(f"The result fails its audit:{''.join(faults)}")
