"""One of the three calculations, and the limits that its rules put on each resource in each interval."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Market, Rule, area_under
from mkt_ieso_eop.fleet import ENERGY, NEAR_MW, Bools, Floats
from mkt_ieso_eop.given import ByProduct, Given
from mkt_ieso_eop.settings import ontario

DAM_LC, RT_LC, RT_LOC = NAMES = ("dam_lc", "rt_lc", "rt_loc")
OPERATING_POINTS = "ieso_eop.operating_points"
MODEL = "ieso_eop"
# An audit reads rounded numbers, and a solver keeps limits only so well.
SLACK_MW = 1e-5

Values = xr.DataArray | float


@dataclass(frozen=True)
class Limit:
    """The sum over products of weight times MW is at most `bound`, which is infinite where it does not apply."""

    clause: str
    weights: ByProduct
    bound: Floats
    spares_energy: bool = False
    """Whether energy may pass the bound, which then only leaves no room for reserve."""

    @property
    def on_reserve(self) -> bool:
        return set(self.weights) != {ENERGY}

    def room(self, mw: Mapping[str, Floats]) -> Floats:
        """Return what is left of the bound after some products."""
        room = self.bound
        for product in (product for product in self.weights if product in mw):
            room = room - np.where(np.isinf(self.bound), 0, self.weights[product] * mw[product])
            room = room.clip(min=0) if self.spares_energy and product == ENERGY else room
        return room


@dataclass(frozen=True)
class Edge:
    """The least or the most energy that the limits allow, and the position of the one that says so."""

    mw: Floats
    limit: np.ndarray


class Calculation:
    def __init__(self, name: str, given: Given) -> None:
        self.name, self.given, self.fleet, self.case = name, given, given.fleet, given.fleet.case
        self.settings = ontario(self.case)
        self.by_rule: dict[str, list[Limit]] = {}
        self.conflicts: list[str] = []
        nowhere = self.fleet.cells(False)
        self.cut_off: Bools = nowhere
        """Where a resource is off the grid, so that not even its firm load holds."""
        self.adrift: Bools = nowhere
        """Where the point depends, through the ramp chain, on one that is blank."""
        self.linked: Bools = nowhere
        """Where energy is tied to that of another forebay."""
        self.overridden: Bools = nowhere
        """Where the point is the schedule."""
        self.broken_links: Bools = nowhere
        """Where the limits of linked forebays conflict."""
        self.group = self.fleet.cells(-1)
        """A number for the cells that stand or fall together."""

    @property
    def joint(self) -> bool:
        """Whether the products' profits are summed."""
        return self.name == RT_LOC or self.settings.lost_cost_order == "joint"

    @property
    def limits(self) -> list[Limit]:
        return [limit for limits in self.by_rule.values() for limit in limits]

    def cite(self, clauses: str) -> str:
        """Pick this calculation's clause from those of sections 2, 3 and 4, or take the only one."""
        listed = clauses.split()
        return listed[NAMES.index(self.name) if len(listed) > 1 else 0]

    def at_most(
        self, clauses: str, weights: Mapping[str, Values], bound: Values, where: xr.DataArray, *, spares: bool = False
    ) -> Iterator[Limit]:
        """Yield a limit, unless it applies nowhere. A blank bound sets none."""
        cells = self.fleet.cells
        applies = cells(where) & np.isfinite(cells(bound))
        own = {product: cells(weights[product]) for product in self.given.products if product in weights}
        if own and applies.any() and self.cite(clauses) != "-":
            yield Limit(self.cite(clauses), own, np.where(applies, cells(bound), np.inf), spares)

    def at_least(self, clauses: str, mw: Values, where: xr.DataArray) -> Iterator[Limit]:
        """Yield a floor under energy."""
        return self.at_most(clauses, {ENERGY: -1.0}, -mw, where & (mw > 0))

    def exactly(self, clauses: str, mw: Values, where: xr.DataArray) -> Iterator[Limit]:
        """Yield the two limits that fix energy."""
        yield from self.at_least(clauses, mw, where)
        yield from self.at_most(clauses, {ENERGY: 1.0}, mw, where)

    def sums(self, products: list[str]) -> list[dict[str, Values]]:
        """Return the weights of a limit on some products: on their total in section 4, and elsewhere on each."""
        if self.name == RT_LOC:
            return [dict.fromkeys(products, 1.0)] if products else []
        return self.each(products)

    @staticmethod
    def each(products: list[str]) -> list[dict[str, Values]]:
        return [{product: 1.0} for product in products]

    @cached_property
    def energy_range(self) -> tuple[Edge, Edge]:
        """What the limits leave for energy. No class of reserve has a floor, so all of it can be reached."""
        shape, limits = self.group.shape, self.limits
        low, high = (Edge(np.full(shape, far), np.full(shape, -1)) for far in (0.0, np.inf))
        for at in sorted(range(len(limits)), key=lambda at: limits[at].on_reserve):
            if ENERGY in (limit := limits[at]).weights and not limit.spares_energy:
                weight = limit.weights[ENERGY]
                mw = np.divide(limit.bound, weight, out=np.full(shape, np.nan), where=np.abs(weight) > 0)
                for edge, tighter in ((low, (weight < 0) & (mw > low.mw)), (high, (weight > 0) & (mw < high.mw))):
                    edge.mw[tighter], edge.limit[tighter] = mw[tighter], at
        return low, high

    def clause_at(self, edge: Edge, resource: int, interval: int) -> str:
        at = edge.limit[resource, interval]
        return self.limits[at].clause if at >= 0 else self.cite("2.4.2 3.4.2 4.4.2")

    @cached_property
    def conflicting(self) -> Bools:
        """Where two limits leave energy no value."""
        low, high = self.energy_range
        return np.asarray((low.mw > high.mw + NEAR_MW) & ~self.overridden)

    def unpriced(self, product: str) -> Bools:
        return np.isnan(self.given.price[product]) & (self.fleet.offered[product].to_numpy() > 0)

    def together(self, cells: Bools) -> Bools:
        """Spread a mask over each group that it touches."""
        return cells | np.isin(self.group, self.group[cells & (self.group >= 0)])

    def extent(self, product: str) -> Floats:
        """Return the MW that a product's laminations price."""
        return self.fleet.extent[product]

    def profit(self, product: str, mw: Floats) -> Floats:
        """Return the operating profit of an interval. It is blank beyond the laminations."""
        fleet, curves = self.fleet, self.fleet.curves[product]
        revenue = np.where(mw == 0, 0.0, self.given.price[product] * mw)
        margin = revenue - fleet.cells(area_under(curves, fleet.labelled(np.nan_to_num(mw))))
        priced = mw <= self.extent(product) + SLACK_MW
        return np.where(priced, fleet.cells(fleet.sign(product)) * margin * self.case.horizon.hours, np.nan)


class LimitRule(Rule):
    """A rule that limits each resource in each interval. It states its limits once, for the model and the audit."""

    model = MODEL
    needs: ClassVar[tuple[str, ...]] = (OPERATING_POINTS,)

    def limits(self, calculation: Calculation) -> Iterator[Limit]:
        return iter(())

    def mkt_variables(self, market: Market) -> None:
        self._state(market["stage"].calculation)

    def mkt_checks(self, audit: Audit) -> None:
        for calculation in audit.named.get(MODEL, ()):
            self._state(calculation)

    def _state(self, calculation: Calculation) -> None:
        if self.id not in calculation.by_rule:
            calculation.by_rule[self.id] = list(self.limits(calculation))
