"""The standard tables of a result, and their variables and dimensions in its dataset."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Layout:
    """A table that is a dense array. `columns` maps each column to its variable in the dataset."""

    dims: tuple[str, ...]
    columns: dict[str, str]
    keep_blank_rows: bool = False


LAYOUTS = {
    "schedule": Layout(("resource", "interval", "product"), {"mw": "schedule"}),
    "commitment": Layout(("resource", "interval"), {"on": "on"}),
    "prices": Layout(
        ("bus", "interval"),
        {"lmp": "lmp"} | {part: f"lmp_{part}" for part in ("energy", "congestion", "loss", "adjustment")},
        keep_blank_rows=True,
    ),
    "product_prices": Layout(("product", "region", "interval"), {"price": "product_price"}),
    "flows": Layout(
        ("branch", "interval"), {"mw": "flow", "limit_mw": "flow_limit", "shadow_price": "flow_shadow_price"}
    ),
}


def view(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Return one standard table as a dataset whose variables are its columns."""
    columns = LAYOUTS[name].columns
    return xr.Dataset({column: dataset[variable] for column, variable in columns.items() if variable in dataset})


def as_frame(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """Return one standard table as rows."""
    layout = LAYOUTS[name]
    columns = {
        column: dataset.variables[variable].transpose(*layout.dims).to_numpy()
        for column, variable in layout.columns.items()
        if variable in dataset
    }
    if not columns:
        return pd.DataFrame(columns=[*layout.dims, *layout.columns])
    kept = np.nonzero(~np.all([pd.isna(values) for values in columns.values()], axis=0) | layout.keep_blank_rows)
    labels = {dim: pd.Index(dataset[dim].to_numpy())[at] for dim, at in zip(layout.dims, kept, strict=True)}
    frame = pd.DataFrame(labels | {column: values[kept] for column, values in columns.items()})
    return frame.astype({"on": int}) if name == "commitment" else frame
