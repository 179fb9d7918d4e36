"""linopy's strict semantics are a setting of the whole process, which may use linopy for other work too."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import linopy

_lock = threading.Lock()
_replaced: list[str] = []


@contextmanager
def strict_semantics() -> Iterator[None]:
    """Hold the setting while any thread is inside, and then put back what the first one found."""
    with _lock:
        _replaced.append(linopy.options["semantics"])
        linopy.options["semantics"] = "v1"
    try:
        yield
    finally:
        with _lock:
            linopy.options["semantics"] = _replaced.pop()
