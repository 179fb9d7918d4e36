"""Rules run under strict alignment: labels that differ are an error, where a library would drop or fill them.

Both settings belong to the whole process, which may use linopy and xarray for other work too.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import linopy
import xarray as xr

_lock = threading.Lock()
_replaced: list[tuple[Any, Any]] = []


def _choose(semantics: Any, join: Any) -> None:
    linopy.options["semantics"] = semantics
    xr.set_options(arithmetic_join=join)  # type: ignore[no-untyped-call]


@contextmanager
def strict_alignment() -> Iterator[None]:
    """Hold the settings while any thread is inside, and then put back what the first one found."""
    with _lock:
        join = xr.get_options()["arithmetic_join"]  # type: ignore[no-untyped-call]
        _replaced.append((linopy.options["semantics"], join))
        _choose("v1", "exact")
    try:
        yield
    finally:
        with _lock:
            _choose(*_replaced.pop())
