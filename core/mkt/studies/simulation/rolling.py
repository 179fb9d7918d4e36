"""One market, cleared window after window. A simulation and its audit both walk it this way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mkt.case.case import Case, case_data
from mkt.case.horizon import Horizon
from mkt.case.source import RawTable, with_tables
from mkt.case.window import Past, Window
from mkt.errors import InputError, NoScheduleError
from mkt.run.preparation import Run
from mkt.run.result import Result
from mkt.studies.durations import Duration, steps
from mkt.studies.simulation.carry_over import carry, past_of
from mkt.studies.simulation.day_ahead_schedule import Plan
from mkt.studies.simulation.slices import cut, energy_limits

DAY_AHEAD, REAL_TIME = "day_ahead", "real_time"


@dataclass(frozen=True)
class Span:
    """The `count` intervals of a case that follow its first `offset`. The first `kept` of them stand."""

    run: Run
    offset: int
    count: int
    kept: int
    plan: Plan | None = None


def spans(run: Run, step: Duration, look_ahead: Duration, plan: Plan | None = None) -> list[Span]:
    """Cut a case into windows. None looks beyond the case's end, so together they make one schedule for it."""
    horizon = run.given.horizon
    ahead = look_ahead.intervals(horizon)
    return [
        Span(run, first, min(kept + ahead, horizon.count - first), kept, plan) for first, kept in steps(horizon, step)
    ]


@dataclass(frozen=True)
class Rolling:
    """The windows of one market."""

    name: str
    spans: Sequence[Span]

    @property
    def run(self) -> Run:
        """The whole case; the first, if each window has its own."""
        return self.spans[0].run

    @property
    def is_one_case(self) -> bool:
        return self.spans[-1].run is self.run

    @property
    def horizon(self) -> Horizon:
        first = self.run.given.horizon
        return Horizon(first.minutes, sum(span.kept for span in self.spans), first.start)

    def title(self, number: int) -> str:
        """Name a window, counted from 0, for people."""
        before, horizon = sum(span.kept for span in self.spans[:number]), self.horizon
        when = f"interval {before + 1}"
        if horizon.start is not None:
            when = f"{horizon.start + pd.Timedelta(minutes=before * horizon.minutes):%Y-%m-%d %H:%M}"
        return f"{'real-time ' * (self.name == REAL_TIME)}window {number + 1} (from {when})"

    def walk(self, result_of: Callable[[int, Run], Result]) -> Iterator[Result]:
        """Prepare each window from the result of the last, and yield its own."""
        past: Past | None = None
        memory: dict[str, Any] = {}
        for number, span in enumerate(self.spans):
            try:
                run = _prepared(span, past, memory)
                result = result_of(number, run)
            except NoScheduleError as error:
                hint = "Intervals are counted from its start. A longer look-ahead may avoid this."
                raise NoScheduleError(f"In {self.title(number)}: {error}\n{hint}") from None
            except InputError as error:
                raise InputError(*(f"In {self.title(number)}: {problem}" for problem in error.problems)) from None
            past = past_of(run.case, result, span.kept)
            yield result


def _prepared(span: Span, past: Past | None, memory: dict[str, Any]) -> Run:
    whole, plan = span.run.given, span.plan
    source = cut(whole, span.offset, span.count)
    case = Case(source, case_data(whole).declared_tables, type(whole.settings))
    day_ahead = None
    if plan:
        products = pd.Index(["energy", *case.labels("product")], name="product", dtype=object)
        day_ahead = plan.values("schedule", span.offset, span.count).reindex(product=products).fillna(0)
    changed: dict[str, pd.DataFrame] = {}
    window = Window(case, whole, span.offset, past, day_ahead, memory, changed)
    # Rules may derive energy limits, such as daily ones, so these are the prepared case's.
    carry(window, span.run.case.derived(energy_limits), plan)
    span.run.design.call("mkt_carry", window=window)
    raw_tables = {name: _sheet(case, name, rows) for name, rows in changed.items()}
    return Run(with_tables(source, raw_tables), span.run.selection, {})


def _sheet(case: Case, table: str, rows: pd.DataFrame) -> RawTable:
    """Messages should point at the user's own file, and at its rows where they are still the same."""
    origin = case_data(case).contents.valid.raw_tables[table].origin
    return RawTable(origin, rows) if rows.index.equals(case.table(table).index) else RawTable.of(origin, rows)
