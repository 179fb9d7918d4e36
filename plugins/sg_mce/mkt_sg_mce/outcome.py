"""A cleared schedule in the rulebook's terms, whether it comes from a solve or from a result's files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from mkt.plugin import Audit, Case, Grid, Prices, Solution
from mkt_sg_mce.purchases import curtailed, nodal_purchases

NOTHING_MW = 1e-6
MISMATCH_MW = 1e-4


def ratio(value: xr.DataArray, mw: xr.DataArray) -> xr.DataArray:
    """Divide by a quantity. Where there is none of it, there is no price."""
    return value / mw.where(abs(mw) > NOTHING_MW)


def weighted(price: xr.DataArray, mw: xr.DataArray, dim: str) -> xr.DataArray:
    """Sum price times quantity. A blank price leaves the sum blank, unless nothing is bought at it."""
    return (price * mw).where(abs(mw) > NOTHING_MW, 0).sum(dim, skipna=False)


@dataclass(frozen=True)
class Outcome:
    case: Case
    energy: xr.DataArray
    injection: xr.DataArray
    price: xr.DataArray
    """As it is published, over (bus, interval)."""
    raw_price: xr.DataArray
    optional: Callable[[str], xr.DataArray | None]
    """Gives what another rule has named, if it is active."""

    @classmethod
    def of(cls, solution: Solution, prices: Prices) -> "Outcome":
        def optional(name: str) -> xr.DataArray | None:
            return None if solution.market.get(name) is None else solution.value(name)

        raw = prices.energy + prices.congestion + prices.loss
        return cls(solution.case, solution.value("energy"), solution.injection, prices.lmp, raw, optional)

    @classmethod
    def audited(cls, audit: Audit) -> "Outcome":
        lmp = audit.prices["lmp"]
        return cls(audit.case, audit.energy, audit.injection, lmp, lmp - audit.prices["adjustment"], audit.named.get)

    def at_buses(self, name: str) -> xr.DataArray:
        """Return a slack over (bus, interval). A design that softens the balance spreads it over the demand."""
        if (mw := self.optional(name)) is not None:
            return mw
        grid, sign = Grid.of(self.case), {"shortfall": -1, "surplus": 1}.get(name, 0)
        mismatch = sign * grid.island_total(self.injection)
        return grid.reference * mismatch.where(mismatch > MISMATCH_MW, 0)

    @cached_property
    def load(self) -> xr.DataArray:
        """The purchases within Singapore, over (bus, interval)."""
        bids = nodal_purchases(self.case, self.energy, self.optional("nodal_purchase"))
        return self.case.demand.clip(min=0) - self.at_buses("unserved_bid") + bids

    @cached_property
    def curtailed(self) -> xr.DataArray:
        """All the curtailed load of each period."""
        return curtailed(self.case, self.energy).sum("resource")

    def usep(self, price: xr.DataArray | None = None) -> xr.DataArray:
        """Return the mean of the nodal prices, weighted by the load that is served."""
        served = self.load - self.at_buses("shortfall")
        return ratio(weighted(self.price if price is None else price, served, "bus"), served.sum("bus"))
