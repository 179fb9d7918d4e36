"""Continuous solves: the relaxation, and the exact dispatch of a given commitment."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mkt.engine.options import Options
from mkt.engine.session import Outcome, Session
from mkt.engine.slopes import Refinement, polish
from mkt.model.program import Problem, Program
from mkt.model.terms import Floats

MOST_REFINEMENTS = 60


@dataclass(frozen=True)
class Task:
    """A program, and the means to add the rows that a point violates."""

    program: Program
    separate: Callable[[Floats], bool]
    options: Options


@dataclass(frozen=True)
class Point:
    """An exact optimum of the continuous variables, with duals."""

    x: Floats
    duals: Floats
    objective: float


def with_integers_of(problem: Problem, x: Floats) -> Problem:
    """Fix a problem's integers at their values in `x`."""
    columns = np.flatnonzero(problem.integer)
    return problem.fixing(columns, x[columns].round())


def solve_with_lazy_rows(task: Task, session: Session, problem: Callable[[], Problem], *, timed: bool) -> Outcome:
    """Solve and add violated rows, until none is left."""
    while (outcome := session.solve(task.options.seconds_left if timed else math.inf)) is Outcome.OPTIMAL:
        if not task.separate(session.x):
            break
        session.extend(problem())
    return outcome


def dispatch(task: Task, commitment: Floats, *, timed: bool = False) -> Point | Outcome:
    """Solve exactly with the integers fixed at their values in `commitment`."""

    def problem() -> Problem:
        return with_integers_of(task.program.problem(), commitment)

    first = problem()
    tangents = Refinement(first)
    session = Session(first, tangents.points, threads=task.options.threads)
    for _ in range(MOST_REFINEMENTS):
        if (outcome := solve_with_lazy_rows(task, session, problem, timed=timed)) is not Outcome.OPTIMAL:
            return outcome
        x, duals = session.x, session.duals
        if not len(session.sloped) or tangents.exhausted:
            break
        if exact := polish(session.problem, x, *session.basis()):
            if not task.separate(exact[0]):
                x, duals = exact
                break
            session.extend(problem())
        session.move_tangents(tangents.around(x[session.sloped]))
    # Rows added after the last solve are left out of the point; `padded` gives them their zeros.
    return Point(x, duals, session.problem.objective(padded(x, len(session.problem.cost))))


def padded(values: Floats, length: int) -> Floats:
    """Extend values with zeros, for rows and slacks that were added after they were found."""
    return np.pad(values, (0, length - len(values)))
