"""The `Audit` that rules check a result with. It holds numbers from the case and the CSV files, and no model."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mkt.aliases import aliased
from mkt.case.case import Case
from mkt.case.penalty import Penalty
from mkt.case.products import implied_dimensions
from mkt.checks.findings import CONSISTENCY, MW, PRICE, Findings
from mkt.checks.result_reader import ResultFiles
from mkt.checks.system_constraints import SystemConstraints
from mkt.model.softening import PenaltyTerms, RowMask, RowPrices, Side
from mkt.network.grid import Grid

PARTS = ("energy", "congestion", "loss")
SHARED_CAPACITIES = ("headroom", "footroom", "ramp_up", "ramp_down", "stored_energy", "storage_space")


class AuditState:
    """What rules have recomputed and found so far. An `Audit` writes to it, and `verification` reads it."""

    def __init__(self, case: Case, folder: Path, summary: Mapping[str, Any], *, complete: bool) -> None:
        self.case, self.summary, self.complete = case, summary, complete
        self.of_schedule: bool = summary["pricing"]["of_schedule"] and summary["simulation"] is None
        self.findings = Findings(skipped=() if self.of_schedule else (CONSISTENCY,))
        self.files = ResultFiles(folder, lambda text: self.findings.fault("files", text))
        reported = self.files.constraints()
        self.constraints = SystemConstraints(reported, self.findings, case.horizon.hours, complete=complete)
        self.deferred_checks: list[Callable[[], None]] = []
        self.cost = 0.0
        self.resource_cost = self.other_revenue = np.zeros(len(case.labels("resource")))


@aliased("Audit")
class Audit:
    """A result's numbers as labelled arrays.

    Rules add to its totals in `mkt_recompute_totals`, and check their constraints in `mkt_checks`.
    """

    def __init__(self, state: AuditState) -> None:
        self._state, self._findings = state, state.findings
        self._files, self._constraints = state.files, state.constraints
        summary = state.summary
        self.case = case = state.case
        self.objective: float = summary["objective"]
        """The objective in `summary.json`, which is itself checked after the rules' checks."""
        self.penalty_cost: float = summary["penalty_cost"]
        """The penalty cost in `summary.json`, which is itself checked after the rules' checks."""
        self.complete = state.complete
        """Whether every rule that shaped the model has an audit."""
        self.of_windows = summary["simulation"] is not None
        """Whether the result is a simulation, audited as one schedule. Each window is also audited separately."""
        self.of_schedule = state.of_schedule
        """Whether the prices are duals of this dispatch. If not, `dispatch-price consistency` is not checked."""
        self._schedule = self.table(
            "schedule", "mw", [case.labels("offered").drop("charge").rename("product"), "resource", "interval"]
        )
        self.energy = self._require_values("schedule", self._schedule.sel(product="energy", drop=True))
        """The dispatch in MW, over (resource, interval)."""
        self.awards = self._schedule.sel(product=case.labels("product")).fillna(0)
        """The ancillary service awards in MW, over (product, resource, interval)."""
        self.injection = xr.zeros_like(case.demand)
        """Net injection over (bus, interval), for rules to add to."""
        self.loss_and_hvdc = xr.zeros_like(case.demand)
        """The part of `injection` that is losses and HVDC flows."""
        self.shed = xr.zeros_like(case.demand)
        """The part of `injection` that is penalised: load shed, less energy spilled."""
        self.used = {name: xr.zeros_like(self.energy) for name in SHARED_CAPACITIES}
        """The awards' use of each shared capacity, such as `headroom`, over (resource, interval). Rules add to it."""
        self.named: dict[str, Any] = {}
        """Values that rules pass to each other, by name."""
        self.parts = {part: xr.zeros_like(case.demand) for part in PARTS}
        """The LMP components that the reported shadow prices imply, for rules to add to."""
        self.local_price = xr.zeros_like(case.demand)
        """The part of the LMPs due to limits on local injections. Losses and HVDC flows are not valued at it."""
        self.adjustable = xr.zeros_like(case.demand, bool)
        """The (bus, interval) cells in which a rule accounts for an adjustment of the LMP."""
        self.product_duals: xr.DataArray | float = 0.0
        """The duals of the audited reserve requirements over (product, region, interval), for rules to add to."""
        self.lowest_product_price: xr.DataArray | float = -np.inf
        """The floor that a rule puts on product prices after the solve, if any."""
        self.highest_product_price: xr.DataArray | float = np.inf
        """The cap that a rule puts on product prices after the solve, if any."""
        self.held_up = self.held_down = xr.zeros_like(self.energy, bool)
        """Where a constraint keeps a resource's injection from rising (`held_up`) or falling (`held_down`)."""
        self.held_awards = xr.zeros_like(self.awards, bool)
        """Where a constraint keeps an award from rising."""
        self.tied_awards = self.held_awards
        """Where an award is coupled to another award, and so may clear although its own price is below its offer."""

    def __getitem__(self, name: str) -> Any:
        """Return `energy`, `on` or `award`, as `Market` does, or a value that a rule has put in `named`."""
        standard = {"energy": "energy", "on": "on", "award": "awards"}
        return getattr(self, standard[name]) if name in standard else self.named[name]

    def get(self, name: str, default: Any = None) -> Any:
        """Return `audit[name]`, or `default` if there is no such name."""
        try:
            return self[name]
        except KeyError:
            return default

    def table(self, name: str, column: str, dims: Sequence[str | pd.Index]) -> xr.DataArray:
        """Return a column of a result's table over some dimensions, with NaN where it has no value."""
        indexes = [self.case.labels(dim) if isinstance(dim, str) else dim for dim in dims]
        return self._files.array(name, column, indexes)

    def words(self, name: str, column: str, dim: str) -> xr.DataArray:
        """Return a column of text over one dimension, with "" where it has no value."""
        rows, labels = self._files.table(name, [dim, column]), self.case.labels(dim)
        found = rows.drop_duplicates(dim).set_index(dim)[column].reindex(labels.astype(str), fill_value="")
        return xr.DataArray(found.to_numpy(dtype=object), coords=[labels])

    def _require_values(self, table: str, values: xr.DataArray, where: xr.DataArray | bool = True) -> xr.DataArray:
        self.never("files", values.isnull() & where, f"{table}.csv has no value")
        return values.fillna(0)

    @cached_property
    def on(self) -> xr.DataArray:
        """The commitment status over (resource, interval); 1 for a resource that has no status."""
        has_status = self.case.fleet.has_status
        on = self._require_values("commitment", self.table("commitment", "on", ["resource", "interval"]), has_status)
        return on.where(has_status, 1.0)

    @cached_property
    def switched(self) -> xr.DataArray:
        """1 where a resource starts up, -1 where it shuts down, and 0 elsewhere."""
        fleet = self.case.fleet
        before = (1.0 * (fleet.initial_hours > 0)).where(fleet.initial_hours.notnull() & fleet.has_status)
        return (self.on - self.on.shift(interval=1).fillna(before)).fillna(0)

    @cached_property
    def hours_in_state(self) -> xr.DataArray:
        """The hours that a resource has been on, or off, at the end of the previous interval."""
        changed = (self.switched != 0).to_numpy()
        hours = np.empty(changed.shape)
        so_far = abs(self.case.fleet.initial_hours).fillna(np.inf).to_numpy()
        for at in range(self.case.horizon.count):
            hours[:, at] = so_far
            so_far = np.where(changed[:, at], 0, so_far) + self.case.horizon.hours
        return self.switched.copy(data=hours)

    @cached_property
    def prices(self) -> xr.Dataset:
        """The columns of `prices.csv` over (bus, interval)."""
        columns = ["lmp", *PARTS, *(["adjustment"] if "adjustment" in self._files.table("prices", []) else [])]
        prices = xr.Dataset({column: self.table("prices", column, ["bus", "interval"]) for column in columns})
        return prices if "adjustment" in prices else prices.assign(adjustment=0 * prices["lmp"])

    def flows(self, column: str) -> xr.DataArray:
        """Return a column of `flows.csv` over (branch, interval), DC links included."""
        names = self.case.labels("branch").append(self.case.labels("link")).rename("branch")
        return self.table("flows", column, [names, "interval"])

    def inject(self, mw: xr.DataArray, bus: xr.DataArray, *, loss_or_hvdc: bool = False) -> None:
        """Add values over (element, interval) to the injection at each element's bus."""
        self.injection = self.injection + (at_buses := Grid.of(self.case).at_buses(mw, bus))
        if loss_or_hvdc:
            self.loss_and_hvdc = self.loss_and_hvdc + at_buses

    def by_interval(self, values: xr.DataArray) -> xr.DataArray:
        """Sum values by their `interval` coordinate, which lies along another dimension."""
        (along,) = values["interval"].dims
        when = values["interval"].reset_coords(drop=True) == xr.DataArray(self.case.horizon.intervals)
        summed: xr.DataArray = xr.dot(values.reset_coords(drop=True), 1.0 * when, dim=[along], optimize=True)
        return summed

    def add_cost(self, rate: xr.DataArray) -> None:
        """Add a cost per hour."""
        self.add_event_cost(rate.copy(deep=False, data=rate.values * self.case.horizon.hours))

    def add_event_cost(self, amount: xr.DataArray) -> None:
        """Add a cost per event, such as a start-up cost, which does not scale with the interval's length."""
        self._state.cost += float(np.nansum(amount.values))
        if "resource" in amount.dims:
            self._state.resource_cost = self._state.resource_cost + self._by_resource(amount)

    def pay(self, rate: xr.DataArray) -> None:
        """Add a payment per hour to resources, beyond their energy and award revenue, as in `Prices.pay`."""
        self._state.other_revenue = self._state.other_revenue + self._by_resource(rate) * self.case.horizon.hours

    def _by_resource(self, amount: xr.DataArray) -> np.ndarray:
        resources, values = self.case.labels("resource"), np.moveaxis(amount.values, amount.dims.index("resource"), 0)
        summed = np.nansum(values, axis=tuple(range(1, values.ndim)))
        return np.bincount(resources.get_indexer(amount.get_index("resource")), summed, len(resources))

    def hold(self, *, up: xr.DataArray | bool = False, down: xr.DataArray | bool = False) -> None:
        """Mark where a constraint keeps a resource's injection from following the LMP up, or down."""
        self.held_up, self.held_down = self.held_up | up, self.held_down | down

    def last(self, check: Callable[[], None]) -> None:
        """Defer a check until every rule's other checks have run."""
        self._state.deferred_checks.append(check)

    def never(self, check: str, wrong: xr.DataArray, what: str) -> None:
        """Report a fault wherever `wrong` is true."""
        self._findings.never(check, wrong, what)

    def at_most(self, check: str, what: str, value: xr.DataArray, limit: xr.DataArray | float) -> xr.DataArray:
        """Report where a quantity is above its limit. Return where it is at the limit."""
        self._findings.compare(check, what, value, limit, MW, "above")
        return value >= limit - MW

    def at_least(self, check: str, what: str, value: xr.DataArray, limit: xr.DataArray | float) -> xr.DataArray:
        """Report where a quantity is below its limit. Return where it is at the limit."""
        self._findings.compare(check, what, value, limit, MW, "below")
        return value <= limit + MW

    def equal(
        self,
        check: str,
        what: str,
        value: xr.DataArray,
        expected: xr.DataArray | float,
        tolerance: xr.DataArray | float = PRICE,
    ) -> None:
        """Report where a value differs from the expected value, or where only one of the two is NaN."""
        self._findings.compare(check, what, value, expected, tolerance, "not")

    def slack(self, name: str, penalty: Penalty, up_to: xr.DataArray) -> xr.DataArray:
        """Return the reported MW of a slack from `Market.add_slack`, and add its penalty to the recomputed cost."""
        mw = self._constraints.slack(name, penalty, up_to)
        self.at_most(name, name, mw, up_to.clip(0, penalty.max_mw))
        return mw

    def soften(
        self,
        name: str,
        penalty: Penalty | RowPrices,
        *,
        side: Side | None = None,
        called: str | None = None,
        shared_over: str | None = None,
        only: RowMask | None = None,
    ) -> None:
        """Declare the penalty for violating the constraints called `name`, as in `Market.soften`."""
        self._constraints.soften(name, PenaltyTerms(called or name, penalty, side, shared_over, only))

    def each_violation_counts(self, name: str, label: str) -> bool:
        """Return whether constraints that differ only in `label` are penalised separately."""
        return self._constraints.each_violation_counts(name, label)

    def reported(self, name: str) -> pd.DataFrame:
        """Return the rows of `constraints.csv` for the constraints called `name`."""
        return self._constraints.reported(name)

    def limit(
        self,
        name: str,
        value: xr.DataArray,
        *,
        lower: xr.DataArray | float = -np.inf,
        upper: xr.DataArray | float = np.inf,
        where: xr.DataArray | bool = True,
    ) -> xr.DataArray:
        """Audit the system constraints lower <= value <= upper against `constraints.csv`, and add their penalties.

        Return each constraint's reported dual: the change in cost per hour if both its bounds rose by 1.
        """
        return self._constraints.audit(name, value, lower, upper, where)

    def require(
        self, name: str, held: xr.DataArray, mw: xr.DataArray | float, *, product: str | None = None
    ) -> xr.DataArray:
        """Audit a reserve requirement from `Supply.require`, given the MW `held` toward it. Return its duals."""
        added = implied_dimensions(held, self.case.horizon.intervals, product)
        duals = self.limit(name, held.expand_dims(added).transpose("product", "region", "interval"), lower=mw)
        self.product_duals += duals.reindex({dim: self.case.labels(dim) for dim in ("product", "region")}, fill_value=0)
        return duals.squeeze([dim for dim in added if dim != "interval"], drop=True)
