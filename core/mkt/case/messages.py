"""Helpers for error messages that name a case's files, rows and labels."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from mkt.errors import format_names

# Inactive packs are never imported, so a message cannot say which pack defines an unknown name.
INACTIVE_PACK_HINT = "If it belongs to a pack, add that with --plugins."


class HasTables(Protocol):
    """A `Case`, or a `CaseContents` during validation."""

    def table(self, name: str) -> pd.DataFrame: ...

    def cell(self, table: str, row: object, column: str) -> str: ...


def faulty_rows(case: HasTables, table: str, wrong: Any, column: str, advice: str) -> Iterator[str]:
    """Yield a message, with file, row and column, for each row of `table` where the mask `wrong` is true.

    `advice` is a format string over the row's columns, such as `"{max_mw:g} is too low."`.
    """
    if not np.any(np.asarray(wrong, dtype=bool)):
        return
    for row, cells in case.table(table)[np.asarray(wrong, dtype=bool)].iterrows():
        yield f"{case.cell(table, row, column)}: {advice.format_map(cells.to_dict())}"


def names_where(mask: xr.DataArray) -> str:
    """Format, for a message, the labels at which a mask over one dimension is true; "" if there are none."""
    return format_names(mask[mask.dims[0]].to_numpy()[mask.to_numpy()])
