"""Help with messages that point into a case."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from mkt.errors import format_names

# Packs that are not active are never imported, so which of them knows a name cannot be said.
OF_A_PACK = "If it belongs to a pack, add that with --plugins."


class HasTables(Protocol):
    """A `Case`, or its contents while they are being checked."""

    def table(self, name: str) -> pd.DataFrame: ...

    def cell(self, table: str, row: object, column: str) -> str: ...


def faulty_rows(case: HasTables, table: str, wrong: Any, column: str, advice: str) -> Iterator[str]:
    """Yield a problem for each row of a table where `wrong` is true. `advice` may name columns in braces."""
    if not np.any(np.asarray(wrong, dtype=bool)):
        return
    for row, cells in case.table(table)[np.asarray(wrong, dtype=bool)].iterrows():
        yield f"{case.cell(table, row, column)}: {advice.format_map(cells.to_dict())}"


def names_where(mask: xr.DataArray) -> str:
    """Format, for a message, the labels at which a mask over one dimension is true; "" if there are none."""
    return format_names(mask[mask.dims[0]].to_numpy()[mask.to_numpy()])
