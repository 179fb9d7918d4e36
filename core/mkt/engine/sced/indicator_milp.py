"""Choose the indicators of a fixed commitment optimally, so that none holds back the dispatch or sets a price.

A SCUC that stops within its MIP gap leaves indicators, such as a battery's charge-or-discharge binary, wherever the
incumbent had them. They are no market decision, so a small MILP chooses them again. It is needed only if fixing
indicators raised the cost of the SCED: otherwise the dispatch is as cheap as the relaxation, and so optimal.
"""

from dataclasses import replace

import numpy as np

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.backends.quadratic import even_points, with_tangent_at
from mkt.engine.sced.dispatch import DispatchSolution, SolveTask, cost_tolerance, dispatch, standalone_task
from mkt.engine.sced.indicators import round_indicators
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats

MAX_NODES = 500
MAX_ROUNDS = 10
# The MILP may take this long even after the time limit, since prices depend on it.
MIN_SECONDS = 1.0
ABSOLUTE_GAP = 1e-6
# Far above the solver's tolerances, and far below any offer step.
LESS_DEMAND_MW = 1e-2


def optimise_indicators(task: SolveTask, point: DispatchSolution) -> tuple[DispatchSolution | SolveStatus, bool]:
    """Return the cheapest dispatch of the commitment of `point`, and whether it was proved the cheapest."""
    program = task.program
    if point.relaxed_duals is not None or not _fixed_by_dispatch(point, program.problem(), program.indicator).any():
        return point, True
    decisions, proved = np.flatnonzero(program.integer & ~program.indicator), False
    tangents = with_tangent_at(even_points(point.problem), point.problem, point.x)
    for _ in range(MAX_ROUNDS):
        revision, problem = program.revision, program.problem().fixing(decisions, point.commitment[decisions].round())
        x, proved = _solve_milp(task, problem, tangents, point.commitment)
        candidate = None if x is None or _same_modes(point, x, program.indicator) else dispatch(task, x)
        if not isinstance(candidate, DispatchSolution):
            break
        tangents = with_tangent_at(tangents, candidate.problem, candidate.x)
        if candidate.objective < point.objective - cost_tolerance(point):
            point = candidate
        elif program.revision == revision:
            break
        # New lazy constraints or tangents may change the best modes.
        if program.revision == revision and not len(tangents):
            break
    else:
        proved = False
    return (point if point.revision == program.revision else dispatch(task, point.commitment)), proved


def with_last_mw_indicators(task: SolveTask, point: DispatchSolution, less_demand: Floats) -> DispatchSolution:
    """Return the same dispatch, with the modes and duals that follow slightly less demand at least cost.

    An idle battery is in either mode. The one that the SCED fixed would hide its response in the other from the price.
    `less_demand` is the change in each row's activity for 1 MW less.
    """
    problem, unfixed = point.problem, point.unfixed_problem or task.program.problem()
    fixed = _fixed_by_dispatch(point, unfixed, task.program.indicator)
    either = np.flatnonzero(_fits_both_modes(problem, point.x, fixed))
    if not len(either):
        return point
    lower, upper, integer = problem.lower.copy(), problem.upper.copy(), np.zeros(len(point.x), bool)
    lower[either], upper[either], integer[either] = 0.0, 1.0, True
    if point.relaxed_duals is not None:
        return replace(point, duals=point.relaxed_duals, problem=replace(problem, lower=lower, upper=upper))
    row_lower, row_upper = (bound - LESS_DEMAND_MW * less_demand for bound in (problem.row_lower, problem.row_upper))
    perturbed = replace(problem, lower=lower, upper=upper, integer=integer, row_lower=row_lower, row_upper=row_upper)
    modes, _ = _solve_milp(task, perturbed, with_tangent_at(even_points(problem), problem, point.x), point.x)
    if modes is None or np.array_equal(modes[either].round(), point.x[either].round()):
        return point
    x, problem = point.x.copy(), problem.fixing(either, modes[either].round())
    x[either] = modes[either].round()
    again = dispatch(standalone_task(replace(problem, integer=integer & False)), x)
    # Its duals price this dispatch only if the dispatch is still optimal under the new modes.
    if not isinstance(again, DispatchSolution) or again.objective < problem.objective(x) - cost_tolerance(point):
        return point
    return replace(point, x=x, duals=again.duals, problem=problem)


def _fixed_by_dispatch(point: DispatchSolution, unfixed: Problem, indicator: Bools) -> Bools:
    width = len(point.x)
    return np.asarray(
        (indicator & (unfixed.lower < unfixed.upper))[:width] & (point.problem.lower == point.problem.upper)
    )


def _fits_both_modes(problem: Problem, x: Floats, candidates: Bools) -> Bools:
    """Tell which of some indicators could take their other value with nothing else moving."""
    flipped = np.where(candidates, 1 - x.round(), x)
    return np.asarray(candidates & (round_indicators(problem, x, candidates, prefer=flipped)[0] == flipped))


def _same_modes(point: DispatchSolution, x: Floats, indicator: Bools) -> bool:
    columns = np.flatnonzero(indicator)
    return np.array_equal(point.commitment[columns].round(), x[columns].round())


def _solve_milp(task: SolveTask, problem: Problem, tangents: Floats, start: Floats) -> tuple[Floats | None, bool]:
    solver = HighsSolver(problem, tangents, integer=True, threads=task.options.threads)
    solver.set(mip_rel_gap=0.0, mip_abs_gap=ABSOLUTE_GAP, mip_max_nodes=MAX_NODES)
    solver.prefer_branching()
    solver.set_mip_start(start)
    status = solver.solve(max(task.options.seconds_left, MIN_SECONDS))
    return solver.x if solver.has_solution else None, status is SolveStatus.OPTIMAL
