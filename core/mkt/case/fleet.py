"""Each resource's operating limits, ramp rates, commitment status and initial conditions, as arrays."""

from functools import cached_property

import numpy as np
import xarray as xr

from mkt.aliases import aliased
from mkt.case.arrays import TableArrays
from mkt.case.tables import ENERGY, WITHDRAWING

STATUS_COLUMNS = ("startup_cost", "shutdown_cost", "min_load_cost", "min_up_h", "min_down_h")


@aliased("Fleet")
class Fleet:
    """The resources' parameters, as arrays over `resource` or (resource, interval).

    `min_mw` and `max_mw` follow the tables' sign convention, in which a load's consumption is positive. `lower`,
    `upper`, `ramp_up_rate`, `ramp_down_rate` and `initial_mw` refer to injection, in which consumption is negative.
    """

    # Each array is computed in numpy and labelled once, because xarray's alignment costs far more than the arithmetic.

    def __init__(self, arrays: TableArrays) -> None:
        self._arrays = arrays

    def _label(self, values: np.ndarray) -> xr.DataArray:
        values.flags.writeable = False
        return self._arrays.labelled(values, *("resource", "interval")[: values.ndim])

    def _column(self, name: str, default: float = np.nan) -> np.ndarray:
        return self._arrays.values("resources", name, default)

    def _by_interval(self, column: str, default: float = np.nan) -> np.ndarray:
        own, known = self._column(column, default)[:, None], column in self._arrays.valid.tables["availability"]
        if not known:
            return np.repeat(own, self._arrays.valid.horizon.count, axis=1)
        return _fill_nan(self._arrays.values("availability", column), own)

    def by_interval(self, column: str, default: float = np.nan) -> xr.DataArray:
        """Return a column of `resources` over (resource, interval), overridden by `availability` if that has it too."""
        return self._label(self._by_interval(column, default))

    def _appears_in(self, table: str, *, product: str | None = None) -> np.ndarray:
        names = self._arrays.column(table, "resource")
        names = names if product is None else names[self._arrays.column(table, "product") == product]
        return self._arrays.valid.labels["resource"].isin(set(names))

    @cached_property
    def kind(self) -> xr.DataArray:
        """The `kind` of each resource: `generator`, `storage`, `load` and so on."""
        return self._arrays.array("resources", "kind").copy(deep=False)

    @cached_property
    def is_storage(self) -> xr.DataArray:
        """Whether the resource's kind is `storage`."""
        return self._label(self.kind.values == "storage")

    @cached_property
    def bus(self) -> xr.DataArray:
        """The bus at which the resource is connected."""
        return self._arrays.array("resources", "bus").copy(deep=False)

    @cached_property
    def sign(self) -> xr.DataArray:
        """-1 for the kinds `load`, `export` and `virtual_demand`; otherwise 1."""
        return self._label(1.0 - 2.0 * np.isin(self.kind.values, WITHDRAWING))

    @cached_property
    def offers_energy(self) -> xr.DataArray:
        """Whether the resource has an energy offer or bid in any interval."""
        return self._label(self._appears_in("offers", product=ENERGY))

    @cached_property
    def price_taker(self) -> xr.DataArray:
        """Whether the resource's whole range is priced at 0: it has no offers, or is storage with no energy offer."""
        return self._label(~self._appears_in("offers") | (self.is_storage.values & ~self.offers_energy.values))

    @cached_property
    def min_mw(self) -> xr.DataArray:
        """Minimum output while on (Pmin), over (resource, interval)."""
        return self.by_interval("min_mw")

    @cached_property
    def offer_floor(self) -> xr.DataArray:
        """The MW at which the energy offer curve starts: 0, or the lowest `min_mw` if that is negative."""
        return self._label(self.min_mw.values.min(axis=1).clip(max=0))

    @cached_property
    def offered_mw(self) -> xr.DataArray:
        """The MW at which the energy offer curve ends, over (resource, interval)."""
        return self._label(self._arrays.offer_curves(ENERGY, self.offer_floor)["to_mw"].values[:, -1])

    @cached_property
    def max_mw(self) -> xr.DataArray:
        """Maximum output (Pmax), over (resource, interval). It defaults to `offered_mw`."""
        return self._label(_fill_nan(self._by_interval("max_mw"), self.offered_mw.values))

    @cached_property
    def lower(self) -> xr.DataArray:
        """Minimum injection while on, over (resource, interval): `-max_mw` for a load, negative while charging."""
        own = np.where(self.sign.values[:, None] > 0, self.min_mw.values, -self.max_mw.values)
        return self._label(own - self.max_charge_mw.values)

    @cached_property
    def max_charge_mw(self) -> xr.DataArray:
        """Maximum charging power, over (resource, interval); 0 for resources other than storage."""
        rate = _fill_nan(self._by_interval("max_charge_mw"), self.max_mw.values)
        return self._label(np.where(self.is_storage.values[:, None], rate, 0.0))

    @cached_property
    def upper(self) -> xr.DataArray:
        """Maximum injection while on, over (resource, interval): `max_mw`, or `-min_mw` for a load."""
        return self._label(np.where(self.sign.values[:, None] > 0, self.max_mw.values, -self.min_mw.values))

    @cached_property
    def ramp_up_rate(self) -> xr.DataArray:
        """Maximum rate of increase of injection, in MW per minute; infinite where there is no limit."""
        return self._label(np.where(self.sign.values > 0, self._ramp_rate("up"), self._ramp_rate("down")))

    @cached_property
    def ramp_down_rate(self) -> xr.DataArray:
        """Maximum rate of decrease of injection, in MW per minute; infinite where there is no limit."""
        return self._label(np.where(self.sign.values > 0, self._ramp_rate("down"), self._ramp_rate("up")))

    def _ramp_rate(self, direction: str) -> np.ndarray:
        return self._column(f"ramp_{direction}_mw_per_min", np.inf)

    @cached_property
    def has_status(self) -> xr.DataArray:
        """Whether the resource has a commitment status, so that being on at 0 MW differs from being off.

        This holds for a generator with a minimum output, a commitment cost, a minimum up or down time, or a start-up or
        shut-down limit, and for any resource with a `status` in `availability`.
        """
        needs_status = (self.min_mw.values > 0).any(axis=1) | self._appears_in("startup_costs")
        needs_status |= (self._arrays.values("availability", "min_load_cost", 0.0) != 0).any(axis=1)
        for name in STATUS_COLUMNS:
            needs_status |= self._column(name, 0.0) != 0
        needs_status |= ~np.isnan(self._column("startup_mw")) | ~np.isnan(self._column("shutdown_mw"))
        given = ~np.isnan(self._arrays.values("availability", "status")).all(axis=1)
        return self._label((needs_status & (self.kind.values == "generator")) | given)

    @cached_property
    def fixed_status(self) -> xr.DataArray:
        """The fixed commitment over (resource, interval): 1 on, 0 off, or NaN where unit commitment decides."""
        market_decides = self.has_status.values & (self.kind.values == "generator") & ~self._column("must_run", False)
        given = self._arrays.values("availability", "status")
        return self._label(_fill_nan(given, np.where(market_decides, np.nan, 1.0)[:, None]))

    @cached_property
    def committable(self) -> xr.DataArray:
        """Whether the resource can start up or shut down within the horizon."""
        may_be_off = (self.fixed_status.values != 1).any(axis=1) | (self.initial_hours.values < 0)
        return self._label(self.has_status.values & may_be_off)

    @cached_property
    def initial_hours(self) -> xr.DataArray:
        """Hours on before the first interval, or negative hours off.

        It is plus or minus infinity if only `initial_mw` is given, and NaN if neither that nor `initial_status_h` is.
        """
        output = self._column("initial_mw")
        by_output = np.select(
            [np.isnan(output), (output == 0) & (self.kind.values == "generator")], [np.nan, -np.inf], np.inf
        )
        return self._label(_fill_nan(self._column("initial_status_h"), by_output))

    @cached_property
    def ramp_exempt(self) -> xr.DataArray:
        """Where ramp limits do not apply, over (resource, interval).

        This is where a resource that can withdraw is fixed off, or was off in the previous interval. Such a resource
        has no minimum output to ramp from.
        """
        off = np.column_stack([self.initial_hours.values < 0, self.fixed_status.values == 0])
        withdraws = self.committable.values & (self.lower.values < 0).any(axis=1)
        return self._label((off[:, 1:] | off[:, :-1]) & withdraws[:, None])

    @cached_property
    def initial_mw(self) -> xr.DataArray:
        """Injection before the first interval; NaN if it is not known."""
        injection = self.sign.values * self._column("initial_mw")
        return self._label(np.where(self.initial_hours.values < 0, 0.0, injection))


def _fill_nan(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)
