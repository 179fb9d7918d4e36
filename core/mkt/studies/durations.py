"""Durations such as `1d` or `30min`, and the division of a horizon into steps."""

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
    """A duration as the user typed it. `label` names it in messages, as in "step" or "look-ahead"."""

    text: str
    label: str
    minutes: float
    in_days: bool

    @classmethod
    def parse(cls, given: object, label: str) -> "Duration":
        text = str(given).strip()
        found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([a-z]+?)s?", "0h" if text == "0" else text.lower())
        if not found or found[2] not in UNITS:
            raise InputError(f"The {label} is '{given}'. Give a number and its unit, as in 1d, 6h or 30min.")
        minutes = float(found[1]) * UNITS[found[2]]
        return cls(text, label, minutes, UNITS[found[2]] == DAY_MINUTES and minutes % DAY_MINUTES == 0)

    def intervals(self, horizon: Horizon, minimum: int = 0) -> int:
        """Return the duration as a whole number of intervals, which must be at least `minimum`."""
        count = self.minutes / horizon.minutes
        if not math.isclose(count, round(count)) or round(count) < minimum:
            raise InputError(
                f"The {self.label} is {self.text}, and an interval lasts {horizon.minutes:g} minutes. "
                f"Give {'one or more' if minimum else 'only'} whole intervals."
            )
        return round(count)


def split_into_steps(horizon: Horizon, step: Duration) -> list[tuple[int, int]]:
    """Return (offset, number of intervals) of each step. A step in days follows local time: 23 to 25 hours a day."""
    length = step.intervals(horizon, minimum=1)
    number = np.arange(horizon.count) // length
    if step.in_days and horizon.starts is not None:
        local_time = horizon.starts.tz_localize(None)
        # The hour that repeats at the end of daylight saving time must not fall into the previous step.
        number = np.maximum.accumulate(((local_time - local_time[0]) // pd.Timedelta(minutes=step.minutes)).to_numpy())
    firsts, counts = np.unique(number, return_index=True, return_counts=True)[1:]
    return list(zip(firsts.tolist(), counts.tolist(), strict=True))
