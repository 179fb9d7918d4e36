"""Column generation for the Dantzig-Wolfe decomposition of unit commitment, with box-step stabilisation.

Each iteration prices the coupling rows (power balance, reserves, branch limits) at the restricted master's duals,
solves each resource's self-scheduling subproblem, adds the schedules with negative reduced cost as columns, and solves
the master again. At any duals,

    Lagrangian bound = master objective + sum of the subproblems' negative reduced costs

With integral subproblems the best Lagrangian bound is the optimum over the convex hull of each resource's schedules,
and its duals are the convex hull prices. With relaxed subproblems it is the optimum of the LP relaxation.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from mkt.engine.decomposition.master import Column, RestrictedMaster
from mkt.engine.decomposition.subproblems import Subproblems, number_subproblems
from mkt.engine.sced.dispatch import SolveTask
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

# The initial and the minimum box-step radius, as shares of a typical price.
INITIAL_RADIUS, MIN_RADIUS = 0.15, 0.02
GROWTH, SHRINKAGE = 2.0, 0.7
# A radius beyond this multiple of a typical price means that no price can make the master feasible.
MAX_RADIUS = 1e7
OPEN_RADIUS = 1e3
# Partial pricing: a subproblem that gave no column in this many iterations is solved only in full iterations.
MAX_IDLE_ITERATIONS, FULL_PRICING_PERIOD = 2, 4
# With more single-interval continuous variables than this, the SCUC pools them into one subproblem per interval.
MAX_EXPLICIT = 1000
# A restart keeps this many unused columns for each coupling row.
SPARE_COLUMNS = 10


class ColumnGenerationError(Exception):
    """Column generation cannot continue: the problem is infeasible, or a subproblem is unbounded."""


class ColumnGeneration:
    """The restricted master, the subproblems, the stabilisation boxes and the best Lagrangian bound."""

    def __init__(self, task: SolveTask, ownership: Ownership, prices: Floats, schedule: Floats | None = None) -> None:
        """`prices` are initial duals for every row, and `schedule` gives the initial columns of a pricing run.

        With a `schedule`, continuous variables are never pooled into subproblems, so that the duals are exact.
        """
        self._task, program = task, task.program
        full = program.problem()
        self._of_rows, self._of_columns = _assign_subproblems(
            full, ownership, program.intervals(), pool=schedule is None
        )
        self.subproblems = Subproblems(full, self._of_rows, self._of_columns, program.indicator, task.options.threads)
        self._scale = max(np.abs(prices).max(initial=0), np.median(np.abs(full.cost)), 1e-3)
        self._idle = np.zeros(len(self.subproblems.members), int)
        self.integral = False
        """Whether subproblems are solved as MILPs. If not, their LP relaxations are solved."""
        self.bound = self._centre_bound = -math.inf
        self.best_prices = prices
        """The duals, over all rows, that gave the best Lagrangian bound."""
        subproblems = enumerate(self.subproblems.members)
        self._build_master(
            prices, [] if schedule is None else [Column(at, schedule[member.columns]) for at, member in subproblems]
        )

    def _build_master(self, prices: Floats, initial_columns: list[Column]) -> None:
        """Build a master for the program's current rows, with boxes centred on `prices`, which cover all rows."""
        full = self._task.program.problem()
        own = np.flatnonzero(self._of_rows != SYSTEM)
        if (np.isinf(full.row_lower[own]) & np.isinf(full.row_upper[own])).any():
            raise ColumnGenerationError  # A rule has withdrawn a row that a subproblem still enforces.
        coupling, explicit = (
            np.flatnonzero(np.pad(subproblem, (0, size - len(subproblem)), constant_values=SYSTEM) == SYSTEM)
            for subproblem, size in zip((self._of_rows, self._of_columns), full.matrix.shape, strict=True)
        )
        self._cost, self._by_column = full.cost, sparse.csr_array(full.matrix[coupling].T)
        self._prices = np.pad(prices, (0, len(full.row_lower) - len(prices)))[coupling]
        first = {column.subproblem: column for column in reversed(initial_columns)}
        missing = [at for at in range(len(self._idle)) if at not in first]
        first |= {at: Column(at, x) for at, (_, x) in zip(missing, self.solve_subproblems(missing), strict=True)}
        self.master = RestrictedMaster(
            full, self.subproblems.members, coupling, explicit, [first[at].x for at in sorted(first)]
        )
        self.master.add([column for column in initial_columns if column is not first[column.subproblem]])
        self._centre = self._prices[self.master.boxed]
        self._typical_price = np.maximum(np.abs(self._centre), 0.3 * self._scale)
        self._radius = INITIAL_RADIUS * self._typical_price
        self.solve_master()

    def restart(self) -> None:
        """Rebuild the master from its best columns and the program's current rows. Undo a dive's bounds."""
        subproblems = self.subproblems.members
        for subproblem in subproblems:
            subproblem.release()
        kept = self.master.best_columns(SPARE_COLUMNS * len(self.master.boxed))
        self._build_master(
            self.prices,
            [column for column in kept if not self.integral or subproblems[column.subproblem].is_integral(column.x)],
        )
        self._centre_bound = -math.inf

    def converge_with_lazy_rows(self, tolerance: float, max_iterations: int, stage: int) -> bool:
        """Converge, and repeat for as long as the master solution violates lazy constraints."""
        while self.converge(tolerance, max_iterations):
            if not self._task.add_lazy_rows(self.master.solution(), stage):
                return True
            self.restart()
            self.bound = -math.inf
        return False

    @property
    def prices(self) -> Floats:
        """The master's last duals, over all the program's rows."""
        prices = np.zeros(self._task.program.height)
        prices[self.master.coupling] = self.master.prices
        return prices

    @property
    def feasible(self) -> bool:
        """Whether the master solution meets every row without artificial variables."""
        return not self.master.at_edge.any()

    def converge(self, tolerance: float, max_iterations: int) -> bool:
        """Iterate until the master is feasible and within `tolerance` of the bound. Return whether it is."""
        for iteration in range(max_iterations):
            slack = tolerance * max(abs(self.master.objective), 1.0)
            if self.feasible and self.master.objective - self.bound <= slack:
                return True
            if self._task.options.seconds_left <= 0:
                break
            near = self.feasible and self.master.objective - self._centre_bound <= slack
            self._iterate(full_pricing=near or iteration % FULL_PRICING_PERIOD == 0)
        return False

    def _iterate(self, *, full_pricing: bool) -> None:
        """Solve the subproblems, update the bound and the boxes, and solve the master again."""
        objective, at_edge = self.master.objective, self.master.at_edge
        saving = self.generate_columns(self.active_subproblems(full_pricing=full_pricing))
        lagrangian = objective - saving if math.isfinite(saving) else -math.inf
        if full_pricing:
            if lagrangian > self.bound:
                self.best_prices = self.prices
            # An estimate made without the idle subproblems is not a valid bound, and may have been too high.
            self._centre_bound, self.bound = self.bound, max(self.bound, lagrangian)
        if lagrangian > self._centre_bound:  # A serious step: the boxes move to these prices.
            if lagrangian - self._centre_bound > 0.3 * (objective - self._centre_bound):
                self._radius = np.where(at_edge, self._radius * GROWTH, self._radius)
            self._centre_bound, self._centre = lagrangian, self._prices[self.master.boxed]
        elif self._centre_bound >= objective - 1e-9 * abs(objective):
            self.widen_boxes()
        else:  # A null step.
            self._radius = np.maximum(self._radius * SHRINKAGE, MIN_RADIUS * self._typical_price)
        self.solve_master()

    def active_subproblems(self, *, full_pricing: bool = False) -> list[int]:
        """Return the subproblems to solve: all of them, or those that recently gave a column (partial pricing)."""
        return np.flatnonzero(full_pricing | (self._idle < MAX_IDLE_ITERATIONS)).tolist()

    def solve_subproblems(self, indices: Sequence[int]) -> list[tuple[float, Floats]]:
        """Return (net cost, schedule) of some subproblems at the current prices."""
        found = self.subproblems.solve(self._cost - self._by_column @ self._prices, indices, integral=self.integral)
        if len(solutions := [(solution.cost, solution.x) for solution in found if solution.x is not None]) < len(found):
            raise ColumnGenerationError
        return solutions

    def generate_columns(self, indices: Sequence[int]) -> float:
        """Add the columns with negative reduced cost. Return minus the sum of those reduced costs."""
        new_columns, saving = [], 0.0
        for at, (cost, x) in zip(indices, self.solve_subproblems(indices), strict=True):
            gain = self.master.convexity_duals[at] - cost
            saving += max(gain, 0.0)
            if gain > 1e-7 + 1e-11 * abs(cost):
                new_columns.append(Column(at, x))
        self._idle[list(indices)] += 1
        self._idle[[column.subproblem for column in new_columns]] = 0
        self.master.add(new_columns)
        return float(saving)

    def solve_master(self) -> None:
        """Solve the restricted master, and take its duals as the next prices."""
        while not self.master.solve(self._centre, self._radius):
            self._radius = self._radius * GROWTH**2
            self._check_radius()
        self._prices = self.master.prices

    def try_duals(self, duals: Floats) -> float:
        """Run all subproblems at other duals of the master, and return what `generate_columns` returns."""
        self.master.set_duals(duals)
        self._prices = self.master.prices
        return self.generate_columns(self.active_subproblems(full_pricing=True))

    def open_boxes(self) -> None:
        """Make the boxes so wide that no plausible price reaches an edge."""
        self._radius = np.maximum(self._radius, OPEN_RADIUS * self._typical_price)
        self.solve_master()

    def widen_boxes(self) -> None:
        """Widen the boxes of the rows that use an artificial variable."""
        self._radius = np.where(self.master.at_edge, self._radius * GROWTH, self._radius)
        self._check_radius()

    def narrow_boxes(self, share: float) -> None:
        """Shrink the boxes, to a radius of no less than `share` of a typical price."""
        self._radius = np.maximum(self._radius * 0.8, share * self._typical_price)

    def _check_radius(self) -> None:
        if not len(self._radius) or (self._radius > MAX_RADIUS * self._typical_price).any():
            raise ColumnGenerationError


def _assign_subproblems(full: Problem, ownership: Ownership, interval: Ints, *, pool: bool) -> tuple[Ints, Ints]:
    """Return the subproblem of each row and of each column; SYSTEM for those that stay in the master.

    A component with free integers, or one that spans intervals, is a subproblem. Convex combinations of full schedules
    would be a slow way to vary the other variables, so those stay in the master or are pooled by interval.
    """
    own = ownership.limiting_rows(full)
    component = full.components(own)

    def anywhere_in_component(holds: Bools) -> Bools:
        return np.asarray(np.bincount(component, holds) > 0)[component]

    some_interval = np.zeros(component.max() + 1, np.intp)
    some_interval[component] = interval
    owned = ownership.of_columns != SYSTEM
    in_subproblem = owned & anywhere_in_component(
        (interval != some_interval[component]) | full.integer & (full.lower < full.upper)
    )
    pooled = owned & ~in_subproblem & ~anywhere_in_component(np.isinf(full.upper - full.lower))
    pooled &= pool and pooled.sum() > MAX_EXPLICIT
    return number_subproblems(
        full, own, np.select([in_subproblem, pooled], [component, component.max() + interval], SYSTEM)
    )
