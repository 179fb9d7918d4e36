"""Solver options: MIP gap, time limit, threads and choice of MILP solver."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from mkt.engine.interrupt import Stop
from mkt.engine.solvers import check_solver
from mkt.errors import InputError

HIGHS = "highs"

Progress = Callable[[str, float | None], None]
"""A callback that takes the phase and the current MIP gap, if any. The solver's thread may call it."""


@dataclass(frozen=True)
class Options:
    gap: float = 0.001
    time_limit: float | None = None
    threads: int = 1
    solver: str = HIGHS
    progress: Progress = lambda phase, gap: None
    started: float = field(default_factory=time.monotonic)
    stop: Stop = field(default_factory=Stop)

    def __post_init__(self) -> None:
        if not 0 <= self.gap < 1:
            raise InputError(f"The gap is {self.gap}. Give a share from 0 to below 1, such as 0.001 for 0.1%.")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"The time limit is {self.time_limit}. Give a number of seconds above 0.")
        if not 1 <= self.threads <= 1024:
            raise InputError(f"The number of threads is {self.threads}. Give one from 1 to 1024.")
        if self.solver != HIGHS:
            check_solver(self.solver)

    @property
    def seconds_left(self) -> float:
        if self.stop.asked:
            return 0.0
        return math.inf if self.time_limit is None else self.time_limit - (time.monotonic() - self.started)


def relative_gap(objective: float, bound: float) -> float:
    """Return the relative MIP gap: max(objective - bound, 0) / max(abs(objective), 1)."""
    return max(objective - bound, 0.0) / max(abs(objective), 1.0) if math.isfinite(objective) else math.inf
