"""Constraint violation penalties: a single price, a stepped penalty curve, or a hard constraint."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from mkt.aliases import aliased
from mkt.case.schema import MAX_MAGNITUDE

FORMAT_HINT = 'give a price, "hard", or steps of [up to MW, price] such as [[50, 1000], [inf, 5000]]'


@aliased("Penalty")
@dataclass(frozen=True)
class Penalty:
    """The penalty curve of a soft constraint. With no steps, the constraint is hard."""

    steps: tuple[tuple[float, float], ...]
    """Pairs of (cumulative MW, price per MWh). Each step prices only its own MW; no violation may exceed the last."""

    def __post_init__(self) -> None:
        if not all(0 <= price <= MAX_MAGNITUDE for _, price in self.steps):
            raise ValueError(f"a penalty's price must lie between 0 and {MAX_MAGNITUDE:g}")
        for (end, price), (next_end, next_price) in pairwise([(0.0, 0.0), *self.steps]):
            if not (next_end > end and next_price >= price):
                raise ValueError("from step to step the MW must rise and the price must not fall")

    @classmethod
    def of(cls, value: Any) -> "Penalty":
        """Build a penalty from a price, "hard", or a list of steps. A step's MW may be `inf` or None for no limit."""
        if isinstance(value, Penalty):
            return value
        if isinstance(value, str) and value.strip().lower() == "hard":
            return cls(())
        try:
            pairs = value if isinstance(value, list | tuple) and value else [(None, value)]
            steps = tuple((math.inf if end is None else _number(end), _number(price)) for end, price in pairs)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(FORMAT_HINT) from None
        return cls(steps)

    @property
    def hard(self) -> bool:
        """Whether the constraint is hard: no violation is allowed."""
        return not self.steps

    @property
    def widths(self) -> NDArray[np.float64]:
        """The width of each step in MW."""
        return np.diff([0.0, *(end for end, _ in self.steps)])

    @property
    def max_mw(self) -> float:
        """The largest violation that is allowed."""
        return self.steps[-1][0] if self.steps else 0.0

    @property
    def prices(self) -> NDArray[np.float64]:
        """Price of each step."""
        return np.array([price for _, price in self.steps], dtype=float)

    def price_at(self, mw: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the marginal penalty price at a violation of `mw`; infinite beyond the last step."""
        step = np.searchsorted(np.cumsum(self.widths), mw - 1e-6)
        return np.append(self.prices, np.inf)[step]

    def plain(self) -> Any:
        """Return the penalty as a JSON or TOML value that `of` reads back."""
        if self.hard:
            return "hard"
        if self.steps[0][0] == math.inf:
            return self.steps[0][1]
        return [["inf" if end == math.inf else end, price] for end, price in self.steps]


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError
    return float(value)


PenaltySetting = Annotated[Penalty, PlainValidator(Penalty.of), PlainSerializer(Penalty.plain)]
"""The type of a setting that holds a `Penalty`. It accepts a price, "hard", or a list of steps."""
