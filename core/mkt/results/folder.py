"""Read and write a result folder: `summary.json`, the CSV tables and `result.nc`."""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import xarray as xr

from mkt.errors import InputError, format_names
from mkt.formats.netcdf import ENGINE, check_unpacked, write_netcdf
from mkt.formats.tabular.table_files import table_text
from mkt.input_limits import MAX_FILE_MB, MAX_RESULT_MB, check_size
from mkt.results.price_formation import GROUP, PriceFormation

FORMAT = 1
REPORT = "report.html"
TABLE_NAME = re.compile(r"[a-z][a-z0-9_]*")
# Below this many bytes, compression saves nothing.
MIN_COMPRESSED_BYTES = 20_000

Kind = Literal["result", "simulation", "experiment"]
CHECKPOINT_FOLDERS = {"simulation": "windows", "experiment": "runs"}
"""The subfolder that holds the individual results of a simulation or an experiment."""
OWN_FILES = {
    "result": {"result.nc"},
    "simulation": {"result.nc", "windows", "real_time"},
    "experiment": {"experiment.nc", "runs"},
}


def kind_of(summary: Mapping[str, Any]) -> Kind:
    """Return whether a `summary.json` describes a result, a simulation or an experiment."""
    return "experiment" if "experiment" in summary else "simulation" if "simulation" in summary else "result"


def check_target(folder: Path, kind: Kind = "result") -> None:
    """Raise `InputError` if writing to `folder` would replace anything but an earlier output of the same kind."""
    if not folder.exists():
        parent = next(parent for parent in folder.absolute().parents if parent.exists())
        if not parent.is_dir():
            raise InputError(f"{folder} cannot be made, because {parent} is a file. Choose another place.")
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Choose a folder for the result.")
    if not (present := {path.name for path in folder.iterdir() if not path.name.startswith(".DS_Store")}):
        return
    found, own = _own_files(folder)
    if found is None:
        raise InputError(f"{folder} is not a result folder, so it is not replaced. Choose a new or empty one.")
    if found != kind:
        raise InputError(f"{folder} holds an earlier {found}, and this is a new {kind}. Choose another folder.")
    if foreign := sorted(present - own):
        raise InputError(
            f"{folder} also holds {format_names(foreign)}, which would be lost. Move that, or choose another folder."
        )


def _own_files(folder: Path) -> tuple[Kind | None, set[str]]:
    try:
        summary = read_summary_file(folder)
        if not {"format", "status"} <= set(summary):
            return None, set()
        return (kind := kind_of(summary)), {
            "summary.json",
            REPORT,
            *OWN_FILES[kind],
            *(f"{table}.csv" for table in summary["tables"]),
        }
    except (OSError, ValueError, KeyError, TypeError):
        return None, set()


def write_result(
    folder: Path,
    summary: Mapping[str, Any],
    tables: Iterable[tuple[str, pd.DataFrame]],
    dataset: xr.Dataset,
    frames: Mapping[str, pd.DataFrame],
    causes: PriceFormation,
) -> None:
    """Fill an empty folder: `tables` as CSV files, and the dataset, frames and causes as groups of `result.nc`."""
    groups = {"/": dataset.assign_attrs(summary=write_texts(folder, summary, tables))}
    groups |= {_group_name(name, dataset): _as_group(frame) for name, frame in frames.items()}
    tree = xr.DataTree.from_dict({name: labels_as_strings(group) for name, group in groups.items()})
    tree[GROUP] = causes.data
    encoding = {
        name: {"zlib": True, "complevel": 1}
        for name, values in causes.data.items()
        if values.nbytes > MIN_COMPRESSED_BYTES and name != "factors"
    }
    # The JSON text is parsed lazily, so a checksum is needed to detect damage on loading.
    encoding["text"] = encoding.get("text", {}) | {"fletcher32": True}
    write_netcdf(tree, folder / "result.nc", {f"/{GROUP}": encoding})


def write_texts(folder: Path, summary: Mapping[str, Any], tables: Iterable[tuple[str, pd.DataFrame]]) -> str:
    """Write the CSV files and `summary.json`, which are all that an audit reads. Return the summary's text."""
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    for name, table in tables:
        (folder / f"{name}.csv").write_bytes(table_text(table).encode())
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    return text


def _group_name(table: str, dataset: xr.Dataset) -> str:
    """A group may not share a name with a variable beside it."""
    return f"{table}.csv" if table in (GROUP, *dataset.variables) else table


def _as_group(frame: pd.DataFrame) -> xr.Dataset:
    # A group inherits its parent's coordinates, so a column may not share a name with one.
    return xr.Dataset({f"column_{quote(str(name), safe='')}": _as_variable(frame[name]) for name in frame})


def _as_variable(column: "pd.Series[Any]") -> xr.Variable:
    """Store a column as numbers or as text, with the pandas dtype to restore on reading."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return xr.Variable("row", column.to_numpy())
    inferred = column.convert_dtypes() if column.dtype == object else column
    if inferred.dtype.kind in "biuf":
        values = inferred.to_numpy(dtype=float, na_value=np.nan)
        return xr.Variable("row", values, {"pandas_dtype": str(column.dtype), "held_as": str(inferred.dtype)})
    return xr.Variable("row", column.astype("str").to_numpy(dtype=object), {"pandas_dtype": str(column.dtype)})


def labels_as_strings(dataset: xr.Dataset) -> xr.Dataset:
    """Convert labels to strings for netCDF. A missing label becomes an empty string."""
    types = {name: {"pandas_dtype": str(index.dtype)} for name, index in dataset.indexes.items()}
    texts = {
        name: (
            values.dims,
            np.where(pd.isna(values.values), "", values.values).astype(str),
            types.get(name, values.attrs),
        )
        for name, values in dataset.variables.items()
        if values.dtype.kind == "O"
    }
    return dataset.assign(texts)


def check_format(found: object, folder: Path) -> None:
    """Raise `InputError` for a result format that this version does not read."""
    if found != FORMAT:
        raise InputError(f"{folder} has result format {found}; this mkt reads {FORMAT}. Upgrade mkt-core.")


def read_summary_file(folder: Path) -> Any:
    """Return what `summary.json` holds, or raise `OSError` or `ValueError`."""
    check_size("summary.json", (path := folder / "summary.json").stat().st_size, MAX_FILE_MB)
    try:
        return json.loads(path.read_text(encoding="utf-8-sig"))
    except RecursionError:
        raise ValueError("it is nested too deep") from None


def read_result(folder: Path) -> tuple[dict[str, Any], xr.Dataset, dict[str, pd.DataFrame], PriceFormation]:
    """Read what `write_result` wrote."""
    # A later format may have another layout, but will still state its number here.
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        check_format(read_summary_file(folder)["format"], folder)
    try:
        check_unpacked(folder / "result.nc", MAX_RESULT_MB)
        with xr.open_datatree(folder / "result.nc", engine=ENGINE, decode_times=False, decode_timedelta=False) as tree:
            summary = json.loads(tree.attrs["summary"])
            check_format(summary["format"], folder)
            dataset = tree.to_dataset().load()
            groups = {name: group.to_dataset(inherit=False).load() for name, group in tree.children.items()}
        del dataset.attrs["summary"]
        # Table names become file names if the result is saved again.
        if not all(map(TABLE_NAME.fullmatch, summary["tables"])):
            raise ValueError
        causes = PriceFormation(groups[GROUP].drop_encoding())
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError):
        if (folder / "experiment.nc").is_file():
            raise InputError(
                f"{folder} holds an experiment. Give one of its runs: runs.csv names their folders."
            ) from None
        raise InputError(f"{folder} is not a result folder: it has no readable result.nc.") from None
    names = {
        name: (coord.dims, pd.Index(coord.to_numpy(), dtype=coord.attrs.get("pandas_dtype", object)))
        for name, coord in dataset.coords.items()
        if coord.dtype.kind in "UTO"
    }
    stored = {name: _group_name(name, dataset) for name in summary["tables"]}
    frames = {name: _as_frame(groups[group]) for name, group in stored.items() if group in groups}
    return summary, dataset.assign_coords(names).drop_encoding(), frames, causes


def _as_frame(group: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({unquote(str(name).removeprefix("column_")): _as_column(data) for name, data in group.items()})


def _as_column(data: xr.DataArray) -> "pd.Series[Any]":
    column = pd.Series(data.to_numpy())
    if "pandas_dtype" not in data.attrs:
        return column
    dtype = pd.api.types.pandas_dtype(data.attrs["pandas_dtype"])
    column = column.astype(data.attrs["held_as"]) if "held_as" in data.attrs else column.astype("str").replace("", None)
    if isinstance(dtype, pd.DatetimeTZDtype):
        column = pd.to_datetime(column, utc=True, format="ISO8601")
    return column.astype(dtype)
