"""Safe reading and writing of netCDF (HDF5) files."""

import contextlib
import sys
from pathlib import Path
from typing import Any, Final

import xarray as xr

from mkt.input_limits import check_size

ENGINE: Final = "h5netcdf"


def check_unpacked(path: Path, max_mb: int) -> None:
    """Reject a file whose arrays are too large or stored in other files. A small file can declare any array size."""
    import h5py

    with h5py.File(path) as file:
        links: dict[str, Any] = {}
        try:
            file.visititems_links(links.__setitem__)
        except SystemError:
            raise ValueError("it is damaged") from None
        if not all(isinstance(link, h5py.HardLink) for link in links.values()):
            raise ValueError("it has links")
        arrays = [item for name in links if isinstance(item := file[name], h5py.Dataset)]
        if any(array.external or array.is_virtual for array in arrays):
            raise ValueError("it has arrays in other files")
        sizes = [(array.size or 0) * array.dtype.itemsize for array in arrays]
    check_size(str(path), sum(sizes), max_mb, "unpacks to")


def write_netcdf(data: xr.Dataset | xr.DataTree, path: Path, encoding: Any = None) -> None:
    """Write a netCDF file through a memory buffer, because HDF5 can crash on a full disk."""
    # With a dask cluster running, xarray would ask its scheduler for a lock on the buffer, and fail.
    dask = sys.modules.get("dask.config")
    with dask.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        path.write_bytes(data.to_netcdf(engine=ENGINE, encoding=encoding))
