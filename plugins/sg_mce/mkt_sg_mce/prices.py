"""The limits on prices."""

import numpy as np
import xarray as xr

from mkt.plugin import Audit, Case, Prices, Rule, Solution
from mkt_sg_mce.services import CLASSES, PRODUCT_SETTINGS, REGULATION, setting
from mkt_sg_mce.settings import APPENDIX, keys, sg

SERVICES = (*CLASSES, *REGULATION)


class PriceLimits(Rule):
    """After the solve, each price of energy, reserve and regulation is held between its limits."""

    id = "sg_mce.price_limits"
    clause = f"{APPENDIX}, D.24.2 to D.24.5"
    formula = r"\pi \leftarrow \min(\max(\pi, \underline\pi), \bar\pi)"
    slots = ("price_limits",)
    needs = ("balance", "penalty.shortfall")
    settings = (*PRODUCT_SETTINGS, *keys("energy primary contingency regulation", "price_min price_max"))

    def mkt_prices(self, prices: Prices, solution: Solution) -> None:
        case = solution.case
        prices.lmp = prices.lmp.clip(sg(case).energy.price_min, sg(case).energy.price_max)
        prices.product = prices.product.clip(*service_limits(case))

    def mkt_recompute_totals(self, audit: Audit) -> None:
        audit.named["price_max"] = sg(audit.case).energy.price_max
        audit.lowest_product_price, audit.highest_product_price = service_limits(audit.case)

    def mkt_checks(self, audit: Audit) -> None:
        prices, lowest, highest = audit.prices, sg(audit.case).energy.price_min, audit.named["price_max"]
        limited = (prices["lmp"] - prices["adjustment"]).clip(lowest, highest)
        at_limit = (abs(prices["lmp"] - lowest) < 1e-3) | (abs(prices["lmp"] - highest) < 1e-3)
        audit.equal(
            "price limits", "lmp", prices["lmp"], limited.where(~audit.adjustable, prices["lmp"].clip(lowest, highest))
        )
        audit.adjustable = audit.adjustable | at_limit


def service_limits(case: Case) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the lower and the upper limit over `product`. Those of other markets have none."""
    lowest, highest = (
        setting(case, SERVICES, name).reindex(product=case.labels("product")) for name in ("price_min", "price_max")
    )
    return lowest.fillna(-np.inf), highest.fillna(np.inf)
