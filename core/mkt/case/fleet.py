"""What the tables mean for each resource: its limits in each interval, its status and its initial state."""

from functools import cached_property

import numpy as np
import xarray as xr

from mkt.aliases import aliased
from mkt.case.arrays import TableArrays
from mkt.case.tables import ENERGY, WITHDRAWING

STATUS_COLUMNS = ("startup_cost", "shutdown_cost", "min_load_cost", "min_up_h", "min_down_h")


@aliased("Fleet")
class Fleet:
    """Arrays over `resource`, or (resource, interval).

    `min_mw`, `max_mw` and the ramps are in the resource's own direction, as the tables state them. `lower`, `upper`,
    `ramp_up_rate`, `ramp_down_rate` and `initial_mw` are signed as injections.
    """

    # Each is worked out in numpy and labelled once: aligning labels would take far longer than the arithmetic.

    def __init__(self, arrays: TableArrays) -> None:
        self._arrays = arrays

    def _labelled(self, values: np.ndarray) -> xr.DataArray:
        values.flags.writeable = False
        return self._arrays.labelled(values, *("resource", "interval")[: values.ndim])

    def _column(self, name: str, default: float = np.nan) -> np.ndarray:
        return self._arrays.values("resources", name, default)

    def _by_interval(self, column: str, default: float = np.nan) -> np.ndarray:
        own, known = self._column(column, default)[:, None], column in self._arrays.valid.tables["availability"]
        if not known:
            return np.repeat(own, self._arrays.valid.horizon.count, axis=1)
        return _filled(self._arrays.values("availability", column), own)

    def by_interval(self, column: str, default: float = np.nan) -> xr.DataArray:
        """Return a column of `resources` over (resource, interval), overridden by `availability` if that has it too."""
        return self._labelled(self._by_interval(column, default))

    def _listed(self, table: str, *, product: str | None = None) -> np.ndarray:
        names = self._arrays.column(table, "resource")
        names = names if product is None else names[self._arrays.column(table, "product") == product]
        return self._arrays.valid.labels["resource"].isin(set(names))

    @cached_property
    def kind(self) -> xr.DataArray:
        """`generator`, `load` and so on."""
        return self._arrays.array("resources", "kind").copy(deep=False)

    @cached_property
    def is_storage(self) -> xr.DataArray:
        """Whether it is storage."""
        return self._labelled(self.kind.values == "storage")

    @cached_property
    def bus(self) -> xr.DataArray:
        """Where the resource is connected."""
        return self._arrays.array("resources", "bus").copy(deep=False)

    @cached_property
    def sign(self) -> xr.DataArray:
        """-1 for a kind that withdraws, else 1."""
        return self._labelled(1.0 - 2.0 * np.isin(self.kind.values, WITHDRAWING))

    @cached_property
    def offers_energy(self) -> xr.DataArray:
        """Whether it has an energy offer or bid in any interval."""
        return self._labelled(self._listed("offers", product=ENERGY))

    @cached_property
    def price_taker(self) -> xr.DataArray:
        """Whether it is taken to supply its whole range at a price of 0, for want of an offer."""
        return self._labelled(~self._listed("offers") | (self.is_storage.values & ~self.offers_energy.values))

    @cached_property
    def min_mw(self) -> xr.DataArray:
        """Least MW while on."""
        return self.by_interval("min_mw")

    @cached_property
    def offer_floor(self) -> xr.DataArray:
        """Where its energy offer starts: at 0 MW, or at a negative minimum."""
        return self._labelled(self.min_mw.values.min(axis=1).clip(max=0))

    @cached_property
    def offered_mw(self) -> xr.DataArray:
        """The end of its energy offer."""
        return self._labelled(self._arrays.offer_curves(ENERGY, self.offer_floor)["to_mw"].values[:, -1])

    @cached_property
    def max_mw(self) -> xr.DataArray:
        """Capacity."""
        return self._labelled(_filled(self._by_interval("max_mw"), self.offered_mw.values))

    @cached_property
    def lower(self) -> xr.DataArray:
        """Least injection while on."""
        own = np.where(self.sign.values[:, None] > 0, self.min_mw.values, -self.max_mw.values)
        return self._labelled(own - self.max_charge_mw.values)

    @cached_property
    def max_charge_mw(self) -> xr.DataArray:
        """How fast it can charge; 0 unless it is storage."""
        rate = _filled(self._by_interval("max_charge_mw"), self.max_mw.values)
        return self._labelled(np.where(self.is_storage.values[:, None], rate, 0.0))

    @cached_property
    def upper(self) -> xr.DataArray:
        """Greatest injection while on."""
        return self._labelled(np.where(self.sign.values[:, None] > 0, self.max_mw.values, -self.min_mw.values))

    @cached_property
    def ramp_up_rate(self) -> xr.DataArray:
        """How fast its injection can rise, in MW a minute; infinite where there is no limit."""
        return self._labelled(np.where(self.sign.values > 0, self._ramp("up"), self._ramp("down")))

    @cached_property
    def ramp_down_rate(self) -> xr.DataArray:
        """How fast its injection can fall, in MW a minute."""
        return self._labelled(np.where(self.sign.values > 0, self._ramp("down"), self._ramp("up")))

    def _ramp(self, direction: str) -> np.ndarray:
        return self._column(f"ramp_{direction}_mw_per_min", np.inf)

    @cached_property
    def has_status(self) -> xr.DataArray:
        """Whether being on differs from being off at 0 MW."""
        matters = (self.min_mw.values > 0).any(axis=1) | self._listed("startup_costs")
        matters |= (self._arrays.values("availability", "min_load_cost", 0.0) != 0).any(axis=1)
        for name in STATUS_COLUMNS:
            matters |= self._column(name, 0.0) != 0
        matters |= ~np.isnan(self._column("startup_mw")) | ~np.isnan(self._column("shutdown_mw"))
        given = ~np.isnan(self._arrays.values("availability", "status")).all(axis=1)
        return self._labelled((matters & (self.kind.values == "generator")) | given)

    @cached_property
    def fixed_status(self) -> xr.DataArray:
        """1 or 0 where the status is not the market's to choose, else NaN."""
        chosen = self.has_status.values & (self.kind.values == "generator") & ~self._column("must_run", False)
        given = self._arrays.values("availability", "status")
        return self._labelled(_filled(given, np.where(chosen, np.nan, 1.0)[:, None]))

    @cached_property
    def committable(self) -> xr.DataArray:
        """Whether it can start or stop within the horizon."""
        may_be_off = (self.fixed_status.values != 1).any(axis=1) | (self.initial_hours.values < 0)
        return self._labelled(self.has_status.values & may_be_off)

    @cached_property
    def initial_hours(self) -> xr.DataArray:
        """Hours on before the first interval, negative if off. Infinite if only the output is given, NaN if neither."""
        output = self._column("initial_mw")
        by_output = np.select(
            [np.isnan(output), (output == 0) & (self.kind.values == "generator")], [np.nan, -np.inf], np.inf
        )
        return self._labelled(_filled(self._column("initial_status_h"), by_output))

    @cached_property
    def ramp_exempt(self) -> xr.DataArray:
        """Where one that can withdraw is off, or has just been. It has no minimum to ramp from, so no ramp holds."""
        off = np.column_stack([self.initial_hours.values < 0, self.fixed_status.values == 0])
        withdraws = self.committable.values & (self.lower.values < 0).any(axis=1)
        return self._labelled((off[:, 1:] | off[:, :-1]) & withdraws[:, None])

    @cached_property
    def initial_mw(self) -> xr.DataArray:
        """Injection before the first interval; NaN if it is not known."""
        injection = self.sign.values * self._column("initial_mw")
        return self._labelled(np.where(self.initial_hours.values < 0, 0.0, injection))


def _filled(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)
