"""Expand a study into jobs. Each job carries its own case, because a worker may not share a disk with the client."""

import dataclasses
import datetime
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mkt.case.case import Case
from mkt.case.horizon import day_numbers
from mkt.case.settings import merge_settings
from mkt.case.source import Notes, RawTable, Source
from mkt.case.tables import CORE_TABLES
from mkt.errors import MAX_PROBLEMS_SHOWN, InputError
from mkt.packs.conflicts import SlotConflictError
from mkt.packs.design_file import DesignSpec
from mkt.packs.rule_inputs import RuleInputs
from mkt.packs.unused_input import keys_used
from mkt.run.preparation import Run, design_without_case, select, select_design, source_of
from mkt.studies.durations import DAY_MINUTES, Duration
from mkt.studies.experiment.study_file import Day, Study
from mkt.studies.fingerprints import fingerprint
from mkt.studies.simulation.case_slicing import standalone_slice
from mkt.studies.simulation.rolling import split_into_windows

FLAGS_HINT = 'In a design, --prefer A,B is written prefer = ["A", "B"], and likewise without.'


@dataclass(frozen=True)
class SweepPoint:
    """One combination of a study's design, case, day and swept values."""

    design: str
    case: str
    day: Day | None
    swept: tuple[int, ...]
    """For each swept setting, the index of its value."""


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs for one run."""

    source: Source
    spec: DesignSpec
    options: Mapping[str, Any]
    lengths: tuple[str, str] | None

    @property
    def name(self) -> str:
        return fingerprint(self.source, select_design(self.spec), {**self.options, "lengths": self.lengths})


class JobBuilder:
    """Validates a study against its cases and packs, and builds each job on demand."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._sweeps = list(itertools.product(*(range(len(values)) for values in study.sweep.values())))
        # This order keeps the runs that read the same data together, so the caches below can be small.
        each_day: list[Day | None] = [*study.days] or [None]
        axes = study.cases, each_day, self._sweeps, study.designs
        self.points = [SweepPoint(design, case, day, swept) for case, day, swept, design in itertools.product(*axes)]
        self._source, self._whole_case = lru_cache(8)(self._read), lru_cache(4)(self._validate)
        self._settings: dict[tuple[str, tuple[int, ...]], dict[str, Any]] = {}
        self._check_designs()
        self._selection = select([name for spec in study.designs.values() for name in spec.plugins], (), ())
        self.packs = list(self._selection.packs)
        self._check_cases()

    def _check_designs(self) -> None:
        study, problems = self._study, list[str]()
        used: set[str] = set()
        for name, swept in itertools.product(study.designs, self._sweeps):
            try:
                self._settings[name, swept] = self._design_settings(name, swept, used)
            except InputError as error:
                hint = [FLAGS_HINT] * any("--prefer" in text or "--without" in text for text in error.problems)
                problems += [f"{study.origin}, design {name}: {text}" for text in (*error.problems, *hint)]
        if not problems:
            unused = [key for key in (*study.sweep, *study.settings) if key not in used]
            problems += [
                f"{study.origin}, {key}: no design has a rule that uses this setting. Remove it." for key in unused
            ]
        if problems:
            raise InputError(*dict.fromkeys(problems))

    def _design_settings(self, name: str, swept: tuple[int, ...], used: set[str]) -> dict[str, Any]:
        """Return a design's settings at one point of the sweep, and add their keys to `used`.

        Settings that only other designs use are dropped, so that sweeping them does not repeat this design's run.
        """
        study, spec = self._study, self._study.designs[name]
        values = {key: options[at] for (key, options), at in zip(study.sweep.items(), swept, strict=True)}
        given, selection = merge_settings(merge_settings(study.settings, spec.settings), values), select_design(spec)
        if study.days and (fixed := given.keys() & {"time.start", "time.days", "time.intervals"}):
            raise InputError(f"days chooses each run's horizon. Remove {min(fixed)}.")
        settings = design_without_case(selection, given, Notes())[1]
        design_keys = keys_used(RuleInputs(selection.possible(settings), selection.packs.values()))
        unused = {key for key in given if key not in design_keys and key not in spec.settings}
        used |= given.keys() - unused
        return {key: value for key, value in given.items() if key not in unused}

    def _check_cases(self) -> None:
        """Prepare each case under each design once. For the other days and swept values, check that the data exists."""
        problems, first_day = [], self.points[0].day
        for point in self.points:
            try:
                if point.day == first_day and not any(point.swept):
                    self._prepare(self.job(point))
                else:
                    self._locate(point)
            except InputError as error:
                problems += [f"{self._study.origin}, case {point.case}: {text}" for text in error.problems]
                if len(set(problems)) > MAX_PROBLEMS_SHOWN:
                    break
        if problems:
            raise InputError(*dict.fromkeys(problems))

    def _prepare(self, job: Job) -> None:
        try:
            run = Run(job.source, select_design(job.spec), {})
        except SlotConflictError as error:
            raise InputError(*error.problems, FLAGS_HINT) from None
        if job.lengths:
            split_into_windows(
                run, Duration.parse(job.lengths[0], "step"), Duration.parse(job.lengths[1], "look-ahead")
            )

    def job(self, point: SweepPoint) -> Job:
        """Return the job of one point, with only the data of its own horizon."""
        located = self._locate(point)
        source = located if isinstance(located, Source) else standalone_slice(*located)
        others = {key: value for key, value in self._settings[point.design, point.swept].items() if not _is_time(key)}
        raw_tables = {
            name: RawTable(raw.origin, raw.cells, raw.decimal_comma_likely) for name, raw in source.raw_tables.items()
        }
        source = dataclasses.replace(
            source, raw_tables=raw_tables, settings={**source.settings, **others}, reread=None, _validated={}
        )
        spec = dataclasses.replace(self._study.designs[point.design], settings={})
        return Job(source, spec, self._study.options, self._study.lengths)

    def _locate(self, point: SweepPoint) -> Source | tuple[Case, int, int]:
        """Return a point's whole case, or for a single day (case, offset, number of intervals)."""
        time = {key: value for key, value in self._settings[point.design, point.swept].items() if _is_time(key)}
        source = self._source(point.case, key := json.dumps(time, default=str))
        if point.day is None:
            return source
        whole = self._whole_case(point.case, key, self._days_to_read(point.day) if source.reread else None)
        return whole, *_day_within(whole, point.day)

    def _days_to_read(self, day: Day) -> tuple[datetime.date, int]:
        """Return the first day and the number of days to read. A year of time series is read a month at a time."""
        if isinstance(day, int):
            raise InputError("its data has a calendar, so give days as dates.")
        same = [
            other
            for other in self._study.days
            if isinstance(other, datetime.date) and other.replace(day=1) == day.replace(day=1)
        ]
        return same[0], (same[-1] - same[0]).days + 1

    def _read(self, case: str, time: str) -> Source:
        return source_of(self._study.cases[case], json.loads(time), self._selection)

    def _validate(self, case: str, time: str, month: tuple[datetime.date, int] | None) -> Case:
        source = self._source(case, time)
        if month:
            assert source.reread
            source = source.reread(
                merge_settings(json.loads(time), {"time.start": str(month[0]), "time.days": month[1]})
            )
        return Case(
            source, (*CORE_TABLES, *(table for pack in self._selection.packs.values() for table in pack.tables))
        )


def _is_time(key: str) -> bool:
    return key.startswith("time.")


def _day_within(whole: Case, day: Day) -> tuple[int, int]:
    """Return a day's (offset, number of intervals) in a case."""
    horizon = whole.horizon
    number = day_numbers(horizon)
    if isinstance(day, int):
        wanted, span = day - 1, f"it has days 1 to {number[-1] + 1}"
    elif horizon.starts is None:
        raise InputError("it has no start time. Give days as numbers from 1, or give the case a time.start.")
    else:
        first, last = horizon.starts[0].date(), horizon.starts[-1].date()
        wanted, span = (day - first).days, f"it runs from {first} to {last}"
    inside = np.flatnonzero(number == wanted)
    if not len(inside) or horizon.minutes > DAY_MINUTES:
        raise InputError(f"it has no day {day}: {span}. Correct the key days.")
    return int(inside[0]), len(inside)
