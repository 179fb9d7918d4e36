"""Ctrl-C ends a search as a time limit would, so that the best schedule so far is priced and kept."""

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
    has_schedule: bool = False
    """Whether the pass that is running has anything to keep."""
    asked: bool = False


@contextmanager
def stopping_gently(stop: Stop) -> Iterator[None]:
    """Turn the first Ctrl-C into `stop.asked`. With no schedule yet, a second one, or too slow an end, it raises."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    deadline = threading.Timer(SECONDS_TO_FINISH, _thread.interrupt_main)
    deadline.daemon = True

    def interrupted(*_: object) -> None:
        if stop.asked or not stop.has_schedule:
            raise KeyboardInterrupt
        stop.asked = True
        deadline.start()
        # The handler may have broken into a write to the same stream.
        threading.Thread(target=logging.getLogger("mkt").warning, args=[NOTICE]).start()

    signal.signal(signal.SIGINT, interrupted)
    try:
        yield
    except NoScheduleError:
        # A later pass needed a search of its own. An earlier one's schedule is not the market's answer.
        if stop.asked:
            raise KeyboardInterrupt from None
        raise
    finally:
        deadline.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
