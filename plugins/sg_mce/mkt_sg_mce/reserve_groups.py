"""Reserve provider groups, whose effectiveness blocks turn raw reserve into effective reserve (D.17.3)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mkt.plugin import Case, Expression, faulty_rows
from mkt_sg_mce.ancillary_services import RESERVE_CLASSES, products, standing_data

MIN_RESPONSE_MW = 1e-6


def group_input_errors(case: Case) -> Iterator[str]:
    """Yield the errors in the groups' blocks, and in the offers that name a group."""
    offers, blocks = case.table("sg_standing"), _sorted_blocks(case)
    key = ["group", "product"]
    has_blocks = pd.MultiIndex.from_frame(offers[key]).isin(pd.MultiIndex.from_frame(blocks[key]))
    advice = "'{resource}' is in group '{group}', which has no blocks of {product} (D.17.3.2). Add them to sg_groups."
    yield from faulty_rows(case, "sg_standing", offers["group"].notna() & ~has_blocks, "group", advice)
    step = blocks.groupby(key)[["effectiveness"]].diff().sort_index()
    advice = "it rises in group '{group}', but must fall or stay from block to block (D.24.7)."
    yield from faulty_rows(case, "sg_groups", step["effectiveness"] > 0, "effectiveness", advice)
    advice = "two blocks of group '{group}' end here (D.17.3.2). up_to_mw is a running total, not a size."
    yield from faulty_rows(case, "sg_groups", blocks.duplicated([*key, "up_to_mw"]).sort_index(), "up_to_mw", advice)


def _sorted_blocks(case: Case) -> pd.DataFrame:
    rows = case.table("sg_groups").reset_index(drop=True)
    return rows.fillna({"up_to_mw": np.inf}).sort_values("up_to_mw", kind="stable")


class ReserveGroups:
    """Each block's `start`, `size` and `effectiveness` over (product, group, block), and each group's `members`.

    The methods take raw reserve over (product, resource, interval).
    """

    def __init__(self, case: Case) -> None:
        rows, classes, names = _sorted_blocks(case), products(case, RESERVE_CLASSES), case.labels("group")
        rows = rows[rows["product"].isin(classes)]
        block = rows.groupby(["product", "group"]).cumcount().to_numpy()
        labels = [classes, names, pd.RangeIndex(1, block.max(initial=0) + 2, name="block")]
        start = rows.groupby(["product", "group"])["up_to_mw"].shift(fill_value=0)
        cells = np.zeros((3, *map(len, labels)))
        positions = classes.get_indexer(pd.Index(rows["product"])), names.get_indexer(pd.Index(rows["group"])), block
        cells[:, *positions] = start, rows["up_to_mw"] - start, rows["effectiveness"]
        self.start, self.size, self.effectiveness = (xr.DataArray(values, coords=labels) for values in cells)
        self.exists = (self.effectiveness > 0).any("block")
        self.members = standing_data(case, RESERVE_CLASSES, "group") == xr.DataArray(names)
        self.in_a_group = self.members.any("group")
        first_block = (self.members * self.effectiveness.isel(block=0, drop=True)).sum("group")
        default = first_block.where(self.in_a_group, 1.0)
        self.estimated_effectiveness = standing_data(case, RESERVE_CLASSES, "effectiveness").fillna(default)
        """EstReserveEffectiveness of D.17.1.1, over (resource, product)."""

    @staticmethod
    def of(case: Case) -> "ReserveGroups":
        return case.derived(ReserveGroups)

    def raw_reserve(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return each group's raw reserve."""
        total: xr.DataArray = xr.dot(1.0 * self.members, reserve, dim="resource")
        return total.transpose("product", "group", "interval")

    def raw_reserve_expression(self, reserve: Expression) -> Expression:
        """Return each group's raw reserve as a linear expression, with no terms for resources in no group."""
        members = self.members["resource"][self.in_a_group.any("product")].to_numpy()
        total: Expression = (reserve.sel(resource=members) * (1.0 * self.members.sel(resource=members))).sum("resource")
        return total

    def _group_response(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return GroupResponse, with the blocks filled in order."""
        return (self.raw_reserve(reserve) - self.start).clip(0, self.size)

    def effective_reserve(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return each group's effective reserve (D.17.3.3)."""
        return (self._group_response(reserve) * self.effectiveness).sum("block")

    def class_effective_reserve(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return each class's effective reserve. Reserve in no group is fully effective."""
        return self.effective_reserve(reserve).sum("group") + reserve.where(~self.in_a_group, 0).sum("resource")

    def marginal_effectiveness(self, reserve: xr.DataArray) -> xr.DataArray:
        """Return the effectiveness of each group's last block in use, or of its first if none is in use (D.24.7)."""
        in_use = (self._group_response(reserve) > MIN_RESPONSE_MW) | (self.size["block"] == 1)
        return self.effectiveness.where(in_use, np.inf).min("block")
