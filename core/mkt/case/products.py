"""Reserve (ancillary service) products, their substitution, and the regions in which they are required."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mkt.case.arrays import TableArrays
from mkt.case.tables import BUILT_IN_PRODUCTS, SYSTEM


def product_attributes(contents: TableArrays) -> xr.Dataset:
    """Return each product's attributes, with defaults filled in. See `Case.products`."""
    products, column = contents.valid.labels["product"], partial(contents.values, "products")
    direction, minutes = zip(*(BUILT_IN_PRODUCTS.get(product, (None, None)) for product in products), strict=True)
    listed = products.isin(contents.column("products", "product"))
    minutes_given = np.where(listed, column("minutes"), np.array(minutes, float))

    meets = np.eye(len(products), dtype=bool)
    counts_toward = column("counts_toward")
    meets[pd.notna(counts_toward), products.get_indexer(pd.Index(counts_toward[pd.notna(counts_toward)]))] = True
    # Transitive closure: if A counts toward B and B toward C, then A counts toward C.
    for via in range(len(products)):
        meets |= meets[:, [via]] & meets[[via], :]
    attributes = {
        "up": np.where(pd.isna(column("direction")), np.array(direction, object), column("direction")) == "up",
        "minutes": np.where(np.isnan(minutes_given), np.inf, minutes_given),
        "ramp_share": column("ramp_share", 0.0),
        "offline": np.where(np.isnan(column("offline")), products == "non_spin", column("offline") == 1),
        "sustain_minutes": column("sustain_minutes", 60.0),
        "meets": meets,
    }
    for values in attributes.values():
        values.flags.writeable = False
    return xr.Dataset(
        {name: (("provider", "product")[-values.ndim :], values) for name, values in attributes.items()},
        coords={"product": products, "provider": products.rename("provider")},
    )


def region_members(contents: TableArrays) -> xr.DataArray:
    """Return whether each bus lies in each region."""
    regions, buses = contents.labels("region"), contents.labels("bus")
    zone = contents.array("buses", "zone", None).to_numpy()
    inside = np.array([zone == region for region in regions]).reshape(len(regions), len(buses))
    inside[regions.get_loc(SYSTEM)] = True
    for region, rows in contents.table("regions").groupby("region"):
        inside[regions.get_loc(region)] = buses.isin(rows["bus"]) | pd.Index(zone).isin(rows["zone"].dropna())
    return contents.labelled(inside, "region", "bus")


def implied_dimensions(mw: xr.DataArray, intervals: pd.Index, product: str | None) -> dict[str, pd.Index]:
    """Return the default labels of the requirement dimensions (product, region, interval) that `mw` lacks."""
    if (product is None) != ("product" in mw.dims):
        raise ValueError("a requirement needs either the dimension 'product' or the argument product=")
    defaults = {"product": pd.Index([product], dtype=object), "region": pd.Index(["system"], dtype=object)}
    return {dim: labels for dim, labels in (defaults | {"interval": intervals}).items() if dim not in mw.dims}
