"""A cleared schedule and its prices in the rulebook's terms, built from a solution or from an audited result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from mkt.plugin import Audit, Case, Grid, Prices, Solution
from mkt_sg_mce.restricted_bids import curtailed_load, purchases_by_bus

ZERO_MW = 1e-6
IMBALANCE_TOLERANCE_MW = 1e-4


def per_mw(value: xr.DataArray, mw: xr.DataArray) -> xr.DataArray:
    """Return value / mw; NaN where mw is 0."""
    return value / mw.where(abs(mw) > ZERO_MW)


def weighted_sum(price: xr.DataArray, mw: xr.DataArray, dim: str) -> xr.DataArray:
    """Sum price x mw over a dimension. A NaN price makes the sum NaN, unless its mw is 0."""
    return (price * mw).where(abs(mw) > ZERO_MW, 0).sum(dim, skipna=False)


@dataclass(frozen=True)
class ClearedSchedule:
    case: Case
    energy: xr.DataArray
    injection: xr.DataArray
    price: xr.DataArray
    """The published nodal price, after its limits, over (bus, interval)."""
    raw_price: xr.DataArray
    """The dual of the node balance."""
    get: Callable[[str], xr.DataArray | None]
    """Returns the value that another rule has defined under a name, or None if no active rule has."""

    @classmethod
    def from_solution(cls, solution: Solution, prices: Prices) -> "ClearedSchedule":
        def get(name: str) -> xr.DataArray | None:
            return None if solution.market.get(name) is None else solution.value(name)

        raw_price = prices.energy + prices.congestion + prices.loss
        return cls(solution.case, solution.value("energy"), solution.injection, prices.lmp, raw_price, get)

    @classmethod
    def from_audit(cls, audit: Audit) -> "ClearedSchedule":
        lmp = audit.prices["lmp"]
        return cls(audit.case, audit.energy, audit.injection, lmp, lmp - audit.prices["adjustment"], audit.named.get)

    def balance_slack(self, name: str) -> xr.DataArray:
        """Return `shortfall`, `surplus` or `unserved_bid` over (bus, interval).

        Another pack's penalty may soften the balance of a whole island. That imbalance is spread over the demand.
        """
        if (mw := self.get(name)) is not None:
            return mw
        grid, sign = Grid.of(self.case), {"shortfall": -1, "surplus": 1}.get(name, 0)
        imbalance = sign * grid.island_total(self.injection)
        return grid.reference * imbalance.where(imbalance > IMBALANCE_TOLERANCE_MW, 0)

    @cached_property
    def load(self) -> xr.DataArray:
        """Purchases without exports, over (bus, interval)."""
        bids = purchases_by_bus(self.case, self.energy, self.get("nodal_purchase"))
        return self.case.demand.clip(min=0) - self.balance_slack("unserved_bid") + bids

    @cached_property
    def curtailed_load(self) -> xr.DataArray:
        """The total curtailed load of each period."""
        return curtailed_load(self.case, self.energy).sum("resource")

    def usep(self, price: xr.DataArray | None = None) -> xr.DataArray:
        """Return the uniform Singapore energy price (D.24.6): the mean nodal price, weighted by the load served."""
        served = self.load - self.balance_slack("shortfall")
        return per_mw(weighted_sum(self.price if price is None else price, served, "bus"), served.sum("bus"))
