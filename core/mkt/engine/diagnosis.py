"""Diagnose an infeasible case with an elastic program (feasibility relaxation), and name the violated limits."""

import time
from collections.abc import Iterator

import numpy as np

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.sced.dispatch import RELAXATION, SolveTask
from mkt.errors import format_names
from mkt.model.program import Block, Program, Rows
from mkt.model.terms import Bools, Floats

MAX_SECONDS = 60.0
MIN_SECONDS = 5.0
MIP_GAP = 0.01
MAX_NAMED = 8
TOLERANCE = 1e-6
# A fractional start explains nothing, so limits in MW are violated before constraints on statuses.
STATUS_WEIGHT = 1e5
# Where a shortage and an overload are the same size, the shortage is the clearer explanation.
OVERLOAD_WEIGHT = 1.001


def diagnose(task: SolveTask) -> str:
    """Return the message for an infeasible case."""
    task.options.progress("diagnosing infeasibility", None)
    findings = list(_crossed_bounds(task.program)) or _find_violations(task)
    advice = 'Correct the input. A system limit that is "hard" can be given a price instead: see the penalty settings.'
    return "\n".join(["No schedule meets every hard limit.", *(f"  {line}" for line in findings), advice])


def _crossed_bounds(program: Program) -> Iterator[str]:
    for block in program.columns:
        lower, upper = program.lower[block.span], program.upper[block.span]
        for at in np.flatnonzero(lower > upper)[:MAX_NAMED].tolist():
            yield f"{_name(block, at)} must be at least {lower[at]:g} and at most {upper[at]:g}."


def _find_violations(task: SolveTask) -> list[str]:
    """Relax the system constraints first. Relax resources' own constraints only if that is not enough."""
    deadline = time.monotonic() + min(MAX_SECONDS, max(task.options.seconds_left, MIN_SECONDS))
    for blame_system in (True, False):
        for integer in (False, True) if task.program.integer.any() else (False,):
            found = _solve_elastic(task, deadline, blame_system=blame_system, integer=integer)
            if found is None:
                break
            if found:
                return found
    return []


def _solve_elastic(task: SolveTask, deadline: float, *, blame_system: bool, integer: bool) -> list[str] | None:
    """Minimise the weighted violation and describe it. Return None if the elastic program is infeasible."""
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
        solver = HighsSolver(problem.elastic(soft, weight), integer=integer, threads=task.options.threads)
        solver.set(mip_rel_gap=MIP_GAP)
        if solver.solve(max(deadline - time.monotonic(), 1.0)) is SolveStatus.INFEASIBLE:
            return None
        if not solver.has_solution:
            return []
        x, slacks = np.split(solver.x, [program.width])
        # Lazy constraints that have not been added yet may increase the violation.
        if not blame_system or time.monotonic() > deadline or not task.add_lazy_rows(x, RELAXATION):
            break
    missing = np.zeros(len(soft))
    missing[soft] = np.subtract(*slacks.reshape(2, -1))
    violated = list(_describe_violations(program, missing * blamed, on_status))
    rest = [f"... and {len(violated) - MAX_NAMED} more."] if len(violated) > MAX_NAMED else []
    causes = (
        _describe_conflicts(program, (np.abs(solver.duals) > TOLERANCE) & (np.abs(missing) <= TOLERANCE))
        if not integer
        else ()
    )
    return [*violated[:MAX_NAMED], *rest, *causes] if violated else []


def _describe_violations(program: Program, missing: Floats, on_status: Bools) -> Iterator[str]:
    for block in program.rows:
        for at in np.flatnonzero(np.abs(missing[block.span]) > TOLERANCE).tolist():
            what = (
                "it cannot hold" if on_status[block.start + at] else _describe_amount(block, missing[block.start + at])
            )
            yield f"{_name(block, at)}: {what}."


def _describe_amount(block: Rows, missing: float) -> str:
    size = f"{abs(missing):.6g}"
    if block.part == "energy":
        return f"supply is {size} MW {'short of' if missing > 0 else 'above'} demand"
    if "supply" in block.weights:
        return f"{size} MW short"
    return f"{size} MW over its limit" if block.weights else f"off by {size} {block.unit}".rstrip()


def _describe_conflicts(program: Program, binding: Bools) -> Iterator[str]:
    """Name the binding constraints: relaxing any of them would reduce the violation."""
    places: dict[tuple[str, str], list[str]] = {}
    for block in program.rows:
        found = [f"[{block.cells.describe(at)}]" for at in np.flatnonzero(binding[block.span])[:100].tolist()]
        if found:
            places.setdefault((block.name, block.rule), []).extend(found)
    for (name, rule), found in places.items():
        yield f"In conflict with {name} ({rule}) at {format_names(found, 3)}."


def _name(block: Block, at: int) -> str:
    return f"{block.name} ({block.rule}) at {block.cells.describe(at)}"
