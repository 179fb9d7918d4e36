"""Lay arrays over the rows of a table."""

import pandas as pd
import xarray as xr


def overriding(rows: pd.DataFrame, values: xr.Dataset) -> pd.DataFrame:
    """Return a table that is keyed by names and an interval, in which `values` win wherever they are not NaN."""
    key = [*(str(dim) for dim in values.dims if dim != "interval"), "interval"]
    new = values.to_dataframe(key).dropna(how="all").reset_index().astype({"interval": float})
    return pd.concat([rows, new]).groupby(key, dropna=False, sort=False).last().reset_index()
