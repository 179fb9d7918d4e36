"""Say why a case has no schedule: break its limits by as little as possible, and name what was broken."""

import time
from collections.abc import Iterator

import numpy as np

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.sced.dispatch import RELAXATION, Task
from mkt.errors import format_names
from mkt.model.program import Block, Program, Rows
from mkt.model.terms import Bools, Floats

SECONDS = 60.0
MIN_SECONDS = 5.0
MAX_NAMED = 8
VIOLATED = 1e-6
# Half a start explains nothing, so limits in MW are broken before those on statuses.
STATUS_WEIGHT = 1e5
# A shortage is the plainer explanation where it is no larger than an overload.
OVERLOAD_WEIGHT = 1.001


def diagnose(task: Task) -> str:
    """Return the message for an infeasible case."""
    task.options.progress("diagnosing infeasibility", None)
    findings = list(_crossed_bounds(task.program)) or _least_violations(task)
    cure = 'Correct the input. A system limit that is "hard" can be given a price instead: see the penalty settings.'
    return "\n".join(["No schedule meets every hard limit.", *(f"  {line}" for line in findings), cure])


def _crossed_bounds(program: Program) -> Iterator[str]:
    for block in program.columns:
        lower, upper = program.lower[block.span], program.upper[block.span]
        for at in np.flatnonzero(lower > upper)[:MAX_NAMED].tolist():
            yield f"{_name(block, at)} must be at least {lower[at]:g} and at most {upper[at]:g}."


def _least_violations(task: Task) -> list[str]:
    """Blame the system's limits if they can explain it, and a resource's own only if they cannot."""
    deadline = time.monotonic() + min(SECONDS, max(task.options.seconds_left, MIN_SECONDS))
    for blame_system in (True, False):
        for integer in (False, True) if task.program.integer.any() else (False,):
            found = _break_least(task, deadline, blame_system=blame_system, integer=integer)
            if found is None:
                break
            if found:
                return found
    return []


def _break_least(task: Task, deadline: float, *, blame_system: bool, integer: bool) -> list[str] | None:
    """Describe the least violation; None if breaking these limits does not help."""
    program = task.program
    while True:
        problem, system = program.problem(), program.of_rows(lambda block: block.system)
        soft, blamed = (system, system) if blame_system else (np.ones_like(system), ~system)
        on_status = (
            abs(problem.matrix) @ ((problem.lower != 0) & ~problem.integer | (problem.upper > 1)) == 0
        ) & ~system
        weight = (
            np.where(
                on_status,
                STATUS_WEIGHT,
                np.where(program.of_rows(lambda block: block.part == "energy"), 1.0, OVERLOAD_WEIGHT),
            )
            * blamed
        )
        session = Session(problem.elastic(soft, weight), integer=integer, threads=task.options.threads)
        session.set(mip_rel_gap=0.01)
        if session.solve(max(deadline - time.monotonic(), 1.0)) is Outcome.INFEASIBLE:
            return None
        if not session.has_solution:
            return []
        x, slacks = np.split(session.x, [program.width])
        # The limits that were never reached before may make the violation larger.
        if not blame_system or time.monotonic() > deadline or not task.separate(x, RELAXATION):
            break
    missing = np.zeros(len(soft))
    missing[soft] = np.subtract(*slacks.reshape(2, -1))
    broken = list(_broken(program, missing * blamed, on_status))
    rest = [f"... and {len(broken) - MAX_NAMED} more."] if len(broken) > MAX_NAMED else []
    causes = _causes(program, (np.abs(session.duals) > VIOLATED) & (np.abs(missing) <= VIOLATED)) if not integer else ()
    return [*broken[:MAX_NAMED], *rest, *causes] if broken else []


def _broken(program: Program, missing: Floats, on_status: Bools) -> Iterator[str]:
    for block in program.rows:
        for at in np.flatnonzero(np.abs(missing[block.span]) > VIOLATED).tolist():
            what = "it cannot hold" if on_status[block.start + at] else _by_how_much(block, missing[block.start + at])
            yield f"{_name(block, at)}: {what}."


def _by_how_much(block: Rows, missing: float) -> str:
    size = f"{abs(missing):.6g}"
    if block.part == "energy":
        return f"supply is {size} MW {'short of' if missing > 0 else 'above'} demand"
    if "supply" in block.weights:
        return f"{size} MW short"
    return f"{size} MW over its limit" if block.weights else f"off by {size} {block.unit}".rstrip()


def _causes(program: Program, binding: Bools) -> Iterator[str]:
    """Name the limits that, if eased, would make the violation smaller."""
    places: dict[tuple[str, str], list[str]] = {}
    for block in program.rows:
        found = [f"[{block.cells.describe(at)}]" for at in np.flatnonzero(binding[block.span])[:100].tolist()]
        if found:
            places.setdefault((block.name, block.rule), []).extend(found)
    for (name, rule), found in places.items():
        yield f"In conflict with {name} ({rule}) at {format_names(found, 3)}."


def _name(block: Block, at: int) -> str:
    return f"{block.name} ({block.rule}) at {block.cells.describe(at)}"
