"""Reserve provider groups, and how effective their reserve is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, faulty_rows
from mkt_sg_mce.services import CLASSES, products, standing

IN_USE_MW = 1e-6


def group_problems(case: Case) -> Iterator[str]:
    """Yield what is wrong with the groups' blocks, and with the offers that name them."""
    offers, blocks = case.table("sg_standing"), _in_order(case)
    key = ["group", "product"]
    known = pd.MultiIndex.from_frame(offers[key]).isin(pd.MultiIndex.from_frame(blocks[key]))
    advice = "'{resource}' is in group '{group}', which has no blocks of {product} (D.17.3.2). Add them to sg_groups."
    yield from faulty_rows(case, "sg_standing", offers["group"].notna() & ~known, "group", advice)
    step = blocks.groupby(key)[["effectiveness"]].diff().sort_index()
    advice = "it rises in group '{group}', but must fall or stay from block to block (D.24.7)."
    yield from faulty_rows(case, "sg_groups", step["effectiveness"] > 0, "effectiveness", advice)
    advice = "two blocks of group '{group}' end here (D.17.3.2). It is a running total, not a size."
    yield from faulty_rows(case, "sg_groups", blocks.duplicated([*key, "up_to_mw"]).sort_index(), "up_to_mw", advice)


def _in_order(case: Case) -> pd.DataFrame:
    rows = case.table("sg_groups").reset_index(drop=True)
    return rows.fillna({"up_to_mw": np.inf}).sort_values("up_to_mw", kind="stable")


class Groups:
    """Arrays over (product, group, block), and membership over (product, group, resource)."""

    def __init__(self, case: Case) -> None:
        rows, classes, names = _in_order(case), products(case, CLASSES), case.labels("group")
        rows = rows[rows["product"].isin(classes)]
        block = rows.groupby(["product", "group"]).cumcount().to_numpy()
        labels = [classes, names, pd.RangeIndex(1, block.max(initial=0) + 2, name="block")]
        start = rows.groupby(["product", "group"])["up_to_mw"].shift(fill_value=0)
        cells = np.zeros((3, *map(len, labels)))
        at = classes.get_indexer(pd.Index(rows["product"])), names.get_indexer(pd.Index(rows["group"])), block
        cells[:, *at] = start, rows["up_to_mw"] - start, rows["effectiveness"]
        self.start, self.size, self.effectiveness = (xr.DataArray(values, coords=labels) for values in cells)
        self.exists = (self.effectiveness > 0).any("block")
        self.members = standing(case, CLASSES, "group") == xr.DataArray(names)
        self.grouped = self.members.any("group")
        first = (self.members * self.effectiveness.isel(block=0, drop=True)).sum("group")
        self.estimated = standing(case, CLASSES, "effectiveness").fillna(first.where(self.grouped, 1.0))
        """The effectiveness that risk is reckoned with, over (resource, product)."""

    @staticmethod
    def of(case: Case) -> "Groups":
        return case.derived(Groups)

    def raw(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return each group's raw reserve."""
        total: xr.DataArray = xr.dot(1.0 * self.members, reserve, dim="resource")
        return total.transpose("product", "group", "interval")

    def _responses(self, reserve: xr.DataArray) -> xr.DataArray:
        return (self.raw(reserve) - self.start).clip(0, self.size)

    def effective(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return each group's effective reserve."""
        return (self._responses(reserve) * self.effectiveness).sum("block")

    def of_class(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return each class's effective reserve."""
        return self.effective(reserve).sum("group") + reserve.where(~self.grouped, 0).sum("resource")

    def marginal_effectiveness(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return that of each group's last block in use, or of its first if none is."""
        in_use = (self._responses(reserve) > IN_USE_MW) | (self.size["block"] == 1)
        return self.effectiveness.where(in_use, np.inf).min("block")
