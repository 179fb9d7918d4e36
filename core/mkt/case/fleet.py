"""What the tables mean for each resource: its limits in each interval, its status and its initial state."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mkt.case.tables import ENERGY, WITHDRAWING

if TYPE_CHECKING:
    from mkt.case.case import Case

STATUS_COLUMNS = ("startup_cost", "shutdown_cost", "min_load_cost", "min_up_h", "min_down_h")


class Fleet:
    """Arrays over `resource`, or (resource, interval).

    `min_mw`, `max_mw` and the ramps are in the resource's own direction, as the tables state them. `lower`, `upper`,
    `rise`, `fall` and `initial_mw` are signed as injections.
    """

    def __init__(self, case: "Case") -> None:
        self._case = case

    def _column(self, name: str, default: float = np.nan) -> xr.DataArray:
        return self._case.array("resources", name, default)

    def by_interval(self, column: str, default: float = np.nan) -> xr.DataArray:
        """Return a column of `resources` over (resource, interval), as `availability` overrides it."""
        return self._case.array("availability", column).fillna(self._column(column, default))

    def _listed(self, table: str, *, product: str | None = None) -> xr.DataArray:
        rows, resources = self._case.table(table), self._case.labels("resource")
        named = rows["resource"] if product is None else rows.loc[rows["product"] == product, "resource"]
        return xr.DataArray(resources.isin(named.unique()), coords=[resources])

    @cached_property
    def kind(self) -> xr.DataArray:
        """`generator`, `load` and so on."""
        return self._column("kind")

    @cached_property
    def stores(self) -> xr.DataArray:
        """Whether it is storage."""
        return self.kind == "storage"

    @cached_property
    def bus(self) -> xr.DataArray:
        """Where the resource is connected."""
        return self._column("bus")

    @cached_property
    def sign(self) -> xr.DataArray:
        """-1 for a kind that withdraws, else 1."""
        return 1.0 - 2.0 * self.kind.isin(WITHDRAWING)

    @cached_property
    def offers_energy(self) -> xr.DataArray:
        """Whether it has an energy offer or bid in any interval."""
        return self._listed("offers", product=ENERGY)

    @cached_property
    def price_taker(self) -> xr.DataArray:
        """Whether it is taken to supply its whole range at a price of 0, for want of an offer."""
        return ~self._listed("offers") | (self.stores & ~self.offers_energy)

    @cached_property
    def min_mw(self) -> xr.DataArray:
        """Least MW while on."""
        return self.by_interval("min_mw")

    @cached_property
    def offer_floor(self) -> xr.DataArray:
        """Where its energy offer starts: at 0 MW, or at a negative minimum."""
        return self.min_mw.min("interval").clip(max=0)

    @cached_property
    def offered_mw(self) -> xr.DataArray:
        """The end of its energy offer."""
        return self._case.offers()["to_mw"].isel(block=-1, drop=True)

    @cached_property
    def max_mw(self) -> xr.DataArray:
        """Capacity."""
        return self.by_interval("max_mw").fillna(self.offered_mw)

    @cached_property
    def lower(self) -> xr.DataArray:
        """Least injection while on."""
        return self.min_mw.where(self.sign > 0, -self.max_mw) - self.max_charge_mw

    @cached_property
    def max_charge_mw(self) -> xr.DataArray:
        """How fast it can charge; 0 unless it is storage."""
        return self.by_interval("max_charge_mw").fillna(self.max_mw).where(self.stores, 0.0)

    @cached_property
    def upper(self) -> xr.DataArray:
        """Greatest injection while on."""
        return self.max_mw.where(self.sign > 0, -self.min_mw)

    @cached_property
    def rise(self) -> xr.DataArray:
        """How fast its injection can rise, in MW a minute; infinite where there is no limit."""
        return self._ramp("up").where(self.sign > 0, self._ramp("down"))

    @cached_property
    def fall(self) -> xr.DataArray:
        """How fast its injection can fall, in MW a minute."""
        return self._ramp("down").where(self.sign > 0, self._ramp("up"))

    def _ramp(self, direction: str) -> xr.DataArray:
        return self._column(f"ramp_{direction}_mw_per_min", np.inf)

    @cached_property
    def has_status(self) -> xr.DataArray:
        """Whether being on differs from being off at 0 MW."""
        matters = (self.min_mw > 0).any("interval") | self._listed("startup_costs")
        matters |= (self._case.array("availability", "min_load_cost", 0.0) != 0).any("interval")
        for name in STATUS_COLUMNS:
            matters |= self._column(name, 0.0) != 0
        matters |= self._column("startup_mw").notnull() | self._column("shutdown_mw").notnull()
        return (matters & (self.kind == "generator")) | self._case.array("availability", "status").notnull().any(
            "interval"
        )

    @cached_property
    def fixed_status(self) -> xr.DataArray:
        """1 or 0 where the status is not the market's to choose, else NaN."""
        chosen = self.has_status & (self.kind == "generator") & ~self._case.array("resources", "must_run", False)
        return self._case.array("availability", "status").fillna(xr.ones_like(self.sign).where(~chosen))

    @cached_property
    def switches(self) -> xr.DataArray:
        """Whether it can start or stop within the horizon."""
        return self.has_status & ((self.fixed_status != 1).any("interval") | (self.initial_hours < 0))

    @cached_property
    def initial_hours(self) -> xr.DataArray:
        """Hours on before the first interval, negative if off. Infinite if only the output is given, NaN if neither."""
        output = self._column("initial_mw")
        by_output = xr.full_like(output, np.inf).where(output != 0, -np.inf).where(output.notnull())
        return self._column("initial_status_h").fillna(by_output)

    @cached_property
    def initial_mw(self) -> xr.DataArray:
        """Injection before the first interval; NaN if it is not known."""
        return (self.sign * self._column("initial_mw")).where(~(self.initial_hours < 0), 0.0)
