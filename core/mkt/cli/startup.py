"""Cut the import time of a command. This changes process-wide state, so only the command line uses it."""

import gc
import sys
from importlib import import_module


def import_quickly(module: str = "mkt.run.api") -> None:
    """Import a module without garbage collection and without `dask.array`. Each costs about a third of start-up."""
    if "xarray" not in sys.modules:
        # Imports make many objects and no garbage, so collecting during them is wasted time.
        gc.disable()
        # xarray imports dask's arrays on first use, only for type checks. mkt uses numpy arrays alone.
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        try:
            import_module(module)
            import_module("xarray").DataArray([0.0]).to_numpy()
        finally:
            del sys.modules["dask.array"]
            gc.freeze()
            gc.enable()
