"""Audit a result or a simulation against its case."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from mkt.case.case import Case
from mkt.errors import InputError
from mkt.packs.rule import Pack
from mkt.run.preparation import Location, Run, select_design
from mkt.studies.simulation.rolling import REAL_TIME
from mkt.verification.results import Verdict, audit_result, read_summary, recorded_design
from mkt.verification.simulations import audit_simulation

__all__ = ["Verdict", "verify"]


def verify(
    case: Case | Location,
    result: str | os.PathLike[str],
    *,
    packs: Iterable[Pack] = (),
    actual: Case | Location | Sequence[Case | Location] = (),
) -> Verdict:
    """Audit a result folder against its case, under the design and settings that the result records.

    `packs` are the packs of the design that are not installed. `actual` is the data that a simulation's real-time
    market was given.
    """
    folder, packs = Path(result), list(packs)
    summary = read_summary(folder)
    simulation = summary["simulation"] or {}
    if actual and "two_settlement" not in simulation and simulation.get("market") != REAL_TIME:
        raise InputError(f"{folder} has no real time. Leave out --actual.")
    if simulation:
        return audit_simulation(case, folder, summary, packs, actual)
    spec = recorded_design(summary, packs)
    return audit_result(Run(case, select_design(spec), spec.settings), folder, summary)
