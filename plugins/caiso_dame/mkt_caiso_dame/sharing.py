"""The coefficients by which products share a resource's ramp."""

import xarray as xr

from mkt.plugin import Case
from mkt_caiso_dame.settings import caiso

SHARING_READS = ("caiso_ramp_sharing", "caiso_services.initial_mw")
SETTING = {
    "reg_up": "regulation",
    "reg_down": "regulation",
    "spin": "spin",
    "non_spin": "non_spin",
    "flex_up": "flex",
    "flex_down": "flex",
}


def sharing(case: Case, product: str) -> xr.DataArray:
    """Return the ramp that a MW of a product takes, over `interval`."""
    usual = float(getattr(caiso(case).ramp_sharing, SETTING[product]))
    return case.array("caiso_ramp_sharing", "share", usual).sel(product=product, drop=True)
