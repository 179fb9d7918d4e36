"""Say why a case has no schedule: break its limits by as little as possible, and name what was broken."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from mkt.engine.dispatch import Task
from mkt.engine.session import Outcome, Session
from mkt.errors import some
from mkt.model.program import Block, Problem, Program
from mkt.model.terms import Bools, Floats

SECONDS = 60.0
MOST_NAMED = 8
VIOLATED = 1e-6


def diagnose(task: Task) -> str:
    """Return the message for an infeasible case."""
    task.options.progress("diagnosing", None)
    findings = list(_crossed_bounds(task.program)) or _least_violations(task)
    rest = [f"... and {len(findings) - MOST_NAMED} more."] if len(findings) > MOST_NAMED else []
    cure = 'Correct the input, or give the limit a price in place of "hard" (see the penalty settings).'
    return "\n".join(
        ["No schedule meets every hard limit.", *(f"  {line}" for line in findings[:MOST_NAMED] + rest), cure]
    )


def _crossed_bounds(program: Program) -> Iterator[str]:
    for block in program.columns:
        lower, upper = program.lower[block.span], program.upper[block.span]
        for at in np.flatnonzero(lower > upper).tolist():
            yield f"{_name(block, at)} must be at least {lower[at]:g} and at most {upper[at]:g}."


def _least_violations(task: Task) -> list[str]:
    """Blame the system's limits if they can explain it, and a resource's own only if they cannot."""
    program = task.program
    system = np.zeros(program.height, bool)
    for block in program.rows:
        system[block.span] = block.system
    for soft, blamed in ((system, system), (np.ones_like(system), ~system)):
        for integer in (False, True) if program.integer.any() else (False,):
            session = Session(_elastic(program, soft, 1.0 * blamed), integer=integer, threads=task.options.threads)
            session.set(mip_rel_gap=0.01)
            if session.solve(min(SECONDS, max(task.options.seconds_left, 5))) is Outcome.INFEASIBLE:
                break
            if session.has_solution and session.objective > VIOLATED:
                under, over = session.x[program.width :].reshape(2, -1)
                missing = np.zeros(program.height)
                missing[soft] = under - over
                return list(_describe(program, missing * blamed, 0 * missing if integer else session.duals))
    return []


def _elastic(program: Program, soft: Bools, weight: Floats) -> Problem:
    """Return the problem of violating the soft rows least."""
    problem = program.problem()
    slack = sparse.eye_array(program.height, format="csc")[:, np.flatnonzero(soft)]
    added = 2 * slack.shape[1]
    cost = np.concatenate([np.zeros(program.width), weight[soft], weight[soft]])
    return replace(
        problem,
        cost=cost,
        slope=0 * cost,
        lower=np.append(problem.lower, np.zeros(added)),
        upper=np.append(problem.upper, np.full(added, np.inf)),
        integer=np.append(problem.integer, np.zeros(added, bool)),
        matrix=sparse.csr_array(sparse.hstack([problem.matrix, slack, -slack], format="csr")),
        offset=0.0,
    )


def _describe(program: Program, missing: Floats, duals: Floats) -> Iterator[str]:
    broken = np.abs(missing) > VIOLATED
    for block in program.rows:
        for at in np.flatnonzero(broken[block.span]).tolist():
            amount = missing[block.start + at]
            if block.balance:
                what = f"supply is {abs(amount):.6g} MW {'short of' if amount > 0 else 'above'} demand"
            elif "supply" in block.weights:
                what = f"{amount:.6g} MW short"
            else:
                what = f"off by {abs(amount):.6g}{' MW' if block.weights else ''}"
            yield f"{_name(block, at)}: {what}."
    for block in program.rows:
        held = np.flatnonzero((np.abs(duals[block.span]) > VIOLATED) & ~broken[block.span])
        if len(held):
            places = some([f"[{block.cells.describe(at)}]" for at in held[:100].tolist()], 3)
            yield f"In conflict with {block.name} ({block.rule}) at {places}."


def _name(block: Block, at: int) -> str:
    return f"{block.name} ({block.rule}) at {block.cells.describe(at)}"
