"""Price caps and floors (D.24.5)."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Prices, Rule, Solution
from mkt_sg_mce.ancillary_services import PRODUCT_SETTINGS, SERVICES, service_setting
from mkt_sg_mce.settings import APPENDIX, setting_keys, sg_settings


class PriceLimits(Rule):
    """After the solve, each energy, reserve and regulation price is clipped to its floor and cap."""

    id = "sg_mce.price_limits"
    clause = f"{APPENDIX}, D.24.2 to D.24.5"
    formula = r"\pi \leftarrow \min(\max(\pi, \underline\pi), \bar\pi)"
    slots = ("price_limits",)
    needs = ("balance", "penalty.shortfall")
    settings = (*PRODUCT_SETTINGS, *setting_keys("energy primary contingency regulation", "price_min price_max"))

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        energy = sg_settings(solution.case).energy
        prices.lmp = prices.lmp.clip(energy.price_min, energy.price_max)  # D.24.2
        prices.product = prices.product.clip(*service_price_limits(solution.case))  # D.24.3 and D.24.4

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named["price_max"] = sg_settings(audit.case).energy.price_max
        audit.lowest_product_price, audit.highest_product_price = service_price_limits(audit.case)

    def mkt_checks(self, audit: Audit) -> None:
        prices, floor, cap = audit.prices, sg_settings(audit.case).energy.price_min, audit.named["price_max"]
        limited = (prices["lmp"] - prices["adjustment"]).clip(floor, cap)
        at_limit = (abs(prices["lmp"] - floor) < 1e-3) | (abs(prices["lmp"] - cap) < 1e-3)
        # A price that another rule adjusts need only lie within the limits.
        expected = limited.where(~audit.adjustable, prices["lmp"].clip(floor, cap))
        audit.equal("price limits", "lmp", prices["lmp"], expected)
        audit.adjustable = audit.adjustable | at_limit


def service_price_limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the price floor and cap over `product`; infinite for products that are not Singapore's."""
    floor, cap = (
        service_setting(case, SERVICES, name).reindex(product=case.labels("product"))
        for name in ("price_min", "price_max")
    )
    return floor.fillna(-np.inf), cap.fillna(np.inf)
