"""Column generation: price the system's rows, mix the best responses, and take the mixture's duals for new prices.

At any prices, the responses give a bound for the whole problem. With exact responses, the best bound is that of the
convex hull of each resource's schedules, and its prices are convex-hull prices.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from mkt.engine.decomposition.master import Master, Proposal
from mkt.engine.decomposition.subproblems import Responses, number_agents
from mkt.engine.sced.dispatch import Task
from mkt.model.ownership import SYSTEM, Ownership
from mkt.model.program import Problem
from mkt.model.terms import Bools, Floats, Ints

# A box reaches this share of a typical price to either side at first, and never less than the least.
FIRST_REACH, MIN_REACH = 0.15, 0.02
GROWTH, SHRINKAGE = 2.0, 0.7
# Beyond this, no price will bring forth what the rows lack.
MAX_REACH = 1e7
OPEN_REACH = 1e3
# An agent that has had nothing new to propose this many times is asked only in every few rounds.
PATIENCE, ROUNDS_BETWEEN_ALL = 2, 4
MAX_EXPLICIT = 1000
# A restart keeps this many unused proposals for each shared row.
SPARE_PROPOSALS = 10


class StuckError(Exception):
    """The decomposition cannot go on: the problem is infeasible, or some agent's profit has no limit."""


class Decomposition:
    def __init__(self, task: Task, ownership: Ownership, prices: Floats, schedule: Floats | None = None) -> None:
        """`prices` are a guess for every row. Given a `schedule` to price, it pools nothing, for exact duals."""
        self._task, program = task, task.program
        whole = program.problem()
        self._of_rows, self._of_columns = _agents(whole, ownership, program.intervals(), pool=schedule is None)
        self.responses = Responses(whole, self._of_rows, self._of_columns, program.indicator, task.options.threads)
        self._scale = max(np.abs(prices).max(initial=0), np.median(np.abs(whole.cost)), 1e-3)
        self._idle = np.zeros(len(self.responses.agents), int)
        self.exact = False
        """Whether responses keep their integers whole."""
        self.bound = self._at_centre = -math.inf
        self.best_prices = prices
        """For every row, those that gave the bound."""
        agents = enumerate(self.responses.agents)
        self._start(prices, [] if schedule is None else [Proposal(at, schedule[one.columns]) for at, one in agents])

    def _start(self, prices: Floats, proposals: list[Proposal]) -> None:
        """Make a master for the program as it is now, with boxes around `prices`, which are for all its rows."""
        whole = self._task.program.problem()
        own = np.flatnonzero(self._of_rows != SYSTEM)
        if (np.isinf(whole.row_lower[own]) & np.isinf(whole.row_upper[own])).any():
            raise StuckError  # A rule has withdrawn a row that an agent still keeps.
        shared, explicit = (
            np.flatnonzero(np.pad(agent, (0, size - len(agent)), constant_values=SYSTEM) == SYSTEM)
            for agent, size in zip((self._of_rows, self._of_columns), whole.matrix.shape, strict=True)
        )
        self._cost, self._by_column = whole.cost, sparse.csr_array(whole.matrix[shared].T)
        self._prices = np.pad(prices, (0, len(whole.row_lower) - len(prices)))[shared]
        first = {one.agent: one for one in reversed(proposals)}
        lacking = [at for at in range(len(self._idle)) if at not in first]
        first |= {at: Proposal(at, x) for at, (_, x) in zip(lacking, self.answers(lacking), strict=True)}
        self.master = Master(whole, self.responses.agents, shared, explicit, [first[at].x for at in sorted(first)])
        self.master.add([one for one in proposals if one is not first[one.agent]])
        self._centre = self._prices[self.master.boxed]
        self._typical = np.maximum(np.abs(self._centre), 0.3 * self._scale)
        self._reach = FIRST_REACH * self._typical
        self.mix()

    def restart(self) -> None:
        """Begin again from the best proposals, with the rows that the program has now and the agents unrestricted."""
        agents = self.responses.agents
        for agent in agents:
            agent.release()
        kept = self.master.promising(SPARE_PROPOSALS * len(self.master.boxed))
        self._start(self.prices, [one for one in kept if not self.exact or agents[one.agent].keeps_whole(one.x)])
        self._at_centre = -math.inf

    def converge_with_lazy_rows(self, tolerance: float, most_rounds: int, stage: int) -> bool:
        """Converge, and again for as long as the mixture violates rows that are not in the program yet."""
        while self.converge(tolerance, most_rounds):
            if not self._task.separate(self.master.mixture(), stage):
                return True
            self.restart()
            self.bound = -math.inf
        return False

    @property
    def prices(self) -> Floats:
        """The master's last duals, over all the program's rows."""
        prices = np.zeros(self._task.program.height)
        prices[self.master.shared] = self.master.prices
        return prices

    @property
    def feasible(self) -> bool:
        """Whether the mixture meets every row."""
        return not self.master.at_edge.any()

    def converge(self, tolerance: float, most_rounds: int) -> bool:
        """Go on until the mixture meets every row, and costs within this share of the bound. Tell whether it does."""
        for turn in range(most_rounds):
            slack = tolerance * max(abs(self.master.objective), 1.0)
            if self.feasible and self.master.objective - self.bound <= slack:
                return True
            if self._task.options.seconds_left <= 0:
                break
            near = self.feasible and self.master.objective - self._at_centre <= slack
            self._round(everyone=near or turn % ROUNDS_BETWEEN_ALL == 0)
        return False

    def _round(self, *, everyone: bool) -> None:
        promised, outside = self.master.objective, self.master.at_edge
        saving = self.ask(self.awake(everyone=everyone))
        reached = promised - saving if math.isfinite(saving) else -math.inf
        if everyone:
            if reached > self.bound:
                self.best_prices = self.prices
            # What was reckoned without the idle agents may have been too high.
            self._at_centre, self.bound = self.bound, max(self.bound, reached)
        if reached > self._at_centre:
            if reached - self._at_centre > 0.3 * (promised - self._at_centre):
                self._reach = np.where(outside, self._reach * GROWTH, self._reach)
            self._at_centre, self._centre = reached, self._prices[self.master.boxed]
        elif self._at_centre >= promised - 1e-9 * abs(promised):
            self.widen()
        else:
            self._reach = np.maximum(self._reach * SHRINKAGE, MIN_REACH * self._typical)
        self.mix()

    def awake(self, *, everyone: bool = False) -> list[int]:
        """Return the agents that are worth asking."""
        return np.flatnonzero(everyone | (self._idle < PATIENCE)).tolist()

    def answers(self, agents: Sequence[int]) -> list[tuple[float, Floats]]:
        """Return some agents' best responses to the last prices, each after its net cost."""
        found = self.responses.at(self._cost - self._by_column @ self._prices, agents, exact=self.exact)
        if len(answers := [(one.cost, one.x) for one in found if one.x is not None]) < len(found):
            raise StuckError
        return answers

    def ask(self, agents: Sequence[int]) -> float:
        """Add the responses that beat the mixture at the last prices, and return what they would save at those."""
        proposals, saving = [], 0.0
        for at, (cost, x) in zip(agents, self.answers(agents), strict=True):
            gain = self.master.costs_to_beat[at] - cost
            saving += max(gain, 0.0)
            if gain > 1e-7 + 1e-11 * abs(cost):
                proposals.append(Proposal(at, x))
        self._idle[list(agents)] += 1
        self._idle[[proposal.agent for proposal in proposals]] = 0
        self.master.add(proposals)
        return float(saving)

    def mix(self) -> None:
        """Solve the master, and take its duals for the next prices."""
        while not self.master.solve(self._centre, self._reach):
            self._reach = self._reach * GROWTH**2
            self._check_reach()
        self._prices = self.master.prices

    def refute(self, duals: Floats) -> float:
        """Try other duals of the master. Add the responses that beat them, and return what those would save."""
        self.master.adopt(duals)
        self._prices = self.master.prices
        return self.ask(self.awake(everyone=True))

    def open_boxes(self) -> None:
        """Let prices go anywhere within reason."""
        self._reach = np.maximum(self._reach, OPEN_REACH * self._typical)
        self.mix()

    def widen(self) -> None:
        """Let the prices go further where the mixture does not meet a row."""
        self._reach = np.where(self.master.at_edge, self._reach * GROWTH, self._reach)
        self._check_reach()

    def narrow(self, share: float) -> None:
        """Draw the boxes in, to no less than this share of a typical price."""
        self._reach = np.maximum(self._reach * 0.8, share * self._typical)

    def _check_reach(self) -> None:
        if not len(self._reach) or (self._reach > MAX_REACH * self._typical).any():
            raise StuckError


def _agents(whole: Problem, ownership: Ownership, interval: Ints, *, pool: bool) -> tuple[Ints, Ints]:
    """Number each row's and column's agent. What is continuous and tied to no other interval is simple.

    Mixing whole schedules would be a slow way to vary that. It is left to the master, or else pooled by interval.
    """
    own = ownership.limiting_rows(whole)
    piece = whole.pieces(own)

    def anywhere_in_piece(holds: Bools) -> Bools:
        return np.asarray(np.bincount(piece, holds) > 0)[piece]

    some_interval = np.zeros(piece.max() + 1, np.intp)
    some_interval[piece] = interval
    owned = ownership.of_columns != SYSTEM
    hard = owned & anywhere_in_piece((interval != some_interval[piece]) | whole.integer & (whole.lower < whole.upper))
    pooled = owned & ~hard & ~anywhere_in_piece(np.isinf(whole.upper - whole.lower))
    pooled &= pool and pooled.sum() > MAX_EXPLICIT
    return number_agents(whole, own, np.select([hard, pooled], [piece, piece.max() + interval], SYSTEM))
