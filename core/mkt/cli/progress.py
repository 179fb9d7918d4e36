"""Progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def live_progress() -> Iterator[Callable[[str, float | None], None]]:
    """Yield a callback that shows a solve's phase and MIP gap on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda phase, gap: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        task = display.add_task("starting", total=None)
        yield lambda phase, gap: display.update(task, description=phase if gap is None else f"{phase}, gap {gap:.3%}")


@contextmanager
def counted_progress(noun: str) -> Iterator[Callable[[int, int, str], None]]:
    """Yield a callback that logs each finished window or run to standard error, with a bar on a terminal."""

    def log(done: int, total: int, message: str) -> None:
        if message:
            print(f"[{done}/{total}] {message}", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), noun, TimeElapsedColumn(), "elapsed, remaining", TimeRemainingColumn()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=2, speed_estimate_period=600
    ) as display:
        task = display.add_task("", total=None)

        def show(done: int, total: int, message: str) -> None:
            log(done, total, message)
            display.update(task, completed=done, total=total)

        yield show
