"""One of the three EOP calculations, and the base class of the rules that constrain it.

`dam_lc` is day-ahead lost cost (section 2), `rt_lc` real-time lost cost (section 3), and `rt_loc` real-time lost
opportunity cost (section 4). Plain arrays are over (resource, interval).
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mkt.plugin import Audit, Market, Rule, area_under
from mkt_ieso_eop.constraint_algebra import Constraint, Linear, each, total
from mkt_ieso_eop.fleet import ENERGY, TOLERANCE_MW, Bools, Floats
from mkt_ieso_eop.prices_and_schedules import ByProduct, PricesAndSchedules
from mkt_ieso_eop.settings import ieso_settings

DAM_LC, RT_LC, RT_LOC = CALCULATION_NAMES = ("dam_lc", "rt_lc", "rt_loc")
OPERATING_POINTS = "ieso_eop.operating_points"
MODEL = "ieso_eop"
# An audit reads rounded numbers, and the solver has a feasibility tolerance.
AUDIT_TOLERANCE_MW = 1e-5


@dataclass(frozen=True)
class Limit:
    """A `Constraint` in plain arrays: sum(weight x MW) <= `bound`, which is infinite where it does not apply."""

    clause: str
    weights: ByProduct
    bound: Floats
    reserve_only: bool = False
    """Whether energy alone may exceed the bound, and then leaves no reserve."""

    @property
    def involves_reserve(self) -> bool:
        return set(self.weights) != {ENERGY}

    def slack(self, mw: Mapping[str, Floats]) -> Floats:
        """Return bound - sum(weight x MW), counting only the products in `mw`."""
        slack = self.bound
        for product in (product for product in self.weights if product in mw):
            slack = slack - np.where(np.isinf(self.bound), 0, self.weights[product] * mw[product])
            slack = slack.clip(min=0) if self.reserve_only and product == ENERGY else slack
        return slack


@dataclass(frozen=True)
class EnergyBound:
    """The tightest lower or upper bound on energy, and the position in `Calculation.limits` of its source."""

    mw: Floats
    limit: np.ndarray


class Calculation:
    """The inputs of one calculation, the limits that its rules have stated, and where its EOPs are undefined."""

    def __init__(self, name: str, inputs: PricesAndSchedules) -> None:
        self.name, self.inputs, self.fleet, self.case = name, inputs, inputs.fleet, inputs.fleet.case
        self.settings = ieso_settings(self.case)
        self.limits_by_rule: dict[str, list[Limit]] = {}
        self.conflicts: list[str] = []
        nowhere = self.fleet.to_numpy(False)
        self.disconnected: Bools = nowhere
        """Where 4.4.3 or 4.4.4 sets the EOP to 0, which overrides a load's firm bid."""
        self.unknown_start: Bools = nowhere
        """Where the EOP depends, through the ramp limit of 4.4.25, on an earlier EOP that is blank."""
        self.linked: Bools = nowhere
        """Where 2.4.23 ties energy to that of another forebay."""
        self.overridden: Bools = nowhere
        """Where 2.4.24 sets the EOP to the day-ahead schedule."""
        self.infeasible_links: Bools = nowhere
        """Where the energy bounds of linked forebays contradict 2.4.23."""
        self.cascade_day = self.fleet.to_numpy(-1)
        """A number for each hydro cascade and dispatch day, which is one subproblem; -1 for other resources."""

    @property
    def joint(self) -> bool:
        """Whether energy and reserve are co-optimised, as opposed to solved one product after another."""
        return self.name == RT_LOC or self.settings.lost_cost_order == "joint"

    @property
    def limits(self) -> list[Limit]:
        return [limit for limits in self.limits_by_rule.values() for limit in limits]

    def clause_number(self, clauses: str) -> str:
        """Pick this calculation's clause from those of sections 2, 3 and 4, or take the only one."""
        numbers = clauses.split()
        return numbers[CALCULATION_NAMES.index(self.name) if len(numbers) > 1 else 0]

    def to_limits(self, constraints: Iterable[Constraint]) -> Iterator[Limit]:
        """Convert constraints to plain arrays, leaving out those that apply nowhere in this calculation."""
        to_numpy, products = self.fleet.to_numpy, self.inputs.products
        for constraint in constraints:
            clause = self.clause_number(constraint.clauses)
            for left in constraint.nonpositive if clause != "-" else ():
                weights = {name: to_numpy(left.coefficients[name]) for name in products if name in left.coefficients}
                bound = 0.0 - to_numpy(left.constant)
                applies = to_numpy(constraint.where) & np.isfinite(bound)
                if set(weights) == {ENERGY}:
                    # E >= 0 holds already.
                    applies &= (weights[ENERGY] > 0) | (bound < 0)
                if weights and applies.any():
                    yield Limit(clause, weights, np.where(applies, bound, np.inf), constraint.reserve_only)

    def each_or_total(self, products: list[str]) -> list[Linear]:
        """Return what a capacity constraint limits: each product for lost cost, their total for lost opportunity."""
        return [total(products)] if self.name == RT_LOC and products else each(products)

    @cached_property
    def energy_range(self) -> tuple[EnergyBound, EnergyBound]:
        """The lower and upper bound on energy. Reserve can always be 0, so the whole range is feasible."""
        shape, limits = self.cascade_day.shape, self.limits
        low, high = (EnergyBound(np.full(shape, far), np.full(shape, -1)) for far in (0.0, np.inf))
        for at in sorted(range(len(limits)), key=lambda at: limits[at].involves_reserve):
            if ENERGY in (limit := limits[at]).weights and not limit.reserve_only:
                weight = limit.weights[ENERGY]
                mw = np.divide(limit.bound, weight, out=np.full(shape, np.nan), where=np.abs(weight) > 0)
                for bound, tighter in ((low, (weight < 0) & (mw > low.mw)), (high, (weight > 0) & (mw < high.mw))):
                    bound.mw[tighter], bound.limit[tighter] = mw[tighter], at
        return low, high

    def clause_at(self, bound: EnergyBound, resource: int, interval: int) -> str:
        """Return the clause that sets a bound on energy, for a resource and interval given by position."""
        at = bound.limit[resource, interval]
        return self.limits[at].clause if at >= 0 else self.clause_number("2.4.2 3.4.2 4.4.2")

    @cached_property
    def infeasible(self) -> Bools:
        """Where the lower bound on energy exceeds the upper."""
        low, high = self.energy_range
        return np.asarray((low.mw > high.mw + TOLERANCE_MW) & ~self.overridden)

    def unpriced(self, product: str) -> Bools:
        """Tell where a product is offered and has no price."""
        return np.isnan(self.inputs.price[product]) & (self.fleet.offered[product].to_numpy() > 0)

    def extend_to_cascades(self, cells: Bools) -> Bools:
        """Extend a mask to the whole of each cascade and dispatch day that it touches."""
        return cells | np.isin(self.cascade_day, self.cascade_day[cells & (self.cascade_day >= 0)])

    def profit(self, product: str, mw: Floats) -> Floats:
        """Return the operating profit: revenue less the area under the offer. It is NaN beyond the last lamination."""
        fleet, curves = self.fleet, self.fleet.curves[product]
        revenue = np.where(mw == 0, 0.0, self.inputs.price[product] * mw)
        margin = revenue - fleet.to_numpy(area_under(curves, fleet.to_xarray(np.nan_to_num(mw))))
        priced = mw <= fleet.priced_mw[product] + AUDIT_TOLERANCE_MW
        return np.where(priced, fleet.to_numpy(fleet.sign(product)) * margin * self.case.horizon.hours, np.nan)


class ConstraintRule(Rule):
    """A rule that constrains each resource in each interval. `resource_constraints` serves both model and audit."""

    model = MODEL
    needs: ClassVar[tuple[str, ...]] = (OPERATING_POINTS,)

    def resource_constraints(self, calculation: Calculation) -> Iterator[Constraint]:
        return iter(())

    def mkt_variables(self, market: Market) -> None:
        self._register(market["stage"].calculation)

    def mkt_checks(self, audit: Audit) -> None:
        for calculation in audit.named.get(MODEL, ()):
            self._register(calculation)

    def _register(self, calculation: Calculation) -> None:
        if self.id not in calculation.limits_by_rule:
            calculation.limits_by_rule[self.id] = list(calculation.to_limits(self.resource_constraints(calculation)))
