"""One live line on a terminal: the phase, the gap and the time."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def live_progress() -> Iterator[Callable[[str, float | None], None]]:
    """Yield a function that shows progress on standard error, and does nothing if that is not a terminal."""
    if not sys.stderr.isatty():
        yield lambda phase, gap: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("starting", total=None)
        yield lambda phase, gap: display.update(task, description=phase if gap is None else f"{phase}, gap {gap:.3%}")
