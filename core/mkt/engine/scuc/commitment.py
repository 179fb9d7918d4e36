"""The search for a commitment: relax, fix the units that the relaxation leaves whole, and finish the rest.

Fixing only chooses where to look. The bound always comes from the whole problem.
"""

import math
from collections.abc import Iterator

import numpy as np

from mkt.engine.backends.highs import Outcome, Session
from mkt.engine.backends.linopy_solver import OtherSolver
from mkt.engine.backends.quadratic import even_points, step_error
from mkt.engine.options import HIGHS, relative_gap
from mkt.engine.sced.dispatch import RELAXATION, Point, Task, dispatch, solve_with_lazy_rows
from mkt.engine.sced.indicators import round_indicators
from mkt.engine.scuc.diving import INTEGRAL, Dive, Relaxation
from mkt.engine.scuc.lp_relaxation import WholeRelaxation
from mkt.model.terms import Bools, Floats, Ints

# Gaps below this are the solver's tolerances, not a difference between schedules.
MIN_GAP = 1e-7
# A restricted search that has not reached the target by then is better spent on a wider one.
NODES_WHILE_RESTRICTED = 200
# Up to this size a node is quick, so that branching beats the solver's heuristics.
FEW_COLUMNS = 5000
# From this size it pays to dive, and then to search with single statuses free before whole units.
MANY_COLUMNS = 25_000
FIRST_TANGENTS = 3
MAX_TANGENTS = 40
MAX_REPEATS = 50


class Search:
    """The best schedule found, and what is proved about the optimum."""

    def __init__(self, task: Task, owners: Ints, *, one_interval: bool = False, most_nodes: int | None = None) -> None:
        self._one_interval, self._most_nodes = one_interval, most_nodes
        self._task = task
        self._options = task.options
        self._owners = owners
        self._points = even_points(task.program.problem(), FIRST_TANGENTS)
        self.best: Point | None = None
        self.bound = -math.inf
        self._infeasible = False
        self.doubtful_penalties = False
        """Whether the best schedule pays penalties that a smaller gap might remove."""

    @property
    def gap(self) -> float:
        return relative_gap(self.best.objective, self.bound) if self.best else math.inf

    @property
    def done(self) -> bool:
        return self.gap <= max(self._options.gap, MIN_GAP)

    @property
    def step_error(self) -> float:
        """The most by which the steps that stand for sloped offers understate a schedule's cost."""
        return step_error(self._task.program.problem(), self._points)

    def _target(self, gap: float) -> float:
        """Return the cost that is within a gap of the bound."""
        return self.bound + gap * abs(self.bound) / (1 - gap if self.bound > 0 else 1 + gap)

    def run(self, hint: Floats | None = None, relaxed: Floats | None = None) -> Point | Outcome:
        """Search until the gap is met, time is up, or the problem proves infeasible.

        `hint` is tried first. `relaxed` is a point of a relaxation whose bound it has been given.
        """
        if relaxed is None and (session := self._relax()) is not None:
            relaxed = round_indicators(session.problem, session.x, self._task.program.indicator)[0]
            if hint is not None:
                self.evaluate(hint)
            if self._large and not self.done:
                self.dive(WholeRelaxation(self._task, session, self._owners))
            del session
        if relaxed is not None:
            self._search_from(relaxed)
        return self.best or (Outcome.INFEASIBLE if self._infeasible else Outcome.STOPPED)

    @property
    def _large(self) -> bool:
        return self._task.program.width >= MANY_COLUMNS and not self._one_interval and self._options.solver == HIGHS

    def dive(self, relaxation: Relaxation) -> None:
        """Round a relaxation step by step, and keep the best schedule on the way."""

        def cost_of(x: Floats) -> float:
            point = self.evaluate(x)
            self._options.progress("diving", self.gap if self.best else None)
            return point.objective if point else math.inf

        self._options.progress("diving", self.gap if self.best else None)
        Dive(relaxation, self._options, self._target(self._options.gap)).run(cost_of)

    def _search_from(self, relaxed: Floats) -> None:
        integers = relaxed[np.flatnonzero(self._task.program.integer)]
        ours = self._options.solver == HIGHS
        if ours and not self.done and np.abs(integers - integers.round()).max() <= INTEGRAL:
            self.evaluate(relaxed)
        fixings = list(self._fixings(relaxed))
        if self._one_interval or not ours:
            # In a single interval, a search with most units fixed takes about as long as one with none.
            # And whoever asks for another solver wants that solver's own answer.
            fixings = fixings[-1:]
        elif self._large and len(agreed := self._agreed(relaxed)):
            fixings.insert(0, agreed)
        for fixed in fixings:
            if not self.done and self._options.seconds_left > 0:
                self._finish(fixed, relaxed[fixed].round())
        if self.done and self.gap > MIN_GAP:
            self._avoid_needless_penalties(relaxed)
        self._bring_up_to_date()

    def _avoid_needless_penalties(self, relaxed: Floats) -> None:
        """A sliver of shortage fits in any gap, yet sets a price of thousands. Prefer a schedule without one."""
        fixed = next(self._fixings(relaxed))
        for _ in range(MAX_REPEATS):
            if not (self.best and self._needless(relaxed, self.best.x).any()):
                return
            revision, unpaid = self._task.program.revision, np.flatnonzero(self._needless(relaxed, np.inf))
            session = self._session(np.append(fixed, unpaid), np.append(relaxed[fixed].round(), 0 * unpaid), warm=False)
            session.solve(self._options.seconds_left)
            point = dispatch(self._task, session.x) if session.has_solution else None
            within_gap = isinstance(point, Point) and relative_gap(point.objective, self.bound) <= self._options.gap
            if isinstance(point, Point) and within_gap and not self._needless(relaxed, point.x).any():
                self.best = point
            elif self._task.program.revision == revision:
                break
        self.doubtful_penalties = bool(self.best and self._needless(relaxed, self.best.x).any())

    def _needless(self, relaxed: Floats, x: Floats | float) -> Bools:
        """Tell which penalties `x` pays and the relaxation does not."""
        program = self._task.program
        paid = [np.pad(v, (0, program.width - np.size(v))) if np.ndim(v) else v for v in (relaxed, x)]
        return np.asarray(program.penalty & (paid[0] <= INTEGRAL) & (paid[1] > INTEGRAL))

    def _bring_up_to_date(self) -> None:
        """Prices need duals for the rows as they are now, and later schedules may have added or withdrawn some."""
        if self.best and self.best.revision < self._task.program.revision:
            stale, self.best = self.best, None
            self.evaluate(stale.commitment)

    def _relax(self) -> Session | None:
        self._options.progress("LP relaxation", None)
        program = self._task.program
        session = Session(program.problem(), self._points, threads=self._options.threads)
        outcome = solve_with_lazy_rows(self._task, session, program.problem, RELAXATION, timed=True)
        self._infeasible = outcome is Outcome.INFEASIBLE
        if outcome is not Outcome.OPTIMAL:
            return None
        self.bound = max(self.bound, session.objective)
        return session

    def _agreed(self, relaxed: Floats) -> Ints:
        """Return the integers that are whole in the relaxation, and the same in the best schedule."""
        columns = np.flatnonzero(self._task.program.deciding)
        other = (self.best.commitment if self.best else relaxed)[columns].round()
        return columns[np.abs(relaxed[columns] - other) <= INTEGRAL]

    def _fixings(self, relaxed: Floats) -> Iterator[Ints]:
        """Yield ever smaller sets of integers to fix, and at last none."""
        program = self._task.program
        columns = np.flatnonzero(program.integer & (program.lower < program.upper))
        owner, value = self._owners[columns], relaxed[columns]
        undecided = np.isin(owner, owner[np.abs(value - value.round()) > INTEGRAL]) | (owner < 0)
        moving = undecided | np.isin(owner, np.intersect1d(owner[value < 0.5], owner[value > 0.5]))
        if not undecided.all():
            yield columns[~undecided]
        if undecided.sum() < moving.sum() < len(columns):
            yield columns[~moving]
        yield columns[:0]

    def _finish(self, fixed: Ints, values: Floats) -> None:
        """Search with some integers fixed, again for as long as the result shows that the model lacked something."""
        program, whole = self._task.program, not len(fixed)
        for _ in range(MAX_REPEATS):
            revision = program.revision
            session = self._session(fixed, values)
            outcome = session.solve(self._options.seconds_left)
            if outcome is Outcome.INFEASIBLE:
                self._infeasible = whole and self.best is None
                return
            if whole:
                self.bound = max(self.bound, session.bound)
            if not session.has_solution:
                return
            point = self.evaluate(session.x)
            refined = whole and self._add_tangents(session, point)
            misled = point is None or relative_gap(point.objective, session.objective) > max(
                self._options.gap / 20, MIN_GAP
            )
            if (
                self.done
                or self._options.seconds_left <= 0
                or not (refined or ((misled or whole) and program.revision > revision))
            ):
                return

    def _session(self, fixed: Ints, values: Floats, *, warm: bool = True) -> Session | OtherSolver:
        options, whole = self._options, not len(fixed)
        problem = self._task.program.problem().fixing(fixed, values)
        # Steps understate sloped costs, so part of the gap is kept for them.
        gap = options.gap * (0.5 if len(self._points) else 0.999)
        if options.solver != HIGHS:
            options.progress("MILP", None)
            return OtherSolver(problem, self._points, options, gap)
        session = Session(problem, self._points, integer=True, threads=options.threads)
        session.set(objective_target=self._target(gap), mip_rel_gap=gap if whole else gap / 4, mip_abs_gap=MIN_GAP / 10)
        if nodes := self._most_nodes if whole else NODES_WHILE_RESTRICTED:
            session.set(mip_max_nodes=nodes)
        if self._one_interval or len(problem.cost) <= FEW_COLUMNS:
            session.prefer_branching()
        if warm and self.best and np.array_equal(self.best.commitment[fixed].round(), values):
            session.start_from(self.best.commitment)

        def report(objective: float, bound: float) -> bool:
            best = min(objective, self.best.objective if self.best else math.inf)
            gap = relative_gap(best, max(self.bound, bound) if whole else self.bound)
            options.progress("MILP" if whole else "restricted MILP", gap if math.isfinite(gap) else None)
            options.stop.has_schedule |= math.isfinite(best) and not self._one_interval
            return options.stop.asked

        report(math.inf, -math.inf)
        session.watch(report)
        return session

    def evaluate(self, x: Floats) -> Point | None:
        """Dispatch a commitment exactly, against every row, and keep it if it is the best."""
        point = dispatch(self._task, x)
        if not isinstance(point, Point):
            return None
        if self.best is None or point.objective < self.best.objective:
            self.best = point
        self._options.stop.has_schedule |= not self._one_interval
        return point

    def _add_tangents(self, session: Session | OtherSolver, point: Point | None) -> bool:
        """Add tangents at a dispatch whose sloped costs the steps understate, and tell whether any was needed."""
        if self.done or point is None or not len(self._points) or self._points.shape[1] >= MAX_TANGENTS:
            return False
        self._points = np.sort(np.column_stack([self._points, point.x[session.sloped]]))
        return True
