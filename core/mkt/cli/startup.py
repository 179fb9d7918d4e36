"""Shorten the start of a command, which has its process to itself."""

import gc
import sys
from importlib import import_module


def import_quickly(module: str = "mkt.run.api") -> None:
    """Import a part of the core without the two costs that do nothing for it, each about a third of its start."""
    if "xarray" not in sys.modules:
        # Imports make many objects and no garbage, so looking for garbage among them finds none.
        gc.disable()
        # xarray imports dask's arrays on first use, only to learn that ours are numpy's.
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        try:
            import_module(module)
            import_module("xarray").DataArray([0.0]).to_numpy()
        finally:
            del sys.modules["dask.array"]
            gc.freeze()
            gc.enable()
