"""The coefficients by which products share a resource's ramp."""

import xarray as xr

from mkt.plugin import Case, Window
from mkt_caiso_dame.products import RESERVES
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


def carry_awards(window: Window) -> None:
    """Reserves are averaged over two intervals, so a window needs the last awards of the one before."""
    if window.past:
        last = window.past.schedule.isel(interval=-1, drop=True)
        held = last.where(last["product"].isin(RESERVES) & (last > 0))
        window.set("caiso_services", "initial_mw", held.drop_sel(product="energy"))
