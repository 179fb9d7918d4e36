"""The hooks that a rule may implement, in the order in which they run. A rule takes only the arguments it needs."""

from collections.abc import Mapping

import pandas as pd
import pluggy
import xarray as xr

from mkt.audit.audit import Audit
from mkt.case.case import Case
from mkt.model.market import Market
from mkt.model.solution import Prices, Solution

hookspec = pluggy.HookspecMarker("mkt")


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
def mkt_prices(prices: Prices, solution: Solution) -> None:
    """Limit, average or replace prices."""


@hookspec
def mkt_outputs(solution: Solution, prices: Prices) -> Mapping[str, pd.DataFrame | xr.Dataset] | None:
    """Return tables for the result, by name."""


@hookspec
def mkt_tally(audit: Audit) -> None:
    """For `mkt verify`: add the rule's costs, injections and penalties to the audit, from the result's numbers."""


@hookspec
def mkt_checks(audit: Audit) -> None:
    """For `mkt verify`: check the rule's limits and prices, once every rule has tallied."""
