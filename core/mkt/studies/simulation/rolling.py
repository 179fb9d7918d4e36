"""The rolling horizon: one market, cleared window by window. `mkt simulate` and `mkt verify` share this loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mkt.case.case import Case, case_data
from mkt.case.horizon import Horizon
from mkt.case.simulation_window import Past, Window
from mkt.case.source import RawTable, with_tables
from mkt.errors import InputError, NoScheduleError
from mkt.run.preparation import Run
from mkt.run.result import Result
from mkt.studies.durations import Duration, split_into_steps
from mkt.studies.simulation.carry_over import carry_over_state, past_for_next_window
from mkt.studies.simulation.case_slicing import energy_limits, slice_case
from mkt.studies.simulation.day_ahead_schedule import DayAheadSchedule

DAY_AHEAD, REAL_TIME = "day_ahead", "real_time"


@dataclass(frozen=True)
class WindowSpan:
    """One window: `count` intervals of a case after `offset`. The first `binding` are kept; the rest look ahead."""

    run: Run
    offset: int
    count: int
    binding: int
    da_schedule: DayAheadSchedule | None = None


def split_into_windows(
    run: Run, step: Duration, look_ahead: Duration, da_schedule: DayAheadSchedule | None = None
) -> list[WindowSpan]:
    """Split a case into windows. The look-ahead stops at the case's end, so the windows form one schedule."""
    horizon = run.given.horizon
    ahead = look_ahead.intervals(horizon)
    return [
        WindowSpan(run, first, min(binding + ahead, horizon.count - first), binding, da_schedule)
        for first, binding in split_into_steps(horizon, step)
    ]


@dataclass(frozen=True)
class RollingHorizon:
    """The windows of one market, day-ahead or real-time."""

    name: str
    spans: Sequence[WindowSpan]

    @property
    def run(self) -> Run:
        """The run of the whole case; of the first window, if each window has its own case."""
        return self.spans[0].run

    @property
    def is_one_case(self) -> bool:
        return self.spans[-1].run is self.run

    @property
    def horizon(self) -> Horizon:
        first = self.run.given.horizon
        return Horizon(first.minutes, sum(span.binding for span in self.spans), first.start)

    def title(self, number: int) -> str:
        """Return the label of a window in messages. `number` counts from 0."""
        before, horizon = sum(span.binding for span in self.spans[:number]), self.horizon
        when = f"interval {before + 1}"
        if horizon.start is not None:
            when = f"{horizon.start + pd.Timedelta(minutes=before * horizon.minutes):%Y-%m-%d %H:%M}"
        return f"{'real-time ' * (self.name == REAL_TIME)}window {number + 1} (from {when})"

    def roll(self, result_of: Callable[[int, Run], Result]) -> Iterator[Result]:
        """Yield `result_of(number, run)` for each window, whose initial conditions come from the previous result."""
        past: Past | None = None
        memory: dict[str, Any] = {}
        for number, span in enumerate(self.spans):
            try:
                run = _prepare_window(span, past, memory)
                result = result_of(number, run)
            except NoScheduleError as error:
                hint = "Intervals are counted from the window's start. A longer look-ahead may avoid this."
                raise NoScheduleError(f"In {self.title(number)}: {error}\n{hint}") from None
            except InputError as error:
                raise InputError(*(f"In {self.title(number)}: {problem}" for problem in error.problems)) from None
            past = past_for_next_window(run.case, result, span.binding)
            yield result


def _prepare_window(span: WindowSpan, past: Past | None, memory: dict[str, Any]) -> Run:
    """Return a window's run, with the initial conditions that the core and the packs carry over."""
    whole, da_schedule = span.run.given, span.da_schedule
    source = slice_case(whole, span.offset, span.count)
    case = Case(source, case_data(whole).declared_tables, type(whole.settings))
    day_ahead = None
    if da_schedule:
        products = pd.Index(["energy", *case.labels("product")], name="product", dtype=object)
        day_ahead = da_schedule.values("schedule", span.offset, span.count).reindex(product=products).fillna(0)
    changed: dict[str, pd.DataFrame] = {}
    window = Window(case, whole, span.offset, past, day_ahead, memory, changed)
    # Rules may derive energy limits, such as daily ones, so the limits are read from the prepared case.
    carry_over_state(window, span.run.case.derived(energy_limits), da_schedule)
    span.run.design.call("mkt_carry", window=window)
    raw_tables = {name: _raw_table(case, name, rows) for name, rows in changed.items()}
    return Run(with_tables(source, raw_tables), span.run.selection, {})


def _raw_table(case: Case, table: str, rows: pd.DataFrame) -> RawTable:
    """Wrap changed rows so that messages cite the user's file, and its row numbers if the rows are the same."""
    origin = case_data(case).contents.valid.raw_tables[table].origin
    return RawTable(origin, rows) if rows.index.equals(case.table(table).index) else RawTable.of(origin, rows)
