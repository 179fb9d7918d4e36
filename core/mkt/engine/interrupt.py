"""Ctrl-C ends the SCUC as a time limit would, so that the incumbent schedule is priced and kept."""

import _thread
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mkt.errors import NoScheduleError

SECONDS_TO_FINISH = 30
NOTICE = "Stopping, and pricing the best schedule so far. Press Ctrl-C again to give it up."


@dataclass
class Stop:
    """The state that the SIGINT handler shares with the solver."""

    has_schedule: bool = False
    """Whether the running pass has an incumbent."""
    asked: bool = False


@contextmanager
def graceful_interrupt(stop: Stop) -> Iterator[None]:
    """Make the first Ctrl-C set `stop.asked` instead of raising.

    `KeyboardInterrupt` is still raised if there is no incumbent, on a second Ctrl-C, or after `SECONDS_TO_FINISH`.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    deadline = threading.Timer(SECONDS_TO_FINISH, _thread.interrupt_main)
    deadline.daemon = True

    def on_sigint(*_: object) -> None:
        if stop.asked or not stop.has_schedule:
            raise KeyboardInterrupt
        stop.asked = True
        deadline.start()
        # The handler may have broken into a write to the same stream.
        threading.Thread(target=logging.getLogger("mkt").warning, args=[NOTICE]).start()

    signal.signal(signal.SIGINT, on_sigint)
    try:
        yield
    except NoScheduleError:
        # A later pass needed its own SCUC. An earlier pass's schedule is not the market's result.
        if stop.asked:
            raise KeyboardInterrupt from None
        raise
    finally:
        deadline.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
