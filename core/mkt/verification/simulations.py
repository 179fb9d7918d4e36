"""Audit a simulation three ways: each window, the whole as one schedule, and that the whole is made of the windows.

The second shares no code with what carries a state from window to window, so it is the check of their boundaries.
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
from mkt.results.folder import PIECES
from mkt.run.preparation import Location, Run, selected
from mkt.run.result import Result, load
from mkt.settlement.two_settlement import two_settlement
from mkt.studies.durations import Duration
from mkt.studies.simulation.real_time import Actual, RealTime
from mkt.studies.simulation.rolling import DAY_AHEAD, REAL_TIME, Rolling, spans
from mkt.studies.simulation.stitching import stitch
from mkt.verification.results import Verdict, audited, read_summary, recorded_design

JOINED = "windows"
MAX_FAULTS = 10


def audited_simulation(
    case: Case | Location,
    folder: Path,
    summary: Mapping[str, Any],
    packs: Sequence[Pack],
    actual: Case | Location | Sequence[Case | Location],
) -> Verdict:
    """Audit the first market, and real time if there is one."""
    own, spec = summary["simulation"], recorded_design(summary, packs)
    if own["market"] != DAY_AHEAD:
        raise InputError(f"{folder} is the real time of a simulation. Give the folder that holds it.")
    run, verdicts = Run(case, selected(spec), spec.settings), _Verdicts(folder / PIECES["simulation"])
    lengths = Duration.parse(own["step"], "step"), Duration.parse(own["look_ahead"], "look-ahead")
    market = Rolling(DAY_AHEAD, spans(run, *lengths))
    if "two_settlement" not in own:
        verdicts.of_market(market, folder, summary)
        return verdicts.verdict()
    later = read_summary(folder / REAL_TIME)
    about = later["simulation"]
    asked = RealTime(actual=actual, step=about["step"], look_ahead=about["look_ahead"], starts=about["starts"])
    if len(asked.cases) != about["actual_cases"]:
        raise InputError(
            f"The simulation had {about['actual_cases']} actual cases. Give the same, each after --actual."
        )
    following = Actual(asked, case, run, replace(recorded_design(later, packs), settings=about["settings"]))
    planned = verdicts.of_market(market, folder, summary)
    dispatch = verdicts.of_market(market := following.following(planned), folder / REAL_TIME, later)
    table, books = two_settlement(planned, dispatch, market.horizon)
    verdicts.same_table(folder / "two_settlement.csv", table)
    verdicts.same_figures(folder, own["two_settlement"], books)
    return verdicts.verdict()


class _Verdicts:
    def __init__(self, windows: Path) -> None:
        self._windows = windows
        self._faults: dict[str, list[str]] = {JOINED: []}
        self._unaudited: set[str] = set()
        self._of_schedule = True

    def of_market(self, market: Rolling, folder: Path, summary: Mapping[str, Any]) -> Result:
        """Audit one market, and return what its windows come to."""
        names = [window["folder"] for window in summary["simulation"]["windows"]]
        if len(names) != len(market.spans):
            raise InputError(
                f"{folder} has {len(names)} windows, and the case makes {len(market.spans)}. Give its case."
            )

        def window(number: int, run: Run) -> Result:
            place = self._windows / names[number]
            self._add(audited(run, place, read_summary(place)), market.title(number))
            result = load(place)
            if not result.dataset.get_index("resource").equals(run.case.labels("resource")):
                raise InputError("its resources are not those of the case. Give the case that was simulated.")
            return result

        joined = stitch(market, market.walk(window))
        for name in joined.tables:
            self.same_table(folder / f"{name}.csv", joined.table(name))
        figures = {name: joined.summary[name] for name in ("cost", "penalty_cost", "objective")}
        self.same_figures(folder, summary, figures)
        self.same_figures(folder, summary["settlement"], joined.summary["settlement"])
        if market.is_one_case:
            self._add(
                audited(market.run, folder, summary), f"across the {'real-time ' * (market.name == REAL_TIME)}windows"
            )
        return joined

    def _add(self, verdict: Verdict, where: str) -> None:
        for check, faults in verdict.checks.items():
            self._faults.setdefault(check, []).extend(f"{where}: {fault}" for fault in faults)
        self._unaudited |= set(verdict.unaudited)
        self._of_schedule &= verdict.prices_of_schedule

    def same_table(self, path: Path, table: pd.DataFrame) -> None:
        try:
            found = path.read_text(encoding="utf-8-sig").splitlines()
        except (OSError, ValueError):
            found = []
        if found != (lines := table_text(table).splitlines()):
            row = next((at for at, pair in enumerate(zip(found, lines, strict=False)) if len(set(pair)) > 1), None)
            row = min(len(found), len(lines)) if row is None else row
            self._faults[JOINED].append(f"{path}, row {row + 1}: it is not what the windows give")

    def same_figures(self, folder: Path, found: Mapping[str, Any], due: Mapping[str, float | None]) -> None:
        for name, amount in due.items():
            given = found.get(name)
            if given != amount and not (
                isinstance(given, float) and amount is not None and math.isclose(given, amount, abs_tol=1e-4)
            ):
                self._faults[JOINED].append(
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
