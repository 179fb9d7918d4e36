"""Continuous solves: the relaxation, and the exact dispatch of a given commitment."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.backends.quadratic import Refinement, polish
from mkt.engine.options import Options
from mkt.engine.sced.indicators import round_indicators
from mkt.model.program import Problem, Program
from mkt.model.terms import Bools, Floats, Ints
from mkt.model.ties import Ties

MAX_REFINEMENTS = 60
RELAXATION = 0


@dataclass(frozen=True)
class Task:
    """A program, and the means to add the rows that a point of some stage violates."""

    program: Program
    separate: Callable[[Floats, int], bool]
    options: Options
    stages: Iterator[int] = field(default_factory=lambda: itertools.count(RELAXATION + 1))


@dataclass(frozen=True)
class Point:
    """An exact optimum of the continuous variables, with duals."""

    x: Floats
    duals: Floats
    objective: float
    commitment: Floats
    """`x` with the other indicators rounded."""
    problem: Problem
    """What was solved."""
    stage: int
    revision: int
    """That of the program for which the point is optimal."""
    choices: Problem | None = None
    """What it was chosen from, if that was not the program as it stands."""


def plain_task(problem: Problem, indicator: Bools | None = None, ties: Ties | None = None) -> Task:
    """Return the task of solving, to its optimum, a problem that has no rules behind it."""
    none = np.zeros(len(problem.cost), bool)
    program = Program.of(problem, none if indicator is None else indicator, none, ties or Ties.none())
    return Task(program, lambda x, stage: False, Options(gap=0.0))


def solve_with_lazy_rows(
    task: Task, session: Session, problem: Callable[[], Problem], stage: int, *, timed: bool
) -> Outcome:
    """Solve and add violated rows, until none is left."""
    while (outcome := session.solve(task.options.seconds_left if timed else math.inf)) is Outcome.OPTIMAL:
        if not task.separate(session.x, stage):
            break
        session.extend(problem())
        if stage != RELAXATION:
            session.stay_near()
    return outcome


def dispatch(task: Task, commitment: Floats, *, timed: bool = False) -> Point | Outcome:
    """Solve exactly with the integers as in `commitment`. An indicator is fixed only if the dispatch needs that."""
    program = task.program
    fixed = np.flatnonzero(program.integer & ~program.indicator)
    while isinstance(point := _solve_exactly(task, fixed, commitment[fixed].round(), timed=timed), Point):
        rounded, split = round_indicators(program.problem(), point.x, program.indicator)
        if not len(stuck := np.setdiff1d(np.flatnonzero(split), fixed)):
            return replace(point, commitment=rounded)
        fixed = np.union1d(fixed, stuck)
    return point


def _solve_exactly(task: Task, fixed: Ints, values: Floats, *, timed: bool) -> Point | Outcome:
    def problem() -> Problem:
        return task.program.problem().fixing(fixed, values)

    stage, first = next(task.stages), problem()
    tangents = Refinement(first)
    session = Session(first, tangents.points, threads=task.options.threads)
    if len(fixed):
        session.expect_little_work()
    for rounds in itertools.count():
        if (outcome := solve_with_lazy_rows(task, session, problem, stage, timed=timed)) is not Outcome.OPTIMAL:
            return outcome
        x, duals = session.x, session.duals
        if not len(session.sloped) or tangents.exhausted or rounds == MAX_REFINEMENTS:
            break
        if exact := polish(session.problem, x, *session.basis()):
            if not task.separate(exact[0], stage):
                x, duals = exact
                break
            session.extend(problem())
        session.move_tangents(tangents.around(x[session.sloped]))
    return Point(x, duals, session.problem.objective(x), x, session.problem, stage, task.program.revision)
