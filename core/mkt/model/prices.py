"""The prices of a pass, as rules see and change them."""

from dataclasses import dataclass, field

import xarray as xr

from mkt.model.expressions import as_expression
from mkt.model.terms import Expression


@dataclass
class Prices:
    """The prices that will be published. A rule may replace `lmp` and `product`.

    Whatever then separates `lmp` from the sum of its three parts is published as `adjustment`.
    """

    lmp: xr.DataArray
    energy: xr.DataArray
    congestion: xr.DataArray
    loss: xr.DataArray
    product: xr.DataArray
    """Over (product, region, interval); NaN where no requirement sets a price."""
    _payments: list[Expression] = field(default_factory=list)

    def pay(self, rate: Expression) -> None:
        """Pay resources an amount per hour, on top of what their energy and awards earn at these prices.

        It is a price times their variables, so that settlement also knows what another schedule would have earned.
        """
        rate = as_expression(rate)
        if not {"resource", "interval"} <= set(rate.const.dims):
            raise ValueError("a payment needs the dimensions resource and interval")
        self._payments.append(rate)
