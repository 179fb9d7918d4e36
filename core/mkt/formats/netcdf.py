"""netCDF files, with the care that HDF5 needs."""

import contextlib
import sys
from pathlib import Path
from typing import Any, Final

import xarray as xr

from mkt.limits import check_size

ENGINE: Final = "h5netcdf"


def check_unpacked(path: Path, max_mb: int) -> None:
    """Refuse a file whose arrays are too large, or lie in other files. A small file can declare any size."""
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
    """HDF5 can crash on a full disk, so it writes to memory first."""
    # Beside a dask cluster, xarray would ask its scheduler for a lock on that memory, and fail.
    dask = sys.modules.get("dask.config")
    with dask.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        path.write_bytes(data.to_netcdf(engine=ENGINE, encoding=encoding))
