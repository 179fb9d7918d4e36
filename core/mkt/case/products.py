"""Reserve products and the regions in which they are required."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.tables import BUILT_IN_PRODUCTS, SYSTEM

if TYPE_CHECKING:
    from mkt.case.case import Case


def product_terms(case: "Case") -> xr.Dataset:
    """Return the columns of each product, with `up` for its direction, and which products each one meets."""
    products = case.labels("product")
    given = case.table("products").set_index("product")
    built_in = pd.DataFrame.from_dict(BUILT_IN_PRODUCTS, orient="index", columns=["direction", "minutes"])
    direction = given["direction"].reindex(products).fillna(built_in["direction"])
    minutes = given["minutes"].reindex(products).where(products.isin(given.index), built_in["minutes"])

    meets = np.eye(len(products), dtype=bool)
    links = given["counts_toward"].dropna()
    meets[products.get_indexer(links.index), products.get_indexer(pd.Index(links))] = True
    for via in range(len(products)):
        meets |= meets[:, [via]] & meets[[via], :]
    return xr.Dataset(
        {
            "up": ("product", (direction == "up").to_numpy()),
            "minutes": ("product", minutes.fillna(np.inf).to_numpy()),
            "ramp_share": case.array("products", "ramp_share", 0.0),
            "offline": case.array("products", "offline").fillna(1.0 * (products == "non_spin")) == 1,
            "sustain_minutes": case.array("products", "sustain_minutes", 60.0),
            "meets": (("provider", "product"), meets),
        },
        coords={"product": products, "provider": products.rename("provider")},
    )


def region_members(case: "Case") -> xr.DataArray:
    """Return whether each bus lies in each region."""
    regions, buses = case.labels("region"), case.labels("bus")
    zone = case.array("buses", "zone", None).to_numpy()
    inside = np.array([zone == region for region in regions]).reshape(len(regions), len(buses))
    inside[regions.get_loc(SYSTEM)] = True
    for region, rows in case.table("regions").groupby("region"):
        inside[regions.get_loc(region)] = buses.isin(rows["bus"]) | pd.Index(zone).isin(rows["zone"].dropna())
    return xr.DataArray(inside, coords=[regions, buses])
