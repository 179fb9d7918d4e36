"""Audit a simulation: each window, the whole horizon as one schedule, and the joined tables against the windows.

The audit of the whole horizon shares no code with the carry-over of initial conditions, so it independently checks ramp
rates, minimum up and down times and state of charge across window boundaries.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mkt.case.case import Case
from mkt.errors import InputError
from mkt.formats.tabular.table_files import table_text
from mkt.packs.rule import Pack
from mkt.results.folder import CHECKPOINT_FOLDERS
from mkt.run.preparation import Location, Run, select_design
from mkt.run.result import Result, load
from mkt.settlement.two_settlement import two_settlement
from mkt.studies.durations import Duration
from mkt.studies.simulation.real_time import RealTime, RealTimeCases
from mkt.studies.simulation.rolling import DAY_AHEAD, REAL_TIME, RollingHorizon, split_into_windows
from mkt.studies.simulation.stitching import stitch_windows
from mkt.verification.results import Verdict, audit_result, read_summary, recorded_design

WINDOWS_CHECK = "windows"
MAX_FAULTS = 10


def audit_simulation(
    case: Case | Location,
    folder: Path,
    summary: Mapping[str, Any],
    packs: Sequence[Pack],
    actual: Case | Location | Sequence[Case | Location],
) -> Verdict:
    """Audit the day-ahead market and, if the simulation has them, real time and the two-settlement."""
    simulation, spec = summary["simulation"], recorded_design(summary, packs)
    if simulation["market"] != DAY_AHEAD:
        raise InputError(f"{folder} is the real-time part of a simulation. Give its parent folder.")
    run, audit = (
        Run(case, select_design(spec), spec.settings),
        _SimulationAudit(folder / CHECKPOINT_FOLDERS["simulation"]),
    )
    lengths = Duration.parse(simulation["step"], "step"), Duration.parse(simulation["look_ahead"], "look-ahead")
    market = RollingHorizon(DAY_AHEAD, split_into_windows(run, *lengths))
    if "two_settlement" not in simulation:
        audit.audit_market(market, folder, summary)
        return audit.verdict()
    real_time_summary = read_summary(folder / REAL_TIME)
    real_time = real_time_summary["simulation"]
    options = RealTime(
        actual=actual, step=real_time["step"], look_ahead=real_time["look_ahead"], starts=real_time["starts"]
    )
    if len(options.cases) != real_time["actual_cases"]:
        raise InputError(
            f"The simulation had {real_time['actual_cases']} actual cases. Give the same, each after --actual."
        )
    real_time_cases = RealTimeCases(
        options, case, run, replace(recorded_design(real_time_summary, packs), settings=real_time["settings"])
    )
    day_ahead = audit.audit_market(market, folder, summary)
    dispatch = audit.audit_market(
        market := real_time_cases.rolling_horizon(day_ahead), folder / REAL_TIME, real_time_summary
    )
    table, totals = two_settlement(day_ahead, dispatch, market.horizon)
    audit.compare_table(folder / "two_settlement.csv", table)
    audit.compare_totals(folder, simulation["two_settlement"], totals)
    return audit.verdict()


class _SimulationAudit:
    """Collects the faults of all the audits of one simulation."""

    def __init__(self, windows: Path) -> None:
        self._windows = windows
        self._faults: dict[str, list[str]] = {WINDOWS_CHECK: []}
        self._unaudited: set[str] = set()
        self._of_schedule = True

    def audit_market(self, market: RollingHorizon, folder: Path, summary: Mapping[str, Any]) -> Result:
        """Audit one market, and return the result that is joined from its windows."""
        names = [window["folder"] for window in summary["simulation"]["windows"]]
        if len(names) != len(market.spans):
            raise InputError(
                f"{folder} has {len(names)} windows, and the case makes {len(market.spans)}. Give the simulated case."
            )

        def window(number: int, run: Run) -> Result:
            window_folder = self._windows / names[number]
            self._add(audit_result(run, window_folder, read_summary(window_folder)), market.title(number))
            result = load(window_folder)
            if not result.dataset.get_index("resource").equals(run.case.labels("resource")):
                raise InputError("its resources are not those of the case. Give the case that was simulated.")
            return result

        joined = stitch_windows(market, market.roll(window))
        for name in joined.tables:
            self.compare_table(folder / f"{name}.csv", joined.table(name))
        totals = {name: joined.summary[name] for name in ("cost", "penalty_cost", "objective")}
        self.compare_totals(folder, summary, totals)
        self.compare_totals(folder, summary["settlement"], joined.summary["settlement"])
        if market.is_one_case:
            self._add(
                audit_result(market.run, folder, summary),
                f"across the {'real-time ' * (market.name == REAL_TIME)}windows",
            )
        return joined

    def _add(self, verdict: Verdict, where: str) -> None:
        for check, faults in verdict.checks.items():
            self._faults.setdefault(check, []).extend(f"{where}: {fault}" for fault in faults)
        self._unaudited |= set(verdict.unaudited)
        self._of_schedule &= verdict.prices_of_schedule

    def compare_table(self, path: Path, table: pd.DataFrame) -> None:
        try:
            found = path.read_text(encoding="utf-8-sig").splitlines()
        except (OSError, ValueError):
            found = []
        if found != (lines := table_text(table).splitlines()):
            row = next((at for at, pair in enumerate(zip(found, lines, strict=False)) if len(set(pair)) > 1), None)
            row = min(len(found), len(lines)) if row is None else row
            self._faults[WINDOWS_CHECK].append(f"{path}, row {row + 1}: the row differs from the windows' results")

    def compare_totals(self, folder: Path, found: Mapping[str, Any], expected: Mapping[str, float | None]) -> None:
        for name, amount in expected.items():
            given = found.get(name)
            if given != amount and not (
                isinstance(given, float) and amount is not None and math.isclose(given, amount, abs_tol=1e-4)
            ):
                self._faults[WINDOWS_CHECK].append(
                    f"{folder / 'summary.json'}: {name} is {given}, and the windows give {amount}"
                )

    def verdict(self) -> Verdict:
        shown = {
            check: faults
            if len(faults) <= MAX_FAULTS
            else [*faults[:MAX_FAULTS], f"... and {len(faults) - MAX_FAULTS} more"]
            for check, faults in self._faults.items()
        }
        return Verdict(shown, sorted(self._unaudited), self._of_schedule)
