"""Security-constrained unit commitment (SCUC). The solve stops at the first step that meets the MIP gap.

1. Solve the LP relaxation with lazy constraints, unless column generation has given a Lagrangian bound.
2. In a large case, run the diving heuristic.
3. Solve RINS/RENS-style restricted MILPs, in which the units that are integral in the relaxation are fixed.
4. Solve the full MILP by branch and bound, with the incumbent as its MIP start.

Every candidate commitment is evaluated by an exact SCED. Restricted MILPs only find incumbents: the lower bound always
comes from the full problem.
"""

import math
from collections.abc import Iterator

import numpy as np

from mkt.engine.backends.highs import HighsSolver, SolveStatus
from mkt.engine.backends.linopy_solver import LinopySolver
from mkt.engine.backends.quadratic import even_points, step_error, with_tangent_at
from mkt.engine.options import HIGHS, relative_gap
from mkt.engine.sced.dispatch import RELAXATION, DispatchSolution, SolveTask, dispatch, solve_with_lazy_rows
from mkt.engine.sced.indicators import round_indicators
from mkt.engine.scuc.diving import INTEGRALITY_TOLERANCE, Dive, DivingRelaxation
from mkt.engine.scuc.lp_relaxation import LPRelaxation
from mkt.model.terms import Bools, Floats, Ints

# A gap below this is within the solver's tolerances.
MIN_GAP = 1e-7
# A restricted MILP that misses the target within this many nodes gives way to a larger neighbourhood.
MAX_RESTRICTED_NODES = 200
# Up to this size node LPs are quick, so plain branch and bound beats the solver's heuristics.
SMALL_MILP_COLUMNS = 5000
# From this size it pays to dive, and to try the RINS neighbourhood before freeing entire units.
MIN_DIVING_COLUMNS = 25_000
INITIAL_TANGENTS = 3
MAX_TANGENTS = 40
MAX_REPEATS = 50


class CommitmentSolver:
    """Solves the SCUC. `incumbent` is the best schedule found, and `bound` is a lower bound on the optimum."""

    def __init__(
        self, task: SolveTask, owners: Ints, *, one_interval: bool = False, max_nodes: int | None = None
    ) -> None:
        self._one_interval, self._max_nodes = one_interval, max_nodes
        self._task = task
        self._options = task.options
        self._owners = owners
        self._tangent_points = even_points(task.program.problem(), INITIAL_TANGENTS)
        self.incumbent: DispatchSolution | None = None
        self.bound = -math.inf
        self._infeasible = False
        self.avoidable_penalties = False
        """Whether the incumbent pays penalties that a smaller MIP gap might remove."""

    @property
    def gap(self) -> float:
        return relative_gap(self.incumbent.objective, self.bound) if self.incumbent else math.inf

    @property
    def mip_gap_met(self) -> bool:
        return self.gap <= max(self._options.gap, MIN_GAP)

    @property
    def step_error(self) -> float:
        """The maximum by which the outer approximation understates a schedule's quadratic costs."""
        return step_error(self._task.program.problem(), self._tangent_points)

    def _target(self, gap: float) -> float:
        """Return the objective at which an incumbent is within `gap` of the bound."""
        return self.bound + gap * abs(self.bound) / (1 - gap if self.bound > 0 else 1 + gap)

    def run(self, mip_start: Floats | None = None, relaxed: Floats | None = None) -> DispatchSolution | SolveStatus:
        """Solve until the MIP gap is met, time runs out, or the problem proves infeasible.

        `mip_start` is evaluated first. `relaxed` is the solution of a relaxation whose bound the caller has already
        set; without it, the LP relaxation is solved.
        """
        if relaxed is None and (solver := self._solve_lp_relaxation()) is not None:
            relaxed = round_indicators(solver.problem, solver.x, self._task.program.indicator)[0]
            if mip_start is not None:
                self.evaluate(mip_start)
            if self._is_large and not self.mip_gap_met:
                self.dive(LPRelaxation(self._task, solver, self._owners))
            del solver
        if relaxed is not None:
            self._solve_milps(relaxed)
        return self.incumbent or (SolveStatus.INFEASIBLE if self._infeasible else SolveStatus.STOPPED)

    @property
    def _is_large(self) -> bool:
        return (
            self._task.program.width >= MIN_DIVING_COLUMNS and not self._one_interval and self._options.solver == HIGHS
        )

    def dive(self, relaxation: DivingRelaxation) -> None:
        """Run the diving heuristic on a relaxation, and keep any better schedule that it finds."""

        def cost_of(x: Floats) -> float:
            point = self.evaluate(x)
            self._options.progress("diving", self.gap if self.incumbent else None)
            return point.objective if point else math.inf

        self._options.progress("diving", self.gap if self.incumbent else None)
        Dive(relaxation, self._options, self._target(self._options.gap)).run(cost_of)

    def _solve_milps(self, relaxed: Floats) -> None:
        """Solve restricted MILPs around the relaxed solution, and then the full MILP, until the gap is met."""
        integers = relaxed[np.flatnonzero(self._task.program.integer)]
        uses_highs = self._options.solver == HIGHS
        if uses_highs and not self.mip_gap_met and np.abs(integers - integers.round()).max() <= INTEGRALITY_TOLERANCE:
            self.evaluate(relaxed)
        fixings = list(self._rens_fixings(relaxed))
        if self._one_interval or not uses_highs:
            # In a single interval, a restricted MILP takes about as long as the full MILP.
            # A user who chooses another solver wants that solver's own solution.
            fixings = fixings[-1:]
        elif self._is_large and len(rins := self._rins_fixing(relaxed)):
            fixings.insert(0, rins)
        for fixed in fixings:
            if not self.mip_gap_met and self._options.seconds_left > 0:
                self._solve_milp(fixed, relaxed[fixed].round())
        if self.mip_gap_met and self.gap > MIN_GAP:
            self._remove_avoidable_penalties(relaxed)
        self._refresh_incumbent()

    def _remove_avoidable_penalties(self, relaxed: Floats) -> None:
        """Prefer a schedule within the gap that pays only the penalties that the relaxation pays.

        A tiny shortage fits within any MIP gap, yet sets the price at the penalty.
        """
        fixed = next(self._rens_fixings(relaxed))
        for _ in range(MAX_REPEATS):
            if not (self.incumbent and self._avoidable_penalties(relaxed, self.incumbent.x).any()):
                return
            revision, avoidable = (
                self._task.program.revision,
                np.flatnonzero(self._avoidable_penalties(relaxed, np.inf)),
            )
            solver = self._milp_solver(
                np.append(fixed, avoidable), np.append(relaxed[fixed].round(), 0 * avoidable), warm=False
            )
            solver.solve(self._options.seconds_left)
            point = dispatch(self._task, solver.x) if solver.has_solution else None
            within_gap = (
                isinstance(point, DispatchSolution) and relative_gap(point.objective, self.bound) <= self._options.gap
            )
            if (
                isinstance(point, DispatchSolution)
                and within_gap
                and not self._avoidable_penalties(relaxed, point.x).any()
            ):
                self.incumbent = point
            elif self._task.program.revision == revision:
                break
        self.avoidable_penalties = bool(self.incumbent and self._avoidable_penalties(relaxed, self.incumbent.x).any())

    def _avoidable_penalties(self, relaxed: Floats, x: Floats | float) -> Bools:
        """Tell which penalties `x` pays and the relaxation does not."""
        program = self._task.program
        paid = [np.pad(v, (0, program.width - np.size(v))) if np.ndim(v) else v for v in (relaxed, x)]
        return np.asarray(program.penalty & (paid[0] <= INTEGRALITY_TOLERANCE) & (paid[1] > INTEGRALITY_TOLERANCE))

    def _refresh_incumbent(self) -> None:
        """Dispatch the incumbent again if rows have changed since, because pricing needs a dual for each row."""
        if self.incumbent and self.incumbent.revision < self._task.program.revision:
            stale, self.incumbent = self.incumbent, None
            self.evaluate(stale.commitment)

    def _solve_lp_relaxation(self) -> HighsSolver | None:
        self._options.progress("LP relaxation", None)
        program = self._task.program
        solver = HighsSolver(program.problem(), self._tangent_points, threads=self._options.threads)
        status = solve_with_lazy_rows(self._task, solver, program.problem, RELAXATION, timed=True)
        self._infeasible = status is SolveStatus.INFEASIBLE
        if status is not SolveStatus.OPTIMAL:
            return None
        self.bound = max(self.bound, solver.objective)
        return solver

    def _rins_fixing(self, relaxed: Floats) -> Ints:
        """Return the integers on which the relaxation and the incumbent agree (RINS).

        With no incumbent, return those that are integral in the relaxation (RENS).
        """
        columns = np.flatnonzero(self._task.program.free_decisions)
        other = (self.incumbent.commitment if self.incumbent else relaxed)[columns].round()
        return columns[np.abs(relaxed[columns] - other) <= INTEGRALITY_TOLERANCE]

    def _rens_fixings(self, relaxed: Floats) -> Iterator[Ints]:
        """Yield ever smaller sets of integers to fix, unit by unit (RENS-style).

        First come the units that are integral in the relaxation, then those of them whose integers are all 0 or all 1,
        and last the empty set, which gives the full MILP.
        """
        program = self._task.program
        columns = np.flatnonzero(program.integer & (program.lower < program.upper))
        owner, value = self._owners[columns], relaxed[columns]
        fractional = np.isin(owner, owner[np.abs(value - value.round()) > INTEGRALITY_TOLERANCE]) | (owner < 0)
        varying = fractional | np.isin(owner, np.intersect1d(owner[value < 0.5], owner[value > 0.5]))
        if not fractional.all():
            yield columns[~fractional]
        if fractional.sum() < varying.sum() < len(columns):
            yield columns[~varying]
        yield columns[:0]

    def _solve_milp(self, fixed: Ints, values: Floats) -> None:
        """Solve the MILP with some integers fixed. Repeat while its solution adds lazy constraints or tangents."""
        program, full = self._task.program, not len(fixed)
        for _ in range(MAX_REPEATS):
            revision = program.revision
            solver = self._milp_solver(fixed, values)
            status = solver.solve(self._options.seconds_left)
            if status is SolveStatus.INFEASIBLE:
                self._infeasible = full and self.incumbent is None
                return
            if full:
                self.bound = max(self.bound, solver.bound)
            if not solver.has_solution:
                return
            point = self.evaluate(solver.x)
            refined = full and self._add_tangents(point)
            underestimated = point is None or relative_gap(point.objective, solver.objective) > max(
                self._options.gap / 20, MIN_GAP
            )
            if (
                self.mip_gap_met
                or self._options.seconds_left <= 0
                or not (refined or ((underestimated or full) and program.revision > revision))
            ):
                return

    def _milp_solver(self, fixed: Ints, values: Floats, *, warm: bool = True) -> HighsSolver | LinopySolver:
        options, full = self._options, not len(fixed)
        problem = self._task.program.problem().fixing(fixed, values)
        # The outer approximation understates quadratic costs, so part of the gap is reserved for its error.
        gap = options.gap * (0.5 if len(self._tangent_points) else 0.999)
        if options.solver != HIGHS:
            options.progress("MILP", None)
            return LinopySolver(problem, self._tangent_points, options, gap)
        solver = HighsSolver(problem, self._tangent_points, integer=True, threads=options.threads)
        solver.set(objective_target=self._target(gap), mip_rel_gap=gap if full else gap / 4, mip_abs_gap=MIN_GAP / 10)
        if nodes := self._max_nodes if full else MAX_RESTRICTED_NODES:
            solver.set(mip_max_nodes=nodes)
        if self._one_interval or len(problem.cost) <= SMALL_MILP_COLUMNS:
            solver.prefer_branching()
        if warm and self.incumbent and np.array_equal(self.incumbent.commitment[fixed].round(), values):
            solver.set_mip_start(self.incumbent.commitment)

        def report(objective: float, bound: float) -> bool:
            best_objective = min(objective, self.incumbent.objective if self.incumbent else math.inf)
            gap = relative_gap(best_objective, max(self.bound, bound) if full else self.bound)
            options.progress("MILP" if full else "restricted MILP", gap if math.isfinite(gap) else None)
            options.stop.has_schedule |= math.isfinite(best_objective) and not self._one_interval
            return options.stop.asked

        report(math.inf, -math.inf)
        solver.set_mip_callback(report)
        return solver

    def evaluate(self, x: Floats) -> DispatchSolution | None:
        """Solve the SCED of a commitment with all lazy constraints, and update the incumbent."""
        point = dispatch(self._task, x)
        if not isinstance(point, DispatchSolution):
            return None
        if self.incumbent is None or point.objective < self.incumbent.objective:
            self.incumbent = point
        self._options.stop.has_schedule |= not self._one_interval
        return point

    def _add_tangents(self, point: DispatchSolution | None) -> bool:
        """Refine the outer approximation with tangents at a dispatch. Return whether any were added."""
        if (
            self.mip_gap_met
            or point is None
            or not len(self._tangent_points)
            or self._tangent_points.shape[1] >= MAX_TANGENTS
        ):
            return False
        self._tangent_points = with_tangent_at(self._tangent_points, point.problem, point.x)
        return True
