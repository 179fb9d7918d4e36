"""Lengths of time as people type them, and the windows and days that they cut a horizon into."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mkt.case.horizon import Horizon
from mkt.errors import InputError

DAY_MINUTES = 1440
UNITS = {"d": DAY_MINUTES, "day": DAY_MINUTES, "h": 60, "hour": 60, "m": 1, "min": 1, "minute": 1}


@dataclass(frozen=True)
class Duration:
    """`what` names it in messages."""

    text: str
    what: str
    minutes: float
    in_days: bool

    @classmethod
    def parse(cls, given: object, what: str) -> "Duration":
        text = str(given).strip()
        found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([a-z]+?)s?", "0h" if text == "0" else text.lower())
        if not found or found[2] not in UNITS:
            raise InputError(f"The {what} is '{given}'. Give a number and its unit, as in 1d, 6h or 30min.")
        minutes = float(found[1]) * UNITS[found[2]]
        return cls(text, what, minutes, UNITS[found[2]] == DAY_MINUTES and minutes % DAY_MINUTES == 0)

    def intervals(self, horizon: Horizon, least: int = 0) -> int:
        """Return how many intervals it spans."""
        count = self.minutes / horizon.minutes
        if not math.isclose(count, round(count)) or round(count) < least:
            raise InputError(
                f"The {self.what} is {self.text}, and an interval lasts {horizon.minutes:g} minutes. "
                f"Give {'one or more' if least else 'only'} whole intervals."
            )
        return round(count)


def steps(horizon: Horizon, step: Duration) -> list[tuple[int, int]]:
    """Return the intervals before each step, and those in it. A step of days follows the local clock."""
    length = step.intervals(horizon, least=1)
    number = np.arange(horizon.count) // length
    if step.in_days and horizon.starts is not None:
        wall = horizon.starts.tz_localize(None)
        # An hour that the clocks repeat must not lead back into the step before.
        number = np.maximum.accumulate(((wall - wall[0]) // pd.Timedelta(minutes=step.minutes)).to_numpy())
    firsts, counts = np.unique(number, return_index=True, return_counts=True)[1:]
    return list(zip(firsts.tolist(), counts.tolist(), strict=True))
