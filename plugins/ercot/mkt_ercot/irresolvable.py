"""The shadow price caps of constraints that SCED cannot resolve, day by day over a history (3.6 and 3.6.2)."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta

import pandas as pd

from mkt.plugin import InputError, Notes, format_names
from mkt_ercot.cap_formulas import generic_cap, require_positive
from mkt_ercot.constraint_history import BASE, DIRECTIONS, Constraint, rows_for_constraint
from mkt_ercot.irresolvable_triggers import ResourcesCAndD, choose_resources, first_trigger
from mkt_ercot.net_margin import BusinessCalendar, PriceSeries, constraint_margin

THRESHOLD_CAP = 2000.0
"""The minimum cap before the net margin passes its threshold (F), and the maximum after (G)."""
MARGIN_THRESHOLD = 95_000.0
NOTICE = timedelta(days=30)
DAY = timedelta(days=1)


def irresolvable_cap(relief_cost: float, generic: float = math.inf) -> float:
    """Return the lesser of E and F (3.6.2)."""
    return min(generic, max(relief_cost, THRESHOLD_CAP))


def lowered_cap(relief_cost: float, low_offer_cap: float) -> float:
    """Return the cap once the net margin has passed its threshold (3.6.2 G)."""
    return min(THRESHOLD_CAP, max(relief_cost, low_offer_cap))


def due_dates(day: date, calendar: BusinessCalendar) -> list[tuple[date, str]]:
    """Return the dated duties that follow a margin which passed its threshold on `day` (3.6.2)."""
    return [
        (calendar.after(day, 10), "review of outages (3.6.2 item 1)"),
        (day + timedelta(days=30), "remedial or temporary outage action plans (3.6.2 item 2)"),
        (day + timedelta(days=90), "protection systems or transmission proposals (3.6.2 item 3)"),
    ]


@dataclass(frozen=True)
class Inputs:
    """What the readers of `constraint_history` and `net_margin` return, and the choices that go with it."""

    history: pd.DataFrame
    shift_factors: pd.DataFrame
    prices: PriceSeries | None = None
    fuel: Mapping[date, float] = field(default_factory=dict)
    decisions: pd.DataFrame | None = None
    calendar: BusinessCalendar = field(default_factory=BusinessCalendar)
    version: str = "2022"
    low_offer_cap: float = 2000.0
    exempt: Collection[str] = ()
    """Elements outside 3.6, as interconnection reliability limits are in the 2025 text."""


@dataclass(frozen=True)
class Event:
    day: date
    constraint: Constraint
    kind: str
    value: float | None = None
    detail: str = ""


@dataclass(frozen=True)
class Period:
    """The days on which a cap applies. No constraint that it covers gets more than its own generic cap."""

    constraint: Constraint
    first: date
    last: date
    cap: float
    lowered: bool = False


@dataclass
class Timeline:
    events: list[Event] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)


def unresolved_constraints(history: pd.DataFrame) -> Iterator[tuple[Constraint, pd.DataFrame]]:
    """Yield each constraint that was ever unresolved, with its runs."""
    history = history[history["element"].isin(history.loc[history["unresolved"], "element"])]
    for key, runs in history.groupby(["element", "contingency", "direction"]):
        if runs["unresolved"].any():
            yield Constraint(*map(str, key)), runs


def build_timeline(inputs: Inputs, notes: Notes, until: date | None = None) -> Timeline:
    """Apply 3.6 as it stands at the start of the day `until`, or after the history's last day."""
    generic_cap(0, base_case=True, version=inputs.version)
    require_positive("low offer cap", inputs.low_offer_cap)
    first, last = inputs.history["day"].min(), inputs.history["day"].max()
    until = until or last + DAY
    if not first < until <= last + DAY:
        notes.warn(f"The history runs from {first} to {last}. What happened on other days before {until} is not known.")
    notes.assume(f"No constraint was irresolvable before {first}, where the history starts")
    _refuse_unknown_constraints(inputs)
    history = inputs.history[(inputs.history["day"] < until) & ~inputs.history["element"].isin(list(inputs.exempt))]
    timeline = Timeline()
    for constraint, runs in unresolved_constraints(history):
        _ConstraintTimeline(constraint, runs, inputs, until, timeline, notes).build()
    _refuse_shared_shift_factors(timeline, inputs.shift_factors)
    timeline.events.sort(key=lambda event: (event.day, event.constraint))
    return timeline


def _refuse_unknown_constraints(inputs: Inputs) -> None:
    listed = inputs.history[["element", "contingency"]].drop_duplicates()
    known = {*listed["element"], *(f"{element} ({after})" for element, after in listed.to_numpy())}
    names = list(inputs.exempt)
    if inputs.decisions is not None:
        pairs = zip(inputs.decisions["element"], inputs.decisions["contingency"], strict=True)
        names += [element if pd.isna(after) else f"{element} ({after})" for element, after in pairs]
    if unknown := sorted(set(names) - known):
        raise InputError(
            f"The history has no constraint {format_names(unknown)}. Correct the decision or the exemption."
        )


def _refuse_shared_shift_factors(timeline: Timeline, shift_factors: pd.DataFrame) -> None:
    """Shift factors change sign with the direction, so one set cannot serve both."""
    undirected = set(shift_factors.loc[shift_factors["direction"].isna(), "element"])
    seen: dict[str, str] = {}
    for constraint in (event.constraint for event in timeline.events):
        both = seen.setdefault(constraint.element, constraint.direction) != constraint.direction
        if both and constraint.element in undirected:
            raise InputError(
                f"{constraint.element} is irresolvable in both directions. "
                "Give the history and the shift factors a column `direction`."
            )


@dataclass
class _ConstraintTimeline:
    """Adds one constraint's events and cap periods to a `Timeline`."""

    constraint: Constraint
    runs: pd.DataFrame
    inputs: Inputs
    until: date
    timeline: Timeline
    notes: Notes

    def build(self) -> None:
        runs = self.runs
        while trigger := first_trigger(runs):
            day, letters = trigger
            self._record(day, "trigger", detail=f"3.6.1 {letters}")
            last = self._last_irresolvable_day(day)
            for year in range(day.year, min(last, self.until).year + 1):
                self._add_year(max(day, date(year, 1, 1)), min(last, date(year, 12, 31)), renewed=year > day.year)
            runs = runs[runs["day"] > last]

    def _record(self, day: date, kind: str, value: float | None = None, detail: str = "") -> None:
        self.timeline.events.append(Event(day, self.constraint, kind, value, detail))

    def _decision_dates(self, action: str, first: date, last: date) -> list[date]:
        if self.inputs.decisions is None:
            return []
        rows = rows_for_constraint(self.inputs.decisions, self.constraint)
        return sorted({day for day in rows.loc[rows["action"] == action, "date"] if first <= day <= last})

    def _last_irresolvable_day(self, triggered: date) -> date:
        """Return the last day of the month in which the constraint is deemed resolvable, or `date.max`."""
        deemed = min(self._decision_dates("resolvable", triggered, date.max), default=None)
        notices = self._decision_dates("notice", triggered, deemed or date.max)
        for day in notices:
            self._record(day, "notice", detail=f"it may be deemed resolvable from {day + NOTICE} (3.6)")
        if deemed is None:
            if notices and notices[0] + NOTICE < self.until:
                self.notes.warn(
                    f"{self.constraint} has had its 30 days' notice, and keeps its cap until deemed `resolvable`."
                )
            return date.max
        if not notices or notices[0] + NOTICE > deemed:
            raise InputError(
                f"{self.constraint} is deemed resolvable on {deemed} without 30 days' notice (3.6). "
                f"Add a notice dated from {triggered} to {deemed - NOTICE}, or correct the date."
            )
        last = (deemed.replace(day=1) + 31 * DAY).replace(day=1) - DAY
        self._record(deemed, "resolvable")
        self._record(last + DAY, "generic_cap", self._generic_cap())
        return last

    def _generic_cap(self) -> float:
        base = self.constraint.contingency == BASE
        kv = _voltage(self.inputs.history, self.constraint.element)
        if math.isnan(kv) and not base:
            raise InputError(f"{self.constraint} has no voltage, which its cap needs (3.5). Give FromStationkV.")
        return float(generic_cap(kv, base_case=base, version=self.inputs.version))

    def _add_year(self, first: date, last: date, *, renewed: bool) -> None:
        if renewed:
            self._record(first, "new_year", detail="C and D are chosen again, and the net margin is 0")
            self.notes.assume("A new year's C and D come from the latest shift factors dated up to 1 January")
        resources = choose_resources(self.inputs.shift_factors, self.constraint, first)
        if resources is None:
            self._record(first, "no_resource", self._generic_cap(), "no shift factor of -0.02 or less: the generic cap")
            self.notes.warn(f"{self.constraint} has no resource C on {first}, so it keeps its generic cap (3.6.1).")
            return
        starts = first if renewed else first + DAY
        if starts <= last:
            cap = irresolvable_cap(resources.relief_cost, self._generic_cap())
            self._record(starts, "cap", cap, f"C is {resources.c}, D is {resources.d}")
            self.timeline.periods.append(Period(self.constraint, starts, last, irresolvable_cap(resources.relief_cost)))
        if exceeded := self._add_net_margins(first, last, resources):
            self._add_lowered_cap(exceeded, last, resources)

    def _add_net_margins(self, first: date, last: date, resources: ResourcesCAndD) -> date | None:
        """Return the first day on which the year's net margin is over its threshold."""
        resets = self._decision_dates("reevaluation", first + DAY, min(last, self.until))
        for day in resets:
            self._record(day, "reevaluation", detail="the net margin is 0")
        exceeded = None
        for start, end in zip([first, *resets], [*(day - DAY for day in resets), last], strict=True):
            running = self._running_margin(start, end, resources.d_settlement_point)
            if exceeded is None and len(over := running[running > MARGIN_THRESHOLD]):
                exceeded = over.index[0]
                self._record(exceeded, "threshold", over.iloc[0], "next transmission plan to review it (3.6.2 item 4)")
            if len(running):
                self._record(running.index[-1], "net_margin", running.iloc[-1], f"since {start}")
        return exceeded

    def _running_margin(self, first: date, last: date, point: str) -> "pd.Series[float]":
        runs, inputs = self.runs, self.inputs
        starts = runs.loc[runs["binding"] & (runs["day"] >= first) & (runs["day"] <= last), "start"]
        if len(starts) and inputs.prices is not None:
            return constraint_margin(starts, point, inputs.prices, inputs.fuel, inputs.calendar)
        if len(starts):
            self.notes.warn(
                f"Without prices, {self.constraint} has no net margin, and its cap may be too high (3.6.2 G)."
            )
        return pd.Series(dtype=float)

    def _add_lowered_cap(self, exceeded: date, last: date, resources: ResourcesCAndD) -> None:
        if exceeded < last:
            cap = lowered_cap(resources.relief_cost, self.inputs.low_offer_cap)
            self._record(exceeded + DAY, "lower_cap", cap, f"until {last}")
            self.timeline.periods.append(Period(self.constraint, exceeded + DAY, last, cap, lowered=True))
        for day, duty in due_dates(exceeded, self.inputs.calendar):
            self._record(day, "due", detail=duty)


def _voltage(history: pd.DataFrame, element: str) -> float:
    """The report gives 0 kV for a constraint that is not on one element."""
    kv = float(history.loc[history["element"] == element, "kv"].max())
    return kv if kv > 0 else math.nan


def cap_table(inputs: Inputs, day: date, notes: Notes) -> pd.DataFrame:
    """Return the rows of `ercot_caps` for an operating day."""
    groups: dict[tuple[str, str], list[Period]] = {}
    for period in build_timeline(inputs, notes, day).periods:
        if period.first <= day <= period.last:
            groups.setdefault((period.constraint.element, period.constraint.direction), []).append(period)
    rows = []
    for (element, direction), periods in sorted(groups.items()):
        side = _cap_direction(inputs.history, element, direction, notes)
        caps = _shared_caps(periods, _voltage(inputs.history, element), inputs.version)
        rows += [(element, contingency, side, cap) for contingency, cap in caps.items()]
    return pd.DataFrame(rows, columns=["element", "contingency", "direction", "cap"])


def _cap_direction(history: pd.DataFrame, element: str, direction: str, notes: Notes) -> str | None:
    if direction in DIRECTIONS:
        return direction
    advice = "Give the history a column `direction`, forward or reverse as the case has the branch."
    if history.loc[history["element"] == element, "direction"].nunique() > 1:
        raise InputError(f"{element} binds in more than one direction, and its cap is for {direction} alone. {advice}")
    notes.warn(f"The cap of {element} is written for both directions, though 3.6.2 means one. {advice}")
    return None


def _shared_caps(periods: list[Period], kv: float, version: str) -> dict[str | None, float]:
    """Return the caps of one element and direction by contingency. None stands for every other."""
    lowest = min(period.cap for period in periods)
    caps: dict[str | None, float] = {BASE: lowest} if math.isnan(kv) else {None: lowest, BASE: lowest}
    if not any(period.lowered for period in periods):
        caps |= {p.constraint.contingency: p.cap for p in periods if p.cap > lowest}
    return {
        name: min(cap, float(generic_cap(kv, base_case=name == BASE, version=version))) for name, cap in caps.items()
    }
