"""The hooks that a rule may implement, in the order in which they run. A rule takes only the arguments it needs."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import pandas as pd
import pluggy
import xarray as xr

from mkt.aliases import deprecation
from mkt.case.case import Case
from mkt.case.simulation_window import Window
from mkt.checks.audit import Audit
from mkt.model.market import Market
from mkt.model.prices import Prices
from mkt.model.solution import Clearing, Solution
from mkt.packs.rule import Rule

PROJECT = "mkt"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""pluggy's marker, for `specname`, `tryfirst`, `trylast` and `wrapper`. A method named like its hook needs none."""


class Clear(Protocol):
    """Clears a case under the run's rules, and under the procedures inside the one that calls it."""

    @property
    def rules(self) -> list[str]:
        """The ids of the active rules."""

    def __call__(
        self,
        case: Case,
        *,
        name: str | None = None,
        without: Iterable[str] = (),
        adding: Iterable[type[Rule]] = (),
        sequential: bool = False,
        after: Clearing | None = None,
        fixed_commitment: Clearing | None = None,
        mip_start: Clearing | None = None,
    ) -> Clearing:
        """Run a pass, called `name` in the result, `without` some rules and `adding` others.

        `sequential` clears the intervals in turn, each from where the last one ended in this pass, or in `after`.
        `fixed_commitment` keeps the integers of another pass, and with them the cost by which it may miss its optimum.
        `mip_start` starts the SCUC from them, which ends it at once if they are within the gap.
        """


class SelfSchedule(Protocol):
    """Solves each resource's self-scheduling (profit-maximising) subproblem, in a model that clears no market."""

    @property
    def rules(self) -> list[str]:
        """The ids of the active rules."""

    def __call__(self, model: str, case: Case, **named: object) -> Solution:
        """Build the active rules of a `model`, with `named` defined in it, and return its cheapest point.

        Tie costs choose among the cheapest. Variables that their constraints leave no point are NaN.
        """


@hookspec
def mkt_carry(window: Window) -> None:
    """In a simulation: carry the rule's own state into a window. The core carries that of the case format."""


@hookspec(firstresult=True)
def mkt_procedure(case: Case, clear: Clear) -> Clearing:
    """Run several passes, and return the one to publish. `case` is as given: each pass prepares its own.

    Hand data to a pass by replacing tables of the case. The result keeps those of the published pass, for its audit.
    """
    raise NotImplementedError


@hookspec
def mkt_prepare(case: Case) -> Case | None:
    """Check input, and derive more. Return a new case to replace this one, or None to keep it."""


@hookspec
def mkt_variables(market: Market) -> None:
    """Declare variables, and name whatever other rules will need."""


@hookspec
def mkt_constraints(market: Market) -> None:
    """Add constraints, and terms to the shared sums."""


@hookspec
def mkt_objective(market: Market) -> None:
    """Add costs."""


@hookspec
def mkt_penalties(market: Market) -> None:
    """Soften named constraints, or add penalised slacks to the shared sums."""


@hookspec
def mkt_lazy_constraints(market: Market, solution: Solution) -> None:
    """Add the constraints that a trial solution violates. The solve goes on until no rule adds any."""


@hookspec
def mkt_corrections(market: Market, solution: Solution) -> None:
    """Look at the schedule that would be published, and change constraints or tie costs. A change solves again."""


@hookspec
def mkt_prices(prices: Prices, solution: Solution) -> None:
    """Limit, average or replace prices."""


@hookspec(warn_on_impl_args={"respond": deprecation("mkt_outputs", "respond")})
def mkt_outputs(
    solution: Solution, prices: Prices, self_schedule: SelfSchedule, respond: SelfSchedule
) -> Mapping[str, pd.DataFrame | xr.Dataset] | None:
    """Return tables for the result, by name."""


@hookspec
def mkt_recompute_totals(audit: Audit) -> None:
    """For `mkt verify`: recompute the rule's costs, injections and penalties from the result's numbers."""


@hookspec
def mkt_checks(audit: Audit) -> None:
    """For `mkt verify`: check the rule's limits and prices, once every rule has recomputed its totals."""
