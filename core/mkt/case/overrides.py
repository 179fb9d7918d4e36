"""Override the rows of a table with values from arrays."""

import pandas as pd
import xarray as xr


def overriding(rows: pd.DataFrame, values: xr.Dataset) -> pd.DataFrame:
    """Return `rows` with cells replaced or added wherever `values` is not NaN.

    The table must be keyed by the dimensions of `values`, one of which is `interval`.
    """
    key = [*(str(dim) for dim in values.dims if dim != "interval"), "interval"]
    new = values.to_dataframe(key).dropna(how="all").reset_index().astype({"interval": float})
    return pd.concat([rows, new]).groupby(key, dropna=False, sort=False).last().reset_index()
