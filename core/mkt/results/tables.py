"""The standard tables of a result, and how they lie in one dataset."""

from dataclasses import dataclass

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
    layout, data = LAYOUTS[name], view(dataset, name).reset_coords(drop=True)
    if not data.data_vars:
        return pd.DataFrame(columns=[*layout.dims, *layout.columns])
    frame = data.to_dataframe(dim_order=layout.dims)
    frame = (frame if layout.keep_blank_rows else frame.dropna(how="all")).reset_index()
    return frame.astype({"on": int}) if name == "commitment" else frame
