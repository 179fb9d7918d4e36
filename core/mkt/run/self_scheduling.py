"""Self-scheduling models, which clear no market: rules state each resource's limits and its profit at given prices."""

from dataclasses import dataclass

import numpy as np

from mkt.case.case import Case
from mkt.engine.decomposition.self_scheduling import SelfSchedulingProblem
from mkt.errors import PackError
from mkt.model.builder import Builder
from mkt.model.market import Market
from mkt.model.solution import Solution
from mkt.model.solved import SolvedModel
from mkt.packs.design import Design


@dataclass(frozen=True)
class SelfScheduler:
    """The implementation of `SelfSchedule`, which `mkt_outputs` receives as `self_schedule`."""

    _design: Design
    _threads: int

    @property
    def rules(self) -> list[str]:
        """The ids of the active rules."""
        return [rule.id for rule in self._design.rules]

    def __call__(self, model: str, case: Case, **named: object) -> Solution:
        """Build the active rules of `model`, with the values in `named` defined, and return the optimal solution."""
        market = Market(builder := Builder(case))
        for name, value in named.items():
            market.define(name, value)
        self._design.fill(market, model)
        builder.stage, program = "cleared", builder.program
        problem = program.problem()
        empty = np.diff(problem.matrix.indptr) == 0
        if (impossible := empty & ((problem.row_lower > 1e-6) | (problem.row_upper < -1e-6))).any():
            block = next(block for block in program.rows if impossible[block.span].any())
            raise PackError(f"Rule {block.rule}: a constraint '{block.name}' has no variable, and does not hold.")
        if not program.width:
            return Solution(market, SolvedModel(builder.model, np.zeros(0)))
        ties = program.ties.pad_columns(program.width).costs if program.ties else None
        self_scheduling = SelfSchedulingProblem(problem, np.flatnonzero(~empty), program.indicator, self._threads, ties)
        return Solution(market, SolvedModel(builder.model, self_scheduling.solve()))
